#include "proxy/admin/shows.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "proxy/advice/advice.h"

enum {
    MAX_WORD = 64,
};

/* The columns that add_tally fills. */
#define TALLY_COLUMNS \
    {"keyset", CELL_INTEGER}, {"cold", CELL_INTEGER}, {"passed", CELL_INTEGER}, \
        {"rows_not_read", CELL_INTEGER}, {"keyset_ms", CELL_REAL}, {"cold_ms", CELL_REAL}, \
        {"passed_ms", CELL_REAL}, {"observed_keyset", CELL_INTEGER}, \
        {"observed_rows_not_read", CELL_INTEGER}, {"counts_reused", CELL_INTEGER}, \
        {"counts_run", CELL_INTEGER}, \
    { \
        "reasons", CELL_TEXT \
    }

const GridColumn stats_columns[] = {{"name", CELL_TEXT}, {"value", CELL_INTEGER}, {0}};
const GridColumn tables_columns[] = {
    {"table", CELL_TEXT}, TALLY_COLUMNS, {"advice", CELL_TEXT}, {"database", CELL_TEXT}, {0}};
const GridColumn queries_columns[] = {{"id", CELL_TEXT},        {"table", CELL_TEXT},    TALLY_COLUMNS,
                                      {"statement", CELL_TEXT}, {"database", CELL_TEXT}, {0}};
const GridColumn logins_columns[] = {{"database", CELL_TEXT}, {"role", CELL_TEXT}, TALLY_COLUMNS, {0}};
const GridColumn reasons_columns[] = {
    {"reason", CELL_TEXT}, {"pages", CELL_INTEGER}, {"remedy", CELL_TEXT}, {0}};
const GridColumn clients_columns[] = {{"id", CELL_INTEGER},
                                      {"address", CELL_TEXT},
                                      {"user", CELL_TEXT},
                                      {"database", CELL_TEXT},
                                      {"application", CELL_TEXT},
                                      {"state", CELL_TEXT},
                                      {"connected_at", CELL_TEXT},
                                      {"worker", CELL_INTEGER},
                                      {"client_tls", CELL_TEXT},
                                      {"upstream_tls", CELL_TEXT},
                                      {"replication", CELL_TEXT},
                                      {"backend_pid", CELL_INTEGER},
                                      {0}};
const GridColumn config_columns[] = {
    {"section", CELL_TEXT}, {"key", CELL_TEXT}, {"value", CELL_TEXT}, {"default", CELL_TEXT}, {0}};
const GridColumn version_columns[] = {{"version", CELL_TEXT}, {0}};

_Static_assert(COUNT_OF(queries_columns) - 1 <= GRID_MAX_COLUMNS, "the widest grid has a format per column");

/* Adds `text` as a cell, and frees it. */
static void add_built_text(Grid *grid, Buffer *text)
{
    buffer_append_byte(text, '\0');
    grid_add_text(grid, text->failed ? NULL : text->data);
    grid->cells.failed |= text->failed;
    buffer_free(text);
}

