#include "rewrite/cursor/store.h"

#include <pthread.h>

#include "base/clock.h"
#include "base/hash_table.h"

typedef struct StoreEntry {
    Holding holding; /* first, for store_unlock */
    Digest id;
    Owner *owner;
    struct StoreEntry *prev, *next; /* by use */
    struct StoreEntry *prev_owned, *next_owned;
    UT_hash_handle hh;
} Entry;

struct Store {
    pthread_mutex_t lock;
    Entry *table, *by_use;
    Owner shared;
    size_t max_bytes;
    StoreUsage usage;
    int64_t cleared_us;
};

enum {
    ENTRY_COST = sizeof(Entry) + 48, /* with the allocator's overhead and a share of the table */
};

Store *store_new(size_t max_bytes)
{
    Store *store = memory_new(sizeof *store);
    if (store)
        *store = (Store){.lock = PTHREAD_MUTEX_INITIALIZER, .max_bytes = max_bytes};
    return store;
}

/* Every change to a cursor stands between these two. */
static void uncount(Store *store, const Entry *entry)
{
    store->usage.cursors--;
    store->usage.cutoffs -= entry->holding.cursor.count;
    store->usage.bytes -= ENTRY_COST + entry->holding.cursor.bytes;
}

static void count(Store *store, const Entry *entry)
{
    store->usage.cursors++;
    store->usage.cutoffs += entry->holding.cursor.count;
    store->usage.bytes += ENTRY_COST + entry->holding.cursor.bytes;
}

static void drop(Store *store, Entry *entry)
{
    uncount(store, entry);
    HASH_DELETE(hh, store->table, entry);
    DL_DELETE(store->by_use, entry);
    DL_DELETE2(entry->owner->entries, entry, prev_owned, next_owned);
    cursor_free(&entry->holding.cursor);
    memory_free(entry);
}

/* The last cursor left gives up its oldest cutoffs rather than all of them. */
static void shrink(Store *store)
{
    while (store->usage.bytes > store->max_bytes && store->table) {
        Entry *entry = store->by_use;
        if (entry->next || entry->holding.cursor.count <= 1) {
            drop(store, entry);
            continue;
        }
        uncount(store, entry);
        cursor_forget_oldest(&entry->holding.cursor);
        count(store, entry);
    }
}

void store_clear(Store *store)
{
    pthread_mutex_lock(&store->lock);
    while (store->table)
        drop(store, store->by_use);
    store->cleared_us = clock_us();
    pthread_mutex_unlock(&store->lock);
}

void store_free(Store *store)
{
    if (!store)
        return;
    store_clear(store);
    pthread_mutex_destroy(&store->lock);
    memory_free(store);
}

void store_set_limit(Store *store, size_t max_bytes)
{
    pthread_mutex_lock(&store->lock);
    store->max_bytes = max_bytes;
    shrink(store);
    pthread_mutex_unlock(&store->lock);
}

StoreUsage store_usage(Store *store)
{
    pthread_mutex_lock(&store->lock);
    StoreUsage usage = store->usage;
    pthread_mutex_unlock(&store->lock);
    return usage;
}

static Entry *use(Store *store, Digest id)
{
    Entry *entry;
    HASH_FIND_BYHASHVALUE(hh, store->table, &id, sizeof id, (unsigned)id.low, entry);
    if (entry) {
        DL_DELETE(store->by_use, entry);
        DL_APPEND(store->by_use, entry);
    }
    return entry;
}

void store_find(Store *store, Digest id, const Window *window, int64_t oldest_us, Nearby *nearby)
{
    static const Cursor empty;
    pthread_mutex_lock(&store->lock);
    Entry *entry = use(store, id);
    if (entry) {
        uncount(store, entry);
        cursor_expire(&entry->holding.cursor, oldest_us);
        count(store, entry);
    }
    cursor_find(entry ? &entry->holding.cursor : &empty, window, nearby);
    pthread_mutex_unlock(&store->lock);
}

void store_gather(Store *store, Digest id, const CutoffCopy *around, size_t most, Buffer *places)
{
    pthread_mutex_lock(&store->lock);
    const Entry *entry = use(store, id);
    if (entry)
        cursor_gather(&entry->holding.cursor, around, most, places);
    pthread_mutex_unlock(&store->lock);
}

static Entry *add(Store *store, Digest id, Owner *owner)
{
    Entry *entry = memory_new(sizeof *entry);
    if (!entry)
        return NULL;
    entry->id = id;
    entry->owner = owner;
    entry->holding.ended_us = store->cleared_us;
    HASH_ADD_BYHASHVALUE(hh, store->table, id, sizeof id, (unsigned)id.low, entry);
    if (!entry->hh.tbl) {
        memory_free(entry);
        return NULL;
    }
    DL_APPEND(store->by_use, entry);
    DL_APPEND2(owner->entries, entry, prev_owned, next_owned);
    count(store, entry);
    return entry;
}

void store_remember(Store *store, Digest id, Owner *owner, const Sighting *sighting)
{
    pthread_mutex_lock(&store->lock);
    Entry *entry = use(store, id);
    if (!entry && sighting->places.size > 0)
        entry = add(store, id, owner ? owner : &store->shared);
    if (entry) {
        uncount(store, entry);
        cursor_remember(&entry->holding.cursor, sighting);
        count(store, entry);
        shrink(store);
    }
    pthread_mutex_unlock(&store->lock);
}

Holding *store_lock(Store *store, Digest id, bool adds)
{
    pthread_mutex_lock(&store->lock);
    Entry *entry = use(store, id);
    if (!entry && adds)
        entry = add(store, id, &store->shared);
    if (!entry) {
        pthread_mutex_unlock(&store->lock);
        return NULL;
    }
    uncount(store, entry);
    return &entry->holding;
}

void store_unlock(Store *store, Holding *holding)
{
    count(store, (Entry *)holding);
    shrink(store);
    pthread_mutex_unlock(&store->lock);
}

void store_forget(Store *store, Digest id)
{
    pthread_mutex_lock(&store->lock);
    Entry *entry = use(store, id);
    if (entry)
        drop(store, entry);
    pthread_mutex_unlock(&store->lock);
}

void store_release(Store *store, Owner *owner)
{
    pthread_mutex_lock(&store->lock);
    owner = owner ? owner : &store->shared;
    while (owner->entries && store->table)
        drop(store, owner->entries);
    pthread_mutex_unlock(&store->lock);
}
