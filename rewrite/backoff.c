#include "rewrite/backoff.h"

enum {
    PATIENCE_WITH_FIRST_PAGES = 8,
    PATIENCE_WITH_FAILURES = 3,
    REST_AFTER_FAILURES_US = 10 * SECOND_US,
    STALE_BEFORE_PROBING = 4,
    STALE_BEFORE_RESTING = 16,
    TRIES_BETWEEN_RESTS = 2,
    PATIENCE_WITH_TIES = 4,
    REST_PER_LOST_TIME = 1000,
    MAX_REST_AFTER_TIES_US = 60 * SECOND_US,
    PATIENCE_WITH_COUNTS = 8,
    SMALL_COUNT = 1000,
    QUICK_COUNT_US = 2000,
    DEAR_BEFORE_PROBING = 2,
    PATIENCE_WITH_DEAR_PAGES = 8,
    DEAR_BY_US = 5000, /* less is lost in the noise of a busy machine */
    REST_AFTER_DEAR_PAGES_US = 10 * SECOND_US,
    SHALLOW_ROWS = 1000,
};

/* Most statements with ORDER BY and LIMIT never get a second page. Those that do lose only the cutoff at
 * row 25. */
bool backoff_is_lone_first_page(Backoff *backoff, bool is_first_page)
{
    if (!is_first_page || backoff->needs_first_pages)
        backoff->first_pages = 0;
    else if (backoff->first_pages <= PATIENCE_WITH_FIRST_PAGES)
        backoff->first_pages++;
    return backoff->first_pages > PATIENCE_WITH_FIRST_PAGES;
}

void backoff_note_stale(Backoff *backoff, int64_t now_us)
{
    if (++backoff->stale_pages >= STALE_BEFORE_RESTING) {
        backoff->stale_pages = STALE_BEFORE_RESTING - TRIES_BETWEEN_RESTS;
        backoff->rests_until_us = now_us + SECOND_US;
    }
}

bool backoff_is_busy(const Backoff *backoff)
{
    return backoff->stale_pages >= STALE_BEFORE_PROBING;
}

bool backoff_has_failed(const Backoff *backoff, int64_t now_us)
{
    return backoff->failures >= PATIENCE_WITH_FAILURES &&
           now_us - backoff->failed_at_us < REST_AFTER_FAILURES_US;
}

void backoff_note_tie(Backoff *backoff, int64_t lost_us, int64_t now_us)
{
    int64_t rest_us = lost_us * REST_PER_LOST_TIME;
    backoff->tied_pages += backoff->tied_pages < PATIENCE_WITH_TIES;
    if (backoff->tied_pages == PATIENCE_WITH_TIES)
        backoff->ties_until_us =
            now_us + (rest_us < MAX_REST_AFTER_TIES_US ? rest_us : MAX_REST_AFTER_TIES_US);
}

bool backoff_expects_ties(const Backoff *backoff, int64_t now_us)
{
    return now_us < backoff->ties_until_us;
}

void backoff_note_count(Backoff *backoff, int64_t count, int64_t us)
{
    backoff->small_counts = count < SMALL_COUNT && us < QUICK_COUNT_US ? backoff->small_counts + 1 : 0;
}

bool backoff_leaves_count(const Backoff *backoff)
{
    return backoff->small_counts >= PATIENCE_WITH_COUNTS;
}

void backoff_note_left_count(Backoff *backoff, int64_t us)
{
    if (us >= QUICK_COUNT_US && backoff_leaves_count(backoff))
        backoff->small_counts = PATIENCE_WITH_COUNTS - 1;
}

/* A keyset page should cost what page one costs, and no page of OFFSET's costs less than that. On a busy
 * machine some pages are slow by chance, but hardly all of them, and the quickest is the truest. */
void backoff_note_keyset_page(Backoff *backoff, Baseline baseline, int64_t us, int64_t now_us)
{
    if (baseline.us == 0 || us <= baseline.us + baseline.us / 2 + DEAR_BY_US) {
        backoff->dear_pages = 0;
        return;
    }
    backoff->dear_us = backoff->dear_pages == 0 || us < backoff->dear_us ? us : backoff->dear_us;
    if (++backoff->dear_pages >= PATIENCE_WITH_DEAR_PAGES) {
        backoff->dear_pages = PATIENCE_WITH_DEAR_PAGES - 1;
        backoff->dear_until_us = now_us + REST_AFTER_DEAR_PAGES_US;
    }
}

bool backoff_suspects_dear_pages(const Backoff *backoff)
{
    return backoff->dear_pages >= DEAR_BEFORE_PROBING;
}

bool backoff_prefers_offset(const Backoff *backoff, Baseline baseline, int64_t rows, int64_t now_us)
{
    if (now_us >= backoff->dear_until_us || baseline.us == 0 || baseline.us >= backoff->dear_us)
        return false;
    return rows <= SHALLOW_ROWS || rows / 2 <= baseline.rows ||
           rows / baseline.rows < backoff->dear_us / baseline.us;
}

void backoff_note_offset_page(Backoff *backoff, int64_t us)
{
    if (us >= backoff->dear_us)
        backoff->dear_until_us = backoff->dear_pages = 0;
}
