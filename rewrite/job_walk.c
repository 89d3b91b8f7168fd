/* From a listing to the way to one page of it: from which cutoff, and under which guard. */
#include "base/clock.h"
#include "rewrite/job_state.h"

enum {
    MAX_MISSES = 5,
};

/* A crash empties an unlogged table and changes no stamp, but it does end every connection. */
Owner *walk_owner(const Job *job)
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
    if (listing->values) {
        digest_join(&id, listing->values_id);
        digest_add(&id, (Bytes){job->values.digest, VALUES_DIGEST_SIZE});
    }
    if (job_is_exact(job))
        digest_join(&id, listing->facts->version);
    uint64_t variety =
        (uint64_t)job->evidence->state_type << 8 | (uint64_t)listing->rule.mode << 1 | of_count;
    digest_join(&id, (Digest){(uintptr_t)walk_owner(job), variety});
    return id;
}

static void note_stale(Job *job, Ending ending)
{
    if (!job_is_exact(job))
        return;
    if (job->walk.sought == SOUGHT_FROM_START)
        backoff_note(job->backoff, TROUBLE_LANDMARKS, job->verdict.started_us);
    if (!job->verdict.stale)
        backoff_note(job->backoff, TROUBLE_STALE, job->verdict.started_us);
    job->verdict.stale = true;
    job->verdict.ending = ending;
}

void walk_note_unshifted(Job *job, size_t input_number)
{
    const Listing *listing = job->listing;
    const Input *input = &listing->inputs.items[input_number < listing->inputs.count ? input_number : 0];
    note_stale(job, input->missing_column                  ? ENDING_UNKEPT_COLUMN
                    : input_number < listing->linear_count ? ENDING_UNACCOUNTED
                                                           : ENDING_UNSHIFTABLE);
}

static bool is_outdated(const Job *job, const CutoffCopy *cutoff)
{
    return cutoff->position != NO_CUTOFF && !job_shifts(job) && job->found.has_state &&
           !study_found_state(job, &cutoff->state);
}

static void find(Job *job, Digest id, const Window *window, Nearby *nearby)
{
    store_find(job->planner->store, id, window,
               job->verdict.started_us - job->listing->rule.max_age_ms * 1000, nearby);
}

/* A count is kept as a cutoff without a key, one past the last row. */
static const CutoffCopy *find_end(Job *job)
{
    const CutoffCopy *end = &job->walk.count.before;
    find(job, job->walk.end_id, &(Window){.offset = INT64_MAX - 2, .limit = NO_LIMIT}, &job->walk.count);
    return end->position != NO_CUTOFF && !is_outdated(job, end) ? end : NULL;
}

static const Nearby *find_nearby(Job *job, const Window *window)
{
    Walk *walk = &job->walk;
    Nearby *nearby = &walk->nearby;
    if (walk->fresh.count > 0) {
        walk->fresh.baseline = nearby->baseline;
        cursor_find(&walk->fresh, window, nearby);
        return nearby;
    }
    find(job, walk->cursor_id, window, nearby);
    job->verdict.unshared |= !nearby->exists && job->listing->rule.scope == SCOPE_CONNECTION;
    if (!is_outdated(job, &nearby->before) && !is_outdated(job, &nearby->after))
        return nearby;
    note_stale(job, ENDING_COMMIT);
    return NULL;
}

/* Whether a cutoff would most likely end between a seek and its page. */
static bool is_moving(const Job *job)
{
    if (job_shifts(job))
        return job_is_busy(job) && job_rests(job, TROUBLE_LANDMARKS);
    return job_is_busy(job) &&
           !digest_equal(job->backoff->last_state, digest_of(buffer_bytes(&job->probed_state)));
}

/* Whether a statement that reads the client's tables may also work out its shift. */
static bool may_shift_inline(const Job *job)
{
    return job_shifts(job) && !job->walk.is_calm && !job->caller->shuns_loops &&
           (!job->listing->filter_may_fail || job_can_undo_run(job));
}

static bool uses_cutoffs(const Job *job)
{
    return job->walk.learns && job->walk.misses < MAX_MISSES;
}

