#include "proxy/stats/page_report.h"

enum {
    LARGE_ROWS = 10000, /* fewer are read and sorted in a few milliseconds */
};

static void describe_listing(PageReport *report, const Listing *listing)
{
    report->table = listing->ruling;
    if (listing->refusal != REASON_NONE || !listing->ruling)
        return;
    /* The estimate of a table that was never analyzed is 0, and a partitioned table has none. */
    const Facts *facts = listing->facts;
    int64_t rows = listing->ruling->kind == RELATION_PARTITIONED ? facts->rows : listing->ruling->rows;
    bool is_deep = report->offset >= LARGE_ROWS;
    report->is_planned = true;
    report->is_large = facts->rows >= LARGE_ROWS || is_deep;
    report->index = rows >= LARGE_ROWS || (rows == 0 && is_deep) ? listing->wanted_index : NULL;
    report->sorts = report->index && !listing->is_indexed;
    report->needs = listing->needs.tables.items;
    report->need_count = listing->needs.tables.count;
    report->needs_version = facts->version.low;
}

PageReport page_report_of(const Verdict *verdict, const Caller *caller, bool succeeded)
{
    Digest id = digest_of(verdict->statement);
    digest_add(&id, bytes_of(caller->database));
    PageReport report = {.outcome = verdict->outcome,
                         .reason = verdict->reason,
                         .is_count = verdict->is_count,
                         .database = caller->database,
                         .role = caller->role,
                         .statement_id = id.low,
                         .statement = verdict->statement,
                         .offset = succeeded ? verdict->offset : 0,
                         .rows_not_read = succeeded ? verdict->rows_not_read : 0,
                         .stale = verdict->stale,
                         .ending = verdict->ending,
                         .is_shifted = verdict->is_shifted && succeeded,
                         .unshared = verdict->unshared,
                         .verification = verdict->verification};
    if (verdict->listing)
        describe_listing(&report, verdict->listing);
    return report;
}
