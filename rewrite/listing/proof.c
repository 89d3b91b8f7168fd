#include "rewrite/listing/proof.h"

#include "rewrite/listing/forms.h"

/* What the two rows are known to have in common. */
typedef struct {
    const Frame *frame;
    const Term *terms;
    size_t term_count;
    bool *equal;     /* by Field.index */
    SourceSet same;  /* the tables of which they hold one row, or both none */
    bool progressed; /* in this round */
} Closure;

static SourceSet all_tables(const Frame *frame)
{
    return (SourceSet)(((uint64_t)1 << frame->table_count) - 1);
}

static bool holds_same(const Closure *closure, SourceSet tables)
{
    return (tables & ~closure->same) == 0;
}

static bool is_equal(const Closure *closure, const Field *field)
{
    return field->table->frame != closure->frame || closure->equal[field->index] ||
           holds_same(closure, field->table->bit);
}

static void learn_equal(Closure *closure, const Field *field, SourceSet tables)
{
    if (field && (field->table->bit & tables) && !is_equal(closure, field))
        closure->equal[field->index] = closure->progressed = true;
}

bool fields_compare_exactly(const Field *a, const Field *b)
{
    return a && b && a->column.type != 0 && type_family(a->column.type) == type_family(b->column.type) &&
           (a->column.collation == b->column.collation ||
            (a->column.deterministic && b->column.deterministic));
}

bool conditions_equate(const Frame *frame, const Conditions *conditions, const Field *field, SourceSet others)
{
    for (size_t i = 0; field && i < conditions->count; i++) {
        const Condition *condition = &conditions->items[i];
        if (condition->kind != CONDITION_EQUAL)
            continue;
        const Field *left = frame_operand(frame, &condition->left),
                    *right = frame_operand(frame, &condition->right);
        const Field *other = left == field ? right : right == field ? left : NULL;
        if (other && (other->table->bit & others) && fields_compare_exactly(field, other))
            return true;
    }
    return false;
}

bool join_equates(const Frame *frame, const Join *join, const Field *field, SourceSet others)
{
    if (field && text_is_one_of(field->column.name, join->using.items, join->using.count))
        return fields_compare_exactly(
            field, frame_find_among(frame, others & (join->left | join->right), field->column.name));
    return conditions_equate(frame, &join->conditions, field, others);
}

static bool cast_suits(const char *cast, const Column *column)
{
    static const char *const numbers[] = {"int2", "int4", "int8", "numeric"}, *const texts[] = {"text",
                                                                                                "varchar"};
    return text_equal(cast, column->type_name) ||
           (type_family(column->type) == TYPE_NUMERIC && text_is_one_of(cast, numbers, COUNT_OF(numbers))) ||
           (type_is_text(column->type) && text_is_one_of(cast, texts, COUNT_OF(texts)));
}

/* Whether only one value of the column can equal `value`. Many bigints equal one float, and many texts one
 * citext. */
static bool pins(const Frame *frame, const Expr *value, const Column *column)
{
    const Setting *setting = frame->setting;
    if (value->kind != EXPR_PARAMETER && value->kind != EXPR_INTEGER && value->kind != EXPR_STRING &&
        value->kind != EXPR_LITERAL)
        return false;
    if (value->cast)
        return cast_suits(value->cast, column);
    size_t index = (size_t)value->number - 1;
    return value->kind != EXPR_PARAMETER ||
           (index < setting->parameter_count &&
            type_family(setting->parameter_types[index]) == type_family(column->type));
}

/* Where a set of conditions is in force. */
typedef struct {
    SourceSet tables;     /* about which it says something */
    bool both_rows_agree; /* it holds in both rows, or its tables are absent from both */
} Reach;

static void follow_fields(Closure *closure, const Field *from, const Field *to, Reach reach)
{
    bool is_constant = from && from->table->frame != closure->frame;
    if (fields_compare_exactly(from, to) && is_equal(closure, from) &&
        (reach.both_rows_agree || !is_constant))
        learn_equal(closure, to, reach.tables);
}

static void follow_equality(Closure *closure, const Expr *from, const Expr *to, Reach reach)
{
    const Field *field = frame_operand(closure->frame, to);
    if (field && reach.both_rows_agree &&
        (pins(closure->frame, from, &field->column) ||
         fields_compare_exactly(forms_parent_field(closure->frame, from), field)))
        learn_equal(closure, field, reach.tables);
    else
        follow_fields(closure, frame_operand(closure->frame, from), field, reach);
}

