#include "rewrite/cursor/route.h"

#define UNREACHABLE INT64_MAX

enum {
    MIN_MARGIN = 4,
    MAX_MARGIN = 24,
    SLACK = 64,    /* rows that a shift may add to the skip */
    MIN_LEAP = 40, /* fewer rows cost less than a second scan of the index */
    MIN_STRIDE = 1000,
    RIVALS_UP_TO_OFFSET = 10000,
    RIVALS_FROM_SHARE = 10, /* of the tables' rows to the offset */
};

static int64_t larger(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

int64_t route_rounded_up(int64_t rows)
{
    int64_t rounded = SLACK;
    while (rounded < rows)
        rounded *= 2;
    return rounded;
}

int64_t route_reach(int64_t skip, int64_t limit)
{
    return route_rounded_up(skip + limit + SLACK);
}

int64_t route_margin(int64_t limit)
{
    return limit > MAX_MARGIN ? MAX_MARGIN : larger(limit - 1, MIN_MARGIN);
}

bool plan_takes_shift(const Plan *plan, int64_t shift)
{
    int64_t skip = plan->backward ? plan->skip + shift : plan->skip - shift;
    return (skip >= 0 || plan->skipping == SKIP_SHIFTED_FROM_END) && skip <= plan->reach - plan->limit;
}

static Route route_from(const Trip *trip, const CutoffCopy *cutoff, Plan plan)
{
    Origin origin = !cutoff ? FROM_START : cutoff == trip->end ? FROM_END : FROM_CUTOFF;
    plan.start = cutoff ? buffer_bytes(&cutoff->key) : (Bytes){0};
    return (Route){.origin = origin, .cutoff = cutoff, .position = trip->window.offset, .plan = plan};
}

static Route whole_page(const Listing *listing, const Trip *trip, const CutoffCopy *cutoff, int64_t skip)
{
    Columns columns = trip->carries_keys ? SHOW_KEYS_AND_ROWS : SHOW_ROWS;
    Plan plan = {.columns = columns, .skip = skip, .limit = trip->window.limit};
    if (cutoff && trip->shifts) {
        plan.skipping = cutoff == trip->end ? SKIP_SHIFTED_FROM_END : SKIP_SHIFTED;
        plan.leaps = plan.skipping == SKIP_SHIFTED && skip >= MIN_LEAP && listing->skips_in_index &&
                     listing->can_leap && !listing->has_rival_index && !listing->is_distinct;
        plan.reach = route_reach(larger(skip, plan.leaps ? ROUTE_DEEP : 0), plan.limit);
    }
    return route_from(trip, cutoff, plan);
}

static bool lays_landmarks(const Listing *listing, const Trip *trip, int64_t skip)
{
    bool sifts_groups = listing->finds_rows_first && !span_is_empty(listing->page->select->clauses.having);
    return trip->may_lay_landmarks && listing->is_indexed && !sifts_groups && skip >= (int64_t)2 * MIN_STRIDE;
}

/* One stride that is longer than the way gives only the last key, and says whether it ties. */
static Route seek(const Listing *listing, const Trip *trip, const CutoffCopy *cutoff, int64_t skip)
{
    Route route = route_from(trip, cutoff, (Plan){.columns = SHOW_KEYS, .skip = skip, .limit = 1});
    route.seeks = true;
    route.plan.stride = listing->may_tie ? skip + MIN_STRIDE : 0;
    return route;
}

/* The key before the page and its margin, `gap` rows being between the cutoff and the page. */
static Route seek_forward(const Listing *listing, const Trip *trip, const CutoffCopy *cutoff, int64_t gap)
{
    int64_t skip = larger(gap - 1 - trip->window.margin, 0);
    Route route = seek(listing, trip, cutoff, skip);
    route.position += skip - gap;
    if (lays_landmarks(listing, trip, gap)) {
        route.plan.stride = larger(MIN_STRIDE, skip / (CURSOR_MAX_LANDMARKS / 2) + 1);
        route.position -= skip - skip % route.plan.stride;
    }
    return route;
}

static bool prefers_index(const Listing *listing, const Trip *trip, int64_t skip)
{
    return listing->skips_in_index && skip >= ROUTE_DEEP && skip / 4 >= trip->window.limit;
}

static Route from_start(const Listing *listing, const Trip *trip)
{
    int64_t offset = trip->window.offset;
    bool in_index = prefers_index(listing, trip, offset);
    bool in_one_statement = in_index && listing->row_identity && trip->window.limit != NO_LIMIT;
    if (trip->may_seek && offset > 0 &&
        (!trip->carries_keys || (listing->may_tie && offset >= ROUTE_DEEP / 4) ||
         (in_index && !in_one_statement) || lays_landmarks(listing, trip, offset)))
        return seek_forward(listing, trip, NULL, offset);
    Route route = whole_page(listing, trip, NULL, offset);
    route.plan.skips_in_index = in_one_statement;
    return route;
}

/* A listing may be a small and clustered part of its table. For a few rows the planner would follow the
 * ordering's index, and on the last page read all the rest of it. So it is left to choose as it would for the
 * client. */
static bool minds_rival(const Listing *listing, const Window *window)
{
    return listing->has_rival_index && !listing->finds_rows_first && window->limit != NO_LIMIT &&
           window->offset < RIVALS_UP_TO_OFFSET && window->offset * RIVALS_FROM_SHARE < listing->facts->rows;
}

static Route forward(const Listing *listing, const Trip *trip, int64_t gap)
{
    const Nearby *nearby = trip->nearby;
    const Window *window = &trip->window;
    if (trip->may_seek && (prefers_index(listing, trip, gap) || lays_landmarks(listing, trip, gap)))
        return seek_forward(listing, trip, &nearby->before, gap);
    Route route = whole_page(listing, trip, &nearby->before, gap);
    route.plan.includes_start = nearby->before.position == window->offset;
    if (listing->rule.consistency == CONSISTENCY_KEYSET && listing->rule.revisit == REVISIT_BOUNDED &&
        !listing->may_tie && gap == 0 && window->limit != NO_LIMIT &&
        nearby->after.position == window->offset + window->limit - 1) {
        route.plan.stop = buffer_bytes(&nearby->after.key);
        route.plan.limit = NO_LIMIT;
    } else if (minds_rival(listing, window)) {
        route.plan.reach = larger(route.plan.reach, route_rounded_up(window->offset + window->limit));
        route.plan.expects_reach = true;
    }
    return route;
}

/* A place after the page's start from which to read backward: a cutoff, or the listing's end. */
typedef struct {
    const CutoffCopy *cutoff;
    int64_t rows; /* of the page */
    int64_t gap;  /* between those and the cutoff; -1 if that is the last of them */
    bool needs_seek;
    int64_t cost;
} Backstop;

static Backstop backstop(const Listing *listing, const Trip *trip, const CutoffCopy *cutoff)
{
    int64_t offset = trip->window.offset, limit = trip->window.limit;
    Backstop stop = {.cutoff = cutoff, .rows = limit, .cost = UNREACHABLE};
    if (!cutoff || cutoff->position == NO_CUTOFF || !trip->may_read_backward)
        return stop;
    if (cutoff == trip->end && !trip->shifts && (limit == NO_LIMIT || offset + limit > cutoff->position))
        stop.rows = larger(cutoff->position - offset, 0);
    stop.gap = cutoff->position - offset - stop.rows;
    stop.needs_seek =
        stop.rows != 0 && (!trip->carries_keys || stop.rows == NO_LIMIT ||
                           (stop.gap < -1 && cutoff != trip->end) || prefers_index(listing, trip, stop.gap));
    if (!stop.needs_seek)
        stop.cost = larger(stop.gap, 0) + 1;
    else if (trip->may_seek)
        stop.cost = cutoff->position - offset + 1;
    return stop;
}

static Route backward(const Listing *listing, const Trip *trip, const Backstop *stop)
{
    const Window *window = &trip->window;
    bool includes_start =
        stop->cutoff != trip->end && (window->moves || (!stop->needs_seek && stop->gap < 0));
    Route route;
    if (stop->needs_seek) {
        int64_t position = larger(window->offset - 1 - window->margin, 0);
        int64_t skip = stop->cutoff->position - 1 - position + includes_start;
        route = seek(listing, trip, stop->cutoff, skip);
        route.position = position;
    } else {
        route = whole_page(listing, trip, stop->cutoff,
                           trip->shifts ? stop->gap + includes_start : larger(stop->gap + includes_start, 0));
        route.plan.limit = stop->rows;
    }
    route.plan.includes_start = includes_start;
    route.plan.backward = stop->rows != 0;
    return route;
}

Route route_choose(const Listing *listing, const Trip *trip)
{
    const Nearby *nearby = trip->nearby;
    int64_t offset = trip->window.offset, margin = trip->window.margin, gap = UNREACHABLE;
    Backstop stop = backstop(listing, trip, trip->end);
    if (nearby) {
        Backstop cutoff = backstop(listing, trip, &nearby->after);
        stop = cutoff.cost <= stop.cost ? cutoff : stop;
        if (nearby->before.position != NO_CUTOFF)
            gap = larger(offset - 1 - nearby->before.position, 0);
    }
    /* New rows mostly push a cutoff onward, which a forward page without a margin cannot take. */
    bool goes_forward =
        (gap < margin ? 2 * margin : gap) <= larger(stop.cost, margin + 1) && gap != UNREACHABLE;
    int64_t cost = goes_forward ? gap : stop.cost;
    /* Page one always shows today's data. A cutoff that saves less than half the way is no keyset page. */
    if (offset == 0 || cost > offset || (cost >= ROUTE_DEEP && cost > offset / 2 && !trip->has_sought))
        return from_start(listing, trip);
    return goes_forward ? forward(listing, trip, gap) : backward(listing, trip, &stop);
}
