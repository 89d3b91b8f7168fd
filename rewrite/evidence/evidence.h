/* Why a cutoff may still be used, and at which position. Each kind of evidence is one file.
 *
 * A state is a value that describes the data as one snapshot sees it. Every cutoff keeps the
 * state in which it was learned.
 */
#pragma once

#include "rewrite/listing/listing.h"

typedef struct {
    bool (*applies)(const Listing *listing, bool on_standby);

    /* The present state. It is NULL, and so equal to nothing, where it can prove nothing. `is_plain` says
     * that this is a primary, and that the transaction has not written. */
    void (*write_state)(Buffer *out, const Listing *listing, bool is_plain);
    Oid state_type;

    /* A FROM item with the `sign` and `image` of each row that an input has gained or lost since the state
     * `then`. A sign of 0 is a write that changed no image. One of NULL is a write that cannot be accounted
     * for, as are more than `most`. Without this function, any other state ends a cutoff. */
    void (*write_changes)(Buffer *out, const Input *input, const char *then, const char *most);

    bool is_exact;            /* a position counts today's rows, and is not only a place in a walk */
    bool vouches_for_catalog; /* no DDL has committed while the state is equal */
    bool is_read_twice;       /* a state describes a snapshot only if it was the same before that was taken */
    bool is_of_tables;        /* writes elsewhere do not change the state */
} Evidence;

extern const Evidence evidence_age, evidence_journal, evidence_counters, evidence_standby, evidence_snapshot;

const Evidence *evidence_for(const Listing *listing, bool on_standby);
