#include "rewrite/statement/splice.h"

#include "rewrite/statement/shift.h"
#include "rewrite/statement/walk.h"

/* All but the numbers of a LIMIT on some first rows of the walk. The planner prices a LIMIT that is no
 * constant at a tenth of the rows, so a constant one must stand inside. A CTE is planned for all its rows,
 * and still read only as far as needed. */
static void put_near(const Writer *writer, int64_t rows)
{
    bool is_whole = writer->plan->expects_reach;
    put(writer, is_whole ? "WITH pgkeyset_near AS MATERIALIZED (" : "SELECT * FROM (");
    put_walk(writer, 0, rows);
    put(writer, is_whole ? ") SELECT * FROM pgkeyset_near LIMIT " : ") pgkeyset_near LIMIT ");
}

static void put_within_reach(const Writer *writer, long long limit)
{
    const Plan *plan = writer->plan;
    long long room = plan->reach - plan->limit;
    put_near(writer, plan->reach);
    if (plan->skipping == SKIP_FIXED)
        buffer_printf(writer->out, "%lld OFFSET %lld", limit, (long long)plan->skip);
    else if (plan->skipping == SKIP_SHIFTED)
        buffer_printf(writer->out,
                      "CASE WHEN (pgkeyset_skip OPERATOR(pg_catalog.>=) 0) AND (pgkeyset_skip "
                      "OPERATOR(pg_catalog.<=) %lld) THEN %lld ELSE 0 END",
                      room, limit);
    else
        buffer_printf(writer->out,
                      "CASE WHEN pgkeyset_skip OPERATOR(pg_catalog.<=) %lld THEN "
                      "GREATEST(LEAST(pgkeyset_skip, 0) OPERATOR(pg_catalog.+) %lld, 0) ELSE 0 END",
                      room, limit);
    put(writer, plan->skipping == SKIP_FIXED ? "" : " OFFSET GREATEST(pgkeyset_skip, 0)");
}

/* A writer for the keys of a page's rows. `plan` is its storage. */
static Writer writer_of_keys(const Writer *page, Plan *plan)
{
    Writer keys = *page;
    *plan = *page->plan;
    plan->columns = SHOW_KEYS;
    keys.plan = plan;
    keys.last_key_output = 0;
    return keys;
}

static void put_leap(const Writer *writer)
{
    Plan of_keys, of_rows = *writer->plan;
    Writer keys = writer_of_keys(writer, &of_keys), rows = *writer;
    of_rows.skipping = SKIP_FIXED;
    rows.plan = &of_rows;
    rows.start =
        (Bound){.first_parameter = 1, .backward = of_rows.backward, .inclusive = true, .is_in_columns = true};
    put(writer, "SELECT pgkeyset_rows.* FROM (");
    put_within_reach(&keys, 1);
    put(writer, ") pgkeyset_leap(");
    put_key_names(writer);
    put(writer, "), LATERAL (");
    put_walk(&rows, 0, of_rows.limit);
    put(writer, ") pgkeyset_rows");
}

/* Whether two of the page's rows, and of the row on each side of it, are equal in the ordering. Unless they
 * are, the page has only one right answer. A cutoff differs from the row after it, so it need not be read. */
static void put_has_ties(const Writer *page)
{
    Plan plan;
    Writer keys = writer_of_keys(page, &plan), *writer = &keys;
    put(writer, "EXISTS (SELECT FROM (");
    if (plan.reach == 0) {
        put_walk(writer, plan.skip > 0 ? plan.skip - 1 : 0, plan.limit + 1 + (plan.skip > 0));
    } else {
        put_near(writer, plan.reach + 1);
        if (plan.skipping == SKIP_FIXED)
            buffer_printf(writer->out, "%lld OFFSET %lld", (long long)plan.limit + 1 + (plan.skip > 0),
                          plan.skip > 0 ? (long long)plan.skip - 1 : 0);
        else
            buffer_printf(writer->out,
                          "LEAST(pgkeyset_skip, 1) OPERATOR(pg_catalog.+) %lld OFFSET "
                          "GREATEST(pgkeyset_skip OPERATOR(pg_catalog.-) 1, 0)",
                          (long long)plan.limit + 1);
    }
    put(writer, ") pgkeyset_ties(");
    put_key_names(writer);
    put(writer, ") GROUP BY ");
    put_key_names(writer);
    put(writer, " HAVING pg_catalog.count(*) OPERATOR(pg_catalog.>) 1)");
}

