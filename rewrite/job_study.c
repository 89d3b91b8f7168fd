/* From a page's text to its listing: what is taken from the caches, and what the server must be asked. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/listing/key_types.h"
#include "rewrite/sql/row.h"

enum {
    EAGER_CHECKS = 32,
    CHECK_EVERY_US = SECOND_US,
    CHECK_FROM_OFFSET = 5 * ROUTE_DEEP,
    UNSETTLED_FOR_US = SECOND_US / 5,
};

void study_forget(Job *job)
{
    cached_release(job->listing);
    cached_release(job->facts);
    job->listing = NULL;
    job->facts = NULL;
    job->evidence = NULL;
    job->found = (Findings){0};
    job->values.is_known = job->study.has_described_keys = false;
    job->walk.sought = SOUGHT_NOT;
    cursor_free(&job->walk.fresh);
}

/* Some facts differ under a snapshot that lasts a transaction. Those of both kinds are kept, side by side. */
static Digest key_of(const Job *job, CacheKind kind, Digest id, bool is_frozen)
{
    id.high += is_frozen;
    return planner_key(kind, job->caller->id, id);
}

static bool is_frozen(const Facts *facts)
{
    return facts->refusal == REASON_FROZEN_SNAPSHOT;
}

static Digest listing_key(const Job *job)
{
    return key_of(job, CACHE_LISTING, job->text.id, is_frozen(job->facts));
}

static Facts *find_facts(const Job *job)
{
    Cache *cache = &job->planner->cache;
    Facts *facts = job->caller->holds_snapshot
                       ? cache_find(cache, key_of(job, CACHE_FACTS, job->page->names_id, true))
                       : NULL;
    facts = facts ? facts : cache_find(cache, key_of(job, CACHE_FACTS, job->page->names_id, false));
    if (!facts || is_frozen(facts) || !facts->needs_fresh_snapshot || !job->caller->holds_snapshot)
        return facts;
    cached_release(facts);
    return NULL;
}

static JobState ask(Job *job, JobState state, QueryUse use, size_t text_parameters)
{
    for (size_t i = 0; i < text_parameters; i++)
        buffer_append_u32(&job->step.query.types, TYPE_TEXT);
    job->step.query.value_count += text_parameters;
    job->step.use = use;
    return state;
}

static JobState ensure_session(Job *job)
{
    Caller *caller = job->caller;
    if (caller->is_known && !caller->is_outdated &&
        !(caller->is_in_doubt && (caller->has_changed || caller->refusal)))
        return caller->refusal ? job_decline(job, caller->refusal) : JOB_CHOOSING;
    study_forget(job);
    context_write_session_query(&job->step.query.sql);
    job->step.query.will_recur = true;
    return ask(job, JOB_READING_SESSION, QUERY_TEXT, 0);
}

static JobState ensure_facts(Job *job)
{
    if (job->facts &&
        !digest_equal(job->study.caller_id, job->caller->id)) /* the total's job has found another */
        study_forget(job);
    job->study.caller_id = job->caller->id;
    if (!job->facts) {
        job->facts = find_facts(job);
        const Facts *facts = job->facts;
        if (facts && (facts->outdated || (facts->refusal == REASON_SCHEMA_CHANGING &&
                                          job->verdict.started_us - facts->read_at_us > UNSETTLED_FOR_US)))
            study_forget(job);
    }
    if (job->facts)
        return job->request.placement == PLACED_MID_BATCH && !job->found.checked
                   ? study_probe(job, JOB_CHECKING)
                   : JOB_CHOOSING;
    facts_write_lookup(job->page, &job->step.query.sql, &job->step.query.values);
    job->step.describes_original = true;
    return ask(job, JOB_READING_CATALOG, QUERY_TEXT, FACTS_PARAMETER_COUNT);
}

static bool asks_for_state(JobState state)
{
    return state == JOB_PROBING || state == JOB_DOUBTING_EMPTY;
}

JobState study_probe(Job *job, JobState state)
{
    Command *command = &job->step.query;
    Guard guard = {.evidence = job->evidence, .state = state == JOB_DOUBTING_EMPTY && job->walk.guard.state};
    guard.first_parameter = 1;
    if (asks_for_state(state) && values_can_be_asked(job)) { /* they may read the client's parameters */
        send_arguments(job, command);
        guard.values = VALUES_REQUIRED;
        guard.first_parameter += job->listing->signature.parameter_count;
    }
    guard_write_probe(&command->sql, job->facts, job->listing, asks_for_state(state) ? &guard : NULL);
    if (guard.state)
        command_add(command, job->evidence->state_type, buffer_bytes(&job->walk.route.cutoff->state));
    job->step.query.will_recur = true;
    job->step.describes_original = true; /* locks in the client's order, or DDL could deadlock with it */
    return ask(job, state, QUERY_BINARY, 0);
}

