#include "proxy/admin/advice.h"

#include "conf/columns.h"

enum {
    MANY_PAGES = 5,
    MANY_PERCENT = 10,
};

typedef struct {
    void (*visit)(void *context, const Advice *advice);
    void *context;
    Buffer sql_name, action;
} Adviser;

static bool many(uint32_t pages, const Trend *trend)
{
    return pages >= MANY_PAGES && pages * 100 >= trend->pages * MANY_PERCENT;
}

/* Gives the advice whose action is what has been written so far, then `rest`. */
static void advise(Adviser *adviser, const char *kind, const char *cause, const char *rest)
{
    buffer_append(&adviser->action, (Bytes){rest, strlen(rest) + 1});
    if (!adviser->action.failed && !adviser->sql_name.failed)
        adviser->visit(adviser->context, &(Advice){kind, cause, adviser->action.data});
    adviser->action.size = 0;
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

static void advise_column(Adviser *adviser, const TableStats *table)
{
    Buffer word = {0};
    buffer_append_text(&adviser->action, "pgkeyset watch --columns ");
    columns_write_name(&word, table->unkept[2]);
    append_for_shell(&adviser->action, buffer_bytes(&word));
    buffer_append_byte(&adviser->action, ' ');
    word.size = 0;
    columns_write_name(&word, table->unkept[0]);
    buffer_append_byte(&word, '.');
    columns_write_name(&word, table->unkept[1]);
    append_for_shell(&adviser->action, buffer_bytes(&word));
    adviser->action.failed |= word.failed;
    advise(adviser, "watch_column",
           "Pages read a column that the journal does not keep, so each write ends their cutoffs.", "");
    buffer_free(&word);
}

static void advise_all(Adviser *adviser, const TableStats *table, const Rule *rule)
{
    const Trend *trend = &table->trend;
    if (rule->mode == MODE_OBSERVE && trend->would_be_keyset > 0)
        advise(adviser, "rewrite", "Pages that are only observed would have been keyset.", "mode = rewrite");
    for (size_t i = 0; i < STATS_INDEXES_PER_TABLE; i++) {
        if (!table->indexes[i].columns[0])
            continue;
        buffer_append_text(&adviser->action, "CREATE INDEX CONCURRENTLY ON ");
        buffer_append(&adviser->action, buffer_bytes(&adviser->sql_name));
        buffer_printf(&adviser->action, " (%s)", table->indexes[i].columns);
        advise(adviser, "add_index", "No index has this ordering, so each page sorts the rows.", "");
    }
    if (!rule->tiebreak && rule->unique_key.count == 0 && trend->not_unique > 0)
        advise(adviser, "tiebreak",
               "An ordering has ties. Sort them by the primary key, or give a view its unique_key.",
               "tiebreak = on");
    if (rule->scope == SCOPE_CONNECTION && many(trend->unshared, trend))
        advise(adviser, "share_scope", "Walks move between connections, as they do in a pool.",
               "scope = shared");
    if (rule->consistency == CONSISTENCY_EXACT && many(trend->stale_unwatched, trend)) {
        buffer_append_text(&adviser->action, "pgkeyset watch ");
        append_for_shell(&adviser->action, buffer_bytes(&adviser->sql_name));
        advise(adviser, "watch",
               "Commits keep ending cutoffs. Watch the table, and any that its pages filter or order by.",
               "");
    }
    if (rule->consistency == CONSISTENCY_EXACT && many(trend->unkept, trend))
        advise_column(adviser, table);
    if (rule->consistency == CONSISTENCY_EXACT && many(trend->stale_watched, trend))
        advise(adviser, "keyset",
               "The table is watched, but writes that cannot be shifted for keep ending cutoffs. Let each "
               "page start after the "
               "last row seen, if its clients can accept that.",
               "consistency = keyset");
}

bool advice_list(const TableStats *table, const Config *config,
                 void (*visit)(void *context, const Advice *advice), void *context)
{
    char schema[STATS_MAX_NAME];
    char *name = memcpy(schema, table->name, sizeof schema);
    if (!strchr(schema, '.'))
        return true;
    strsep(&name, ".");

    Adviser adviser = {.visit = visit, .context = context};
    columns_write_name(&adviser.sql_name, schema);
    buffer_append_byte(&adviser.sql_name, '.');
    columns_write_name(&adviser.sql_name, name);
    Rule rule = config_rule((ConfigView){config, "", ""}, schema, name);
    if (rule.mode != MODE_OFF)
        advise_all(&adviser, table, &rule);
    bool ok = !adviser.sql_name.failed && !adviser.action.failed;
    buffer_free(&adviser.sql_name);
    buffer_free(&adviser.action);
    return ok;
}
