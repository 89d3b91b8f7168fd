/* The client's stream: cut into messages, noted, and relayed unless one is a page. */
#include "parser/scan.h"
#include "proxy/exchange/state.h"

enum {
    MAX_TIMED_JOBS = 64,
    SELECT_WITHIN = 1024, /* bytes from the start of a text that is too long to read */
};

static bool contains(Bytes text, const char *word)
{
    return text.data && memmem(text.data, text.size, word, strlen(word));
}

/* A client that lists its prepared statements must not find the proxy's. */
static void hide_own_statements(Exchange *exchange, Bytes text)
{
    if (exchange->kept.taken && !exchange->queue.is_lost && !exchange->queue.is_skipping &&
        (contains(text, "pg_prepared_statements") || contains(text, "PG_PREPARED_STATEMENTS")))
        own_close_statements(exchange, exchange->kept.taken);
}

/* Some drivers name each statement anew, and end it in this way. */
static void note_deallocate(Exchange *exchange, Bytes text)
{
    static const char verb[] = "DEALLOCATE ";
    if (text.size > sizeof verb + TOKEN_MAX_NAME || !bytes_are(bytes_take(&text, strlen(verb)), verb))
        return;
    named_forget(&exchange->named.statements, wire_read_string(&(WireReader){.rest = text}));
}

/* False if it must wait. Else `statement` is a new reference if it may be a page. */
static bool note_parse(Exchange *exchange, WireMessage message, Statement **statement)
{
    WireReader reader = {.rest = message.body};
    const char *name = wire_read_string(&reader);
    Bytes sql = bytes_of(wire_read_string(&reader));
    Bytes types = wire_read_bytes(&reader, wire_read_u16(&reader) * sizeof(Oid));
    bool may_be_page = wire_read_all(&reader) && unit_can_hold(message) &&
                       planner_is_interested(exchange->engine->planner, sql);
    if (may_be_page && exchange->queue.readies > 0 && admit_holds_parse(exchange))
        return false;
    hide_own_statements(exchange, sql);
    if (!may_be_page)
        named_forget(&exchange->named.statements, name);
    else if ((*statement = named_add_statement(&exchange->named, name, sql, types)))
        (*statement)->moment = exchange->moment;
    return true;
}

static Description *note_named(Exchange *exchange, WireMessage message)
{
    WireReader reader = {.rest = message.body};
    bool is_portal = message.kind == CLIENT_BIND || wire_read_byte(&reader) == WIRE_PORTAL;
    const char *name = wire_read_string(&reader);
    if (message.kind == CLIENT_DESCRIBE)
        return is_portal ? named_find(&exchange->named.portals, name) : NULL;
    named_forget(is_portal ? &exchange->named.portals : &exchange->named.statements, name);
    return NULL;
}

/* Call it before the message itself is sent. */
static void note(Exchange *exchange, WireMessage message, void *attachment)
{
    Expected expected = {.request = message.kind, .attachment = attachment};
    switch (message.kind) {
    case CLIENT_FLUSH:
    case CLIENT_COPY_DATA:
    case CLIENT_TERMINATE:
        return;
    case CLIENT_PARSE:
        break;
    case CLIENT_DESCRIBE:
        expected.attachment = note_named(exchange, message);
        break;
    case CLIENT_BIND:
    case CLIENT_CLOSE:
        note_named(exchange, message);
        break;
    case CLIENT_QUERY:
        hide_own_statements(exchange, message.body);
        note_deallocate(exchange, message.body);
        named_forget(&exchange->named.statements, "");
        exchange->moment++;
        break;
    case CLIENT_EXECUTE:
    case CLIENT_SYNC:
    case CLIENT_FUNCTION_CALL:
        exchange->moment++;
        break;
    case CLIENT_COPY_DONE:
    case CLIENT_COPY_FAIL:
        exchange_expect(exchange, expected);
        return;
    default:
        exchange->queue.is_lost = true;
    }
    exchange->is_ready = false;
    exchange_expect(exchange, expected);
}

