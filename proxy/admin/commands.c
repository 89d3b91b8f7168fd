#include "proxy/admin/commands.h"

#include <ctype.h>
#include <stdio.h>

#include "base/log.h"
#include "base/utf8.h"
#include "conf/reading.h"
#include "proxy/admin/shows.h"
#include "proxy/wire/wire.h"

enum {
    MAX_WORDS = 64, /* bytes of a command that are looked at */
};

static void write_report(Buffer *out, ServerKind kind, WireReport report)
{
    Buffer message = {0};
    utf8_append(&message, bytes_of(report.message));
    buffer_append_byte(&message, '\0');
    report.message = message.failed ? "out of memory" : message.data;
    wire_write_report(out, kind, &report);
    buffer_free(&message);
}

bool command_fail(Buffer *out, const char *sqlstate, const char *message, const char *hint)
{
    write_report(out, SERVER_ERROR, (WireReport){"ERROR", sqlstate, message, NULL, hint});
    return false;
}

static bool reload(const AdminHost *host, Buffer *out)
{
    char message[CONFIG_MAX_ERROR] = "";
    if (!host->reload(host->service, message))
        return command_fail(out, "F0000", message, "The old configuration stays in force.");
    if (message[0])
        write_report(out, SERVER_NOTICE, (WireReport){"WARNING", "55P02", message, NULL, NULL});
    return true;
}

static bool reset_stats(const AdminHost *host, Buffer *out)
{
    (void)out;
    stats_reset(host->stats);
    log_line(LOG_INFO, "admin port: RESET STATS");
    return true;
}

static bool reset_cursors(const AdminHost *host, Buffer *out)
{
    (void)out;
    store_clear(host->store);
    log_line(LOG_INFO, "admin port: RESET CURSORS");
    return true;
}

static bool shut_down(const AdminHost *host, Buffer *out)
{
    (void)out;
    log_line(LOG_INFO, "admin port: SHUTDOWN");
    host->shutdown(host->service);
    return true;
}

static const GridColumn help_columns[] = {{"command", CELL_TEXT}, {"description", CELL_TEXT}, {0}};
static void show_help(const Snapshot *snapshot, Grid *grid);

static const AdminCommand commands[] = {
    {"SHOW STATS", "The totals of the process.", stats_columns, .show = show_stats},
    {"SHOW TABLES", "Outcomes, latency and advice for each table.", tables_columns, .show = show_tables,
     .limits.tables = SIZE_MAX},
    {"SHOW QUERIES", "Outcomes and latency for each normalized statement.", queries_columns,
     .show = show_queries, .limits.queries = SIZE_MAX},
    {"SHOW LOGINS", "Outcomes and latency for each database and role.", logins_columns, .show = show_logins,
     .limits.logins = SIZE_MAX},
    {"SHOW REASONS", "Why pages were passed, with the remedies.", reasons_columns, .show = show_reasons},
    {"SHOW CLIENTS", "The connected clients.", clients_columns, .show = show_clients},
    {"SHOW CONFIG", "The settings and the rules.", config_columns, .show = show_config},
    {"SHOW VERSION", "The version of pgkeyset.", version_columns, .show = show_version},
    {"SHOW HELP", "This list.", help_columns, .show = show_help},
    {"RELOAD", "Read the configuration and the certificates again.", .act = reload},
    {"RESET STATS", "Count pages from zero.", .act = reset_stats},
    {"RESET CURSORS", "Forget every cutoff.", .act = reset_cursors},
    {"SHUTDOWN", "Let transactions finish, then exit.", .act = shut_down},
    {.name = "BEGIN"},
    {.name = "START TRANSACTION"},
    {.name = "COMMIT"},
    {.name = "ROLLBACK"},
    {.name = "SET"},
    {.name = "RESET ALL"},
    {.name = "DISCARD ALL"},
    {.name = "CLOSE ALL"},
    {.name = "UNLISTEN"},
    {.name = "SELECT PG_ADVISORY_UNLOCK_ALL()"},
};

