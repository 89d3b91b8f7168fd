/* The SQL that works out how far writes have moved a cutoff.
 *
 * Where a listing is linear in a table, the rows that it has gained and lost are its own FROM and WHERE with
 * that table's changes in the table's place. For two such tables, and today's A and B:
 *
 *     change of (A join B) = (change of A) join B + A join (change of B) - (change of A) join (change of B)
 *
 * Any other input must be unchanged in what the listing reads of it. Counter-example: in a self-join, a new
 * row also adds rows for the old ones that it matches.
 *
 * A key's shift is the change in the number of rows up to and including it, which is right whether or not the
 * key's own row is still there.
 */
#pragma once

#include "rewrite/evidence/evidence.h"

/* The parameters that a shift reads. */
typedef struct {
    size_t state, most;
    size_t key; /* its first value */
} ShiftParameters;

/* A condition: no input has changed in a way that could matter. */
void shift_write_none(Buffer *out, const Listing *listing, const Evidence *evidence, size_t state);

/* A bigint: the shift of `key`, or of the listing's end if that is empty. It is NULL if the changes cannot be
 * accounted for by those of the first input alone. */
void shift_write_one(Buffer *out, const Listing *listing, const Evidence *evidence,
                     ShiftParameters parameters, Bytes key);

/* A WITH clause. pgkeyset_changes has the sign and the keys of each row that the listing has gained or lost
 * by its first input. The one pgkeyset_shift of pgkeyset_move is 0 if those are all, and else NULL. */
void shift_write_changes(Buffer *out, const Listing *listing, const Evidence *evidence,
                         ShiftParameters parameters);

/* A text: the shifts of `count` keys, or of the end if that is 0, between spaces. Or else ! and the number of
 * an input whose changes cannot be accounted for. */
void shift_write_many(Buffer *out, const Listing *listing, const Evidence *evidence,
                      ShiftParameters parameters, size_t count);
