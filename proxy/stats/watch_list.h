/* The tables and columns that the listings of one table need in the journal, and whether it has them. */
#pragma once

#include "rewrite/listing/needs.h"

enum {
    WATCH_LIST_BYTES = 4096, /* what does not fit is left out */
};

typedef enum {
    WATCH_MET,
    WATCH_MISSED, /* a page has been slow for want of it */
    WATCH_URGENT, /* many have, lately */
    WATCH_LOST,   /* it was met, as before a migration made the table again */
} WatchState;

/* Zeroed is empty. It holds no pointer, so it can be copied. */
typedef struct {
    size_t size;
    char items[WATCH_LIST_BYTES];
} WatchList;

typedef struct {
    WatchState state;
    const char *schema, *table, *column; /* the last is empty for the table itself */
} WatchItem;

/* Takes in what one listing needs now. Whatever it lacks becomes `lack`; with WATCH_MET, none of that is
 * added. */
void watch_list_update(WatchList *list, const Need *needs, size_t count, WatchState lack);

/* Reads the item at `*at`, which starts as 0, and moves on. False at the end. */
bool watch_list_next(const WatchList *list, size_t *at, WatchItem *item);

/* Whether what is not met is worth watching. */
bool watch_list_presses(const WatchList *list);
