#include "base/utf8.h"

/* The size of the first character of `text`, or 0 if it is malformed or NUL. */
static size_t character_size(Bytes text)
{
    static const uint32_t smallest[] = {0, 1, 0x80, 0x800, 0x10000};

    const unsigned char *byte = (const unsigned char *)text.data;
    if (byte[0] < 0x80)
        return byte[0] != 0;
    size_t size = byte[0] >= 0xf0 ? 4 : byte[0] >= 0xe0 ? 3 : 2;
    if (byte[0] < 0xc0 || byte[0] > 0xf4 || size > text.size)
        return 0;
    uint32_t code = byte[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((byte[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (byte[i] & 0x3fU);
    }
    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    return code >= smallest[size] && code <= 0x10ffff && !is_surrogate ? size : 0;
}

/* Removes the longest valid start of `text` and returns it. */
static Bytes take_valid(Bytes *text)
{
    Bytes rest = *text;
    for (size_t size; rest.size > 0 && (size = character_size(rest)) > 0;)
        bytes_take(&rest, size);
    return bytes_take(text, text->size - rest.size);
}

bool utf8_is_valid(Bytes text)
{
    take_valid(&text);
    return text.size == 0;
}

void utf8_append(Buffer *out, Bytes text)
{
    while (text.size > 0) {
        buffer_append(out, take_valid(&text));
        if (text.size > 0)
            buffer_printf(out, "\\x%02x", (unsigned char)*bytes_take(&text, 1).data);
    }
}

void utf8_append_line(Buffer *out, Bytes text)
{
    Buffer valid = {0};
    utf8_append(&valid, text);
    for (size_t i = 0; i < valid.size; i++) {
        unsigned char byte = (unsigned char)valid.data[i];
        if (byte < ' ' || byte == '\x7f')
            buffer_printf(out, "\\x%02x", byte);
        else
            buffer_append_byte(out, valid.data[i]);
    }
    out->failed |= valid.failed;
    buffer_free(&valid);
}
