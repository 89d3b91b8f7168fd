/* The advice for one table, item by item. */
#include "conf/columns.h"
#include "proxy/advice/wants.h"

typedef struct {
    const TableStats *table;
    Rule rule;
    void (*visit)(void *context, const Advice *advice);
    void *context;
    Buffer action, word;
} Adviser;

/* Gives the advice whose action is what has been written so far. */
static void advise_written(Adviser *adviser, const char *kind, const char *cause)
{
    buffer_append_byte(&adviser->action, '\0');
    if (!adviser->action.failed && !adviser->word.failed)
        adviser->visit(adviser->context, &(Advice){kind, cause, .action = adviser->action.data});
    adviser->action.size = 0;
}

static void advise_rule(const Adviser *adviser, const char *kind, const char *cause, const char *line,
                        const char *change)
{
    adviser->visit(adviser->context, &(Advice){kind, cause, line, true, change});
}

static void append_for_shell(Buffer *out, Bytes word)
{
    bool is_plain = true;
    for (size_t i = 0; i < word.size; i++)
        is_plain = is_plain && word.data[i] != '"' && word.data[i] != '$';
    buffer_append_text(out, is_plain ? "" : "'");
    for (size_t i = 0; i < word.size; i++)
        buffer_append(out, word.data[i] == '\'' ? bytes_of("'\\''") : (Bytes){word.data + i, 1});
    buffer_append_text(out, is_plain ? "" : "'");
}

static void append_argument(Adviser *adviser, const char *option, const WatchItem *item)
{
    adviser->word.size = 0;
    wants_write_watched(&adviser->word, item);
    buffer_append_text(&adviser->action, option);
    append_for_shell(&adviser->action, buffer_bytes(&adviser->word));
}

/* Whether an item that ends before `end` names the same table. */
static bool repeats_table(const Adviser *adviser, const WatchItem *item, size_t end)
{
    WatchItem earlier;
    for (size_t at = 0; wants_next_watch(adviser->table, &adviser->rule, &at, &earlier) && at < end;) {
        if (strcmp(earlier.schema, item->schema) == 0 && strcmp(earlier.table, item->table) == 0)
            return true;
    }
    return false;
}

static void advise_watch(Adviser *adviser)
{
    bool lacks_table = false, is_lost = false;
    WatchItem item;
    for (size_t at = 0; wants_next_watch(adviser->table, &adviser->rule, &at, &item);) {
        buffer_append_text(&adviser->action, adviser->action.size == 0 ? "pgkeyset watch" : "");
        if (!repeats_table(adviser, &item, at))
            append_argument(adviser, " ",
                            &(WatchItem){.schema = item.schema, .table = item.table, .column = ""});
        if (item.column[0])
            append_argument(adviser, " --columns ", &item);
        lacks_table |= !item.column[0];
        is_lost |= !item.column[0] && item.state == WATCH_LOST;
    }
    if (is_lost)
        advise_written(adviser, "watch", "A table has lost its watch, as when a migration makes it again.");
    else if (lacks_table)
        advise_written(adviser, "watch",
                       "Commits end cutoffs until each table that the pages filter or order by is watched.");
    else if (adviser->action.size > 0)
        advise_written(
            adviser, "watch_column",
            "Pages read a column that the journal does not keep, so each write ends their cutoffs.");
}

static void advise_indexes(Adviser *adviser)
{
    const TableStats *table = adviser->table;
    for (size_t i = 0; i < STATS_INDEXES_PER_TABLE; i++) {
        if (!table->indexes[i].columns[0])
            continue;
        buffer_append_text(&adviser->action, table->kind == RELATION_PARTITIONED
                                                 ? "CREATE INDEX ON "
                                                 : "CREATE INDEX CONCURRENTLY ON ");
        wants_write_watched(&adviser->action,
                            &(WatchItem){.schema = table->schema, .table = table->table, .column = ""});
        buffer_printf(&adviser->action, " (%s)", table->indexes[i].columns);
        advise_written(adviser, "add_index",
                       "No index serves this filter and ordering together, so pages read too many rows.");
    }
}

static void advise_rules(const Adviser *adviser)
{
    const Rule *rule = &adviser->rule;
    const Trend *trend = &adviser->table->trend;
    const Tally *tally = &adviser->table->tally;
    if (rule->mode == MODE_OBSERVE && trend->counts[TREND_WOULD_BE_KEYSET] > 0)
        advise_rule(adviser, "rewrite", "Pages that are only observed would have been keyset.",
                    "mode = rewrite", NULL);
    if (rule->mode == MODE_VERIFY && tally->verified_equal > 0 && tally->verified_different == 0)
        advise_rule(adviser, "rewrite", "Both forms have given the same rows each time.", "mode = rewrite",
                    NULL);
    if (!rule->tiebreak && rule->unique_key.count == 0 && trend->counts[TREND_NOT_UNIQUE] > 0)
        advise_rule(adviser, "tiebreak",
                    "An ordering has ties. Sort them by the primary key, or give a view its unique_key.",
                    "tiebreak = on", "rows that tie may come in another order");
    if (rule->unordered == UNORDERED_PASS && trend_has_many(trend, TREND_UNORDERED))
        advise_rule(adviser, "unordered", "Pages have no ORDER BY. Sort them by the primary key.",
                    "unordered = primary_key", "the rows may come in another order");
    if (rule->scope == SCOPE_CONNECTION && trend_has_many(trend, TREND_UNSHARED))
        advise_rule(
            adviser, "share_scope", "Walks move between connections, as they do in a pool.", "scope = shared",
            rule->consistency == CONSISTENCY_EXACT ? NULL
                                                   : "two walks of one listing then share their cutoffs");
    if (rule->consistency == CONSISTENCY_EXACT && trend_has_many(trend, TREND_STALE_ANYWAY))
        advise_rule(adviser, "keyset", "Writes keep ending cutoffs, and no further watch would help.",
                    "consistency = keyset",
                    "each page starts after the last row seen, wherever OFFSET would start");
}

bool advice_list(const TableStats *table, const Config *config,
                 void (*visit)(void *context, const Advice *advice), void *context)
{
    Adviser adviser = {table, wants_rule(table, config), .visit = visit, .context = context};
    if (adviser.rule.mode != MODE_OFF) {
        advise_indexes(&adviser);
        advise_watch(&adviser);
        advise_rules(&adviser);
    }
    bool ok = !adviser.word.failed && !adviser.action.failed;
    buffer_free(&adviser.word);
    buffer_free(&adviser.action);
    return ok;
}
