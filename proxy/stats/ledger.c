#include "proxy/stats/ledger.h"

#include <stdlib.h>

typedef struct {
    Cached cached;
    max_align_t content[];
} Entry;

Ledger ledger_new(size_t content_size)
{
    return (Ledger){content_size, {.max_bytes = STATS_MAX_ENTRIES * (sizeof(Entry) + content_size)}};
}

void *ledger_use(Ledger *ledger, uint64_t key)
{
    Digest id = {key, 0};
    Entry *entry = cache_find(&ledger->entries, id);
    bool is_kept = entry != NULL;
    if (!entry && (entry = cached_new(sizeof *entry + ledger->content_size)))
        is_kept = cache_put(&ledger->entries, id, entry);
    cached_release(entry); /* the cache has a reference of its own */
    return is_kept ? entry->content : NULL;
}

typedef struct {
    uint64_t weight;
    const Entry *entry;
} Rank;

static int weightiest_first(const void *a, const void *b)
{
    uint64_t left = ((const Rank *)a)->weight;
    uint64_t right = ((const Rank *)b)->weight;
    return (left < right) - (left > right);
}

size_t ledger_copy(const Ledger *ledger, size_t limit, uint64_t (*weigh)(const void *content), void *copy)
{
    Rank ranks[STATS_MAX_ENTRIES];
    size_t count = 0;
    for (const Cached *cached = ledger->entries.by_use; cached && limit > 0; cached = cached->next) {
        const Entry *entry = (const Entry *)cached;
        ranks[count++] = (Rank){weigh(entry->content), entry};
    }
    qsort(ranks, count, sizeof *ranks, weightiest_first);
    count = count < limit ? count : limit;
    for (size_t i = 0; i < count; i++)
        memcpy((char *)copy + i * ledger->content_size, ranks[i].entry->content, ledger->content_size);
    return count;
}

size_t ledger_count(const Ledger *ledger)
{
    return HASH_COUNT(ledger->entries.table);
}
