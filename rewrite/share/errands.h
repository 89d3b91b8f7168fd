/* What the jobs of one thread want of the cursor store. Jobs add; whoever does the I/O takes. */
#pragma once

#include "rewrite/share/slot.h"

enum {
    ERRANDS_MAX_AWAITED = 16,
    ERRANDS_MAX_BEHIND = 2048,
};

typedef struct {
    Slot slot;
    bool is_write;
} Errand;

/* Zeroed is empty. */
typedef struct {
    bool is_open; /* the store is worth waiting for just now */

    /* In order, for the connection at hand, whose client gets nothing more until they are done. */
    Errand awaited[ERRANDS_MAX_AWAITED];
    size_t awaited_count;

    /* A ring of slots to write when there is time. */
    Slot behind[ERRANDS_MAX_BEHIND];
    size_t behind_first, behind_count;
    bool is_urgent;   /* another proxy may need one of them for the very next page */
    uint64_t dropped; /* writes that found no room */
} Errands;

/* Does nothing if the errand is there already. */
void errands_await(Errands *errands, Slot slot, bool is_write);

/* When the ring is full, the oldest goes. */
void errands_write_behind(Errands *errands, Slot slot);
Slot errands_take_behind(Errands *errands);
