/* The values that a listing is stamped by. Their digest is a part of the cursor's name, so a job needs it
 * before it can choose a cutoff. It guesses that it is the connection's last, and the guard confirms that. */
#include "rewrite/job_state.h"

enum {
    ASKS_AFTER_A_CHANGE = 8,
    WEIGHT_OF_A_CHANGE_WITHIN_A_JOB = 8,
};

static Guess *find_guess(const Job *job)
{
    for (size_t i = 0; i < CALLER_MAX_GUESSES; i++) {
        if (digest_equal(job->caller->guesses[i].id, job->listing->values_id))
            return &job->caller->guesses[i];
    }
    return NULL;
}

/* A portal that is run later may meet other values than its guard did. */
static bool can_compute(const Job *job)
{
    return job->listing->stamp_may_fail ? job_can_undo_run(job)
                                        : !job->listing->values || !job->request.binds_only;
}

bool values_can_be_asked(const Job *job)
{
    return job->listing->values && can_compute(job);
}

void values_guess(Job *job)
{
    const Guess *guess = job->listing->values && !job->values.is_known ? find_guess(job) : NULL;
    if (!guess)
        return;
    memcpy(job->values.digest, guess->digest, VALUES_DIGEST_SIZE);
    job->values.is_known = true;
}

Reason values_check(const Job *job)
{
    if (!can_compute(job))
        return REASON_PROTOCOL_STATE;
    return job->listing->values && job_rests(job, TROUBLE_VALUES) ? REASON_UNSTABLE_LISTING : REASON_NONE;
}

bool values_come_first(const Job *job, Reason refusal)
{
    if (job->found.probed || !values_can_be_asked(job))
        return false;
    if (refusal != REASON_NONE) /* it must be this tenant's walk that starts again */
        return refusal == REASON_BELOW_MIN_OFFSET && !job_is_exact(job);
    const Guess *guess = find_guess(job);
    bool has_missed = job->walk.started_us > 0 && job->found.checked;
    return job->walk.learns && (!job->values.is_known || !guess || guess->asks_first > 0 || has_missed);
}

/* A wrong guess would hide the cutoffs of the right one, or keep a walk under `keyset` from its first. */
bool values_precede_cold_page(const Job *job)
{
    return job->listing->values && job->walk.learns &&
           (job->walk.offset > 0 || job_is_count(job) || !job_is_exact(job));
}

/* Values that never come back, such as the time, only add a probe to each page. */
static void note_vain_changes(Job *job, unsigned count)
{
    while (count-- > 0)
        backoff_note(job->backoff, TROUBLE_VALUES, job->verdict.started_us);
}

static void keep_guess(Job *job, Bytes digest)
{
    Caller *caller = job->caller;
    Guess *guess = find_guess(job);
    if (!guess) {
        guess = &caller->guesses[caller->guesses_made++ % CALLER_MAX_GUESSES];
        *guess = (Guess){.id = job->listing->values_id};
    } else if (memcmp(guess->digest, digest.data, digest.size) != 0) {
        guess->asks_first = ASKS_AFTER_A_CHANGE;
        note_vain_changes(job, 1);
    } else if (guess->asks_first > 0) {
        guess->asks_first--;
    }
    memcpy(guess->digest, digest.data, digest.size);
}

bool values_take(Job *job, Bytes digest)
{
    Walk *walk = &job->walk;
    if (digest.size != VALUES_DIGEST_SIZE)
        return false;
    job->found.values_hold =
        job->values.is_known && memcmp(job->values.digest, digest.data, digest.size) == 0;
    if (!job->found.values_hold) { /* what has been found so far is another listing's */
        cursor_free(&walk->fresh);
        walk->sought = SOUGHT_NOT;
        walk->needs_renewal = false;
        walk->misses += walk->started_us > 0;
    }
    keep_guess(job, digest);
    memcpy(job->values.digest, digest.data, digest.size);
    job->values.is_known = true;
    return true;
}

/* A function may read a table or the clock, so its value may have been another for just the page. Under
 * `keyset` that is risked, since OFFSET would repeat rows at the end of every walk. */
bool values_held_for_page(const Job *job)
{
    return !job->listing->values_may_move || (!job_is_count(job) && !job_is_exact(job));
}

void values_note_rows(Job *job)
{
    const PageKeys *keys = &job->answer.readings[0];
    if (job->walk.guard.values == VALUES_REQUIRED)
        backoff_end_streak(job->backoff, TROUBLE_VALUES);
    else if (job->walk.guard.values == VALUES_FOR_STATE && job->found.probed && keys->rows > 0 &&
             keys->state.size == 0) /* they have not lasted from one statement to the next */
        note_vain_changes(job, WEIGHT_OF_A_CHANGE_WITHIN_A_JOB);
}

void values_add_context(const Job *job, Command *command, const Guard *guard)
{
    Bytes digest = {job->values.digest, guard->values ? VALUES_DIGEST_SIZE : 0};
    Bytes context = caller_context(job->caller, guard->depth);
    buffer_append_u32(&command->types, TYPE_TEXT);
    buffer_append_u32(&command->values, (uint32_t)(digest.size + context.size));
    buffer_append(&command->values, digest);
    buffer_append(&command->values, context);
    command->value_count++;
    if (guard->values)
        digest_add(&command->plan_id, digest);
}
