#include "proxy/admin/greeting.h"

#include "base/log.h"
#include "proxy/admin/console.h"
#include "proxy/login/startup.h"
#include "proxy/wire/wire.h"

static VisitState welcome(Greeting *greeting, Buffer *out)
{
    /* Drivers refuse a server whose version they cannot read or think too old, so it is PostgreSQL's. */
    static const char *const parameters[][2] = {
        {"server_version", "15.0 (pgkeyset " PGKEYSET_VERSION ")"},
        {"server_encoding", "UTF8"},
        {"client_encoding", "UTF8"},
        {"DateStyle", "ISO, MDY"},
        {"TimeZone", "UTC"},
        {"integer_datetimes", "on"},
        {"standard_conforming_strings", "on"},
    };

    wire_end(out, wire_begin_request(out, REQUEST_OK));
    for (size_t i = 0; i < COUNT_OF(parameters); i++) {
        size_t mark = wire_begin(out, SERVER_PARAMETER_STATUS);
        wire_write_string(out, parameters[i][0]);
        wire_write_string(out, parameters[i][1]);
        wire_end(out, mark);
    }
    wire_write_message(out, SERVER_BACKEND_KEY,
                       (Bytes){(const char[8]){0}, 8}); /* nothing can be cancelled */
    console_write_ready(out);
    greeting->step = GREETING_DONE;
    return VISIT_LOGGED_IN;
}

/* Reads the startup parameters, and tells a newer client that this is protocol 3.0 without extensions. */
static void negotiate(WireReader *reader, uint16_t minor, Buffer *out)
{
    static const char extension[] = "_pq_.";

    Buffer names = {0};
    uint32_t count = 0;
    for (const char *name; *(name = wire_read_string(reader)); wire_read_string(reader)) {
        if (strncmp(name, extension, strlen(extension)) == 0) {
            wire_write_string(&names, name);
            count++;
        }
    }
    if (minor > 0 || count > 0) {
        size_t mark = wire_begin(out, SERVER_NEGOTIATE_VERSION);
        buffer_append_u32(out, WIRE_PROTOCOL_MAJOR << 16);
        buffer_append_u32(out, count);
        buffer_append(out, buffer_bytes(&names));
        wire_end(out, mark);
    }
    out->failed |= names.failed;
    buffer_free(&names);
}

static VisitState read_startup(Greeting *greeting, WireReader *reader, Buffer *out)
{
    uint32_t code = wire_read_u32(reader);
    if (code == STARTUP_CODE_CANCEL)
        return VISIT_OVER;
    if (code == STARTUP_CODE_SSL || code == STARTUP_CODE_GSS) {
        buffer_append_byte(out, 'N');
        return VISIT_ARRIVING;
    }
    if (code >> 16 != WIRE_PROTOCOL_MAJOR)
        return console_end(out, "0A000", "the admin console speaks protocol 3 only");
    negotiate(reader, (uint16_t)code, out);
    if (!wire_read_all(reader))
        return console_end(out, "08P01", "malformed startup packet");

    if (!visitor_password(greeting->visitor))
        return address_is_local(&greeting->visitor->address)
                   ? welcome(greeting, out)
                   : console_end(out, "28000", "without admin_password, only local clients may log in");
    size_t mark = wire_begin_request(out, REQUEST_SASL);
    wire_write_string(out, SCRAM_MECHANISM);
    wire_write_string(out, "");
    wire_end(out, mark);
    greeting->step = GREETING_SCRAM_FIRST;
    return VISIT_ARRIVING;
}

static VisitState read_scram_first(Greeting *greeting, WireReader *reader, Buffer *out)
{
    bool is_offered = strcmp(wire_read_string(reader), SCRAM_MECHANISM) == 0;
    Bytes first = wire_read_value(reader);
    size_t mark = wire_begin_request(out, REQUEST_SASL_CONTINUE);
    if (!is_offered || !wire_read_all(reader) || !password_pose(&greeting->scram, first, out))
        return VISIT_OVER;
    wire_end(out, mark);
    greeting->step = GREETING_SCRAM_FINAL;
    return VISIT_ARRIVING;
}

static VisitState read_scram_final(Greeting *greeting, Bytes final, Buffer *out)
{
    const char *password = visitor_password(greeting->visitor);
    size_t mark = wire_begin_request(out, REQUEST_SASL_FINAL);
    if (!password || !password_judge(&greeting->scram, password, final, out))
        return VISIT_OVER;
    wire_end(out, mark);
    return welcome(greeting, out);
}

VisitState greeting_read(Greeting *greeting, char kind, Bytes body, Buffer *out)
{
    WireReader reader = {.rest = body};
    if (greeting->step == GREETING_STARTUP)
        return read_startup(greeting, &reader, out);
    if (kind != CLIENT_PASSWORD)
        return console_end(out, "08P01", "expected a password message");

    size_t start = out->size;
    VisitState state = greeting->step == GREETING_SCRAM_FIRST ? read_scram_first(greeting, &reader, out)
                                                              : read_scram_final(greeting, body, out);
    if (state != VISIT_OVER)
        return state;
    out->size = start; /* takes back the answer that was begun */
    log_line(LOG_WARNING, "admin port: wrong password at the console from %s",
             greeting->visitor->address.host);
    return console_end(out, "28P01", "password authentication failed: the console takes admin_password");
}

void greeting_free(Greeting *greeting)
{
    scram_free(&greeting->scram);
}
