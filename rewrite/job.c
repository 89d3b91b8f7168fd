/* A job's life: what is decided from the text alone, the order of the steps, and what the replies mean. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"

enum {
    MAX_STEPS = 16,
    MAX_REPORTED_TEXT = 2048,
    MAX_LOOKUP_ANSWER = 4 * 1024 * 1024,
    PATIENCE_WITH_FIRST_PAGES = 8,
    PATIENCE_WITH_FAILURES = 3,
    REST_AFTER_FAILURES_US = 10 * SECOND_US,
};

/* Most statements with ORDER BY and LIMIT never get a second page. Those that do lose only the cutoff at
 * row 25. */
static bool is_lone_first_page(Backoff *backoff, const Scan *scan)
{
    if (scan->has_offset || scan->may_be_count || backoff->needs_first_pages)
        backoff->first_pages = 0;
    else if (backoff->first_pages <= PATIENCE_WITH_FIRST_PAGES)
        backoff->first_pages++;
    return backoff->first_pages > PATIENCE_WITH_FIRST_PAGES;
}

static Reason check_text(Job *job)
{
    Planner *planner = job->planner;
    const Scan *scan = &planner->scan;
    const Request *request = &job->request;
    if (!planner->touches_pages)
        return REASON_RULE_OFF;
    if (scan->refusal)
        return scan->refusal;
    if (!(job->backoff = planner_backoff(planner, job->caller)))
        return REASON_OUT_OF_MEMORY;
    if (is_lone_first_page(job->backoff, scan))
        return REASON_FIRST_PAGE_ONLY;
    if (!(job->page = planner_page(planner)))
        return REASON_OUT_OF_MEMORY;
    job->verdict.is_count = job->page->kind == PAGE_COUNT;
    if (job->page->kind == PAGE_NONE || (job->verdict.is_count && !planner->reuses_counts)) {
        job->verdict.is_silent = true;
        return REASON_RULE_OFF;
    }
    if (job->page->refusal || request->obstacle)
        return job->page->refusal ? job->page->refusal : request->obstacle;
    if (scan->has_clock_literal)
        return REASON_DEPENDS_ON_CLOCK;
    if (scan->has_sensitive_literal && request->settings_moved)
        return REASON_PREPARED_EARLIER;
    bool is_resting = job->backoff->failures >= PATIENCE_WITH_FAILURES &&
                      job->verdict.started_us - job->backoff->failed_at_us < REST_AFTER_FAILURES_US;
    return is_resting || (request->is_simple && job->page->parameter_count > 0) ? REASON_STATEMENT_FAILED
                                                                                : REASON_NONE;
}

static Job *allocate(Planner *planner, Caller *caller, const Request *request, Bytes statement)
{
    statement = bytes_take(&statement, MAX_REPORTED_TEXT);
    Job *job = memory_new(sizeof *job + statement.size);
    if (!job)
        return NULL;
    job->planner = planner;
    job->caller = caller;
    job->request = *request;
    job->request.sql = job->request.declared_types = (Bytes){0};
    job->generation = planner->generation;
    job->verdict.started_us = clock_us();
    job->verdict.statement = (Bytes){job->text, statement.size};
    if (statement.size > 0)
        memcpy(job->text, statement.data, statement.size);
    return job;
}

Job *job_new(Planner *planner, Caller *caller, const Request *request)
{
    Scan *scan = &planner->scan;
    scan_read(scan, request->sql);
    if (!scan->may_be_page && !(scan->may_be_count && planner->reuses_counts))
        return NULL;
    /* Cut under the wrong rules, the text could show part of a literal. */
    Job *job = allocate(planner, caller, request,
                        request->is_unreadable ? (Bytes){0} : buffer_bytes(&scan->normalized));
    if (!job)
        return NULL;
    job->verdict.asks_to_explain = scan->tokens.asks_to_explain;
    job->verdict.is_count = !scan->may_be_page;
    job->has_offset = scan->has_offset;
    memcpy(job->holes, scan->holes, scan->hole_count * sizeof(Hole));
    job->listing_id = scan->text_id;
    digest_add(&job->listing_id, request->declared_types);
    Reason reason = request->is_unreadable ? request->obstacle : check_text(job);
    if (reason != REASON_NONE)
        job_pass(job, reason);
    return job;
}

