/* Nothing has committed in the cluster. */
#include "rewrite/evidence/evidence.h"

/* The count of running transactions, xmin and xmax. No transaction starts below xmax, so while those three
 * stay equal, none has ended. */
static void write_state(Buffer *out, const Listing *listing, bool is_plain)
{
    (void)is_plain;
    (void)listing;
    buffer_append_text(
        out, "pg_catalog.substr(pg_catalog.pg_snapshot_send(pg_catalog.pg_current_snapshot()), 1, 20)");
}

const Evidence evidence_snapshot = {
    .write_state = write_state, .state_type = TYPE_BYTEA, .is_exact = true, .vouches_for_catalog = true};
