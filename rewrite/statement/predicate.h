/* The rows beyond a key, as conditions that are each one range of an index. */
#pragma once

#include "rewrite/listing/listing.h"

/* One side of a key. */
typedef struct {
    Bytes key;              /* as in rewrite/sql/row.h; only which values are NULL shapes the SQL */
    size_t first_parameter; /* that holds its first value */
    bool backward;          /* the rows before it, not after */
    bool inclusive;
    bool is_in_columns; /* its values are none NULL, and in pgkeyset_1 and so on instead of parameters */
} Bound;

/* The keys before `first` equal the bound's; then comes the test. */
typedef struct {
    size_t first, count;
    enum {
        RANGE_BEYOND, /* `count` keys, compared as a row */
        RANGE_NULL,
        RANGE_NOT_NULL,
    } test;
    bool inclusive;
} Range;

/* In the order in which a walk from the key meets them. */
typedef struct {
    Range items[2 * LISTING_MAX_ORDER + 1];
    size_t count;
} Ranges;

bool bound_is_null(const Bound *bound, size_t key);

void predicate_ranges(const Listing *listing, const Bound *bound, Ranges *ranges);
void predicate_write_range(Buffer *out, const Listing *listing, const Bound *bound, Range range);

/* All the ranges under OR: as right, but no index range unless there is only one. */
void predicate_write_any(Buffer *out, const Listing *listing, const Bound *bound);

/* That `column` is not short of the bound's value for one key. The value is not NULL. */
void predicate_write_reach(Buffer *out, const Listing *listing, const Bound *bound, size_t key,
                           const char *column);

/* What all rows between two bounds have in common, to end an index scan at `stop`. It starts with AND, or is
 * empty. */
void predicate_write_fence(Buffer *out, const Listing *listing, const Bound *start, const Bound *stop);
