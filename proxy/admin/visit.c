#include "proxy/admin/visit.h"

#include "base/memory.h"
#include "proxy/admin/console.h"
#include "proxy/admin/greeting.h"
#include "proxy/admin/http.h"
#include "proxy/wire/wire.h"

enum {
    MAX_MESSAGE = 16384,
    PAUSE_AT = 65536, /* bytes of answers */
};

typedef enum {
    PROTOCOL_UNKNOWN,
    PROTOCOL_HTTP,
    PROTOCOL_POSTGRES,
} Protocol;

struct Visit {
    Visitor visitor;
    VisitState state;
    Protocol protocol;
    Http http;
    Greeting greeting;
    Console console;
    Buffer input;
};

Visit *visit_new(const Visitor *visitor)
{
    Visit *visit = memory_new(sizeof *visit);
    if (!visit)
        return NULL;
    visit->visitor = *visitor;
    http_init(&visit->http, &visit->visitor);
    visit->greeting.visitor = &visit->visitor;
    visit->console.host = visitor->host;
    return visit;
}

void visit_free(Visit *visit)
{
    if (!visit)
        return;
    http_free(&visit->http);
    greeting_free(&visit->greeting);
    console_free(&visit->console);
    buffer_free(&visit->input);
    memory_free(visit);
}

/* Answers the message that `input` starts with and removes it. False if it is not whole yet. */
static bool read_message(Visit *visit, Bytes *input, Buffer *out)
{
    WireReader reader = {.rest = *input};
    char kind = (char)(visit->greeting.step == GREETING_STARTUP ? '\0' : wire_read_byte(&reader));
    uint32_t length = wire_read_u32(&reader);
    if (!reader.failed && (length < WIRE_LENGTH_SIZE || length > MAX_MESSAGE)) {
        visit->state = console_end(out, "08P01", "the admin console takes messages of up to 16 kB");
        return false;
    }
    Bytes body = wire_read_bytes(&reader, length - WIRE_LENGTH_SIZE);
    if (reader.failed)
        return false;
    *input = reader.rest;
    if (visit->state == VISIT_LOGGED_IN)
        visit->state = console_read(&visit->console, kind, body, out);
    else
        visit->state = greeting_read(&visit->greeting, kind, body, out);
    return visit->state != VISIT_OVER;
}

static void read_messages(Visit *visit, Bytes data, Buffer *out)
{
    buffer_append(&visit->input, data);
    out->failed |= visit->input.failed;
    Bytes input = buffer_bytes(&visit->input);
    while (!out->failed && out->size < PAUSE_AT && read_message(visit, &input, out))
        continue;
    buffer_consume(&visit->input, visit->input.size - input.size);
}

VisitState visit_read(Visit *visit, Bytes data, Buffer *out)
{
    /* A startup packet begins with the high byte of a small length, which no HTTP request does. */
    if (visit->protocol == PROTOCOL_UNKNOWN && data.size > 0)
        visit->protocol = data.data[0] == '\0' ? PROTOCOL_POSTGRES : PROTOCOL_HTTP;
    if (visit->state == VISIT_OVER)
        return VISIT_OVER;
    if (visit->protocol == PROTOCOL_HTTP)
        visit->state = http_read(&visit->http, data, out);
    else
        read_messages(visit, data, out);
    if (out->failed)
        visit->state = VISIT_OVER;
    return visit->state;
}
