#include "base/buffer.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/memory.h"

enum {
    FIRST_CAPACITY = 256,
    USUAL_PRINT_SIZE = 128,
};

static bool reserve(Buffer *buffer, size_t size)
{
    if (buffer->failed)
        return false;
    if (buffer->data && size <= buffer->capacity - buffer->size)
        return true;
    size_t capacity = buffer->capacity ? buffer->capacity * 2 : FIRST_CAPACITY;
    if (capacity < buffer->size + size)
        capacity = buffer->size + size;
    char *data = size < SIZE_MAX / 4 ? memory_resize(buffer->data, capacity) : NULL;
    if (!data) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

char *buffer_extend(Buffer *buffer, size_t size)
{
    if (!reserve(buffer, size))
        return NULL;
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

void buffer_append(Buffer *buffer, Bytes bytes)
{
    char *at = bytes.size > 0 ? buffer_extend(buffer, bytes.size) : NULL;
    if (at)
        memcpy(at, bytes.data, bytes.size);
}

void buffer_append_text(Buffer *buffer, const char *text)
{
    buffer_append(buffer, bytes_of(text));
}

void buffer_append_byte(Buffer *buffer, char byte)
{
    buffer_append(buffer, (Bytes){&byte, 1});
}

void buffer_append_u16(Buffer *buffer, uint16_t value)
{
    char *at = buffer_extend(buffer, sizeof value);
    if (at)
        store_u16(at, value);
}

void buffer_append_u32(Buffer *buffer, uint32_t value)
{
    char *at = buffer_extend(buffer, sizeof value);
    if (at)
        store_u32(at, value);
}

void buffer_printf(Buffer *buffer, const char *format, ...)
{
    for (size_t needed = USUAL_PRINT_SIZE; reserve(buffer, needed);) {
        size_t room = buffer->capacity - buffer->size;
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(buffer->data + buffer->size, room, format, arguments);
        va_end(arguments);
        if (length < 0) {
            buffer->failed = true;
            return;
        }
        if ((size_t)length < room) {
            buffer->size += (size_t)length;
            return;
        }
        needed = (size_t)length + 1;
    }
}

void buffer_consume(Buffer *buffer, size_t size)
{
    buffer->size -= size;
    if (size > 0 && buffer->size > 0)
        memmove(buffer->data, buffer->data + size, buffer->size);
}

void buffer_clear(Buffer *buffer)
{
    buffer->size = 0;
    buffer->failed = false;
}

void buffer_free(Buffer *buffer)
{
    memory_free(buffer->data);
    *buffer = (Buffer){0};
}
