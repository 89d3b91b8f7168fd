/* Memory that is freed all at once. Zeroed is empty.
 *
 * Code that builds in an arena never sees an allocation fail: it runs under arena_try, which abandons it.
 * Such code must therefore own nothing but the arena.
 */
#pragma once

#include <setjmp.h>

#include "base/buffer.h"

typedef struct ArenaBlock ArenaBlock;

typedef struct {
    ArenaBlock *blocks;
    size_t size; /* of all blocks */
    jmp_buf *escape;
} Arena;

/* Runs `build`; false if memory ran out on the way. */
bool arena_try(Arena *arena, void (*build)(void *context), void *context);

/* Zeroed memory. Outside arena_try it may be NULL. */
void *arena_alloc(Arena *arena, size_t size);

#define ARENA_NEW(arena, Type, count) ((Type *)arena_alloc(arena, sizeof(Type) * (count)))

/* Only under arena_try. Each copy ends with a NUL. */
char *arena_copy(Arena *arena, Bytes bytes);
char *arena_copy_buffer(Arena *arena, const Buffer *buffer);

/* Only under arena_try. `items`, which has grown this way from NULL, with room for one more than `count`. */
void *arena_grow(Arena *arena, void *items, size_t count, size_t item_size);

/* A pointer to a new zeroed last item of `list`, a struct with `items` and `count`. */
#define ARENA_PUSH(arena, list) \
    ((list).items = arena_grow(arena, (list).items, (list).count, sizeof *(list).items), \
     &(list).items[(list).count++])

#define LIST_OF(Type) \
    struct { \
        Type *items; \
        size_t count; \
    }

void arena_free(Arena *arena);
