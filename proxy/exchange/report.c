/* What became of a page: for the stats, and for the client if it has asked. */
#include "base/clock.h"
#include "proxy/exchange/state.h"
#include "proxy/stats/page_report.h"

static void explain(Exchange *exchange, const Verdict *verdict, Bytes sql)
{
    bool is_passed = verdict->outcome == OUTCOME_PASSED;
    Buffer text = {0};
    buffer_printf(&text, "pgkeyset: outcome %s", outcome_name(verdict->outcome));
    if (is_passed)
        buffer_printf(&text, ", reason %s", reason_name(verdict->reason));
    else if (verdict->is_shifted)
        buffer_append_text(&text, ", shifted");
    if (verdict->verification != VERIFIED_NOT)
        buffer_append_text(&text, verdict->verification == VERIFIED_EQUAL ? ", equal" : ", different");
    if (verdict->ending != ENDING_NONE)
        buffer_printf(&text, ", cutoff ended by %s", ending_name(verdict->ending));
    buffer_append_byte(&text, '\0');
    size_t detail = text.size;
    buffer_append_text(&text, is_passed ? "Ran as it was sent: " : "Ran: ");
    buffer_append(&text, is_passed ? (Bytes){0} : buffer_bytes(&verdict->seek));
    buffer_append(&text, is_passed ? verdict->statement : sql);
    buffer_append_byte(&text, '\0');
    if (!text.failed)
        wire_write_report(to_client(exchange), SERVER_NOTICE,
                          &(WireReport){"NOTICE", "00000", text.data, text.data + detail,
                                        is_passed ? reason_remedy(verdict->reason) : NULL});
    buffer_free(&text);
}

void report_job(Exchange *exchange, Job *job, Bytes sql, bool was_answered, bool succeeded)
{
    job_finish(job, succeeded);
    const Verdict *verdict = job_verdict(job);
    if (verdict->is_silent)
        return;
    if (verdict->asks_to_explain && was_answered)
        explain(exchange, verdict, sql);
    PageReport report = page_report_of(verdict, &exchange->caller, succeeded);
    if (was_answered) {
        int64_t now_us = clock_us();
        report.latency_us = (uint64_t)(now_us - verdict->started_us);
        report.reading_us = (uint64_t)(now_us - verdict->reading_from_us);
    }
    stats_record(exchange->engine->stats, &report);
}

void report_unread(Exchange *exchange, Reason reason)
{
    stats_record(exchange->engine->stats, &(PageReport){.outcome = OUTCOME_PASSED,
                                                        .reason = reason,
                                                        .database = exchange->caller.database,
                                                        .role = exchange->caller.role});
}
