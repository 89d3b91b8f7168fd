#include "rewrite/statement/walk.h"

enum {
    MAX_SIFTED_GROUPS = 1000,
};

/* One SELECT of the rewritten page. */
typedef struct {
    enum {
        BRANCH_WHOLE,
        BRANCH_BY_IDENTITY, /* a subquery names its rows, and takes the range and the skipping */
        BRANCH_FINDER,      /* that subquery; it finds groups by DISTINCT ON, without aggregating */
    } role;
    const Range *range; /* NULL: all of the start's ranges, if there is a start */
    int64_t skip, limit;
} Branch;

static bool has_start(const Writer *writer)
{
    return writer->start.key.size > 0 || writer->start.is_in_columns;
}

/* Without an index, each branch would be a full scan. */
static bool needs_union(const Writer *writer)
{
    Ranges ranges;
    if (!has_start(writer) || !writer->listing->is_indexed)
        return false;
    predicate_ranges(writer->listing, &writer->start, &ranges);
    return ranges.count > 1;
}

static void put_limits(const Writer *writer, int64_t limit, int64_t skip)
{
    if (limit != NO_LIMIT)
        buffer_printf(writer->out, " LIMIT %lld", (long long)limit);
    if (skip > 0)
        buffer_printf(writer->out, " OFFSET %lld", (long long)skip);
}

static bool repeats_bound(const Branch *branch, const JoinEquality *equality)
{
    return branch->range && branch->range->first == equality->key && branch->range->test == RANGE_BEYOND;
}

static void put_bound(const Writer *writer, const char *before, const JoinEquality *equality,
                      const char *after)
{
    put(writer, before);
    predicate_write_reach(writer->out, writer->listing, &writer->start, equality->key, equality->column);
    put(writer, after);
}

/* Writes what the join equalities add at the gap before token `at`. */
static void put_bounds_at(const Writer *writer, const Branch *branch, uint32_t at)
{
    bool has_filter = false;
    put(writer, " ");
    for (size_t i = 0; i < writer->listing->equalities.count; i++) {
        const JoinEquality *equality = &writer->listing->equalities.items[i];
        if (!repeats_bound(branch, equality))
            continue;
        if (equality->place == REPEAT_BEFORE && equality->span.first == at)
            put_bound(writer, "", equality, " AND ");
        else if (equality->place == REPEAT_AROUND && equality->span.first == at)
            put_bound(writer, "", equality, " AND (");
        else if (equality->place == REPEAT_AROUND && equality->span.end == at)
            put(writer, ") ");
        else if (equality->place == REPEAT_AFTER && equality->span.end == at)
            put_bound(writer, has_filter ? "AND " : "WHERE ", equality, " ");
        has_filter |= equality->place == REPEAT_AFTER && equality->span.end == at;
    }
}

/* The first gap inside `span` at which an equality adds something, or the span's end. */
static uint32_t next_bound(const Writer *writer, const Branch *branch, Span span)
{
    uint32_t next = span.end;
    for (size_t i = 0; i < writer->listing->equalities.count; i++) {
        const JoinEquality *equality = &writer->listing->equalities.items[i];
        uint32_t edge = equality->span.first > span.first && equality->place != REPEAT_AFTER
                            ? equality->span.first
                            : equality->span.end;
        if (repeats_bound(branch, equality) && edge > span.first && edge < next)
            next = edge;
    }
    return next;
}

static void put_span_with_bounds(const Writer *writer, const Branch *branch, Span span)
{
    for (uint32_t next; (next = next_bound(writer, branch, span)) < span.end; span.first = next) {
        put_span(writer, (Span){span.first, next});
        put_bounds_at(writer, branch, next);
    }
    put_span(writer, span);
}

static void put_select(const Writer *writer, const Branch *branch);
static void put_union(const Writer *writer, const Branch *all);

/* HAVING is put to each group that the finder yields, until there are enough. */
static void put_sifting_finder(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    put(writer, "SELECT * FROM (");
    put_select(writer, &(Branch){BRANCH_FINDER, branch->range, 0, NO_LIMIT});
    for (size_t i = 0; i < listing->row_identity_count; i++)
        buffer_printf(writer->out, "%spgkeyset_%zu", i > 0 ? ", " : ") pgkeyset_group(", i);
    put(writer, ") WHERE EXISTS (SELECT FROM ");
    put_span(writer, writer->clauses->from);
    put(writer, span_is_empty(writer->clauses->where) ? " WHERE (true" : " WHERE (");
    put_span(writer, writer->clauses->where);
    buffer_printf(writer->out, ") AND (%s) OPERATOR(pg_catalog.=) ", listing->row_identity);
    for (size_t i = 0; i < listing->row_identity_count; i++)
        buffer_printf(writer->out, "%spgkeyset_group.pgkeyset_%zu", i > 0 ? ", " : "(", i);
    buffer_printf(writer->out, ") GROUP BY %s HAVING ", listing->groups);
    put_span(writer, writer->clauses->having);
    put(writer, ")");
    put_limits(writer, branch->limit, branch->skip);
}

