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
    job->found = (Findings){0};
    job->has_sought = job->sought_cold = false;
}

static Digest facts_key(const Job *job)
{
    return planner_key(CACHE_FACTS, job->caller->id, job->page->names_id);
}

static Digest listing_key(const Job *job)
{
    return planner_key(CACHE_LISTING, job->caller->id, job->listing_id);
}

static bool ask_lookup(Job *job, Asked asked, size_t parameters)
{
    for (size_t i = 0; i < parameters; i++)
        buffer_append_u32(&job->step.query.types, TYPE_TEXT);
    job->step.query.value_count = parameters;
    return job_ask(job, asked, QUERY_TEXT);
}

static bool ensure_session(Job *job)
{
    Caller *caller = job->caller;
    if (caller->is_known && !caller->is_outdated &&
        !(caller->is_in_doubt && (caller->has_changed || caller->refusal)))
        return caller->refusal != REASON_NONE && job_pass(job, caller->refusal);
    study_forget(job);
    context_write_session_query(&job->step.query.sql);
    job->step.query.will_recur = true;
    return job_ask(job, ASKED_SESSION, QUERY_TEXT);
}

static bool ensure_facts(Job *job)
{
    if (!job->facts) {
        job->facts = cache_find(&job->planner->cache, facts_key(job));
        const Facts *facts = job->facts;
        if (facts && (facts->outdated || (facts->refusal == REASON_SCHEMA_CHANGING &&
                                          job->verdict.started_us - facts->read_at_us > UNSETTLED_FOR_US)))
            study_forget(job);
    }
    if (job->facts)
        return false;
    facts_write_lookup(job->page, &job->step.query.sql, &job->step.query.values);
    job->step.describes_original = true;
    return ask_lookup(job, ASKED_CATALOG, FACTS_PARAMETER_COUNT);
}

bool study_probe(Job *job, Asked asked)
{
    stamp_write_probe(&job->step.query.sql, job->facts, asked == ASKED_PROBE ? job->listing : NULL);
    job->step.query.will_recur = true;
    job->step.describes_original = true; /* locks in the client's order, or DDL could deadlock with it */
    return job_ask(job, asked, QUERY_BINARY);
}

static bool complete_listing(Job *job, Bytes type_rows)
{
    Listing *listing = job->listing;
    if (listing->refusal == REASON_NONE && !key_types_apply(listing, type_rows, job->caller->recodes))
        return job_pass(job, REASON_OUT_OF_MEMORY);
    listing->is_complete = true;
    if (job->generation == job->planner->generation)
        cache_put(&job->planner->cache, listing_key(job), listing);
    return false;
}

static bool find_listing(Job *job)
{
    Listing *listing = cache_find(&job->planner->cache, listing_key(job));
    if (listing && listing->facts == job->facts && listing->page == job->page) {
        job->listing = listing;
        return false;
    }
    cached_release(listing);
    if (!job->has_signature && job->facts->refusal == REASON_NONE) {
        job->step.describes_original = true;
        return job_ask(job, ASKED_SIGNATURE, QUERY_NONE);
    }
    Signature signature = {(const Oid *)(void *)job->parameter_types.data,
                           job->parameter_types.size / sizeof(Oid), job->column_count};
    Surroundings surroundings = {job->planner->config, job->caller->on_standby};
    job->generation = job->planner->generation;
    job->listing = listing_new(job->page, job->facts, signature, &surroundings);
    if (!job->listing)
        return job_pass(job, REASON_OUT_OF_MEMORY);
    if (job->listing->refusal != REASON_NONE || key_types_are_known(job->listing))
        return false;
    walk_write_keys(job, &job->step.query);
    return job_ask(job, ASKED_KEY_TYPES, QUERY_SHAPE);
}

static bool ensure_listing(Job *job)
{
    if (!job->listing && find_listing(job))
        return true;
    if (job->listing->is_complete)
        return false;
    if (job->listing->refusal != REASON_NONE || !key_types_need_lookup(job->listing))
        return complete_listing(job, (Bytes){0});
    key_types_write_lookup(job->listing, &job->step.query.sql, &job->step.query.values);
    return ask_lookup(job, ASKED_TYPE_FACTS, 1);
}

