/* /advice.sql: for each database its indexes, and then one block that watches all its tables. */
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "base/memory.h"
#include "base/utf8.h"
#include "proxy/advice/wants.h"
#include "rewrite/sql/sql_text.h"
#include "rewrite/watch/watch.h"

static const char plain_letters[] = "abcdefghijklmnopqrstuvwxyz0123456789_";

/* A partitioned table's index cannot be built concurrently, but it adopts those of the partitions. */
static const char partitions_sql[] =
    "SELECT pg_catalog.format('CREATE INDEX CONCURRENTLY IF NOT EXISTS %I ON %s (%s)',\n"
    "                         pg_catalog.concat(name, '_', relid::pg_catalog.oid), relid, columns)\n"
    "FROM wanted, pg_catalog.pg_partition_tree(parent::pg_catalog.regclass) WHERE isleaf \\gexec\n";

typedef struct {
    Buffer *out;
    const StatsCopy *stats;
    const Config *config;
    Buffer words; /* the arguments of `watch`, each with a NUL */
    size_t word_count;
    Buffer scratch;
} Script;

static bool is_text(const char *name)
{
    return utf8_is_valid(bytes_of(name));
}

static void write_comment(Script *script, const char *before, const char *name, const char *after)
{
    buffer_printf(script->out, "-- %s", before);
    utf8_append_line(script->out, bytes_of(name));
    buffer_printf(script->out, "%s\n", after);
}

static void leave_out(Script *script, const TableStats *table)
{
    write_comment(script, "Left out, since a name is not UTF-8: advice for ", table->name, ".");
}

/* The same index always gets the same name, so the script can be run twice. */
static void write_index(Script *script, const TableStats *table, const char *columns)
{
    Buffer *out = script->out, *target = &script->scratch;
    target->size = 0;
    sql_quote_dotted(target, table->schema, table->table);
    char name[CONFIG_MAX_NAME];
    int stem = (int)strspn(table->table, plain_letters);
    (void)snprintf(name, sizeof name, "pgkeyset_%.*s_%08x", stem < 30 ? stem : 30, table->table,
                   XXH32(columns, strlen(columns), XXH32(table->name, strlen(table->name), 0)));
    write_comment(script, "Pages of ", table->name, " need an index for their filter and ordering.");
    if (table->kind == RELATION_PARTITIONED) {
        buffer_printf(out, "WITH wanted (name, parent, columns) AS (VALUES ('%s', ", name);
        sql_quote_literal(out, buffer_bytes(target));
        buffer_append_text(out, ", ");
        sql_quote_literal(out, bytes_of(columns));
        buffer_printf(out, "))\n%s", partitions_sql);
    }
    buffer_printf(out, "CREATE INDEX%s IF NOT EXISTS %s ON ",
                  table->kind == RELATION_PARTITIONED ? "" : " CONCURRENTLY", name);
    buffer_append(out, buffer_bytes(target));
    buffer_printf(out, " (%s);\n\n", columns);
}

static void write_indexes(Script *script, const TableStats *table)
{
    for (size_t i = 0; i < STATS_INDEXES_PER_TABLE; i++) {
        const char *columns = table->indexes[i].columns;
        if (columns[0] && is_text(table->name) && is_text(columns))
            write_index(script, table, columns);
        else if (columns[0])
            leave_out(script, table);
    }
}

/* False if it is there already. */
static bool add_word(Script *script, const WatchItem *item)
{
    Buffer *word = &script->scratch, *words = &script->words;
    word->size = 0;
    buffer_append_text(word, item->column[0] ? "--columns=" : "");
    wants_write_watched(word, item);
    buffer_append_byte(word, '\0');
    if (word->failed || words->failed)
        return false;
    for (size_t at = 0; at < words->size; at += strlen(words->data + at) + 1) {
        if (strcmp(words->data + at, word->data) == 0)
            return false;
    }
    buffer_append(words, buffer_bytes(word));
    script->word_count++;
    return true;
}