static void put_predicate(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    const Plan *plan = writer->plan;
    if (branch->role == BRANCH_BY_IDENTITY) {
        buffer_printf(writer->out, "(%s) OPERATOR(pg_catalog.=) ANY (", listing->row_identity);
        Branch finder = {BRANCH_FINDER, branch->range, branch->skip, branch->limit};
        if (!span_is_empty(writer->clauses->having))
            put_sifting_finder(writer, branch);
        else if (!branch->range && needs_union(writer))
            put_union(writer, &finder);
        else
            put_select(writer, &finder);
        put(writer, ")");
        return;
    }
    if (branch->range)
        predicate_write_range(writer->out, listing, &writer->start, *branch->range);
    else
        predicate_write_any(writer->out, listing, &writer->start);
    for (size_t i = 0; !listing->filters_groups && i < listing->equalities.count; i++) {
        const JoinEquality *equality = &listing->equalities.items[i];
        if (equality->place == REPEAT_IN_FILTER && repeats_bound(branch, equality))
            put_bound(writer, " AND ", equality, "");
    }
    if (plan->stop.size > 0) {
        put(writer, " AND ");
        predicate_write_any(writer->out, listing, &writer->stop);
        predicate_write_fence(writer->out, listing, &writer->start, &writer->stop);
    }
}

static void put_filter(const Writer *writer, const Branch *branch, const char *keyword, Span own,
                       bool is_its_place)
{
    bool has_predicate = is_its_place && (has_start(writer) || branch->role == BRANCH_BY_IDENTITY);
    if (!has_predicate && span_is_empty(own))
        return;
    put(writer, keyword);
    /* Of two bounds on one column, a B-tree scan may start at the first. So where the predicate cannot fail,
     * it comes before the client's own filter. */
    bool is_first = has_predicate && branch->range &&
                    writer->listing->keys.items[branch->range->first].is_filtered &&
                    !writer->listing->predicate_may_fail;
    if (is_first)
        put_predicate(writer, branch);
    if (!span_is_empty(own)) {
        put(writer, is_first ? " AND (" : "(");
        put_span_with_bounds(writer, branch, own);
        put(writer, has_predicate && !is_first ? ") AND " : ")");
    }
    if (has_predicate && !is_first)
        put_predicate(writer, branch);
}

static bool is_distinct(const Writer *writer, const Branch *branch)
{
    return writer->listing->distinct_on || (branch->role == BRANCH_FINDER && writer->listing->groups);
}

/* Items after the last key decide nothing, and a finder could not compute an aggregate among them. */
static size_t order_count(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    return branch->role == BRANCH_FINDER ? listing->keys.items[listing->keys.count - 1].item + 1
                                         : listing->order.count;
}

/* The items after those of the client's DISTINCT ON choose one row for each key, whichever way it is read. */
static bool chooses_row(const Writer *writer, size_t item)
{
    size_t keys = writer->listing->page->select->distinct_keys;
    return keys > 0 && item >= keys;
}

static void put_columns(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    Columns columns = writer->last_key_output > 0 ? SHOW_ROWS : writer->plan->columns;
    for (size_t i = 0;
         is_distinct(writer, branch) && i < order_count(writer, branch) && !chooses_row(writer, i); i++) {
        put(writer, i > 0 ? ", " : "DISTINCT ON (");
        put(writer, listing->order.items[i].sql);
    }
    put(writer, is_distinct(writer, branch) ? ") " : listing->is_distinct ? "DISTINCT " : "");
    if (listing->is_distinct && columns == SHOW_KEYS) /* put_walk cuts the others off */
        columns = SHOW_KEYS_AND_ROWS;
    if (branch->role == BRANCH_FINDER && writer->plan->stride == 0) {
        put(writer, listing->row_identity);
        return;
    }
    for (size_t i = 0; columns != SHOW_ROWS && i < listing->keys.count; i++) {
        put(writer, listing->keys.items[i].sql);
        put(writer, i + 1 < listing->keys.count || columns == SHOW_KEYS_AND_ROWS ? ", " : "");
    }
    if (columns != SHOW_KEYS)
        put_span(writer, writer->clauses->targets);
}

/* In one range, each key up to its first is either always NULL or never. So its NULLs may be placed as the
 * index has them, and one that is always NULL need not keep the planner from an index on the others. */
static void put_order(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    const char *separator = " ORDER BY ";
    size_t key = 0;
    for (size_t i = 0; i < order_count(writer, branch); i++) {
        OrderItem item = listing->order.items[i];
        if (branch->range && key <= branch->range->first && listing->keys.items[key].item == i) {
            bool is_null = key < branch->range->first ? bound_is_null(&writer->start, key)
                                                      : branch->range->test == RANGE_NULL;
            item.nulls_first = listing->keys.items[key++].index_nulls_first;
            if (is_null && !listing->is_fully_indexed && !is_distinct(writer, branch))
                continue;
        }
        put(writer, separator);
        put(writer, item.sql);
        bool turns = writer->plan->backward && !chooses_row(writer, i);
        put_direction(writer, item.descending != turns, item.nulls_first != turns);
        separator = ", ";
    }
}

