/* The journal of `watch` has every write to the listing's tables. A state is a snapshot. */
#include "rewrite/evidence/evidence.h"

enum {
    TYPE_SNAPSHOT = 5038,
};

static bool applies(const Listing *listing, bool on_standby)
{
    (void)on_standby;
    return listing->inputs.count > 0;
}

static void write_state(Buffer *out, const Listing *listing, bool is_plain)
{
    if (is_plain) {
        buffer_append_text(out, "pg_catalog.pg_current_snapshot()");
        return;
    }
    for (size_t i = 0; i < listing->inputs.count; i++)
        buffer_printf(out, "%s%s", i > 0 ? "," : "pgkeyset.moment('{",
                      listing->inputs.items[i].relation->journaled);
    buffer_append_text(out, "}'::pg_catalog.oid[])");
}

static void write_changes(Buffer *out, const Input *input, const char *then, const char *most)
{
    buffer_printf(out, "pgkeyset.changes_since('{%s}'::pg_catalog.oid[], %s, %s)", input->relation->journaled,
                  then, most);
}

const Evidence evidence_journal = {.applies = applies,
                                   .write_state = write_state,
                                   .state_type = TYPE_SNAPSHOT,
                                   .write_changes = write_changes,
                                   .is_exact = true,
                                   .is_of_tables = true};
