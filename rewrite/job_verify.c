/* `mode = verify`: a page that is ready to be fetched is compared with the client's statement instead, and
 * then passed. To the exchange these are lookups, so none of their rows or errors reaches the client. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

static const char verify_sql[] =
#include "rewrite/verify.sql.inc"
    ;

/* Starts a new argument of the template, and returns where. */
static size_t next_argument(Buffer *arguments)
{
    buffer_append_byte(arguments, '\0');
    return arguments->size;
}

static void write_comparison(const Job *job, Buffer *out)
{
    const Step *step = &job->step;
    size_t hidden = step->hidden_columns, all = hidden + step->shown_columns;
    Buffer texts = {0};
    buffer_append(&texts, (Bytes){job->request.sql.data + job->text.start, job->text.end - job->text.start});
    size_t page = next_argument(&texts);
    buffer_append(&texts, buffer_bytes(&step->page.sql));
    buffer_append_byte(&texts, '\n');
    size_t names = next_argument(&texts);
    for (size_t i = 0; i < all; i++)
        buffer_printf(&texts, "%sc%zu%s", i == 0 ? "(" : ", ", i, i + 1 == all ? ")" : "");
    size_t shown = next_argument(&texts);
    for (size_t i = hidden; i < all; i++)
        buffer_printf(&texts, "%sc%zu", i == hidden ? "" : ", ", i);
    size_t keys = next_argument(&texts);
    for (size_t i = 0; i < hidden; i++)
        buffer_printf(&texts, ", c%zu", i);
    next_argument(&texts);
    const char *text = texts.data;
    if (!texts.failed)
        sql_expand(out, verify_sql,
                   SQL_ARGUMENTS(text, text + page, text + names, text + shown, text + keys));
    out->failed |= texts.failed;
    buffer_free(&texts);
}

static void ask(Job *job, VerifyPhase phase)
{
    job->verify = (Verify){.phase = phase};
    job->step.kind = STEP_ASK;
    job->step.use = QUERY_BINARY;
}

static void ask_for_both(Job *job)
{
    Command *query = &job->step.query;
    const Command *page = &job->step.page;
    command_clear(query);
    write_comparison(job, &query->sql);
    buffer_append(&query->types, buffer_bytes(&page->types));
    buffer_append(&query->values, buffer_bytes(&page->values));
    query->value_count = page->value_count;
    query->extends_arguments = page->extends_arguments;
    ask(job, VERIFY_COMPARING);
}

/* The page is learned from as if the client had had it. */
static JobState conclude(Job *job)
{
    const Verify *verify = &job->verify;
    if (!verify->has_answer)
        return job_decline(job, REASON_STATEMENT_FAILED);
    if (job->verdict.outcome == OUTCOME_KEYSET) /* its time was OFFSET's, and must not count against it */
        job->walk.started_us = clock_us();
    learn_from_page(job);
    job->verdict.verification = verify->original == verify->rewritten ? VERIFIED_EQUAL : VERIFIED_DIFFERENT;
    return job_decline(job, REASON_VERIFIED);
}

JobState verify_begin(Job *job)
{
    if (job->request.sql.size == 0) /* it counts another job's total, which is compared with that page */
        return job->state;
    if (job->state == JOB_DONE)
        return conclude(job);
    if (job->step.use == QUERY_NONE)
        ask_for_both(job);
    else
        ask(job, VERIFY_READING_KEYS);
    return JOB_FETCHING;
}

JobState verify_continue(Job *job)
{
    if (job->verify.phase == VERIFY_READING_KEYS) {
        ask_for_both(job);
        return JOB_FETCHING;
    }
    return job->verify.has_rows && job_trusts_page(job) ? conclude(job) : JOB_CHOOSING;
}

void verify_take_row(Job *job, Bytes values, bool is_whole)
{
    Verify *verify = &job->verify;
    Bytes original = row_take(&values), own = row_take(&values);
    verify->has_answer = original.size == sizeof(uint64_t);
    verify->original = verify->has_answer ? load_u64(original.data) : 0;
    if (own.size != sizeof(uint64_t) ||
        (job->step.hidden_columns > 0 && !page_keys_add(&job->answer.readings[0], values, is_whole)))
        return;
    verify->has_rows = true;
    verify->rewritten ^= load_u64(own.data);
}
