/* A count of each group, as SELECT k, count(*) FROM t GROUP BY k. Its few rows are remembered whole, so each
 * of its columns is a key.
 *
 * The data alone decides those rows if ORDER BY leaves no two tied, and they show only the count and columns
 * whose equal values are the same. Any other result follows the plan too, and where the rows lie.
 * Counter-examples: a hash aggregate gives its groups in another order than a sort does; and a group of 1.0
 * and 1.00 shows the one that was read first.
 */
#pragma once

#include "rewrite/listing/ordering.h"

/* Fills in the listing, and overwrites `scratch`. `counts_rows` says that the count leaves out no row. */
Reason groups_study(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch);

/* An expression for what can change a plan although nothing commits. */
void groups_write_planning(Buffer *out, const Facts *facts);