static void put_rows(const Writer *writer)
{
    if (writer->plan->stride > 0)
        put_landmarks(writer);
    else if (writer->plan->leaps)
        put_leap(writer);
    else if (writer->plan->reach > 0)
        put_within_reach(writer, writer->plan->limit);
    else
        put_walk(writer, writer->plan->skip, writer->plan->limit);
}

void put_page(const Writer *writer)
{
    if (writer->plan->is_gathered) {
        put(writer, "WITH pgkeyset_gathered AS MATERIALIZED (");
        put_rows(writer);
        put(writer, ") SELECT * FROM pgkeyset_gathered WHERE (SELECT pg_catalog.count(*) FROM "
                    "pgkeyset_gathered) IS NOT NULL");
        return;
    }
    if (!writer->plan->backward || writer->plan->stride > 0) {
        put_rows(writer);
        return;
    }
    put(writer, "SELECT * FROM (");
    put_rows(writer);
    put(writer, ") pgkeyset_backward");
    for (size_t i = 0; i < writer->listing->keys.count; i++) {
        const Key *key = &writer->listing->keys.items[i];
        buffer_printf(writer->out, "%s%zu", i > 0 ? ", " : " ORDER BY ",
                      writer->last_key_output > 0 ? key->output : i + 1);
        put_direction(writer, key->descending, key->nulls_first);
    }
}

/* The server would compute a CTE whole as soon as two branches read it. */
static void put_leading_text(const Writer *writer, Span span)
{
    const Select *select = writer->listing->page->select;
    for (uint32_t at = span.first + 2; at < span.end; at++) {
        bool is_read = false;
        for (size_t i = 0; i < select->sources.count; i++)
            is_read |=
                select->sources.items[i].select && select->sources.items[i].select->clauses.whole.first == at;
        if (is_read && writer->tokens->items[at - 2].keyword == KEYWORD_AS) {
            put_span(writer, (Span){span.first, at - 1});
            put(writer, " NOT MATERIALIZED ");
            span.first = at - 1;
        }
    }
    put_span(writer, span);
}

void put_tie_check(const Writer *writer)
{
    Span with = writer->listing->page->outer_with;
    put(writer, "(");
    put_leading_text(writer, with);
    put(writer, " SELECT ");
    put_has_ties(writer);
    put(writer, ")");
}

static void put_opening(Buffer *out, const Listing *listing, const Guard *guard)
{
    buffer_append(out, tokens_prologue(&listing->page->tokens));
    buffer_append_text(out, "SELECT ");
    if (!guard->shows_state || guard->shows_shift)
        return;
    buffer_append_text(out, "(SELECT "); /* above the LIMIT and as a sub-select, it is computed once */
    guard_write_state(out, listing, guard);
    buffer_append_text(out, "), ");
}

static void put_closing(Buffer *out, const Listing *listing, const Guard *guard, const Writer *checks_ties)
{
    buffer_append_text(out, checks_ties ? " WHERE CASE WHEN " : " WHERE ");
    guard_write(out, listing, guard);
    if (checks_ties) {
        buffer_append_text(out, " THEN NOT ");
        put_tie_check(checks_ties);
        buffer_append_text(out, " END");
    }
    buffer_append(out, tokens_epilogue(&listing->page->tokens));
}

/* One row with the state and the shift. The two parameters after the key are a number of rows and the most
 * changes. */
static void put_move(Buffer *out, const Listing *listing, const Guard *guard, Bytes key)
{
    size_t state = listing->signature.parameter_count + 2;
    size_t most = state + 2 + (key.size > 0 ? listing->keys.count : 0);
    buffer_append_text(out, " FROM (SELECT ");
    guard_write_state(out, listing, guard);
    buffer_append_text(out, ", ");
    shift_write_one(out, listing, guard->evidence, (ShiftParameters){state, most, state + 1}, key);
    buffer_append_text(out, " OFFSET 0) pgkeyset_move(pgkeyset_state, pgkeyset_shift)");
}

/* The move's row comes even if the page has none, and says why. */
static void put_shifted_opening(const Writer *writer, const Guard *guard)
{
    const Plan *plan = writer->plan;
    size_t skip = writer->start.first_parameter + (plan->start.size > 0 ? writer->listing->keys.count : 0);
    put(writer, "pgkeyset_move.*, pgkeyset_found.*");
    put_move(writer->out, writer->listing, guard, plan->start);
    buffer_printf(writer->out,
                  " CROSS JOIN LATERAL (SELECT $%zu OPERATOR(pg_catalog.%c) pgkeyset_shift) "
                  "pgkeyset_skipping(pgkeyset_skip) LEFT JOIN LATERAL (SELECT true, ",
                  skip, plan->backward ? '+' : '-');
}

