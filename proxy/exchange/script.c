#include "proxy/exchange/script.h"

#include "proxy/exchange/attempt.h"

struct Script {
    Statements statements;
    Job *jobs[STATEMENTS_MAX]; /* by statement, until it is sent */
    size_t sent;               /* statements, from the first on */
    bool has_started;          /* the Query can no longer be relayed as it is */
    bool owns_block;
    uint64_t settings_changes; /* the backend's, when the text was read */
    size_t tags_left;          /* of the client's statements, while that block is being closed */
    Buffer last_tag;           /* the server sends it only once the implicit transaction has committed */
    Bytes message, sql;
    char bytes[];
};

/* Alone and outside a block, it must not commit before its page has been vouched for. */
static bool declares_held_cursor(Engine *engine, Bytes sql)
{
    Envelope envelope = envelope_read(sql, &engine->token_storage);
    bool is_held = envelope.is_held;
    envelope_free(&envelope);
    return is_held;
}

Script *script_new(Exchange *exchange, const Unit *unit)
{
    Engine *engine = exchange->engine;
    Statements statements;
    Tokens tokens;
    bool is_held = declares_held_cursor(engine, unit->sql);
    if (!(is_held || statements_may_be_several(unit->sql)) || backend_check_text(&exchange->backend) ||
        !tokens_read(&tokens, unit->sql, &engine->token_storage) ||
        !statements_read(&statements, &tokens, backend_dialect(&exchange->backend)) ||
        (statements.count < 2 && !is_held))
        return NULL;
    Script *script = memory_new(sizeof *script + unit->bytes.size);
    if (!script)
        return NULL;
    script->message = (Bytes){memcpy(script->bytes, unit->bytes.data, unit->bytes.size), unit->bytes.size};
    script->sql = (Bytes){script->bytes + WIRE_HEAD_SIZE, unit->sql.size};
    script->statements = statements;
    script->settings_changes = exchange->backend.settings_changes;
    for (size_t i = 0; i < statements.count; i++) {
        Bytes *text = &script->statements.items[i].text;
        text->data = script->sql.data + (text->data - unit->sql.data);
        if (planner_is_interested(engine->planner, *text))
            script->jobs[i] = admit_text(exchange, *text, (Bytes){0});
    }
    script_pass(script, tokens.opts_out ? REASON_OPTED_OUT : REASON_NONE);
    return script;
}

void script_free(Script *script)
{
    if (!script)
        return;
    for (size_t i = 0; i < script->statements.count; i++)
        job_free(script->jobs[i]);
    buffer_free(&script->last_tag);
    memory_free(script);
}

bool script_still_reads(const Exchange *exchange, const Script *script)
{
    return script->settings_changes == exchange->backend.settings_changes;
}

void script_pass(Script *script, Reason reason)
{
    for (size_t i = 0; i < script->statements.count; i++) {
        if (script->jobs[i])
            job_pass(script->jobs[i], reason);
    }
}

static bool is_open(const Script *script, size_t index)
{
    return script->jobs[index] && !job_passes_at_once(script->jobs[index]);
}

bool script_passes_at_once(const Script *script)
{
    for (size_t i = 0; i < script->statements.count; i++) {
        if (is_open(script, i))
            return false;
    }
    return true;
}

static unsigned traits_of(const Script *script, size_t first, size_t end)
{
    unsigned traits = 0;
    for (size_t i = first; i < end; i++)
        traits |= script->statements.items[i].traits;
    return traits;
}

static Job *take_job(Script *script, size_t index)
{
    Job *job = script->jobs[index];
    script->jobs[index] = NULL;
    return job;
}

/* The statements from `first` to `last`, each character at its place in the client's text. */
static void write_text(Buffer *out, const Script *script, size_t first, size_t last)
{
    const char *start = script->statements.items[first].text.data;
    Bytes final = script->statements.items[last].text;
    statements_write_blank(out, (Bytes){script->sql.data, (size_t)(start - script->sql.data)});
    buffer_append(out, (Bytes){start, (size_t)(final.data + final.size - start)});
}

