/* The replies to an attempt's requests: what the job learns from them, and what the client gets. */
#include "base/clock.h"
#include "proxy/exchange/attempt.h"
#include "proxy/exchange/script.h"

enum {
    MAX_GATHERED = 1024 * 1024,
    MAX_HIDDEN_GATHERED = 64 * 1024, /* longer keys are dropped unread */
    FIELD_TYPE_AT = 6,               /* in a RowDescription, from the end of a column's name */
    FIELD_FORMAT_AT = 16,
    FIELD_SIZE = 18,
    MAX_LINES_OF_NOTHING = 2, /* a COPY without rows may send a header and a trailer */
    MAX_SHAPE = 2 * LISTING_MAX_ORDER,
};

size_t attempt_window(const Expected *expected, char reply)
{
    if (reply == SERVER_DATA_ROW)
        return expected->role == ROLE_PAGE ? MAX_HIDDEN_GATHERED : MAX_GATHERED;
    return reply == SERVER_NOTIFICATION ? 0 : MAX_GATHERED;
}

static Bytes read_field(WireReader *reader)
{
    wire_read_string(reader);
    return wire_read_bytes(reader, FIELD_SIZE);
}

static void take_shape(Attempt *attempt, Bytes body)
{
    Oid types[MAX_SHAPE];
    WireReader reader = {.rest = body};
    size_t count = 0;
    for (size_t left = wire_read_u16(&reader); left > 0 && count < MAX_SHAPE; left--) {
        Bytes field = read_field(&reader);
        types[count++] = reader.failed ? 0 : load_u32(field.data + FIELD_TYPE_AT);
    }
    job_take_shape(attempt->job, types, count);
}

static void take_parameter_types(Attempt *attempt, Bytes body)
{
    WireReader reader = {.rest = body};
    buffer_clear(&attempt->parameter_types);
    for (size_t left = wire_read_u16(&reader); left > 0 && !reader.failed; left--) {
        Oid type = wire_read_u32(&reader);
        buffer_append(&attempt->parameter_types, (Bytes){(const char *)&type, sizeof type});
    }
}

/* A statement's description becomes a portal's by taking the formats of the Bind. */
static void take_description(Attempt *attempt, Bytes body)
{
    Buffer *description = &attempt->description, *types = &attempt->parameter_types;
    buffer_clear(description);
    wire_write_message(description, SERVER_ROW_DESCRIPTION, body);
    if (description->failed || types->failed) {
        job_pass(attempt->job, REASON_OUT_OF_MEMORY);
        return;
    }
    WireReader reader = {.rest = body};
    size_t count = wire_read_u16(&reader);
    for (size_t i = 0; i < count && attempt->unit.result_formats.size > 0 && !attempt->envelope.kind; i++) {
        Bytes field = read_field(&reader);
        if (!reader.failed)
            store_u16(description->data + WIRE_HEAD_SIZE + (field.data - body.data) + FIELD_FORMAT_AT,
                      format_is_binary(attempt->unit.result_formats, i));
    }
    job_take_signature(attempt->job,
                       (Signature){(const Oid *)(void *)types->data, types->size / sizeof(Oid), count});
}

static void open_reply(Attempt *attempt)
{
    if (attempt->has_opened)
        return;
    attempt->has_opened = true;
    if (!attempt->unit.is_simple)
        wire_write_message(&attempt->preamble, SERVER_BIND_COMPLETE, (Bytes){0});
    if (attempt->unit.describes_portal && !attempt->envelope.kind)
        buffer_append(&attempt->preamble, buffer_bytes(&attempt->description));
    else if (attempt->unit.describes_portal && !attempt->unit.is_simple)
        wire_write_message(&attempt->preamble, SERVER_NO_DATA, (Bytes){0});
}

/* The proxy's statements repeat the client's text, so only one reading of it may raise notices. */
static void hold_notice(Attempt *attempt, const Expected *expected, WireMessage message)
{
    EnvelopeKind envelope = attempt->envelope.kind;
    bool is_only_reading = !envelope || (envelope == ENVELOPE_CURSOR && attempt->unit.is_simple);
    bool is_clients = expected->role == ROLE_PAGE || (expected->role == ROLE_ORIGINAL && is_only_reading);
    if (is_clients && attempt->reads_tables && wire_is_whole(message) &&
        attempt->preamble.size < MAX_GATHERED)
        wire_write_message(&attempt->preamble, SERVER_NOTICE, message.body);
}

typedef enum {
    BLAME_PROXY,
    BLAME_CLIENT, /* its statement would have met the error too, so that running it now would be wrong */
    BLAME_UNSURE, /* a lookup of the proxy's was cancelled, or has timed out */
} Blame;

