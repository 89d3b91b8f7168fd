/* The SQL that checks a stamp. It has three parts: the context is the role, the settings and the server; the
 * facts' checks say that the names mean what they meant; the state is the version of the data. */
#pragma once

#include "rewrite/evidence/evidence.h"

/* What depends on the listing's values. Unless they are ignored, their digest precedes the context in its
 * parameter. */
typedef enum {
    VALUES_IGNORED,
    VALUES_FOR_STATE, /* the rows are right under any, but the state is NULL under others */
    VALUES_REQUIRED,
} ValuesUse;

/* What is checked besides the names. Without `catalog` it holds only under READ COMMITTED. */
typedef struct Guard {
    const Evidence *evidence;
    Depth depth;
    ValuesUse values;
    bool catalog, state, own_writes;
    bool is_plain;    /* as for the evidence */
    bool is_waived;   /* another statement makes the checks */
    bool shows_state; /* the statement returns the present one, as its very first column */
    bool shows_shift; /* and then the shift since the cutoff's, and whether this is one of the page's rows */
    size_t first_parameter; /* if not 0, where the context and the state are */
    const Listing *total;   /* a count that the statement shows, or NULL */
    const struct Guard *total_guard;
} Guard;

/* A condition that is evaluated once. The two parameters after the client's are the context and the state. */
void guard_write(Buffer *out, const Listing *listing, const Guard *guard);

void guard_write_state(Buffer *out, const Listing *listing, const Guard *guard);

/* One row: the whole context; the isolation level; whether the transaction has written; whether the facts
 * still hold; given a guard, the digest of the listing's values unless it ignores them, the listing's
 * state and the snapshot's; and if it checks a state, whether the one in its `first_parameter` holds. */
void guard_write_probe(Buffer *out, const Facts *facts, const Listing *listing, const Guard *guard);
