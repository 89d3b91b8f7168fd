#include "rewrite/share/entry.h"

#include <stdlib.h>

#include "base/clock.h"
#include "rewrite/sql/row.h"

enum {
    MAX_OF_PAGES = 16,
    MAX_OF_LANDMARKS = 96,
    NUMBER_SIZE = 8,
    LENGTH_SIZE = 4,
    LANDMARK_DRIFT = 400, /* a landmark this near to another is taken for that one, shifted */
    CLOCK_SLACK_US = 100, /* a time that has been to the wall clock and back is not quite the same */
};

static const uint64_t max_number = (uint64_t)1 << 56;

static int64_t wall_us(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static bool is_of_landmarks(const Slot *slot)
{
    return slot->kind == SLOT_LANDMARKS || slot->kind == SLOT_OUTLINE;
}

static bool covers(const Slot *slot, int64_t position)
{
    return position >= slot_start(slot) && position - slot_start(slot) < slot_width(slot->kind);
}

/* Steps through a cursor's cutoffs from the newest to the oldest. */
typedef struct {
    const Cursor *cursor;
    const Cutoff *next[2]; /* as in Cursor.oldest */
} History;

static History history_of(const Cursor *cursor, bool only_landmarks)
{
    const Cutoff *page = only_landmarks ? NULL : cursor->oldest[false], *landmark = cursor->oldest[true];
    return (History){cursor, {page ? page->prev : NULL, landmark ? landmark->prev : NULL}};
}

static const Cutoff *history_take(History *history)
{
    const Cutoff **next = history->next;
    bool is_landmark = !next[false] || (next[true] && next[true]->learned_us > next[false]->learned_us);
    const Cutoff *cutoff = next[is_landmark];
    if (cutoff)
        next[is_landmark] = cutoff == history->cursor->oldest[is_landmark] ? NULL : cutoff->prev;
    return cutoff;
}

/* The newest first. Where not all fit, pages give their latest and landmarks a sample. */
static size_t choose(const Cursor *cursor, const Slot *slot, const Cutoff **chosen)
{
    bool of_landmarks = is_of_landmarks(slot);
    size_t most = of_landmarks              ? MAX_OF_LANDMARKS
                  : slot->kind == SLOT_WALK ? ENTRY_MAX_CUTOFFS
                                            : MAX_OF_PAGES;
    size_t wanted = 0, seen = 0, count = 0, size = NUMBER_SIZE;
    for (size_t i = cursor_index_of(cursor, slot_start(slot));
         i < cursor->count && covers(slot, cursor->cutoffs[i]->position) && (of_landmarks || wanted < most);
         i++)
        wanted += !of_landmarks || cursor->cutoffs[i]->is_landmark;
    History history = history_of(cursor, of_landmarks);
    for (const Cutoff *cutoff; seen < wanted && (cutoff = history_take(&history));) {
        if (!covers(slot, cutoff->position) || seen++ % ((wanted + most - 1) / most) != 0)
            continue;
        size += NUMBER_SIZE + LENGTH_SIZE + cutoff->key_size;
        if (count == 0 || chosen[count - 1]->state != cutoff->state)
            size += NUMBER_SIZE + 2 * LENGTH_SIZE + cutoff_state(cutoff).size;
        if (size > ENTRY_MAX_SIZE)
            break;
        chosen[count++] = cutoff;
    }
    return count;
}

static void append_number(Buffer *text, int64_t number)
{
    buffer_append_u32(text, (uint32_t)((uint64_t)number >> 32));
    buffer_append_u32(text, (uint32_t)number);
}

static void write_sightings(Buffer *text, const Cutoff *const *chosen, size_t count)
{
    int64_t to_wall_us = wall_us() - clock_us();
    while (count > 0) {
        const Cutoff *first = chosen[count - 1];
        append_number(text, first->learned_us + to_wall_us);
        row_append(text, cutoff_state(first));
        buffer_append_u32(text, 0);
        size_t start = text->size;
        for (; count > 0 && chosen[count - 1]->state == first->state; count--) {
            append_number(text, chosen[count - 1]->position);
            row_append(text, (Bytes){chosen[count - 1]->key, chosen[count - 1]->key_size});
        }
        if (!text->failed)
            store_u32(text->data + start - LENGTH_SIZE, (uint32_t)(text->size - start));
    }
}

bool entry_write(Store *store, const Slot *slot, Buffer *text)
{
    const Cutoff *chosen[ENTRY_MAX_CUTOFFS];
    Holding *holding = store_lock(store, slot->id, false);
    if (!holding)
        return false;
    size_t count = choose(&holding->cursor, slot, chosen);
    buffer_clear(text);
    append_number(text, holding->version);
    write_sightings(text, chosen, count);
    store_unlock(store, holding);
    return !text->failed && (count > 0 || slot->kind == SLOT_WALK);
}

/* Negative if it is missing or absurd. */
static int64_t take_number(Bytes *text)
{
    Bytes bytes = bytes_take(text, NUMBER_SIZE);
    return bytes.size == NUMBER_SIZE && load_u64(bytes.data) <= max_number ? (int64_t)load_u64(bytes.data)
                                                                           : -1;
}

typedef struct {
    Place place;
    Bytes state; /* the copies of one sighting have the same `data` */
    int64_t learned_us;
} Copy;

typedef struct {
    int64_t version;
    Copy items[ENTRY_MAX_CUTOFFS];
    size_t count;
} Copies;

/* Another host's clock may be ahead, and this host may have started after a cutoff was learned. */
static int64_t within_uptime(int64_t us, int64_t now_us)
{
    return us > now_us ? now_us : us < 1 ? 1 : us;
}

/* Leaves out what has expired. */
static bool decode(const Slot *slot, Bytes text, Copies *copies)
{
    int64_t now_us = clock_us(), now_wall_us = wall_us();
    copies->count = 0;
    if (text.size > ENTRY_MAX_SIZE || (copies->version = take_number(&text)) < 0)
        return false;
    for (size_t seen = 0; text.size > 0;) {
        int64_t time_us = take_number(&text), age_us = now_wall_us - time_us;
        Bytes state = row_take(&text), places = row_take(&text);
        if (time_us < 0 || state.size == 0 || state.size > CURSOR_MAX_STATE || places.size == 0)
            return false;
        while (places.size > 0) {
            Place place = {.position = take_number(&places)};
            place.key = row_take(&places);
            if (++seen > ENTRY_MAX_CUTOFFS || !covers(slot, place.position) || !place.key.data ||
                place.key.size > CURSOR_MAX_KEY || (place.key.size == 0) != (slot->kind == SLOT_COUNT))
                return false;
            if (age_us <= slot->max_age_ms * 1000)
                copies->items[copies->count++] = (Copy){place, state, within_uptime(now_us - age_us, now_us)};
        }
    }
    return true;
}

static void drop_ended(Copies *copies, int64_t ended_us)
{
    size_t kept = 0;
    for (size_t i = 0; i < copies->count; i++) {
        if (ended_us == 0 || copies->items[i].learned_us > ended_us + CLOCK_SLACK_US)
            copies->items[kept++] = copies->items[i];
    }
    copies->count = kept;
}

/* If the rest of an outline became this process's landmarks, it would write them over fuller entries. */
static void keep_nearest(Copies *copies, int64_t position)
{
    for (size_t i = 1; i < copies->count; i++) {
        if (llabs(copies->items[i].place.position - position) <
            llabs(copies->items[0].place.position - position))
            copies->items[0] = copies->items[i];
    }
    copies->count = copies->count > 0;
}

/* Whether the cursor has the same cutoff, or a later one that stands in its way. */
static bool is_superseded(const Cursor *cursor, const Slot *slot, const Copy *copy)
{
    bool has_one_state = slot->kind == SLOT_COUNT || !slot->keeps_other_states;
    int64_t position = copy->place.position, time_us = copy->learned_us - CLOCK_SLACK_US;
    int64_t drift = slot->kind == SLOT_LANDMARKS ? LANDMARK_DRIFT : 0;
    if (has_one_state && cursor->count > 0 && !bytes_equal(cutoff_state(cursor->cutoffs[0]), copy->state))
        return cursor->cutoffs[0]->learned_us >= time_us;
    for (size_t i = cursor_index_of(cursor, position - drift);
         i < cursor->count && cursor->cutoffs[i]->position <= position + drift; i++) {
        const Cutoff *own = cursor->cutoffs[i];
        if (own->learned_us >= time_us && (own->is_landmark || own->position == position))
            return true;
    }
    return false;
}

static void take_in(Cursor *cursor, const Slot *slot, const Copies *copies)
{
    Buffer places = {0};
    for (const Copy *copy = copies->items, *end = copy + copies->count; copy < end;) {
        Sighting sighting = {.state = copy->state,
                             .keeps_other_states = slot->keeps_other_states && slot->kind != SLOT_COUNT,
                             .of_landmarks = slot->kind == SLOT_LANDMARKS,
                             .now_us = copy->learned_us,
                             .max_pages = slot->max_pages};
        buffer_clear(&places);
        for (; copy < end && copy->state.data == sighting.state.data; copy++) {
            if (!is_superseded(cursor, slot, copy))
                place_append(&places, copy->place);
        }
        sighting.places = buffer_bytes(&places);
        sighting.forget_to = slot->kind == SLOT_COUNT ? INT64_MAX : 0;
        if (places.size > 0 && !places.failed)
            cursor_remember(cursor, &sighting);
    }
    buffer_free(&places);
}

static EntryStatus replace_walk(Holding *holding, const Slot *slot, const Copies *copies)
{
    if (copies->version > holding->version) {
        holding->version = copies->version;
        cursor_expire(&holding->cursor, INT64_MAX);
        take_in(&holding->cursor, slot, copies);
    }
    return copies->version == holding->version && copies->count > 0 ? ENTRY_TAKEN : ENTRY_OUTDATED;
}

EntryStatus entry_read(Store *store, const Slot *slot, Bytes text)
{
    Copies copies;
    if (!decode(slot, text, &copies))
        return ENTRY_MALFORMED;
    Holding *holding = store_lock(store, slot->id, true);
    if (!holding)
        return ENTRY_OUTDATED;
    drop_ended(&copies, holding->ended_us);
    if (slot->kind == SLOT_OUTLINE)
        keep_nearest(&copies, slot->position);
    EntryStatus status = copies.count > 0 ? ENTRY_TAKEN : ENTRY_OUTDATED;
    if (slot->kind == SLOT_WALK)
        status = replace_walk(holding, slot, &copies);
    else
        take_in(&holding->cursor, slot, &copies);
    store_unlock(store, holding);
    return status;
}

/* The clock orders two versions only where the later one's proxy could not read the earlier. */
void entry_raise_version(Store *store, Digest id)
{
    int64_t now_us = wall_us();
    Holding *holding = store_lock(store, id, true);
    if (!holding)
        return;
    holding->version = holding->version < now_us ? now_us : holding->version + 1;
    store_unlock(store, holding);
}

void entry_end_cutoffs(Store *store, Digest id, int64_t until_us)
{
    Holding *holding = store_lock(store, id, true);
    if (!holding)
        return;
    cursor_expire(&holding->cursor, until_us + 1);
    holding->ended_us = holding->ended_us > until_us ? holding->ended_us : until_us;
    store_unlock(store, holding);
}
