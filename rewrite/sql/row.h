/* The values of a DataRow as they travel: each a length, or -1 for NULL, and that many bytes.
 *
 * A key is kept in this form too. Bind takes its parameters the same way.
 */
#pragma once

#include "base/buffer.h"

/* Takes the next value off `row`. NULL, and whatever is missing or cut short, has `data` NULL. */
static inline Bytes row_take(Bytes *row)
{
    Bytes head = bytes_take(row, sizeof(uint32_t));
    if (head.size < sizeof(uint32_t) || load_u32(head.data) > row->size)
        return (Bytes){0};
    return bytes_take(row, load_u32(head.data));
}

/* A boolean in either format; NULL is false. */
static inline bool row_take_flag(Bytes *row)
{
    Bytes value = row_take(row);
    return bytes_are(value, "t") || bytes_are(value, "\1");
}

static inline void row_append(Buffer *row, Bytes value)
{
    buffer_append_u32(row, (uint32_t)value.size);
    buffer_append(row, value);
}

/* Takes the next decimal number off a text that holds numbers and spaces; 0 if there is none. */
static inline int64_t row_take_number(Bytes *text)
{
    bool negative = text->size > 0 && text->data[0] == '-';
    uint64_t value = 0;
    bytes_take(text, negative);
    for (Bytes digit; (digit = bytes_take(text, 1)).size > 0 && digit.data[0] != ' ';)
        value = value * 10 + (uint64_t)(digit.data[0] - '0');
    return (int64_t)(negative ? 0 - value : value);
}
