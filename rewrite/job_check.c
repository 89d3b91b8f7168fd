/* Whether a request for a listing that can be rewritten should be, just now. */
#include "rewrite/job_state.h"

/* Without an index a predicate only adds to the scan, until OFFSET has so many rows to keep that it must sort
 * all. It also computes each key once more. */
enum {
    LARGE_TABLE_ROWS = 100000,
    UNINDEXED_MIN_OFFSET = 5000,
    MANY_CALLS = 1000,
    MANY_TO_SORT_TWICE = 10000,
};

enum {
    SHALLOW_OFFSET = 200,
    SHALLOW_OFFSET_WHEN_NEW = 5000, /* a new backend must first load and plan all that reads the journal */
};

bool check_is_shallow(const Job *job)
{
    const Rule *rule = &job->listing->rule;
    int64_t deep = job->is_callers_first ? SHALLOW_OFFSET_WHEN_NEW : SHALLOW_OFFSET;
    return job->walk.offset < deep && rule->min_offset == 0 && rule->mode == MODE_REWRITE &&
           job_shifts(job) && job_may_pass_freely(job) && !job_is_count(job) && !job_adds_parameter(job);
}

static bool lacks_index(const Job *job)
{
    const Listing *listing = job->listing;
    return !listing->is_indexed &&
           ((listing->facts->rows >= LARGE_TABLE_ROWS && job->walk.offset < UNINDEXED_MIN_OFFSET) ||
            (listing->calls_for_keys && listing->facts->rows >= MANY_CALLS));
}

/* Under `keyset` a filter may follow the clock, but a key may not. */
static bool keys_have_parameters(const Listing *listing)
{
    for (size_t i = 0; i < listing->keys.count; i++) {
        if (strchr(listing->keys.items[i].sql, '$'))
            return true;
    }
    return false;
}

/* The check for ties reads the page's keys once more. */
static bool is_worth_checking(const Job *job)
{
    return job->walk.limit != NO_LIMIT && !job_rests(job, TROUBLE_TIE) &&
           (job->listing->is_indexed || job->listing->facts->rows < MANY_TO_SORT_TWICE);
}

static Reason check_gain(const Job *job)
{
    if (job_is_busy(job) && job->walk.offset < ROUTE_DEEP && job_rests(job, TROUBLE_STALE))
        return REASON_CLUSTER_BUSY;
    if (check_is_shallow(job) && backoff_leaves_shallow_page(job->backoff))
        return REASON_SHALLOW_PAGE;
    return !job_is_count(job) && lacks_index(job) ? REASON_NO_INDEX : REASON_NONE;
}

Reason check_limits(Job *job)
{
    const Arguments *arguments = &job->request.arguments;
    Walk *walk = &job->walk;
    if (arguments->count + job_adds_parameter(job) != job->listing->signature.parameter_count)
        return REASON_STATEMENT_FAILED;
    if (!arguments_read_limits(arguments, job->listing, job->text.holes, &walk->limit, &walk->offset) ||
        walk->limit == 0 || (job_is_count(job) && walk->offset > 0))
        return REASON_UNSUPPORTED_LIMIT;
    return REASON_NONE;
}

Reason check_request(Job *job)
{
    const Listing *listing = job->listing;
    const Request *request = &job->request;
    const Walk *walk = &job->walk;
    Reason reason = check_limits(job);
    if (reason != REASON_NONE)
        return reason;
    if ((job_is_count(job) && request->binds_only) || (job_counts_groups(job) && !request->runs_to_end))
        return REASON_PROTOCOL_STATE;
    /* Without LIMIT that is no page, unless a walk under `keyset` starts there, cut short by its Execute. */
    bool starts_walk = request->max_rows > 0 && !job_is_exact(job) && !listing->breaks_ties;
    job->verdict.is_silent =
        !job_is_count(job) && walk->offset == 0 && walk->limit == NO_LIMIT && !starts_walk;
    if (job->verdict.is_silent)
        return REASON_RULE_OFF;
    if (!job_is_count(job) && walk->offset < listing->rule.min_offset &&
        listing->page->select->order.count > 0)
        return REASON_BELOW_MIN_OFFSET;
    if (request->parsed_earlier && listing->facts->shadows)
        return REASON_PREPARED_EARLIER;
    if ((job_is_exact(job) || keys_have_parameters(listing)) &&
        arguments_name_clock(&request->arguments, listing))
        return REASON_DEPENDS_ON_CLOCK;
    if (listing->may_tie && !is_worth_checking(job))
        return REASON_ORDER_NOT_UNIQUE;
    return job_may_pass_freely(job) ? check_gain(job) : REASON_NONE;
}

Reason check_findings(const Job *job)
{
    const Findings *found = &job->found;
    bool lacks_state = found->probed && !found->has_state;
    if (found->has_written && (job_minds_own_writes(job) || (lacks_state && job_shifts(job))))
        return REASON_OWN_WRITES;
    if ((job->listing->predicate_may_fail || (job->listing->may_tie && job->listing->filter_may_fail)) &&
        !job_can_undo_run(job))
        return REASON_PROTOCOL_STATE;
    if (lacks_state)
        return job->listing->no_nulls ? REASON_ORDER_NOT_UNIQUE : REASON_STANDBY_UNPROVEN;
    return values_check(job);
}
