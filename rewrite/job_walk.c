/* From a listing to the statement that fetches one page of it, and from that page's rows to cutoffs. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"

/* After so many stale cutoffs in a row the state is asked for first, and later shallow pages are left alone.
 */
enum {
    STALE_BEFORE_PROBING = 4,
    STALE_BEFORE_RESTING = 16,
    TRIES_BETWEEN_RESTS = 2,
    REST_US = SECOND_US,
};

/* Without an index a predicate only adds to the scan, until OFFSET has so many rows to keep that it must sort
 * all. */
enum {
    LARGE_TABLE_ROWS = 100000,
    UNINDEXED_MIN_OFFSET = 5000,
};

static bool is_exact(const Job *job)
{
    return job->listing->rule.consistency == CONSISTENCY_EXACT;
}

static bool is_count(const Job *job)
{
    return job->page->kind == PAGE_COUNT;
}

static bool is_busy(const Job *job)
{
    return is_exact(job) && job->backoff->stale_pages >= STALE_BEFORE_PROBING;
}

static Reason check_request(Job *job)
{
    const Listing *listing = job->listing;
    const Request *request = &job->request;
    if (request->arguments.count != listing->signature.parameter_count)
        return REASON_STATEMENT_FAILED;
    if (!arguments_read_limits(&request->arguments, listing, job->holes, &job->limit, &job->offset) ||
        job->limit == 0)
        return REASON_UNSUPPORTED_LIMIT;
    if (is_count(job) && request->binds_only)
        return REASON_PROTOCOL_STATE;
    if (!is_count(job) && job->offset < listing->rule.min_offset)
        return REASON_BELOW_MIN_OFFSET;
    if (request->parsed_earlier && listing->facts->shadows)
        return REASON_PREPARED_EARLIER;
    if (is_exact(job) && arguments_name_clock(&request->arguments, listing))
        return REASON_DEPENDS_ON_CLOCK;
    if (is_busy(job) && !is_count(job) && !listing->breaks_ties && job->offset < ROUTE_DEEP &&
        job->verdict.started_us < job->backoff->rests_until_us)
        return REASON_CLUSTER_BUSY;
    if (is_exact(job) && !is_count(job) && !listing->is_indexed && !listing->breaks_ties &&
        listing->facts->rows >= LARGE_TABLE_ROWS && job->offset < UNINDEXED_MIN_OFFSET)
        return REASON_NO_INDEX;
    return REASON_NONE;
}

/* Why no cutoff may be used or learned just now. */
static Reason check_findings(const Job *job)
{
    if (is_exact(job) && job->found.has_written) /* a transaction's own writes are not in its snapshot */
        return REASON_OWN_WRITES;
    if (job->listing->predicate_may_fail && (job->placement == PLACED_MID_BATCH || job->request.binds_only))
        return REASON_PROTOCOL_STATE;
    if (job->found.probed && !job->found.has_state)
        return job->listing->no_nulls ? REASON_ORDER_NOT_UNIQUE : REASON_STANDBY_UNPROVEN;
    return REASON_NONE;
}

/* A crash empties an unlogged table and changes no stamp, but it does end every connection. */
static Owner *owner_of(const Job *job)
{
    bool is_shared = job->listing->rule.scope == SCOPE_SHARED && !job->listing->facts->has_unlogged;
    return is_shared ? NULL : job->request.cursors;
}

static Digest name_cursor(const Job *job, const Identity *identity, bool of_count)
{
    const Listing *listing = job->listing;
    Digest id = arguments_identify(&job->request.arguments, listing, identity);
    digest_join(&id, job->caller->id);
    digest_join(&id, listing->facts->relations_id);
    uint64_t variety =
        (uint64_t)listing->rule.mode << 2 | (uint64_t)listing->rule.consistency << 1 | of_count;
    digest_join(&id, (Digest){(uintptr_t)owner_of(job), variety});
    return id;
}

static Digest catalog_version(const Job *job)
{
    return is_exact(job) ? job->listing->facts->version : (Digest){0};
}

static void note_stale(Job *job)
{
    Backoff *backoff = job->backoff;
    if (job->verdict.stale || !is_exact(job))
        return;
    job->verdict.stale = true;
    if (++backoff->stale_pages >= STALE_BEFORE_RESTING) {
        backoff->stale_pages = STALE_BEFORE_RESTING - TRIES_BETWEEN_RESTS;
        backoff->rests_until_us = job->verdict.started_us + REST_US;
    }
}

