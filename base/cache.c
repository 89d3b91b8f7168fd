#include "base/cache.h"

void *cached_new(size_t size)
{
    Cached *cached = memory_new(size);
    if (cached) {
        cached->references = 1;
        cached->size = size;
    }
    return cached;
}

void *cached_retain(void *object)
{
    ((Cached *)object)->references++;
    return object;
}

void cached_release(void *object)
{
    Cached *cached = object;
    if (!cached || --cached->references > 0)
        return;
    for (size_t i = 0; i < CACHED_MAX_PARENTS; i++)
        cached_release(cached->parents[i]);
    arena_free(&cached->arena);
    memory_free(cached);
}

static Cached *lookup(const Cache *cache, Digest id)
{
    Cached *cached;
    HASH_FIND_BYHASHVALUE(hh, cache->table, &id, sizeof id, (unsigned)id.low, cached);
    return cached;
}

static void drop(Cache *cache, Cached *cached)
{
    HASH_DELETE(hh, cache->table, cached);
    DL_DELETE(cache->by_use, cached);
    cache->bytes -= cached->size;
    cached_release(cached);
}

void *cache_find(Cache *cache, Digest id)
{
    Cached *cached = lookup(cache, id);
    if (!cached)
        return NULL;
    DL_DELETE(cache->by_use, cached);
    DL_APPEND(cache->by_use, cached);
    return cached_retain(cached);
}

void cache_remove(Cache *cache, Digest id)
{
    Cached *cached = lookup(cache, id);
    if (cached)
        drop(cache, cached);
}

bool cache_put(Cache *cache, Digest id, void *object)
{
    Cached *cached = object;
    cache_remove(cache, id);
    cached->id = id;
    HASH_ADD_BYHASHVALUE(hh, cache->table, id, sizeof id, (unsigned)id.low, cached);
    if (!cached->hh.tbl)
        return false;
    /* A parent may outlive its own entry, so each child pays for it too. */
    cached->size += cached->arena.size;
    for (size_t i = 0; i < CACHED_MAX_PARENTS; i++)
        cached->size += cached->parents[i] ? cached->parents[i]->size : 0;
    DL_APPEND(cache->by_use, cached);
    cached_retain(cached);
    cache->bytes += cached->size;
    while (cache->bytes > cache->max_bytes && cache->table)
        drop(cache, cache->by_use);
    return cache->table != NULL;
}

void cache_clear(Cache *cache)
{
    while (cache->table)
        drop(cache, cache->table);
}
