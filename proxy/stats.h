/* The counters behind the admin port. One Stats serves all threads. */
#pragma once

#include "base/bytes.h"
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
    bool unshared; /* a connection's first sight of the listing was past page one, under scope = connection */
    const char *index; /* the column list of an index that the ordering lacks, or NULL */
} PageReport;

typedef struct Stats Stats;

Stats *stats_new(void);
void stats_free(Stats *stats);
void stats_record(Stats *stats, const PageReport *report);
