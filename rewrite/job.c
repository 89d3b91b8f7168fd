/* A job's life: what is decided from the text alone, and how it moves from step to step. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"

enum {
    MAX_STEPS = 24,
    MAX_REPORTED_TEXT = 16384,
    MAX_LOOKUP_ANSWER = 4 * 1024 * 1024,
};

static bool reads_keys(JobState state)
{
    return state == JOB_SEEKING || state == JOB_FETCHING;
}

/* The job whose step is taken in this state, if that is another; else NULL. */
static Job *stand_in(const Job *job)
{
    return job->state == JOB_TOTALLING  ? total_job(job)
           : job->state == JOB_SCOUTING ? parents_scout(job)
                                        : NULL;
}

static void move(Job *job, JobState state)
{
    Answer *answer = &job->answer;
    job->state = state;
    job->verify.phase = VERIFY_IDLE;
    bool waits = (stand_in(job) ? stand_in(job)->state : state) == JOB_ASKING_STORE;
    job->step.kind = state == JOB_PASSED     ? STEP_PASS
                     : waits                 ? STEP_WAIT
                     : state == JOB_DONE     ? STEP_DONE
                     : state == JOB_FETCHING ? STEP_PAGE
                                             : STEP_ASK;
    answer->misfits = false;
    buffer_clear(&answer->rows);
    if (reads_keys(state)) {
        page_keys_start(&answer->readings[0], answer->layout);
        page_keys_start(&answer->readings[1], answer->layout);
        answer->reading = 0;
    }
}

JobState job_decline(Job *job, Reason reason)
{
    job->verdict.outcome = OUTCOME_PASSED;
    job->verdict.reason = reason;
    job->verdict.reading_from_us = clock_us();
    job->verdict.rows_not_read = 0;
    job->verdict.is_silent |= job->verdict.is_count && reason == REASON_RULE_OFF;
    job->verdict.is_silent |= job->text.has_only_limit && !(job->listing && job->listing->breaks_ties);
    return JOB_PASSED;
}

void job_pass(Job *job, Reason reason)
{
    if (reason != REASON_NONE && job->state != JOB_PASSED)
        move(job, job_decline(job, reason));
}

void job_pass_unread(Job *job, Reason reason)
{
    job->verdict.statement.size = 0; /* cut under the wrong rules, it could show part of a literal */
    move(job, job_decline(job, reason));
}

bool job_passes_at_once(const Job *job)
{
    return job->state == JOB_PASSED;
}

static bool knows_no_parameter(const void *context, size_t index, Number *number)
{
    (void)context, (void)index, (void)number;
    return false;
}

/* OFFSET 0 without LIMIT only keeps the planner out of a subquery. */
static bool is_mere_fence(const Job *job)
{
    AmountInputs inputs = {job->text.holes, knows_no_parameter, NULL};
    int64_t offset;
    return job->page->kind == PAGE_NESTED && !job->page->limit &&
           amount_evaluate(job->page->offset, &inputs, &offset) && offset <= 0;
}

static Reason check_text(Job *job, Bytes declared_types)
{
    Planner *planner = job->planner;
    const Scan *scan = &planner->scan;
    if (!planner->touches_pages || config_is_off(caller_view(job->caller, planner->config)))
        return REASON_RULE_OFF;
    if (scan->tokens.opts_out)
        return REASON_OPTED_OUT;
    if (scan->refusal)
        return scan->refusal;
    if (!(job->backoff = planner_backoff(planner, job->caller)))
        return REASON_OUT_OF_MEMORY;
    if (backoff_is_lone_first_page(job->backoff, !scan->has_offset && !scan->may_be_count))
        return REASON_FIRST_PAGE_ONLY;
    if (!scan->may_be_page && (backoff_leaves_count(job->backoff) || job_rests(job, TROUBLE_GROUPS)))
        return REASON_RULE_OFF;
    if (!(job->page = planner_page(planner)))
        return REASON_OUT_OF_MEMORY;
    Reason refusal = job->page->form ? form_restate(job, declared_types) : REASON_NONE;
    if (refusal != REASON_NONE)
        return refusal;
    job->verdict.is_count = job->page->kind == PAGE_COUNT;
    job->verdict.is_silent =
        job->page->kind == PAGE_NONE || (job->verdict.is_count && !planner->reuses_counts);
    if (job->verdict.is_count && backoff_leaves_count(job->backoff))
        return REASON_RULE_OFF;
    job->verdict.is_silent |= !job->verdict.is_count && !job->page->refusal && is_mere_fence(job);
    if (!job->verdict.is_silent && !job->verdict.is_count && !scan->premise &&
        (!job->page->refusal || job->page->refusal == REASON_WINDOW_FUNCTION))
        total_split(job, declared_types);
    return job->verdict.is_silent ? REASON_RULE_OFF : job->page->refusal;
}

