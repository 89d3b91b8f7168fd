/* A growing run of bytes. Zeroed is empty.
 *
 * Running out of memory sets `failed` and makes later appends do nothing, so a writer checks once, at the
 * end.
 */
#pragma once

#include "base/bytes.h"

typedef struct {
    char *data;
    size_t size;
    size_t capacity;
    bool failed;
} Buffer;

/* Adds `size` uninitialized bytes and returns where they start, or NULL. */
char *buffer_extend(Buffer *buffer, size_t size);

void buffer_append(Buffer *buffer, Bytes bytes);
void buffer_append_text(Buffer *buffer, const char *text);
void buffer_append_byte(Buffer *buffer, char byte);
void buffer_append_u16(Buffer *buffer, uint16_t value);
void buffer_append_u32(Buffer *buffer, uint32_t value);
void buffer_printf(Buffer *buffer, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Removes the first `size` bytes. */
void buffer_consume(Buffer *buffer, size_t size);

/* Both empty the buffer and forget a failure; only buffer_free returns the memory. */
void buffer_clear(Buffer *buffer);
void buffer_free(Buffer *buffer);

static inline Bytes buffer_bytes(const Buffer *buffer)
{
    return (Bytes){buffer->data, buffer->size};
}
