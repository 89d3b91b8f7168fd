#include "rewrite/cursor/cursor.h"

#include "base/hash_table.h"

enum {
    FIRST_CAPACITY = 4,
    ALLOCATOR_OVERHEAD = 16,
};

/* The index of the first cutoff at or after `position`. */
static size_t index_of(const Cursor *cursor, int64_t position)
{
    size_t low = 0, high = cursor->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (cursor->cutoffs[middle]->position < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static size_t cost_of(const Cutoff *cutoff)
{
    return sizeof *cutoff + cutoff->key_size + cutoff->state_size + ALLOCATOR_OVERHEAD;
}

static void forget_between(Cursor *cursor, int64_t from, int64_t to)
{
    size_t first = index_of(cursor, from), end = index_of(cursor, to);
    if (first >= end)
        return;
    for (size_t i = first; i < end; i++) {
        Cutoff *cutoff = cursor->cutoffs[i];
        DL_DELETE(cursor->oldest, cutoff);
        cursor->bytes -= cost_of(cutoff);
        memory_free(cutoff);
    }
    memmove(&cursor->cutoffs[first], &cursor->cutoffs[end], (cursor->count - end) * sizeof(Cutoff *));
    cursor->count -= end - first;
}

static bool make_room(Cursor *cursor)
{
    if (cursor->count < cursor->capacity)
        return true;
    size_t capacity = cursor->capacity ? cursor->capacity * 2 : FIRST_CAPACITY;
    Cutoff **cutoffs = memory_resize(cursor->cutoffs, capacity * sizeof(Cutoff *));
    if (!cutoffs)
        return false;
    cursor->bytes += (capacity - cursor->capacity) * sizeof(Cutoff *);
    cursor->cutoffs = cutoffs;
    cursor->capacity = capacity;
    return true;
}

static void add(Cursor *cursor, int64_t position, Bytes key, const Sighting *sighting)
{
    Bytes state = sighting->state;
    forget_between(cursor, position, position + 1);
    Cutoff *cutoff = make_room(cursor) ? memory_new(sizeof *cutoff + key.size + state.size) : NULL;
    if (!cutoff)
        return;
    *cutoff = (Cutoff){.position = position,
                       .learned_us = sighting->now_us,
                       .sighting = cursor->sightings,
                       .key_size = (uint32_t)key.size,
                       .state_size = (uint32_t)state.size};
    if (key.size > 0)
        memcpy(cutoff->bytes, key.data, key.size);
    memcpy(cutoff->bytes + key.size, state.data, state.size);
    size_t at = index_of(cursor, position);
    memmove(&cursor->cutoffs[at + 1], &cursor->cutoffs[at], (cursor->count - at) * sizeof(Cutoff *));
    cursor->cutoffs[at] = cutoff;
    cursor->count++;
    cursor->bytes += cost_of(cutoff);
    DL_APPEND(cursor->oldest, cutoff);
}

void cursor_remember(Cursor *cursor, const Sighting *sighting)
{
    if (cursor->oldest && bytes_equal(cutoff_state(cursor->oldest), sighting->state))
        forget_between(cursor, sighting->forget_from, sighting->forget_to);
    else
        forget_between(cursor, 0, INT64_MAX);
    cursor->sightings++;
    for (size_t i = 0; i < sighting->count; i++)
        add(cursor, sighting->rows[i].position, sighting->rows[i].key, sighting);
    while (cursor->oldest && cursor->sightings - cursor->oldest->sighting >= (uint64_t)sighting->max_pages)
        cursor_forget_oldest(cursor);
}

const Cutoff *cursor_at_or_before(const Cursor *cursor, int64_t position)
{
    size_t after = index_of(cursor, position + 1);
    return after > 0 ? cursor->cutoffs[after - 1] : NULL;
}

const Cutoff *cursor_at_or_after(const Cursor *cursor, int64_t position)
{
    size_t at = index_of(cursor, position);
    return at < cursor->count ? cursor->cutoffs[at] : NULL;
}

void cursor_expire(Cursor *cursor, int64_t learned_before_us)
{
    while (cursor->oldest && cursor->oldest->learned_us < learned_before_us)
        cursor_forget_oldest(cursor);
}

void cursor_forget_oldest(Cursor *cursor)
{
    if (cursor->oldest)
        forget_between(cursor, cursor->oldest->position, cursor->oldest->position + 1);
}

void cursor_free(Cursor *cursor)
{
    forget_between(cursor, 0, INT64_MAX);
    memory_free(cursor->cutoffs);
    *cursor = (Cursor){0};
}