static void write_query(Buffer *out, const Script *script, size_t first, size_t last, const char *ending)
{
    size_t mark = wire_begin(out, CLIENT_QUERY);
    write_text(out, script, first, last);
    wire_write_string(out, ending);
    wire_end(out, mark);
}

static void end(Exchange *exchange)
{
    script_free(exchange->script);
    exchange->script = NULL;
}

/* Counts the pages that are left, but for the last, which is timed with the Query that holds them all. */
static Job *take_passed_jobs(Exchange *exchange)
{
    Script *script = exchange->script;
    Job *last = NULL;
    script_pass(script, REASON_SEVERAL_STATEMENTS);
    for (size_t i = script->sent; i < script->statements.count; i++) {
        if (last && script->jobs[i]) {
            report_job(exchange, last, (Bytes){0}, false, false);
            job_free(last);
        }
        last = script->jobs[i] ? take_job(script, i) : last;
    }
    return last;
}

static void send_closing(Exchange *exchange, const char *sql)
{
    wire_write_message(to_server(exchange), CLIENT_QUERY, (Bytes){sql, strlen(sql) + 1});
    exchange_expect(exchange, (Expected){.request = CLIENT_QUERY, .role = ROLE_CLOSING});
}

static void close_block(Exchange *exchange, Job *job)
{
    Script *script = exchange->script;
    script->tags_left = script->statements.count - script->sent;
    if (script->tags_left == 0) {
        send_closing(exchange, "COMMIT");
        return;
    }
    write_query(to_server(exchange), script, script->sent, script->statements.count - 1, "\n;COMMIT");
    exchange->timed_jobs += job != NULL;
    exchange_expect(exchange, (Expected){.request = CLIENT_QUERY, .role = ROLE_CLOSING, .attachment = job});
}

static void send_rest(Exchange *exchange)
{
    Script *script = exchange->script;
    Job *job = take_passed_jobs(exchange);
    if (script->has_started && script->owns_block) {
        close_block(exchange, job);
        return;
    }
    Buffer rest = {0};
    if (!script->has_started) {
        client_pass(exchange, script->message, job);
    } else if (script->sent == script->statements.count) {
        own_send(exchange, CLIENT_SYNC, ROLE_CLIENT);
    } else {
        write_query(&rest, script, script->sent, script->statements.count - 1, "");
        if (rest.failed)
            job_free(job);
        else
            client_pass(exchange, buffer_bytes(&rest), job);
    }
    to_server(exchange)->failed |= rest.failed; /* that also copies what the outbox has borrowed */
    buffer_free(&rest);
    end(exchange);
}

static void send_leading(Exchange *exchange, size_t page)
{
    Script *script = exchange->script;
    Buffer sql = {0};
    if (!script->has_started) {
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, ""); /* as any Query does */
        if (script->owns_block)
            attempt_send_control(exchange, ROLE_CHORE, bytes_of("BEGIN"));
    }
    script->has_started = true;
    for (size_t i = script->sent; i < page; i++) {
        buffer_clear(&sql);
        write_text(&sql, script, i, i);
        to_server(exchange)->failed |= sql.failed;
        attempt_send_leading(exchange, buffer_bytes(&sql), take_job(script, i));
    }
    script->sent = page + 1;
    buffer_free(&sql);
}

/* NULL without memory. */
static Attempt *new_attempt(Exchange *exchange, size_t index)
{
    const Script *script = exchange->script;
    Buffer query = {0};
    Unit unit;
    write_query(&query, script, index, index, "");
    Attempt *attempt = !query.failed && unit_read(buffer_bytes(&query), &unit) == UNIT_WHOLE
                           ? attempt_new(exchange->engine, &unit, NULL, PLACED_IN_BLOCK)
                           : NULL;
    buffer_free(&query);
    if (!attempt)
        return NULL;
    attempt->blank_size = (size_t)(script->statements.items[index].text.data - script->sql.data);
    /* ReadyForQuery brings the changed settings, which must not come ahead of a page that is tried again. */
    attempt->unit.ends_batch = index + 1 == script->statements.count && !script->owns_block &&
                               !(traits_of(script, 0, index) & TRAIT_SETS);
    return attempt;
}

