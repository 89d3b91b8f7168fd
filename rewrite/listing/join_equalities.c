#include "rewrite/listing/join_equalities.h"

/* The search for one key's echoes in one SELECT. */
typedef struct {
    Listing *listing;
    Buffer *scratch;
    size_t key;
    const Frame *frame;
    const Field *bounded[LISTING_MAX_ECHOES + 1]; /* the key, and what equals it or is NULL in every row */
    size_t bounded_count;
} Echoing;

static bool is_bounded(const Echoing *echoing, const Field *field)
{
    for (size_t i = 0; i < echoing->bounded_count; i++) {
        if (echoing->bounded[i] == field)
            return true;
    }
    return false;
}

static void echo_term(Listing *listing, size_t key, const Term *term, Buffer *scratch);

/* Notes that `to` equals `from` wherever `echo` would be written. */
static void consider(Echoing *echoing, const Field *from, const Field *to, Echo echo)
{
    Listing *listing = echoing->listing;
    if (!from || !to || !fields_compare_exactly(from, to) || from->column.collation != to->column.collation ||
        !is_bounded(echoing, from) || is_bounded(echoing, to) || !to->table->source->alias ||
        listing->echoes.count == LISTING_MAX_ECHOES)
        return;
    buffer_clear(echoing->scratch);
    term_write(echoing->scratch, &(Term){.field = to}, listing->page);
    echo.key = echoing->key;
    echo.column = arena_copy_buffer(&listing->cached.arena, echoing->scratch);
    *ARENA_PUSH(&listing->cached.arena, listing->echoes) = echo;
    if (to->table->frame == echoing->frame)
        echoing->bounded[echoing->bounded_count++] = to;
    else /* the subquery of an EXISTS or an IN may have joins of its own */
        echo_term(listing, echoing->key, &(Term){.field = to}, echoing->scratch);
}

static void echo_equalities(Echoing *echoing, const Frame *frame, const Conditions *conditions,
                            SourceSet targets, Echo echo)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const Condition *condition = &conditions->items[i];
        const Field *sides[] = {frame_operand(frame, &condition->left),
                                frame_operand(frame, &condition->right)};
        for (size_t to = 0; condition->kind == CONDITION_EQUAL && to < COUNT_OF(sides); to++) {
            if (sides[to] && sides[to]->table->frame == frame && (sides[to]->table->bit & targets))
                consider(echoing, sides[1 - to], sides[to], echo);
        }
    }
}

static Echo in_filter_of(const Listing *listing, const Select *select)
{
    if (select == listing->page->select)
        return (Echo){.place = ECHO_IN_FILTER};
    if (span_is_empty(select->clauses.where))
        return (Echo){.place = ECHO_AFTER, .span = select->clauses.from};
    return (Echo){.place = ECHO_AROUND, .span = select->clauses.where};
}

static void echo_inner_join(Echoing *echoing, const Join *join, Echo echo)
{
    const Frame *frame = echoing->frame;
    echo_equalities(echoing, frame, &join->conditions, join->left | join->right, echo);
    for (size_t i = 0; i < join->using.count; i++) {
        const Field *left = frame_find_among(frame, join->left, join->using.items[i]);
        const Field *right = frame_find_among(frame, join->right, join->using.items[i]);
        consider(echoing, left, right, echo);
        consider(echoing, right, left, echo);
    }
}

static void echo_subquery(Echoing *echoing, const Condition *condition)
{
    const Frame *frame = echoing->frame, *inner = frame_new(frame->setting, condition->select, frame);
    Echo echo = in_filter_of(echoing->listing, inner->select);
    if (condition->kind == CONDITION_EXISTS)
        echo_equalities(echoing, inner, &inner->select->where, ~(SourceSet)0, echo);
    else if (inner->knows_outputs && inner->outputs.count == 1 && !term_is_collated(&inner->outputs.items[0]))
        consider(echoing, frame_operand(frame, &condition->left), inner->outputs.items[0].field, echo);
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

static void echo_term(Listing *listing, size_t key, const Term *term, Buffer *scratch)
{
    if (!term->field || term_is_collated(term) || term->field->column.type >= FIRST_CUSTOM_OID)
        return;
    const Table *table = term->field->table;
    const Frame *frame = table->frame;
    const Select *select = frame->select;
    Echoing echoing = {listing, scratch, key, frame, {term->field}, 1};
    Echo in_filter = in_filter_of(listing, select);
    for (size_t before = 0; before < echoing.bounded_count;) {
        before = echoing.bounded_count;
        echo_equalities(&echoing, frame, &select->where, ~(SourceSet)0, in_filter);
        for (size_t i = 0; i < select->joins.count; i++) {
            if (!select->joins.items[i].outer && !select->joins.items[i].under_outer)
                echo_inner_join(&echoing, &select->joins.items[i], in_filter);
        }
    }
    for (size_t i = 0; i < select->joins.count; i++) {
        const Join *join = &select->joins.items[i];
        if (join->outer && !join->under_outer && join->on > 0)
            echo_equalities(&echoing, frame, &join->conditions, join->right,
                            (Echo){.place = ECHO_BEFORE, .span = {join->on, join->on}});
    }
    for (size_t i = 0; i < select->where.count; i++) {
        if (select->where.items[i].select && !select->where.items[i].select->opaque)
            echo_subquery(&echoing, &select->where.items[i]);
    }
    if (table->inner && !table->source->nullable && owns_subquery(table))
        echo_term(listing, key, &table->inner->outputs.items[term->field - table->fields], scratch);
}

void echoes_find(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    for (size_t i = 0; i < ordering->key_count && !listing->facts->odd_operators; i++)
        echo_term(listing, i, ordering_key(ordering, i), scratch);
}
