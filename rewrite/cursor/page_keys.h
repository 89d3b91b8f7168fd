/* What is kept of a page's keys as its rows go by: the first, and the last two, since many clients ask for
 * one row more than they step. Zeroed is empty. */
#pragma once

#include "base/buffer.h"
#include "rewrite/cursor/cursor.h"

typedef struct {
    int64_t rows;
    Buffer state;            /* empty if it was NULL or too large */
    Buffer first, latest[2]; /* a key that was too large to keep is empty */
} PageKeys;

void page_keys_clear(PageKeys *keys);
void page_keys_free(PageKeys *keys);

/* `hidden` is a row's hidden values, which start with the state if `has_state`; the key may be cut short. */
void page_keys_add(PageKeys *keys, Bytes hidden, bool has_state, bool is_whole);

/* The last row's key. */
Bytes page_keys_last(const PageKeys *keys);

/* Lists the keys in `sighting`, which borrows them, given the first row's position. */
void page_keys_describe(const PageKeys *keys, int64_t position, Sighting *sighting);