static void add_tally(Grid *grid, const Tally *tally)
{
    for (Outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        grid_add_integer(grid, tally->pages[outcome]);
    grid_add_integer(grid, tally->rows_not_read);
    for (const Latency *latency = tally->latency; latency < tally->latency + OUTCOME_COUNT; latency++) {
        if (latency->pages > 0)
            grid_add_real(grid, (double)latency->total_us / (double)latency->pages / 1000);
        else
            grid_add_text(grid, NULL);
    }
    grid_add_integer(grid, tally->observed_keyset);
    grid_add_integer(grid, tally->observed_rows_not_read);
    grid_add_integer(grid, tally->counts_reused);
    grid_add_integer(grid, tally->counts_run);

    Buffer reasons = {0};
    for (Reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++) {
        if (tally->reasons[reason] > 0)
            buffer_printf(&reasons, "%s%s=%" PRIu64, reasons.size ? ", " : "", reason_name(reason),
                          tally->reasons[reason]);
    }
    add_built_text(grid, &reasons);
}

static void add_figures(Grid *grid, const Figure *figure, const void *figures)
{
    for (; figure->name; figure++) {
        char name[MAX_WORD];
        (void)snprintf(name, sizeof name, "%s%s%s", figure->group ? figure->group : "",
                       figure->group ? "." : "", figure->name);
        grid_add_text(grid, name);
        grid_add_integer(grid, figure_value(figure, figures));
    }
}

void show_stats(const Snapshot *snapshot, Grid *grid)
{
    add_figures(grid, tally_figures, &snapshot->stats.total);
    add_figures(grid, process_figures, &snapshot->process);
}

static void append_action(void *context, const Advice *advice)
{
    Buffer *text = context;
    buffer_printf(text, "%s%s", text->size ? "; " : "", advice->action);
}

void show_tables(const Snapshot *snapshot, Grid *grid)
{
    for (size_t i = 0; i < snapshot->stats.table_count; i++) {
        const TableStats *table = &snapshot->stats.tables[i];
        grid_add_text(grid, table->name);
        add_tally(grid, &table->tally);
        Buffer advice = {0};
        grid->cells.failed |= !advice_list(table, snapshot->config, append_action, &advice);
        add_built_text(grid, &advice);
        grid_add_text(grid, table->database);
    }
}

void show_queries(const Snapshot *snapshot, Grid *grid)
{
    for (size_t i = 0; i < snapshot->stats.query_count; i++) {
        const QueryStats *query = &snapshot->stats.queries[i];
        char id[MAX_WORD];
        (void)snprintf(id, sizeof id, "%016" PRIx64, query->id);
        grid_add_text(grid, id);
        grid_add_text(grid, query->table[0] ? query->table : NULL);
        add_tally(grid, &query->tally);
        grid_add_text(grid, query->statement);
        grid_add_text(grid, query->database);
    }
}

void show_logins(const Snapshot *snapshot, Grid *grid)
{
    for (size_t i = 0; i < snapshot->stats.login_count; i++) {
        grid_add_text(grid, snapshot->stats.logins[i].database);
        grid_add_text(grid, snapshot->stats.logins[i].role);
        add_tally(grid, &snapshot->stats.logins[i].tally);
    }
}

void show_reasons(const Snapshot *snapshot, Grid *grid)
{
    for (Reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++) {
        grid_add_text(grid, reason_name(reason));
        grid_add_integer(grid, snapshot->stats.total.reasons[reason]);
        grid_add_text(grid, reason_remedy(reason));
    }
}

static void add_client(Grid *grid, const ClientInfo *client)
{
    char connected_at[MAX_WORD] = "";
    struct tm parts;
    if (gmtime_r(&(time_t){client->connected_at}, &parts))
        (void)strftime(connected_at, sizeof connected_at, "%Y-%m-%d %H:%M:%S UTC", &parts);
    grid_add_integer(grid, client->id);
    grid_add_text(grid, client->address);
    grid_add_text(grid, client->user);
    grid_add_text(grid, client->database);
    grid_add_text(grid, client->application);
    grid_add_text(grid, client->state);
    grid_add_text(grid, connected_at);
    grid_add_integer(grid, (uint64_t)client->worker);
    grid_add_text(grid, client->client_tls ? "on" : "off");
    grid_add_text(grid, client->upstream_tls ? "on" : "off");
    grid_add_text(grid, client->is_replication ? "on" : "off");
    if (client->backend_pid)
        grid_add_integer(grid, client->backend_pid);
    else
        grid_add_text(grid, NULL);
}

void show_clients(const Snapshot *snapshot, Grid *grid)
{
    Buffer clients = {0};
    snapshot->host->list_clients(snapshot->host->service, &clients);
    for (size_t i = 0; i < clients.size / sizeof(ClientInfo); i++)
        add_client(grid, (const ClientInfo *)clients.data + i);
    grid->cells.failed |= clients.failed;
    buffer_free(&clients);
}

static void add_config_entry(void *grid, const ConfigEntry *entry)
{
    grid_add_text(grid, entry->section);
    grid_add_text(grid, entry->key);
    grid_add_text(grid, entry->value);
    grid_add_text(grid, entry->default_value);
}

void show_config(const Snapshot *snapshot, Grid *grid)
{
    if (!config_list(snapshot->config, add_config_entry, grid))
        grid->cells.failed = true;
}

void show_version(const Snapshot *snapshot, Grid *grid)
{
    (void)snapshot;
    grid_add_text(grid, "pgkeyset " PGKEYSET_VERSION);
}
