/* An attempt's life: from step to step, back from an error, and to its end. */
#include "proxy/exchange/attempt.h"

#include "proxy/exchange/script.h"
#include "rewrite/statement/literals.h"

Attempt *attempt_new(Engine *engine, const Unit *unit, Statement *statement, Placement placement)
{
    Attempt *attempt = memory_new(sizeof *attempt + unit->bytes.size);
    if (!attempt)
        return NULL;
    memcpy(attempt->bytes, unit->bytes.data, unit->bytes.size);
    unit_read((Bytes){attempt->bytes, unit->bytes.size}, &attempt->unit); /* a lone Bind reads the same */
    attempt->statement = statement ? cached_retain(statement) : NULL;
    attempt->placement = placement;
    attempt->envelope = envelope_read(statement ? statement->sql : unit->sql, &engine->token_storage);
    return attempt;
}

void attempt_free(Attempt *attempt)
{
    if (!attempt)
        return;
    job_free(attempt->job);
    cached_release(attempt->statement);
    buffer_free(&attempt->setback.error);
    envelope_free(&attempt->envelope);
    buffer_free(&attempt->literals);
    buffer_free(&attempt->preamble);
    buffer_free(&attempt->parameter_types);
    buffer_free(&attempt->description);
    memory_free(attempt);
}

static void send_preamble(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    buffer_append(to_client(exchange), buffer_bytes(&attempt->preamble));
    bool outlives_unit = !attempt->unit.is_simple && attempt->portal_is_bound && !attempt->envelope.kind &&
                         !(attempt->placement == PLACED_FIRST && attempt->unit.ends_batch);
    if (attempt->preamble.failed || attempt->description.failed ||
        (outlives_unit &&
         !named_add_portal(&exchange->named, attempt->unit.portal, buffer_bytes(&attempt->description))))
        exchange->status = EXCHANGE_OUT_OF_MEMORY;
    buffer_clear(&attempt->preamble);
}

void attempt_move(Exchange *exchange, Phase phase)
{
    Attempt *attempt = exchange->attempt;
    if (attempt->phase < PHASE_ANSWERING && phase >= PHASE_ANSWERING)
        send_preamble(exchange);
    if (attempt->phase < PHASE_REPORTED || phase > attempt->phase)
        attempt->phase = phase;
}

void attempt_report(Exchange *exchange, bool succeeded)
{
    Attempt *attempt = exchange->attempt;
    bool is_first = attempt->phase < PHASE_REPORTED;
    attempt_move(exchange, PHASE_REPORTED);
    if (is_first)
        report_job(exchange, attempt->job, buffer_bytes(&attempt->step->page.sql), true, succeeded);
}

static void finish(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    exchange->attempt = NULL;
    exchange->moment += attempt->unit.executes;
    if (attempt->unit.is_simple)
        named_forget(&exchange->named.statements, "");
    if (!attempt->unit.ends_batch)
        backend_take_bind(&exchange->backend);
    else if (attempt->phase != PHASE_READY)
        own_send(exchange, CLIENT_SYNC, ROLE_CLIENT);
    attempt_free(attempt);
    if (exchange->script)
        script_continue(exchange, NULL);
}

static void finish_without_rows(Exchange *exchange)
{
    static const char *const tags[] = {
        [ENVELOPE_NONE] = "SELECT 0", [ENVELOPE_COPY] = "COPY 0", [ENVELOPE_CURSOR] = "DECLARE CURSOR"};
    const char *tag = tags[exchange->attempt->envelope.kind];
    attempt_report(exchange, true);
    if (exchange->attempt->unit.executes)
        wire_write_message(script_tag_outlet(exchange), SERVER_COMMAND_COMPLETE,
                           (Bytes){tag, strlen(tag) + 1});
    finish(exchange);
}

static void pass(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    attempt_send_repairs(exchange);
    /* From PostgreSQL 18 on, a Query does not end the implicit transaction of the steps before it. */
    if (attempt->unit.is_simple && attempt->placement == PLACED_FIRST && exchange->queue.batch_is_open)
        own_send(exchange, CLIENT_SYNC, ROLE_CHORE);
    exchange->attempt = NULL;
    if (exchange->script)
        script_continue(exchange, attempt->job);
    else
        client_pass(exchange, attempt->unit.bytes, attempt->job);
    to_server(exchange); /* copies what it has borrowed from the attempt */
    attempt->job = NULL;
    attempt_free(attempt);
}

void attempt_begin_step(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    const Step *step = attempt->step;
    size_t formats = attempt->unit.result_formats.size / sizeof(uint16_t);
    attempt_move(exchange, PHASE_RUNNING);
    if (step->forgets_prepared)
        kept_doubt(&exchange->kept);
    if (step->kind == STEP_PAGE && formats > 1 && formats != step->shown_columns)
        job_pass(attempt->job, REASON_STATEMENT_FAILED);
    if (step->kind == STEP_PASS)
        pass(exchange);
    else if (step->kind == STEP_WAIT)
        attempt_move(exchange, PHASE_WAITING);
    else if (step->kind == STEP_DONE)
        finish_without_rows(exchange);
    else if (step->kind == STEP_PAGE && attempt->envelope.kind == ENVELOPE_COPY)
        attempt_send_spelling(exchange);
    else
        attempt_send_step(exchange);
}

static void take_step(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    attempt->step = job_next(attempt->job);
    job_pass(attempt->job, admit_check_envelope(exchange, attempt));
    attempt_begin_step(exchange);
}

static void take_spelled_step(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    attempt_move(exchange, PHASE_RUNNING);
    if (literals_are_complete(buffer_bytes(&attempt->literals), &attempt->step->page)) {
        attempt_send_step(exchange);
        return;
    }
    job_pass(attempt->job, REASON_UNSUPPORTED_KEY_TYPE);
    pass(exchange);
}

void attempt_continue(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    if (attempt->phase == PHASE_WAITING)
        return;
    if (attempt->phase >= PHASE_ANSWERING) {
        finish(exchange);
    } else if (attempt->phase == PHASE_RUNNING) {
        take_step(exchange);
    } else if (attempt->phase == PHASE_SPELLING) {
        take_spelled_step(exchange);
    } else if (exchange->queue.is_skipping) {
        own_send(exchange, CLIENT_SYNC, ROLE_CHORE);
    } else if (attempt->phase == PHASE_FAILED && attempt->has_savepoint) {
        attempt_move(exchange, PHASE_UNDOING);
        exchange->backend.standing = STANDING_BLOCK;
        attempt_send_undo(exchange);
    } else if (attempt->phase != PHASE_RETHROWING && attempt->setback.error.size > 0) {
        attempt_move(exchange, PHASE_RETHROWING);
        attempt_send_rethrow(exchange);
    } else {
        job_take_failure(attempt->job, attempt->setback.failure);
        take_step(exchange);
    }
}
