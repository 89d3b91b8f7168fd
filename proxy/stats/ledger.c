#include "proxy/stats/ledger.h"

#include <stdlib.h>

#include "base/hash_table.h"

struct Entry {
    UT_hash_handle hh;
    Entry *prev, *next;
    uint64_t key;
    max_align_t content[];
};

static void ledger_drop_oldest(Ledger *ledger)
{
    Entry *entry = ledger->by_use;
    HASH_DEL(ledger->by_key, entry);
    DL_DELETE(ledger->by_use, entry);
    memory_free(entry);
}

void ledger_clear(Ledger *ledger)
{
    HASH_CLEAR(hh, ledger->by_key);
    while (ledger->by_use) {
        Entry *next = ledger->by_use->next;
        memory_free(ledger->by_use);
        ledger->by_use = next;
    }
}

static Entry *ledger_add(Ledger *ledger, uint64_t key)
{
    Entry *entry = memory_new(sizeof *entry + ledger->content_size);
    if (!entry)
        return NULL;
    entry->key = key;
    HASH_ADD(hh, ledger->by_key, key, sizeof key, entry);
    if (!entry->hh.tbl) {
        memory_free(entry);
        return NULL;
    }
    DL_APPEND(ledger->by_use, entry);
    if (HASH_COUNT(ledger->by_key) > STATS_MAX_ENTRIES)
        ledger_drop_oldest(ledger);
    return entry;
}

void *ledger_use(Ledger *ledger, uint64_t key)
{
    Entry *entry = NULL;
    HASH_FIND(hh, ledger->by_key, &key, sizeof key, entry);
    if (!entry) {
        entry = ledger_add(ledger, key);
    } else if (entry->next) {
        DL_DELETE(ledger->by_use, entry);
        DL_APPEND(ledger->by_use, entry);
    }
    return entry ? entry->content : NULL;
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
    for (const Entry *entry = ledger->by_use; entry && limit > 0; entry = entry->next) {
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
    return HASH_COUNT(ledger->by_key);
}
