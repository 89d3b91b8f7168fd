/* From a listing to the statement that fetches one page of it, and from that page's rows to cutoffs. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"

/* Without an index a predicate only adds to the scan, until OFFSET has so many rows to keep that it must sort
 * all. */
enum {
    LARGE_TABLE_ROWS = 100000,
    UNINDEXED_MIN_OFFSET = 5000,
};

static bool is_exact(const Job *job)
{
    return job->evidence->is_exact;
}

static bool is_count(const Job *job)
{
    return job->page->kind == PAGE_COUNT;
}

static bool is_busy(const Job *job)
{
    return is_exact(job) && backoff_is_busy(job->backoff);
}

static Reason check_request(Job *job)
{
    const Listing *listing = job->listing;
    const Request *request = &job->request;
    Walk *walk = &job->walk;
    if (request->arguments.count != listing->signature.parameter_count)
        return REASON_STATEMENT_FAILED;
    if (!arguments_read_limits(&request->arguments, listing, job->text.holes, &walk->limit, &walk->offset) ||
        walk->limit == 0)
        return REASON_UNSUPPORTED_LIMIT;
    if (is_count(job) && request->binds_only)
        return REASON_PROTOCOL_STATE;
    if (!is_count(job) && walk->offset < listing->rule.min_offset)
        return REASON_BELOW_MIN_OFFSET;
    if (request->parsed_earlier && listing->facts->shadows)
        return REASON_PREPARED_EARLIER;
    if (is_exact(job) && arguments_name_clock(&request->arguments, listing))
        return REASON_DEPENDS_ON_CLOCK;
    if (!is_exact(job) || is_count(job) || listing->breaks_ties) /* passing could change the result */
        return REASON_NONE;
    if (is_busy(job) && walk->offset < ROUTE_DEEP && job->verdict.started_us < job->backoff->rests_until_us)
        return REASON_CLUSTER_BUSY;
    if (!listing->is_indexed && listing->facts->rows >= LARGE_TABLE_ROWS &&
        walk->offset < UNINDEXED_MIN_OFFSET)
        return REASON_NO_INDEX;
    return REASON_NONE;
}

/* Why no cutoff may be used or learned just now. */
static Reason check_findings(const Job *job)
{
    if (is_exact(job) && job->found.has_written) /* a transaction's own writes are not in its snapshot */
        return REASON_OWN_WRITES;
    if (job->listing->predicate_may_fail &&
        (job->request.placement == PLACED_MID_BATCH || job->request.binds_only))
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
    if (is_exact(job))
        digest_join(&id, listing->facts->version);
    digest_join(&id, (Digest){(uintptr_t)owner_of(job), (uint64_t)listing->rule.mode << 1 | of_count});
    return id;
}

static void note_stale(Job *job)
{
    if (!job->verdict.stale && is_exact(job))
        backoff_note_stale(job->backoff, job->verdict.started_us);
    job->verdict.stale = is_exact(job);
}

static bool is_outdated(const Job *job, const CutoffCopy *cutoff)
{
    return cutoff->position != NO_CUTOFF && job->found.has_state && !study_found_state(job, &cutoff->state);
}

/* False if the cutoffs are known to be of no use. */
static bool find(Job *job, Digest id, int64_t offset, int64_t limit, Nearby *nearby)
{
    int64_t oldest_us = job->verdict.started_us - job->listing->rule.max_age_ms * 1000;
    store_find(job->planner->store, id, offset, limit, oldest_us, nearby);
    return !is_outdated(job, &nearby->before) && !is_outdated(job, &nearby->after);
}

/* A count is kept as a cutoff without a key, one past the last row. */
static const CutoffCopy *find_count(Job *job, Digest id)
{
    Nearby *count = &job->walk.count;
    const CutoffCopy *end = &count->before;
    return find(job, id, INT64_MAX - 1, NO_LIMIT, count) && end->position != NO_CUTOFF ? end : NULL;
}

static bool is_moving(const Job *job)
{
    return is_busy(job) &&
           !digest_equal(job->backoff->last_state, digest_of(buffer_bytes(&job->probed_state)));
}

