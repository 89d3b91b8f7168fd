#include "rewrite/statement/groups.h"

#include "rewrite/statement/shift.h"
#include "rewrite/statement/walk.h"

#define IS_ACCOUNTED "(SELECT pgkeyset_shift FROM pgkeyset_move) IS NOT NULL"

/* The names of the columns, with `count` in the place of the count's. */
static void put_columns(const Writer *writer, const char *count)
{
    for (size_t i = 1; i <= writer->listing->keys.count; i++) {
        put(writer, i > 1 ? ", " : "");
        if (i == writer->listing->page->count_column)
            put(writer, count);
        else
            buffer_printf(writer->out, "pgkeyset_%zu", i);
    }
}

/* They still name the client's statement, so that the server checks the right to run it. */
static void put_known(const Writer *writer, size_t rows)
{
    size_t parameter = writer->listing->signature.parameter_count + 4;
    put(writer, "SELECT * FROM (VALUES ");
    for (size_t row = 0; row == 0 || row < rows; row++) {
        for (size_t i = 0; i < writer->listing->keys.count; i++)
            buffer_printf(writer->out, "%s$%zu", i > 0 ? ", " : row > 0 ? "), (" : "(", parameter++);
    }
    buffer_printf(writer->out, ") LIMIT %zu) pgkeyset_known WHERE NOT EXISTS (SELECT FROM (", rows);
    put_span(writer, writer->listing->page->statement);
    put(writer, ") pgkeyset_count LIMIT 0)");
}

static void put_shifted(const Writer *writer, size_t known_rows)
{
    const Listing *listing = writer->listing;
    put(writer, "SELECT ");
    put_columns(writer, "pg_catalog.sum(pgkeyset_sign)::pg_catalog.int8");
    put(writer, " FROM (SELECT ");
    put_columns(writer, "pgkeyset_sign");
    put(writer, " FROM pgkeyset_changes UNION ALL ");
    put_known(writer, known_rows);
    put(writer, ") pgkeyset_parts WHERE " IS_ACCOUNTED " GROUP BY ");
    put_columns(writer, "()");
    put(writer, " HAVING pg_catalog.sum(pgkeyset_sign) OPERATOR(pg_catalog.>) 0");
    for (size_t i = 0; i < listing->order.count; i++) {
        const OrderItem *item = &listing->order.items[i];
        buffer_printf(writer->out, "%s%s", i > 0 ? ", " : " ORDER BY ", item->sql);
        put_direction(writer, item->descending, item->nulls_first);
    }
}

static void put_move(const Writer *writer, const Guard *guard, GroupsOrigin origin)
{
    size_t state = writer->listing->signature.parameter_count + 2;
    if (origin == GROUPS_SHIFTED) {
        shift_write_changes(writer->out, writer->listing, guard->evidence,
                            (ShiftParameters){.state = state, .most = state + 1});
        return;
    }
    put(writer, "WITH pgkeyset_move(pgkeyset_shift) AS (SELECT CASE WHEN ");
    if (origin == GROUPS_UNTOUCHED)
        shift_write_none(writer->out, writer->listing, guard->evidence, state);
    else
        put(writer, "true");
    put(writer, " THEN 0::pg_catalog.int8 END)");
}

/* A materialized CTE is planned as if it stood alone, so the groups come in the order of the client's plan.
 */
void groups_write(Buffer *out, const Listing *listing, const Guard *guard, GroupsOrigin origin,
                  size_t known_rows)
{
    const Tokens *tokens = &listing->page->tokens;
    const Writer *writer = &(Writer){.out = out, .listing = listing, .tokens = tokens};
    buffer_append(out, tokens_prologue(tokens));
    put_move(writer, guard, origin);
    put(writer, ", pgkeyset_groups AS MATERIALIZED (");
    if (origin == GROUPS_COUNTED)
        put_span(writer, listing->page->statement);
    else if (origin == GROUPS_SHIFTED)
        put_shifted(writer, known_rows);
    else
        put_known(writer, known_rows);
    put(writer, origin == GROUPS_UNTOUCHED ? " AND " IS_ACCOUNTED ") SELECT (SELECT " : ") SELECT (SELECT ");
    if (origin == GROUPS_SAME)
        put(writer, "NULL");
    else
        guard_write_state(out, listing, guard);
    put(writer,
        "), (SELECT pgkeyset_shift FROM pgkeyset_move), * FROM (SELECT true, *, * FROM pgkeyset_groups "
        "UNION ALL SELECT false");
    for (size_t i = 0; i < listing->keys.count; i++)
        put(writer, ", NULL, NULL");
    put(writer, " WHERE NOT EXISTS (SELECT FROM pgkeyset_groups) OFFSET 0) pgkeyset_page WHERE ");
    guard_write(out, listing, guard);
    buffer_append(out, tokens_epilogue(tokens));
}
