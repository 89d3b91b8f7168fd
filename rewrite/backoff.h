/* How the pages of one kind of walk have fared lately, over all connections of a thread, and so when to leave
 * them alone. Zeroed is new. */
#pragma once

#include "base/cache.h"

enum {
    SECOND_US = 1000 * 1000,
};

typedef struct {
    Cached cached;
    unsigned first_pages;   /* without OFFSET, since the last one with */
    bool needs_first_pages; /* its rule makes them matter */
    unsigned stale_pages;   /* in a row */
    int64_t rests_until_us;
    Digest last_state;
    unsigned failures; /* of the proxy's statements where the client's worked, in a row */
    int64_t failed_at_us;
} Backoff;

/* Notes a statement, and tells whether it is one more first page that no second has followed. */
bool backoff_is_lone_first_page(Backoff *backoff, bool is_first_page);

void backoff_note_stale(Backoff *backoff, int64_t now_us);

/* Cutoffs are mostly stale, so the state is worth asking for first. */
bool backoff_is_busy(const Backoff *backoff);

bool backoff_has_failed(const Backoff *backoff, int64_t now_us);