static void route_page(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    bool is_observed = listing->rule.mode == MODE_OBSERVE;
    Trip trip = {.offset = walk->offset,
                 .limit = walk->limit,
                 .carries_keys = is_observed || (job->page->kind == PAGE_TOP && job->request.runs_to_end),
                 .may_seek = walk->learns && !is_observed && walk->sought == SOUGHT_NOT && !is_moving(job)};
    if (walk->learns && walk->offset > 0) {
        if (find(job, walk->cursor_id, walk->offset, walk->limit, &walk->nearby))
            trip.nearby = &walk->nearby;
        else
            note_stale(job);
        job->verdict.unshared |= !walk->nearby.exists && listing->rule.scope == SCOPE_CONNECTION;
        if (listing->rule.reuse_counts && is_exact(job))
            trip.end = find_count(job, name_cursor(job, &listing->rows, true));
    }
    walk->route = route_choose(listing, &trip);
}

static void route_count(Job *job)
{
    const CutoffCopy *end = job->walk.learns ? find_count(job, job->walk.cursor_id) : NULL;
    if (!end && job->walk.count.exists)
        note_stale(job);
    job->walk.route = (Route){.origin = end ? FROM_END : FROM_START, .cutoff = end};
}

/* Asking whether the transaction has written forbids a parallel plan, so a dear statement leaves that to a
 * probe. */
static bool needs_probe(const Job *job)
{
    const Listing *listing = job->listing;
    bool is_cold = job->walk.route.origin == FROM_START;
    if (job->found.probed)
        return false;
    if (listing->rule.mode == MODE_OBSERVE || is_busy(job) || (is_cold && job->evidence->is_read_twice))
        return true;
    if (job->found.checked)
        return false;
    bool is_dear = is_cold ? is_count(job) || !listing->is_indexed || job->walk.offset >= ROUTE_DEEP
                           : !is_count(job) && !listing->is_indexed;
    return job->caller->probes_first || (is_exact(job) && job->request.placement != PLACED_FIRST && is_dear);
}

static Guard choose_guard(const Job *job)
{
    bool is_cold = job->walk.route.origin == FROM_START;
    /* A snapshot that is older than this statement's locks vouches for nothing. */
    bool holds_snapshot = job->caller->holds_snapshot || (job->found.checked && !job->found.reads_committed);
    return (Guard){.evidence = job->evidence,
                   .depth = job->caller->is_direct ? job->listing->depth : DEPTH_SERVER,
                   .catalog = is_cold || !job->evidence->vouches_for_catalog || holds_snapshot,
                   .state = !is_cold,
                   .own_writes =
                       is_exact(job) && job->request.placement != PLACED_FIRST && !job->found.checked,
                   .shows_state = is_cold};
}

static void add_key(Command *command, const Listing *listing, Bytes key)
{
    for (size_t i = 0; key.size > 0 && i < listing->keys.count; i++)
        buffer_append_u32(&command->types, listing->keys.items[i].type);
    buffer_append(&command->values, key);
    command->value_count += key.size > 0 ? listing->keys.count : 0;
}

static void start_command(const Job *job, Command *command, const Guard *guard)
{
    const Signature *signature = &job->listing->signature;
    command_clear(command);
    command->extends_arguments = true;
    for (size_t i = 0; i < signature->parameter_count; i++)
        buffer_append_u32(&command->types, signature->parameter_types[i]);
    command_add(command, TYPE_TEXT, caller_context(job->caller, guard->depth));
    command_add(command, TYPE_BYTEA,
                guard->state ? buffer_bytes(&job->walk.route.cutoff->state) : (Bytes){0});
}

static void write_command(const Job *job, Command *command, const Plan *plan, const Guard *guard)
{
    start_command(job, command, guard);
    add_key(command, job->listing, plan->start);
    add_key(command, job->listing, plan->stop);
    splice_page(&command->sql, job->listing, plan, guard);
    /* A prepared statement may settle on one plan for all filter values. Only the client may choose that. */
    command->will_recur =
        plan->skip == 0 && (job->listing->identity.parameters.count == 0 || job->request.parsed_earlier);
}

