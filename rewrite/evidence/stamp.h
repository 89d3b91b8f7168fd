/* The SQL that computes a stamp, and the checks made of it.
 *
 * A stamp has three parts. The context is the role, the settings and the server. The facts' checks say that
 * the names mean what they meant. The state is the version of the data, in STAMP_STATE_SIZE bytes.
 */
#pragma once

#include "rewrite/catalog/context.h"
#include "rewrite/listing/ordering.h"

/* Fills in the listing's `version`, `context`, `state` and `no_nulls`. `ordering` is NULL for a count. */
void stamp_prepare(Listing *listing, const Ordering *ordering, bool on_standby, Buffer *scratch);

Depth stamp_depth(const Listing *listing, bool is_direct);

/* What a guard checks besides the names. Without `catalog` it holds only under READ COMMITTED. */
typedef struct {
    Depth depth;
    bool catalog, state, own_writes;
    bool are_waived; /* another statement makes them */
} Checks;

/* A condition that is evaluated once. It reads the context from parameter `first` and the state from the
 * next. */
void stamp_write_guard(Buffer *out, const Listing *listing, Checks checks, size_t first);

/* One row: the whole context; the isolation level; whether the transaction has written; whether the facts
 * still hold; and, given a listing, its state. */
void stamp_write_probe(Buffer *out, const Facts *facts, const Listing *listing);
