#include "rewrite/evidence/stamp.h"

#include "rewrite/cursor/cursor.h"
#include "rewrite/sql/sql_text.h"

static const char standby_sql[] =
#include "rewrite/evidence/standby.sql.inc"
    ;

#define ISOLATION "pg_catalog.current_setting('transaction_isolation')"
#define NOT_SERIALIZABLE ISOLATION " OPERATOR(pg_catalog.<>) 'serializable'"
#define READS_COMMITTED ISOLATION " OPERATOR(pg_catalog.=) 'read committed'"
#define HAS_WRITTEN "pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL"

static DataVersion choose_version(const Listing *listing, bool on_standby)
{
    if (listing->rule.consistency == CONSISTENCY_KEYSET)
        return VERSION_NONE;
    if (listing->facts->watched)
        return VERSION_WATCHED;
    return on_standby ? VERSION_STANDBY : VERSION_SNAPSHOT;
}

/* Comparing columns follows no setting. Anything more may, also in a prepared statement's select list. */
static bool may_convert(const Listing *listing)
{
    const Page *page = listing->page;
    const Clauses *clauses = &page->select->clauses;
    bool has_filter = !span_is_empty(clauses->where) || !span_is_empty(clauses->having);
    bool has_literal = false;
    for (uint32_t i = 0; i < page->tokens.count; i++)
        has_literal |= page->tokens.items[i].kind == TOKEN_STRING;
    return has_filter || has_literal || page->functions.count > 0 || page->operators.count > 0 ||
           page->types.count > 0 || listing->facts->has_views;
}

Depth stamp_depth(const Listing *listing, bool is_direct)
{
    if (!is_direct)
        return DEPTH_SERVER;
    return may_convert(listing) ? DEPTH_CONVERSIONS : DEPTH_NAMES;
}

static void write_no_nulls(Buffer *out, const Page *page, const Ordering *ordering)
{
    const Name *name = &page->relations.items[ordering->assumed_table->source->relation];
    for (size_t i = 0; i < ordering->assumed_not_null.count; i++) {
        buffer_append_text(out, i > 0 ? " AND NOT EXISTS (SELECT FROM " : "NOT EXISTS (SELECT FROM ");
        sql_quote_dotted(out, ordering->assumed_table->relation->schema, name->name);
        buffer_append_text(out, " WHERE ");
        sql_quote_name(out, ordering->assumed_not_null.items[i].field->column.name);
        buffer_append_text(out, " IS NULL)");
    }
}

static void write_version(Buffer *out, const Listing *listing)
{
    switch (listing->version) {
    case VERSION_SNAPSHOT:
        /* The count of running transactions, xmin and xmax. No transaction starts below xmax, so while those
         * three stay equal, none has ended. */
        buffer_printf(
            out, "pg_catalog.substr(pg_catalog.pg_snapshot_send(pg_catalog.pg_current_snapshot()), 1, %d)",
            STAMP_STATE_SIZE);
        break;
    case VERSION_STANDBY:
        buffer_append_text(out, "pg_catalog.substr(pg_catalog.sha224(pg_catalog.textsend(");
        sql_expand(out, standby_sql, NULL);
        buffer_printf(out, ")), 1, %d)", STAMP_STATE_SIZE);
        break;
    case VERSION_WATCHED:
        buffer_printf(
            out,
            "(SELECT pg_catalog.textsend(pg_catalog.lpad(pg_catalog.concat(pg_catalog.sum(weight)), %d)) "
            "FROM pgkeyset.changes WHERE relation OPERATOR(pg_catalog.=) ANY ('{%s}'))",
            STAMP_STATE_SIZE, listing->facts->watched);
        break;
    case VERSION_NONE:
        buffer_printf(out, "'%0*d'::pg_catalog.bytea", STAMP_STATE_SIZE, 0);
        break;
    }
}

/* The state is NULL, and so equal to nothing, where it can prove nothing. */
static void write_state(Buffer *out, const Listing *listing)
{
    if (listing->no_nulls)
        buffer_printf(out, "CASE WHEN %s THEN ", listing->no_nulls);
    write_version(out, listing);
    buffer_append_text(out, listing->no_nulls ? " END" : "");
}

void stamp_prepare(Listing *listing, const Ordering *ordering, bool on_standby, Buffer *scratch)
{
    Arena *arena = &listing->cached.arena;
    listing->version = choose_version(listing, on_standby);
    buffer_clear(scratch);
    context_write(scratch, stamp_depth(listing, true));
    listing->context = arena_copy_buffer(arena, scratch);
    if (ordering && ordering->assumed_table) {
        buffer_clear(scratch);
        write_no_nulls(scratch, listing->page, ordering);
        listing->no_nulls = arena_copy_buffer(arena, scratch);
    }
    buffer_clear(scratch);
    write_state(scratch, listing);
    listing->state = arena_copy_buffer(arena, scratch);
    listing->guarded_state = listing->state;
    if (listing->no_nulls && listing->version != VERSION_NONE) { /* equal data has no new NULLs */
        buffer_clear(scratch);
        write_version(scratch, listing);
        listing->guarded_state = arena_copy_buffer(arena, scratch);
    }
}

/* CASE keeps the order: a serializable transaction must not so much as read the catalog or the change log. */
void stamp_write_guard(Buffer *out, const Listing *listing, Checks checks, size_t first)
{
    if (checks.are_waived) {
        buffer_append_text(out, "true");
        return;
    }
    buffer_append_text(out, checks.catalog ? "CASE WHEN " NOT_SERIALIZABLE " THEN "
                                           : "CASE WHEN " READS_COMMITTED " THEN ");
    if (checks.depth == DEPTH_SERVER)
        context_write(out, checks.depth);
    else
        buffer_append_text(out, listing->context);
    buffer_printf(out, " OPERATOR(pg_catalog.=) $%zu AND ", first);
    buffer_append_text(out, listing->facts->names_check);
    if (checks.catalog) {
        buffer_append_text(out, " AND ");
        buffer_append_text(out, listing->facts->catalog_check);
    }
    if (checks.own_writes)
        buffer_append_text(out, " AND NOT " HAS_WRITTEN);
    if (checks.state) {
        buffer_append_text(out, " AND ");
        buffer_append_text(out, listing->guarded_state);
        buffer_printf(out, " OPERATOR(pg_catalog.=) $%zu", first + 1);
    }
    buffer_append_text(out, " END");
}

void stamp_write_probe(Buffer *out, const Facts *facts, const Listing *listing)
{
    buffer_append_text(out, "SELECT ");
    context_write(out, DEPTH_SERVER);
    buffer_printf(out, ", " ISOLATION ", " HAS_WRITTEN ", CASE WHEN " NOT_SERIALIZABLE " THEN %s AND %s END",
                  facts->names_check, facts->catalog_check);
    if (listing)
        buffer_printf(out, ", CASE WHEN " NOT_SERIALIZABLE " THEN %s END", listing->state);
}
