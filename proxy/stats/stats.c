#include "proxy/stats/stats.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "base/hash_table.h"

enum {
    TREND_PAGES = 256,
    STATEMENT_HEAD = 512, /* kept of a long statement; what tells listings apart is at its end */
};

const uint64_t stats_latency_bounds_us[STATS_LATENCY_BOUNDS] = {
    100,   250,    500,    1000,   2500,    5000,    10000,   25000,
    50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000};

typedef struct Entry Entry;

struct Entry {
    UT_hash_handle hh;
    Entry *prev, *next;
    Tally content[]; /* a TableStats or a QueryStats: each starts with its tally */
};

/* A bounded set of tables, or of queries. */
typedef struct {
    Entry *by_key;
    Entry *by_use; /* the least recently used first */
    size_t content_size, key_offset;
} Ledger;

struct Stats {
    pthread_mutex_t lock;
    StatsCopy totals; /* without tables and queries */
    Ledger tables, queries;
};

static void ledger_drop_oldest(Ledger *ledger)
{
    Entry *entry = ledger->by_use;
    HASH_DEL(ledger->by_key, entry);
    DL_DELETE(ledger->by_use, entry);
    memory_free(entry);
}

static void ledger_clear(Ledger *ledger)
{
    HASH_CLEAR(hh, ledger->by_key);
    while (ledger->by_use) {
        Entry *next = ledger->by_use->next;
        memory_free(ledger->by_use);
        ledger->by_use = next;
    }
}

static Entry *ledger_add(Ledger *ledger, Bytes key)
{
    Entry *entry = memory_new(sizeof *entry + ledger->content_size);
    if (!entry)
        return NULL;
    char *kept_key = memcpy((char *)entry->content + ledger->key_offset, key.data, key.size);
    HASH_ADD_KEYPTR(hh, ledger->by_key, kept_key, key.size, entry);
    if (!entry->hh.tbl) {
        memory_free(entry);
        return NULL;
    }
    DL_APPEND(ledger->by_use, entry);
    if (HASH_COUNT(ledger->by_key) > STATS_MAX_ENTRIES)
        ledger_drop_oldest(ledger);
    return entry;
}

/* The content under `key`, zeroed but for the key if it is new. NULL when memory runs out. */
static void *ledger_use(Ledger *ledger, Bytes key)
{
    Entry *entry = NULL;
    HASH_FIND(hh, ledger->by_key, key.data, key.size, entry);
    if (!entry) {
        entry = ledger_add(ledger, key);
    } else if (entry->next) {
        DL_DELETE(ledger->by_use, entry);
        DL_APPEND(ledger->by_use, entry);
    }
    return entry ? entry->content : NULL;
}

typedef struct {
    uint64_t uses;
    const Entry *entry;
} Rank;

static int busiest_first(const void *a, const void *b)
{
    uint64_t left = ((const Rank *)a)->uses;
    uint64_t right = ((const Rank *)b)->uses;
    return (left < right) - (left > right);
}

/* Writes the `limit` busiest contents to `copy`, and returns how many there were. */
static size_t ledger_copy(const Ledger *ledger, size_t limit, void *copy)
{
    Rank ranks[STATS_MAX_ENTRIES];
    size_t count = 0;
    for (const Entry *entry = ledger->by_use; entry && limit > 0; entry = entry->next) {
        const Tally *tally = entry->content;
        ranks[count++] = (Rank){tally_pages(tally) + tally->counts_reused + tally->counts_run, entry};
    }
    qsort(ranks, count, sizeof *ranks, busiest_first);
    count = count < limit ? count : limit;
    for (size_t i = 0; i < count; i++)
        memcpy((char *)copy + i * ledger->content_size, ranks[i].entry->content, ledger->content_size);
    return count;
}

uint64_t tally_pages(const Tally *tally)
{
    return tally->pages[OUTCOME_KEYSET] + tally->pages[OUTCOME_COLD] + tally->pages[OUTCOME_PASSED];
}

