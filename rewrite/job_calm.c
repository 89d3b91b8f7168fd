/* A calm is a time in which nothing commits in the cluster. Once a probe has found the facts to hold in one
 * snapshot, and has read the listing's state there, an equal snapshot vouches for both. That spares a guard
 * the catalog and the journal, which are most of its cost. */
#include "rewrite/job_state.h"

enum {
    PATIENCE = 32, /* pages in one state, before a probe is worth its round trip */
    MAX_DOUBLINGS = 7,
};

static unsigned patience(const Calm *calm)
{
    return (unsigned)PATIENCE << calm->doublings;
}

/* Trying costs two round trips, so a calm that has not repaid them doubles the wait for the next. */
static void end(Calm *calm)
{
    bool has_paid = calm->is_proven && calm->pages >= PATIENCE;
    calm->doublings = has_paid ? 0 : calm->doublings + (calm->doublings < MAX_DOUBLINGS);
    calm->pages = 0;
    calm->is_proven = false;
}

/* A standby's snapshot can stay equal through a commit, and an old one hides a change to the catalog. */
static bool could_gain(const Job *job)
{
    return !job->evidence->vouches_for_catalog && !job->caller->on_standby && !job_holds_snapshot(job) &&
           (job->listing->is_indexed || job_is_count(job)) && job->listing->rule.mode != MODE_OBSERVE &&
           !job->totalling && !job->is_scout && !job_counts_groups(job);
}

bool calm_wants_probe(const Job *job)
{
    const Calm *calm = &job->listing->calm;
    return !calm->is_proven && calm->pages >= patience(calm) && could_gain(job);
}

void calm_take_probe(Job *job, Bytes snapshot)
{
    Calm *calm = &job->listing->calm;
    const Findings *found = &job->found;
    if (calm->is_proven || calm->pages < patience(calm))
        return;
    /* A transaction that has written may see other data, and another catalog, than its snapshot says. */
    if (!could_gain(job) || found->has_written || !found->has_state ||
        snapshot.size != sizeof calm->snapshot) {
        end(calm);
        return;
    }
    memcpy(calm->snapshot, snapshot.data, snapshot.size);
    calm->state = digest_of(buffer_bytes(&job->probed_state));
    calm->pages = 0;
    calm->is_proven = true;
}

bool calm_may_last(const Job *job)
{
    return job->listing->calm.is_proven && could_gain(job) && !job->found.has_written &&
           job->walk.misses == 0 && !job->walk.needs_renewal;
}

bool calm_covers(const Job *job, const Route *route)
{
    return route->cutoff && !route->seeks &&
           digest_equal(job->listing->calm.state, digest_of(buffer_bytes(&route->cutoff->state)));
}

void calm_note_page(Job *job, Bytes state)
{
    Calm *calm = &job->listing->calm;
    if (!could_gain(job))
        return;
    Digest met = digest_of(state);
    if (digest_equal(met, calm->state)) {
        calm->pages += calm->pages < patience(calm);
        return;
    }
    if (calm->is_proven)
        end(calm);
    calm->state = met;
    calm->pages = 0;
}

JobState calm_missed(Job *job)
{
    if (job->listing->calm.is_proven)
        end(&job->listing->calm);
    job->found = (Findings){0};
    return JOB_CHOOSING;
}