static void route_page(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    bool is_observed = listing->rule.mode == MODE_OBSERVE;
    Trip trip = {.window = {walk->offset, walk->limit, .moves = listing->may_tie || job_shifts(job)},
                 .has_sought = walk->sought != SOUGHT_NOT,
                 .carries_keys = is_observed || job->is_scout ||
                                 (job->page->kind == PAGE_TOP && job->request.runs_to_end),
                 .may_seek = uses_cutoffs(job) && !is_observed &&
                             (walk->sought == SOUGHT_NOT || walk->was_overtaken) &&
                             !(job->verdict.stale && is_moving(job)),
                 .may_lay_landmarks =
                     !job->caller->shuns_loops && job_is_exact(job) && !job_rests(job, TROUBLE_LANDMARKS),
                 .may_read_backward =
                     !(listing->filter_may_fail || listing->outputs_may_fail) || job_can_undo_run(job)};
    trip.shifts = trip.carries_keys && !is_observed && walk->limit != NO_LIMIT && may_shift_inline(job);
    trip.window.margin = trip.shifts && listing->linear_count > 0 ? route_margin(walk->limit) : 0;
    if (uses_cutoffs(job) && walk->offset > 0) {
        trip.nearby = find_nearby(job, &trip.window);
        trip.end = listing->rule.reuse_counts && job_is_exact(job) ? find_end(job) : NULL;
    }
    trip.may_seek &= trip.nearby || !is_moving(job);
    walk->route = route_choose(listing, &trip);
}

/* Under `keyset` a count is only a paginator's if its listing is being paged, and the client must see its own
 * writes. */
static bool may_reuse(Job *job, const CutoffCopy *count)
{
    if (job_is_exact(job))
        return true;
    find(job, name_cursor(job, &job->listing->identity, false), &(Window){0}, &job->walk.nearby);
    return job->walk.nearby.exists && count->learned_us > job->request.wrote_at_us;
}

static void route_count(Job *job)
{
    const CutoffCopy *end = uses_cutoffs(job) ? find_end(job) : NULL;
    if (uses_cutoffs(job) && !end && job->walk.count.exists)
        note_stale(job, ENDING_COMMIT);
    end = end && may_reuse(job, end) ? end : NULL;
    job->walk.route = (Route){.origin = end ? FROM_END : FROM_START, .cutoff = end};
}

static void route(Job *job)
{
    Walk *walk = &job->walk;
    void (*choose)(Job *) = job_is_count(job) ? route_count : route_page;
    walk->is_calm = calm_may_last(job);
    choose(job);
    if (walk->is_calm && !calm_covers(job, &walk->route)) {
        walk->is_calm = false;
        choose(job);
    }
}

/* Asking whether the transaction has written forbids a parallel plan, so a dear statement leaves that to a
 * probe. */
static bool needs_probe(const Job *job)
{
    const Listing *listing = job->listing;
    bool is_cold = job->walk.route.origin == FROM_START;
    if (job->found.probed)
        return false;
    if (listing->rule.mode == MODE_OBSERVE || calm_wants_probe(job) ||
        (job_is_busy(job) && !job_shifts(job)) ||
        (is_cold && (job->evidence->is_read_twice || values_precede_cold_page(job))))
        return true;
    bool is_dear = is_cold ? job_is_count(job) || !listing->is_indexed || job->walk.offset >= ROUTE_DEEP
                           : !job_is_count(job) && !listing->is_indexed;
    bool may_have_written =
        (job_is_exact(job) || job_is_count(job)) && job->request.placement != PLACED_FIRST;
    if (job->found.checked)
        return job->found.has_written && job_shifts(job) && is_cold && is_dear;
    return job->caller->probes_first || backoff_suspects_dear_pages(job->backoff) ||
           (may_have_written && is_dear);
}

static Guard choose_guard(const Job *job)
{
    const Route *route = &job->walk.route;
    bool is_cold = route->origin == FROM_START, is_first = job->request.placement == PLACED_FIRST;
    bool shifts = !is_cold && (route->plan.skipping != SKIP_FIXED ||
                               ((route->seeks || job_is_count(job)) && may_shift_inline(job)));
    const Evidence *evidence = job->walk.is_calm ? &evidence_snapshot : job->evidence;
    return (Guard){
        .evidence = evidence,
        .depth = job->caller->is_direct ? job->listing->depth : DEPTH_SERVER,
        .values = !job->listing->values || !job->walk.learns ? VALUES_IGNORED
                  : is_cold                                  ? VALUES_FOR_STATE
                                                             : VALUES_REQUIRED,
        .catalog = is_cold || !evidence->vouches_for_catalog || job_holds_snapshot(job),
        .state = !is_cold && !shifts,
        .own_writes = (job->walk.is_calm || job_minds_own_writes(job)) && !is_first && !job->found.checked,
        .is_plain = !job->caller->on_standby && (is_first || (job->found.checked && !job->found.has_written)),
        .shows_state = is_cold || shifts,
        .shows_shift = shifts};
}

