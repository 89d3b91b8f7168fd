/* From the rows of the proxy's statements to cutoffs, and from how a page fared to its backoff. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"

enum {
    RENEWALS_AFTER_A_MISS = 8,
};

static Sighting start_sighting(const Job *job, Bytes state)
{
    return (Sighting){.state = state,
                      .keeps_other_states = job_shifts(job),
                      .now_us = clock_us(),
                      .max_pages = job->listing->rule.max_pages};
}

static void remember(Job *job, Digest id, const Sighting *sighting)
{
    store_remember(job->planner->store, id, walk_owner(job), sighting);
    share_note(job, id, sighting);
}

/* For a step on the way to the page, which goes on from what has just been learned. */
static void remember_on_the_way(Job *job, const Sighting *sighting)
{
    remember(job, job->walk.cursor_id, sighting);
    cursor_free(&job->walk.fresh);
    cursor_remember(&job->walk.fresh, sighting);
}

static void remember_one(Job *job, Digest id, Sighting sighting, Place place)
{
    Buffer places = {0};
    place_append(&places, place);
    sighting.places = places.failed ? (Bytes){0} : buffer_bytes(&places);
    if (place.key.size > 0)
        remember_on_the_way(job, &sighting);
    else
        remember(job, id, &sighting);
    buffer_free(&places);
}

static void remember_end(Job *job, Sighting sighting, int64_t count)
{
    sighting.forget_to = INT64_MAX;
    remember_one(job, job->walk.end_id, sighting, (Place){.position = count});
}

JobState learn_to_go_cold(Job *job)
{
    job->walk.misses = UINT16_MAX;
    cursor_free(&job->walk.fresh);
    return JOB_CHOOSING;
}

/* The page lay beyond the statement's reach, but the cutoff's new position is known. */
static JobState move_cutoff(Job *job, const PageKeys *keys)
{
    const CutoffCopy *cutoff = job->walk.route.cutoff;
    Sighting sighting = start_sighting(job, buffer_bytes(&keys->state));
    job->verdict.is_shifted = true;
    if (sighting.state.size == 0)
        return learn_to_go_cold(job);
    job->walk.was_overtaken = true;
    if (job->walk.route.origin == FROM_END) {
        remember_end(job, sighting, cutoff->position + keys->shift);
        return JOB_CHOOSING;
    }
    sighting.forget_from = cutoff->position;
    sighting.forget_to = cutoff->position + 1;
    remember_one(job, job->walk.cursor_id, sighting,
                 (Place){cutoff->position + keys->shift, buffer_bytes(&cutoff->key)});
    return JOB_CHOOSING;
}

Bytes learn_state_of_rows(const Job *job)
{
    const Walk *walk = &job->walk;
    if (!walk->guard.shows_state && !walk->route.cutoff)
        return (Bytes){0};
    const Buffer *state =
        walk->guard.shows_state ? &job->answer.readings[0].state : &walk->route.cutoff->state;
    bool is_sure = walk->route.cutoff || !job->evidence->is_read_twice || study_found_state(job, state);
    return is_sure ? buffer_bytes(state) : (Bytes){0};
}

static void learn_from_seek(Job *job)
{
    const Route *route = &job->walk.route;
    PageKeys *keys = &job->answer.readings[0];
    Sighting sighting = start_sighting(job, learn_state_of_rows(job));
    job->verdict.is_shifted |= keys->shift != 0;
    values_note_rows(job);
    job->walk.was_overtaken = keys->shift > 0 && route->position + keys->shift >= job->walk.offset;
    job->walk.misses += job->walk.was_overtaken;
    if (sighting.state.size == 0)
        return;
    sighting.places = page_keys_places(keys, keys->shift);
    sighting.of_landmarks = route->plan.stride > 0 && route->plan.stride <= route->plan.skip;
    if (sighting.of_landmarks && job_shifts(job)) { /* whatever lies between them is older */
        sighting.forget_from = route->position + keys->shift;
        sighting.forget_to = sighting.forget_from + (keys->rows - 1) * route->plan.stride;
    }
    remember_on_the_way(job, &sighting);
}

/* A statement with a shift has one row even if the page has none. */
static JobState learn_from_no_rows(Job *job)
{
    Walk *walk = &job->walk;
    const PageKeys *keys = &job->answer.readings[0];
    if (walk->is_calm)
        return calm_missed(job);
    if (keys->shift_status == SHIFT_UNSEEN) {
        job->found = (Findings){0};
        if (!job_shifts(job))
            cursor_free(&walk->fresh);
        bool may_be_the_end = job->state == JOB_FETCHING && (!walk->guard.shows_shift || job->totalling);
        if (job->state == JOB_SEEKING && walk->guard.state && job_shifts(job) && walk->misses++ == 0) {
            walk->sought = SOUGHT_NOT;
            walk->needs_renewal = true;
        }
        return study_probe(job, may_be_the_end ? JOB_DOUBTING_EMPTY : JOB_PROBING);
    }
    if (keys->shift_status == SHIFT_KNOWN && job->state == JOB_SEEKING)
        return JOB_CHOOSING;
    if (keys->shift_status == SHIFT_KNOWN && plan_takes_shift(&walk->route.plan, keys->shift))
        return JOB_DONE;
    walk->misses++;
    if (walk->sought == SOUGHT_FROM_CUTOFF)
        walk->sought = SOUGHT_NOT;
    walk->needs_renewal = keys->shift_status == SHIFT_UNKNOWN;
    return walk->needs_renewal ? JOB_CHOOSING : move_cutoff(job, keys);
}