static void relay(Exchange *exchange, WireMessage message, Bytes bytes, void *attachment)
{
    note(exchange, message, attachment);
    exchange->client_remaining = message.size - bytes.size;
    outbox_lend(&exchange->out->to_server, bytes);
}

/* The job rides on the request that ends the page, so that it is timed. */
void client_pass(Exchange *exchange, Bytes messages, Job *job)
{
    if (job && exchange->timed_jobs >= MAX_TIMED_JOBS) {
        report_job(exchange, job, (Bytes){0}, false, false);
        job_free(job);
        job = NULL;
    }
    exchange->timed_jobs += job != NULL;
    while (messages.size > 0) {
        WireMessage message = wire_peek(messages);
        Bytes bytes = bytes_take(&messages, message.size);
        bool carries_job = message.kind == CLIENT_EXECUTE || (messages.size == 0 && job);
        relay(exchange, message, bytes, carries_job ? job : NULL);
        job = carries_job ? NULL : job;
    }
}

static bool starts_select(Bytes text)
{
    text = bytes_take(&text, SELECT_WITHIN);
    static const char *const writes[] = {"INSERT ", "insert ", "UPDATE ", "update ", "DELETE ", "delete "};
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        if (contains(text, writes[i]))
            return false;
    }
    return contains(text, "SELECT") || contains(text, "select");
}

static void watch_long_text(Exchange *exchange, Bytes part)
{
    if (exchange->streams_select && scan_is_worthwhile(part, false)) {
        report_unread(exchange, REASON_TOO_LONG);
        exchange->streams_select = false;
    }
    exchange->streams_select &= exchange->client_remaining > 0;
}

static bool is_read(char kind)
{
    return kind == CLIENT_QUERY || kind == CLIENT_PARSE || kind == CLIENT_BIND || kind == CLIENT_DESCRIBE ||
           kind == CLIENT_CLOSE;
}

/* False if the message has to wait. It is taken off `input` if it is a page. */
static bool offer(Exchange *exchange, WireMessage message, Bytes *input)
{
    if (message.kind == CLIENT_QUERY)
        return !unit_can_hold(message) || !planner_is_interested(exchange->engine->planner, message.body) ||
               admit_page(exchange, input, NULL);
    if (message.kind != CLIENT_BIND)
        return true;
    WireReader reader = {.rest = message.body};
    wire_read_string(&reader);
    Statement *statement = named_find(&exchange->named.statements, wire_read_string(&reader));
    if (!statement && exchange->waiting_job) { /* its Parse has failed meanwhile */
        job_free(exchange->waiting_job);
        exchange->waiting_job = NULL;
    }
    bool goes_on = !statement || admit_page(exchange, input, statement);
    cached_release(statement);
    return goes_on;
}

static bool read_message(Exchange *exchange, Bytes *input)
{
    if (input->size < WIRE_HEAD_SIZE)
        return false;
    WireMessage message = wire_peek(*input);
    if (message.size == 0) {
        exchange->status = EXCHANGE_CLIENT_GARBLED;
        return false;
    }
    size_t before = input->size;
    if (is_read(message.kind) && !(wire_fills(message, UNIT_MAX_MESSAGE) && offer(exchange, message, input)))
        return false;
    if (input->size < before)
        return true;
    Statement *statement = NULL;
    if (message.kind == CLIENT_PARSE && !note_parse(exchange, message, &statement))
        return false;
    relay(exchange, message, bytes_take(input, message.size), statement);
    if (!unit_can_hold(message) && (message.kind == CLIENT_QUERY || message.kind == CLIENT_PARSE)) {
        exchange->streams_select = starts_select(message.body);
        watch_long_text(exchange, message.body);
    }
    return true;
}

void client_read(Exchange *exchange, Bytes *input)
{
    while (input->size > 0 && exchange->status == EXCHANGE_OK && !exchange_holds_input(exchange)) {
        if (exchange->client_remaining > 0) {
            Bytes part = bytes_take(input, exchange->client_remaining);
            exchange->client_remaining -= part.size;
            outbox_lend(&exchange->out->to_server, part);
            watch_long_text(exchange, part);
        } else if (!read_message(exchange, input)) {
            return;
        }
    }
}