static void gather_watches(Script *script, const TableStats *table, const Rule *rule)
{
    WatchItem item;
    for (size_t at = 0; wants_next_watch(table, rule, &at, &item);) {
        if (!is_text(item.schema) || !is_text(item.table) || !is_text(item.column)) {
            leave_out(script, table);
            continue;
        }
        if (item.column[0])
            add_word(script, &item);
        if (!add_word(script, &(WatchItem){.schema = item.schema, .table = item.table, .column = ""}))
            continue;
        buffer_append_text(script->out, "-- Pages of ");
        utf8_append_line(script->out, bytes_of(table->name));
        buffer_append_text(script->out, " depend on ");
        utf8_append_line(script->out, bytes_of(script->scratch.data));
        buffer_append_text(script->out, item.column[0] ? ", whose journal lacks a column that they read.\n"
                                        : item.state == WATCH_LOST ? ", which has lost its watch.\n"
                                                                   : ", which is not watched.\n");
    }
}

static void write_watches(Script *script)
{
    char **words = script->words.failed ? NULL : memory_new(script->word_count * sizeof *words);
    char *text = NULL, *word = script->words.data;
    size_t size = 0;
    FILE *file = words ? open_memstream(&text, &size) : NULL;
    for (size_t i = 0; file && i < script->word_count; i++, word += strlen(word) + 1)
        words[i] = word;
    script->out->failed |= !file || watch_print(file, true, (int)script->word_count, words) != EXIT_SUCCESS;
    script->out->failed |= file && fclose(file) != 0;
    buffer_append(script->out, (Bytes){text, size});
    buffer_append_byte(script->out, '\n');
    free(text);
    memory_free(words);
}

static bool has_sql(const Script *script, const TableStats *table)
{
    Rule rule = wants_rule(table, script->config);
    bool has_any = wants_next_watch(table, &rule, &(size_t){0}, &(WatchItem){0});
    for (size_t i = 0; rule.mode != MODE_OFF && i < STATS_INDEXES_PER_TABLE; i++)
        has_any |= table->indexes[i].columns[0] != '\0';
    return has_any;
}

/* A URI can spell any name without a character that psql would act on. */
static void write_connect(Buffer *out, const char *database)
{
    buffer_append_text(out, "\\connect -reuse-previous=on postgresql:///");
    for (const char *at = database; *at; at++)
        buffer_printf(out, strchr(plain_letters, *at) ? "%c" : "%%%02X", (unsigned char)*at);
    buffer_append_byte(out, '\n');
}

/* Writes the part for the database of the table `first`, and clears `pending` for its tables. */
static void write_database(Script *script, bool *pending, size_t first, bool connects)
{
    const TableStats *tables = script->stats->tables;
    const char *database = tables[first].database;
    buffer_append_byte(script->out, '\n');
    write_comment(script, "In the database ", database, ":");
    if (connects)
        write_connect(script->out, database);
    buffer_append_text(script->out, "SET client_encoding = 'UTF8';\n\n");
    for (size_t i = first; i < script->stats->table_count; i++) {
        if (pending[i] && strcmp(tables[i].database, database) == 0)
            write_indexes(script, &tables[i]);
    }
    script->words.size = script->word_count = 0;
    for (size_t i = first; i < script->stats->table_count; i++) {
        if (!pending[i] || strcmp(tables[i].database, database) != 0)
            continue;
        Rule rule = wants_rule(&tables[i], script->config);
        gather_watches(script, &tables[i], &rule);
        pending[i] = false;
    }
    if (script->word_count > 0)
        write_watches(script);
}

void advice_write_sql(Buffer *out, const StatsCopy *stats, const Config *config)
{
    Script script = {.out = out, .stats = stats, .config = config};
    bool pending[STATS_MAX_ENTRIES] = {0}, has_several = false;
    size_t latest = SIZE_MAX;
    for (size_t i = 0; i < stats->table_count; i++) {
        if (!(pending[i] = has_sql(&script, &stats->tables[i])))
            continue;
        has_several |=
            latest != SIZE_MAX && strcmp(stats->tables[latest].database, stats->tables[i].database) != 0;
        latest = i;
    }
    buffer_append_text(
        out, latest != SIZE_MAX
                 ? "-- SQL advised by pgkeyset. It changes no result, and can be run twice.\n"
                   "-- Run it with psql -v ON_ERROR_STOP=1, as the tables' owner, outside a transaction.\n"
                 : "-- pgkeyset has no SQL to advise.\n");
    for (size_t i = 0; i < stats->table_count; i++) {
        if (pending[i])
            write_database(&script, pending, i, has_several);
    }
    out->failed |= script.words.failed || script.scratch.failed;
    buffer_free(&script.words);
    buffer_free(&script.scratch);
}
