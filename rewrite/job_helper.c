/* A job inside a job. A helper has a statement of its own, for a total or for one of several parents, and its
 * steps are sent as lookups of the job that it serves. */
#include "rewrite/job_state.h"

Job *helper_new(const Job *job, Request request, Bytes sql, size_t parameter_count)
{
    Bytes types = {(const char *)job->listing->signature.parameter_types, parameter_count * sizeof(Oid)};
    Job *helper = job_new(job->planner, job->caller, sql, types);
    request.sql = (Bytes){0};
    if (helper && !job_passes_at_once(helper))
        job_admit(helper, &request);
    return helper;
}

bool helper_finish_with_rows(Job *helper)
{
    bool has_rows =
        helper->state == JOB_FETCHING && helper->answer.readings[0].rows > 0 && job_trusts_page(helper);
    if (has_rows)
        job_finish(helper, true);
    return has_rows;
}

StepKind helper_next(Job *job, Job *helper)
{
    const Step *step = job_next(helper);
    job->step.forgets_prepared |= step->forgets_prepared;
    return step->kind;
}

void helper_lend_step(Job *job, Job *helper)
{
    Step *step = &helper->step;
    Command *command = step->kind == STEP_PAGE ? &step->page : &step->query, spare = job->step.query;
    job->step.query = *command;
    *command = spare;
    job->step.use = step->kind == STEP_PAGE ? QUERY_KEYS : step->use;
    job->step.describes_original = step->describes_original;
    job->step.may_fail = step->may_fail;
}
