#include "rewrite/cursor/cursor.h"

#include "base/hash_table.h"
#include "rewrite/sql/row.h"

enum {
    FIRST_CAPACITY = 4,
    ALLOCATOR_OVERHEAD = 16,
    MAX_MARGINS_AWAY = 4,
    MAX_GATHERED_BYTES = 256 * 1024,
};

/* The cutoffs of one sighting have one copy of its state. */
typedef struct SharedState {
    size_t references, size;
    char bytes[];
} SharedState;

Bytes cutoff_state(const Cutoff *cutoff)
{
    return (Bytes){cutoff->state->bytes, cutoff->state->size};
}

void place_append(Buffer *places, Place place)
{
    buffer_append(places, (Bytes){(const char *)&place.position, sizeof place.position});
    row_append(places, place.key);
}

Place place_take(Bytes *places)
{
    Place place = {.position = NO_CUTOFF};
    Bytes position = bytes_take(places, sizeof place.position);
    Bytes key = row_take(places);
    if (!key.data)
        return place;
    memcpy(&place.position, position.data, sizeof place.position);
    place.key = key;
    return place;
}

void place_move(Buffer *places, Bytes *rest, int64_t shift)
{
    char *at = places->data + (rest->data - places->data);
    int64_t position = place_take(rest).position + shift;
    memcpy(at, &position, sizeof position);
}

size_t cursor_index_of(const Cursor *cursor, int64_t position)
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
    return sizeof *cutoff + cutoff->key_size + ALLOCATOR_OVERHEAD;
}

static void release_state(Cursor *cursor, SharedState *state)
{
    if (--state->references > 0)
        return;
    cursor->bytes -= sizeof *state + state->size + ALLOCATOR_OVERHEAD;
    memory_free(state);
}

static bool spares(const Sighting *sighting, const Cutoff *cutoff)
{
    if (!sighting || !cutoff->is_landmark)
        return false;
    return !sighting->of_landmarks ||
           (sighting->renewed_state.size > 0 && !bytes_equal(cutoff_state(cutoff), sighting->renewed_state));
}

/* But for the landmarks that a sighting, if there is one, does not replace. */
static void forget_between(Cursor *cursor, int64_t from, int64_t to, const Sighting *sighting)
{
    size_t kept = cursor_index_of(cursor, from), end = cursor_index_of(cursor, to);
    if (kept >= end)
        return;
    for (size_t i = kept; i < end; i++) {
        Cutoff *cutoff = cursor->cutoffs[i];
        if (spares(sighting, cutoff)) {
            cursor->cutoffs[kept++] = cutoff;
            continue;
        }
        DL_DELETE(cursor->oldest[cutoff->is_landmark], cutoff);
        cursor->landmark_count -= cutoff->is_landmark;
        cursor->bytes -= cost_of(cutoff);
        release_state(cursor, cutoff->state);
        memory_free(cutoff);
    }
    memmove(&cursor->cutoffs[kept], &cursor->cutoffs[end], (cursor->count - end) * sizeof(Cutoff *));
    cursor->count -= end - kept;
}