/* A statement that would most likely come back without rows is not worth its round trip. */
static bool should_renew(Job *job)
{
    Walk *walk = &job->walk;
    bool is_first_try = walk->misses == 0 && walk->fresh.count == 0 && job->state != JOB_RENEWING;
    if (!walk->route.cutoff || !job_shifts(job) || walk->is_calm)
        return false;
    if (walk->needs_renewal || !is_first_try)
        return walk->needs_renewal;
    if (walk->guard.state && calm_may_last(job)) /* or its cutoffs would never get the calm's state */
        return true;
    if (walk->guard.state && job->backoff->renews_first > 0)
        return job->backoff->renews_first--;
    return job_is_busy(job) || job->listing->rule.mode == MODE_OBSERVE;
}

static Reason prepare_walk(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    job->backoff->needs_first_pages |= !job_may_pass_freely(job);
    values_guess(job);
    walk->cursor_id = walk->end_id = name_cursor(job, &listing->identity, job_is_count(job));
    if (!job_is_count(job) && listing->rule.reuse_counts)
        walk->end_id = name_cursor(job, &listing->rows, job_is_exact(job));
    Reason reason = check_request(job);
    if (reason == REASON_NONE && job->is_scout)
        reason = parents_aim_scout(job);
    if (reason == REASON_BELOW_MIN_OFFSET && !job_is_exact(job) && (!listing->values || job->found.probed) &&
        (walk->offset == 0 || listing->rule.revisit != REVISIT_BOUNDED)) /* the walk has started again */
        share_forget(job, walk->cursor_id);
    if (reason != REASON_NONE)
        return reason;
    if (listing->rule.mode == MODE_VERIFY && !job_can_undo_run(job))
        return REASON_PROTOCOL_STATE;
    reason = check_findings(job);
    job->caller->probes_first |= reason == REASON_OWN_WRITES;
    walk->learns = reason == REASON_NONE;
    /* A walk whose ties are broken must have them broken on every page. */
    return listing->breaks_ties && listing->rule.mode != MODE_OBSERVE ? REASON_NONE : reason;
}

static Reason check_tied_route(const Job *job)
{
    const Walk *walk = &job->walk;
    if (walk->route.seeks)
        return REASON_NONE;
    if (!walk->route.cutoff && walk->offset >= ROUTE_DEEP && job->verdict.stale)
        return REASON_CLUSTER_BUSY; /* the check would skip all those rows once more */
    /* Only an equal state shows that a portal, which has no guard of its own, meets no tie. */
    return job->request.binds_only && !(walk->guard.state && job_is_exact(job)) ? REASON_ORDER_NOT_UNIQUE
                                                                                : REASON_NONE;
}

JobState walk_next(Job *job)
{
    Walk *walk = &job->walk;
    Reason reason = prepare_walk(job);
    if (values_come_first(job, reason))
        return study_probe(job, JOB_PROBING);
    if (reason != REASON_NONE)
        return job_decline(job, reason);
    if (share_asks(job))
        return JOB_ASKING_STORE;
    route(job);
    if (walk->started_us == 0 && job_may_pass_freely(job) &&
        backoff_prefers_offset(job->backoff, walk->nearby.baseline, walk->offset + walk->limit,
                               job->verdict.started_us))
        return job_decline(job, REASON_NOT_CHEAPER);
    if (needs_probe(job))
        return study_probe(job, JOB_PROBING);
    if (job->found.has_state)
        job->backoff->last_state = digest_of(buffer_bytes(&job->probed_state));
    walk->guard = choose_guard(job);
    if (job->listing->may_tie && (reason = check_tied_route(job)) != REASON_NONE)
        return job_decline(job, reason);
    if (walk->started_us == 0)
        walk->started_us = clock_us();
    JobState next = job->totalling && !walk->route.seeks ? total_next(job) : JOB_CHOOSING;
    if (next != JOB_CHOOSING || !job->listing)
        return next;
    if (job_counts_groups(job))
        return groups_next(job);
    if (should_renew(job))
        return send_renewal(job);
    return job->listing->rule.mode == MODE_OBSERVE ? learn_by_observing(job) : send_route(job);
}
