#include "rewrite/listing/frame.h"

const Field *table_find(const Table *table, const char *name)
{
    for (size_t i = 0; i < table->field_count; i++) {
        if (text_equal(table->fields[i].column.name, name))
            return &table->fields[i];
    }
    return NULL;
}

static bool is_known(const Table *table)
{
    return table->relation || table->inner;
}

/* The tables whose column of this name USING has merged into another table's. */
static SourceSet merged_away(const Frame *frame, SourceSet within, const char *name)
{
    SourceSet merged = 0;
    for (size_t i = 0; i < frame->select->joins.count; i++) {
        const Join *join = &frame->select->joins.items[i];
        if (((join->left | join->right) & ~within) == 0 &&
            text_is_one_of(name, join->using.items, join->using.count))
            merged |= join->right;
    }
    return merged;
}

/* `is_absent` is set only if no table among them can have the column. */
static const Field *search(const Frame *frame, SourceSet tables, const char *name, bool *is_absent)
{
    SourceSet merged = merged_away(frame, tables, name);
    const Field *found = NULL, *seen = NULL;
    *is_absent = true;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        const Field *field = table->bit & tables ? table_find(table, name) : NULL;
        if ((table->bit & tables) && (field || !is_known(table)))
            *is_absent = false;
        if (merged && (table->bit & tables) && !is_known(table))
            return NULL;
        if (!field)
            continue;
        /* Columns of different types are merged into a cast of one of them. */
        if (seen &&
            (seen->column.type != field->column.type || seen->column.collation != field->column.collation))
            return NULL;
        seen = field;
        if (!(table->bit & merged) && found)
            return NULL;
        found = table->bit & merged ? found : field;
    }
    return found;
}

const Field *frame_find_among(const Frame *frame, SourceSet tables, const char *name)
{
    bool is_absent;
    return search(frame, tables, name, &is_absent);
}

const Table *frame_find_table(const Frame *frame, const char *alias)
{
    for (size_t i = 0; i < frame->table_count; i++) {
        if (text_equal(frame->tables[i].source->alias, alias))
            return &frame->tables[i];
    }
    return NULL;
}

const Field *frame_find(const Frame *frame, ColumnName name)
{
    for (; frame && name.name; frame = frame->parent) {
        const Table *table = name.table ? frame_find_table(frame, name.table) : NULL;
        if (table)
            return table_find(table, name.name);
        bool is_absent = true;
        const Field *field = name.table ? NULL : search(frame, ~(SourceSet)0, name.name, &is_absent);
        if (!is_absent)
            return field;
    }
    return NULL;
}

const Field *table_field(const Table *table, int16_t number)
{
    for (size_t i = 0; i < table->field_count; i++) {
        if (table->fields[i].column.number == number)
            return &table->fields[i];
    }
    return NULL;
}

const Field *frame_operand(const Frame *frame, const Expr *operand)
{
    return operand->kind == EXPR_COLUMN && !operand->collated ? frame_find(frame, operand->column) : NULL;
}

static Term term_of(const Frame *frame, const Expr *expr, const char *name)
{
    const Field *field = expr->kind == EXPR_COLUMN ? frame_find(frame, expr->column) : NULL;
    return (Term){expr, field && field->table->frame == frame ? field : NULL, name};
}

bool term_may_be_null(const Term *term)
{
    return !term->field || !term->field->column.not_null || term->field->table->source->nullable;
}

static void add_table(Frame *frame, const Source *source)
{
    const Setting *setting = frame->setting;
    Table table = {.frame = frame, .source = source, .bit = (SourceSet)1 << frame->table_count};
    if (source->relation >= 0) {
        table.relation = &setting->facts->relations[source->relation];
        table.field_count = table.relation->columns.count;
    } else if (source->select) {
        const Frame *inner = frame_new(setting, source->select, source->lateral ? frame : frame->parent);
        if (inner->knows_outputs && (inner->knows_positions || source->column_aliases.count == 0)) {
            table.inner = inner;
            table.field_count = inner->outputs.count;
        }
    }
    table.fields = ARENA_NEW(setting->arena, Field, table.field_count);
    for (size_t i = 0; i < table.field_count; i++) {
        Column column = {0};
        if (table.relation) {
            column = table.relation->columns.items[i];
            column.not_null &= !table.relation->has_heirs;
        } else {
            const Term *output = &table.inner->outputs.items[i];
            if (output->field && !term_is_collated(output))
                column = output->field->column;
            column.name = output->name;
            column.not_null = !term_may_be_null(output);
        }
        if (i < source->column_aliases.count)
            column.name = source->column_aliases.items[i];
        table.fields[i] = (Field){&frame->tables[frame->table_count], column, frame->field_count++};
    }
    frame->tables[frame->table_count++] = table;
}