void command_clear(Command *command)
{
    buffer_clear(&command->sql);
    buffer_clear(&command->types);
    buffer_clear(&command->values);
    *command = (Command){.sql = command->sql, .types = command->types, .values = command->values};
}

static void command_free(Command *command)
{
    buffer_free(&command->sql);
    buffer_free(&command->types);
    buffer_free(&command->values);
}

static bool command_failed(const Command *command)
{
    return command->sql.failed || command->types.failed || command->values.failed;
}

void command_add(Command *command, Oid type, Bytes value)
{
    buffer_append_u32(&command->types, type);
    if (value.data)
        row_append(&command->values, value);
    else
        buffer_append_u32(&command->values, UINT32_MAX);
    command->value_count++;
}

void job_free(Job *job)
{
    if (!job)
        return;
    cached_release(job->listing);
    cached_release(job->facts);
    cached_release(job->page);
    cached_release(job->backoff);
    command_free(&job->step.query);
    command_free(&job->step.page);
    buffer_free(&job->rows);
    buffer_free(&job->parameter_types);
    buffer_free(&job->nearby.before.key);
    buffer_free(&job->nearby.after.key);
    buffer_free(&job->count.before.key);
    buffer_free(&job->count.after.key);
    page_keys_free(&job->keys);
    page_keys_free(&job->second_reading);
    memory_free(job);
}

bool job_pass(Job *job, Reason reason)
{
    job->step.kind = STEP_PASS;
    job->asked = ASKED_NOTHING;
    job->verdict.outcome = OUTCOME_PASSED;
    job->verdict.reason = reason;
    job->verdict.rows_not_read = 0;
    job->verdict.is_silent |= job->verdict.is_count && reason == REASON_RULE_OFF;
    return true;
}

bool job_passes_at_once(const Job *job)
{
    return job->step.kind == STEP_PASS;
}

bool job_ask(Job *job, Asked asked, QueryUse use)
{
    job->step.kind = asked == ASKED_PAGE ? STEP_PAGE : STEP_ASK;
    job->step.use = use;
    job->asked = asked;
    job->misfits = false;
    buffer_clear(&job->rows);
    return true;
}

/* A page that sent no row proves nothing until a probe has shown that its guard held. */
static void absorb_page(Job *job)
{
    if (job->misfits) {
        cache_remove(&job->planner->cache, job->listing->cached.id);
        study_forget(job);
    } else if (job->asked == ASKED_SEEK && job->keys.rows > 0) {
        walk_learn(job);
    } else if (job->request.binds_only && job->keys.rows > 0 && job_trusts_page(job)) {
        job->step.kind = STEP_DONE;
    } else if (job_trusts_page(job)) {
        job->doubts_empty_page = job->asked == ASKED_PAGE;
        job->found = (Findings){0};
        study_probe(job, ASKED_PROBE);
    }
}

static void advance(Job *job)
{
    Asked answered = job->asked;
    if (answered == ASKED_SEEK || answered == ASKED_PAGE) {
        absorb_page(job);
        if (job->asked != answered)
            return;
    } else if (answered != ASKED_NOTHING) {
        study_absorb(job);
    }
    if (job->step.kind == STEP_PASS || job->step.kind == STEP_DONE)
        return;
    if (++job->steps > MAX_STEPS)
        job_pass(job, REASON_SCHEMA_CHANGING);
    else if (job->doubts_failure)
        study_probe(job, ASKED_CHECK);
    else if (!study_next(job))
        walk_next(job);
}

const Step *job_next(Job *job, Placement placement)
{
    Step *step = &job->step;
    if (step->kind == STEP_PASS)
        return step;
    job->placement = placement;
    step->describes_original = step->forgets_prepared = false;
    step->hidden_columns = 0;
    command_clear(&step->query);
    advance(job);
    if (step->kind != STEP_DONE && (command_failed(&step->query) || command_failed(&step->page)))
        job_pass(job, REASON_OUT_OF_MEMORY);
    if (step->kind == STEP_PAGE || job->asked == ASKED_SEEK) {
        page_keys_clear(&job->keys);
        page_keys_clear(&job->second_reading);
        job->reads_second = false;
    }
    return step;
}

