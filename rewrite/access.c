#include "rewrite/access.h"

#include "rewrite/sql_text.h"

/* Where a term is read from, behind any subqueries. */
typedef struct {
    const Table *table;  /* NULL if that cannot be told */
    const Field *column; /* NULL for an expression */
} Home;

static Home home_of(const Frame *frame, const Term *term)
{
    const Field *field = term->field;
    if (field && field->table->inner)
        return home_of(field->table->inner,
                       &field->table->inner->outputs.items[field - field->table->fields]);
    if (!field && term->expr->uses.columns.count > 0)
        field = frame_find(frame, term->expr->uses.columns.items[0]);
    return (Home){field ? field->table : NULL, term->field};
}

/* Whether the filter compares the column with something that is the same for all rows. This is only a guess.
 */
static bool seems_pinned(const Frame *frame, const Field *field)
{
    for (size_t i = 0; i < frame->select->where.count; i++) {
        const Condition *condition = &frame->select->where.items[i];
        Term compared = {.field = frame_operand(frame, &condition->left)};
        if (condition->kind == CONDITION_EQUAL && condition->right.uses.columns.count == 0 &&
            compared.field && home_of(frame, &compared).column == field)
            return true;
    }
    return proof_of_constant(field->table->frame, field);
}

/* How an index yields the keys, from the first on. */
typedef struct {
    size_t count;
    bool leads;           /* the first key is its first column */
    bool misplaces_nulls; /* those of the first key, which the ranges of a warm page keep apart anyway */
    bool nulls_first[LISTING_MAX_ORDER];
} Service;

/* Any expression is taken to match another. */
static Service service_of(const Ordering *ordering, const Table *table, const Index *index)
{
    Service service = {0};
    bool backward = false;
    for (size_t at = 0; at < index->key_count && service.count < ordering->key_count; at++) {
        const Term *term = ordering_key(ordering, service.count);
        const Field *column = table_field(table, index->columns[at]);
        size_t item = ordering->keys[service.count];
        Home home = home_of(ordering->frame, term);
        bool is_same = home.table == table && home.column == column;
        if (!is_same && column && seems_pinned(ordering->frame, column))
            continue;
        bool turns = index->descending[at] != ordering->descending[item];
        backward = service.count == 0 ? turns : backward;
        bool nulls_first = index->nulls_first[at] != backward;
        bool misplaces = nulls_first != ordering->nulls_first[item] && ordering_may_meet_null(ordering, term);
        if (!is_same || turns != backward || (misplaces && service.count > 0))
            break;
        service.leads |= at == 0;
        service.misplaces_nulls |= misplaces;
        service.nulls_first[service.count++] = nulls_first;
    }
    return service;
}

static bool serves_better(const Service *service, const Service *other)
{
    return service->count > other->count ||
           (service->count == other->count && other->misplaces_nulls && !service->misplaces_nulls);
}

/* The planner takes an index only if ORDER BY places NULLs as the index does, even where there are none. */
static void steer_keys(Listing *listing, const Ordering *ordering, const Service *service)
{
    listing->is_indexed = service->count > 0;
    listing->is_fully_indexed = service->count == ordering->key_count;
    for (size_t i = 0; i < listing->keys.count; i++) {
        Key *key = &listing->keys.items[i];
        if (i < service->count)
            key->index_nulls_first = service->nulls_first[i];
        else if (!key->nullable)
            key->index_nulls_first = key->descending;
        if (!ordering_may_meet_null(ordering, ordering_key(ordering, i)))
            listing->order.items[key->item].nulls_first = key->index_nulls_first;
        key->leads_index = i == 0 && service->leads && listing->is_fully_indexed;
        /* Few rows share a timestamp, and sorting those is cheaper than planning another range. */
        key->is_past_index = i > 0 && i == service->count && key[-1].type != TYPE_TIMESTAMP &&
                             key[-1].type != TYPE_TIMESTAMPTZ;
    }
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
static const char *find_row_identity(Listing *listing, const Ordering *ordering, size_t most, Buffer *scratch)
{
    Term terms[LISTING_MAX_ORDER];
    if (ordering->assumed_table || !span_is_empty(listing->page->select->clauses.with))
        return NULL; /* in a copy of the SELECT inside itself, a CTE's name could mean something else */
    buffer_clear(scratch);
    for (size_t count = 0; count < most;) {
        const Term *term = ordering_key(ordering, ordering->key_count - 1 - count);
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
        const Term *term = ordering_key(ordering, i);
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

/* The planner drops from GROUP BY what a primary key determines, so it would aggregate all groups and sort
 * them. DISTINCT ON finds the same groups in the order of the index, unless HAVING rejects some. */
static bool may_group_late(const Listing *listing, const Select *select)
{
    return listing->groups && listing->is_indexed && !listing->filters_groups && !listing->distinct_on &&
           span_is_empty(select->clauses.having);
}

void access_study_indexes(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    const Table *table = home_of(ordering->frame, ordering_key(ordering, 0)).table;
    const Relation *relation = table ? table->relation : NULL;
    Service best = {0};
    if (listing->keys.items[0].aggregates)
        return;
    if (!relation || relation->kind == RELATION_VIEW) { /* what lies behind it is not known */
        listing->is_indexed = listing->is_fully_indexed = true;
        return;
    }
    for (size_t i = 0; i < relation->indexes.count; i++) {
        const Index *index = &relation->indexes.items[i];
        Service service = service_of(ordering, table, index);
        if (serves_better(&service, &best))
            best = service;
        listing->skips_in_index |= service.count == ordering->key_count && !service.misplaces_nulls &&
                                   table->frame == ordering->frame &&
                                   saves_table_reads(ordering, table, index);
    }
    steer_keys(listing, ordering, &best);
    if (listing->skips_in_index) {
        listing->row_identity = find_row_identity(listing, ordering, ordering->key_count, scratch);
    } else if (may_group_late(listing, ordering->frame->select)) {
        listing->row_identity = find_row_identity(listing, ordering, ordering->key_count - 1, scratch);
        listing->groups_late = listing->row_identity != NULL;
    }
    if (!listing->is_indexed && relation == ordering->owner && table->frame == ordering->frame)
        listing->wanted_index = suggest_index(listing, ordering, table, scratch);
}
