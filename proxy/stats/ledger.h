/* A bounded set of records by key, which forgets the least recently used. The caller locks. */
#pragma once

#include "base/cache.h"
#include "proxy/stats/stats.h"

typedef struct {
    size_t content_size;
    Cache entries;
} Ledger;

Ledger ledger_new(size_t content_size);

/* The content under `key`, zeroed if it is new. NULL when memory runs out. */
void *ledger_use(Ledger *ledger, uint64_t key);

size_t ledger_count(const Ledger *ledger);

/* Writes the `limit` weightiest contents to `copy`, and returns how many there were. */
size_t ledger_copy(const Ledger *ledger, size_t limit, uint64_t (*weigh)(const void *content), void *copy);
