/* Writes the statement that runs in a page's place, from the client's own text. Nothing is deparsed. */
#pragma once

#include "rewrite/cursor/route.h"
#include "rewrite/statement/guard.h"

/* The parameters are the client's, the context, the state, and the values of `start` and of `stop`. If the
 * guard shows a shift, the skip and the most changes to read follow. */
void splice_page(Buffer *out, const Listing *listing, const Plan *plan, const Guard *guard);

/* A count that shows the state and itself ahead of the client's column. Or, if the guard has a cutoff's
 * state, one that gives the parameter after that, shifted or not. */
void splice_count(Buffer *out, const Listing *listing, const Guard *guard);

/* One row: the state, and the shifts of some keys as rewrite/statement/shift.h has them. The parameters after
 * the state are the most changes to read, and the keys. */
void splice_renewal(Buffer *out, const Listing *listing, const Guard *guard, size_t key_count);
