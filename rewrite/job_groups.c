/* A count of each group. It is routed and guarded as any count is, and kept as a cutoff whose position is the
 * sum of the counts and whose key is all the rows. */
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"
#include "rewrite/statement/groups.h"

enum {
    MAX_GROUPS = 256,
};

static JobState end_groups(Job *job)
{
    job->walk.needs_renewal = false;
    store_forget(job->planner->store, job->walk.end_id);
    walk_note_unshifted(job, 0);
    return learn_to_go_cold(job);
}

static GroupsOrigin choose_origin(const Job *job)
{
    if (!job->walk.route.cutoff)
        return GROUPS_COUNTED;
    if (!job_shifts(job))
        return GROUPS_SAME;
    return job->walk.guard.shows_shift && job->listing->linear_count > 0 ? GROUPS_SHIFTED : GROUPS_UNTOUCHED;
}

/* Returns how many rows there are. */
static size_t add_rows(Command *command, const Listing *listing, Bytes rows)
{
    size_t count = 0;
    buffer_append(&command->values, rows);
    for (size_t i = 0; rows.size == 0 && i < listing->keys.count; i++)
        buffer_append_u32(&command->values, UINT32_MAX); /* NULL */
    do {
        count += rows.size > 0;
        for (size_t i = 0; i < listing->keys.count; i++) {
            row_take(&rows);
            buffer_append_u32(&command->types, listing->keys.items[i].type);
        }
        command->value_count += listing->keys.count;
    } while (rows.size > 0);
    return count;
}

JobState groups_next(Job *job)
{
    const Listing *listing = job->listing;
    const CutoffCopy *known = job->walk.route.cutoff;
    Guard *guard = &job->walk.guard;
    Step *step = &job->step;
    if (job->walk.needs_renewal) /* no shift came; from a cold count, that is a state too long to be read */
        return known ? end_groups(job) : job_decline(job, REASON_TOO_COMPLEX);
    GroupsOrigin origin = choose_origin(job);
    guard->state = origin == GROUPS_SAME;
    guard->shows_state = guard->shows_shift = true;
    send_start(job, &step->page, guard, known);
    if (known)
        send_most_changes(job, &step->page, MAX_CHANGES_IN_RENEWAL);
    groups_write(&step->page.sql, listing, guard, origin,
                 known ? add_rows(&step->page, listing, buffer_bytes(&known->key)) : 0);
    step->page.will_recur = known;
    step->use = QUERY_NONE;
    step->describes_original = true;
    step->may_fail = listing->stamp_may_fail || (origin == GROUPS_SHIFTED && listing->filter_may_fail);
    step->hidden_columns = 3 + listing->keys.count;
    step->shown_columns = listing->keys.count;
    job->answer.layout = (RowLayout){.has_state = true, .has_shift = true, .stride = 1};
    job->verdict.outcome = known ? OUTCOME_KEYSET : OUTCOME_COLD;
    job->verdict.rows_not_read = known ? known->position : 0;
    return JOB_FETCHING;
}

/* Gives the sum of the counts, or NO_CUTOFF if the rows are too many or too long to keep. */
static int64_t gather_rows(Job *job, Buffer *rows)
{
    PageKeys *keys = &job->answer.readings[0];
    int64_t sum = 0, count = 0;
    for (Bytes places = page_keys_places(keys, 0); places.size > 0 && count < MAX_GROUPS; count++) {
        Bytes row = place_take(&places).key, value = {0};
        buffer_append(rows, row);
        for (size_t i = 0; i < job->page->count_column; i++)
            value = row_take(&row);
        if (value.size != sizeof(int64_t) || rows->size > CURSOR_MAX_KEY)
            return NO_CUTOFF;
        sum += (int64_t)(load_u64(value.data) & (INT64_MAX >> 16));
    }
    return count == keys->rows && !rows->failed ? sum : NO_CUTOFF;
}

void groups_learn(Job *job, Sighting sighting, int64_t us)
{
    const Walk *walk = &job->walk;
    const CutoffCopy *known = walk->route.cutoff;
    Buffer rows = {0}, places = {0};
    int64_t sum = gather_rows(job, &rows);
    job->verdict.is_shifted = known && !bytes_equal(buffer_bytes(&rows), buffer_bytes(&known->key));
    if (sum == NO_CUTOFF) {
        backoff_note(job->backoff, TROUBLE_GROUPS, sighting.now_us);
        store_forget(job->planner->store, walk->end_id);
    } else {
        backoff_note_count(job->backoff, sum, known ? walk->count.baseline.us : us);
        place_append(&places, (Place){sum, buffer_bytes(&rows)});
        sighting.places = buffer_bytes(&places);
        sighting.forget_to = INT64_MAX;
        if (sighting.state.size > 0 && !places.failed)
            store_remember(job->planner->store, walk->end_id, walk_owner(job), &sighting);
    }
    buffer_free(&places);
    buffer_free(&rows);
}
