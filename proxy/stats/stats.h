/* The counters behind the admin port. One Stats serves all threads. */
#pragma once

#include "base/bytes.h"
#include "base/ending.h"
#include "base/reason.h"

/* What happened to one page. Its strings are borrowed, may be in any encoding, and hold no literal. */
typedef struct {
    Outcome outcome;
    Reason reason;
    bool is_count;         /* a count, not a page: OUTCOME_KEYSET means that it was reused */
    const char *table;     /* schema.table, or NULL when it is not known */
    uint64_t statement_id; /* equal for equal `statement` */
    Bytes statement;       /* normalized; empty when the text could not be read safely */
    uint64_t latency_us;   /* 0 when it was not measured */
    int64_t rows_not_read; /* under REASON_OBSERVED, what a keyset page would have saved */
    bool stale;            /* a cutoff was there, but something had committed since */
    Ending ending;         /* and why that made it useless */
    bool is_shifted;       /* writes had moved its cutoff */
    const char *unkept_schema, *unkept_table, *unkept_column; /* under ENDING_UNKEPT_COLUMN */
    bool is_watched;                                          /* as is every other table of the listing */
    bool unshared; /* a connection's first sight of the listing was past page one, under scope = connection */
    const char *index; /* the column list of an index that the ordering lacks, or NULL */
} PageReport;

typedef struct Stats Stats;

Stats *stats_new(void);
void stats_free(Stats *stats);
void stats_record(Stats *stats, const PageReport *report);
void stats_reset(Stats *stats);

enum {
    STATS_MAX_ENTRIES = 1000, /* tables, and queries; beyond it the least recently used is forgotten */
    STATS_MAX_NAME = 160,
    STATS_MAX_STATEMENT = 2048,
    STATS_MAX_INDEX = 256,
    STATS_INDEXES_PER_TABLE = 3,
    STATS_LATENCY_BOUNDS = 16,
};

extern const uint64_t stats_latency_bounds_us[STATS_LATENCY_BOUNDS];

typedef struct {
    uint64_t pages, total_us, max_us; /* of the pages that were timed */
} Latency;

/* What is counted for the process, for each table and for each statement. */
typedef struct {
    uint64_t pages[OUTCOME_COUNT];
    uint64_t rows_not_read;
    uint64_t stale, unshared, shifted;
    uint64_t endings[ENDING_COUNT];
    uint64_t observed_keyset, observed_rows_not_read; /* what mode = rewrite would have gained */
    uint64_t counts_reused, counts_run, counts_shifted;
    Latency latency[OUTCOME_COUNT];
    uint64_t reasons[REASON_COUNT];
} Tally;

uint64_t tally_pages(const Tally *tally);

/* A table's latest few hundred pages, so that advice ends once it has been followed. */
typedef struct {
    uint32_t pages, stale_unwatched, stale_watched, unshared, not_unique, would_be_keyset, unkept;
} Trend;

typedef struct {
    char columns[STATS_MAX_INDEX]; /* empty when the slot is free */
    uint64_t statement_id;         /* the latest statement that lacked it */
} WantedIndex;

typedef struct {
    Tally tally;
    Trend trend;
    char name[STATS_MAX_NAME];
    char unkept[3][STATS_MAX_NAME]; /* the schema, table and column that the journal was last found to lack */
    WantedIndex indexes[STATS_INDEXES_PER_TABLE];
} TableStats;

typedef struct {
    Tally tally;
    uint64_t id;
    char table[STATS_MAX_NAME];          /* empty when it is not known */
    char statement[STATS_MAX_STATEMENT]; /* a longer one loses its middle */
} QueryStats;

/* A copy of the counters at one moment. Tables and queries come busiest first. */
typedef struct {
    int64_t since; /* the start or the last reset, in seconds since 1970 */
    Tally total;
    uint64_t histogram[OUTCOME_COUNT][STATS_LATENCY_BOUNDS + 1]; /* not cumulative; the last has no bound */
    TableStats *tables;
    QueryStats *queries;
    size_t table_count, query_count;
} StatsCopy;

/* False when memory runs out. Either way, stats_copy_free comes next. */
bool stats_copy(Stats *stats, size_t max_tables, size_t max_queries, StatsCopy *copy);
void stats_copy_free(StatsCopy *copy);
