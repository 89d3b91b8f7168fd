#include "rewrite/access.h"

#include "rewrite/sql_text.h"

static const Term *key_term(const Ordering *ordering, size_t key)
{
    return &ordering->terms[ordering->keys[key]];
}

static const Table *table_of(const Frame *frame, const Term *term)
{
    const Field *field = term->field;
    if (!field && term->expr->uses.columns.count > 0)
        field = frame_find(frame, term->expr->uses.columns.items[0]);
    return field ? field->table : NULL;
}

static bool is_constant(const Table *table, int16_t number)
{
    for (size_t i = 0; i < table->field_count; i++) {
        if (table->fields[i].column.number == number)
            return proof_of_constant(table->frame, &table->fields[i]);
    }
    return false;
}

/* How many of the keys, from the first on, the index yields in order. Any expression is taken to match
 * another. */
static size_t keys_served(const Ordering *ordering, const Table *table, const Index *index)
{
    size_t served = 0;
    bool backward = false;
    for (size_t at = 0; at < index->key_count && served < ordering->key_count; at++) {
        const Term *term = key_term(ordering, served);
        size_t item = ordering->keys[served];
        bool is_same = table_of(ordering->frame, term) == table &&
                       index->columns[at] == (term->field ? term->field->column.number : 0);
        if (!is_same && is_constant(table, index->columns[at]))
            continue;
        backward = served == 0 ? index->descending[at] != ordering->descending[item] : backward;
        if (!is_same || (index->descending[at] != ordering->descending[item]) != backward ||
            (index->nulls_first[at] != ordering->nulls_first[item]) != backward)
            break;
        served++;
    }
    return served;
}

static bool index_holds(const Index *index, const Table *table, const Field *field)
{
    for (size_t i = 0; field && field->table == table && i < index->count; i++) {
        if (index->columns[i] == field->column.number)
            return true;
    }
    return false;
}

/* Whether the index alone can tell which rows the listing has, and yet cannot show them. */
static bool saves_table_reads(const Ordering *ordering, const Table *table, const Index *index)
{
    const Frame *frame = ordering->frame;
    const Uses *filter = &frame->select->where_uses;
    bool suffices =
        !index->is_partial && !filter->has_subquery && !frame->select->distinct && !frame_is_grouped(frame);
    for (size_t i = 0; i < frame->table_count;
         i++) /* the planner drops an unused outer join to a unique key */
        suffices &= (&frame->tables[i] == table) != frame->tables[i].source->nullable;
    for (size_t i = 0; i < filter->columns.count; i++)
        suffices &= index_holds(index, table, frame_find(frame, filter->columns.items[i]));
    for (size_t i = 0; i < ordering->count; i++)
        suffices &=
            index_holds(index, table, ordering->terms[i].field) && !term_is_collated(&ordering->terms[i]);
    bool shows_all = frame->knows_outputs;
    for (size_t i = 0; i < frame->outputs.count; i++)
        shows_all &= index_holds(index, table, frame->outputs.items[i].field);
    return suffices && !shows_all;
}

/* The fewest last keys that tell the rows apart, if built-in equality can find a row by them. */
static const char *find_row_identity(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    Term terms[LISTING_MAX_ORDER];
    buffer_clear(scratch);
    for (size_t count = 0; count < ordering->key_count && !ordering->assumed_table;) {
        const Term *term = key_term(ordering, ordering->key_count - 1 - count);
        if (term_may_be_null(term) || term->field->column.type >= FIRST_CUSTOM_OID)
            break;
        buffer_append_text(scratch, count > 0 ? ", " : "");
        term_write(scratch, term, listing->page);
        terms[count++] = *term;
        if (proof_of_uniqueness(ordering->frame, terms, count) == UNIQUE)
            return arena_copy_buffer(&listing->cached.arena, scratch);
    }
    return NULL;
}

static const char *suggest_index(Listing *listing, const Ordering *ordering, const Table *table,
                                 Buffer *scratch)
{
    buffer_clear(scratch);
    for (size_t i = 0; i < table->field_count; i++) {
        if (proof_of_constant(ordering->frame, &table->fields[i])) {
            sql_quote_name(scratch, table->relation->columns.items[i].name);
            buffer_append_text(scratch, ", ");
        }
    }
    for (size_t i = 0; i < ordering->key_count; i++) {
        const Term *term = key_term(ordering, i);
        size_t item = ordering->keys[i];
        if (!term->field || term->field->table != table || term_is_collated(term))
            return NULL;
        buffer_append_text(scratch, i > 0 ? ", " : "");
        sql_quote_name(scratch, table->relation->columns.items[term->field - table->fields].name);
        buffer_append_text(scratch, ordering->descending[item] ? " DESC" : "");
        if (ordering->nulls_first[item] != ordering->descending[item])
            buffer_append_text(scratch, ordering->nulls_first[item] ? " NULLS FIRST" : " NULLS LAST");
    }
    return arena_copy_buffer(&listing->cached.arena, scratch);
}