static void show_help(const Snapshot *snapshot, Grid *grid)
{
    (void)snapshot;
    for (const AdminCommand *command = commands; command->help; command++) {
        grid_add_text(grid, command->name);
        grid_add_text(grid, command->help);
    }
}

/* The size of the blank or the comment that `text` starts with, or 0. */
static size_t gap_size(Bytes text)
{
    Bytes rest = text;
    Bytes start = bytes_take(&rest, 2);
    if (!bytes_are(start, "--") && !bytes_are(start, "/*"))
        return isspace((unsigned char)text.data[0]) ? 1 : 0;
    Bytes closer = bytes_of(bytes_are(start, "--") ? "\n" : "*/");
    const char *end = memmem(rest.data, rest.size, closer.data, closer.size);
    return end ? (size_t)(end - text.data) + closer.size : text.size;
}

/* Removes a statement from `text`, and leaves its start in `words` in upper case with single spaces. */
static void take_words(Bytes *text, char words[MAX_WORDS])
{
    size_t size = 0;
    while (text->size > 0 && (text->data[0] != ';' || size == 0)) {
        size_t gap = text->data[0] == ';' ? 1 : gap_size(*text);
        size_t quoted = text_quoted_size(*text);
        char first = *bytes_take(text, gap + quoted > 0 ? gap + quoted : 1).data;
        if (size < MAX_WORDS - 1 && (gap == 0 || (size > 0 && words[size - 1] != ' ')))
            words[size++] = (char)(gap > 0 ? ' ' : toupper((unsigned char)first));
    }
    size -= size > 0 && words[size - 1] == ' ';
    words[size] = '\0';
}

/* SET does nothing, so it must not seem to have changed a key as it would in PgBouncer. */
static bool sets_key(const char *words)
{
    static const char start[] = "SET ";
    if (strncmp(words, start, strlen(start)) != 0)
        return false;
    words += strlen(start);
    return config_has_key((Bytes){words, strcspn(words, " =")});
}

bool command_take(Bytes *text, const AdminCommand **command, Buffer *out)
{
    char words[MAX_WORDS];
    take_words(text, words);
    *command = NULL;
    if (!words[0])
        return true;
    if (sets_key(words))
        return command_fail(out, "0A000", "SET cannot change the configuration",
                            "Edit the file, then RELOAD.");

    Suggestion suggestion = {.typed = bytes_of(words)};
    for (const AdminCommand *known = commands; known < commands + COUNT_OF(commands); known++) {
        size_t size = strlen(known->name);
        if (strncmp(words, known->name, size) == 0 &&
            (!words[size] || (!known->help && words[size] == ' '))) {
            *command = known;
            return true;
        }
        if (known->help)
            suggestion_offer(&suggestion, known->name);
    }
    char hint[2 * MAX_WORDS];
    (void)snprintf(hint, sizeof hint, "The nearest command is %s. SHOW HELP lists them all.",
                   suggestion.nearest);
    return command_fail(out, "42601", "unknown command: this is the admin console of pgkeyset", hint);
}

bool command_run(const AdminCommand *command, const AdminHost *host, Grid *grid, Buffer *out)
{
    grid->columns = command->columns;
    if (command->show) {
        Snapshot snapshot;
        if (snapshot_take(host, command->limits, &snapshot))
            command->show(&snapshot, grid);
        else
            grid->cells.failed = true;
        stats_copy_free(&snapshot.stats);
    }
    if (grid->cells.failed) {
        buffer_free(&grid->cells);
        return command_fail(out, "53200", "out of memory", NULL);
    }
    return !command->act || command->act(host, out);
}

void command_write_complete(Buffer *out, const AdminCommand *command)
{
    size_t mark = wire_begin(out, SERVER_COMMAND_COMPLETE);
    const char *tag = command->show ? "SHOW" : command->name;
    wire_write_string(out, strstr(tag, "SELECT") == tag ? "SELECT 0" : tag);
    wire_end(out, mark);
}
