#include "rewrite/backoff.h"

enum {
    PATIENCE_WITH_FIRST_PAGES = 8,
    STALE_BEFORE_PROBING = 4,
    REST_PER_LOST_TIME = 1000,
    PATIENCE_WITH_COUNTS = 8,
    SLOW_BEFORE_TIMING = 32,
    SMALL_COUNT = 1000,
    QUICK_COUNT_US = 2000,
    PATIENCE_WITH_SHALLOW_PAGES = 64,
    SHALLOW_PAGES_PER_SLOW_ONE = 8,
    DEAR_BEFORE_PROBING = 2,
    DEAR_BY_US = 5000, /* less is lost in the noise of a busy machine */
    SHALLOW_ROWS = 1000,
};

/* The first rest takes a streak of `patience`, and each further one `tries` more. */
static const struct {
    unsigned patience, tries;
    int64_t rest_seconds;
} troubles[TROUBLE_COUNT] = {
    [TROUBLE_STALE] = {16, 2, 1},     [TROUBLE_FAILURE] = {3, 1, 10}, [TROUBLE_TIE] = {4, 1, 60},
    [TROUBLE_VALUES] = {16, 16, 30},  [TROUBLE_DEAR] = {8, 1, 10},    [TROUBLE_TOTAL] = {1, 1, 60},
    [TROUBLE_LANDMARKS] = {1, 1, 60}, [TROUBLE_GROUPS] = {1, 1, 600}, [TROUBLE_BRANCHES] = {2, 1, 5},
};

static void note(Backoff *backoff, Trouble trouble, int64_t now_us, int64_t longest_rest_us)
{
    int64_t rest_us = troubles[trouble].rest_seconds * SECOND_US;
    if (++backoff->streaks[trouble] < troubles[trouble].patience)
        return;
    backoff->streaks[trouble] -= troubles[trouble].tries;
    backoff->rests_until_us[trouble] = now_us + (rest_us < longest_rest_us ? rest_us : longest_rest_us);
}

void backoff_note(Backoff *backoff, Trouble trouble, int64_t now_us)
{
    note(backoff, trouble, now_us, INT64_MAX);
}

void backoff_note_watches(Backoff *backoff, uint64_t watches)
{
    for (size_t i = 0; backoff->watches != watches && i < TROUBLE_COUNT; i++)
        backoff->rests_until_us[i] = backoff->streaks[i] = 0;
    backoff->watches = watches;
}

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

bool backoff_is_busy(const Backoff *backoff)
{
    return backoff->streaks[TROUBLE_STALE] >= STALE_BEFORE_PROBING;
}

void backoff_note_tie(Backoff *backoff, int64_t lost_us, int64_t now_us)
{
    note(backoff, TROUBLE_TIE, now_us, lost_us * REST_PER_LOST_TIME);
}

/* A reused count has the time of one run, which its guard or cold caches may have slowed. So a small one is
 * left alone to be timed, ever more rarely. */
void backoff_note_count(Backoff *backoff, int64_t count, int64_t us)
{
    backoff->small_counts = count < SMALL_COUNT && us < QUICK_COUNT_US ? backoff->small_counts + 1 : 0;
    if (count >= SMALL_COUNT || us < QUICK_COUNT_US)
        return;
    unsigned slow = ++backoff->slow_counts;
    if (slow >= SLOW_BEFORE_TIMING && (slow & (slow - 1)) == 0)
        backoff->small_counts = PATIENCE_WITH_COUNTS;
}

bool backoff_leaves_count(const Backoff *backoff)
{
    return backoff->small_counts >= PATIENCE_WITH_COUNTS;
}

void backoff_note_left_count(Backoff *backoff, int64_t us)
{
    if (us < QUICK_COUNT_US)
        backoff->slow_counts = 0;
    else if (backoff_leaves_count(backoff))
        backoff->small_counts = PATIENCE_WITH_COUNTS - 1;
}

void backoff_note_shallow_page(Backoff *backoff, int64_t us)
{
    backoff->shallow_pages += !backoff_leaves_shallow_page(backoff);
    backoff->shallow_us += (us - backoff->shallow_us) / SHALLOW_PAGES_PER_SLOW_ONE;
}

bool backoff_leaves_shallow_page(const Backoff *backoff)
{
    return backoff->shallow_pages >= PATIENCE_WITH_SHALLOW_PAGES;
}

void backoff_note_left_shallow_page(Backoff *backoff, int64_t us)
{
    if (us <= backoff->shallow_us)
        backoff->shallow_pages += backoff->shallow_pages < 2 * PATIENCE_WITH_SHALLOW_PAGES;
    else if (backoff_leaves_shallow_page(backoff))
        backoff->shallow_pages -= SHALLOW_PAGES_PER_SLOW_ONE;
}

/* A keyset page should cost what page one costs, and no page of OFFSET's costs less than that. On a busy
 * machine some pages are slow by chance, but hardly all of them, and the quickest is the truest. */
void backoff_note_keyset_page(Backoff *backoff, Baseline baseline, int64_t us, int64_t now_us)
{
    if (baseline.us == 0 || us <= baseline.us + baseline.us / 2 + DEAR_BY_US) {
        backoff_end_streak(backoff, TROUBLE_DEAR);
        return;
    }
    if (backoff->streaks[TROUBLE_DEAR] == 0 || us < backoff->dear_us)
        backoff->dear_us = us;
    backoff_note(backoff, TROUBLE_DEAR, now_us);
}

bool backoff_suspects_dear_pages(const Backoff *backoff)
{
    return backoff->streaks[TROUBLE_DEAR] >= DEAR_BEFORE_PROBING;
}

bool backoff_prefers_offset(const Backoff *backoff, Baseline baseline, int64_t rows, int64_t now_us)
{
    if (!backoff_rests(backoff, TROUBLE_DEAR, now_us) || baseline.us == 0 || baseline.us >= backoff->dear_us)
        return false;
    return rows <= SHALLOW_ROWS || rows / 2 <= baseline.rows ||
           rows / baseline.rows < backoff->dear_us / baseline.us;
}

void backoff_note_offset_page(Backoff *backoff, int64_t us)
{
    if (us >= backoff->dear_us)
        backoff->rests_until_us[TROUBLE_DEAR] = backoff->streaks[TROUBLE_DEAR] = 0;
}
