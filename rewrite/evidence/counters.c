/* Version 1 of `watch` has counted no write to the listing's tables. */
#include "rewrite/evidence/evidence.h"

static bool applies(const Listing *listing, bool on_standby)
{
    (void)on_standby;
    return listing->facts->watched;
}

static void write_state(Buffer *out, const Listing *listing, bool is_plain)
{
    (void)is_plain;
    buffer_printf(out,
                  "(SELECT pg_catalog.textsend(pg_catalog.concat('+', pg_catalog.sum(weight))) "
                  "FROM pgkeyset.changes WHERE relation OPERATOR(pg_catalog.=) ANY ('{%s}'))",
                  listing->facts->watched);
}

const Evidence evidence_counters = {.applies = applies,
                                    .write_state = write_state,
                                    .state_type = TYPE_BYTEA,
                                    .is_exact = true,
                                    .is_of_tables = true};
