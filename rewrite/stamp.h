/* The SQL that computes a stamp, and the checks made of it.
 *
 * A stamp has three parts. The context is the role and the settings. The facts' checks say that the names
 * mean what they meant. The state is the version of the data, hashed to STAMP_STATE_SIZE bytes.
 */
#pragma once

#include "rewrite/ordering.h"

/* Fills in the listing's `version`, `context`, `state` and `no_nulls`. `ordering` is NULL for a count. */
void stamp_prepare(Listing *listing, const Ordering *ordering, bool on_standby, Buffer *scratch);

/* What a guard checks besides the context, the isolation level and the names. */
typedef struct {
    bool catalog, state, own_writes;
} Checks;

/* A condition that is evaluated once. It reads the context from parameter `first` and the state from the
 * next. */
void stamp_write_guard(Buffer *out, const Listing *listing, Checks checks, size_t first);

/* One row: the context, and what else session.sql lists. */
void stamp_write_session_query(Buffer *out);

/* One row: the context; whether the transaction is serializable; whether it has written; whether the facts
 * still hold; and, given a listing, its state. */
void stamp_write_probe(Buffer *out, const Facts *facts, const Listing *listing);