static void follow_conditions(Closure *closure, const Conditions *conditions, Reach reach)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const Condition *condition = &conditions->items[i];
        const Field *field = frame_operand(closure->frame, &condition->left);
        /* A composite value IS NULL also when its fields are. */
        bool is_scalar = field && field->column.type != 0 && field->column.type < FIRST_CUSTOM_OID;
        if (condition->kind == CONDITION_EQUAL && !closure->frame->setting->facts->odd_operators) {
            follow_equality(closure, &condition->left, &condition->right, reach);
            follow_equality(closure, &condition->right, &condition->left, reach);
        } else if (reach.both_rows_agree && is_scalar &&
                   (condition->kind == CONDITION_FIXED || condition->kind == CONDITION_NULL)) {
            learn_equal(closure, field, reach.tables);
        }
    }
}

/* The tables that some expression reads; all of them if that cannot be told. */
static SourceSet tables_used(const Frame *frame, const Uses *uses)
{
    SourceSet tables = uses->has_subquery ? all_tables(frame) : 0;
    for (size_t i = 0; i < uses->columns.count; i++) {
        const Field *field = frame_find(frame, uses->columns.items[i]);
        if (!field)
            return all_tables(frame);
        tables |= field->table->frame == frame ? field->table->bit : 0;
    }
    return tables;
}

/* Whether an outer join finds the same matches for both rows. */
static bool matches_alike(const Closure *closure, const Join *join)
{
    const Frame *frame = closure->frame;
    SourceSet deciding =
        join->under_outer || join->using.count > 0 ? join->left : tables_used(frame, &join->uses);
    deciding &= join->left;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        bool may_be_lateral = table->source->lateral || (!table->relation && !table->inner);
        if ((table->bit & join->right) && may_be_lateral)
            deciding |= (table->bit - 1) & ~join->right;
    }
    return holds_same(closure, deciding);
}

static void follow_join(Closure *closure, const Join *join)
{
    if (join->outer && !matches_alike(closure, join))
        return;
    Reach reach = {join->outer ? join->right : join->left | join->right, join->outer || !join->under_outer};
    follow_conditions(closure, &join->conditions, reach);
    for (size_t i = 0; i < join->using.count && !closure->frame->setting->facts->odd_operators; i++) {
        const Field *left = frame_find_among(closure->frame, join->left, join->using.items[i]);
        const Field *right = frame_find_among(closure->frame, join->right, join->using.items[i]);
        follow_fields(closure, left, right, reach);
        follow_fields(closure, right, left, reach);
    }
}

static bool declared_key(const Table *table, Terms *key)
{
    const Setting *setting = table->frame->setting;
    const Relation *relation = table->relation;
    RuleColumns declared = config_rule(setting->config, relation->schema, relation->name).unique_key;
    for (size_t i = 0; i < declared.count; i++) {
        for (size_t j = 0; j < table->field_count; j++) {
            if (text_equal(relation->columns.items[j].name, declared.items[i].text))
                *ARENA_PUSH(setting->arena, *key) = (Term){.field = &table->fields[j]};
        }
    }
    return declared.count > 0 && key->count == declared.count;
}

static bool index_key(const Table *table, const Index *index, Terms *key)
{
    if (!index->proves_unique || table->relation->has_heirs)
        return false;
    for (size_t i = 0; i < index->key_count; i++) {
        const Field *field = table_field(table, index->columns[i]);
        /* Under an outer join, the row whose key is NULL would look like a row left out. */
        if (!field || !(field->column.not_null || (index->has_one_null && !table->source->nullable)))
            return false;
        *ARENA_PUSH(table->frame->setting->arena, *key) = (Term){.field = field};
    }
    return true;
}

bool table_key(const Table *table, Terms *key)
{
    for (size_t i = 0; table->relation && i < table->relation->indexes.count; i++) {
        *key = (Terms){0};
        if (table->relation->indexes.items[i].is_primary &&
            index_key(table, &table->relation->indexes.items[i], key))
            return true;
    }
    *key = (Terms){0};
    return table->relation && declared_key(table, key);
}

bool table_key_is_among(const Table *table, const Terms *terms, Terms *key)
{
    bool is_among = table_key(table, key);
    for (size_t i = 0; is_among && i < key->count; i++)
        is_among = frame_has_term(table->frame, terms->items, terms->count, &key->items[i]);
    return is_among;
}

