#include "rewrite/listing/ordering.h"

#include "rewrite/listing/forms.h"
#include "rewrite/sql/sql_text.h"

static bool is_unique(const Ordering *ordering, size_t count)
{
    return proof_of_uniqueness(ordering->frame, ordering->terms, count) != NOT_UNIQUE;
}

/* The stored relation that a term's first column comes from, through any subqueries, or NULL. */
static const Relation *origin_of(const Frame *frame, const Term *term)
{
    const Field *field = term->field;
    if (!field && term->expr->uses.columns.count > 0)
        field = frame_find(frame, term->expr->uses.columns.items[0]);
    while (field && field->table->inner)
        field = field->table->inner->outputs.items[field - field->table->fields].field;
    return field ? field->table->relation : NULL;
}

static bool assume_index(Ordering *ordering, const Table *table, const Index *index)
{
    Terms assumed = {0};
    for (size_t i = 0; i < table->field_count; i++) {
        Field *field = &table->fields[i];
        for (size_t j = 0; j < index->key_count; j++) {
            if (index->columns[j] == field->column.number && !field->column.not_null) {
                field->column.not_null = true;
                *ARENA_PUSH(table->frame->setting->arena, assumed) = (Term){.field = field};
            }
        }
    }
    if (assumed.count > 0 && is_unique(ordering, ordering->count)) {
        ordering->assumed_table = table;
        ordering->assumed_not_null = assumed;
        return true;
    }
    for (size_t i = 0; i < assumed.count; i++)
        table->fields[assumed.items[i].field - table->fields].column.not_null = false;
    return false;
}

static bool assume_materialized_key(Ordering *ordering)
{
    /* A cold page runs whatever the view holds, and it leaves out a DISTINCT that seems to do nothing. */
    for (size_t i = 0; i < ordering->frame->table_count && !ordering->frame->select->distinct; i++) {
        const Table *table = &ordering->frame->tables[i];
        const Relation *relation = table->relation;
        if (!relation || relation->kind != RELATION_MATERIALIZED || table->source->column_aliases.count > 0)
            continue;
        for (size_t j = 0; j < relation->indexes.count; j++) {
            if (relation->indexes.items[j].proves_unique &&
                assume_index(ordering, table, &relation->indexes.items[j]))
                return true;
        }
    }
    return false;
}

static bool can_sort_by(const Frame *frame, const Term *term)
{
    if (frame_is_grouped(frame) && !frame_has_term(frame, frame->groups.items, frame->groups.count, term))
        return false;
    return !frame->select->distinct ||
           frame_has_term(frame, frame->outputs.items, frame->outputs.count, term);
}

/* Turns a column of a table inside a subquery into the subquery's column that shows it. */
static bool lift(const Frame *frame, Term *term)
{
    if (term->field->table->frame == frame)
        return true;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        Term inner = *term;
        if (!table->inner || !table->source->alias || !lift(table->inner, &inner))
            continue;
        for (size_t j = 0; j < table->field_count; j++) {
            if (frame_has_term(table->inner, &table->inner->outputs.items[j], 1, &inner)) {
                term->field = &table->fields[j];
                return true;
            }
        }
    }
    return false;
}

static bool break_ties_by(Ordering *ordering, const Table *table)
{
    const Frame *frame = ordering->frame;
    Terms key;
    if (!table->relation)
        return false;
    Rule rule = config_rule(frame->setting->config, table->relation->schema, table->relation->name);
    if (!(ordering->written > 0 ? rule.tiebreak : rule.unordered == UNORDERED_PRIMARY_KEY) ||
        !table_key(table, &key) || key.count > LISTING_MAX_ORDER - ordering->count)
        return false;
    size_t count = ordering->count;
    for (size_t i = 0; i < key.count; i++) {
        if (!lift(frame, &key.items[i]) || !can_sort_by(frame, &key.items[i]))
            return false;
        if (frame_has_term(frame, ordering->terms, count, &key.items[i]))
            continue;
        ordering->terms[count] = key.items[i];
        ordering->descending[count] = ordering->nulls_first[count] =
            ordering->written > 0 && ordering->descending[ordering->written - 1];
        count++;
    }
    if (!is_unique(ordering, count))
        return false;
    ordering->count = count;
    return true;
}