void job_take_signature(Job *job, Signature signature)
{
    Bytes types = {(const char *)signature.parameter_types, signature.parameter_count * sizeof(Oid)};
    if (job->listing && job->listing->refusal == REASON_NONE) {
        const Signature *known = &job->listing->signature;
        job->misfits = known->column_count != signature.column_count ||
                       !bytes_equal(types, (Bytes){(const char *)known->parameter_types,
                                                   known->parameter_count * sizeof(Oid)});
        if (!job->misfits)
            return;
    }
    buffer_clear(&job->parameter_types);
    buffer_append(&job->parameter_types, types);
    job->column_count = signature.column_count;
    job->has_signature = !job->parameter_types.failed;
}

void job_take_shape(Job *job, const Oid *types, size_t count)
{
    for (size_t i = 0; job->listing && i < job->listing->keys.count && i < count; i++)
        job->listing->keys.items[i].type = types[i];
}

void job_take_row(Job *job, Bytes values, bool is_whole)
{
    if (job->asked == ASKED_SEEK || job->asked == ASKED_PAGE) {
        page_keys_add(job->reads_second ? &job->second_reading : &job->keys, values,
                      job->route.plan.shows_state, is_whole);
        return;
    }
    row_append(&job->rows, values);
    job->rows.failed |= !is_whole || job->rows.size > MAX_LOOKUP_ANSWER;
}

void job_take_second_reading(Job *job)
{
    job->reads_second = true;
}

bool job_trusts_page(const Job *job)
{
    if (job->misfits || job->step.kind == STEP_PASS)
        return false;
    return job->step.use != QUERY_KEYS_TWICE ||
           (job->keys.rows == job->second_reading.rows &&
            bytes_equal(page_keys_last(&job->keys), page_keys_last(&job->second_reading)));
}

/* An error that a change of schema explains is worth another try. Any other is left to the client's
 * statement. */
void job_take_failure(Job *job, Failure failure)
{
    Asked failed = job->asked;
    if (job->step.kind == STEP_PASS)
        return;
    job->asked = ASKED_NOTHING;
    job->step.kind = STEP_ASK;
    job->found = (Findings){0};
    job->doubts_empty_page = false;
    if (failure == FAILURE_NOT_PREPARED)
        return;
    bool may_be_explained =
        failure == FAILURE_OTHER && job->facts && failed != ASKED_CHECK && !job->has_failed;
    job->has_failed = failure == FAILURE_OTHER;
    job->doubts_failure = may_be_explained;
    if (failed == ASKED_CHECK && job->facts && failure == FAILURE_OTHER)
        job->facts->outdated = true;
    if (!may_be_explained)
        job_pass(job, REASON_STATEMENT_FAILED);
}

void job_finish(Job *job, bool succeeded)
{
    bool was_rewritten = job->asked == ASKED_PAGE || job->step.kind == STEP_DONE;
    if (!was_rewritten && job->step.kind != STEP_PASS)
        job_pass(job, REASON_STATEMENT_FAILED);
    if (job->listing) {
        job->verdict.table = job->listing->table;
        job->verdict.wanted_index = job->has_offset ? job->listing->wanted_index : NULL;
        job->verdict.is_watched = job->listing->version == VERSION_WATCHED;
    }
    if (succeeded && was_rewritten) {
        job->backoff->failures = 0;
        if (job->verdict.outcome == OUTCOME_KEYSET && !job->verdict.stale)
            job->backoff->stale_pages = 0;
        walk_learn(job);
    } else if (succeeded && job->has_failed && job->verdict.reason == REASON_STATEMENT_FAILED) {
        job->backoff->failures++;
        job->backoff->failed_at_us = clock_us();
        store_forget(job->planner->store, job->cursor_id);
    }
}

const Verdict *job_verdict(const Job *job)
{
    return &job->verdict;
}