/* Nothing is sent for a page that the caches suffice to refuse. */
static bool attempt_page(Exchange *exchange, size_t index)
{
    Script *script = exchange->script;
    Job *job = script->jobs[index];
    Attempt *attempt = new_attempt(exchange, index);
    exchange->caller.is_in_doubt |= (traits_of(script, script->sent, index) & TRAIT_SETS) != 0;
    if (attempt) {
        admit_job(exchange, job, attempt);
        attempt->step = job_next(job);
    } else {
        job_pass(job, REASON_OUT_OF_MEMORY);
    }
    if (is_open(script, index) && !script->has_started &&
        !statements_are_valid(script->sql.data, script->statements.count))
        script_pass(script, REASON_UNPARSEABLE);
    if (!attempt || !is_open(script, index)) {
        attempt_free(attempt);
        return false;
    }
    attempt->job = take_job(script, index);
    exchange->attempt = attempt;
    send_leading(exchange, index);
    if (attempt->unit.ends_batch)
        end(exchange);
    attempt_begin_step(exchange);
    return true;
}

static void advance(Exchange *exchange)
{
    Script *script = exchange->script;
    bool is_in_block =
        script->has_started || script->owns_block || exchange->backend.standing == STANDING_BLOCK;
    for (size_t i = script->sent; i < script->statements.count; i++) {
        unsigned traits = script->statements.items[i].traits;
        if (is_in_block && is_open(script, i) && attempt_page(exchange, i))
            return;
        if (!(traits & TRAIT_LEADS) || ((traits & TRAIT_NEEDS_BLOCK) && !is_in_block))
            break;
        if (script->jobs[i])
            job_pass(script->jobs[i], REASON_SEVERAL_STATEMENTS);
        is_in_block |= (traits & TRAIT_BEGINS) != 0;
    }
    send_rest(exchange);
}

void script_start(Exchange *exchange, Script *script)
{
    script->owns_block = exchange->backend.standing == STANDING_IDLE &&
                         !(traits_of(script, 0, script->statements.count) & TRAIT_CONTROLS);
    exchange->script = script;
    advance(exchange);
}

void script_continue(Exchange *exchange, Job *passed)
{
    Script *script = exchange->script;
    if (passed)
        script->jobs[--script->sent] = passed;
    if (!exchange->queue.is_skipping) {
        advance(exchange);
        return;
    }
    own_send(exchange, CLIENT_SYNC, script->owns_block ? ROLE_CLOSING : ROLE_CLIENT);
    if (!script->owns_block)
        end(exchange);
}

Buffer *script_tag_outlet(Exchange *exchange)
{
    Script *script = exchange->script;
    bool is_last = script && script->owns_block && script->sent == script->statements.count;
    return is_last ? &script->last_tag : to_client(exchange);
}

static bool take_tag(Exchange *exchange, Bytes body)
{
    Script *script = exchange->script;
    if (script->tags_left == 0) { /* the block's own COMMIT or ROLLBACK */
        if (bytes_equal(body, (Bytes){"COMMIT", sizeof "COMMIT"}))
            buffer_append(to_client(exchange), buffer_bytes(&script->last_tag));
        to_client(exchange)->failed |= script->last_tag.failed;
        return false;
    }
    if (--script->tags_left == 0)
        wire_write_message(&script->last_tag, SERVER_COMMAND_COMPLETE, body);
    return script->tags_left > 0;
}

bool script_take_reply(Exchange *exchange, WireMessage message)
{
    if (message.kind == SERVER_COMMAND_COMPLETE)
        return take_tag(exchange, message.body);
    if (message.kind != SERVER_READY)
        return true;
    if (exchange->backend.standing == STANDING_IDLE) {
        end(exchange);
        return true;
    }
    exchange->script->tags_left = 0;
    send_closing(exchange, "ROLLBACK");
    return false;
}
