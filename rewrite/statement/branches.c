#include "rewrite/statement/branches.h"

#include "rewrite/statement/shift.h"
#include "rewrite/statement/walk.h"

/* The server leaves out a column that nobody reads, and its errors, but not from a UNION under a LIMIT. */
static Plan plan_of(const ParentBranch *branch, int64_t limit)
{
    return (Plan){.start = branch->key,
                  .limit = limit,
                  .reach = route_reach(branch->skip, limit),
                  .keeps_origins = branch->listing->outputs_may_fail,
                  .skipping = SKIP_SHIFTED};
}

static Writer writer_of(Buffer *out, const ParentBranch *branch, const Plan *plan)
{
    const Page *page = branch->listing->page;
    return (Writer){.out = out,
                    .listing = branch->listing,
                    .plan = plan,
                    .tokens = &page->tokens,
                    .clauses = &page->select->clauses,
                    .start = {.key = branch->key, .first_parameter = branch->first_parameter + 2}};
}

/* The rows between the cutoff and the page, or why the branch cannot be taken. */
static void write_skip(Buffer *out, const ParentBranch *branch, int64_t limit, const Evidence *evidence)
{
    Plan plan = plan_of(branch, limit);
    Writer writer = writer_of(out, branch, &plan);
    buffer_printf(out,
                  "(SELECT CASE WHEN ((pgkeyset_skip OPERATOR(pg_catalog.>=) 0) AND (pgkeyset_skip "
                  "OPERATOR(pg_catalog.<=) %lld)) IS NOT TRUE THEN %d",
                  (long long)(plan.reach - plan.limit), BRANCH_STALE);
    if (branch->listing->may_tie) {
        put(&writer, " WHEN ");
        put_tie_check(&writer);
        buffer_printf(out, " THEN %d", BRANCH_TIED);
    }
    buffer_printf(out, " ELSE pgkeyset_skip END FROM (SELECT $%zu", branch->first_parameter + 1);
    if (evidence->write_changes) {
        put(&writer, " OPERATOR(pg_catalog.-) ");
        shift_write_one(
            out, branch->listing, evidence,
            (ShiftParameters){.state = branch->first_parameter, .key = writer.start.first_parameter},
            branch->key);
    }
    put(&writer, " OFFSET 0) pgkeyset_skipping(pgkeyset_skip))");
}

static void write_skips(Buffer *out, const Branches *branches, const Guard *guard)
{
    buffer_append_text(out, "WITH pgkeyset_skips AS MATERIALIZED (SELECT ");
    for (size_t i = 0; i < branches->count; i++) {
        buffer_append_text(out,
                           i > 0 ? ", CASE WHEN pgkeyset_holds THEN " : "CASE WHEN pgkeyset_holds THEN ");
        write_skip(out, &branches->items[i], branches->limit, guard->evidence);
        buffer_printf(out, " ELSE %d END AS pgkeyset_skip_%zu", BRANCH_STALE, i + 1);
    }
    buffer_append_text(out, " FROM (SELECT ");
    guard_write(out, branches->items[branches->count - 1].listing, guard);
    buffer_append_text(out, " OFFSET 0) pgkeyset_guard(pgkeyset_holds)) ");
}

static void write_skip_names(Buffer *out, const Branches *branches)
{
    for (size_t i = 1; i <= branches->count; i++)
        buffer_printf(out, "%spgkeyset_skip_%zu", i > 1 ? ", " : "", i);
}

/* Two values may be equal though they are spelled apart, and the first of them then has the parent. */
static void write_choice(Buffer *out, const Branches *branches)
{
    buffer_append_text(out, "SELECT pgkeyset_branch, (ARRAY[");
    write_skip_names(out, branches);
    buffer_append_text(out, "])[pgkeyset_branch] FROM pgkeyset_skips, LATERAL (SELECT CASE");
    for (size_t i = 0; i < branches->count; i++) {
        buffer_printf(out, " WHEN (pgkeyset_skip_%zu OPERATOR(pg_catalog.>=) 0) AND ", i + 1);
        buffer_append(out, tokens_text(branches->tokens, branches->items[i].column));
        buffer_append_text(out, " = ");
        buffer_append(out, tokens_text(branches->tokens, branches->items[i].value));
        buffer_printf(out, " THEN %zu", i + 1);
    }
    buffer_append_text(out, " ELSE 0 END) pgkeyset_chosen(pgkeyset_branch) OFFSET 0");
}

/* Rows that tie need the client's very plan. Otherwise one text can serve many pages. */
static void write_by_offset(Buffer *out, const Branches *branches)
{
    if (branches->items[0].listing->may_tie) {
        buffer_append(out, tokens_text(branches->tokens, branches->page));
        return;
    }
    buffer_append_text(out, "SELECT * FROM (");
    buffer_append(out, tokens_text(branches->tokens, (Span){branches->page.first, branches->limits.first}));
    buffer_printf(out, " LIMIT %lld) pgkeyset_near LIMIT %lld OFFSET $%zu",
                  (long long)route_rounded_up(branches->offset + branches->limit), (long long)branches->limit,
                  branches->offset_parameter);
}

/* Each condition is tested once for a parent, before its branch reads anything. */
static void write_union(Buffer *out, const Branches *branches)
{
    buffer_append_text(out, " SELECT pgkeyset_rows.* FROM (");
    write_choice(out, branches);
    buffer_append_text(out, ") pgkeyset_choice(pgkeyset_branch, pgkeyset_skip), LATERAL (");
    for (size_t i = 0; i <= branches->count; i++) {
        buffer_append_text(out, i > 0 ? " UNION ALL SELECT * FROM (" : "SELECT * FROM (");
        if (i == 0) {
            write_by_offset(out, branches);
        } else {
            Plan plan = plan_of(&branches->items[i - 1], branches->limit);
            Writer writer = writer_of(out, &branches->items[i - 1], &plan);
            put_page(&writer);
        }
        buffer_printf(out, ") pgkeyset_children WHERE pgkeyset_branch OPERATOR(pg_catalog.=) %zu", i);
    }
    buffer_append_text(out, ") pgkeyset_rows ");
}

void branches_write(Buffer *out, const Branches *branches, const Guard *guard)
{
    const Tokens *tokens = branches->tokens;
    buffer_append(out, tokens_prologue(tokens));
    write_skips(out, branches, guard);
    buffer_append_text(out, "SELECT (SELECT LEAST(");
    write_skip_names(out, branches);
    buffer_append_text(out, ") FROM pgkeyset_skips), * FROM (");
    buffer_append(out, tokens_text(tokens, (Span){branches->statement.first, branches->page.first}));
    write_union(out, branches);
    buffer_append(out, tokens_text(tokens, (Span){branches->page.end, branches->statement.end}));
    buffer_append_text(out, ") pgkeyset_page");
    buffer_append(out, tokens_epilogue(tokens));
}