/* An OFFSET can be near INT64_MAX, and JSON's readers and Prometheus take a smaller number for a reset. */
static void add_rows(uint64_t *total, int64_t rows)
{
    *total += rows > 0 ? (uint64_t)rows : 0;
    if (*total > INT64_MAX)
        *total = INT64_MAX;
}

static bool would_be_keyset(const PageReport *report)
{
    return report->reason == REASON_OBSERVED && report->rows_not_read > 0;
}

static void tally_add(Tally *tally, const PageReport *report)
{
    if (report->is_count) {
        ++*(report->outcome == OUTCOME_KEYSET ? &tally->counts_reused : &tally->counts_run);
        tally->counts_shifted += report->is_shifted;
        return;
    }
    tally->pages[report->outcome]++;
    tally->reasons[report->reason]++;
    tally->stale += report->stale;
    tally->endings[report->ending]++;
    tally->shifted += report->is_shifted;
    tally->unshared += report->unshared;
    tally->observed_keyset += would_be_keyset(report);
    add_rows(would_be_keyset(report) ? &tally->observed_rows_not_read : &tally->rows_not_read,
             report->rows_not_read);

    Latency *latency = &tally->latency[report->outcome];
    latency->pages += report->latency_us > 0;
    latency->total_us += report->latency_us;
    if (report->latency_us > latency->max_us)
        latency->max_us = report->latency_us;
}

static void trend_add(Trend *trend, const PageReport *report)
{
    if (trend->pages == TREND_PAGES)
        *trend = (Trend){trend->pages / 2,    trend->stale_unwatched / 2, trend->stale_watched / 2,
                         trend->unshared / 2, trend->not_unique / 2,      trend->would_be_keyset / 2,
                         trend->unkept / 2};
    trend->pages++;
    bool is_stale = report->stale || report->reason == REASON_CLUSTER_BUSY;
    trend->stale_unwatched += is_stale && !report->is_watched;
    trend->stale_watched += is_stale && report->is_watched && !report->unkept_column;
    trend->unkept += report->unkept_column != NULL;
    trend->unshared += report->unshared;
    trend->not_unique += report->reason == REASON_ORDER_NOT_UNIQUE;
    trend->would_be_keyset += would_be_keyset(report);
}

static void want_index(TableStats *table, const PageReport *report)
{
    size_t size = strlen(report->index) + 1;
    WantedIndex *slot = NULL;
    for (WantedIndex *index = table->indexes; index < table->indexes + STATS_INDEXES_PER_TABLE; index++) {
        if (strcmp(index->columns, report->index) == 0 || (!slot && !index->columns[0]))
            slot = index;
    }
    if (slot && size <= sizeof slot->columns) {
        memcpy(slot->columns, report->index, size);
        slot->statement_id = report->statement_id;
    }
}

/* A statement that was planned and lacked no index has been given one. */
static void forget_index(TableStats *table, const PageReport *report)
{
    if (report->outcome == OUTCOME_PASSED && report->reason != REASON_OBSERVED)
        return;
    for (size_t i = 0; i < STATS_INDEXES_PER_TABLE; i++) {
        if (table->indexes[i].statement_id == report->statement_id)
            table->indexes[i].columns[0] = '\0';
    }
}

static void record_table(Stats *stats, const PageReport *report)
{
    TableStats *table =
        ledger_use(&stats->tables, (Bytes){report->table, strnlen(report->table, STATS_MAX_NAME - 1)});
    if (!table)
        return;
    tally_add(&table->tally, report);
    if (report->is_count)
        return;
    trend_add(&table->trend, report);
    const char *unkept[] = {report->unkept_schema, report->unkept_table, report->unkept_column};
    for (size_t i = 0; report->unkept_column && i < COUNT_OF(unkept); i++)
        snprintf(table->unkept[i], sizeof table->unkept[i], "%s", unkept[i]);
    (report->index ? want_index : forget_index)(table, report);
}

