#include "rewrite/cursor/route.h"

#define UNREACHABLE INT64_MAX

static Route whole_page(const Trip *trip, Origin origin)
{
    Plan plan = {.columns = trip->carries_keys ? SHOW_KEYS_AND_ROWS : SHOW_ROWS, .limit = trip->limit};
    return (Route){.origin = origin, .position = trip->offset, .plan = plan};
}

static Route seek(const Trip *trip, Origin origin, Bytes start, int64_t skip)
{
    Plan plan = {.columns = SHOW_KEYS, .start = start, .skip = skip, .limit = 1};
    return (Route){.origin = origin, .seeks = true, .position = trip->offset - 1, .plan = plan};
}

static bool prefers_index(const Listing *listing, const Trip *trip, int64_t skip)
{
    return listing->skips_in_index && skip >= ROUTE_DEEP && skip / 4 >= trip->limit;
}

static Route from_start(const Listing *listing, const Trip *trip)
{
    bool in_index = prefers_index(listing, trip, trip->offset);
    bool in_one_statement = in_index && listing->row_identity && trip->limit != NO_LIMIT;
    if (trip->may_seek && trip->offset > 0 && (!trip->carries_keys || (in_index && !in_one_statement)))
        return seek(trip, FROM_START, (Bytes){0}, trip->offset - 1);
    Route route = whole_page(trip, FROM_START);
    route.plan.skip = trip->offset;
    route.plan.skips_in_index = in_one_statement;
    return route;
}

static Route forward(const Listing *listing, const Trip *trip, int64_t gap)
{
    const Nearby *nearby = trip->nearby;
    Bytes start = buffer_bytes(&nearby->before.key);
    if (trip->may_seek && prefers_index(listing, trip, gap))
        return seek(trip, FROM_CUTOFF, start, gap - 1);
    Route route = whole_page(trip, FROM_CUTOFF);
    route.plan.start = start;
    route.plan.includes_start = nearby->before.position == trip->offset;
    route.plan.skip = gap;
    if (listing->rule.consistency == CONSISTENCY_KEYSET && listing->rule.revisit == REVISIT_BOUNDED &&
        gap == 0 && trip->limit != NO_LIMIT && nearby->after.position == trip->offset + trip->limit - 1) {
        route.plan.stop = buffer_bytes(&nearby->after.key);
        route.plan.limit = NO_LIMIT;
    }
    return route;
}

/* A place after the page's start from which to read backward: a cutoff, or the listing's end. */
typedef struct {
    Origin origin;
    int64_t position;
    Bytes key;
    int64_t rows; /* of the page */
    bool needs_seek;
    int64_t cost;
} Backstop;

static Backstop backstop(const Listing *listing, const Trip *trip, Origin origin, int64_t position, Bytes key)
{
    Backstop stop = {origin, position, key, trip->limit, false, UNREACHABLE};
    if (position == NO_CUTOFF)
        return stop;
    if (origin == FROM_END && (trip->limit == NO_LIMIT || trip->offset + trip->limit > position))
        stop.rows = position > trip->offset ? position - trip->offset : 0;
    int64_t gap = position - trip->offset - stop.rows; /* -1 if the cutoff is the page's last row */
    stop.needs_seek = stop.rows != 0 && (!trip->carries_keys || stop.rows == NO_LIMIT || gap < -1 ||
                                         prefers_index(listing, trip, gap));
    if (!stop.needs_seek)
        stop.cost = gap > 0 ? gap + 1 : 1;
    else if (trip->may_seek)
        stop.cost = position - trip->offset + 1;
    return stop;
}

static Route backward(const Trip *trip, const Backstop *stop)
{
    Route route = whole_page(trip, stop->origin);
    if (stop->needs_seek) {
        route = seek(trip, stop->origin, stop->key, stop->position - trip->offset);
    } else {
        int64_t gap = stop->position - trip->offset - stop->rows;
        route.plan.start = stop->key;
        route.plan.includes_start = gap < 0;
        route.plan.skip = gap > 0 ? gap : 0;
        route.plan.limit = stop->rows;
    }
    route.plan.backward = stop->rows != 0;
    return route;
}

Route route_choose(const Listing *listing, const Trip *trip)
{
    const Nearby *nearby = trip->nearby;
    Backstop stop = backstop(listing, trip, FROM_END, trip->row_count, (Bytes){0});
    int64_t gap = UNREACHABLE;
    if (nearby) {
        Backstop cutoff =
            backstop(listing, trip, FROM_CUTOFF, nearby->after.position, buffer_bytes(&nearby->after.key));
        stop = cutoff.cost <= stop.cost ? cutoff : stop;
        if (nearby->before.position != NO_CUTOFF)
            gap = nearby->before.position < trip->offset ? trip->offset - 1 - nearby->before.position : 0;
    }
    /* Page one always shows today's data. A cutoff that saves less than half the way is no keyset page. */
    int64_t cost = gap <= stop.cost ? gap : stop.cost;
    if (trip->offset == 0 || cost > trip->offset || (cost >= ROUTE_DEEP && cost > trip->offset / 2))
        return from_start(listing, trip);
    return gap <= stop.cost ? forward(listing, trip, gap) : backward(trip, &stop);
}
