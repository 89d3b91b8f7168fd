#include "proxy/wire/wire.h"

Bytes wire_read_bytes(WireReader *reader, size_t size)
{
    if (reader->failed || size > reader->rest.size) {
        reader->failed = true;
        return (Bytes){"", 0};
    }
    return bytes_take(&reader->rest, size);
}

char wire_read_byte(WireReader *reader)
{
    return wire_read_bytes(reader, 1).data[0];
}

uint16_t wire_read_u16(WireReader *reader)
{
    Bytes bytes = wire_read_bytes(reader, sizeof(uint16_t));
    return bytes.size ? load_u16(bytes.data) : 0;
}

uint32_t wire_read_u32(WireReader *reader)
{
    Bytes bytes = wire_read_bytes(reader, sizeof(uint32_t));
    return bytes.size ? load_u32(bytes.data) : 0;
}

const char *wire_read_string(WireReader *reader)
{
    size_t length = reader->rest.size ? strnlen(reader->rest.data, reader->rest.size) : 0;
    return wire_read_bytes(reader, length + 1).data;
}

Bytes wire_read_value(WireReader *reader)
{
    uint32_t size = wire_read_u32(reader);
    return size == UINT32_MAX ? (Bytes){0} : wire_read_bytes(reader, size);
}

bool wire_read_all(const WireReader *reader)
{
    return !reader->failed && reader->rest.size == 0;
}

const char *wire_error_field(Bytes body, char code)
{
    WireReader reader = {.rest = body};
    for (char field; (field = wire_read_byte(&reader)) != '\0';) {
        const char *text = wire_read_string(&reader);
        if (field == code)
            return text;
    }
    return "";
}

size_t wire_begin(Buffer *out, char kind)
{
    char *head = buffer_extend(out, WIRE_HEAD_SIZE);
    if (!head)
        return 0;
    head[0] = kind;
    return out->size - WIRE_LENGTH_SIZE;
}

size_t wire_begin_request(Buffer *out, AuthRequest request)
{
    size_t mark = wire_begin(out, SERVER_AUTHENTICATION);
    buffer_append_u32(out, request);
    return mark;
}

void wire_end(Buffer *out, size_t mark)
{
    if (!out->failed)
        store_u32(out->data + mark, (uint32_t)(out->size - mark));
}

void wire_write_string(Buffer *out, const char *text)
{
    buffer_append(out, (Bytes){text, strlen(text) + 1});
}

void wire_write_value(Buffer *out, Bytes value)
{
    buffer_append_u32(out, value.data ? (uint32_t)value.size : UINT32_MAX);
    if (value.data)
        buffer_append(out, value);
}

void wire_write_message(Buffer *out, char kind, Bytes body)
{
    size_t mark = wire_begin(out, kind);
    buffer_append(out, body);
    wire_end(out, mark);
}

static void write_field(Buffer *out, char code, const char *text)
{
    if (!text)
        return;
    buffer_append_byte(out, code);
    wire_write_string(out, text);
}

void wire_write_report(Buffer *out, ServerKind kind, const WireReport *report)
{
    size_t mark = wire_begin(out, (char)kind);
    write_field(out, 'S', report->severity);
    write_field(out, 'V', report->severity);
    write_field(out, 'C', report->sqlstate);
    write_field(out, 'M', report->message);
    write_field(out, 'D', report->detail);
    write_field(out, 'H', report->hint);
    buffer_append_byte(out, '\0');
    wire_end(out, mark);
}
