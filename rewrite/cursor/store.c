#include "rewrite/cursor/store.h"

#include <pthread.h>

#include "base/hash_table.h"

typedef struct StoreEntry {
    Digest id;
    Cursor cursor;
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
    store->usage.cutoffs -= entry->cursor.count;
    store->usage.bytes -= ENTRY_COST + entry->cursor.bytes;
}

static void count(Store *store, const Entry *entry)
{
    store->usage.cursors++;
    store->usage.cutoffs += entry->cursor.count;
    store->usage.bytes += ENTRY_COST + entry->cursor.bytes;
}

static void drop(Store *store, Entry *entry)
{
    uncount(store, entry);
    HASH_DELETE(hh, store->table, entry);
    DL_DELETE(store->by_use, entry);
    DL_DELETE2(entry->owner->entries, entry, prev_owned, next_owned);
    cursor_free(&entry->cursor);
    memory_free(entry);
}

/* The last cursor left gives up its oldest cutoffs rather than all of them. */
static void shrink(Store *store)
{
    while (store->usage.bytes > store->max_bytes && store->table) {
        Entry *entry = store->by_use;
        if (entry->next || entry->cursor.count <= 1) {
            drop(store, entry);
            continue;
        }
        uncount(store, entry);
        cursor_forget_oldest(&entry->cursor);
        count(store, entry);
    }
}

void store_clear(Store *store)
{
    pthread_mutex_lock(&store->lock);
    while (store->table)
        drop(store, store->by_use);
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

static void copy_cutoff(CutoffCopy *copy, const Cutoff *cutoff)
{
    buffer_clear(&copy->key);
    buffer_clear(&copy->state);
    if (cutoff) {
        buffer_append(&copy->key, (Bytes){cutoff->bytes, cutoff->key_size});
        buffer_append(&copy->state, cutoff_state(cutoff));
    }
    copy->position = cutoff && !copy->key.failed && !copy->state.failed ? cutoff->position : NO_CUTOFF;
}

void nearby_free(Nearby *nearby)
{
    buffer_free(&nearby->before.key);
    buffer_free(&nearby->before.state);
    buffer_free(&nearby->after.key);
    buffer_free(&nearby->after.state);
}

static const Cutoff *best_before(const Cursor *cursor, int64_t offset)
{
    const Cutoff *previous = cursor_at_or_before(cursor, offset - 1);
    return previous && previous->position == offset - 1 ? previous : cursor_at_or_before(cursor, offset);
}

static const Cutoff *best_after(const Cursor *cursor, int64_t offset, int64_t limit)
{
    const Cutoff *beyond = limit > 0 ? cursor_at_or_after(cursor, offset + limit - 1) : NULL;
    return beyond && beyond->position - offset <= 2 * limit ? beyond : cursor_at_or_after(cursor, offset + 1);
}

void store_find(Store *store, Digest id, int64_t offset, int64_t limit, int64_t oldest_us, Nearby *nearby)
{
    static const Cursor empty;
    pthread_mutex_lock(&store->lock);
    Entry *entry = use(store, id);
    if (entry) {
        uncount(store, entry);
        cursor_expire(&entry->cursor, oldest_us);
        count(store, entry);
    }
    const Cursor *cursor = entry ? &entry->cursor : &empty;
    nearby->exists = cursor->count > 0;
    copy_cutoff(&nearby->before, best_before(cursor, offset));
    copy_cutoff(&nearby->after, best_after(cursor, offset, limit));
    pthread_mutex_unlock(&store->lock);
}

static Entry *add(Store *store, Digest id, Owner *owner)
{
    Entry *entry = memory_new(sizeof *entry);
    if (!entry)
        return NULL;
    entry->id = id;
    entry->owner = owner;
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
    if (!entry && sighting->count > 0)
        entry = add(store, id, owner ? owner : &store->shared);
    if (entry) {
        uncount(store, entry);
        cursor_remember(&entry->cursor, sighting);
        count(store, entry);
        shrink(store);
    }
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
