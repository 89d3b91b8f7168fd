/* A standby has replayed no commit. */
#include "rewrite/evidence/evidence.h"
#include "rewrite/sql/sql_text.h"

static const char state_sql[] =
#include "rewrite/evidence/standby.sql.inc"
    ;

static bool applies(const Listing *listing, bool on_standby)
{
    (void)listing;
    return on_standby;
}

static void write_state(Buffer *out, const Listing *listing, bool is_plain)
{
    (void)is_plain;
    (void)listing;
    buffer_append_text(out, "pg_catalog.textsend(");
    sql_expand(out, state_sql, NULL);
    buffer_append_byte(out, ')');
}

const Evidence evidence_standby = {.applies = applies,
                                   .write_state = write_state,
                                   .state_type = TYPE_BYTEA,
                                   .is_exact = true,
                                   .vouches_for_catalog = true,
                                   .is_read_twice = true};
