/* A LATERAL page under a few parents, with a branch for each that has a cutoff and the client's own page for
 * all others. A parent whose cutoff no longer holds is one of those others, so the rows are always right.
 */
#pragma once

#include "rewrite/statement/guard.h"

/* The hidden first column, a bigint, if it is negative. */
enum {
    BRANCH_TIED = -1,
    BRANCH_STALE = -2,
};

typedef struct {
    const Listing *listing; /* of one parent's children */
    Span column, value;     /* that are equal for that parent */
    Bytes key;
    int64_t skip;
    size_t first_parameter; /* the state, the skip, and then the key */
} ParentBranch;

typedef struct {
    const Tokens *tokens; /* the client's */
    Span statement, page, limits;
    int64_t limit, offset;
    size_t offset_parameter;
    const ParentBranch *items;
    size_t count;
} Branches;

/* The guard is that of the last branch's listing, and must speak for all. */
void branches_write(Buffer *out, const Branches *branches, const Guard *guard);
