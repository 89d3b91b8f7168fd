/* The server's stream: cut into messages, each matched with its request, then relayed, dropped or trimmed. */
#include "proxy/exchange/attempt.h"
#include "proxy/exchange/script.h"

enum {
    MAX_NOTED = 1024, /* of a relayed message that is read too */
};

static bool is_noted(char kind)
{
    return kind == SERVER_COMMAND_COMPLETE || kind == SERVER_READY || kind == SERVER_PARAMETER_STATUS ||
           kind == SERVER_BACKEND_KEY;
}

static void note_tag(Exchange *exchange, Bytes body)
{
    Effects effects = backend_take_tag(&exchange->backend, body);
    exchange->caller.is_in_doubt |= effects.changes_meanings;
    if (effects.drops_statements)
        kept_doubt(&exchange->kept);
    if (effects.replaces_statement)
        cache_clear(&exchange->named.statements);
}

static void note(Exchange *exchange, WireMessage message, const Expected *expected)
{
    Backend *backend = &exchange->backend;
    bool is_clients = !expected || role_is_clients(expected->role);
    backend->has_executed |=
        expected && expected->request == CLIENT_EXECUTE && (is_clients || expected->role == ROLE_PAGE);
    if (message.kind == SERVER_READY) {
        backend_take_ready(backend, message.body, !expected || expected->request == CLIENT_SYNC);
        exchange->is_ready = true;
        if (backend->standing == STANDING_IDLE)
            cache_clear(&exchange->named.portals);
    } else if (message.kind == SERVER_PARAMETER_STATUS) {
        exchange->caller.is_outdated |= backend_take_setting(backend, message.body);
    } else if (message.kind == SERVER_BACKEND_KEY) {
        exchange->caller.announced_pid = wire_read_u32(&(WireReader){.rest = message.body});
    } else if (message.kind == SERVER_COMMAND_COMPLETE && is_clients) {
        note_tag(exchange, message.body);
    } else if (message.kind == SERVER_BIND_COMPLETE && is_clients) {
        backend_take_bind(backend);
    }
}

static Passage choose_passage(Exchange *exchange, const Expected *expected, WireMessage message)
{
    Passage relayed = {.remaining = message.size}, dropped = {message.size, .to_drop = message.size};
    if (!expected)
        return relayed;
    if (exchange->attempt && (!role_is_clients(expected->role) || message.kind == SERVER_ERROR))
        return attempt_take_reply(exchange, expected, message);
    if (expected->role == ROLE_CLOSING)
        return script_take_reply(exchange, message) ? relayed : dropped;
    if (expected->role == ROLE_LEADING && message.kind == SERVER_ROW_DESCRIPTION)
        return relayed;
    if (expected->role != ROLE_CLIENT)
        return message.kind == SERVER_ERROR || message.kind == SERVER_NOTICE ? relayed : dropped;
    if (message.kind == SERVER_ROW_DESCRIPTION && expected->request == CLIENT_DESCRIBE &&
        expected->attachment) {
        const Description *description = expected->attachment;
        buffer_append(to_client(exchange), (Bytes){description->message, description->size});
        return dropped;
    }
    return relayed;
}

static void take_message(Exchange *exchange, WireMessage message)
{
    Queue *queue = &exchange->queue;
    const Expected *expected = queue_match(queue, message.kind);
    note(exchange, message, expected);
    exchange->passage = choose_passage(exchange, expected, message);
    if (expected && queue_note(queue, message.kind))
        exchange_settle(exchange, queue_pop(queue), true);
    while (queue_skips_head(queue))
        exchange_settle(exchange, queue_pop(queue), false);
    if ((!exchange->attempt && !exchange->script) || exchange->status != EXCHANGE_OK)
        return;
    if (queue->is_lost)
        exchange->status = EXCHANGE_SERVER_GARBLED;
    else if (queue_size(queue) == 0 && exchange->attempt)
        attempt_continue(exchange);
}

/* The bulk of all traffic: whole rows that are the client's own need no look. */
static void relay_rows(Exchange *exchange, Bytes *input)
{
    size_t size = 0;
    while (size + WIRE_HEAD_SIZE <= input->size &&
           (input->data[size] == SERVER_DATA_ROW || input->data[size] == SERVER_COPY_DATA)) {
        size_t length = load_u32(input->data + size + 1);
        if (length < WIRE_LENGTH_SIZE || length >= input->size - size)
            break;
        size += length + 1;
    }
    if (size > 0)
        outbox_lend(&exchange->out->to_client, bytes_take(input, size));
}

static bool read_message(Exchange *exchange, Bytes *input)
{
    const Expected *head = queue_head(&exchange->queue);
    if (!exchange->attempt && (!head || head->has_replied))
        relay_rows(exchange, input);
    if (input->size < WIRE_HEAD_SIZE)
        return false;
    WireMessage message = wire_peek(*input);
    if (message.size == 0) {
        exchange->status = EXCHANGE_SERVER_GARBLED;
        return false;
    }
    size_t window = is_noted(message.kind) ? MAX_NOTED : 0;
    if (exchange->attempt && head && window == 0)
        window = attempt_window(head, message.kind);
    if (!wire_fills(message, window))
        return false;
    take_message(exchange, message);
    return true;
}

static bool start_hidden_value(Exchange *exchange, Bytes input)
{
    Passage *passage = &exchange->passage;
    if (input.size < WIRE_LENGTH_SIZE && passage->remaining >= WIRE_LENGTH_SIZE)
        return false;
    uint32_t length = passage->remaining >= WIRE_LENGTH_SIZE ? load_u32(input.data) : 0;
    passage->to_drop = WIRE_LENGTH_SIZE + (length == UINT32_MAX ? 0 : (size_t)length);
    passage->hidden_values--;
    if (passage->to_drop > passage->remaining)
        exchange->status = EXCHANGE_SERVER_GARBLED;
    return true;
}

static void write_row_head(Exchange *exchange)
{
    Passage *passage = &exchange->passage;
    char head[WIRE_HEAD_SIZE + sizeof(uint16_t)] = {SERVER_DATA_ROW};
    store_u32(head + 1, (uint32_t)(sizeof head - 1 + passage->remaining));
    store_u16(head + WIRE_HEAD_SIZE, passage->shown_values);
    buffer_append(to_client(exchange), (Bytes){head, sizeof head});
    passage->needs_head = false;
}

/* False when it needs more input. */
static bool advance(Exchange *exchange, Bytes *input)
{
    Passage *passage = &exchange->passage;
    if (passage->to_drop > 0) {
        size_t size = bytes_take(input, passage->to_drop).size;
        passage->to_drop -= size;
        passage->remaining -= size;
        return size > 0;
    }
    if (passage->hidden_values > 0)
        return start_hidden_value(exchange, *input);
    if (passage->needs_head)
        write_row_head(exchange);
    if (passage->remaining == 0)
        return read_message(exchange, input);
    Bytes part = bytes_take(input, passage->remaining);
    passage->remaining -= part.size;
    if (part.size > 0)
        outbox_lend(&exchange->out->to_client, part);
    return part.size > 0;
}

void server_read(Exchange *exchange, Bytes *input)
{
    for (bool goes_on = true; goes_on && exchange->status == EXCHANGE_OK;)
        goes_on = advance(exchange, input);
}
