#include "rewrite/cursor/route.h"

#define UNREACHABLE INT64_MAX

static Route route_from(const Trip *trip, const CutoffCopy *cutoff, Plan plan)
{
    Origin origin = !cutoff ? FROM_START : cutoff == trip->end ? FROM_END : FROM_CUTOFF;
    plan.start = cutoff ? buffer_bytes(&cutoff->key) : (Bytes){0};
    return (Route){.origin = origin, .cutoff = cutoff, .position = trip->offset, .plan = plan};
}

static Route whole_page(const Trip *trip, const CutoffCopy *cutoff)
{
    Columns columns = trip->carries_keys ? SHOW_KEYS_AND_ROWS : SHOW_ROWS;
    return route_from(trip, cutoff, (Plan){.columns = columns, .limit = trip->limit});
}

static Route seek(const Trip *trip, const CutoffCopy *cutoff, int64_t skip)
{
    Route route = route_from(trip, cutoff, (Plan){.columns = SHOW_KEYS, .skip = skip, .limit = 1});
    route.seeks = true;
    route.position--;
    return route;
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
        return seek(trip, NULL, trip->offset - 1);
    Route route = whole_page(trip, NULL);
    route.plan.skip = trip->offset;
    route.plan.skips_in_index = in_one_statement;
    return route;
}

static Route forward(const Listing *listing, const Trip *trip, int64_t gap)
{
    const Nearby *nearby = trip->nearby;
    if (trip->may_seek && prefers_index(listing, trip, gap))
        return seek(trip, &nearby->before, gap - 1);
    Route route = whole_page(trip, &nearby->before);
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
    const CutoffCopy *cutoff;
    int64_t rows; /* of the page */
    bool needs_seek;
    int64_t cost;
} Backstop;

static Backstop backstop(const Listing *listing, const Trip *trip, const CutoffCopy *cutoff)
{
    Backstop stop = {cutoff, trip->limit, false, UNREACHABLE};
    if (!cutoff || cutoff->position == NO_CUTOFF)
        return stop;
    int64_t position = cutoff->position;
    if (cutoff == trip->end && (trip->limit == NO_LIMIT || trip->offset + trip->limit > position))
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
    Route route = whole_page(trip, stop->cutoff);
    if (stop->needs_seek) {
        route = seek(trip, stop->cutoff, stop->cutoff->position - trip->offset);
    } else {
        int64_t gap = stop->cutoff->position - trip->offset - stop->rows;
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
    Backstop stop = backstop(listing, trip, trip->end);
    int64_t gap = UNREACHABLE;
    if (nearby) {
        Backstop cutoff = backstop(listing, trip, &nearby->after);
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