static void mark_not_null(const Frame *frame, const Field *field, SourceSet tables)
{
    if (field && field->table->frame == frame && (field->table->bit & tables))
        field->table->fields[field - field->table->fields].column.not_null = true;
}

/* transform_null_equals turns `x = NULL` into a test that NULL passes. */
static bool may_be_null_literal(const Expr *expr)
{
    return expr->kind == EXPR_OTHER && expr->uses.columns.count == 0;
}

static void apply_conditions(const Frame *frame, const Conditions *conditions, SourceSet tables)
{
    for (size_t i = 0; i < conditions->count && !frame->setting->facts->odd_operators; i++) {
        const Condition *condition = &conditions->items[i];
        if (condition->kind == CONDITION_NULL || condition->kind == CONDITION_EXISTS)
            continue;
        if (condition->kind != CONDITION_EQUAL || !may_be_null_literal(&condition->right))
            mark_not_null(frame, frame_operand(frame, &condition->left), tables);
        if (condition->kind == CONDITION_EQUAL && !may_be_null_literal(&condition->left))
            mark_not_null(frame, frame_operand(frame, &condition->right), tables);
    }
}

static void expand_star(Frame *frame, const char *alias)
{
    if (alias && !frame_find_table(frame, alias))
        frame->knows_outputs = false;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        if (alias && !text_equal(alias, table->source->alias))
            continue;
        frame->knows_outputs &= is_known(table);
        for (size_t j = 0; j < table->field_count; j++) {
            const Field *field = &table->fields[j];
            SourceSet merged = alias ? 0 : merged_away(frame, ~(SourceSet)0, field->column.name);
            if (merged) { /* such a column comes first, and once */
                frame->knows_positions = false;
                frame->knows_outputs &= frame_find_among(frame, ~(SourceSet)0, field->column.name) != NULL;
            }
            if (!(merged & table->bit))
                *ARENA_PUSH(frame->setting->arena, frame->outputs) = (Term){NULL, field, field->column.name};
        }
    }
}

static void list_outputs(Frame *frame)
{
    frame->knows_outputs = frame->knows_positions = true;
    for (size_t i = 0; i < frame->select->targets.count; i++) {
        const Target *target = &frame->select->targets.items[i];
        if (target->expr.kind == EXPR_STAR)
            expand_star(frame, target->expr.column.table);
        else if (target->expr.kind == EXPR_FIELDS || !target->name)
            frame->knows_outputs = false;
        else
            *ARENA_PUSH(frame->setting->arena, frame->outputs) = term_of(frame, &target->expr, target->name);
    }
    frame->knows_positions &= frame->knows_outputs;
}

static bool is_bare_name(const Expr *expr)
{
    return expr->kind == EXPR_COLUMN && !expr->column.table && !expr->collated;
}

static bool is_bare_literal(const Expr *expr)
{
    return expr->formula->kind == FORMULA_UNTYPED ||
           (!expr->cast && (expr->kind == EXPR_INTEGER || expr->kind == EXPR_LITERAL));
}

/* Written out again, a bare literal would be an ordinal or an error, and a bare name might be an output's. */
static bool can_be_repeated(const Term *term)
{
    if (term->field)
        return term->field->table->source->alias != NULL;
    return !is_bare_name(term->expr) && !is_bare_literal(term->expr) && term->expr->kind != EXPR_STAR;
}

static bool find_output(const Frame *frame, const Expr *item, Term *term)
{
    for (size_t i = 0; i < frame->outputs.count; i++) {
        const Term *output = &frame->outputs.items[i];
        if (is_bare_name(item) ? text_equal(output->name, item->column.name)
                               : frame->knows_positions && (size_t)item->number == i + 1) {
            *term = *output;
            return true;
        }
    }
    return false;
}

bool frame_sort_term(const Frame *frame, const Expr *item, Term *term)
{
    bool is_ordinal = item->kind == EXPR_INTEGER && !item->cast;
    if ((is_ordinal || is_bare_name(item)) && find_output(frame, item, term))
        return can_be_repeated(term);
    *term = term_of(frame, item, NULL);
    return (frame->knows_outputs || !is_bare_name(item)) && can_be_repeated(term);
}

