/* How the pages of one kind of walk have fared lately, over all connections of a thread, and so when to leave
 * them alone. Zeroed is new. */
#pragma once

#include "base/cache.h"
#include "rewrite/cursor/cursor.h"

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
    int64_t totals_from_us; /* after one could not be had */
    int64_t lays_from_us;   /* landmarks, after some were stale at once */
    unsigned renews_first;  /* so many more pages, since one that could not shift itself found changes */
    unsigned tied_pages;    /* in a row */
    int64_t ties_until_us;
    unsigned vain_changes;  /* of its values, since a cutoff was last used */
    int64_t values_from_us; /* after too many of those */
    unsigned small_counts;  /* in a row */
    unsigned dear_pages;    /* in a row */
    int64_t dear_us;        /* what the quickest of them took */
    int64_t dear_until_us;
} Backoff;

/* Notes a statement, and tells whether it is one more first page that no second has followed. */
bool backoff_is_lone_first_page(Backoff *backoff, bool is_first_page);

void backoff_note_stale(Backoff *backoff, int64_t now_us);

/* Cutoffs are mostly stale, so the state is worth asking for first. */
bool backoff_is_busy(const Backoff *backoff);

bool backoff_has_failed(const Backoff *backoff, int64_t now_us);

/* Notes a page that was found to tie, and the time that was lost on that. */
void backoff_note_tie(Backoff *backoff, int64_t lost_us, int64_t now_us);
bool backoff_expects_ties(const Backoff *backoff, int64_t now_us);

/* A count that is both small and quick costs less than its guard. */
void backoff_note_count(Backoff *backoff, int64_t count, int64_t us);
bool backoff_leaves_count(const Backoff *backoff);

/* Notes what a count took that was left alone. */
void backoff_note_left_count(Backoff *backoff, int64_t us);

void backoff_note_keyset_page(Backoff *backoff, Baseline baseline, int64_t us, int64_t now_us);

/* A probe should then go first. It takes the wait for a pooler's backend, and shows how slow all else is. */
bool backoff_suspects_dear_pages(const Backoff *backoff);

/* Whether OFFSET is to get a page that ends after so many rows. It never gets one that is much deeper than
 * any it has been seen to do, unless even that depth should be cheaper. */
bool backoff_prefers_offset(const Backoff *backoff, Baseline baseline, int64_t rows, int64_t now_us);

/* Notes what such a page took. */
void backoff_note_offset_page(Backoff *backoff, int64_t us);
