#include "rewrite/listing/failures.h"

/* What an expression gives. Zeroed means that it may fail. */
typedef struct {
    Oid type; /* TYPE_UNKNOWN for a literal that takes any */
    Oid collation;
    bool is_enum;
    bool is_loose; /* its collation may not be deterministic */
} Value;

static const Value may_fail = {0}, boolean = {.type = TYPE_BOOL};

static Value value_of(const Frame *frame, const Formula *formula);

static Value value_of_term(const Frame *frame, const Term *term);

static Value value_of_field(const Field *field)
{
    if (!field || !frame_spend_effort(field->table->frame))
        return may_fail;
    const Table *table = field->table;
    if (table->inner)
        return value_of_term(table->inner, &table->inner->outputs.items[field - table->fields]);
    const Column *column = &field->column;
    if (table->relation->kind == RELATION_VIEW || column->is_virtual)
        return may_fail;
    return (Value){column->type, column->collation, column->is_enum, !column->deterministic};
}

static Value value_of_term(const Frame *frame, const Term *term)
{
    return term->expr ? value_of(frame, term->expr->formula) : value_of_field(term->field);
}

/* Arrays and rows are left out: their comparison fails where that of a part does not exist. */
static bool is_comparable(Value value)
{
    return type_ignores_encoding(value.type) || type_is_text(value.type) || value.type == TYPE_BPCHAR ||
           value.type == TYPE_UNKNOWN || value.is_enum;
}

/* Whether every value converts. A numeric may be too large for a float, and a date for a timestamp. */
static bool widens(Oid from, Oid to)
{
    if (from == TYPE_INT2 || from == TYPE_INT4)
        return to == from || to == TYPE_INT4 || to == TYPE_INT8 || to == TYPE_NUMERIC || type_is_float(to);
    if (from == TYPE_INT8)
        return to == from || to == TYPE_NUMERIC || type_is_float(to);
    return to == from || from == TYPE_UNKNOWN || (from == TYPE_FLOAT4 && to == TYPE_FLOAT8) ||
           (type_is_text(from) && type_is_text(to));
}

/* What two values are converted to, in order to be compared or chosen from. */
static Value common_value(Value a, Value b)
{
    bool collations_clash =
        a.collation > DEFAULT_COLLATION && b.collation > DEFAULT_COLLATION && a.collation != b.collation;
    if (!is_comparable(a) || !is_comparable(b) || collations_clash ||
        !(widens(a.type, b.type) || widens(b.type, a.type)))
        return may_fail;
    return (Value){widens(a.type, b.type) ? b.type : a.type,
                   a.collation > b.collation ? a.collation : b.collation, a.is_enum || b.is_enum,
                   a.is_loose || b.is_loose};
}

static Value common_value_of(const Frame *frame, const Formula *operands)
{
    Value common = {.type = TYPE_UNKNOWN};
    for (; operands && common.type; operands = operands->next)
        common = common_value(common, value_of(frame, operands));
    return frame->setting->facts->odd_operators ? may_fail : common;
}

static bool all_succeed(const Frame *frame, const Formula *operands)
{
    for (; operands; operands = operands->next) {
        if (!value_of(frame, operands).type)
            return false;
    }
    return true;
}

static Value value_of_parameter(const Setting *setting, size_t index)
{
    Oid type = index < setting->parameter_count ? setting->parameter_types[index] : 0;
    Value value = {.type = type};
    for (size_t i = 0; type >= FIRST_CUSTOM_OID && i < setting->page->relations.count; i++) {
        const Relation *relation = &setting->facts->relations[i];
        for (size_t j = 0; j < relation->columns.count; j++)
            value.is_enum |= relation->columns.items[j].type == type && relation->columns.items[j].is_enum;
    }
    return value;
}

/* A literal is read when the statement is parsed, unless a domain's check or a precision comes after that. */
static Value value_of_cast(const Frame *frame, const Formula *cast)
{
    const Type *target = &frame->setting->facts->types[cast->index];
    Value value = value_of(frame, cast->operands);
    if (cast->is_array)
        return type_element(value.type) == target->oid && target->oid && !cast->has_modifier ? value
                                                                                             : may_fail;
    bool converts = widens(value.type, target->oid) && (target->oid < FIRST_CUSTOM_OID || target->is_enum);
    if (!converts || (cast->has_modifier && !type_is_text(target->oid) && !type_is_time(target->oid)) ||
        (value.type == TYPE_UNKNOWN && cast->operands->kind != FORMULA_UNTYPED))
        return may_fail;
    return (Value){target->oid, value.collation, target->is_enum, value.is_loose};
}

static Value value_of_call(const Frame *frame, const Formula *call)
{
    static const char *const text_to_text[] = {"btrim",   "initcap", "lower", "ltrim",
                                               "reverse", "rtrim",   "upper"};
    static const char *const text_to_integer[] = {"char_length", "character_length", "length",
                                                  "octet_length"};
    static const char *const choosing[] = {"bool_and", "bool_or", "every", "max", "min"};
    const char *name = frame->setting->page->functions.items[call->index].name;
    const Function *function = &frame->setting->facts->functions[call->index];
    const Formula *first = call->operands;
    if (!function->exists || function->is_custom || call->has_modifier ||
        (first && !all_succeed(frame, first->next)))
        return may_fail;
    Value argument = first ? value_of(frame, first) : boolean;
    if (text_equal(name, "count") && argument.type)
        return (Value){.type = TYPE_INT8};
    if (text_equal(name, "sum") && type_is_integer(argument.type))
        return (Value){.type = argument.type == TYPE_INT8 ? TYPE_NUMERIC : TYPE_INT8};
    if (text_is_one_of(name, choosing, COUNT_OF(choosing)) && is_comparable(argument))
        return argument;
    if (!first || first->next || (!type_is_text(argument.type) && argument.type != TYPE_UNKNOWN))
        return may_fail;
    if (text_is_one_of(name, text_to_integer, COUNT_OF(text_to_integer)))
        return (Value){.type = TYPE_INT4};
    argument.type = TYPE_TEXT;
    return text_is_one_of(name, text_to_text, COUNT_OF(text_to_text)) ? argument : may_fail;
}

