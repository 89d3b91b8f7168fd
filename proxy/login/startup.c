#include "proxy/login/startup.h"

#include <stdio.h>
#include <strings.h>

#include "proxy/wire/wire.h"

enum {
    TLS_HANDSHAKE_RECORD = 0x16,
    MAX_ANSWER = 65536,
    MIN_CANCEL_SIZE = STARTUP_HEAD_SIZE + 4 + 1, /* a process id, then a key */
    MAX_CANCEL_SIZE = STARTUP_HEAD_SIZE + 4 + 256,
};

static StartupKind invalid(Refusal *refusal, const char *what)
{
    *refusal =
        refusal_of(SQLSTATE_PROTOCOL_VIOLATION,
                   "Connect with a PostgreSQL client. HTTP is served on the admin port.", "invalid %s", what);
    return STARTUP_INVALID;
}

/* PostgreSQL takes any prefix of a boolean's name that is not ambiguous. */
static bool is_false(const char *value)
{
    size_t size = strlen(value);
    return (size > 0 && (strncasecmp(value, "false", size) == 0 || strncasecmp(value, "no", size) == 0)) ||
           (size > 1 && strncasecmp(value, "off", size) == 0) || strcmp(value, "0") == 0;
}

static bool read_parameters(WireReader *reader, Startup *startup)
{
    startup->user = startup->database = startup->application = "";
    for (const char *name; *(name = wire_read_string(reader)) != '\0';) {
        const char *value = wire_read_string(reader);
        if (strcmp(name, "user") == 0)
            startup->user = value;
        else if (strcmp(name, "database") == 0)
            startup->database = value;
        else if (strcmp(name, "application_name") == 0)
            startup->application = value;
        else if (strcmp(name, "replication") == 0)
            startup->is_replication = !is_false(value);
    }
    if (*startup->database == '\0')
        startup->database = startup->user;
    return wire_read_all(reader);
}

StartupKind startup_decode(Bytes input, Startup *startup, Refusal *refusal)
{
    *startup = (Startup){0};
    if (input.size > 0 && input.data[0] == TLS_HANDSHAKE_RECORD)
        return STARTUP_DIRECT_TLS;
    if (input.size < WIRE_LENGTH_SIZE)
        return STARTUP_INCOMPLETE;
    uint32_t size = load_u32(input.data);
    if (size < STARTUP_HEAD_SIZE || size > STARTUP_MAX_SIZE)
        return invalid(refusal, "length of startup packet");
    if (input.size < size)
        return STARTUP_INCOMPLETE;

    startup->packet = bytes_take(&input, size);
    WireReader reader = {.rest = startup->packet};
    wire_read_u32(&reader);
    uint32_t code = wire_read_u32(&reader);
    if (code == STARTUP_CODE_CANCEL)
        return size >= MIN_CANCEL_SIZE && size <= MAX_CANCEL_SIZE
                   ? STARTUP_CANCEL
                   : invalid(refusal, "length of cancel request");
    if (code == STARTUP_CODE_SSL || code == STARTUP_CODE_GSS) {
        if (size != STARTUP_HEAD_SIZE)
            return invalid(refusal, "length of encryption request");
        return code == STARTUP_CODE_SSL ? STARTUP_SSL_REQUEST : STARTUP_GSS_REQUEST;
    }
    if (code >> 16 != WIRE_PROTOCOL_MAJOR) {
        *refusal = refusal_of(SQLSTATE_NOT_SUPPORTED, "Use a client that speaks protocol 3.",
                              "unsupported frontend protocol %u.%u", code >> 16, code & UINT16_MAX);
        return STARTUP_INVALID;
    }
    return read_parameters(&reader, startup) ? STARTUP_LOGIN : invalid(refusal, "startup packet layout");
}

static void write_application(Buffer *out, const char *name, const char *address)
{
    char suffix[STARTUP_MAX_APPLICATION + 1];
    snprintf(suffix, sizeof suffix, " - %s", address);
    size_t size = strnlen(name, STARTUP_MAX_APPLICATION - strlen(suffix));
    while (size > 0 && (name[size] & 0xc0) == 0x80) /* in the middle of a UTF-8 character */
        size--;
    wire_write_string(out, "application_name");
    buffer_append(out, (Bytes){name, size});
    wire_write_string(out, suffix);
}

void startup_add_host(Buffer *out, const Startup *startup, const char *address)
{
    size_t start = out->size;
    WireReader reader = {.rest = startup->packet};
    buffer_append(out, wire_read_bytes(&reader, STARTUP_HEAD_SIZE));
    for (const char *name; *(name = wire_read_string(&reader)) != '\0';) {
        const char *value = wire_read_string(&reader);
        if (strcmp(name, "application_name") != 0) {
            wire_write_string(out, name);
            wire_write_string(out, value);
        }
    }
    write_application(out, *startup->application ? startup->application : "app", address);
    buffer_append_byte(out, '\0');
    if (out->size - start > STARTUP_MAX_SIZE) {
        out->size = start;
        buffer_append(out, startup->packet);
    } else if (!out->failed) {
        store_u32(out->data + start, (uint32_t)(out->size - start));
    }
}

Answer startup_judge_answer(Bytes input)
{
    for (Bytes rest = input; rest.size >= WIRE_HEAD_SIZE;) {
        WireMessage message = wire_peek(rest);
        bool is_preamble = message.kind == SERVER_NEGOTIATE_VERSION || message.kind == SERVER_NOTICE;
        if (message.size == 0 || input.size - rest.size + message.size > MAX_ANSWER)
            return ANSWER_GARBLED;
        if (!is_preamble && message.kind != SERVER_ERROR)
            return message.kind == SERVER_AUTHENTICATION ? ANSWER_ACCEPTING : ANSWER_GARBLED;
        if (!wire_is_whole(message))
            break;
        if (!is_preamble)
            return strcmp(wire_error_field(message.body, 'C'), SQLSTATE_CANNOT_CONNECT_NOW) == 0
                       ? ANSWER_NOT_ACCEPTING
                       : ANSWER_ACCEPTING;
        bytes_take(&rest, message.size);
    }
    return ANSWER_INCOMPLETE;
}
