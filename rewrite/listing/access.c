#include "rewrite/listing/access.h"

#include "rewrite/sql/sql_text.h"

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
    if (field)
        return (Home){field->table, field};
    Term used = {.field = term->expr->uses.columns.count > 0
                              ? frame_find(frame, term->expr->uses.columns.items[0])
                              : NULL};
    return (Home){used.field ? home_of(frame, &used).table : NULL, NULL};
}

/* A guess at whether the filter compares the column with something that is the same for all rows. */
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
    const Index *index;
    size_t count;
    size_t depth;         /* its columns up to the first key */
    bool leads;           /* the first key is its first column */
    bool misplaces_nulls; /* those of the first key, which the ranges of a warm page keep apart anyway */
    bool nulls_first[LISTING_MAX_ORDER];
} Service;

/* Any expression is taken to match another. */
static Service service_of(const Ordering *ordering, const Table *table, const Index *index)
{
    Service service = {.index = index};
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
        service.depth = service.count == 0 ? at + 1 : service.depth;
        service.misplaces_nulls |= misplaces;
        service.nulls_first[service.count++] = nulls_first;
    }
    return service;
}

static bool serves_better(const Service *service, const Service *other)
{
    return service->count > other->count ||
           (service->count == other->count && other->misplaces_nulls && !service->misplaces_nulls) ||
           (service->count == other->count && other->misplaces_nulls == service->misplaces_nulls &&
            service->depth > other->depth);
}

