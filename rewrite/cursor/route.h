/* The cheapest way to a page, from the cutoffs around it. */
#pragma once

#include "rewrite/cursor/store.h"
#include "rewrite/listing/listing.h"

enum {
    NO_LIMIT = -1,
    ROUTE_DEEP = 1000, /* skipping this many rows costs more than another round trip */
};

typedef enum {
    SHOW_ROWS,          /* the client's whole statement, with its columns and no others */
    SHOW_KEYS_AND_ROWS, /* the keys come first; only for a page at the top */
    SHOW_KEYS,
} Columns;

/* Which rows to fetch, and how. */
typedef struct {
    Columns columns;
    Bytes start, stop; /* keys, or empty: the walk begins at the listing's edge, and ends at `limit` */
    bool includes_start;
    bool backward; /* rows are still shown in the listing's order; not with SHOW_ROWS */
    int64_t skip, limit;
    bool skips_in_index;
} Plan;

typedef struct {
    int64_t offset, limit;
    const Nearby *nearby;  /* NULL if no cutoff can be used */
    const CutoffCopy *end; /* the count of the listing's rows, or NULL */
    bool carries_keys;     /* the page's rows can have hidden columns */
    bool may_seek;
} Trip;

typedef enum {
    FROM_START,
    FROM_CUTOFF,
    FROM_END,
} Origin;

typedef struct {
    Origin origin;
    const CutoffCopy *cutoff; /* that it starts from, or NULL */
    bool seeks; /* the plan fetches only the key before the page, and a second route is needed from there */
    int64_t position; /* of the plan's first row */
    Plan plan;
} Route;

Route route_choose(const Listing *listing, const Trip *trip);