static bool all_equal(const Closure *closure, const Terms *key)
{
    for (size_t i = 0; i < key->count; i++) {
        if (!is_equal(closure, key->items[i].field))
            return false;
    }
    return true;
}

static bool covers_key(const Closure *closure, const Table *table)
{
    Terms key = {0};
    if (declared_key(table, &key) && all_equal(closure, &key))
        return true;
    for (size_t i = 0; i < table->relation->indexes.count; i++) {
        key = (Terms){0};
        if (index_key(table, &table->relation->indexes.items[i], &key) && all_equal(closure, &key))
            return true;
    }
    return false;
}

static bool covers_subquery(const Closure *closure, const Table *table)
{
    const Frame *frame = closure->frame;
    if (table->source->lateral && !holds_same(closure, table->bit - 1))
        return false;
    /* A subquery's key may be NULL, which looks like a row that an outer join left out. */
    for (size_t i = 0; i < frame->select->joins.count; i++) {
        const Join *join = &frame->select->joins.items[i];
        if (join->outer && (join->right & table->bit) && !matches_alike(closure, join))
            return false;
    }
    Terms known = {0};
    for (size_t i = 0; i < table->field_count; i++) {
        if (is_equal(closure, &table->fields[i]))
            *ARENA_PUSH(frame->setting->arena, known) = table->inner->outputs.items[i];
    }
    return proof_of_uniqueness(table->inner, known.items, known.count) != NOT_UNIQUE;
}

static Closure close_over(const Frame *frame, const Term *terms, size_t count)
{
    const Select *select = frame->select;
    Closure closure = {frame, terms, count, ARENA_NEW(frame->setting->arena, bool, frame->field_count),
                       0,     false};
    for (size_t i = 0; i < count; i++) {
        if (!term_is_collated(&terms[i]) || !frame->setting->facts->odd_collations)
            learn_equal(&closure, terms[i].field, all_tables(frame));
    }
    do {
        closure.progressed = false;
        if (!frame_spend_effort(frame))
            break;
        follow_conditions(&closure, &select->where, (Reach){all_tables(frame), true});
        for (size_t i = 0; i < select->joins.count; i++)
            follow_join(&closure, &select->joins.items[i]);
        for (size_t i = 0; i < frame->table_count; i++) {
            const Table *table = &frame->tables[i];
            if (!holds_same(&closure, table->bit) &&
                (table->relation ? covers_key(&closure, table)
                                 : table->inner && covers_subquery(&closure, table))) {
                closure.same |= table->bit;
                closure.progressed = true;
            }
        }
    } while (closure.progressed && !holds_same(&closure, all_tables(frame)));
    return closure;
}

static bool decides_all(const Closure *closure, const Terms *terms)
{
    const Frame *frame = closure->frame;
    for (size_t i = 0; i < terms->count; i++) {
        const Term *term = &terms->items[i];
        if (frame_has_term(frame, closure->terms, closure->term_count, term))
            continue;
        /* Equal values may still differ, as 1.0 and 1.00 do, so an expression needs the very same rows. */
        bool is_plain = term->field && (!term_is_collated(term) || term->field->column.deterministic);
        if (is_plain ? !is_equal(closure, term->field)
                     : frame_aggregates(frame, term->expr) || term->expr->uses.has_window ||
                           !holds_same(closure, tables_used(frame, &term->expr->uses)))
            return false;
    }
    return true;
}

Uniqueness proof_of_uniqueness(const Frame *frame, const Term *terms, size_t count)
{
    if (frame->select->at_most_one_row && frame->select != frame->setting->page->select)
        return UNIQUE;
    if (frame_returns_sets(frame))
        return NOT_UNIQUE;
    Closure closure = close_over(frame, terms, count);
    if (holds_same(&closure, all_tables(frame)) ||
        (frame_is_surely_grouped(frame) && frame->knows_groups && decides_all(&closure, &frame->groups)))
        return UNIQUE;
    bool decides_row =
        frame->select->distinct && frame->knows_outputs && decides_all(&closure, &frame->outputs);
    return decides_row ? UNIQUE_BY_DISTINCT : NOT_UNIQUE;
}

bool proof_of_constant(const Frame *frame, const Field *field)
{
    Closure closure = close_over(frame, NULL, 0);
    return is_equal(&closure, field);
}