static bool break_ties(Ordering *ordering, const Frame *frame)
{
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        if (table->inner ? break_ties(ordering, table->inner) : break_ties_by(ordering, table))
            return true;
    }
    return false;
}

/* A client may count on the order of a subquery. */
static bool reads_ordered_rows(const Frame *frame)
{
    bool reads = false;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Select *inner = frame->tables[i].source->select;
        reads |= inner && !inner->at_most_one_row &&
                 (inner->order.count > 0 ||
                  (frame->tables[i].inner && reads_ordered_rows(frame->tables[i].inner)));
    }
    return reads;
}

/* Without a proof that the ordering is unique, nothing else shows that such a join adds no rows. */
static bool omitted_join_may_add_rows(const Frame *frame)
{
    for (size_t i = 0; frame->setting->page->omits_joins && i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        if (table->source->nullable && !table->relation &&
            !(table->inner && proof_of_uniqueness(table->inner, NULL, 0) == UNIQUE))
            return true;
    }
    return false;
}

static void choose_keys(Ordering *ordering)
{
    const Frame *frame = ordering->frame;
    size_t prefix = frame->select->distinct_keys > 0 ? frame->select->distinct_keys : 1;
    while (frame->select->distinct_keys == 0 && prefix < ordering->count && !is_unique(ordering, prefix))
        prefix++;
    for (size_t i = 0; i < prefix; i++) {
        const Term *term = &ordering->terms[i];
        bool is_constant = term->field && !term_is_collated(term) && proof_of_constant(frame, term->field);
        if (!is_constant && !frame_has_term(frame, ordering->terms, i, term))
            ordering->keys[ordering->key_count++] = i;
    }
    if (ordering->key_count == 0)
        ordering->key_count = 1;
    const Relation *owner = origin_of(frame, &ordering->terms[prefix - 1]);
    ordering->owner = owner ? owner : ordering->owner;
}

bool column_has_twins(const Column *column)
{
    Oid type = column->type;
    return !(type_is_integer(type) || type_is_time(type) || type == TYPE_BOOL || type == TYPE_UUID ||
             (type_is_text(type) && column->deterministic));
}

/* An expression can tell apart rows that GROUP BY has merged, and a predicate on it would then split the
 * group. */
static bool may_split_groups(const Frame *frame, const Term *term)
{
    const Terms *groups = &frame->groups;
    if ((term->field && !term_is_collated(term)) || frame_aggregates(frame, term->expr) ||
        frame_has_term(frame, groups->items, groups->count, term))
        return false;
    for (size_t i = 0; i < term->expr->uses.columns.count; i++) {
        Term used = {.field = frame_find(frame, term->expr->uses.columns.items[i])};
        if (used.field && column_has_twins(&used.field->column) &&
            frame_has_term(frame, groups->items, groups->count, &used) &&
            !table_key_is_among(used.field->table, groups, &(Terms){0}))
            return true;
    }
    return false;
}