static void copy_statement(char text[STATS_MAX_STATEMENT], Bytes statement)
{
    static const char gap[] = " [...] ";

    if (statement.size < STATS_MAX_STATEMENT) {
        memcpy(text, statement.data, statement.size);
        return;
    }
    size_t tail = STATS_MAX_STATEMENT - STATEMENT_HEAD - sizeof gap;
    char *at = mempcpy(text, statement.data, STATEMENT_HEAD);
    memcpy(stpcpy(at, gap), statement.data + statement.size - tail, tail);
}

static void record_query(Stats *stats, const PageReport *report)
{
    QueryStats *query =
        ledger_use(&stats->queries, (Bytes){(const char *)&report->statement_id, sizeof query->id});
    if (!query)
        return;
    if (!query->statement[0])
        copy_statement(query->statement, report->statement);
    if (!query->table[0] && report->table)
        (void)snprintf(query->table, sizeof query->table, "%s", report->table);
    tally_add(&query->tally, report);
}

void stats_record(Stats *stats, const PageReport *report)
{
    size_t bucket = 0;
    while (bucket < STATS_LATENCY_BOUNDS && report->latency_us > stats_latency_bounds_us[bucket])
        bucket++;

    pthread_mutex_lock(&stats->lock);
    tally_add(&stats->totals.total, report);
    stats->totals.histogram[report->outcome][bucket] += report->latency_us > 0 && !report->is_count;
    if (report->table)
        record_table(stats, report);
    if (report->statement.size > 0)
        record_query(stats, report);
    pthread_mutex_unlock(&stats->lock);
}

Stats *stats_new(void)
{
    Stats *stats = memory_new(sizeof *stats);
    if (!stats)
        return NULL;
    pthread_mutex_init(&stats->lock, NULL);
    stats->totals.since = time(NULL);
    stats->tables = (Ledger){NULL, NULL, sizeof(TableStats), offsetof(TableStats, name)};
    stats->queries = (Ledger){NULL, NULL, sizeof(QueryStats), offsetof(QueryStats, id)};
    return stats;
}

void stats_reset(Stats *stats)
{
    pthread_mutex_lock(&stats->lock);
    stats->totals = (StatsCopy){.since = time(NULL)};
    ledger_clear(&stats->tables);
    ledger_clear(&stats->queries);
    pthread_mutex_unlock(&stats->lock);
}

void stats_free(Stats *stats)
{
    if (!stats)
        return;
    stats_reset(stats);
    pthread_mutex_destroy(&stats->lock);
    memory_free(stats);
}

/* Lowers `limit` to what the ledger holds, and returns room for that many, or NULL. The room is touched here,
 * because its page faults would take longer under the lock than the copy does. */
static void *make_room(Stats *stats, const Ledger *ledger, size_t *limit)
{
    pthread_mutex_lock(&stats->lock);
    size_t held = HASH_COUNT(ledger->by_key);
    pthread_mutex_unlock(&stats->lock);
    *limit = held < *limit ? held : *limit;
    size_t size = *limit * ledger->content_size + 1;
    void *room = memory_resize(NULL, size);
    return room ? memset(room, 0, size) : NULL;
}

bool stats_copy(Stats *stats, size_t max_tables, size_t max_queries, StatsCopy *copy)
{
    TableStats *tables = make_room(stats, &stats->tables, &max_tables);
    QueryStats *queries = make_room(stats, &stats->queries, &max_queries);
    pthread_mutex_lock(&stats->lock);
    *copy = stats->totals;
    copy->table_count = tables ? ledger_copy(&stats->tables, max_tables, tables) : 0;
    copy->query_count = queries ? ledger_copy(&stats->queries, max_queries, queries) : 0;
    pthread_mutex_unlock(&stats->lock);
    copy->tables = tables;
    copy->queries = queries;
    return tables && queries;
}

void stats_copy_free(StatsCopy *copy)
{
    memory_free(copy->tables);
    memory_free(copy->queries);
}