/* Unlike in ORDER BY, a bare name in GROUP BY is an input column first. */
static void list_groups(Frame *frame)
{
    frame->knows_groups = true;
    for (size_t i = 0; i < frame->select->groups.count; i++) {
        const Expr *item = &frame->select->groups.items[i];
        bool is_absent = true;
        if (is_bare_name(item))
            search(frame, ~(SourceSet)0, item->column.name, &is_absent);
        Term term = term_of(frame, item, NULL);
        frame->knows_groups &= is_absent ? frame_sort_term(frame, item, &term) : can_be_repeated(&term);
        *ARENA_PUSH(frame->setting->arena, frame->groups) = term;
    }
}

const Frame *frame_new(const Setting *setting, const Select *select, const Frame *parent)
{
    Frame *frame = ARENA_NEW(setting->arena, Frame, 1);
    *frame = (Frame){.setting = setting, .select = select, .parent = parent};
    frame->tables = ARENA_NEW(setting->arena, Table, select->sources.count);
    for (size_t i = 0; i < select->sources.count; i++)
        add_table(frame, &select->sources.items[i]);
    apply_conditions(frame, &select->where, ~(SourceSet)0);
    for (size_t i = 0; i < select->joins.count; i++) {
        const Join *join = &select->joins.items[i];
        apply_conditions(frame, &join->conditions, join->outer ? join->right : join->left | join->right);
    }
    list_outputs(frame);
    list_groups(frame);
    return frame;
}

bool frame_has_term(const Frame *frame, const Term *terms, size_t count, const Term *term)
{
    bool is_plain = term->field && !term_is_collated(term);
    for (size_t i = 0; i < count; i++) {
        const Term *other = &terms[i];
        if (is_plain
                ? other->field == term->field && !term_is_collated(other)
                : other->expr && page_spans_equal(frame->setting->page, other->expr->span, term->expr->span))
            return true;
    }
    return false;
}

size_t frame_output_showing(const Frame *frame, const Term *term)
{
    for (size_t i = 0; frame->knows_positions && i < frame->outputs.count; i++) {
        if (frame_has_term(frame, &frame->outputs.items[i], 1, term))
            return i + 1;
    }
    return 0;
}

typedef enum {
    CALL_OF_SET,
    CALL_OF_AGGREGATE,
    CALL_OF_SURE_AGGREGATE,
} Call;

static bool calls(const Frame *frame, const Expr *expr, Call call)
{
    for (size_t i = 0; expr && i < expr->uses.functions.count; i++) {
        const Function *function = &frame->setting->facts->functions[expr->uses.functions.items[i]];
        bool is_in_doubt = call == CALL_OF_SURE_AGGREGATE && (function->is_plain || expr->uses.has_window);
        if (call == CALL_OF_SET ? function->returns_set : function->aggregates && !is_in_doubt)
            return true;
    }
    return false;
}

static bool outputs_call(const Frame *frame, Call call)
{
    const Select *select = frame->select;
    bool found = false;
    for (size_t i = 0; i < select->targets.count; i++)
        found |= calls(frame, &select->targets.items[i].expr, call);
    for (size_t i = 0; i < select->order.count; i++)
        found |= calls(frame, &select->order.items[i].expr, call);
    for (size_t i = 0; i < select->groups.count; i++)
        found |= calls(frame, &select->groups.items[i], call);
    return found;
}

bool frame_aggregates(const Frame *frame, const Expr *expr)
{
    return calls(frame, expr, CALL_OF_AGGREGATE);
}

bool frame_returns_sets(const Frame *frame)
{
    return outputs_call(frame, CALL_OF_SET);
}

bool frame_is_grouped(const Frame *frame)
{
    return frame_is_surely_grouped(frame) || outputs_call(frame, CALL_OF_AGGREGATE);
}

bool frame_is_surely_grouped(const Frame *frame)
{
    return frame->groups.count > 0 || !span_is_empty(frame->select->clauses.having) ||
           outputs_call(frame, CALL_OF_SURE_AGGREGATE);
}

bool frame_spend_effort(const Frame *frame)
{
    size_t *effort = frame->setting->effort, cost = 1 + frame->table_count + frame->select->where.count;
    for (size_t i = 0; i < frame->select->joins.count; i++)
        cost += frame->select->joins.items[i].conditions.count;
    *effort = *effort > cost ? *effort - cost : 0;
    return *effort > 0;
}