/* Columns added below the LIMIT make the server project every row that it scans. */
static size_t find_last_key_output(const Listing *listing, const Plan *plan)
{
    size_t last = 0;
    for (size_t i = 0; plan->columns == SHOW_KEYS_AND_ROWS && i < listing->keys.count; i++) {
        size_t output = listing->keys.items[i].output;
        if (output == 0)
            return 0;
        last = output > last ? output : last;
    }
    return last;
}

void splice_page(Buffer *out, const Listing *listing, const Plan *plan, const Guard *guard)
{
    const Page *page = listing->page;
    size_t first_key = listing->signature.parameter_count + 3;
    Writer writer = {out,
                     listing,
                     plan,
                     &page->tokens,
                     &page->select->clauses,
                     {.key = plan->start,
                      .first_parameter = first_key,
                      .backward = plan->backward,
                      .inclusive = plan->includes_start},
                     {.key = plan->stop,
                      .first_parameter = first_key + listing->keys.count,
                      .backward = !plan->backward,
                      .inclusive = true},
                     find_last_key_output(listing, plan)};
    Span whole = page->select->clauses.whole;

    put_opening(out, listing, guard);
    if (guard->shows_shift)
        put_shifted_opening(&writer, guard);
    if (listing->may_tie && plan->columns != SHOW_ROWS && plan->stride == 0 && !guard->is_waived) {
        put_tie_check(&writer);
        put(&writer, ", ");
    }
    for (size_t i = 0; writer.last_key_output > 0 && i < listing->keys.count; i++)
        buffer_printf(out, "pgkeyset_%zu, ", listing->keys.items[i].output);
    put(&writer, "* FROM (");
    if (page->kind == PAGE_NESTED && plan->columns == SHOW_ROWS) {
        put_leading_text(&writer, (Span){page->statement.first, whole.first});
        put_page(&writer);
        put_span(&writer, (Span){whole.end, page->statement.end});
    } else if (!span_is_empty(page->outer_with)) {
        put_leading_text(&writer, page->outer_with);
        put(&writer, " SELECT * FROM (");
        put_page(&writer);
        put(&writer, ") pgkeyset_keys");
    } else {
        put_page(&writer);
    }
    put(&writer, ") pgkeyset_page");
    for (size_t i = 1; i <= writer.last_key_output; i++)
        buffer_printf(out, "%spgkeyset_%zu%s", i > 1 ? "," : "(", i, i == writer.last_key_output ? ")" : "");
    if (guard->shows_shift && plan->skipping == SKIP_FIXED)
        put(&writer, " LIMIT CASE WHEN pgkeyset_shift IS NULL THEN 0 END");
    else if (guard->shows_shift && listing->may_tie) /* or the check would run for each row */
        put(&writer, " OFFSET 0");
    put(&writer, guard->shows_shift ? ") pgkeyset_found ON true" : "");
    put_closing(out, listing, guard,
                listing->may_tie && plan->columns == SHOW_ROWS && !guard->is_waived ? &writer : NULL);
}

/* A known count still names the client's statement, so that the server checks the right to run it. */
void splice_count(Buffer *out, const Listing *listing, const Guard *guard)
{
    size_t count = listing->signature.parameter_count + 3;
    bool is_known = guard->state || guard->shows_shift;
    put_opening(out, listing, guard);
    if (guard->shows_shift) {
        buffer_printf(
            out, "pgkeyset_move.*, pgkeyset_shift IS NOT NULL, $%zu OPERATOR(pg_catalog.+) pgkeyset_shift",
            count);
        put_move(out, listing, guard, (Bytes){0});
        buffer_append_text(out, ",");
    } else if (is_known) {
        buffer_printf(out, "$%zu FROM", count);
    }
    buffer_append_text(out, is_known ? " (SELECT WHERE NOT EXISTS (SELECT FROM (" : "n, n FROM (");
    buffer_append(out, tokens_text(&listing->page->tokens, listing->page->statement));
    buffer_append_text(out, is_known ? ") pgkeyset_count LIMIT 0)) pgkeyset_page" : ") pgkeyset_page(n)");
    put_closing(out, listing, guard, NULL);
}

void splice_renewal(Buffer *out, const Listing *listing, const Guard *guard, size_t key_count)
{
    size_t state = listing->signature.parameter_count + 2;
    buffer_append_text(out, "SELECT ");
    guard_write_state(out, listing, guard);
    buffer_append_text(out, ", ");
    shift_write_many(out, listing, guard->evidence, (ShiftParameters){state, state + 1, state + 2},
                     key_count);
    buffer_append_text(out, " WHERE ");
    guard_write(out, listing, guard);
}
