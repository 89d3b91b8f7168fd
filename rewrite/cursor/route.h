/* The cheapest way to a page, from the cutoffs around it. */
#pragma once

#include "rewrite/cursor/store.h"
#include "rewrite/statement/splice.h"

enum {
    ROUTE_DEEP = 1000, /* skipping this many rows costs more than another round trip */
};

typedef struct {
    int64_t offset, limit;
    const Nearby *nearby; /* NULL if no cutoff can be used */
    int64_t row_count;    /* of the listing, or NO_CUTOFF */
    bool carries_keys;    /* the page's rows can have hidden columns */
    bool may_seek;
} Trip;

typedef enum {
    FROM_START,
    FROM_CUTOFF,
    FROM_END,
} Origin;

typedef struct {
    Origin origin;
    bool seeks; /* the plan fetches only the key before the page, and a second route is needed from there */
    int64_t position; /* of the plan's first row */
    Plan plan;        /* without its checks and its state */
} Route;

Route route_choose(const Listing *listing, const Trip *trip);
