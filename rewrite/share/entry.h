/* The text of an entry, from and into the process's own cursors. Numbers are in network order, and a value is
 * a length of 4 bytes and that many bytes.
 *
 *     entry    = version:8 sighting*                    the oldest first
 *     sighting = time:8 state:value places:value        in microseconds since 1970
 *     places   = (position:8 key:value)+
 */
#pragma once

#include "rewrite/cursor/store.h"
#include "rewrite/share/slot.h"

enum {
    ENTRY_MAX_SIZE = 63 * 1024,
    ENTRY_MAX_CUTOFFS = 192,
};

/* Replaces the content of `text` by a copy of the slot. False if there is nothing to share, or no memory. */
bool entry_write(Store *store, const Slot *slot, Buffer *text);

typedef enum {
    ENTRY_TAKEN,
    ENTRY_OUTDATED, /* expired, or older than what the process knows or has been told to forget */
    ENTRY_MALFORMED,
} EntryStatus;

/* Unless it is taken, no cutoff changes. */
EntryStatus entry_read(Store *store, const Slot *slot, Bytes text);

/* Under `keyset`, makes the cursor newer than any copy that the process has seen. */
void entry_raise_version(Store *store, Digest id);

/* Forgets the cutoffs up to that time, and refuses copies of them from now on. */
void entry_end_cutoffs(Store *store, Digest id, int64_t until_us);
