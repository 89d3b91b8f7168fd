/* Proves that no two rows of a SELECT's result are equal in some terms.
 *
 * Suppose two rows are, with NULL equal to NULL. Then they are equal in each column that the conditions tie
 * to those terms; where that covers a unique key, they come from one row of that table; and so on. If they
 * come from one row of every table, or from one group, they are the same row.
 */
#pragma once

#include "rewrite/listing/frame.h"

typedef enum {
    NOT_UNIQUE,
    UNIQUE_BY_DISTINCT, /* the terms decide the whole output row */
    UNIQUE,
} Uniqueness;

Uniqueness proof_of_uniqueness(const Frame *frame, const Term *terms, size_t count);

/* Whether the conditions leave a column only one value. */
bool proof_of_constant(const Frame *frame, const Field *field);

/* Whether `a = b` compares as each of the two is ordered. */
bool fields_compare_exactly(const Field *a, const Field *b);

/* Whether `field`, which may be NULL, is made equal in that way to a column of `others`. */
bool conditions_equate(const Frame *frame, const Conditions *conditions, const Field *field,
                       SourceSet others);
bool join_equates(const Frame *frame, const Join *join, const Field *field, SourceSet others);

/* The columns of a table's primary key, or else of its declared key. False if it has neither. */
bool table_key(const Table *table, Terms *key);

/* The same, and whether rows that are equal in `terms` therefore come from one row of the table. */
bool table_key_is_among(const Table *table, const Terms *terms, Terms *key);
