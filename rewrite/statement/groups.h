/* The statement for a count of each group: the client's own, or its remembered rows.
 *
 * Where the count is linear in a table, a group's count is its remembered one plus the signs of the group's
 * changes, and a group whose count comes to 0 is gone.
 */
#pragma once

#include "rewrite/statement/guard.h"

typedef enum {
    GROUPS_COUNTED,   /* by the client's statement */
    GROUPS_SAME,      /* the guard says that the state is */
    GROUPS_UNTOUCHED, /* unless the journal has a change */
    GROUPS_SHIFTED,   /* by the journal's changes */
} GroupsOrigin;

/* After the guard's, the parameters are the most changes and the values of `known_rows` rows, or of one row
 * of NULLs if there are none.
 *
 * Each row has the state; a shift of 0, or NULL if the remembered rows have ended; whether it is a group; and
 * the client's columns twice. If the guard holds there is a row, even if there is no group. */
void groups_write(Buffer *out, const Listing *listing, const Guard *guard, GroupsOrigin origin,
                  size_t known_rows);
