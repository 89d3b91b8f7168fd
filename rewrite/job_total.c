/* A total inside the page's statement. A job of its own counts it, and the page then takes it as a parameter,
 * under a guard that says that it is still true. */
#include "parser/total.h"
#include "rewrite/job_state.h"

enum {
    MAX_TOTAL_MISSES = 3,
};

struct Totalling {
    Total texts;
    Page *whole_page; /* the client's statement as it is, to fall back on */
    Text whole_text;
    Job *count;
    bool is_counted;
    unsigned misses;
};

void total_free_job(Totalling *totalling)
{
    if (!totalling)
        return;
    total_free(&totalling->texts);
    cached_release(totalling->whole_page);
    job_free(totalling->count);
    memory_free(totalling);
}

static bool suits(const Page *page, const Total *total)
{
    if (page->refusal || page->kind == PAGE_NONE || page->kind == PAGE_COUNT)
        return false;
    return total->window_at == 0 || (page->select->clauses.targets.first == total->window_at &&
                                     span_is_empty(page->outer_with) && !page->may_be_correlated);
}

void total_split(Job *job, Bytes declared_types)
{
    Planner *planner = job->planner;
    Total texts = {0};
    Page *page = NULL;
    if (planner->reuses_counts && !job_rests(job, TROUBLE_TOTAL) &&
        total_find(&planner->scan.tokens, &texts) && texts.page.size <= SCAN_MAX_TEXT) {
        scan_read(&planner->scan, buffer_bytes(&texts.page));
        page = planner->scan.refusal || !planner->scan.may_be_page ? NULL : planner_page(planner);
    }
    if (!page || !suits(page, &texts) || !(job->totalling = memory_new(sizeof *job->totalling))) {
        cached_release(page);
        total_free(&texts);
        return;
    }
    *job->totalling = (Totalling){.texts = texts, .whole_page = job->page, .whole_text = job->text};
    job->page = page;
    job->text = text_of_scan(&planner->scan, declared_types);
    job->text.start = job->totalling->whole_text.start; /* they cut the request's text */
    job->text.end = job->totalling->whole_text.end;
    digest_add_number(&job->text.id, texts.parameter); /* a client's own statement may have this very text */
}

JobState total_give_up(Job *job, bool rests)
{
    Totalling *totalling = job->totalling;
    if (rests)
        backoff_note(job->backoff, TROUBLE_TOTAL, job->verdict.started_us);
    study_forget(job);
    job->study.has_signature = false;
    cached_release(job->page);
    job->page = cached_retain(totalling->whole_page);
    job->text = totalling->whole_text;
    total_free_job(totalling);
    job->totalling = NULL;
    return job->page->refusal ? job_decline(job, job->page->refusal) : JOB_CHOOSING;
}

static bool reads_parameter(const Identity *identity, size_t parameter)
{
    for (size_t i = 0; i < identity->parameters.count; i++) {
        if (identity->parameters.items[i] + 1U == parameter)
            return true;
    }
    return false;
}

static bool start_count(Job *job)
{
    Totalling *totalling = job->totalling;
    Request request = job->request;
    request.is_simple = request.settings_moved = false;
    job_free(totalling->count);
    totalling->count =
        helper_new(job, request, buffer_bytes(&totalling->texts.count), request.arguments.count);
    return totalling->count && !job_passes_at_once(totalling->count) && job_is_count(totalling->count);
}

static JobState take_count_step(Job *job)
{
    Totalling *totalling = job->totalling;
    Job *count = totalling->count;
    if (helper_finish_with_rows(count)) {
        totalling->is_counted = count->walk.counted != NO_CUTOFF && learn_state_of_rows(count).size > 0;
        return totalling->is_counted ? JOB_CHOOSING : total_give_up(job, false);
    }
    StepKind kind = helper_next(job, count);
    if (kind == STEP_PASS || kind == STEP_DONE)
        return total_give_up(job, !count->verdict.is_silent && count->verdict.reason != REASON_OWN_WRITES);
    helper_lend_step(job, count);
    return JOB_TOTALLING;
}

JobState total_next(Job *job)
{
    Totalling *totalling = job->totalling;
    if (job->state == JOB_TOTALLING && !totalling->is_counted)
        return take_count_step(job);
    if (totalling->is_counted)
        return JOB_CHOOSING;
    const Listing *listing = job->listing;
    size_t parameter = totalling->texts.parameter;
    /* A subquery may turn out to read the statement around it, and that error must be undone. */
    bool can_try = !job->request.binds_only &&
                   (totalling->texts.window_at > 0 || job->request.placement != PLACED_MID_BATCH);
    if (!can_try || job->request.arguments.count + 1 != parameter ||
        reads_parameter(&listing->identity, parameter))
        return total_give_up(job, false);
    if (listing->rule.mode == MODE_OBSERVE)
        return JOB_CHOOSING;
    return start_count(job) ? take_count_step(job) : total_give_up(job, false);
}

JobState total_missed(Job *job)
{
    Totalling *totalling = job->totalling;
    const Job *count = totalling->count;
    bool has_moved =
        totalling->misses > 0 || (job->evidence == count->evidence &&
                                  !bytes_equal(buffer_bytes(&job->probed_state), learn_state_of_rows(count)));
    /* A count that cannot be shifted, and is stale at once, would have to run again. */
    bool is_hopeless = !job_shifts(count) && count->verdict.outcome != OUTCOME_KEYSET && has_moved;
    totalling->is_counted = false;
    return is_hopeless || ++totalling->misses > MAX_TOTAL_MISSES ? total_give_up(job, is_hopeless)
                                                                 : JOB_CHOOSING;
}

Job *total_job(const Job *job)
{
    return job->totalling ? job->totalling->count : NULL;
}