static bool is_filtered(const Frame *frame, const Term *term)
{
    const Uses *filter = &frame->select->where_uses;
    for (size_t i = 0; term->field && i < filter->columns.count; i++) {
        if (frame_find(frame, filter->columns.items[i]) == term->field)
            return true;
    }
    return false;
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
        key->is_filtered = is_filtered(ordering->frame, ordering_key(ordering, i));
        /* Few rows share a timestamp, and reading those is cheaper than planning another range. */
        key->starts_range = i > 0 && (i == service->count || (i < service->count && key[-1].is_filtered)) &&
                            key[-1].type != TYPE_TIMESTAMP && key[-1].type != TYPE_TIMESTAMPTZ;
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

/* Whether the filter and the ordering read only columns of `table`, and of `index` if there is one. */
static bool reads_only(const Ordering *ordering, const Table *table, const Index *index)
{
    const Uses *filter = &ordering->frame->select->where_uses;
    for (size_t i = 0; i < filter->columns.count + ordering->count; i++) {
        const Field *field = i < ordering->count
                                 ? ordering->terms[i].field
                                 : frame_find(ordering->frame, filter->columns.items[i - ordering->count]);
        if (!field || field->table != table || (index && !index_holds(index, table, field)))
            return false;
    }
    return !filter->has_subquery;
}

/* Outer joins drop none of the table's rows, and the ordering has been proven unique in spite of them. */
static bool stands_for_all(const Ordering *ordering, const Table *table)
{
    const Frame *frame = ordering->frame;
    for (size_t i = 0; i < frame->table_count; i++) {
        if ((&frame->tables[i] == table) == frame->tables[i].source->nullable)
            return false;
    }
    return ordering->uniqueness != NOT_UNIQUE && table->frame == frame && reads_only(ordering, table, NULL);
}

static const char *name_table(Listing *listing, const Source *source, Buffer *scratch)
{
    const Name *name = &listing->page->relations.items[source->relation];
    buffer_clear(scratch);
    buffer_append_text(scratch, name->with_children ? "" : "ONLY ");
    sql_quote_dotted(scratch, name->schema, name->name);
    if (!text_equal(source->alias, name->name)) { /* an alias would hide schema.table.column */
        buffer_append_byte(scratch, ' ');
        sql_quote_name(scratch, source->alias);
    }
    return arena_copy_buffer(&listing->cached.arena, scratch);
}

/* Whether the index alone can tell which rows the listing has, and yet cannot show them. */
static bool saves_table_reads(const Ordering *ordering, const Table *table, const Index *index)
{
    const Frame *frame = ordering->frame;
    if (index->is_partial || frame_is_grouped(frame) || ordering->uniqueness != UNIQUE ||
        !stands_for_all(ordering, table) || !reads_only(ordering, table, index))
        return false;
    for (size_t i = 0; i < ordering->count; i++) {
        if (term_is_collated(&ordering->terms[i]))
            return false;
    }
    bool shows_all = frame->knows_outputs;
    for (size_t i = 0; i < frame->outputs.count; i++)
        shows_all &= index_holds(index, table, frame->outputs.items[i].field);
    return !shows_all;
}

/* The fewest last keys, `most` at most, that tell the rows apart, if built-in equality can find a row by
 * them. */
static bool find_row_identity(Listing *listing, const Ordering *ordering, size_t most, Buffer *scratch)
{
    Term terms[LISTING_MAX_ORDER];
    if (ordering->assumed_table || !span_is_empty(listing->page->select->clauses.with))
        return false; /* in a copy of the SELECT inside itself, a CTE's name could mean something else */
    buffer_clear(scratch);
    for (size_t count = 0; count < most;) {
        const Term *term = ordering_key(ordering, ordering->key_count - 1 - count);
        if (term_may_be_null(term) || term->field->column.type >= FIRST_CUSTOM_OID)
            break;
        buffer_append_text(scratch, count > 0 ? ", " : "");
        term_write(scratch, term, listing->page);
        terms[count++] = *term;
        if (proof_of_uniqueness(ordering->frame, terms, count) == UNIQUE) {
            listing->row_identity = arena_copy_buffer(&listing->cached.arena, scratch);
            listing->row_identity_count = count;
            return true;
        }
    }
    return false;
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

/* A repeated bound has no place in LEFT JOIN ... USING, so a merge join would read the other table from its
 * start. */
static bool joins_key_by_using(const Ordering *ordering)
{
    const Select *select = ordering->frame->select;
    const char *name = ordering_key(ordering, 0)->field->column.name;
    for (size_t i = 0; i < select->joins.count; i++) {
        if (text_is_one_of(name, select->joins.items[i].using.items, select->joins.items[i].using.count))
            return true;
    }
    return false;
}

static bool should_find_rows_first(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    if (!listing->is_indexed || listing->filters_groups || listing->distinct_on)
        return false;
    /* The planner drops from GROUP BY what a primary key determines, and then must sort all the groups. */
    if (listing->groups)
        return find_row_identity(listing, ordering, ordering->key_count - 1, scratch);
    return listing->lone_table && joins_key_by_using(ordering) &&
           find_row_identity(listing, ordering, ordering->key_count, scratch);
}

static bool leads_an_index(const Field *field)
{
    const Relation *relation = field->table->relation;
    for (size_t i = 0; relation && i < relation->indexes.count; i++) {
        if (relation->indexes.items[i].columns[0] == field->column.number)
            return true;
    }
    return false;
}

/* Whether the filter has an index of its own, for a column by which the serving one does not narrow its scan.
 */
static bool has_rival_index(const Frame *frame, const Table *table, const Service *service)
{
    const Uses *filter = &frame->select->where_uses;
    for (size_t i = 0; i < filter->columns.count; i++) {
        const Field *field = frame_find(frame, filter->columns.items[i]);
        bool is_served = false;
        for (size_t at = 0; at < service->depth; at++)
            is_served |= field == table_field(table, service->index->columns[at]);
        if (field && !is_served && leads_an_index(field) &&
            (field->table == table || seems_pinned(frame, field)))
            return true;
    }
    return false;
}

/* One that no index starts with is taken to spare too few rows to be worth another. */
static bool pins_a_column(const Frame *frame, const Table *table)
{
    for (size_t i = 0; table->frame == frame && i < table->field_count; i++) {
        if (proof_of_constant(frame, &table->fields[i]) && leads_an_index(&table->fields[i]))
            return true;
    }
    return false;
}

static bool can_leap(const Listing *listing, const Ordering *ordering, const Table *table)
{
    const Frame *frame = ordering->frame;
    bool can = !listing->may_tie && listing->is_fully_indexed && table->frame == frame &&
               (frame->table_count == 1 || listing->lone_table) &&
               span_is_empty(frame->select->clauses.with) && !listing->groups && !listing->distinct_on &&
               !ordering->assumed_table;
    for (size_t i = 0; i < listing->keys.count; i++) {
        const Key *key = &listing->keys.items[i];
        can &= key->table >= 0 && !term_is_collated(ordering_key(ordering, i)) && !key->nullable &&
               key->type != 0 && key->type < FIRST_CUSTOM_OID;
    }
    return can;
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
                                   saves_table_reads(ordering, table, index);
    }
    steer_keys(listing, ordering, &best);
    if (ordering->frame->table_count > 1 && table->source->column_aliases.count == 0 &&
        stands_for_all(ordering, table))
        listing->lone_table = name_table(listing, table->source, scratch);
    if (listing->skips_in_index || (listing->is_indexed && !listing->groups))
        find_row_identity(listing, ordering, ordering->key_count, scratch);
    listing->finds_rows_first = should_find_rows_first(listing, ordering, scratch);
    listing->has_rival_index = listing->is_indexed && has_rival_index(ordering->frame, table, &best);
    listing->can_leap = can_leap(listing, ordering, table);
    listing->is_whole_index = listing->can_leap && best.leads && !best.index->is_partial &&
                              span_is_empty(ordering->frame->select->clauses.where);
    if ((!listing->is_indexed || (listing->has_rival_index && pins_a_column(ordering->frame, table))) &&
        relation == ordering->owner && table->frame == ordering->frame)
        listing->wanted_index = suggest_index(listing, ordering, table, scratch);
}