static JobState complete_listing(Job *job, Bytes type_rows)
{
    Listing *listing = job->listing;
    if (listing->refusal == REASON_NONE && !key_types_apply(listing, type_rows, job->caller->recodes))
        return job_decline(job, REASON_OUT_OF_MEMORY);
    listing->is_complete = true;
    if (job->study.generation == job->planner->generation)
        cache_put(&job->planner->cache, listing_key(job), listing);
    return JOB_CHOOSING;
}

static JobState find_listing(Job *job)
{
    Study *study = &job->study;
    Listing *listing = cache_find(&job->planner->cache, listing_key(job));
    bool is_cached = listing && listing->facts == job->facts && listing->page == job->page;
    bool has_changed = listing && !is_cached && listing->facts->outdated;
    if (!is_cached) {
        cached_release(listing);
        if (!study->has_signature && job->facts->refusal == REASON_NONE) {
            job->step.describes_original = true;
            return ask(job, JOB_DESCRIBING, QUERY_NONE, 0);
        }
        Signature signature = {(const Oid *)(void *)study->parameter_types.data,
                               study->parameter_types.size / sizeof(Oid), study->column_count};
        study->generation = job->planner->generation;
        listing =
            listing_new(job->page, job->facts, signature, caller_view(job->caller, job->planner->config));
    }
    if (!(job->listing = listing))
        return job_decline(job, REASON_OUT_OF_MEMORY);
    job->evidence = listing->refusal ? NULL : evidence_for(listing, job->caller->on_standby);
    job->planner->watches += has_changed && job->evidence && job->evidence->is_of_tables;
    return JOB_CHOOSING;
}

static JobState ensure_listing(Job *job)
{
    JobState next = job->listing ? JOB_CHOOSING : find_listing(job);
    if (next != JOB_CHOOSING || job->listing->is_complete)
        return next;
    if (!job->listing->refusal && !job->study.has_described_keys && !key_types_are_known(job->listing)) {
        if (!job->found
                 .checked) /* the types will serve others, so the context must be the one that is assumed */
            return study_probe(job, JOB_CHECKING);
        job->study.has_described_keys = true;
        send_key_shape(job);
        return ask(job, JOB_DESCRIBING_KEYS, QUERY_SHAPE, 0);
    }
    if (job->listing->refusal != REASON_NONE || !key_types_need_lookup(job->listing))
        return complete_listing(job, (Bytes){0});
    key_types_write_lookup(job->listing, &job->step.query.sql, &job->step.query.values);
    return ask(job, JOB_READING_TYPES, QUERY_TEXT, 1);
}

/* A refused page runs no guard, so nothing else would notice a new index or another search_path. */
static bool should_check_refusal(const Job *job)
{
    const Facts *facts = job->facts;
    int64_t limit, offset;
    if (job->found.checked)
        return false;
    if (job->caller->is_in_doubt || job->verdict.started_us - facts->checked_at_us > CHECK_EVERY_US)
        return true;
    return job->listing->refusal != REASON_RULE_OFF &&
           (facts->checks < EAGER_CHECKS ||
            (arguments_read_limits(&job->request.arguments, job->listing, job->text.holes, &limit, &offset) &&
             offset >= CHECK_FROM_OFFSET));
}

JobState study_next(Job *job)
{
    JobState next = ensure_session(job);
    backoff_note_watches(job->backoff, job->planner->watches);
    if (next == JOB_CHOOSING)
        next = ensure_facts(job);
    if (next == JOB_CHOOSING)
        next = ensure_listing(job);
    if (next != JOB_CHOOSING || job->listing->refusal == REASON_NONE || parents_are_listed(job))
        return next;
    return should_check_refusal(job) ? study_probe(job, JOB_CHECKING)
                                     : job_decline(job, job->listing->refusal);
}

static JobState absorb_catalog(Job *job, Bytes rows)
{
    if (!(job->facts = facts_read(job->page, rows, clock_us())))
        return job_decline(job, REASON_OUT_OF_MEMORY);
    /* The context can change unseen, and facts that were read in another must not be kept under this one's
     * name. */
    job->caller->is_known =
        digest_equal(job->facts->context_id, digest_of(buffer_bytes(&job->caller->context)));
    if (job->facts->needs_fresh_snapshot)
        job->caller->holds_snapshot = is_frozen(job->facts);
    if (job->caller->is_known)
        cache_put(&job->planner->cache, key_of(job, CACHE_FACTS, job->page->names_id, is_frozen(job->facts)),
                  job->facts);
    return JOB_CHOOSING;
}

static void note_state(Job *job, Bytes state)
{
    buffer_clear(&job->probed_state);
    buffer_append(&job->probed_state, state);
    job->found.has_state = job->probed_state.size > 0 && state.size <= CURSOR_MAX_STATE;
}

bool study_found_state(const Job *job, const Buffer *state)
{
    return job->found.has_state && bytes_equal(buffer_bytes(&job->probed_state), buffer_bytes(state));
}