void walk_write_keys(Job *job, Command *command)
{
    write_command(job, command, &(Plan){.columns = SHOW_KEYS, .limit = 1}, &(Guard){.is_waived = true});
    command->will_recur = false;
}

static JobState run_count(Job *job)
{
    Command *command = &job->step.page;
    const CutoffCopy *known = job->walk.route.cutoff;
    start_command(job, command, &job->walk.guard);
    if (known)
        command_add_number(command, known->position);
    splice_count(&command->sql, job->listing, &job->walk.guard);
    command->will_recur = known;
    job->step.hidden_columns = known ? 0 : 2;
    job->verdict.rows_not_read = known ? known->position : 0;
    return JOB_FETCHING;
}

/* A page that cannot carry hidden columns has its keys read by a statement of their own. */
static QueryUse write_keys_apart(Job *job)
{
    const Walk *walk = &job->walk;
    Plan keys = walk->route.plan;
    if (!walk->learns || keys.limit == 0 || (walk->route.origin == FROM_START && walk->offset > 0))
        return QUERY_NONE;
    keys.columns = SHOW_KEYS;
    if (keys.limit == NO_LIMIT)
        keys.limit = job->page->kind == PAGE_TOP && job->request.max_rows > 0 ? job->request.max_rows : 1;
    write_command(job, &job->step.query, &keys, &walk->guard);
    if (!is_exact(job) && job->page->kind == PAGE_TOP)
        return QUERY_KEYS_TWICE;
    return job->request.binds_only ? QUERY_KEYS_AFTER : QUERY_KEYS;
}

static JobState run_page(Job *job)
{
    Walk *walk = &job->walk;
    const Plan *plan = &walk->route.plan;
    Guard guard = walk->guard;
    walk->learns &= plan->stop.size == 0;
    if (walk->route.seeks) {
        walk->sought = walk->route.origin == FROM_START ? SOUGHT_FROM_START : SOUGHT_FROM_CUTOFF;
        write_command(job, &job->step.query, plan, &guard);
        job->step.use = QUERY_KEYS;
        return JOB_SEEKING;
    }
    if (plan->columns == SHOW_ROWS) {
        job->step.use = write_keys_apart(job);
        guard.shows_state = false;
        guard.is_waived = job->request.binds_only;
    } else {
        job->step.hidden_columns = job->listing->keys.count + guard.shows_state;
    }
    write_command(job, &job->step.page, plan, &guard);
    if (job->verdict.outcome == OUTCOME_KEYSET)
        job->verdict.rows_not_read = walk->offset > plan->skip ? walk->offset - plan->skip : 0;
    return JOB_FETCHING;
}

static Sighting start_sighting(const Job *job, Bytes state)
{
    return (Sighting){.state = state, .now_us = clock_us(), .max_pages = job->listing->rule.max_pages};
}

/* Follows the walk by positions alone, taking every page to be full. */
static JobState observe(Job *job)
{
    const Walk *walk = &job->walk;
    Sighting sighting = start_sighting(job, buffer_bytes(&job->probed_state));
    int64_t end = walk->offset + (walk->limit == NO_LIMIT ? 1 : walk->limit);
    sighting.rows[sighting.count++].position = walk->offset;
    sighting.rows[sighting.count++].position = end - 1;
    store_remember(job->planner->store, walk->cursor_id, owner_of(job), &sighting);
    job_decline(job, REASON_OBSERVED);
    if (walk->route.origin != FROM_START && walk->offset > walk->route.plan.skip)
        job->verdict.rows_not_read = walk->offset - walk->route.plan.skip;
    return JOB_PASSED;
}