static Blame blame_for(const Attempt *attempt, const Expected *expected, const char *sqlstate)
{
    if (attempt->phase == PHASE_ANSWERING)
        return BLAME_CLIENT;
    if (!attempt->reads_tables && expected->role != ROLE_ORIGINAL)
        return strcmp(sqlstate, "57014") == 0 ? BLAME_UNSURE : BLAME_PROXY;
    bool is_fate =
        strncmp(sqlstate, "57", 2) == 0 || strncmp(sqlstate, "40", 2) == 0 || strcmp(sqlstate, "55P03") == 0;
    return is_fate ? BLAME_CLIENT : BLAME_PROXY;
}

/* False if the error goes to the client as it comes. */
static bool hold_error(Exchange *exchange, const Expected *expected, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    Setback *setback = &attempt->setback;
    const char *severity = wire_error_field(message.body, 'V'),
               *sqlstate = wire_error_field(message.body, 'C');
    Blame blame = blame_for(attempt, expected, sqlstate);
    bool can_undo = attempt->has_savepoint || (attempt->placement == PLACED_FIRST && blame != BLAME_CLIENT);
    if (!can_undo || (attempt->phase >= PHASE_FAILED && attempt->phase != PHASE_ANSWERING) ||
        role_is_clients(expected->role) || !wire_is_whole(message) ||
        strcmp(severity[0] ? severity : wire_error_field(message.body, 'S'), "ERROR") != 0)
        return false;
    setback->failure = expected->role == ROLE_ORIGINAL  ? FAILURE_OF_ORIGINAL
                       : strcmp(sqlstate, "26000") == 0 ? FAILURE_NOT_PREPARED
                                                        : FAILURE_OTHER;
    setback->timeout_ms = blame == BLAME_UNSURE ? (clock_us() - attempt->sent_us) / 1000 + 1 : 0;
    buffer_clear(&setback->error);
    if (blame != BLAME_PROXY)
        buffer_append(&setback->error, message.body);
    if (setback->error.failed)
        exchange->status = EXCHANGE_OUT_OF_MEMORY;
    attempt_move(exchange, PHASE_FAILED);
    return true;
}

/* True if the error goes to the client. */
static bool take_error(Exchange *exchange, const Expected *expected, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    bool is_rethrown =
        attempt->phase == PHASE_RETHROWING && strcmp(wire_error_field(message.body, 'C'), "22012") == 0;
    kept_doubt(&exchange->kept);
    exchange->kept.taken |= (uint64_t)1 << KEPT_NOWHERE;
    if ((attempt->reads_tables && expected->request == CLIENT_EXECUTE && expected->role >= ROLE_QUERY) ||
        (attempt->envelope.kind == ENVELOPE_COPY &&
         !role_is_clients(expected->role))) /* all of it is Execute's */
        open_reply(attempt);
    if (hold_error(exchange, expected, message))
        return false;
    if (role_is_clients(expected->role) && attempt->phase < PHASE_REPORTED)
        job_pass(attempt->job, REASON_STATEMENT_FAILED);
    attempt_report(exchange, false);
    if (is_rethrown)
        wire_write_message(to_client(exchange), SERVER_ERROR, buffer_bytes(&attempt->setback.error));
    return !is_rethrown;
}

static Passage take_page_row(Exchange *exchange, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    size_t hidden = attempt->step->hidden_columns, shown = attempt->step->shown_columns;
    Passage dropped = {message.size, .to_drop = message.size};
    if (attempt->phase < PHASE_ANSWERING && !job_trusts_page(attempt->job))
        return dropped;
    WireReader reader = {.rest = message.body};
    if (wire_read_u16(&reader) != hidden + shown || reader.failed)
        exchange->status = EXCHANGE_SERVER_GARBLED;
    Bytes values = reader.rest;
    size_t left = hidden, size = 0;
    for (; left > 0 && (wire_read_value(&reader), !reader.failed); left--)
        size = values.size - reader.rest.size;
    if (hidden > 0 && !job_take_row(attempt->job, (Bytes){values.data, size}, left == 0))
        return dropped;
    attempt_move(exchange, PHASE_ANSWERING);
    if (hidden == 0)
        return (Passage){.remaining = message.size};
    return (Passage){message.size, WIRE_HEAD_SIZE + sizeof(uint16_t) + size, left, true, (uint16_t)shown};
}

static void take_query_reply(Attempt *attempt, const Expected *expected, WireMessage message)
{
    if (message.kind == SERVER_BIND_COMPLETE && expected->role == ROLE_SECOND_READING)
        job_take_second_reading(attempt->job);
    if (message.kind != SERVER_DATA_ROW)
        return;
    bytes_take(&message.body, sizeof(uint16_t));
    job_take_row(attempt->job, message.body,
                 WIRE_HEAD_SIZE + sizeof(uint16_t) + message.body.size == message.size);
}

