/* Under `keyset` the data has no say: a cutoff is used until it is too old. */
#include "rewrite/evidence/evidence.h"

static bool applies(const Listing *listing, bool on_standby)
{
    (void)on_standby;
    return listing->rule.consistency == CONSISTENCY_KEYSET;
}

static void write_state(Buffer *out, const Listing *listing, bool is_plain)
{
    (void)is_plain;
    (void)listing;
    buffer_append_text(out, "'0'::pg_catalog.bytea");
}

const Evidence evidence_age = {.applies = applies, .write_state = write_state, .state_type = TYPE_BYTEA};