Text text_of_scan(const Scan *scan, Bytes declared_types)
{
    Text text = {.id = scan->text_id,
                 .has_offset = scan->has_offset,
                 .has_only_limit = scan->has_only_limit,
                 .has_clock_literal = scan->has_clock_literal,
                 .has_sensitive_literal = scan->has_sensitive_literal};
    if (!scan->refusal && !span_is_empty(scan->statement)) {
        text.start = scan->tokens.items[scan->statement.first].start;
        text.end = scan->tokens.items[scan->statement.end - 1].end;
    }
    memcpy(text.holes, scan->holes, scan->hole_count * sizeof(Hole));
    digest_add(&text.id, declared_types);
    return text;
}

Job *job_new(Planner *planner, Caller *caller, Bytes sql, Bytes declared_types)
{
    Scan *scan = &planner->scan;
    scan_read(scan, sql);
    if (!scan->may_be_page && !(scan->may_be_count && planner->reuses_counts))
        return NULL;
    size_t size = scan->normalized.size < MAX_REPORTED_TEXT ? scan->normalized.size : MAX_REPORTED_TEXT;
    Job *job = memory_new(sizeof *job + size);
    if (!job)
        return NULL;
    if (size > 0)
        memcpy(job->statement, scan->normalized.data, size);
    job->planner = planner;
    job->caller = caller;
    job->is_callers_first = caller->context.size == 0;
    job->verdict = (Verdict){.is_count = !scan->may_be_page,
                             .asks_to_explain = scan->tokens.asks_to_explain,
                             .statement = {job->statement, size},
                             .started_us = clock_us()};
    form_respell(planner, caller);
    job->text = text_of_scan(scan, declared_types);
    job_pass(job, check_text(job, declared_types));
    return job;
}

void job_admit(Job *job, const Request *request)
{
    job->request = *request;
    job->verdict.started_us = clock_us();
    if (job->text.has_clock_literal)
        job_pass(job, REASON_DEPENDS_ON_CLOCK);
    else if (job->text.has_sensitive_literal && request->settings_moved)
        job_pass(job, REASON_PREPARED_EARLIER);
    else if (job_rests(job, TROUBLE_FAILURE) ||
             (request->is_simple && job->page->parameter_count > job_adds_parameter(job)))
        job_pass(job, REASON_STATEMENT_FAILED);
}

void job_free(Job *job)
{
    if (!job)
        return;
    study_forget(job);
    cached_release(job->page);
    cached_release(job->backoff);
    total_free_job(job->totalling);
    parents_free(job->parents);
    command_free(&job->step.query);
    command_free(&job->step.page);
    buffer_free(&job->answer.rows);
    page_keys_free(&job->answer.readings[0]);
    page_keys_free(&job->answer.readings[1]);
    buffer_free(&job->study.parameter_types);
    buffer_free(&job->probed_state);
    buffer_free(&job->verdict.seek);
    buffer_free(&job->walk.renewed);
    nearby_free(&job->walk.nearby);
    nearby_free(&job->walk.count);
    memory_free(job);
}

static JobState absorb(Job *job)
{
    if (job->state == JOB_TOTALLING)
        return total_next(job);
    if (job->state == JOB_SCOUTING || (job->state == JOB_FETCHING && parents_are_apart(job)))
        return parents_next(job);
    if (job->state == JOB_RENEWING)
        return learn_from_renewal(job);
    return reads_keys(job->state) ? learn_from_rows(job) : study_absorb(job);
}

static JobState advance(Job *job)
{
    JobState next = absorb(job);
    while (next == JOB_CHOOSING) {
        if (++job->steps > MAX_STEPS)
            return job_decline(job, REASON_SCHEMA_CHANGING);
        next = study_next(job);
        if (next == JOB_CHOOSING && parents_are_apart(job))
            next = parents_next(job);
        else if (next == JOB_CHOOSING)
            next = job->request.only_studies ? job_decline(job, REASON_OBSERVED) : walk_next(job);
    }
    return next;
}

/* A step of a verification keeps the replies to the one before it, so it is no move. */
static void take_next_step(Job *job)
{
    JobState next = job->verify.phase == VERIFY_IDLE ? JOB_CHOOSING : verify_continue(job);
    if (next == JOB_CHOOSING) {
        Step *step = &job->step;
        step->describes_original = step->forgets_prepared = step->may_fail = false;
        step->hidden_columns = 0;
        command_clear(&step->query);
        move(job, next = advance(job));
        if ((next == JOB_FETCHING || next == JOB_DONE) && job->listing->rule.mode == MODE_VERIFY)
            next = verify_begin(job);
    }
    if (next != job->state)
        move(job, next);
}