static bool find(Job *job, Digest id, int64_t offset, int64_t limit, Nearby *nearby)
{
    int64_t oldest_us = job->verdict.started_us - job->listing->rule.max_age_ms * 1000;
    store_find(job->planner->store, id, offset, limit, oldest_us, nearby);
    return nearby->exists && digest_equal(nearby->stamp.catalog, catalog_version(job));
}

static bool is_outdated(const Job *job, const Nearby *nearby)
{
    return job->found.has_state && memcmp(job->found.state, nearby->stamp.state, STAMP_STATE_SIZE) != 0;
}

/* A count is kept as a cutoff without a key, one past the last row. */
static int64_t find_count(Job *job, Digest id)
{
    if (!find(job, id, 0, NO_LIMIT, &job->count) || is_outdated(job, &job->count))
        return NO_CUTOFF;
    return job->count.before.position == 0 ? 0 : job->count.after.position;
}

static bool is_moving(const Job *job)
{
    return is_busy(job) && memcmp(job->backoff->last_state, job->found.state, STAMP_STATE_SIZE) != 0;
}

static void choose_route(Job *job, bool uses_cutoffs)
{
    const Listing *listing = job->listing;
    bool is_observed = listing->rule.mode == MODE_OBSERVE;
    Trip trip = {.offset = job->offset,
                 .limit = job->limit,
                 .row_count = NO_CUTOFF,
                 .carries_keys = is_observed || (job->page->kind == PAGE_TOP && job->request.runs_to_end),
                 .may_seek = uses_cutoffs && !is_observed && !job->has_sought && !is_moving(job)};
    job->cursor_id = name_cursor(job, &listing->identity, false);
    if (uses_cutoffs && job->offset > 0) {
        bool exists = find(job, job->cursor_id, job->offset, job->limit, &job->nearby);
        job->verdict.unshared |= !job->nearby.exists && listing->rule.scope == SCOPE_CONNECTION;
        if (exists && is_outdated(job, &job->nearby))
            note_stale(job);
        else if (exists)
            trip.nearby = &job->nearby;
        if (listing->rule.reuse_counts && is_exact(job))
            trip.row_count = find_count(job, name_cursor(job, &listing->rows, true));
    }
    job->route = route_choose(listing, &trip);
    job->stamp = job->route.origin == FROM_END ? job->count.stamp : job->nearby.stamp;
}

static void route_count(Job *job, bool uses_cutoffs)
{
    job->cursor_id = name_cursor(job, &job->listing->identity, true);
    int64_t count = uses_cutoffs ? find_count(job, job->cursor_id) : NO_CUTOFF;
    if (count == NO_CUTOFF && job->count.exists && is_outdated(job, &job->count))
        note_stale(job);
    job->route = (Route){.origin = count == NO_CUTOFF ? FROM_START : FROM_END, .position = count};
    job->stamp = job->count.stamp;
}

/* Asking whether the transaction has written forbids a parallel plan, so a dear statement leaves that to a
 * probe. */
static bool needs_probe(const Job *job)
{
    const Listing *listing = job->listing;
    bool is_cold = job->route.origin == FROM_START;
    if (job->found.probed)
        return false;
    if (listing->rule.mode == MODE_OBSERVE || is_busy(job) ||
        (is_cold && listing->version == VERSION_STANDBY))
        return true;
    if (job->found.checked)
        return false;
    bool is_dear = is_cold ? is_count(job) || !listing->is_indexed || job->offset >= ROUTE_DEEP
                           : !is_count(job) && !listing->is_indexed;
    return job->caller->probes_first || (is_exact(job) && job->placement != PLACED_FIRST && is_dear);
}

static void choose_checks(Job *job)
{
    const Listing *listing = job->listing;
    Plan *plan = &job->route.plan;
    bool is_cold = job->route.origin == FROM_START;
    bool by_snapshot = listing->version == VERSION_SNAPSHOT || listing->version == VERSION_STANDBY;
    plan->shows_state = is_cold;
    plan->checks.depth = stamp_depth(listing, job->caller->is_direct);
    plan->checks.state = !is_cold;
    plan->checks.own_writes = is_exact(job) && job->placement != PLACED_FIRST && !job->found.checked;
    /* An equal snapshot vouches for the catalog too, unless it is older than this statement's locks. */
    plan->checks.catalog = is_cold || !by_snapshot || job->caller->holds_snapshot ||
                           (job->found.checked && !job->found.reads_committed);
}

