#include "rewrite/listing/join_equalities.h"

/* The search for one key's equalities in one SELECT. */
typedef struct {
    Listing *listing;
    Buffer *scratch;
    size_t key;
    const Frame *frame;
    const Field
        *bounded[LISTING_MAX_EQUALITIES + 1]; /* the key, and what equals it or is NULL in every row */
    size_t bounded_count;
} Search;

static bool is_bounded(const Search *search, const Field *field)
{
    for (size_t i = 0; i < search->bounded_count; i++) {
        if (search->bounded[i] == field)
            return true;
    }
    return false;
}

static void follow_term(Listing *listing, size_t key, const Term *term, Buffer *scratch);

/* Notes that `to` equals `from` wherever `equality` would be written. */
static void consider(Search *search, const Field *from, const Field *to, JoinEquality equality)
{
    Listing *listing = search->listing;
    if (!from || !to || !fields_compare_exactly(from, to) || from->column.collation != to->column.collation ||
        !is_bounded(search, from) || is_bounded(search, to) || !to->table->source->alias ||
        listing->equalities.count == LISTING_MAX_EQUALITIES)
        return;
    buffer_clear(search->scratch);
    term_write(search->scratch, &(Term){.field = to}, listing->page);
    equality.key = search->key;
    equality.column = arena_copy_buffer(&listing->cached.arena, search->scratch);
    *ARENA_PUSH(&listing->cached.arena, listing->equalities) = equality;
    if (to->table->frame == search->frame)
        search->bounded[search->bounded_count++] = to;
    else /* the subquery of an EXISTS or an IN may have joins of its own */
        follow_term(listing, search->key, &(Term){.field = to}, search->scratch);
}

static void follow_equalities(Search *search, const Frame *frame, const Conditions *conditions,
                              SourceSet targets, JoinEquality equality)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const Condition *condition = &conditions->items[i];
        const Field *sides[] = {frame_operand(frame, &condition->left),
                                frame_operand(frame, &condition->right)};
        for (size_t to = 0; condition->kind == CONDITION_EQUAL && to < COUNT_OF(sides); to++) {
            if (sides[to] && sides[to]->table->frame == frame && (sides[to]->table->bit & targets))
                consider(search, sides[1 - to], sides[to], equality);
        }
    }
}

static JoinEquality in_filter_of(const Listing *listing, const Select *select)
{
    if (select == listing->page->select)
        return (JoinEquality){.place = REPEAT_IN_FILTER};
    if (span_is_empty(select->clauses.where))
        return (JoinEquality){.place = REPEAT_AFTER, .span = select->clauses.from};
    return (JoinEquality){.place = REPEAT_AROUND, .span = select->clauses.where};
}

static void follow_inner_join(Search *search, const Join *join, JoinEquality equality)
{
    const Frame *frame = search->frame;
    follow_equalities(search, frame, &join->conditions, join->left | join->right, equality);
    for (size_t i = 0; i < join->using.count; i++) {
        const Field *left = frame_find_among(frame, join->left, join->using.items[i]);
        const Field *right = frame_find_among(frame, join->right, join->using.items[i]);
        consider(search, left, right, equality);
        consider(search, right, left, equality);
    }
}

static void follow_subquery(Search *search, const Condition *condition)
{
    const Frame *frame = search->frame, *inner = frame_new(frame->setting, condition->select, frame);
    JoinEquality equality = in_filter_of(search->listing, inner->select);
    if (condition->kind == CONDITION_EXISTS)
        follow_equalities(search, inner, &inner->select->where, ~(SourceSet)0, equality);
    else if (inner->knows_outputs && inner->outputs.count == 1 && !term_is_collated(&inner->outputs.items[0]))
        consider(search, frame_operand(frame, &condition->left), inner->outputs.items[0].field, equality);
}

/* Whether nothing but `table` reads the text of its subquery. A CTE may have other readers. */
static bool owns_subquery(const Table *table)
{
    const Select *select = table->frame->select;
    uint32_t start = table->inner->select->clauses.whole.first;
    if (start > select->clauses.from.first && start < select->clauses.from.end)
        return true;
    bool has_others = select != table->frame->setting->page->select || select->sources.count > 1 ||
                      select->where_uses.has_subquery || !span_is_empty(select->clauses.having);
    for (size_t i = 0; i < select->targets.count; i++)
        has_others |= select->targets.items[i].expr.uses.has_subquery;
    for (size_t i = 0; i < select->order.count; i++)
        has_others |= select->order.items[i].expr.uses.has_subquery;
    for (size_t i = 0; i < select->groups.count; i++)
        has_others |= select->groups.items[i].uses.has_subquery;
    return !has_others;
}

static void follow_term(Listing *listing, size_t key, const Term *term, Buffer *scratch)
{
    if (!term->field || term_is_collated(term) || term->field->column.type >= FIRST_CUSTOM_OID)
        return;
    const Table *table = term->field->table;
    const Frame *frame = table->frame;
    const Select *select = frame->select;
    Search search = {listing, scratch, key, frame, {term->field}, 1};
    JoinEquality in_filter = in_filter_of(listing, select);
    for (size_t before = 0; before < search.bounded_count;) {
        before = search.bounded_count;
        follow_equalities(&search, frame, &select->where, ~(SourceSet)0, in_filter);
        for (size_t i = 0; i < select->joins.count; i++) {
            if (!select->joins.items[i].outer && !select->joins.items[i].under_outer)
                follow_inner_join(&search, &select->joins.items[i], in_filter);
        }
    }
    for (size_t i = 0; i < select->joins.count; i++) {
        const Join *join = &select->joins.items[i];
        if (join->outer && !join->under_outer && join->on > 0)
            follow_equalities(&search, frame, &join->conditions, join->right,
                              (JoinEquality){.place = REPEAT_BEFORE, .span = {join->on, join->on}});
    }
    for (size_t i = 0; i < select->where.count; i++) {
        if (select->where.items[i].select && !select->where.items[i].select->opaque)
            follow_subquery(&search, &select->where.items[i]);
    }
    if (table->inner && !table->source->nullable && owns_subquery(table))
        follow_term(listing, key, &table->inner->outputs.items[term->field - table->fields], scratch);
}

void join_equalities_find(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    for (size_t i = 0; i < ordering->key_count && !listing->facts->odd_operators; i++)
        follow_term(listing, i, ordering_key(ordering, i), scratch);
}
