/* The cheapest way to a page, from the cutoffs around it. */
#pragma once

#include "rewrite/cursor/cursor.h"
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
    bool leaps;         /* the skip reads only keys, and the rows are then read from the one it ends on */
    int64_t reach;      /* if not 0, no row beyond so many is read */
    bool expects_reach; /* the planner is to choose as if all of those were */
    int64_t stride;     /* if not 0, rows at this distance before the one after `skip` come too */
    bool keeps_origins; /* each column names the table that the client's does, which one of a UNION cannot */
    bool is_gathered;   /* no row is sent before all have been computed */
    enum {
        SKIP_FIXED,
        SKIP_SHIFTED,
        SKIP_SHIFTED_FROM_END, /* it may be negative, and the page is then so much shorter */
    } skipping;
} Plan;

/* Whether a plan whose skip follows the shift gives the page under this one. */
bool plan_takes_shift(const Plan *plan, int64_t shift);

typedef struct {
    Window window;
    const Nearby *nearby;  /* NULL if no cutoff can be used */
    const CutoffCopy *end; /* the count of the listing's rows, or NULL */
    bool has_sought;       /* so that the way to the cutoffs is already paid for */
    bool carries_keys;     /* the page's rows can have hidden columns */
    bool shifts;           /* and the page works out its own shift */
    bool may_seek, may_lay_landmarks, may_read_backward;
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

/* The rows to leave between a cutoff that may move and a page of this size. */
int64_t route_margin(int64_t limit);

Route route_choose(const Listing *listing, const Trip *trip);

/* Few sizes make few texts, which can stay prepared. */
int64_t route_rounded_up(int64_t rows);

/* How many rows a shifted page may read, with room for its shift. */
int64_t route_reach(int64_t skip, int64_t limit);
