/* Finds the columns that a listing's joins make equal to its keys.
 *
 * PostgreSQL does not carry `a.id > $1` across `a.id = b.a_id`, so a merge join would read `b` from its
 * start.
 */
#pragma once

#include "rewrite/listing/ordering.h"

/* Fills in the listing's equalities, and overwrites `scratch`. */
void join_equalities_find(Listing *listing, const Ordering *ordering, Buffer *scratch);
