/* Writes the statement that runs in a page's place, from the client's own text. Nothing is deparsed. */
#pragma once

#include "rewrite/cursor/route.h"
#include "rewrite/statement/guard.h"

/* The parameters are the client's, the context, the state, and the values of `start` and of `stop`. */
void splice_page(Buffer *out, const Listing *listing, const Plan *plan, const Guard *guard);

/* A count that shows the state and itself ahead of the client's column. Or, if the guard checks a state, one
 * that gives the parameter after the state. */
void splice_count(Buffer *out, const Listing *listing, const Guard *guard);
