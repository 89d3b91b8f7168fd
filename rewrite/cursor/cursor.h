/* The cutoffs of one listing, ordered by position. Zeroed is empty. */
#pragma once

#include "base/buffer.h"

enum {
    CURSOR_MAX_KEY = 8 * 1024,
    CURSOR_MAX_STATE = 48 * 1024,
    CURSOR_MAX_LANDMARKS = 4096,
    NO_CUTOFF = -1,
};

typedef struct Cutoff {
    int64_t position; /* of its row, from 0; once shifted, of the last row that is not after its key */
    int64_t learned_us;
    uint64_t sighting;
    struct Cutoff *prev, *next; /* by age */
    struct SharedState *state;  /* in which it was learned */
    uint32_t key_size;
    bool is_landmark;
    char key[];
} Cutoff;

/* What OFFSET has been seen to take. */
typedef struct {
    int64_t rows, us;
} Baseline;

typedef struct {
    Cutoff **cutoffs;
    size_t count, capacity, landmark_count;
    Cutoff *oldest[2]; /* of the pages' own, and of the landmarks */
    uint64_t sightings;
    size_t bytes;
    Baseline baseline;
} Cursor;

Bytes cutoff_state(const Cutoff *cutoff);

/* The index of the first cutoff at or after `position`. */
size_t cursor_index_of(const Cursor *cursor, int64_t position);

/* What one statement has shown of the listing. */
typedef struct {
    Bytes state;
    bool keeps_other_states; /* their cutoffs can still be shifted */
    bool of_landmarks;       /* only such a sighting makes old landmarks be forgotten by position */
    Bytes renewed_state;     /* unless this is empty, only those that had it */
    int64_t now_us, max_pages;
    int64_t forget_from, forget_to; /* the positions whose old cutoffs no longer count, without `forget_to` */
    int64_t forget_until_us;        /* and all cutoffs that are no newer than this */
    Bytes places;                   /* by place_append */
    Baseline baseline;              /* unless zeroed */
} Sighting;

typedef struct {
    int64_t position;
    Bytes key;
} Place;

void place_append(Buffer *places, Place place);
Place place_take(Bytes *places);

/* Takes the next place off `rest`, a part of `places`, and changes its position there. */
void place_move(Buffer *places, Bytes *rest, int64_t shift);

/* Copies the keys. All but the last `max_pages` sightings of pages are forgotten. */
void cursor_remember(Cursor *cursor, const Sighting *sighting);

typedef struct {
    int64_t position; /* or NO_CUTOFF */
    int64_t learned_us;
    bool is_landmark;
    Buffer key, state;
} CutoffCopy;

/* Copies of the cutoffs around a page. Zeroed is ready. */
typedef struct {
    bool exists;       /* the cursor has a cutoff somewhere */
    CutoffCopy before; /* the row just before the page and its margin; else the nearest to that */
    CutoffCopy after;  /* the page's last row, or the nearest after its first */
    Baseline baseline;
} Nearby;

typedef struct {
    int64_t offset, limit; /* `limit` is negative for a page without one */
    bool moves;            /* a cutoff's own row may be gone, so that a page cannot start with it */
    int64_t margin;        /* rows to leave between the cutoff and the page, for a shift to take up */
} Window;

void cursor_find(const Cursor *cursor, const Window *window, Nearby *nearby);
void nearby_free(Nearby *nearby);

/* Appends `most` at most of the places that share a cutoff's state and kind, the nearest to it, in order. */
void cursor_gather(const Cursor *cursor, const CutoffCopy *around, size_t most, Buffer *places);

void cursor_expire(Cursor *cursor, int64_t learned_before_us);
void cursor_forget_oldest(Cursor *cursor);
void cursor_free(Cursor *cursor);
