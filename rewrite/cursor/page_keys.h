/* What is kept of a statement's keys as its rows go by. Of a page's: the first; one that leaves a margin
 * before the next page; and the last two, since many clients ask for one row more than they step. Zeroed is
 * empty. */
#pragma once

#include "rewrite/cursor/cursor.h"

/* What the rows hold, and where they lie. */
typedef struct {
    bool has_state, has_shift, has_tie; /* ahead of the key */
    int64_t position, stride; /* of the first row, and from row to row; with a stride all are kept */
    int64_t margin_row;
} RowLayout;

typedef struct {
    RowLayout layout;
    int64_t rows;
    Buffer state; /* empty if it was NULL or too large */
    enum {
        SHIFT_UNSEEN,
        SHIFT_UNKNOWN, /* the writes could not be accounted for */
        SHIFT_KNOWN,
    } shift_status;
    int64_t shift;
    bool is_tied;             /* the page, whose rows then count as none */
    Buffer places, latest[2]; /* a key that was too large to keep is empty */
} PageKeys;

void page_keys_start(PageKeys *keys, RowLayout layout);
void page_keys_free(PageKeys *keys);

/* `hidden` is a row's hidden values; the key may be cut short. False if the row only says that there is none.
 */
bool page_keys_add(PageKeys *keys, Bytes hidden, bool is_whole);

/* The last row's key. */
Bytes page_keys_last(const PageKeys *keys);

/* The places that were kept, moved by `shift`. Call it once. */
Bytes page_keys_places(PageKeys *keys, int64_t shift);
