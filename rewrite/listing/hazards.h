/* What could make a rewritten page differ from the client's, although its ordering is unique. */
#pragma once

#include "rewrite/listing/ordering.h"

/* Why a key that was read once may not be that row's key in another statement, if it may not. */
Reason hazards_of_keys(const Ordering *ordering);

/* Why the rows of a page or a count may change without a write, if they may and the rule minds. */
Reason hazards_of_rows(const Frame *frame, const Rule *rule);

/* Whether a key may raise an error for a row that the client's statement does not compute it for. */
bool hazards_keys_may_fail(const Ordering *ordering);