const Step *job_next(Job *job)
{
    Step *step = &job->step;
    if (job->state == JOB_PASSED)
        return step;
    take_next_step(job);
    if (job->state != JOB_DONE && (command_failed(&step->query) || command_failed(&step->page)))
        job_pass(job, REASON_OUT_OF_MEMORY);
    return step;
}

void job_take_signature(Job *job, Signature signature)
{
    Study *study = &job->study;
    Bytes types = {(const char *)signature.parameter_types, signature.parameter_count * sizeof(Oid)};
    if (job->state == JOB_TOTALLING) {
        job_take_signature(total_job(job),
                           (Signature){signature.parameter_types, signature.parameter_count, 1});
        return;
    }
    if (job->state == JOB_SCOUTING) {
        job_take_signature(parents_scout(job), signature);
        return;
    }
    if (job->listing && job->listing->refusal == REASON_NONE) {
        const Signature *known = &job->listing->signature;
        size_t count = known->parameter_count - job_adds_parameter(job);
        job->answer.misfits =
            known->column_count != signature.column_count ||
            !bytes_equal(types, (Bytes){(const char *)known->parameter_types, count * sizeof(Oid)});
        if (!job->answer.misfits)
            return;
    }
    buffer_clear(&study->parameter_types);
    buffer_append(&study->parameter_types, types);
    if (job_adds_parameter(job))
        buffer_append(&study->parameter_types, (Bytes){(const char *)&(Oid){TYPE_INT8}, sizeof(Oid)});
    study->column_count = signature.column_count;
    study->has_signature = !study->parameter_types.failed;
}

void job_take_shape(Job *job, const Oid *types, size_t count)
{
    job = job->state == JOB_SCOUTING ? parents_scout(job) : job;
    for (size_t i = 0; job->listing && i < job->listing->keys.count && i < count; i++)
        job->listing->keys.items[i].type = types[i];
}

bool job_take_row(Job *job, Bytes values, bool is_whole)
{
    Answer *answer = &job->answer;
    if (stand_in(job))
        return job_take_row(stand_in(job), values, is_whole);
    if (job->verify.phase == VERIFY_COMPARING) {
        verify_take_row(job, values, is_whole);
        return true;
    }
    if (reads_keys(job->state))
        return page_keys_add(&answer->readings[answer->reading], values, is_whole);
    row_append(&answer->rows, values);
    answer->rows.failed |= !is_whole || answer->rows.size > MAX_LOOKUP_ANSWER;
    return true;
}

void job_take_second_reading(Job *job)
{
    job->answer.reading = 1;
}

bool job_trusts_page(const Job *job)
{
    const PageKeys *readings = job->answer.readings;
    if (job->answer.misfits || job->state == JOB_PASSED || readings[0].is_tied || readings[1].is_tied)
        return false;
    return job->step.use != QUERY_KEYS_TWICE ||
           (readings[0].rows == readings[1].rows &&
            bytes_equal(page_keys_last(&readings[0]), page_keys_last(&readings[1])));
}

/* An error that a change of schema explains is worth another try. Any other is left to the client's
 * statement. */
void job_take_failure(Job *job, Failure failure)
{
    bool was_checking = job->state == JOB_CHECKING || job->state == JOB_DOUBTING_FAILURE;
    if (job->state == JOB_PASSED)
        return;
    job->found = (Findings){0};
    if (job->state == JOB_SCOUTING || (job->state == JOB_TOTALLING && failure == FAILURE_NOT_PREPARED)) {
        job_take_failure(stand_in(job), failure);
        return;
    }
    if (job->state == JOB_TOTALLING) {
        move(job, total_give_up(job, true));
        return;
    }
    job->failures += failure == FAILURE_OTHER;
    if (was_checking && failure == FAILURE_OTHER)
        job->facts->outdated = true;
    if (failure == FAILURE_NOT_PREPARED)
        move(job, job->state == JOB_DOUBTING_FAILURE ? JOB_FAILED : JOB_CHOOSING);
    else if (failure == FAILURE_OTHER && job->facts && !was_checking && job->failures == 1)
        move(job, JOB_FAILED);
    else
        job_pass(job, REASON_STATEMENT_FAILED);
}

void job_finish(Job *job, bool succeeded)
{
    bool was_rewritten = job->state == JOB_FETCHING || job->state == JOB_DONE;
    if (!was_rewritten)
        job_pass(job, REASON_STATEMENT_FAILED);
    job->verdict.listing = job->listing;
    job->verdict.offset = job->walk.offset;
    if (was_rewritten)
        job->verdict.reading_from_us = job->walk.started_us;
    if (succeeded && was_rewritten && parents_are_apart(job))
        parents_learn(job);
    else if (succeeded && was_rewritten)
        learn_from_page(job);
    else if (succeeded && job->backoff)
        learn_from_passing(job);
}

const Verdict *job_verdict(const Job *job)
{
    return &job->verdict;
}
