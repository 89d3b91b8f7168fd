#include "rewrite/backoff.h"

enum {
    PATIENCE_WITH_FIRST_PAGES = 8,
    PATIENCE_WITH_FAILURES = 3,
    REST_AFTER_FAILURES_US = 10 * SECOND_US,
    STALE_BEFORE_PROBING = 4,
    STALE_BEFORE_RESTING = 16,
    TRIES_BETWEEN_RESTS = 2,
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
