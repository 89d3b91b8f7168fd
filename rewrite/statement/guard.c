#include "rewrite/statement/guard.h"

#include "rewrite/statement/shift.h"
#include "rewrite/statement/transaction.h"

static void write_values_hold(Buffer *out, const Listing *listing, size_t parameter)
{
    buffer_printf(out, "%s OPERATOR(pg_catalog.=) pg_catalog.substr($%zu, 1, %d)", listing->values, parameter,
                  VALUES_DIGEST_SIZE);
}

void guard_write_state(Buffer *out, const Listing *listing, const Guard *guard)
{
    if (guard->values == VALUES_FOR_STATE) {
        buffer_append_text(out, "CASE WHEN ");
        write_values_hold(out, listing, listing->signature.parameter_count + 1);
        buffer_append_text(out, " THEN ");
    }
    if (listing->no_nulls)
        buffer_printf(out, "CASE WHEN %s THEN ", listing->no_nulls);
    guard->evidence->write_state(out, listing, guard->is_plain);
    buffer_append_text(out, listing->no_nulls ? " END" : "");
    buffer_append_text(out, guard->values == VALUES_FOR_STATE ? " END" : "");
}

/* If this is true in one snapshot, it was true in each earlier one since the state's own. */
static void write_holds(Buffer *out, const Listing *listing, const Guard *guard, size_t parameter)
{
    if (guard->evidence->write_changes) {
        shift_write_none(out, listing, guard->evidence, parameter);
        return;
    }
    if (guard->evidence->is_exact) /* equal data has no new NULLs */
        guard->evidence->write_state(out, listing, guard->is_plain);
    else
        guard_write_state(out, listing, guard);
    buffer_printf(out, " OPERATOR(pg_catalog.=) $%zu", parameter);
}

/* CASE keeps the order: a serializable transaction must not so much as read the catalog or the change log. */
void guard_write(Buffer *out, const Listing *listing, const Guard *guard)
{
    size_t first =
        guard->first_parameter > 0 ? guard->first_parameter : listing->signature.parameter_count + 1;
    if (guard->is_waived) {
        buffer_append_text(out, "true");
        return;
    }
    buffer_append_text(out, guard->catalog ? "CASE WHEN " NOT_SERIALIZABLE " THEN "
                                           : "CASE WHEN " READS_COMMITTED " THEN ");
    if (guard->depth == listing->depth)
        buffer_append_text(out, listing->context);
    else
        context_write(out, guard->depth);
    if (guard->values)
        buffer_printf(out, " OPERATOR(pg_catalog.=) pg_catalog.substr($%zu, %d)", first,
                      VALUES_DIGEST_SIZE + 1);
    else
        buffer_printf(out, " OPERATOR(pg_catalog.=) $%zu", first);
    buffer_printf(out, " AND %s", listing->facts->names_check);
    if (guard->catalog)
        buffer_printf(out, " AND %s", listing->facts->catalog_check);
    if (guard->own_writes)
        buffer_append_text(out, " AND NOT " HAS_WRITTEN);
    if (guard->state) {
        buffer_append_text(out, " AND ");
        write_holds(out, listing, guard, first + 1);
    }
    if (guard->values == VALUES_REQUIRED) { /* last: only now is it known what they call */
        buffer_append_text(out, " AND ");
        write_values_hold(out, listing, first);
    }
    if (guard->total) {
        buffer_append_text(out, " AND ");
        guard_write(out, guard->total, guard->total_guard);
    }
    buffer_append_text(out, " END");
}

void guard_write_probe(Buffer *out, const Facts *facts, const Listing *listing, const Guard *guard)
{
    buffer_append_text(out, "SELECT ");
    context_write(out, DEPTH_SERVER);
    buffer_printf(out, ", " ISOLATION ", " HAS_WRITTEN ", pgkeyset_holds");
    if (guard && guard->values)
        buffer_printf(out, ", CASE WHEN pgkeyset_holds THEN %s END", listing->values);
    if (guard) {
        buffer_append_text(out, ", CASE WHEN pgkeyset_holds THEN ");
        guard_write_state(out, listing, guard);
        buffer_append_text(out, " END, ");
        evidence_snapshot.write_state(out, listing, false);
    }
    if (guard && guard->state) {
        buffer_append_text(out, ", CASE WHEN pgkeyset_holds THEN ");
        write_holds(out, listing, guard, guard->first_parameter);
        buffer_append_text(out, " END");
    }
    buffer_printf(out,
                  " FROM (SELECT CASE WHEN " NOT_SERIALIZABLE
                  " THEN %s AND %s END OFFSET 0) pgkeyset_facts(pgkeyset_holds)",
                  facts->names_check, facts->catalog_check);
}
