/* The ordering of a page: resolved, proven unique if it can be, and reduced to the keys that decide it. */
#pragma once

#include "rewrite/listing/listing.h"
#include "rewrite/listing/proof.h"

typedef struct {
    const Frame *frame;
    size_t count;
    size_t written; /* by the client; the rest break ties */
    Term terms[LISTING_MAX_ORDER];
    bool descending[LISTING_MAX_ORDER], nulls_first[LISTING_MAX_ORDER];
    size_t keys[LISTING_MAX_ORDER]; /* indexes into `terms` */
    size_t key_count;
    Uniqueness uniqueness;
    const Relation *owner; /* supplies the unique key; set even if the ordering is refused, where possible */

    /* A materialized view has no NOT NULL, so its key counts only while it is seen to hold no NULL. */
    const Table *assumed_table;
    Terms assumed_not_null;
} Ordering;

Reason ordering_read(Ordering *ordering, const Frame *frame);

static inline const Term *ordering_key(const Ordering *ordering, size_t key)
{
    return &ordering->terms[ordering->keys[key]];
}

/* Unlike term_may_be_null, this assumes nothing, so it holds for a cold page too. */
bool ordering_may_meet_null(const Ordering *ordering, const Term *term);

/* Whether the client's ordering is one that the rule allows. */
bool ordering_is_allowed(const Ordering *ordering, const Rule *rule);

/* Whether a column has values that are equal and yet differ, as 1.0 and 1.00, or 'a' and 'A' in a citext. */
bool column_has_twins(const Column *column);

/* Writes a term so that it means the same in any clause. */
void term_write(Buffer *out, const Term *term, const Page *page);
