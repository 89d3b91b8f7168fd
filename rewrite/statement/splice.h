/* Writes the statement that runs in a page's place, from the client's own text. Nothing is deparsed. */
#pragma once

#include "rewrite/evidence/stamp.h"
#include "rewrite/statement/predicate.h"

enum {
    NO_LIMIT = -1,
};

typedef enum {
    SHOW_ROWS,          /* the client's whole statement, with its columns and no others */
    SHOW_KEYS_AND_ROWS, /* the keys come first; only for a page at the top */
    SHOW_KEYS,
} Columns;

/* Which rows to fetch, and how. */
typedef struct {
    Columns columns;
    bool shows_state; /* as the very first column */
    Checks checks;
    Bytes start, stop; /* keys, or empty: the walk begins at the listing's edge, and ends at `limit` */
    bool includes_start;
    bool backward; /* rows are still shown in the listing's order; not with SHOW_ROWS */
    int64_t skip, limit;
    bool skips_in_index;
} Plan;

/* The parameters are the client's, the context, the state, and the values of `start` and of `stop`. */
void splice_page(Buffer *out, const Listing *listing, const Plan *plan);

/* A count that shows the state and itself ahead of the client's column. Or, if it is known, one that gives
 * the parameter after the state. */
void splice_count(Buffer *out, const Listing *listing, Checks checks, bool is_known);