JobState walk_next(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    job->backoff->needs_first_pages |= !is_exact(job) || listing->breaks_ties;
    walk->cursor_id = name_cursor(job, &listing->identity, is_count(job));
    Reason reason = check_request(job);
    if (reason == REASON_BELOW_MIN_OFFSET && !is_exact(job) &&
        (walk->offset == 0 || listing->rule.revisit != REVISIT_BOUNDED)) /* the walk has started again */
        store_forget(job->planner->store, walk->cursor_id);
    if (reason != REASON_NONE)
        return job_decline(job, reason);
    reason = check_findings(job);
    job->caller->probes_first |= reason == REASON_OWN_WRITES;
    /* A walk whose ties are broken must have them broken on every page. */
    if (reason != REASON_NONE && (!listing->breaks_ties || listing->rule.mode == MODE_OBSERVE))
        return job_decline(job, reason);
    walk->learns = reason == REASON_NONE;
    if (is_count(job))
        route_count(job);
    else
        route_page(job);
    if (needs_probe(job))
        return study_probe(job, JOB_PROBING);
    if (job->found.has_state)
        job->backoff->last_state = digest_of(buffer_bytes(&job->probed_state));
    if (listing->rule.mode == MODE_OBSERVE)
        return observe(job);

    walk->guard = choose_guard(job);
    job->verdict.outcome =
        walk->route.origin == FROM_START || walk->sought == SOUGHT_FROM_START ? OUTCOME_COLD : OUTCOME_KEYSET;
    job->verdict.rows_not_read = 0;
    job->step.use = QUERY_NONE;
    job->step.describes_original = true;
    job->step.shown_columns = listing->signature.column_count;
    return is_count(job) ? run_count(job) : run_page(job);
}

/* A page that sent no row proves nothing until a probe has shown that its guard held. */
JobState walk_absorb(Job *job)
{
    bool has_keys = job->answer.readings[0].rows > 0;
    if (job->answer.misfits) {
        cache_remove(&job->planner->cache, job->listing->cached.id);
        study_forget(job);
    } else if (job->state == JOB_SEEKING && has_keys) {
        walk_learn(job);
    } else if (job_trusts_page(job)) {
        if (job->request.binds_only && has_keys)
            return JOB_DONE;
        job->found = (Findings){0};
        return study_probe(job, job->state == JOB_FETCHING ? JOB_DOUBTING_EMPTY : JOB_PROBING);
    }
    return JOB_CHOOSING;
}

/* Under `keyset` a page that is read again may end elsewhere, and the pages after it go on from there. */
static void choose_what_to_forget(const Job *job, Sighting *sighting)
{
    const Walk *walk = &job->walk;
    if (is_count(job)) {
        sighting->forget_to = INT64_MAX;
    } else if (!is_exact(job) && !walk->route.seeks) {
        bool keeps_later =
            walk->route.plan.backward || (job->listing->rule.revisit == REVISIT_BOUNDED && walk->offset > 0);
        sighting->forget_from = walk->offset;
        sighting->forget_to = keeps_later && walk->limit != NO_LIMIT ? walk->offset + walk->limit : INT64_MAX;
    }
}

void walk_learn(Job *job)
{
    const Walk *walk = &job->walk;
    const PageKeys *keys = &job->answer.readings[0];
    const Route *route = &walk->route;
    if (walk->offset == 0 && keys->rows == 0 && !is_exact(job) &&
        !is_count(job)) /* the listing has become empty */
        store_forget(job->planner->store, walk->cursor_id);
    if (!walk->learns || keys->rows == 0 || (route->plan.backward && keys->rows != route->plan.limit))
        return;
    Bytes state = buffer_bytes(route->cutoff ? &route->cutoff->state : &keys->state);
    if (state.size == 0 ||
        (!route->cutoff && job->evidence->is_read_twice && !study_found_state(job, &keys->state)))
        return;
    Sighting sighting = start_sighting(job, state);
    choose_what_to_forget(job, &sighting);
    Bytes last = page_keys_last(keys), count = row_take(&last);
    if (!is_count(job))
        page_keys_describe(keys, route->position, &sighting);
    else if (count.size == sizeof(int64_t) && (int64_t)load_u64(count.data) >= 0)
        sighting.rows[sighting.count++].position = (int64_t)(load_u64(count.data) & (INT64_MAX >> 8));
    store_remember(job->planner->store, walk->cursor_id, owner_of(job), &sighting);
    if (route->seeks &&
        !route->cutoff) /* the page that follows must not take this cutoff for an outdated one */
        study_note_state(job, state);
}
