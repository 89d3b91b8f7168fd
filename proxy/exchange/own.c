/* The proxy's own requests: each is written and queued in one go. */
#include "proxy/exchange/state.h"

static void expect(Exchange *exchange, ClientKind kind, Role role)
{
    exchange_expect(exchange, (Expected){.request = (char)kind, .role = role});
}

void own_send(Exchange *exchange, ClientKind kind, Role role)
{
    wire_write_message(to_server(exchange), (char)kind, (Bytes){0});
    if (kind != CLIENT_FLUSH)
        expect(exchange, kind, role);
}

void own_name(Exchange *exchange, ClientKind kind, Role role, char type, const char *name)
{
    Buffer *out = to_server(exchange);
    size_t mark = wire_begin(out, (char)kind);
    buffer_append_byte(out, type);
    wire_write_string(out, name);
    wire_end(out, mark);
    expect(exchange, kind, role);
}

void own_parse(Exchange *exchange, Role role, const char *name, Bytes sql, Bytes types)
{
    Buffer *out = to_server(exchange);
    size_t mark = wire_begin(out, CLIENT_PARSE);
    wire_write_string(out, name);
    buffer_append(out, sql);
    buffer_append_byte(out, '\0');
    buffer_append_u16(out, (uint16_t)(types.size / sizeof(Oid)));
    buffer_append(out, types);
    wire_end(out, mark);
    expect(exchange, CLIENT_PARSE, role);
}

static void write_execute(Buffer *out, const char *portal, int32_t max_rows)
{
    size_t mark = wire_begin(out, CLIENT_EXECUTE);
    wire_write_string(out, portal);
    buffer_append_u32(out, (uint32_t)max_rows);
    wire_end(out, mark);
}

void own_execute(Exchange *exchange, Role role, const char *portal, int32_t max_rows)
{
    write_execute(to_server(exchange), portal, max_rows);
    expect(exchange, CLIENT_EXECUTE, role);
}

void own_execute_passed(Exchange *exchange, Job *job)
{
    write_execute(to_server(exchange), "", 0);
    exchange->timed_jobs += job != NULL;
    exchange_expect(exchange, (Expected){.request = CLIENT_EXECUTE, .attachment = job});
}

void own_close_statements(Exchange *exchange, uint64_t slots)
{
    for (size_t i = 0; i <= KEPT_NOWHERE; i++) {
        if (slots >> i & 1)
            own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, exchange->engine->own_names[i]);
    }
    exchange->kept.taken &= ~slots;
    kept_doubt(&exchange->kept);
}
