#include "base/arena.h"

#include <stdalign.h>

#include "base/memory.h"

enum {
    MIN_BLOCK = 1024,
    MAX_BLOCK = 64 * 1024,
};

struct ArenaBlock {
    ArenaBlock *next;
    size_t used, capacity;
    alignas(max_align_t) char data[];
};

bool arena_try(Arena *arena, void (*build)(void *context), void *context)
{
    jmp_buf escape;
    jmp_buf *outer = arena->escape;
    if (setjmp(escape)) {
        arena->escape = outer;
        return false;
    }
    arena->escape = &escape;
    build(context);
    arena->escape = outer;
    return true;
}

static bool add_block(Arena *arena, size_t size)
{
    size_t capacity = arena->size < MIN_BLOCK ? MIN_BLOCK : arena->size;
    if (capacity > MAX_BLOCK)
        capacity = MAX_BLOCK;
    if (capacity < size)
        capacity = size;
    ArenaBlock *block = memory_new(sizeof *block + capacity);
    if (!block)
        return false;
    block->next = arena->blocks;
    block->capacity = capacity;
    arena->blocks = block;
    arena->size += capacity;
    return true;
}

static void *take(Arena *arena, size_t size)
{
    size = (size + alignof(max_align_t) - 1) & ~(alignof(max_align_t) - 1);
    bool fits = arena->blocks && size <= arena->blocks->capacity - arena->blocks->used;
    if (!fits && !add_block(arena, size))
        return NULL;
    arena->blocks->used += size;
    return arena->blocks->data + arena->blocks->used - size;
}

static void *take_or_escape(Arena *arena, size_t size)
{
    void *memory = take(arena, size);
    if (!memory)
        longjmp(*arena->escape, 1);
    return memory;
}

void *arena_alloc(Arena *arena, size_t size)
{
    return arena->escape ? take_or_escape(arena, size) : take(arena, size);
}

char *arena_copy(Arena *arena, Bytes bytes)
{
    char *copy = take_or_escape(arena, bytes.size + 1);
    return bytes.size > 0 ? memcpy(copy, bytes.data, bytes.size) : copy;
}

char *arena_copy_buffer(Arena *arena, const Buffer *buffer)
{
    if (buffer->failed)
        longjmp(*arena->escape, 1);
    return arena_copy(arena, buffer_bytes(buffer));
}

void *arena_grow(Arena *arena, void *items, size_t count, size_t item_size)
{
    bool is_full = (count & (count - 1)) == 0; /* capacities are powers of two */
    if (!is_full)
        return items;
    void *larger = take_or_escape(arena, (count ? count * 2 : 1) * item_size);
    return count > 0 ? memcpy(larger, items, count * item_size) : larger;
}

void arena_free(Arena *arena)
{
    for (ArenaBlock *block = arena->blocks, *next; block; block = next) {
        next = block->next;
        memory_free(block);
    }
    *arena = (Arena){0};
}
