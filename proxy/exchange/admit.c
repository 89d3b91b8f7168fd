/* Whether a page can be attempted now, must wait for the server, or is passed. */
#include "proxy/exchange/attempt.h"
#include "proxy/exchange/script.h"

enum {
    OLDEST_SERVER = 14,
};

static Reason check_standing(const Backend *backend, const Unit *unit)
{
    if (backend->standing == STANDING_FAILED || backend->standing == STANDING_UNCLEAR)
        return REASON_PROTOCOL_STATE;
    /* The proxy's Execute would keep a later Query of the client's from committing. */
    if (unit->may_meet_query && backend->standing != STANDING_BLOCK &&
        backend->version >= FIRST_WITH_PIPELINE_BLOCKS)
        return REASON_PROTOCOL_STATE;
    return REASON_NONE;
}

static Reason check_connection(const Exchange *exchange, const Unit *unit)
{
    const Queue *queue = &exchange->queue;
    if (exchange->backend.version > 0 && exchange->backend.version < OLDEST_SERVER)
        return REASON_UNSUPPORTED_SERVER;
    if (queue->is_lost || queue->is_skipping || queue->is_copying ||
        (unit->is_simple && queue->batch_is_open))
        return REASON_PROTOCOL_STATE;
    /* A pooler that has seen no later Sync gives the backend away at ReadyForQuery, in mid-batch. */
    if (queue->readies > 0 && queue->batch_is_open && !exchange->caller.is_direct)
        return REASON_PROTOCOL_STATE;
    return queue->running == 0 ? check_standing(&exchange->backend, unit) : REASON_NONE;
}

static Placement placement_of(Standing standing)
{
    if (standing == STANDING_IDLE)
        return PLACED_FIRST;
    return standing == STANDING_BLOCK ? PLACED_IN_BLOCK : PLACED_MID_BATCH;
}

Job *admit_text(Exchange *exchange, Bytes sql, Bytes declared_types)
{
    Envelope envelope = envelope_read(sql, &exchange->engine->token_storage);
    Job *job = job_new(exchange->engine->planner, &exchange->caller,
                       envelope.kind ? buffer_bytes(&envelope.query) : sql, declared_types);
    if (job && envelope.kind && job_verdict(job)->is_count) { /* it is learned from hidden columns */
        job_free(job);
        job = NULL;
    }
    envelope_free(&envelope);
    return job;
}

/* An envelope is planned only when it runs, so that all of it needs a savepoint. Under one, a standby's
 * recovery conflict would end the connection. */
Reason admit_check_envelope(const Exchange *exchange, const Attempt *attempt)
{
    const Unit *unit = &attempt->unit;
    bool is_copy = attempt->envelope.kind == ENVELOPE_COPY;
    if (attempt->envelope.kind == ENVELOPE_NONE)
        return REASON_NONE;
    if (unit->arguments.count > 0 && is_copy)
        return REASON_UNSUPPORTED_SHAPE;
    if (unit->arguments.count > 0 && attempt->statement && attempt->statement->moment != exchange->moment)
        return REASON_PREPARED_EARLIER; /* the query alone might now give its parameters other types */
    bool can_undo = attempt->placement == PLACED_IN_BLOCK ? !exchange->caller.on_standby
                                                          : attempt->placement == PLACED_FIRST && is_copy;
    return can_undo && unit->executes ? REASON_NONE : REASON_PROTOCOL_STATE;
}

void admit_job(Exchange *exchange, Job *job, const Attempt *attempt)
{
    const Unit *unit = &attempt->unit;
    const Statement *statement = attempt->statement;
    EnvelopeKind envelope = attempt->envelope.kind;
    Bytes sql = envelope ? buffer_bytes(&attempt->envelope.query) : statement ? statement->sql : unit->sql;
    bytes_take(&sql, attempt->blank_size);
    uint64_t settings = backend_settings(&exchange->backend);
    bool parsed_earlier = statement && statement->moment != exchange->moment;
    job_admit(job, &(Request){.arguments = unit->arguments,
                              .sql = sql,
                              .cursors = &exchange->cursors,
                              .errands = exchange->engine->errands,
                              .placement = attempt->placement,
                              .wrote_at_us = exchange->backend.wrote_at_us,
                              .is_simple = !statement,
                              .parsed_earlier = parsed_earlier,
                              .settings_moved = parsed_earlier && (settings == SETTINGS_UNKNOWN ||
                                                                   settings != statement->settings),
                              .binds_only = !unit->executes || envelope == ENVELOPE_CURSOR,
                              .keeps_origins = envelope == ENVELOPE_CURSOR,
                              .runs_to_end = !envelope && unit->executes && unit->portal[0] == '\0' &&
                                             unit->max_rows == 0,
                              .max_rows = envelope ? 0 : unit->max_rows});
    job_pass(job, admit_check_envelope(exchange, attempt));
}

