/* A borrowed run of bytes, and integers in network order. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

typedef struct {
    const char *data;
    size_t size;
} Bytes;

static inline Bytes bytes_of(const char *text)
{
    return (Bytes){text, strlen(text)};
}

static inline bool bytes_equal(Bytes a, Bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static inline bool bytes_are(Bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of(text));
}

/* Equal texts, or both NULL. */
static inline bool text_equal(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static inline bool text_is_one_of(const char *text, const char *const *options, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (text_equal(text, options[i]))
            return true;
    }
    return false;
}

/* Removes up to `size` bytes from the front and returns them. */
static inline Bytes bytes_take(Bytes *bytes, size_t size)
{
    Bytes front = {bytes->data, size < bytes->size ? size : bytes->size};
    if (front.size > 0) {
        bytes->data += front.size;
        bytes->size -= front.size;
    }
    return front;
}

static inline uint16_t load_u16(const char *at)
{
    const unsigned char *byte = (const unsigned char *)at;
    return (uint16_t)(byte[0] << 8 | byte[1]);
}

static inline uint32_t load_u32(const char *at)
{
    return (uint32_t)load_u16(at) << 16 | load_u16(at + 2);
}

static inline uint64_t load_u64(const char *at)
{
    return (uint64_t)load_u32(at) << 32 | load_u32(at + 4);
}

static inline void store_u16(char *at, uint16_t value)
{
    at[0] = (char)(value >> 8);
    at[1] = (char)value;
}

static inline void store_u32(char *at, uint32_t value)
{
    store_u16(at, (uint16_t)(value >> 16));
    store_u16(at + 2, (uint16_t)value);
}
