/* PostgreSQL's protocol 3 as bytes: message kinds, a checked reader, and writers. No sockets. */
#pragma once

#include "base/buffer.h"

enum {
    WIRE_PROTOCOL_MAJOR = 3,
    WIRE_HEAD_SIZE = 5, /* the kind, then a length that counts itself */
    WIRE_LENGTH_SIZE = 4,
    WIRE_STATEMENT = 'S', /* what a Describe or a Close names */
    WIRE_PORTAL = 'P',
};

typedef enum {
    CLIENT_BIND = 'B',
    CLIENT_CLOSE = 'C',
    CLIENT_COPY_DATA = 'd',
    CLIENT_COPY_DONE = 'c',
    CLIENT_COPY_FAIL = 'f',
    CLIENT_DESCRIBE = 'D',
    CLIENT_EXECUTE = 'E',
    CLIENT_FLUSH = 'H',
    CLIENT_FUNCTION_CALL = 'F',
    CLIENT_PARSE = 'P',
    CLIENT_PASSWORD = 'p',
    CLIENT_QUERY = 'Q',
    CLIENT_SYNC = 'S',
    CLIENT_TERMINATE = 'X',
} ClientKind;

typedef enum {
    SERVER_AUTHENTICATION = 'R',
    SERVER_BACKEND_KEY = 'K',
    SERVER_BIND_COMPLETE = '2',
    SERVER_CLOSE_COMPLETE = '3',
    SERVER_COMMAND_COMPLETE = 'C',
    SERVER_COPY_DATA = 'd',
    SERVER_COPY_DONE = 'c',
    SERVER_COPY_IN = 'G',
    SERVER_COPY_OUT = 'H',
    SERVER_DATA_ROW = 'D',
    SERVER_EMPTY_QUERY = 'I',
    SERVER_ERROR = 'E',
    SERVER_FUNCTION_RESULT = 'V',
    SERVER_NEGOTIATE_VERSION = 'v',
    SERVER_NO_DATA = 'n',
    SERVER_NOTICE = 'N',
    SERVER_NOTIFICATION = 'A',
    SERVER_PARAMETER_DESCRIPTION = 't',
    SERVER_PARAMETER_STATUS = 'S',
    SERVER_PARSE_COMPLETE = '1',
    SERVER_PORTAL_SUSPENDED = 's',
    SERVER_READY = 'Z',
    SERVER_ROW_DESCRIPTION = 'T',
} ServerKind;

/* What an Authentication message starts with. */
typedef enum {
    REQUEST_OK = 0,
    REQUEST_CLEARTEXT = 3,
    REQUEST_MD5 = 5,
    REQUEST_SASL = 10,
    REQUEST_SASL_CONTINUE = 11,
    REQUEST_SASL_FINAL = 12,
} AuthRequest;

/* The message at the front of a stream, of which only the start may have come. */
typedef struct {
    char kind;
    size_t size; /* with its head; 0 if the length is impossible */
    Bytes body;  /* as much as there is */
} WireMessage;

/* `input` holds at least a head. */
static inline WireMessage wire_peek(Bytes input)
{
    uint32_t length = load_u32(input.data + 1);
    if (length < WIRE_LENGTH_SIZE || length > INT32_MAX)
        return (WireMessage){.kind = input.data[0]};
    Bytes head = bytes_take(&input, WIRE_HEAD_SIZE);
    return (WireMessage){head.data[0], (size_t)length + 1, bytes_take(&input, length - WIRE_LENGTH_SIZE)};
}

static inline bool wire_is_whole(WireMessage message)
{
    return message.body.size + WIRE_HEAD_SIZE == message.size;
}

/* Whether the message has come whole, or else its first `window` bytes. */
static inline bool wire_fills(WireMessage message, size_t window)
{
    return wire_is_whole(message) || message.body.size >= window;
}

/* Reads a message's body. Reading past the end sets `failed` and yields zeros and empty strings. */
typedef struct {
    Bytes rest;
    bool failed;
} WireReader;

Bytes wire_read_bytes(WireReader *reader, size_t size);
char wire_read_byte(WireReader *reader);
uint16_t wire_read_u16(WireReader *reader);
uint32_t wire_read_u32(WireReader *reader);
const char *wire_read_string(WireReader *reader);

/* A length and that many bytes. SQL's NULL has `data` NULL. */
Bytes wire_read_value(WireReader *reader);

/* Whether the whole body was read, and nothing more. */
bool wire_read_all(const WireReader *reader);

/* One field of an ErrorResponse or NoticeResponse, or "". */
const char *wire_error_field(Bytes body, char code);

/* Starts a message; wire_end takes the returned mark and fills in the length. */
size_t wire_begin(Buffer *out, char kind);
size_t wire_begin_request(Buffer *out, AuthRequest request);
void wire_end(Buffer *out, size_t mark);

void wire_write_string(Buffer *out, const char *text);
void wire_write_value(Buffer *out, Bytes value);
void wire_write_message(Buffer *out, char kind, Bytes body);

/* An ErrorResponse or a NoticeResponse. `detail` and `hint` may be NULL. */
typedef struct {
    const char *severity, *sqlstate, *message, *detail, *hint;
} WireReport;

void wire_write_report(Buffer *out, ServerKind kind, const WireReport *report);