/* GROUP BY and ORDER BY are written afresh, since their ordinals and output names do not survive other
 * columns. */
static void put_select(const Writer *writer, const Branch *branch)
{
    const Listing *listing = writer->listing;
    put_span_with_bounds(writer, branch, writer->clauses->with);
    put(writer, span_is_empty(writer->clauses->with) ? "SELECT " : " SELECT ");
    put_columns(writer, branch);
    put(writer, " FROM ");
    bool is_finder = branch->role == BRANCH_FINDER;
    if (listing->lone_table && (is_finder || (writer->plan->columns == SHOW_KEYS && !listing->groups)))
        put(writer, listing->lone_table);
    else
        put_span_with_bounds(writer, branch, writer->clauses->from);
    put_filter(writer, branch, " WHERE ", writer->clauses->where, !listing->filters_groups);
    if (listing->groups && !is_finder) {
        put(writer, " GROUP BY ");
        put(writer, listing->groups);
        put_filter(writer, branch, " HAVING ", writer->clauses->having, listing->filters_groups);
    }
    put_order(writer, branch);
    put_limits(writer, branch->limit, branch->role == BRANCH_BY_IDENTITY ? 0 : branch->skip);
}

static Branch branch_of(const Writer *writer, const Range *range, int64_t skip, int64_t limit)
{
    const Plan *plan = writer->plan;
    if (plan->stride > 0) /* the finder itself can show the keys */
        return (Branch){writer->listing->finds_rows_first ? BRANCH_FINDER : BRANCH_WHOLE, range, skip, limit};
    /* Sifting groups one by one is dearer than aggregating them all, unless it stops soon. */
    bool pays = span_is_empty(writer->clauses->having) || (range && plan->skip < MAX_SIFTED_GROUPS);
    bool by_identity =
        plan->skips_in_index || (writer->listing->finds_rows_first && plan->limit != NO_LIMIT && pays);
    return (Branch){by_identity ? BRANCH_BY_IDENTITY : BRANCH_WHOLE, range, skip, limit};
}

/* A subquery with a LIMIT never runs in parallel, so the branches run in turn, and only as far as needed. */
static void put_union(const Writer *writer, const Branch *all)
{
    int64_t limit = all->limit == NO_LIMIT ? INT64_MAX : all->skip + all->limit;
    /* A shifted page reads few of the rows within its reach, and a LIMIT that is no constant tells each
     * branch so. */
    bool needs_few = writer->plan->skipping != SKIP_FIXED && !writer->plan->expects_reach;
    Ranges ranges;
    predicate_ranges(writer->listing, &writer->start, &ranges);
    for (size_t i = 0; i < ranges.count; i++) {
        put(writer, i > 0 ? " UNION ALL (" : "(");
        put(writer, needs_few ? "SELECT * FROM (" : "");
        Branch branch = branch_of(writer, &ranges.items[i], 0, limit);
        branch.role = all->role == BRANCH_FINDER ? BRANCH_FINDER : branch.role;
        put_select(writer, &branch);
        if (needs_few)
            buffer_printf(writer->out, ") pgkeyset_range LIMIT (SELECT %lld)", (long long)limit);
        put(writer, ")");
    }
    put_limits(writer, all->limit, all->skip);
}

/* Whether the union can move into a subquery that names the page's rows. */
static bool can_find_by_union(const Writer *writer, int64_t limit)
{
    const Listing *listing = writer->listing;
    return listing->row_identity && limit != NO_LIMIT && !listing->is_distinct && !listing->distinct_on &&
           span_is_empty(writer->clauses->having) && (!listing->groups || listing->finds_rows_first);
}

void put_walk(const Writer *writer, int64_t skip, int64_t limit)
{
    Ranges ranges;
    ranges.count = 0;
    if (has_start(writer))
        predicate_ranges(writer->listing, &writer->start, &ranges);
    Branch whole = branch_of(writer, ranges.count == 1 ? ranges.items : NULL, skip, limit);
    bool cuts_columns = writer->listing->is_distinct && writer->plan->columns == SHOW_KEYS;
    if (cuts_columns) {
        put(writer, "SELECT ");
        put_key_names(writer);
        put(writer, " FROM (");
    }
    bool unites = needs_union(writer);
    if (unites && writer->plan->keeps_origins && can_find_by_union(writer, limit))
        put_select(writer, &(Branch){BRANCH_BY_IDENTITY, NULL, skip, limit});
    else if (unites && !writer->plan->keeps_origins)
        put_union(writer, &(Branch){BRANCH_WHOLE, NULL, skip, limit});
    else
        put_select(writer, &whole);
    if (cuts_columns) {
        put(writer, ") pgkeyset_distinct(");
        put_key_names(writer);
        put(writer, ")");
    }
}