JobState learn_of_ties(Job *job)
{
    int64_t now_us = clock_us();
    backoff_note_tie(job->backoff, now_us - job->walk.started_us, now_us);
    return job_decline(job, REASON_ORDER_NOT_UNIQUE);
}

JobState learn_from_rows(Job *job)
{
    bool has_keys = job->answer.readings[0].rows > 0;
    if (job->answer.misfits) {
        cache_remove(&job->planner->cache, job->listing->cached.id);
        study_forget(job);
    } else if (job->answer.readings[0].is_tied || job->answer.readings[1].is_tied) {
        return learn_of_ties(job);
    } else if (job->state == JOB_SEEKING && has_keys) {
        learn_from_seek(job);
        if (job->listing->may_tie && job->walk.fresh.count == 0)
            return learn_of_ties(job);
    } else if (job_trusts_page(job)) {
        return job->request.binds_only && has_keys ? JOB_DONE : learn_from_no_rows(job);
    }
    return JOB_CHOOSING;
}

/* What has ended one cutoff has ended all older ones too. */
static JobState end_cutoff(Job *job, size_t input_number)
{
    Walk *walk = &job->walk;
    Sighting sighting = start_sighting(job, (Bytes){0});
    sighting.forget_until_us = walk->route.cutoff->learned_us;
    if (walk->route.origin == FROM_CUTOFF && !walk->route.cutoff->is_landmark && walk->offset < ROUTE_DEEP) {
        sighting.forget_until_us = 0; /* but a deeper page can afford to read more changes */
        sighting.forget_to = (int64_t)2 * ROUTE_DEEP;
    }
    remember(job, walk->route.origin == FROM_END ? walk->end_id : walk->cursor_id, &sighting);
    cursor_free(&walk->fresh);
    walk_note_unshifted(job, input_number);
    return JOB_CHOOSING;
}

JobState learn_from_renewal(Job *job)
{
    Walk *walk = &job->walk;
    Bytes rows = buffer_bytes(&job->answer.rows), row = row_take(&rows);
    Bytes state = row_take(&row), shifts = row_take(&row), places = buffer_bytes(&walk->renewed);
    if (job->answer.rows.failed)
        return job_decline(job, REASON_OUT_OF_MEMORY);
    if (shifts.size == 0 || job->answer.misfits) { /* the guard has failed */
        job->found = (Findings){0};
        return study_probe(job, JOB_CHECKING);
    }
    if (shifts.data[0] == '!') {
        bytes_take(&shifts, 1);
        walk->misses++;
        return end_cutoff(job, (size_t)row_take_number(&shifts));
    }
    if (state.size == 0 || state.size > CURSOR_MAX_STATE)
        return learn_to_go_cold(job);
    if (walk->guard.state && walk->misses > 0)
        job->backoff->renews_first = RENEWALS_AFTER_A_MISS;
    Sighting sighting = start_sighting(job, state);
    sighting.forget_from = place_take(&(Bytes){places.data, places.size}).position;
    while (places.size > 0) {
        int64_t shift = row_take_number(&shifts);
        sighting.forget_to = place_take(&(Bytes){places.data, places.size}).position + 1;
        job->verdict.is_shifted |= shift != 0;
        place_move(&walk->renewed, &places, shift);
    }
    sighting.places = places = buffer_bytes(&walk->renewed);
    sighting.of_landmarks = walk->route.cutoff->is_landmark;
    sighting.renewed_state = buffer_bytes(&walk->route.cutoff->state);
    if (walk->route.origin == FROM_END)
        remember_end(job, sighting, place_take(&places).position);
    else
        remember_on_the_way(job, &sighting);
    return JOB_CHOOSING;
}

/* Follows the walk by positions alone, taking every page to be full. */
JobState learn_by_observing(Job *job)
{
    const Walk *walk = &job->walk;
    Sighting sighting = start_sighting(job, buffer_bytes(&job->probed_state));
    Buffer places = {0};
    place_append(&places, (Place){.position = walk->offset});
    place_append(&places,
                 (Place){.position = walk->offset + (walk->limit == NO_LIMIT ? 0 : walk->limit - 1)});
    sighting.places = places.failed ? (Bytes){0} : buffer_bytes(&places);
    remember(job, walk->cursor_id, &sighting);
    buffer_free(&places);
    job_decline(job, REASON_OBSERVED);
    if (walk->route.origin != FROM_START && walk->offset > walk->route.plan.skip)
        job->verdict.rows_not_read = walk->offset - walk->route.plan.skip;
    return JOB_PASSED;
}

