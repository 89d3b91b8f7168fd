#include "proxy/stats/stats.h"

#include <pthread.h>
#include <stdio.h>
#include <time.h>

#include "base/memory.h"
#include "proxy/stats/ledger.h"

enum {
    TREND_PAGES = 256,
    MANY_PAGES = 5,
    MANY_PERCENT = 10,
    CURED_AFTER = 8,       /* keyset pages in a row */
    TELLING_OFFSET = 1000, /* a shallower page's time is mostly its round trip */
    STATEMENT_HEAD = 512,  /* kept of a long statement; what tells listings apart is at its end */
};

const uint64_t stats_latency_bounds_us[STATS_LATENCY_BOUNDS] = {
    100,   250,    500,    1000,   2500,    5000,    10000,   25000,
    50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000};

struct Stats {
    pthread_mutex_t lock;
    StatsCopy totals; /* without its lists */
    Ledger tables, queries, logins;
};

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

static void tally_add(Tally *tally, const PageReport *report, uint64_t spared_us)
{
    *(would_be_keyset(report) ? &tally->observed_spared_us : &tally->spared_us) += spared_us;
    tally->verified_equal += report->verification == VERIFIED_EQUAL;
    tally->verified_different += report->verification == VERIFIED_DIFFERENT;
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

bool trend_has_many(const Trend *trend, TrendKind kind)
{
    return trend->counts[kind] >= MANY_PAGES && trend->counts[kind] * 100 >= trend->pages * MANY_PERCENT;
}

static bool met_commits(const PageReport *report)
{
    return report->stale || report->reason == REASON_CLUSTER_BUSY;
}

/* A page without its index does not get far enough to meet a commit, but it would. */
static bool lacks_watch(const PageReport *report)
{
    return (met_commits(report) || report->reason == REASON_NO_INDEX) && report->is_large &&
           !needs_are_met(report->needs, report->need_count);
}

static void trend_add(Trend *trend, const PageReport *report)
{
    uint32_t *counts = trend->counts;
    if (trend->pages == TREND_PAGES) {
        trend->pages /= 2;
        for (size_t i = 0; i < TREND_COUNT; i++)
            counts[i] /= 2;
    }
    bool lacks = lacks_watch(report);
    trend->pages++;
    counts[TREND_UNWATCHED] += lacks;
    counts[TREND_STALE_ANYWAY] += met_commits(report) && report->is_large && !lacks;
    counts[TREND_UNSHARED] += report->unshared;
    counts[TREND_NOT_UNIQUE] += report->reason == REASON_ORDER_NOT_UNIQUE;
    counts[TREND_UNORDERED] += report->reason == REASON_NO_ORDER_BY;
    counts[TREND_WOULD_BE_KEYSET] += would_be_keyset(report);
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

/* A statement that lacks no index has been given one. */
static void forget_index(TableStats *table, const PageReport *report)
{
    for (size_t i = 0; i < STATS_INDEXES_PER_TABLE; i++) {
        if (table->indexes[i].statement_id == report->statement_id)
            table->indexes[i].columns[0] = '\0';
    }
}

/* A page that is well costs no look at the list, unless the catalog has changed. */
static void follow_needs(TableStats *table, QueryStats *query, const PageReport *report)
{
    bool is_urgent = trend_has_many(&query->trend, TREND_UNWATCHED);
    bool lacks = query->trend.counts[TREND_UNWATCHED] > 0 && lacks_watch(report);
    WatchState lack = is_urgent ? WATCH_URGENT : lacks || query->is_urgent ? WATCH_MISSED : WATCH_MET;
    if (lacks || is_urgent != query->is_urgent || query->needs_version != report->needs_version)
        watch_list_update(&table->watches, report->needs, report->need_count, lack);
    query->is_urgent = is_urgent;
    query->needs_version = report->needs_version;
}

static void copy_name(char name[STATS_MAX_NAME], const char *text)
{
    *(char *)mempcpy(name, text, strnlen(text, STATS_MAX_NAME - 1)) = '\0';
}

static void write_full_name(char name[STATS_MAX_FULL_NAME], const Relation *table)
{
    (void)snprintf(name, STATS_MAX_FULL_NAME, "%s.%s", table->schema, table->name);
}

static uint64_t key_of(const char *database, const char *first, const char *second)
{
    Digest key = digest_of(bytes_of(database));
    digest_add(&key, bytes_of(first));
    digest_add(&key, bytes_of(second));
    return key.low;
}

static TableStats *use_table(Stats *stats, const PageReport *report)
{
    const Relation *relation = report->table;
    TableStats *table =
        ledger_use(&stats->tables, key_of(report->database, relation->schema, relation->name));
    if (!table)
        return NULL;
    if (!table->name[0]) {
        write_full_name(table->name, relation);
        copy_name(table->database, report->database);
        copy_name(table->schema, relation->schema);
        copy_name(table->table, relation->name);
    }
    copy_name(table->role, report->role);
    table->kind = relation->kind;
    return table;
}

static void record_table(Stats *stats, QueryStats *query, const PageReport *report, uint64_t spared_us)
{
    TableStats *table = use_table(stats, report);
    if (!table)
        return;
    tally_add(&table->tally, report, spared_us);
    if (query && report->is_planned)
        follow_needs(table, query, report);
    if (report->is_count)
        return;
    trend_add(&table->trend, report);
    if (report->index && report->offset > 0)
        want_index(table, report);
    else if (!report->index && report->is_planned)
        forget_index(table, report);
}

void stats_copy_statement(char text[STATS_MAX_STATEMENT], Bytes statement)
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

/* Judged by the quickest that the statement has run as it was sent, for each row that it skipped. */
static uint64_t estimate_spared(QueryStats *query, const PageReport *report)
{
    bool is_keyset = report->outcome == OUTCOME_KEYSET;
    if (report->latency_us == 0 || report->reason == REASON_VERIFIED)
        return 0;
    if (!is_keyset && (report->is_count || report->offset >= TELLING_OFFSET)) {
        double cost = (double)report->reading_us / (report->is_count ? 1 : (double)report->offset);
        query->least_cost_us =
            query->least_cost_us > 0 && query->least_cost_us < cost ? query->least_cost_us : cost;
    }
    double spared = query->least_cost_us * (report->is_count ? is_keyset : (double)report->rows_not_read);
    spared -= is_keyset ? (double)report->latency_us : 0;
    return spared <= 0 ? 0 : spared < UINT32_MAX ? (uint64_t)spared : UINT32_MAX;
}

static void note_slowness(QueryStats *query, const PageReport *report)
{
    Slowness *slow = &query->slow;
    if (report->outcome == OUTCOME_KEYSET && !report->sorts) {
        if (++slow->quick_since >= CURED_AFTER)
            *slow = (Slowness){0};
        return;
    }
    slow->quick_since = 0;
    slow->runs++;
    slow->total_us += report->latency_us;
    slow->reason = report->sorts && report->outcome != OUTCOME_PASSED ? REASON_NO_INDEX : report->reason;
    slow->ending = report->ending;
}

static QueryStats *use_query(Stats *stats, const PageReport *report)
{
    QueryStats *query = ledger_use(&stats->queries, report->statement_id);
    if (query && !query->statement[0]) {
        query->id = report->statement_id;
        stats_copy_statement(query->statement, report->statement);
        copy_name(query->database, report->database);
    }
    if (query && !query->table[0] && report->table)
        write_full_name(query->table, report->table);
    return query;
}

static void record_login(Stats *stats, const PageReport *report, uint64_t spared_us)
{
    LoginStats *login = ledger_use(&stats->logins, key_of(report->database, report->role, ""));
    if (!login)
        return;
    if (!login->role[0]) {
        copy_name(login->database, report->database);
        copy_name(login->role, report->role);
    }
    tally_add(&login->tally, report, spared_us);
}

void stats_record(Stats *stats, const PageReport *report)
{
    size_t bucket = 0;
    while (bucket < STATS_LATENCY_BOUNDS && report->latency_us > stats_latency_bounds_us[bucket])
        bucket++;

    pthread_mutex_lock(&stats->lock);
    QueryStats *query = report->statement.size > 0 ? use_query(stats, report) : NULL;
    uint64_t spared_us = query ? estimate_spared(query, report) : 0;
    tally_add(&stats->totals.total, report, spared_us);
    stats->totals.histogram[report->outcome][bucket] += report->latency_us > 0 && !report->is_count;
    if (query) {
        tally_add(&query->tally, report, spared_us);
        trend_add(&query->trend, report);
        note_slowness(query, report);
    }
    if (report->table)
        record_table(stats, query, report, spared_us);
    record_login(stats, report, spared_us);
    pthread_mutex_unlock(&stats->lock);
}

void stats_presume(Stats *stats, const PageReport *report)
{
    pthread_mutex_lock(&stats->lock);
    TableStats *table = report->table ? use_table(stats, report) : NULL;
    if (table && report->index)
        want_index(table, report);
    if (table && report->is_large)
        watch_list_update(&table->watches, report->needs, report->need_count, WATCH_URGENT);
    pthread_mutex_unlock(&stats->lock);
}

Stats *stats_new(void)
{
    Stats *stats = memory_new(sizeof *stats);
    if (!stats)
        return NULL;
    pthread_mutex_init(&stats->lock, NULL);
    stats->totals.since = time(NULL);
    stats->tables = ledger_new(sizeof(TableStats));
    stats->queries = ledger_new(sizeof(QueryStats));
    stats->logins = ledger_new(sizeof(LoginStats));
    return stats;
}

void stats_reset(Stats *stats)
{
    pthread_mutex_lock(&stats->lock);
    stats->totals = (StatsCopy){.since = time(NULL)};
    cache_clear(&stats->tables.entries);
    cache_clear(&stats->queries.entries);
    cache_clear(&stats->logins.entries);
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
    size_t held = ledger_count(ledger);
    pthread_mutex_unlock(&stats->lock);
    *limit = held < *limit ? held : *limit;
    size_t size = *limit * ledger->content_size + 1;
    void *room = memory_resize(NULL, size);
    return room ? memset(room, 0, size) : NULL;
}

static uint64_t uses_of(const void *content)
{
    const Tally *tally = content;
    return tally_pages(tally) + tally->counts_reused + tally->counts_run;
}

static uint64_t slowness_of(const void *content)
{
    return ((const QueryStats *)content)->slow.total_us;
}

bool stats_copy(Stats *stats, StatsLimits limits, StatsCopy *copy)
{
    TableStats *tables = make_room(stats, &stats->tables, &limits.tables);
    QueryStats *queries = make_room(stats, &stats->queries, &limits.queries);
    LoginStats *logins = make_room(stats, &stats->logins, &limits.logins);
    pthread_mutex_lock(&stats->lock);
    *copy = stats->totals;
    copy->table_count = tables ? ledger_copy(&stats->tables, limits.tables, uses_of, tables) : 0;
    copy->query_count = queries ? ledger_copy(&stats->queries, limits.queries,
                                              limits.slowest_first ? slowness_of : uses_of, queries)
                                : 0;
    copy->login_count = logins ? ledger_copy(&stats->logins, limits.logins, uses_of, logins) : 0;
    pthread_mutex_unlock(&stats->lock);
    copy->tables = tables;
    copy->queries = queries;
    copy->logins = logins;
    return tables && queries && logins;
}

void stats_copy_free(StatsCopy *copy)
{
    memory_free(copy->tables);
    memory_free(copy->queries);
    memory_free(copy->logins);
}
