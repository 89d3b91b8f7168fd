#include "proxy/admin/json.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/utf8.h"
#include "proxy/advice/advice.h"

/* Jansson takes NULL wherever it takes a value, so a failure is noted here and checked once. */
typedef struct {
    bool failed;
    Buffer text;
    json_t *advice; /* of the table being written */
} Builder;

/* Both take over `value`, and return it borrowed or NULL. */
static json_t *set(Builder *builder, json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new_nocheck(object, key, value) == 0)
        return value;
    builder->failed = true;
    return NULL;
}

static json_t *append(Builder *builder, json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return value;
    builder->failed = true;
    return NULL;
}

static void set_number(Builder *builder, json_t *object, const char *key, uint64_t number)
{
    set(builder, object, key, json_integer((json_int_t)number));
}

static void set_text(Builder *builder, json_t *object, const char *key, const char *text)
{
    buffer_clear(&builder->text);
    utf8_append(&builder->text, bytes_of(text));
    buffer_append_byte(&builder->text, '\0');
    set(builder, object, key, builder->text.failed ? NULL : json_string(builder->text.data));
}

static json_t *group(Builder *builder, json_t *object, const char *name)
{
    json_t *found = name ? json_object_get(object, name) : object;
    return found || !name ? found : set(builder, object, name, json_object());
}

static void set_figures(Builder *builder, json_t *object, const Figure *figure, const void *figures)
{
    for (; figure->name; figure++)
        set_number(builder, group(builder, object, figure->group), figure->name,
                   figure_value(figure, figures));
}

static void set_tally(Builder *builder, json_t *object, const Tally *tally, bool with_zeros)
{
    group(builder, object, "pages"); /* an object keeps its keys in the order of their arrival */
    json_t *reasons = group(builder, object, "reasons");
    for (Reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++) {
        if (with_zeros || tally->reasons[reason] > 0)
            set_number(builder, reasons, reason_name(reason), tally->reasons[reason]);
    }
    set_figures(builder, object, tally_figures, tally);
    for (Outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        json_t *latency = group(builder, group(builder, object, "latency"), outcome_name(outcome));
        set_number(builder, latency, "pages", tally->latency[outcome].pages);
        set_number(builder, latency, "total_us", tally->latency[outcome].total_us);
        set_number(builder, latency, "max_us", tally->latency[outcome].max_us);
    }
}

static void append_advice(void *context, const Advice *advice)
{
    Builder *builder = context;
    json_t *object = append(builder, builder->advice, json_object());
    set_text(builder, object, "kind", advice->kind);
    set_text(builder, object, "cause", advice->cause);
    set_text(builder, object, "action", advice->action);
}

static void set_table(Builder *builder, json_t *object, const TableStats *table, const Config *config)
{
    set_text(builder, object, "table", table->name);
    set_text(builder, object, "database", table->database);
    set_tally(builder, object, &table->tally, false);
    builder->advice = set(builder, object, "advice", json_array());
    if (!advice_list(table, config, append_advice, builder))
        builder->failed = true;
}

static void set_slowness(Builder *builder, json_t *object, const Slowness *slow)
{
    static const char *const remedies[ENDING_COUNT] = {
        [ENDING_NONE] =
            "None needed if it is rare: the first page of a walk, or a jump, has no cutoff nearby.",
        [ENDING_COMMIT] = "Run the advised script, which watches the listing's tables.",
        [ENDING_UNACCOUNTED] =
            "None needed if it is rare: a bulk write, or very many writes, ended the cutoff.",
        [ENDING_UNKEPT_COLUMN] = "Run the advised script, which keeps the columns that the listing reads.",
        [ENDING_UNSHIFTABLE] =
            "A table behind a view, a subquery or a group was written. Consider consistency = keyset."};

    const char *ending = slow->ending == ENDING_NONE ? "no_cutoff" : ending_name(slow->ending);
    set_number(builder, object, "runs", slow->runs);
    set_number(builder, object, "total_us", slow->total_us);
    set_text(builder, object, "cause", slow->reason ? reason_name(slow->reason) : ending);
    set_text(builder, object, "remedy", slow->reason ? reason_remedy(slow->reason) : remedies[slow->ending]);
}

static void set_login(Builder *builder, json_t *object, const LoginStats *login)
{
    set_text(builder, object, "database", login->database);
    set_text(builder, object, "role", login->role);
    set_tally(builder, object, &login->tally, false);
}

static void set_query(Builder *builder, json_t *object, const QueryStats *query)
{
    char id[sizeof "0123456789abcdef"];
    (void)snprintf(id, sizeof id, "%016" PRIx64, query->id);
    set_text(builder, object, "id", id);
    set_text(builder, object, "statement", query->statement);
    if (query->table[0])
        set_text(builder, object, "table", query->table);
    else
        set(builder, object, "table", json_null());
    set_text(builder, object, "database", query->database);
    set_tally(builder, object, &query->tally, false);
    if (query->slow.runs > 0)
        set_slowness(builder, group(builder, object, "slow"), &query->slow);
    else
        set(builder, object, "slow", json_null());
}

static void set_all(Builder *builder, json_t *root, const Snapshot *snapshot)
{
    const StatsCopy *stats = &snapshot->stats;
    set_tally(builder, root, &stats->total, true);
    set_figures(builder, root, process_figures, &snapshot->process);
    set_text(builder, root, "version", PGKEYSET_VERSION);
    json_t *remedies = group(builder, root, "remedies");
    for (Reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++) {
        if (stats->total.reasons[reason] > 0)
            set_text(builder, remedies, reason_name(reason), reason_remedy(reason));
    }
    json_t *tables = set(builder, root, "tables", json_array());
    for (size_t i = 0; i < stats->table_count; i++)
        set_table(builder, append(builder, tables, json_object()), &stats->tables[i], snapshot->config);
    json_t *queries = set(builder, root, "queries", json_array());
    for (size_t i = 0; i < stats->query_count; i++)
        set_query(builder, append(builder, queries, json_object()), &stats->queries[i]);
    json_t *logins = set(builder, root, "logins", json_array());
    for (size_t i = 0; i < stats->login_count; i++)
        set_login(builder, append(builder, logins, json_object()), &stats->logins[i]);
}

static int write_piece(const char *data, size_t size, void *out)
{
    buffer_append(out, (Bytes){data, size});
    return 0;
}

void json_write_stats(Buffer *out, const Snapshot *snapshot)
{
    json_set_alloc_funcs(memory_new, memory_free);
    Builder builder = {0};
    json_t *root = json_object();
    set_all(&builder, root, snapshot);
    if (builder.failed || json_dump_callback(root, write_piece, out, 0) != 0)
        out->failed = true;
    buffer_append_byte(out, '\n');
    json_decref(root);
    buffer_free(&builder.text);
}
