/* Every cursor of the process, under one memory cap. Safe on any thread. */
#pragma once

#include "base/buffer.h"
#include "rewrite/cursor/cursor.h"

typedef struct Store Store;

typedef struct {
    size_t cursors, cutoffs, bytes;
} StoreUsage;

Store *store_new(size_t max_bytes);
void store_free(Store *store);

void store_set_limit(Store *store, size_t max_bytes);
void store_clear(Store *store);
StoreUsage store_usage(Store *store);

/* The cursors that end with one connection. Zeroed is empty; only the store touches it. */
typedef struct {
    struct StoreEntry *entries;
} Owner;

enum {
    NO_CUTOFF = -1,
};

typedef struct {
    int64_t position; /* or NO_CUTOFF */
    Buffer key, state;
} CutoffCopy;

/* Copies of the cutoffs around a page. Zeroed is ready. */
typedef struct {
    bool exists;       /* the cursor has a cutoff somewhere */
    CutoffCopy before; /* the row just before the page; else its first row; else the nearest earlier */
    CutoffCopy after;  /* the page's last row, or the nearest after its first */
} Nearby;

void nearby_free(Nearby *nearby);

/* `limit` is negative for a page without one. Cutoffs that were learned before `oldest_us` are dropped. */
void store_find(Store *store, Digest id, int64_t offset, int64_t limit, int64_t oldest_us, Nearby *nearby);

/* `owner` is NULL for a shared cursor. Without memory, nothing is remembered. */
void store_remember(Store *store, Digest id, Owner *owner, const Sighting *sighting);

void store_forget(Store *store, Digest id);

/* Drops the cursors of one owner, or with NULL the shared ones. */
void store_release(Store *store, Owner *owner);
