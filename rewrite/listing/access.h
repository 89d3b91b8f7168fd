/* How the server can reach the rows of a listing, and so which form of a page is cheapest. */
#pragma once

#include "rewrite/listing/ordering.h"

/* Fills in its part of the listing, and overwrites `scratch`. */
void access_study_indexes(Listing *listing, const Ordering *ordering, Buffer *scratch);
