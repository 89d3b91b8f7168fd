/* How the pages of one kind of walk have fared lately, over all connections of a thread, and so when to leave
 * them alone. Zeroed is new. */
#pragma once

#include "base/cache.h"
#include "rewrite/cursor/cursor.h"

enum {
    SECOND_US = 1000 * 1000,
};

/* What makes a statement be left alone for a while, if it happens often enough in a row. */
typedef enum {
    TROUBLE_STALE,     /* its cutoff had ended */
    TROUBLE_FAILURE,   /* the proxy's statement failed where the client's worked */
    TROUBLE_TIE,       /* the page had ties */
    TROUBLE_VALUES,    /* those that it is stamped by changed before a cutoff was used */
    TROUBLE_DEAR,      /* the keyset page took much longer than OFFSET */
    TROUBLE_TOTAL,     /* its total could not be had */
    TROUBLE_LANDMARKS, /* they were stale at once */
    TROUBLE_GROUPS,    /* a count had too many to keep */
    TROUBLE_BRANCHES,  /* the cutoffs of a LATERAL page's parents were stale at once */
    TROUBLE_COUNT,
} Trouble;

typedef struct {
    Cached cached;
    unsigned streaks[TROUBLE_COUNT];
    int64_t rests_until_us[TROUBLE_COUNT];
    uint64_t watches;       /* the planner's, when those began */
    unsigned first_pages;   /* without OFFSET, since the last one with */
    bool needs_first_pages; /* its rule makes them matter */
    Digest last_state;
    unsigned renews_first; /* so many more pages, since one that could not shift itself found changes */
    unsigned small_counts; /* in a row */
    unsigned slow_counts;  /* that were small, since one was quick */
    unsigned shallow_pages;
    int64_t shallow_us; /* what those took lately, rewritten */
    int64_t dear_us;    /* what the quickest of the dear pages took */
} Backoff;

void backoff_note(Backoff *backoff, Trouble trouble, int64_t now_us);

/* A new watch may have cured any trouble, and a statement that is left alone would not find that out. */
void backoff_note_watches(Backoff *backoff, uint64_t watches);

static inline void backoff_end_streak(Backoff *backoff, Trouble trouble)
{
    backoff->streaks[trouble] = 0;
}

static inline bool backoff_rests(const Backoff *backoff, Trouble trouble, int64_t now_us)
{
    return now_us < backoff->rests_until_us[trouble];
}

/* Notes a statement, and tells whether it is one more first page that no second has followed. */
bool backoff_is_lone_first_page(Backoff *backoff, bool is_first_page);

/* Cutoffs are mostly stale, so the state is worth asking for first. */
bool backoff_is_busy(const Backoff *backoff);

/* Notes a page that was found to tie, and the time that was lost on that. */
void backoff_note_tie(Backoff *backoff, int64_t lost_us, int64_t now_us);

/* A count that is both small and quick costs less than its guard. */
void backoff_note_count(Backoff *backoff, int64_t count, int64_t us);
bool backoff_leaves_count(const Backoff *backoff);

/* Notes what a count took that was left alone. */
void backoff_note_left_count(Backoff *backoff, int64_t us);

/* Near the start of a listing, reading the journal mostly costs more than the rows that it spares. But that
 * depends on what a row costs, so both ways are timed. */
void backoff_note_shallow_page(Backoff *backoff, int64_t us);
bool backoff_leaves_shallow_page(const Backoff *backoff);
void backoff_note_left_shallow_page(Backoff *backoff, int64_t us);

void backoff_note_keyset_page(Backoff *backoff, Baseline baseline, int64_t us, int64_t now_us);

/* A probe should then go first. It takes the wait for a pooler's backend, and shows how slow all else is. */
bool backoff_suspects_dear_pages(const Backoff *backoff);

/* Whether OFFSET is to get a page that ends after so many rows. It never gets one that is much deeper than
 * any it has been seen to do, unless even that depth should be cheaper. */
bool backoff_prefers_offset(const Backoff *backoff, Baseline baseline, int64_t rows, int64_t now_us);

/* Notes what such a page took. */
void backoff_note_offset_page(Backoff *backoff, int64_t us);