static bool guard_held(const Job *job)
{
    const Guard *guard = &job->walk.guard;
    const Findings *found = &job->found;
    return found->checked && (guard->catalog || found->reads_committed) &&
           !(guard->own_writes && found->has_written) && (!guard->state || found->cutoff_holds) &&
           (guard->values != VALUES_REQUIRED || found->values_hold);
}

/* If the page ended its transaction, the probe may have had another backend, or the page an old snapshot. */
static bool speaks_for_page(const Job *job)
{
    return job->request.placement != PLACED_FIRST || job->step.keeps_transaction || job->request.binds_only ||
           (job->caller->is_direct && job->found.reads_committed);
}

static Reason read_probe(Job *job, Bytes row)
{
    Caller *caller = job->caller;
    bool same_context = bytes_equal(row_take(&row), buffer_bytes(&caller->context));
    Bytes isolation = row_take(&row);
    bool is_serializable = bytes_are(isolation, "serializable");
    bool has_written = row_take_flag(&row), facts_hold = row_take_flag(&row);
    bool has_values = asks_for_state(job->state) && values_can_be_asked(job);
    Bytes values = has_values ? row_take(&row) : (Bytes){0}, state = row_take(&row);
    Bytes snapshot = row_take(&row);
    caller->is_known = same_context;
    caller->is_in_doubt = false;
    caller->probes_first = is_serializable;
    caller->holds_snapshot = bytes_are(isolation, "repeatable read");
    if (is_serializable)
        return REASON_SERIALIZABLE;
    if (!same_context || !facts_hold || job->answer.misfits) {
        job->facts->outdated |= same_context && !(job->facts->needs_fresh_snapshot &&
                                                  caller->holds_snapshot != is_frozen(job->facts));
        job->step.forgets_prepared = true;
        job->study.has_signature = false;
        study_forget(job);
        return REASON_NONE;
    }
    job->facts->checked_at_us = job->verdict.started_us;
    job->facts->checks += job->facts->checks < EAGER_CHECKS;
    job->found = (Findings){.checked = true,
                            .has_written = has_written,
                            .reads_committed = bytes_are(isolation, "read committed"),
                            .probed = asks_for_state(job->state),
                            .cutoff_holds = row_take_flag(&row)};
    note_state(job, state);
    if (asks_for_state(job->state))
        calm_take_probe(job, snapshot);
    if (has_values && !values_take(job, values))
        return REASON_STATEMENT_FAILED;
    return job->state == JOB_DOUBTING_FAILURE ? REASON_STATEMENT_FAILED : REASON_NONE;
}

static JobState absorb_probe(Job *job, Bytes row)
{
    Reason reason = read_probe(job, row);
    if (reason != REASON_NONE)
        return job_decline(job, reason);
    if (job->state == JOB_DOUBTING_EMPTY && job->found.checked && job->walk.guard.state &&
        !job->found.cutoff_holds) {
        job->walk.needs_renewal = job_shifts(job);
        job->walk.misses++;
    }
    if (job->state == JOB_DOUBTING_EMPTY && job->totalling)
        return total_missed(job);
    if (job->state != JOB_DOUBTING_EMPTY || !guard_held(job))
        return JOB_CHOOSING;
    if (job->walk.guard.values == VALUES_REQUIRED && !values_held_for_page(job))
        return learn_to_go_cold(job);
    /* A page without hidden columns is also empty if it has ties, unless its keys have been seen to be none.
     */
    if (job->listing->may_tie && job->walk.route.plan.columns == SHOW_ROWS &&
        (!job->walk.reads_keys_apart || job->answer.readings[0].rows > 0 || job->page->kind != PAGE_TOP))
        return learn_of_ties(job);
    bool is_proven = speaks_for_page(job);
    job->step.keeps_transaction = true;
    return is_proven ? JOB_DONE : JOB_CHOOSING;
}

JobState study_absorb(Job *job)
{
    Bytes rows = buffer_bytes(&job->answer.rows);
    if (job->answer.rows.failed)
        return job_decline(job,
                           job->state == JOB_READING_CATALOG ? REASON_TOO_COMPLEX : REASON_OUT_OF_MEMORY);
    switch (job->state) {
    case JOB_READING_SESSION:
        job->step.forgets_prepared = caller_learn(job->caller, row_take(&rows));
        return JOB_CHOOSING;
    case JOB_READING_CATALOG:
        return absorb_catalog(job, rows);
    case JOB_READING_TYPES:
        return complete_listing(job, rows);
    case JOB_FAILED:
        return study_probe(job, JOB_DOUBTING_FAILURE);
    case JOB_CHECKING:
    case JOB_PROBING:
    case JOB_DOUBTING_EMPTY:
    case JOB_DOUBTING_FAILURE:
        return absorb_probe(job, row_take(&rows));
    default:
        return JOB_CHOOSING;
    }
}