static void add_key(Command *command, const Listing *listing, Bytes key)
{
    for (size_t i = 0; key.size > 0 && i < listing->keys.count; i++)
        buffer_append_u32(&command->types, listing->keys.items[i].type);
    buffer_append(&command->values, key);
    command->value_count += key.size > 0 ? listing->keys.count : 0;
}

static void start_command(const Job *job, Command *command)
{
    const Signature *signature = &job->listing->signature;
    command_clear(command);
    command->extends_arguments = true;
    for (size_t i = 0; i < signature->parameter_count; i++)
        buffer_append_u32(&command->types, signature->parameter_types[i]);
    command_add(command, TYPE_TEXT, caller_context(job->caller, job->route.plan.checks.depth));
    command_add(command, TYPE_BYTEA, (Bytes){job->stamp.state, sizeof job->stamp.state});
}

static void write_command(const Job *job, Command *command, const Plan *plan)
{
    start_command(job, command);
    add_key(command, job->listing, plan->start);
    add_key(command, job->listing, plan->stop);
    splice_page(&command->sql, job->listing, plan);
    /* A prepared statement may settle on one plan for all filter values. Only the client may choose that. */
    command->will_recur =
        plan->skip == 0 && (job->listing->identity.parameters.count == 0 || job->request.parsed_earlier);
}

void walk_write_keys(Job *job, Command *command)
{
    write_command(job, command, &(Plan){.columns = SHOW_KEYS, .limit = 1});
    command->will_recur = false;
}

static bool run_count(Job *job)
{
    Command *command = &job->step.page;
    bool is_known = job->route.origin == FROM_END;
    start_command(job, command);
    if (is_known) {
        char count[sizeof(int64_t)];
        store_u32(count, (uint32_t)(job->route.position >> 32));
        store_u32(count + sizeof(uint32_t), (uint32_t)job->route.position);
        command_add(command, TYPE_INT8, (Bytes){count, sizeof count});
    }
    splice_count(&command->sql, job->listing, job->route.plan.checks, is_known);
    command->will_recur = is_known;
    job->step.hidden_columns = is_known ? 0 : 2;
    job->verdict.rows_not_read = is_known ? job->route.position : 0;
    return job_ask(job, ASKED_PAGE, QUERY_NONE);
}

/* A page that cannot carry hidden columns has its keys read by a statement of their own. */
static QueryUse write_keys_apart(Job *job)
{
    Plan keys = job->route.plan;
    if (!job->learns || keys.limit == 0 || (job->route.origin == FROM_START && job->offset > 0))
        return QUERY_NONE;
    keys.columns = SHOW_KEYS;
    if (keys.limit == NO_LIMIT)
        keys.limit = job->page->kind == PAGE_TOP && job->request.max_rows > 0 ? job->request.max_rows : 1;
    write_command(job, &job->step.query, &keys);
    if (!is_exact(job) && job->page->kind == PAGE_TOP)
        return QUERY_KEYS_TWICE;
    return job->request.binds_only ? QUERY_KEYS_AFTER : QUERY_KEYS;
}

static bool run_page(Job *job)
{
    Plan plan = job->route.plan;
    job->learns &= plan.stop.size == 0;
    if (job->route.seeks) {
        job->has_sought = true;
        job->sought_cold = job->route.origin == FROM_START;
        write_command(job, &job->step.query, &plan);
        return job_ask(job, ASKED_SEEK, QUERY_KEYS);
    }
    QueryUse use = QUERY_NONE;
    if (plan.columns == SHOW_ROWS) {
        use = write_keys_apart(job);
        plan.shows_state = false;
        plan.checks.are_waived = job->request.binds_only;
    } else {
        job->step.hidden_columns = job->listing->keys.count + plan.shows_state;
    }
    write_command(job, &job->step.page, &plan);
    if (job->verdict.outcome == OUTCOME_KEYSET)
        job->verdict.rows_not_read = job->offset > plan.skip ? job->offset - plan.skip : 0;
    return job_ask(job, ASKED_PAGE, use);
}

static Sighting start_sighting(const Job *job, const char *state)
{
    Sighting sighting = {.stamp.catalog = catalog_version(job),
                         .now_us = clock_us(),
                         .max_pages = job->listing->rule.max_pages};
    memcpy(sighting.stamp.state, state, STAMP_STATE_SIZE);
    return sighting;
}

