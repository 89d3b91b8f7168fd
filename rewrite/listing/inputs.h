/* What a listing reads of each relation, and which of their changes can be turned into a shift. */
#pragma once

#include "rewrite/listing/ordering.h"

/* All fill in their part of the listing, and overwrite `scratch`. */
void inputs_of_page(Listing *listing, const Ordering *ordering, Buffer *scratch);

/* `frame` is the SELECT whose rows are counted. Unless it `counts_rows`, that is the count's own. */
void inputs_of_count(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch);

/* For a count of each group whose other outputs are columns, among them all of GROUP BY. */
void inputs_of_groups(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch);