void access_study_indexes(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    const Table *table = table_of(ordering->frame, key_term(ordering, 0));
    const Relation *relation = table ? table->relation : NULL;
    if (listing->keys.items[0].aggregates)
        return;
    if (!relation || relation->kind == RELATION_VIEW) { /* what lies behind it is not known */
        listing->is_indexed = true;
        return;
    }
    for (size_t i = 0; i < relation->indexes.count; i++) {
        const Index *index = &relation->indexes.items[i];
        size_t served = keys_served(ordering, table, index);
        listing->is_indexed |= served > 0;
        listing->skips_in_index |= served == ordering->key_count && saves_table_reads(ordering, table, index);
    }
    if (listing->skips_in_index)
        listing->row_identity = find_row_identity(listing, ordering, scratch);
    if (!listing->is_indexed && relation == ordering->owner)
        listing->wanted_index = suggest_index(listing, ordering, table, scratch);
}

typedef struct {
    Listing *listing;
    Buffer *scratch;
    const Field *bounded[LISTING_MAX_ECHOES + 1]; /* the first key, and what equals it in every row */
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

/* Notes that `to` equals `from` wherever `echo` would be written. */
static void consider_echo(Echoing *echoing, const Field *from, const Field *to, Echo echo)
{
    Listing *listing = echoing->listing;
    if (!fields_compare_exactly(from, to) || from->column.collation != to->column.collation ||
        !is_bounded(echoing, from) || is_bounded(echoing, to) || !to->table->source->alias ||
        listing->echoes.count == LISTING_MAX_ECHOES)
        return;
    buffer_clear(echoing->scratch);
    term_write(echoing->scratch, &(Term){.field = to}, listing->page);
    echo.column = arena_copy_buffer(&listing->cached.arena, echoing->scratch);
    *ARENA_PUSH(&listing->cached.arena, listing->echoes) = echo;
    if (echo.place == ECHO_IN_FILTER)
        echoing->bounded[echoing->bounded_count++] = to;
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
                consider_echo(echoing, sides[1 - to], sides[to], echo);
        }
    }
}

static void echo_inner_join(Echoing *echoing, const Frame *frame, const Join *join)
{
    Echo echo = {.place = ECHO_IN_FILTER};
    echo_equalities(echoing, frame, &join->conditions, join->left | join->right, echo);
    for (size_t i = 0; i < join->using.count; i++) {
        const Field *left = frame_find_among(frame, join->left, join->using.items[i]);
        const Field *right = frame_find_among(frame, join->right, join->using.items[i]);
        consider_echo(echoing, left, right, echo);
        consider_echo(echoing, right, left, echo);
    }
}

static void echo_subquery(Echoing *echoing, const Frame *frame, const Condition *condition)
{
    const Select *select = condition->select;
    const Frame *inner = frame_new(frame->setting, select, frame);
    bool has_filter = !span_is_empty(select->clauses.where);
    Echo echo = {.place = has_filter ? ECHO_AROUND : ECHO_AFTER,
                 .span = has_filter ? select->clauses.where : select->clauses.from};
    if (condition->kind == CONDITION_EXISTS)
        echo_equalities(echoing, inner, &select->where, ~(SourceSet)0, echo);
    else if (inner->knows_outputs && inner->outputs.count == 1 && !term_is_collated(&inner->outputs.items[0]))
        consider_echo(echoing, frame_operand(frame, &condition->left), inner->outputs.items[0].field, echo);
}

void access_find_echoes(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    const Frame *frame = ordering->frame;
    const Select *select = frame->select;
    const Term *first = key_term(ordering, 0);
    if (!first->field || term_is_collated(first) || first->field->column.type >= FIRST_CUSTOM_OID ||
        frame->setting->facts->odd_operators)
        return;
    Echoing echoing = {listing, scratch, {first->field}, 1};
    for (size_t before = 0; before < echoing.bounded_count;) {
        before = echoing.bounded_count;
        echo_equalities(&echoing, frame, &select->where, ~(SourceSet)0, (Echo){.place = ECHO_IN_FILTER});
        for (size_t i = 0; i < select->joins.count; i++) {
            if (!select->joins.items[i].outer && !select->joins.items[i].under_outer)
                echo_inner_join(&echoing, frame, &select->joins.items[i]);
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
            echo_subquery(&echoing, frame, &select->where.items[i]);
    }
}