static void take_original_reply(Attempt *attempt, WireMessage message)
{
    if (message.kind == SERVER_PARAMETER_DESCRIPTION)
        take_parameter_types(attempt, message.body);
    else if (message.kind == SERVER_ROW_DESCRIPTION && wire_is_whole(message))
        take_description(attempt, message.body);
    else if (message.kind != SERVER_PARSE_COMPLETE &&
             !(message.kind == SERVER_NO_DATA && attempt->envelope.kind))
        job_pass(attempt->job, REASON_STATEMENT_FAILED);
}

/* Holds the output until it is sure to have a row, which only a guard that holds lets through. */
static void take_copy_reply(Exchange *exchange, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    bool is_tag = message.kind == SERVER_COMMAND_COMPLETE;
    if (!job_trusts_page(attempt->job))
        return;
    attempt->held_lines += message.kind == SERVER_COPY_DATA;
    if (is_tag ? strcmp(wire_read_string(&(WireReader){.rest = message.body}), "COPY 0") != 0
               : attempt->held_lines > MAX_LINES_OF_NOTHING || !wire_is_whole(message))
        attempt_move(exchange, PHASE_ANSWERING);
    else if (!is_tag)
        wire_write_message(&attempt->preamble, message.kind, message.body);
}

/* FETCH gets the server's own description, so it must be the client's. */
static void take_cursor_reply(Attempt *attempt, WireMessage message)
{
    Bytes wanted = buffer_bytes(&attempt->description);
    bytes_take(&wanted, WIRE_HEAD_SIZE);
    attempt->cursor_is_open = true;
    if (message.kind != SERVER_ROW_DESCRIPTION || !bytes_equal(message.body, wanted))
        job_pass(attempt->job, REASON_UNSUPPORTED_SHAPE);
}

/* True if the reply goes to the client. */
static bool take_page_reply(Exchange *exchange, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    if (message.kind == SERVER_BIND_COMPLETE) {
        attempt->portal_is_bound = !attempt->unit.is_simple;
        open_reply(attempt);
        return false;
    }
    if (attempt->phase < PHASE_ANSWERING && attempt->envelope.kind == ENVELOPE_COPY)
        take_copy_reply(exchange, message);
    if (attempt->phase < PHASE_ANSWERING)
        return false;
    if (message.kind != SERVER_COMMAND_COMPLETE && message.kind != SERVER_PORTAL_SUSPENDED)
        return true;
    attempt_report(exchange, true);
    wire_write_message(script_tag_outlet(exchange), message.kind, message.body);
    return false;
}

/* True if the reply goes to the client. */
static bool take_other(Exchange *exchange, const Expected *expected, WireMessage message)
{
    Attempt *attempt = exchange->attempt;
    bool has_answered = attempt->phase >= PHASE_ANSWERING;
    if (message.kind == SERVER_ERROR)
        return take_error(exchange, expected, message);
    if (message.kind == SERVER_READY) {
        if (has_answered)
            attempt_move(exchange, PHASE_READY);
        attempt->needs_parse = attempt->placement == PLACED_FIRST && !exchange->caller.is_direct;
        return has_answered;
    }
    if (message.kind == SERVER_NOTICE) {
        if (!has_answered)
            hold_notice(attempt, expected, message);
        return has_answered && expected->role == ROLE_PAGE;
    }
    if (expected->role == ROLE_SAVEPOINT && message.kind == SERVER_COMMAND_COMPLETE) {
        attempt->has_savepoint =
            strcmp(wire_read_string(&(WireReader){.rest = message.body}), "RELEASE") != 0;
    } else if (expected->role == ROLE_ORIGINAL) {
        take_original_reply(attempt, message);
    } else if (expected->role == ROLE_SHAPE && message.kind == SERVER_ROW_DESCRIPTION) {
        take_shape(attempt, message.body);
    } else if (expected->role == ROLE_QUERY || expected->role == ROLE_SECOND_READING) {
        take_query_reply(attempt, expected, message);
    } else if (expected->role == ROLE_LITERALS && message.kind == SERVER_DATA_ROW) {
        bytes_take(&message.body, sizeof(uint16_t));
        buffer_append(&attempt->literals, message.body);
    } else if (expected->role == ROLE_CURSOR) {
        take_cursor_reply(attempt, message);
    }
    return expected->role == ROLE_PAGE && take_page_reply(exchange, message);
}

Passage attempt_take_reply(Exchange *exchange, const Expected *expected, WireMessage message)
{
    if (expected->role == ROLE_PAGE && message.kind == SERVER_DATA_ROW)
        return take_page_row(exchange, message);
    return (Passage){message.size, .to_drop = take_other(exchange, expected, message) ? 0 : message.size};
}
