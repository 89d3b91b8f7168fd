/* Every cursor of the process, under one memory cap. Safe on any thread. */
#pragma once

#include <stddef.h>

typedef struct Store Store;

typedef struct {
    size_t cursors, cutoffs, bytes;
} StoreUsage;

Store *store_new(size_t max_bytes);
void store_free(Store *store);

void store_set_limit(Store *store, size_t max_bytes);
void store_clear(Store *store);
StoreUsage store_usage(Store *store);