static void learn_count(Job *job, Sighting sighting, int64_t us)
{
    const Walk *walk = &job->walk;
    const PageKeys *keys = &job->answer.readings[0];
    Bytes last = page_keys_last(keys), value = row_take(&last);
    job->walk.counted = NO_CUTOFF;
    if (!walk->route.cutoff && value.size != sizeof(int64_t))
        return;
    int64_t count = walk->route.cutoff ? walk->route.cutoff->position + keys->shift
                                       : (int64_t)(load_u64(value.data) & (INT64_MAX >> 8));
    job->walk.counted = count;
    backoff_note_count(job->backoff, count, walk->route.cutoff ? walk->count.baseline.us : us);
    if (walk->learns && walk->guard.shows_state && keys->rows > 0 && sighting.state.size > 0)
        remember_end(job, sighting, count);
}

static void learn_keys(Job *job, Sighting sighting)
{
    const Walk *walk = &job->walk;
    const Plan *plan = &walk->route.plan;
    PageKeys *keys = &job->answer.readings[0];
    if (walk->offset == 0 && keys->rows == 0 && !job_is_exact(job)) /* the listing has become empty */
        share_forget(job, walk->cursor_id);
    if (!walk->learns || keys->rows == 0 || sighting.state.size == 0 ||
        (plan->backward && plan->skipping == SKIP_FIXED && keys->rows != plan->limit))
        return;
    /* a page that is read again may end elsewhere, and later pages go on from there */
    if (!job_is_exact(job)) {
        bool keeps_later =
            plan->backward || (job->listing->rule.revisit == REVISIT_BOUNDED && walk->offset > 0);
        if (job->listing->rule.reuse_counts) /* the listing is being paged */
            remember_end(job, sighting, 0);
        sighting.forget_from = walk->offset;
        sighting.forget_to = keeps_later && walk->limit != NO_LIMIT ? walk->offset + walk->limit : INT64_MAX;
    }
    sighting.places = page_keys_places(keys, 0);
    remember(job, walk->cursor_id, &sighting);
}

static Baseline baseline_of(const Job *job, int64_t us)
{
    return (Baseline){job->walk.offset + (job->walk.limit == NO_LIMIT ? 1 : job->walk.limit), us + 1};
}

void learn_from_page(Job *job)
{
    Verdict *verdict = &job->verdict;
    Sighting sighting = start_sighting(job, learn_state_of_rows(job));
    int64_t us = sighting.now_us - job->walk.started_us;
    bool is_keyset = verdict->outcome == OUTCOME_KEYSET;
    verdict->is_shifted = is_keyset && (verdict->is_shifted || job->answer.readings[0].shift != 0);
    backoff_end_streak(job->backoff, TROUBLE_FAILURE);
    backoff_end_streak(job->backoff, TROUBLE_TIE);
    values_note_rows(job);
    calm_note_page(job, sighting.state);
    if (is_keyset && !verdict->stale)
        backoff_end_streak(job->backoff, TROUBLE_STALE);
    if (!is_keyset) /* a check for ties reads the rows once more */
        sighting.baseline = baseline_of(job, job->listing->may_tie ? us / 2 : us);
    else if (!job_is_count(job) && job_is_exact(job) && !job->totalling)
        backoff_note_keyset_page(job->backoff, job->walk.nearby.baseline,
                                 us - 2 * (job->walk.started_us - verdict->started_us), sighting.now_us);
    if (check_is_shallow(job))
        backoff_note_shallow_page(job->backoff, sighting.now_us - verdict->started_us);
    if (job_counts_groups(job))
        groups_learn(job, sighting, us);
    else if (job_is_count(job))
        learn_count(job, sighting, us);
    else
        learn_keys(job, sighting);
}

void learn_from_passing(Job *job)
{
    Backoff *backoff = job->backoff;
    int64_t now_us = clock_us(), us = now_us - job->verdict.started_us;
    job->verdict.is_shifted = false;
    if (job->verdict.is_count)
        backoff_note_left_count(backoff, us);
    if (job->verdict.reason == REASON_SHALLOW_PAGE) {
        backoff_note_left_shallow_page(backoff, us);
    } else if (job->verdict.reason == REASON_NOT_CHEAPER) {
        Sighting sighting = start_sighting(job, (Bytes){0});
        sighting.baseline = baseline_of(job, us);
        remember(job, job->walk.cursor_id, &sighting);
        backoff_note_offset_page(backoff, us);
    } else if (job->verdict.reason == REASON_STATEMENT_FAILED && job->failures > 0) {
        backoff_note(backoff, TROUBLE_FAILURE, now_us);
        share_forget(job, job->walk.cursor_id);
        share_forget(job, job->walk.end_id);
    }
}
