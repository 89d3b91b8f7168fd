/* What is kept of a page's keys as its rows go by: the first, and the last two, since many clients ask for
 * one row more than they step. Zeroed is empty. */
#pragma once

#include "base/buffer.h"
#include "rewrite/cursor/cursor.h"

typedef struct {
    int64_t rows;
    bool has_state;
    char state[STAMP_STATE_SIZE];
    Buffer first, latest[2]; /* a key that was too large to keep is empty */
} Trail;

void trail_clear(Trail *trail);
void trail_free(Trail *trail);

/* `hidden` is a row's hidden values, which start with the state if `has_state`; the key may be cut short. */
void trail_add(Trail *trail, Bytes hidden, bool has_state, bool is_whole);

/* The last row's key. */
Bytes trail_last(const Trail *trail);

/* Lists the keys in `sighting`, which borrows them, given the first row's position. */
void trail_describe(const Trail *trail, int64_t position, Sighting *sighting);