/* Follows the walk by positions alone, taking every page to be full. */
static bool observe(Job *job)
{
    Sighting sighting = start_sighting(job, job->found.state);
    int64_t end = job->offset + (job->limit == NO_LIMIT ? 1 : job->limit);
    sighting.rows[sighting.count++].position = job->offset;
    sighting.rows[sighting.count++].position = end - 1;
    store_remember(job->planner->store, job->cursor_id, owner_of(job), &sighting);
    job_pass(job, REASON_OBSERVED);
    if (job->route.origin != FROM_START && job->offset > job->route.plan.skip)
        job->verdict.rows_not_read = job->offset - job->route.plan.skip;
    return true;
}

bool walk_next(Job *job)
{
    const Listing *listing = job->listing;
    job->backoff->needs_first_pages |= !is_exact(job) || listing->breaks_ties;
    Reason reason = check_request(job);
    if (reason == REASON_BELOW_MIN_OFFSET && !is_exact(job) &&
        (job->offset == 0 || listing->rule.revisit != REVISIT_BOUNDED)) /* the walk has started again */
        store_forget(job->planner->store, name_cursor(job, &listing->identity, false));
    if (reason != REASON_NONE)
        return job_pass(job, reason);
    reason = check_findings(job);
    job->caller->probes_first |= reason == REASON_OWN_WRITES;
    /* A walk whose ties are broken must have them broken on every page. */
    if (reason != REASON_NONE && (!listing->breaks_ties || listing->rule.mode == MODE_OBSERVE))
        return job_pass(job, reason);
    job->learns = reason == REASON_NONE;
    if (is_count(job))
        route_count(job, job->learns);
    else
        choose_route(job, job->learns);
    if (needs_probe(job))
        return study_probe(job, ASKED_PROBE);
    if (job->found.has_state)
        memcpy(job->backoff->last_state, job->found.state, STAMP_STATE_SIZE);
    if (listing->rule.mode == MODE_OBSERVE)
        return observe(job);

    choose_checks(job);
    job->verdict.outcome =
        job->route.origin == FROM_START || job->sought_cold ? OUTCOME_COLD : OUTCOME_KEYSET;
    job->verdict.rows_not_read = 0;
    job->step.describes_original = true;
    job->step.shown_columns = listing->signature.column_count;
    return is_count(job) ? run_count(job) : run_page(job);
}

/* Under `keyset` a page that is read again may end elsewhere, and the pages after it go on from there. */
static void choose_what_to_forget(const Job *job, Sighting *sighting)
{
    if (is_count(job)) {
        sighting->forget_to = INT64_MAX;
    } else if (!is_exact(job) && !job->route.seeks) {
        bool keeps_later =
            job->route.plan.backward || (job->listing->rule.revisit == REVISIT_BOUNDED && job->offset > 0);
        sighting->forget_from = job->offset;
        sighting->forget_to = keeps_later && job->limit != NO_LIMIT ? job->offset + job->limit : INT64_MAX;
    }
}

void walk_learn(Job *job)
{
    const PageKeys *keys = &job->keys;
    const Route *route = &job->route;
    bool is_cold = route->origin == FROM_START;
    if (job->offset == 0 && keys->rows == 0 && !is_exact(job) &&
        !is_count(job)) /* the listing has become empty */
        store_forget(job->planner->store, job->cursor_id);
    if (!job->learns || keys->rows == 0 || (route->plan.backward && keys->rows != route->plan.limit))
        return;
    if (is_cold && (!keys->has_state || (job->listing->version == VERSION_STANDBY &&
                                         memcmp(keys->state, job->found.state, STAMP_STATE_SIZE) != 0)))
        return;
    Sighting sighting = start_sighting(job, is_cold ? keys->state : job->stamp.state);
    choose_what_to_forget(job, &sighting);
    Bytes last = page_keys_last(keys), count = row_take(&last);
    if (!is_count(job))
        page_keys_describe(keys, route->position, &sighting);
    else if (count.size == sizeof(int64_t) && (int64_t)load_u64(count.data) >= 0)
        sighting.rows[sighting.count++].position = (int64_t)(load_u64(count.data) & (INT64_MAX >> 8));
    store_remember(job->planner->store, job->cursor_id, owner_of(job), &sighting);
    if (route->seeks && is_cold) { /* the page that follows must not take this cutoff for an outdated one */
        job->found.has_state = true;
        memcpy(job->found.state, keys->state, STAMP_STATE_SIZE);
    }
}
