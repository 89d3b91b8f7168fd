/* The counters behind the admin port. One Stats serves all threads. */
#pragma once

#include "base/ending.h"
#include "base/reason.h"
#include "proxy/stats/watch_list.h"

/* What happened to one page. Its strings are borrowed, may be in any encoding, and hold no literal. */
typedef struct {
    Outcome outcome;
    Reason reason;
    bool is_count;               /* a count, not a page: OUTCOME_KEYSET means that it was reused */
    const char *database, *role; /* of the login */
    const Relation *table;       /* the one that gives the rule, or NULL when it is not known */
    uint64_t statement_id;       /* equal for equal `statement` and `database` */
    Bytes statement;             /* normalized; empty when the text could not be read safely */
    uint64_t latency_us;         /* 0 when it was not measured */
    uint64_t reading_us;         /* the part of it that was not the proxy's lookups */
    int64_t offset;
    int64_t rows_not_read; /* under REASON_OBSERVED, what a keyset page would have saved */
    bool stale;            /* a cutoff was there, but something had committed since */
    Ending ending;         /* and why that made it useless */
    bool is_shifted;       /* writes had moved its cutoff */
    bool unshared; /* a connection's first sight of the listing was past page one, under scope = connection */
    Verification verification;

    /* Of a listing that can be rewritten. */
    bool is_planned;
    bool sorts;        /* each page, for want of `index` */
    bool is_large;     /* enough to be worth a watch */
    const char *index; /* the column list of an index that it lacks and that is worth its cost, or NULL */
    const Need *needs;
    size_t need_count;
    uint64_t needs_version; /* changes with the catalog */
} PageReport;

typedef struct Stats Stats;

Stats *stats_new(void);
void stats_free(Stats *stats);
void stats_record(Stats *stats, const PageReport *report);
void stats_reset(Stats *stats);

/* Counts nothing, but notes what the statement would lack if it were paged deep on a busy cluster. */
void stats_presume(Stats *stats, const PageReport *report);

enum {
    STATS_MAX_ENTRIES =
        1000,             /* tables, queries, and logins; beyond it the least recently used is forgotten */
    STATS_MAX_NAME = 192, /* 63 bytes, once recoded */
    STATS_MAX_FULL_NAME = 2 * STATS_MAX_NAME,
    STATS_MAX_STATEMENT = 2048,
    STATS_MAX_INDEX = 256,
    STATS_INDEXES_PER_TABLE = 8,
    STATS_LATENCY_BOUNDS = 16,
};

/* `text` must be zeroed. A statement that does not fit loses its middle. */
void stats_copy_statement(char text[STATS_MAX_STATEMENT], Bytes statement);

extern const uint64_t stats_latency_bounds_us[STATS_LATENCY_BOUNDS];

typedef struct {
    uint64_t pages, total_us, max_us; /* of the pages that were timed */
} Latency;

/* What is counted for the process, and for each table, statement and login. */
typedef struct {
    uint64_t pages[OUTCOME_COUNT];
    uint64_t rows_not_read, spared_us;
    uint64_t verified_equal, verified_different;
    uint64_t stale, unshared, shifted;
    uint64_t endings[ENDING_COUNT];
    uint64_t observed_keyset, observed_rows_not_read,
        observed_spared_us; /* what mode = rewrite would have gained */
    uint64_t counts_reused, counts_run, counts_shifted;
    Latency latency[OUTCOME_COUNT];
    uint64_t reasons[REASON_COUNT];
} Tally;

uint64_t tally_pages(const Tally *tally);

typedef enum {
    TREND_UNWATCHED,    /* slow for want of a watch, or of a column in it */
    TREND_STALE_ANYWAY, /* and slow after a commit although no watch would help */
    TREND_UNSHARED,
    TREND_NOT_UNIQUE,
    TREND_UNORDERED,
    TREND_WOULD_BE_KEYSET,
    TREND_COUNT,
} TrendKind;

/* The latest few hundred pages, so that advice ends once it has been followed. */
typedef struct {
    uint32_t pages, counts[TREND_COUNT];
} Trend;

bool trend_has_many(const Trend *trend, TrendKind kind);

typedef struct {
    char columns[STATS_MAX_INDEX]; /* empty when the slot is free */
    uint64_t statement_id;         /* the latest statement that lacked it */
} WantedIndex;

typedef struct {
    Tally tally;
    Trend trend;
    char name[STATS_MAX_FULL_NAME]; /* schema.table */
    char database[STATS_MAX_NAME], schema[STATS_MAX_NAME], table[STATS_MAX_NAME];
    char role[STATS_MAX_NAME]; /* the latest to read it */
    char kind;                 /* a RelationKind */
    WantedIndex indexes[STATS_INDEXES_PER_TABLE];
    WatchList watches;
} TableStats;

/* A statement's runs that were not cheap, since it was last cheap for a while. */
typedef struct {
    uint64_t runs, total_us;
    Reason reason; /* of the latest */
    Ending ending;
    unsigned quick_since;
} Slowness;

typedef struct {
    Tally tally;
    Trend trend;
    Slowness slow;
    uint64_t id;
    double least_cost_us;   /* of a count, or of each row that a page skips; 0 until one has been timed */
    uint64_t needs_version; /* and `is_urgent`: what its table's watches were last told */
    bool is_urgent;
    char database[STATS_MAX_NAME];
    char table[STATS_MAX_FULL_NAME];     /* empty when it is not known */
    char statement[STATS_MAX_STATEMENT]; /* a longer one loses its middle */
} QueryStats;

/* The connections of one role to one database. */
typedef struct {
    Tally tally;
    char database[STATS_MAX_NAME], role[STATS_MAX_NAME];
} LoginStats;

/* A copy of the counters at one moment. Each list comes busiest first. */
typedef struct {
    int64_t since; /* the start or the last reset, in seconds since 1970 */
    Tally total;
    uint64_t histogram[OUTCOME_COUNT][STATS_LATENCY_BOUNDS + 1]; /* not cumulative; the last has no bound */
    TableStats *tables;
    QueryStats *queries;
    LoginStats *logins;
    size_t table_count, query_count, login_count;
} StatsCopy;

/* The most to copy of each list. */
typedef struct {
    size_t tables, queries, logins;
    bool slowest_first; /* the queries, by the time of their slow runs */
} StatsLimits;

/* False when memory runs out. Either way, stats_copy_free comes next. */
bool stats_copy(Stats *stats, StatsLimits limits, StatsCopy *copy);
void stats_copy_free(StatsCopy *copy);