static void forget_at(Cursor *cursor, int64_t position)
{
    forget_between(cursor, position, position + 1, NULL);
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

/* Another proxy's cutoff may be older than some that are here already. */
static void link_by_age(Cutoff **oldest, Cutoff *cutoff)
{
    Cutoff *before = *oldest ? (*oldest)->prev : NULL;
    while (before && before->learned_us > cutoff->learned_us)
        before = before == *oldest ? NULL : before->prev;
    DL_APPEND_ELEM(*oldest, before, cutoff);
}

static void add(Cursor *cursor, Place place, const Sighting *sighting, SharedState *state)
{
    size_t at = cursor_index_of(cursor, place.position);
    bool is_landmark = sighting->of_landmarks;
    is_landmark |= at < cursor->count && cursor->cutoffs[at]->position == place.position &&
                   cursor->cutoffs[at]->is_landmark;
    forget_at(cursor, place.position);
    Cutoff *cutoff = make_room(cursor) ? memory_new(sizeof *cutoff + place.key.size) : NULL;
    if (!cutoff)
        return;
    *cutoff = (Cutoff){.position = place.position,
                       .learned_us = sighting->now_us,
                       .sighting = cursor->sightings,
                       .state = state,
                       .key_size = (uint32_t)place.key.size,
                       .is_landmark = is_landmark};
    if (place.key.size > 0)
        memcpy(cutoff->key, place.key.data, place.key.size);
    memmove(&cursor->cutoffs[at + 1], &cursor->cutoffs[at], (cursor->count - at) * sizeof(Cutoff *));
    cursor->cutoffs[at] = cutoff;
    cursor->count++;
    cursor->landmark_count += is_landmark;
    cursor->bytes += cost_of(cutoff);
    state->references++;
    link_by_age(&cursor->oldest[is_landmark], cutoff);
}

static void add_all(Cursor *cursor, const Sighting *sighting)
{
    SharedState *state = memory_new(sizeof *state + sighting->state.size);
    if (!state)
        return;
    *state = (SharedState){1, sighting->state.size};
    memcpy(state->bytes, sighting->state.data, state->size);
    cursor->bytes += sizeof *state + state->size + ALLOCATOR_OVERHEAD;
    cursor->sightings += !sighting->of_landmarks;
    for (Bytes places = sighting->places; places.size > 0;) {
        Place place = place_take(&places);
        if (place.position >= 0)
            add(cursor, place, sighting, state);
    }
    release_state(cursor, state);
}

void cursor_remember(Cursor *cursor, const Sighting *sighting)
{
    bool has_places = sighting->places.size > 0;
    if (has_places && !sighting->keeps_other_states && cursor->count > 0 &&
        !bytes_equal(cutoff_state(cursor->cutoffs[0]), sighting->state))
        forget_between(cursor, 0, INT64_MAX, NULL);
    forget_between(cursor, sighting->forget_from, sighting->forget_to, sighting);
    if (sighting->forget_until_us > 0)
        cursor_expire(cursor, sighting->forget_until_us + 1);
    if (sighting->baseline.us > 0)
        cursor->baseline = sighting->baseline;
    if (has_places)
        add_all(cursor, sighting);
    while (cursor->oldest[false] &&
           cursor->sightings - cursor->oldest[false]->sighting >= (uint64_t)sighting->max_pages)
        forget_at(cursor, cursor->oldest[false]->position);
    while (cursor->oldest[true] && cursor->landmark_count > CURSOR_MAX_LANDMARKS)
        forget_at(cursor, cursor->oldest[true]->position);
}

static const Cutoff *at_or_before(const Cursor *cursor, int64_t position)
{
    size_t after = cursor_index_of(cursor, position + 1);
    return after > 0 ? cursor->cutoffs[after - 1] : NULL;
}

static const Cutoff *at_or_after(const Cursor *cursor, int64_t position)
{
    size_t at = cursor_index_of(cursor, position);
    return at < cursor->count ? cursor->cutoffs[at] : NULL;
}

static const Cutoff *best_before(const Cursor *cursor, const Window *window)
{
    int64_t wanted = window->offset - 1 - window->margin;
    const Cutoff *previous = at_or_before(cursor, wanted);
    if (previous && wanted - previous->position <= MAX_MARGINS_AWAY * window->margin)
        return previous;
    return at_or_before(cursor, window->offset - window->moves);
}

static const Cutoff *best_after(const Cursor *cursor, const Window *window)
{
    int64_t offset = window->offset, limit = window->limit;
    const Cutoff *beyond = limit > 0 ? at_or_after(cursor, offset + limit - 1) : NULL;
    return beyond && beyond->position - offset <= 2 * limit ? beyond
                                                            : at_or_after(cursor, offset + !window->moves);
}

static void copy_cutoff(CutoffCopy *copy, const Cutoff *cutoff)
{
    buffer_clear(&copy->key);
    buffer_clear(&copy->state);
    if (cutoff) {
        buffer_append(&copy->key, (Bytes){cutoff->key, cutoff->key_size});
        buffer_append(&copy->state, cutoff_state(cutoff));
        copy->learned_us = cutoff->learned_us;
        copy->is_landmark = cutoff->is_landmark;
    }
    copy->position = cutoff && !copy->key.failed && !copy->state.failed ? cutoff->position : NO_CUTOFF;
}

void cursor_find(const Cursor *cursor, const Window *window, Nearby *nearby)
{
    nearby->exists = cursor->count > 0;
    nearby->baseline = cursor->baseline;
    copy_cutoff(&nearby->before, best_before(cursor, window));
    copy_cutoff(&nearby->after, best_after(cursor, window));
}

void nearby_free(Nearby *nearby)
{
    buffer_free(&nearby->before.key);
    buffer_free(&nearby->before.state);
    buffer_free(&nearby->after.key);
    buffer_free(&nearby->after.state);
}

static bool is_kin(const Cutoff *cutoff, const CutoffCopy *copy)
{
    return cutoff->is_landmark == copy->is_landmark &&
           bytes_equal(cutoff_state(cutoff), buffer_bytes(&copy->state));
}

void cursor_gather(const Cursor *cursor, const CutoffCopy *around, size_t most, Buffer *places)
{
    size_t first = cursor_index_of(cursor, around->position), end = first, count = 0, bytes = 0;
    for (bool goes_up = true;
         count < most && bytes < MAX_GATHERED_BYTES && (first > 0 || end < cursor->count);
         goes_up = !goes_up) {
        const Cutoff *cutoff =
            cursor->cutoffs[first == 0 || (goes_up && end < cursor->count) ? end++ : --first];
        count += is_kin(cutoff, around);
        bytes += is_kin(cutoff, around) ? cutoff->key_size : 0;
    }
    for (size_t i = first; i < end; i++) {
        const Cutoff *cutoff = cursor->cutoffs[i];
        if (is_kin(cutoff, around))
            place_append(places, (Place){cutoff->position, {cutoff->key, cutoff->key_size}});
    }
}

void cursor_expire(Cursor *cursor, int64_t learned_before_us)
{
    for (size_t i = 0; i < COUNT_OF(cursor->oldest); i++) {
        while (cursor->oldest[i] && cursor->oldest[i]->learned_us < learned_before_us)
            forget_at(cursor, cursor->oldest[i]->position);
    }
}

void cursor_forget_oldest(Cursor *cursor)
{
    const Cutoff *page = cursor->oldest[false], *landmark = cursor->oldest[true];
    const Cutoff *oldest = !page || (landmark && landmark->learned_us <= page->learned_us) ? landmark : page;
    if (oldest)
        forget_at(cursor, oldest->position);
}

void cursor_free(Cursor *cursor)
{
    forget_between(cursor, 0, INT64_MAX, NULL);
    memory_free(cursor->cutoffs);
    *cursor = (Cursor){0};
}