/* A refused page runs no guard, so nothing else would notice a new index or another search_path. */
static bool should_check_refusal(Job *job)
{
    const Facts *facts = job->facts;
    if (job->found.checked)
        return false;
    if (job->caller->is_in_doubt || job->verdict.started_us - facts->checked_at_us > CHECK_EVERY_US)
        return true;
    return job->listing->refusal != REASON_RULE_OFF &&
           (facts->checks < EAGER_CHECKS || (arguments_read_limits(&job->request.arguments, job->listing,
                                                                   job->holes, &job->limit, &job->offset) &&
                                             job->offset >= CHECK_FROM_OFFSET));
}

bool study_next(Job *job)
{
    if (ensure_session(job) || ensure_facts(job))
        return true;
    if (job->placement == PLACED_MID_BATCH && !job->found.checked)
        return study_probe(job, ASKED_CHECK);
    if (ensure_listing(job))
        return true;
    if (job->listing->refusal == REASON_NONE)
        return false;
    return should_check_refusal(job) ? study_probe(job, ASKED_CHECK) : job_pass(job, job->listing->refusal);
}

static void absorb_catalog(Job *job)
{
    job->facts = facts_read(job->page, buffer_bytes(&job->rows), clock_us());
    if (!job->facts) {
        job_pass(job, REASON_OUT_OF_MEMORY);
        return;
    }
    cache_put(&job->planner->cache, facts_key(job), job->facts);
}

static bool guard_held(const Job *job)
{
    const Checks *checks = &job->route.plan.checks;
    const Findings *found = &job->found;
    return found->checked && (checks->catalog || found->reads_committed) &&
           !(checks->own_writes && found->has_written) &&
           (!checks->state ||
            (found->has_state && memcmp(found->state, job->stamp.state, STAMP_STATE_SIZE) == 0));
}

/* If the page ended its transaction, the probe may have had another backend, or the page an old snapshot. */
static bool speaks_for_page(const Job *job)
{
    return job->placement != PLACED_FIRST || job->step.keeps_transaction || job->request.binds_only ||
           (job->caller->is_direct && job->found.reads_committed);
}

static void read_probe(Job *job, Bytes row)
{
    Caller *caller = job->caller;
    bool same_context = bytes_equal(row_take(&row), buffer_bytes(&caller->context));
    Bytes isolation = row_take(&row);
    bool is_serializable = bytes_are(isolation, "serializable");
    bool has_written = row_take_flag(&row), facts_hold = row_take_flag(&row);
    Bytes state = row_take(&row);
    caller->is_known = same_context;
    caller->is_in_doubt = false;
    caller->probes_first = is_serializable;
    caller->holds_snapshot = bytes_are(isolation, "repeatable read");
    if (is_serializable) {
        job_pass(job, REASON_SERIALIZABLE);
        return;
    }
    if (!same_context || !facts_hold || job->misfits) {
        job->facts->outdated |= same_context;
        job->step.forgets_prepared = true;
        job->has_signature = false;
        study_forget(job);
        return;
    }
    job->facts->checked_at_us = job->verdict.started_us;
    job->facts->checks += job->facts->checks < EAGER_CHECKS;
    job->found = (Findings){.checked = true,
                            .has_written = has_written,
                            .reads_committed = bytes_are(isolation, "read committed"),
                            .probed = job->asked == ASKED_PROBE,
                            .has_state = state.size == STAMP_STATE_SIZE};
    if (job->found.has_state)
        memcpy(job->found.state, state.data, state.size);
}

static void absorb_probe(Job *job, Bytes row)
{
    bool doubted_page = job->doubts_empty_page, doubted_failure = job->doubts_failure;
    job->doubts_empty_page = job->doubts_failure = false;
    read_probe(job, row);
    if (doubted_page && guard_held(job)) {
        if (speaks_for_page(job))
            job->step.kind = STEP_DONE;
        job->step.keeps_transaction = true;
    } else if (doubted_failure && job->found.checked) {
        job_pass(job, REASON_STATEMENT_FAILED);
    }
}

void study_absorb(Job *job)
{
    Bytes rows = buffer_bytes(&job->rows);
    if (job->rows.failed)
        job_pass(job, job->asked == ASKED_CATALOG ? REASON_TOO_COMPLEX : REASON_OUT_OF_MEMORY);
    else if (job->asked == ASKED_SESSION)
        job->step.forgets_prepared = caller_learn(job->caller, row_take(&rows));
    else if (job->asked == ASKED_CATALOG)
        absorb_catalog(job);
    else if (job->asked == ASKED_TYPE_FACTS)
        complete_listing(job, rows);
    else if (job->asked == ASKED_CHECK || job->asked == ASKED_PROBE)
        absorb_probe(job, row_take(&rows));
}