static Value value_of_any(const Frame *frame, const Formula *any)
{
    Value array = value_of(frame, any->operands->next);
    array.type = array.type == TYPE_UNKNOWN ? TYPE_UNKNOWN : type_element(array.type);
    bool compares = common_value(value_of(frame, any->operands), array).type;
    return compares && !frame->setting->facts->odd_operators ? boolean : may_fail;
}

static Value value_of(const Frame *frame, const Formula *formula)
{
    const Formula *first = formula->operands;
    Value value;
    switch (formula->kind) {
    case FORMULA_COLUMN:
        return value_of_field(frame_find(frame, formula->column));
    case FORMULA_INTEGER:
        return (Value){.type = TYPE_INT4};
    case FORMULA_DECIMAL:
        return (Value){.type = TYPE_NUMERIC};
    case FORMULA_BOOLEAN:
        return boolean;
    case FORMULA_UNTYPED:
        return (Value){.type = TYPE_UNKNOWN};
    case FORMULA_PARAMETER:
        return value_of_parameter(frame->setting, formula->index);
    case FORMULA_CAST:
        return value_of_cast(frame, formula);
    case FORMULA_CALL:
        return value_of_call(frame, formula);
    case FORMULA_COLLATE:
        value = value_of(frame, first);
        value.is_loose |= frame->setting->facts->odd_collations;
        return value;
    case FORMULA_LOGIC:
        return all_succeed(frame, first) ? boolean : may_fail;
    case FORMULA_COMPARISON:
        return common_value_of(frame, first).type ? boolean : may_fail;
    case FORMULA_ANY:
        return value_of_any(frame, formula);
    case FORMULA_LIKE:
        value = common_value_of(frame, first);
        return (type_is_text(value.type) || value.type == TYPE_BPCHAR) && !value.is_loose ? boolean
                                                                                          : may_fail;
    case FORMULA_CHOICE:
        return common_value_of(frame, first);
    case FORMULA_WHEN:
        return value_of(frame, first).type ? value_of(frame, first->next) : may_fail;
    default:
        return may_fail;
    }
}

bool failures_in_term(const Frame *frame, const Term *term)
{
    return !value_of_term(frame, term).type;
}

static bool failures_in_terms(const Frame *frame, const Terms *terms)
{
    for (size_t i = 0; i < terms->count; i++) {
        if (failures_in_term(frame, &terms->items[i]))
            return true;
    }
    return false;
}

bool failures_in_outputs(const Frame *frame)
{
    return !frame->knows_outputs || failures_in_terms(frame, &frame->outputs);
}

static bool failures_in_subquery(const Frame *frame)
{
    const Select *select = frame->select;
    for (size_t i = 0; i < select->order.count; i++) {
        Term term;
        if (!frame_sort_term(frame, &select->order.items[i].expr, &term) || failures_in_term(frame, &term))
            return true;
    }
    return !(span_is_empty(select->clauses.limits) || select->at_most_one_row) || !frame->knows_groups ||
           failures_in_terms(frame, &frame->groups) || failures_in_outputs(frame) ||
           failures_in_filter(frame);
}

static bool pair_may_fail(const Frame *frame, Value left, Value right)
{
    return frame->setting->facts->odd_operators || !common_value(left, right).type;
}

/* The conditions that are subqueries. All others are among the select's formulas. */
static bool failures_in_conditions(const Frame *frame, const Conditions *conditions)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const Condition *condition = &conditions->items[i];
        if (!condition->select)
            continue;
        if (condition->select->opaque || !frame_spend_effort(frame))
            return true;
        const Frame *inner = frame_new(frame->setting, condition->select, frame);
        if (failures_in_subquery(inner))
            return true;
        if (condition->kind == CONDITION_IN &&
            (inner->outputs.count != 1 || pair_may_fail(frame, value_of(frame, condition->left.formula),
                                                        value_of_term(inner, inner->outputs.items))))
            return true;
    }
    return false;
}

static bool failures_in_join(const Frame *frame, const Join *join)
{
    for (size_t i = 0; i < join->using.count; i++) {
        if (pair_may_fail(frame, value_of_field(frame_find_among(frame, join->left, join->using.items[i])),
                          value_of_field(frame_find_among(frame, join->right, join->using.items[i]))))
            return true;
    }
    return failures_in_conditions(frame, &join->conditions);
}

bool failures_in_filter(const Frame *frame)
{
    const Select *select = frame->select;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        if (table->inner ? failures_in_subquery(table->inner)
                         : !table->relation || table->relation->kind == RELATION_VIEW)
            return true;
    }
    for (size_t i = 0; i < select->joins.count; i++) {
        if (failures_in_join(frame, &select->joins.items[i]))
            return true;
    }
    return !all_succeed(frame, select->filters) || failures_in_conditions(frame, &select->where);
}