/* The one that has waited for the server, or a new one. */
static Job *take_job(Exchange *exchange, const Unit *unit, const Statement *statement, Reason obstacle)
{
    Job *job = exchange->waiting_job;
    exchange->waiting_job = NULL;
    if (!job)
        job = admit_text(exchange, statement ? statement->sql : unit->sql,
                         statement ? statement->declared_types : (Bytes){0});
    Reason unreadable = backend_check_text(&exchange->backend);
    if (job && unreadable)
        job_pass_unread(job, unreadable);
    else if (job)
        job_pass(job, obstacle);
    return job;
}

/* The Flush is needed even behind a Sync, which a COPY may swallow. */
static void wait_for_server(Exchange *exchange)
{
    exchange->is_waiting = true;
    own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
}

bool admit_holds_parse(Exchange *exchange)
{
    if (!exchange->caller.is_direct && !exchange->queue.batch_is_open && !admit_may_resume(exchange))
        wait_for_server(exchange);
    return exchange->is_waiting;
}

bool admit_may_resume(const Exchange *exchange)
{
    const Queue *queue = &exchange->queue;
    return queue->running == 0 || queue->is_lost || queue->is_copying;
}

/* The one that has waited for the server, a new one, or NULL. */
static Script *take_script(Exchange *exchange, const Unit *unit)
{
    Script *script = exchange->waiting_script;
    exchange->waiting_script = NULL;
    if (script && script_still_reads(exchange, script))
        return script;
    script_free(script);
    return unit->is_simple && !exchange->waiting_job ? script_new(exchange, unit) : NULL;
}

static bool admit_script(Exchange *exchange, Bytes *input, Script *script)
{
    if (!script_passes_at_once(script) && exchange->queue.running > 0) {
        exchange->waiting_script = script;
        wait_for_server(exchange);
        return false;
    }
    bytes_take(input, wire_peek(*input).size);
    script_start(exchange, script);
    return true;
}

bool admit_page(Exchange *exchange, Bytes *input, Statement *statement)
{
    WireMessage first = wire_peek(*input);
    Unit unit = {.portal = ""};
    Reason obstacle = REASON_TOO_LONG;
    if (unit_can_hold(first)) {
        UnitStatus status = unit_read(*input, &unit);
        if (status == UNIT_INCOMPLETE)
            return false;
        obstacle = status == UNIT_WHOLE ? check_connection(exchange, &unit) : REASON_PROTOCOL_STATE;
        first.size = status == UNIT_WHOLE ? unit.bytes.size : first.size;
        Script *script = status == UNIT_WHOLE ? take_script(exchange, &unit) : NULL;
        if (script) {
            script_pass(script, obstacle);
            return admit_script(exchange, input, script);
        }
    }
    Job *job = take_job(exchange, &unit, statement, obstacle);
    Attempt *attempt = NULL;
    if (job && !job_passes_at_once(job)) {
        if (exchange->queue.running > 0) { /* the replies that are awaited may change every decision */
            exchange->waiting_job = job;
            wait_for_server(exchange);
            return false;
        }
        if ((attempt =
                 attempt_new(exchange->engine, &unit, statement, placement_of(exchange->backend.standing))))
            admit_job(exchange, job, attempt);
        else
            job_pass(job, REASON_OUT_OF_MEMORY);
    }
    Bytes messages = bytes_take(input, first.size);
    if (!attempt || job_passes_at_once(job)) {
        attempt_free(attempt);
        client_pass(exchange, messages, job);
        return true;
    }
    attempt->job = job;
    exchange->attempt = attempt;
    attempt_continue(exchange);
    return true;
}
