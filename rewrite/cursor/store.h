/* Every cursor of the process, under one memory cap. Safe on any thread. */
#pragma once

#include "base/digest.h"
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

/* Cutoffs that were learned before `oldest_us` are dropped. */
void store_find(Store *store, Digest id, const Window *window, int64_t oldest_us, Nearby *nearby);

/* As cursor_gather. */
void store_gather(Store *store, Digest id, const CutoffCopy *around, size_t most, Buffer *places);

/* `owner` is NULL for a shared cursor. Without memory, nothing is remembered. */
void store_remember(Store *store, Digest id, Owner *owner, const Sighting *sighting);

/* A cursor, and what tells it from the copies that other proxies have made of it. */
typedef struct {
    Cursor cursor;
    int64_t version;  /* under `keyset` */
    int64_t ended_us; /* what was learned until then has been forgotten on purpose */
} Holding;

/* Lends a shared cursor, and keeps the whole store locked until store_unlock. NULL, with nothing locked, if
 * there is none and none is added. */
Holding *store_lock(Store *store, Digest id, bool adds);
void store_unlock(Store *store, Holding *holding);

void store_forget(Store *store, Digest id);

/* Drops the cursors of one owner, or with NULL the shared ones. */
void store_release(Store *store, Owner *owner);
