/* Counted objects with an arena each, and a cache of them that drops the least recently used. One thread
 * only. */
#pragma once

#include "base/arena.h"
#include "base/digest.h"
#include "base/hash_table.h"

enum {
    CACHED_MAX_PARENTS = 2,
};

/* The first member of anything that can be cached. */
typedef struct Cached {
    Arena arena;
    struct Cached *parents[CACHED_MAX_PARENTS]; /* each retained for as long as this lives */
    size_t references;
    size_t size;
    Digest id;
    struct Cached *prev, *next;
    UT_hash_handle hh;
} Cached;

/* A zeroed object with one reference, or NULL. */
void *cached_new(size_t size);
void *cached_retain(void *object);
void cached_release(void *object); /* accepts NULL */

/* Zeroed, with `max_bytes` set, is empty. */
typedef struct {
    Cached *table, *by_use;
    size_t bytes, max_bytes;
} Cache;

/* A new reference to the object, or NULL. */
void *cache_find(Cache *cache, Digest id);

/* Retains `object`, which is in no cache, in place of any other of that id. False if it does not, for want of
 * memory or room. */
bool cache_put(Cache *cache, Digest id, void *object);

void cache_remove(Cache *cache, Digest id);
void cache_clear(Cache *cache);
