#include "rewrite/cursor/route.h"
#include "tests/unit/suites.h"

enum {
    ROWS = 100000,
};

static const CutoffCopy end = {.position = ROWS};

/* Where a route's first row lies if the listing has ROWS rows, worked out from its plan alone. */
static int64_t first_position(const Route *route, const Nearby *nearby)
{
    const Plan *plan = &route->plan;
    if (route->origin == FROM_START)
        return plan->skip;
    if (!plan->backward)
        return nearby->before.position + !plan->includes_start + plan->skip;
    int64_t edge = route->origin == FROM_END ? ROWS : nearby->after.position;
    return edge + plan->includes_start - plan->skip - plan->limit;
}

static Nearby between(int64_t before, int64_t after)
{
    static char key[] = "key";
    Buffer copy = {.data = key, .size = sizeof key};
    return (Nearby){.exists = true,
                    .before = {.position = before, .key = copy},
                    .after = {.position = after, .key = copy}};
}

static void assert_arrives(const Listing *listing, const Trip *trip)
{
    Route route = route_choose(listing, trip);
    const Plan *plan = &route.plan;
    int64_t strides = plan->stride > 0 ? plan->skip - plan->skip % plan->stride : 0;
    ck_assert_int_eq(route.position + strides,
                     trip->window.offset - (route.seeks ? 1 + trip->window.margin : 0));
    ck_assert_int_eq(first_position(&route, trip->nearby), route.position + strides);
    ck_assert(trip->may_seek || !route.seeks);
    ck_assert(!plan->backward || plan->columns != SHOW_ROWS);
    ck_assert(plan->skipping == SKIP_FIXED || plan_takes_shift(plan, 0));
    if (trip->window.moves &&
        route.origin == FROM_CUTOFF) /* only the rows up to and including a key are counted */
        ck_assert(plan->includes_start == plan->backward);
}

START_TEST(every_route_arrives_at_the_page)
{
    static const int64_t gaps[] = {0, 1, 2, 23, 24, 25, 26, 999, 1000, 1001, 5000, 40000};
    for (unsigned options = 0; options < 64; options++) {
        Listing listing = {.skips_in_index = options & 1, .is_indexed = true};
        for (size_t i = 0; i < COUNT_OF(gaps) * COUNT_OF(gaps); i++) {
            Trip trip = {.window = {59000, 25, .moves = options & 16},
                         .carries_keys = options & 2,
                         .may_seek = options & 4,
                         .may_lay_landmarks = options & 32,
                         .may_read_backward = true};
            trip.shifts = trip.carries_keys && trip.window.moves;
            trip.window.margin = trip.shifts ? route_margin(25) : 0;
            Nearby nearby = between(59000 - trip.window.moves - gaps[i % COUNT_OF(gaps)],
                                    59001 + gaps[i / COUNT_OF(gaps)]);
            trip.nearby = &nearby;
            trip.end = options & 8 ? &end : NULL;
            assert_arrives(&listing, &trip);
        }
    }
}
END_TEST

START_TEST(the_nearer_side_is_chosen)
{
    static const struct {
        int64_t offset;
        Origin origin;
        bool backward;
    } cases[] = {{0, FROM_START, false},
                 {500, FROM_START, false},
                 {20010, FROM_CUTOFF, false},
                 {29950, FROM_CUTOFF, true},
                 {ROWS - 10, FROM_END, true}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t offset = cases[i].offset;
        Nearby nearby = offset < 20000   ? between(NO_CUTOFF, 20000)
                        : offset < 30000 ? between(20000, 30000)
                                         : between(30000, NO_CUTOFF);
        Trip trip = {.window = {.offset = offset, .limit = 25},
                     .nearby = &nearby,
                     .end = &end,
                     .carries_keys = true,
                     .may_seek = true,
                     .may_read_backward = true};
        Route route = route_choose(&(Listing){0}, &trip);
        ck_assert_msg(route.origin == cases[i].origin && route.plan.backward == cases[i].backward, "at %d",
                      (int)offset);
        assert_arrives(&(Listing){0}, &trip);
    }
}
END_TEST

SUITE("route", every_route_arrives_at_the_page, the_nearer_side_is_chosen)
