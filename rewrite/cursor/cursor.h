/* The cutoffs of one listing, ordered by position. Zeroed is empty. */
#pragma once

#include "base/digest.h"

enum {
    CURSOR_MAX_KEY = 8 * 1024,
    CURSOR_MAX_STATE = 8 * 1024,
};

typedef struct Cutoff {
    int64_t position; /* of its row, from 0 */
    int64_t learned_us;
    uint64_t sighting;
    struct Cutoff *prev, *next; /* by age */
    uint32_t key_size, state_size;
    char bytes[]; /* the key, and the state in which it was learned */
} Cutoff;

typedef struct {
    Cutoff **cutoffs;
    size_t count, capacity;
    Cutoff *oldest;
    uint64_t sightings;
    size_t bytes;
} Cursor;

/* What one page has shown of the listing. */
typedef struct {
    Bytes state;
    int64_t now_us, max_pages;
    int64_t forget_from, forget_to; /* the positions whose old cutoffs no longer count, without `forget_to` */
    size_t count;
    struct {
        int64_t position;
        Bytes key;
    } rows[3];
} Sighting;

static inline Bytes cutoff_state(const Cutoff *cutoff)
{
    return (Bytes){cutoff->bytes + cutoff->key_size, cutoff->state_size};
}

/* Copies the keys. Cutoffs of any other state are forgotten, as are all but the last `max_pages`
 * sightings.
 */
void cursor_remember(Cursor *cursor, const Sighting *sighting);

/* The last cutoff at or before a position, and the first at or after it; or NULL. Valid until the cursor
 * changes. */
const Cutoff *cursor_at_or_before(const Cursor *cursor, int64_t position);
const Cutoff *cursor_at_or_after(const Cursor *cursor, int64_t position);

void cursor_expire(Cursor *cursor, int64_t learned_before_us);
void cursor_forget_oldest(Cursor *cursor);
void cursor_free(Cursor *cursor);