Reason ordering_read(Ordering *ordering, const Frame *frame)
{
    *ordering = (Ordering){.frame = frame};
    for (size_t i = 0; i < frame->select->order.count; i++) {
        const SortItem *item = &frame->select->order.items[i];
        if (!frame_sort_term(frame, &item->expr, &ordering->terms[i]))
            return REASON_UNSUPPORTED_SHAPE;
        ordering->terms[i] = forms_plain_term(frame, ordering->terms[i]);
        if (may_split_groups(frame, &ordering->terms[i]))
            return REASON_UNSTABLE_LISTING;
        ordering->descending[i] = item->descending;
        ordering->nulls_first[i] = item->nulls_first;
    }
    ordering->count = ordering->written = frame->select->order.count;
    if (ordering->written == 0 && (reads_ordered_rows(frame) || !break_ties(ordering, frame)))
        return REASON_NO_ORDER_BY;
    ordering->owner = origin_of(frame, &ordering->terms[0]);
    if (frame_returns_sets(frame))
        return REASON_SET_RETURNING;
    if (!frame->knows_groups || (frame_is_grouped(frame) && frame->groups.count == 0))
        return REASON_UNSUPPORTED_SHAPE;
    if (!is_unique(ordering, ordering->count) && !assume_materialized_key(ordering))
        break_ties(ordering, frame);
    ordering->uniqueness = proof_of_uniqueness(frame, ordering->terms, ordering->count);
    if (ordering->uniqueness == NOT_UNIQUE && omitted_join_may_add_rows(frame))
        return REASON_ORDER_NOT_UNIQUE;
    if (frame->select->distinct_keys > 0) { /* the rest of the ordering must choose each key's row */
        if (ordering->uniqueness == NOT_UNIQUE || frame_is_grouped(frame))
            return REASON_UNSTABLE_LISTING;
        ordering->uniqueness = UNIQUE_BY_DISTINCT;
    }
    choose_keys(ordering);
    return frame_spend_effort(frame) ? REASON_NONE : REASON_TOO_COMPLEX;
}

bool ordering_may_meet_null(const Ordering *ordering, const Term *term)
{
    return term_may_be_null(term) || term->field->table == ordering->assumed_table;
}

/* The next character of an expression that counts when it is compared with a rule's. */
static char next_significant(Bytes *text)
{
    for (Bytes letter; (letter = bytes_take(text, 1)).size > 0;) {
        if (!strchr(" \t\r\n\"()", letter.data[0]))
            return ascii_lower(letter.data[0]);
    }
    return '\0';
}

static bool expression_matches(const Tokens *tokens, Span span, Bytes wanted, bool with_qualifiers)
{
    for (uint32_t i = span.first; i < span.end; i++) {
        if (!with_qualifiers &&
            (tokens->items[i].kind == TOKEN_DOT || tokens->items[i + 1].kind == TOKEN_DOT))
            continue;
        Bytes text = token_text(tokens, i);
        for (char letter; (letter = next_significant(&text)) != '\0';) {
            if (letter != next_significant(&wanted))
                return false;
        }
    }
    return next_significant(&wanted) == '\0';
}

static bool item_matches(const Ordering *ordering, size_t index, const RuleColumn *allowed)
{
    const Term *term = &ordering->terms[index];
    const Tokens *tokens = &ordering->frame->setting->page->tokens;
    if (allowed->descending != ordering->descending[index] ||
        (allowed->nulls_first != ordering->nulls_first[index] && term_may_be_null(term)))
        return false;
    if (!allowed->is_expression)
        return term->field && !term_is_collated(term) && text_equal(term->field->column.name, allowed->text);
    return term->expr && (expression_matches(tokens, term->expr->span, bytes_of(allowed->text), true) ||
                          expression_matches(tokens, term->expr->span, bytes_of(allowed->text), false));
}

bool ordering_is_allowed(const Ordering *ordering, const Rule *rule)
{
    for (size_t i = 0; i < rule->orderings.count; i++) {
        const RuleColumns *allowed = &rule->orderings.items[i];
        bool matches = allowed->count == ordering->written || allowed->count == ordering->count;
        for (size_t j = 0; matches && j < allowed->count; j++)
            matches = item_matches(ordering, j, &allowed->items[j]);
        if (matches)
            return true;
    }
    return rule->orderings.count == 0;
}

void term_write(Buffer *out, const Term *term, const Page *page)
{
    if (term->field && !term_is_collated(term)) {
        sql_quote_dotted(out, term->field->table->source->alias, term->field->column.name);
        return;
    }
    buffer_append_byte(out, '(');
    buffer_append(out, tokens_text(&page->tokens, term->expr->span));
    buffer_append_byte(out, ')');
}
