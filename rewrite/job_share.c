/* What a job wants of the cursor store that several proxies share, if there is one. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/share/entry.h"

/* NULL where the cursor stays in the process. So does a count under `keyset`: it must end at the client's own
 * write, and another host's clock cannot tell whether that came later. And so does a count of each group. */
static Errands *errands_for(const Job *job, bool of_count)
{
    bool is_shared = job->request.errands && !walk_owner(job) && job->listing->rule.mode != MODE_OBSERVE &&
                     !job_counts_groups(job);
    return is_shared && (job_is_exact(job) || !of_count) ? job->request.errands : NULL;
}

static bool names_count(const Job *job, Digest id)
{
    return job_is_count(job) || !digest_equal(id, job->walk.cursor_id);
}

static Slot slot_at(const Job *job, SlotKind kind, int64_t position)
{
    return (Slot){.id = kind == SLOT_COUNT ? job->walk.end_id : job->walk.cursor_id,
                  .kind = kind,
                  .position = position > 0 ? position : 0,
                  .max_age_ms = job->listing->rule.max_age_ms,
                  .max_pages = job->listing->rule.max_pages,
                  .keeps_other_states = job_shifts(job)};
}

static bool is_usable(const Job *job, const Cutoff *cutoff)
{
    return cutoff->learned_us >= job->verdict.started_us - job->listing->rule.max_age_ms * 1000 &&
           (job_shifts(job) || !job->found.has_state ||
            bytes_equal(cutoff_state(cutoff), buffer_bytes(&job->probed_state)));
}

/* Whether the process has a cutoff that the store could hardly better. */
static bool is_warm(const Job *job)
{
    int64_t offset = job->walk.offset, limit = job->walk.limit > 0 ? job->walk.limit : 0;
    int64_t from = offset - ROUTE_DEEP, to = offset + limit + (offset < ROUTE_DEEP ? offset : ROUTE_DEEP);
    Holding *holding = store_lock(job->planner->store, job->walk.cursor_id, false);
    if (!holding)
        return false;
    const Cursor *cursor = &holding->cursor;
    size_t after = cursor_index_of(cursor, offset + 1);
    bool has_one = (after > 0 && cursor->cutoffs[after - 1]->position >= from &&
                    is_usable(job, cursor->cutoffs[after - 1])) ||
                   (after < cursor->count && (cursor->cutoffs[after]->position < to || job_is_count(job)) &&
                    is_usable(job, cursor->cutoffs[after]));
    store_unlock(job->planner->store, holding);
    return has_one;
}

/* All in one round trip: what the page before has left, the page itself, the page after, and the way there.
 */
static void ask_for_page(const Job *job, Errands *errands)
{
    int64_t offset = job->walk.offset, limit = job->walk.limit > 0 ? job->walk.limit : 0;
    errands_await(errands, slot_at(job, SLOT_PAGES, offset - 1 - route_margin(limit)), false);
    errands_await(errands, slot_at(job, SLOT_PAGES, offset - 1), false);
    errands_await(errands, slot_at(job, SLOT_PAGES, offset + limit), false);
    if (offset < ROUTE_DEEP)
        return;
    errands_await(errands, slot_at(job, SLOT_LANDMARKS, offset), false);
    errands_await(errands, slot_at(job, SLOT_OUTLINE, offset), false);
    if (job->listing->rule.reuse_counts)
        errands_await(errands, slot_at(job, SLOT_COUNT, 0), false);
}

/* Under `keyset` no cursor is warm: another proxy may have begun the walk again, or have read a page anew. */
bool share_asks(Job *job)
{
    Walk *walk = &job->walk;
    Errands *errands = errands_for(job, job_is_count(job));
    if (!errands || !walk->learns || walk->fresh.count > 0 || digest_equal(walk->missed_id, walk->cursor_id))
        return false;
    if (job_is_exact(job) && ((backoff_is_busy(job->backoff) && !job_shifts(job)) || is_warm(job)))
        return false;
    walk->missed_id = walk->cursor_id;
    if (!errands->is_open || (job_is_exact(job) && !job_is_count(job) && walk->offset == 0))
        return false;
    if (!job_is_exact(job))
        errands_await(errands, slot_at(job, SLOT_WALK, 0), false);
    else if (job_is_count(job))
        errands_await(errands, slot_at(job, SLOT_COUNT, 0), false);
    else
        ask_for_page(job, errands);
    return true;
}

/* The client must not have its page before the other proxies can know of it. */
static void publish_walk(const Job *job, Errands *errands)
{
    entry_raise_version(job->planner->store, job->walk.cursor_id);
    errands_await(errands, slot_at(job, SLOT_WALK, 0), true);
}

static void publish_places(const Job *job, Errands *errands, const Sighting *sighting)
{
    Slot latest = slot_at(job, SLOT_OUTLINE, 0);
    if (sighting->of_landmarks && job->walk.offset < ROUTE_DEEP) /* it has not read what it would replace */
        return;
    if (sighting->of_landmarks)
        errands_write_behind(errands, latest);
    for (Bytes places = sighting->places; places.size > 0;) {
        Slot slot =
            slot_at(job, sighting->of_landmarks ? SLOT_LANDMARKS : SLOT_PAGES, place_take(&places).position);
        if (!slot_equal(&slot, &latest))
            errands_write_behind(errands, slot);
        latest = slot;
    }
}

void share_note(const Job *job, Digest id, const Sighting *sighting)
{
    Errands *errands = errands_for(job, names_count(job, id));
    if (errands && sighting->forget_until_us > 0)
        entry_end_cutoffs(job->planner->store, id, sighting->forget_until_us);
    if (!errands || sighting->places.size == 0)
        return;
    if (!job_is_exact(job))
        publish_walk(job, errands);
    else if (names_count(job, id))
        errands_write_behind(errands, slot_at(job, SLOT_COUNT, 0));
    else
        publish_places(job, errands, sighting);
    errands->is_urgent |= digest_equal(job->walk.missed_id, job->walk.cursor_id);
}

void share_forget(const Job *job, Digest id)
{
    Errands *errands = job->evidence ? errands_for(job, names_count(job, id)) : NULL;
    if (!errands) {
        store_forget(job->planner->store, id);
    } else if (job_is_exact(job)) {
        entry_end_cutoffs(job->planner->store, id, clock_us());
    } else { /* the version must stay */
        store_remember(job->planner->store, id, NULL, &(Sighting){.forget_to = INT64_MAX});
        publish_walk(job, errands);
    }
}
