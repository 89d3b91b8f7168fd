#include "rewrite/stamp.h"

#include "rewrite/sql_text.h"

static const char context_sql[] =
#include "rewrite/sql/context.sql.inc"
    ;
static const char conversions_sql[] =
#include "rewrite/sql/conversions.sql.inc"
    ;
static const char session_sql[] =
#include "rewrite/sql/session.sql.inc"
    ;
static const char standby_sql[] =
#include "rewrite/sql/standby.sql.inc"
    ;

#define IS_SERIALIZABLE \
    "pg_catalog.current_setting('transaction_isolation') OPERATOR(pg_catalog.=) 'serializable'"
#define HAS_WRITTEN "pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL"

static DataVersion choose_version(const Listing *listing, bool on_standby)
{
    if (listing->rule.consistency == CONSISTENCY_KEYSET)
        return VERSION_NONE;
    if (listing->facts->watched)
        return VERSION_WATCHED;
    return on_standby ? VERSION_STANDBY : VERSION_SNAPSHOT;
}

static bool any_in_listing(const Names *names)
{
    for (size_t i = 0; i < names->count; i++) {
        if (names->items[i].in_listing)
            return true;
    }
    return false;
}

/* Comparing columns and numbers follows no setting. Anything more may. */
static bool may_convert(const Listing *listing)
{
    const Page *page = listing->page;
    const Clauses *clauses = &page->select->clauses;
    bool has_filter = !span_is_empty(clauses->where) || !span_is_empty(clauses->having);
    bool has_call = false;
    for (size_t i = 0; i < page->functions.count; i++)
        has_call |=
            page->functions.items[i].in_listing && strcmp(page->functions.items[i].name, "count") != 0;
    return has_filter || has_call || any_in_listing(&page->operators) || any_in_listing(&page->types) ||
           listing->facts->has_views;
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

/* The state is NULL, and so equal to nothing, where it can prove nothing. */
static void write_state(Buffer *out, const Listing *listing)
{
    buffer_append_text(out, "pg_catalog.sha224(pg_catalog.textsend(pg_catalog.textcat(");
    if (listing->no_nulls)
        buffer_printf(out, "CASE WHEN %s THEN ", listing->no_nulls);
    if (may_convert(listing))
        sql_expand(out, conversions_sql, NULL);
    else
        buffer_append_text(out, "''");
    buffer_append_text(out, listing->no_nulls ? "::pg_catalog.text END, " : "::pg_catalog.text, ");
    if (listing->version == VERSION_SNAPSHOT)
        buffer_append_text(out, "pg_catalog.pg_current_snapshot()::pg_catalog.text");
    else if (listing->version == VERSION_STANDBY)
        sql_expand(out, standby_sql, NULL);
    else if (listing->version == VERSION_WATCHED)
        buffer_printf(out,
                      "(SELECT pg_catalog.concat('w', pg_catalog.sum(weight)) FROM pgkeyset.changes "
                      "WHERE relation OPERATOR(pg_catalog.=) ANY ('{%s}'))",
                      listing->facts->watched);
    else
        buffer_append_text(out, "''");
    buffer_append_text(out, ")))");
}

void stamp_prepare(Listing *listing, const Ordering *ordering, bool on_standby, Buffer *scratch)
{
    Arena *arena = &listing->cached.arena;
    listing->version = choose_version(listing, on_standby);
    buffer_clear(scratch);
    sql_expand(scratch, context_sql, NULL);
    listing->context = arena_copy_buffer(arena, scratch);
    if (ordering && ordering->assumed_table) {
        buffer_clear(scratch);
        write_no_nulls(scratch, listing->page, ordering);
        listing->no_nulls = arena_copy_buffer(arena, scratch);
    }
    buffer_clear(scratch);
    write_state(scratch, listing);
    listing->state = arena_copy_buffer(arena, scratch);
}

/* CASE keeps the order: a serializable transaction must not so much as read the catalog or the change log. */
void stamp_write_guard(Buffer *out, const Listing *listing, Checks checks, size_t first)
{
    buffer_append_text(out, "CASE WHEN " IS_SERIALIZABLE " THEN false ELSE ");
    buffer_append_text(out, listing->context);
    buffer_printf(out, "OPERATOR(pg_catalog.=) $%zu AND ", first);
    buffer_append_text(out, listing->facts->names_check);
    if (checks.catalog) {
        buffer_append_text(out, " AND ");
        buffer_append_text(out, listing->facts->catalog_check);
    }
    if (checks.own_writes)
        buffer_append_text(out, " AND NOT " HAS_WRITTEN);
    if (checks.state) {
        buffer_append_text(out, " AND ");
        buffer_append_text(out, listing->state);
        buffer_printf(out, " OPERATOR(pg_catalog.=) $%zu", first + 1);
    }
    buffer_append_text(out, " END");
}

void stamp_write_session_query(Buffer *out)
{
    Buffer context = {0};
    sql_expand(&context, context_sql, NULL);
    buffer_append_byte(&context, '\0');
    if (!context.failed)
        sql_expand(out, session_sql, SQL_ARGUMENTS(context.data));
    out->failed |= context.failed;
    buffer_free(&context);
}

void stamp_write_probe(Buffer *out, const Facts *facts, const Listing *listing)
{
    buffer_append_text(out, "SELECT ");
    sql_expand(out, context_sql, NULL);
    buffer_printf(
        out, ", " IS_SERIALIZABLE ", " HAS_WRITTEN ", CASE WHEN NOT " IS_SERIALIZABLE " THEN %s AND %s END",
        facts->names_check, facts->catalog_check);
    if (listing)
        buffer_printf(out, ", CASE WHEN NOT " IS_SERIALIZABLE " THEN %s END", listing->state);
}
