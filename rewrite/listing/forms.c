#include "rewrite/listing/forms.h"

static bool has_one_row_each(const Frame *frame)
{
    const Setting *setting = frame->setting;
    const Page *page = setting->page;
    Terms grouped = {0};
    for (size_t i = 0; i < page->functions.count; i++) {
        const char *name = page->functions.items[i].name;
        if (setting->facts->functions[i].is_custom &&
            (text_equal(name, "min") || text_equal(name, "row_number")))
            return false;
    }
    for (size_t i = 0; i < frame->outputs.count; i++) {
        if (!text_equal(frame->outputs.items[i].name, FORM_IDLE_COLUMN))
            *ARENA_PUSH(setting->arena, grouped) = frame->outputs.items[i];
    }
    return setting->parameter_count == page->parameter_count && frame->knows_outputs &&
           proof_of_uniqueness(frame, grouped.items, grouped.count) == UNIQUE;
}

/* The subquery with which the page's filter starts, or NULL. */
static const Frame *frame_of_parents(const Setting *setting)
{
    const Conditions *where = &setting->page->select->where;
    const Select *parents =
        setting->page->premise == PREMISE_ONE_PARENT && where->count > 0 ? where->items[0].select : NULL;
    return parents && !parents->opaque ? frame_new(setting, parents, NULL) : NULL;
}

static bool is_one_row(const Frame *parents)
{
    return parents && proof_of_uniqueness(parents, NULL, 0) == UNIQUE;
}

Strings forms_parent_keys(const Frame *frame, Arena *arena)
{
    const Frame *parents = frame_of_parents(frame->setting);
    Strings keys = {0};
    if (!parents || is_one_row(parents))
        return keys;
    for (size_t i = 0; i < parents->select->where_uses.columns.count; i++) {
        ColumnName column = parents->select->where_uses.columns.items[i];
        Term term = {.field = frame_find(parents, column)};
        if (term.field && proof_of_uniqueness(parents, &term, 1) == UNIQUE)
            *ARENA_PUSH(arena, keys) = column.name;
    }
    return keys;
}

const Field *forms_parent_field(const Frame *frame, const Expr *operand)
{
    const Frame *parents = operand->kind == EXPR_OF_PARENT ? frame_of_parents(frame->setting) : NULL;
    return parents ? frame_find(parents, operand->column) : NULL;
}

bool forms_premise_holds(const Frame *frame)
{
    switch (frame->setting->page->premise) {
    case PREMISE_ONE_ROW_EACH:
        return has_one_row_each(frame);
    case PREMISE_ONE_PARENT:
        return is_one_row(frame_of_parents(frame->setting));
    default:
        return true;
    }
}

static bool finds_all(const Frame *frame, const Uses *uses)
{
    bool found = true;
    for (size_t i = 0; i < uses->columns.count; i++)
        found &= frame_find(frame, uses->columns.items[i]) != NULL;
    return found;
}

static bool reads_only_own(const Frame *frame, const Term *term)
{
    return term->field || (!term->expr->uses.has_subquery && finds_all(frame, &term->expr->uses));
}

bool forms_stands_alone(const Frame *frame)
{
    const Select *select = frame->select;
    /* The subqueries that stand for a parent's columns read only the parent. */
    bool alone = (!select->where_uses.has_subquery || frame->setting->page->premise == PREMISE_ONE_PARENT) &&
                 finds_all(frame, &select->where_uses) && span_is_empty(select->clauses.having) &&
                 span_is_empty(select->clauses.with);
    for (size_t i = 0; i < frame->table_count; i++)
        alone &= frame->tables[i].relation != NULL;
    for (size_t i = 0; i < select->joins.count; i++)
        alone &= !select->joins.items[i].uses.has_subquery && finds_all(frame, &select->joins.items[i].uses);
    for (size_t i = 0; i < frame->groups.count; i++)
        alone &= frame->groups.items[i].field != NULL;
    for (size_t i = 0; i < select->order.count; i++) {
        Term term;
        alone &= frame_sort_term(frame, &select->order.items[i].expr, &term) && reads_only_own(frame, &term);
    }
    for (size_t i = 0; select->distinct && i < frame->outputs.count; i++)
        alone &= reads_only_own(frame, &frame->outputs.items[i]);
    return alone && (!select->distinct || frame->knows_outputs);
}

/* Only then does the server let ORDER BY name the table's other columns. */
static bool groups_by_primary_key(const Frame *frame, const Table *table)
{
    const Relation *relation = table->relation;
    for (size_t i = 0; relation && !relation->has_heirs && i < relation->indexes.count; i++) {
        const Index *index = &relation->indexes.items[i];
        bool covers = index->is_primary && index->proves_unique;
        for (size_t j = 0; covers && j < index->key_count; j++) {
            Term key = {.field = table_field(table, index->columns[j])};
            covers = key.field && frame_has_term(frame, frame->groups.items, frame->groups.count, &key);
        }
        if (covers)
            return true;
    }
    return false;
}

Term forms_plain_term(const Frame *frame, Term term)
{
    const Formula *call = term.field ? NULL : term.expr->formula;
    const Formula *operand =
        call && call->kind == FORMULA_CALL && !call->has_modifier ? call->operands : NULL;
    if (!operand || operand->kind != FORMULA_COLUMN || operand->next || frame->select->distinct)
        return term;
    const char *name = frame->setting->page->functions.items[call->index].name;
    const Function *function = &frame->setting->facts->functions[call->index];
    const Field *field = frame_find(frame, operand->column);
    if (!(text_equal(name, "min") || text_equal(name, "max")) || !function->aggregates ||
        function->is_custom || !field || !field->table->source->alias ||
        !groups_by_primary_key(frame, field->table))
        return term;
    Oid type = field->column.type; /* another might be cast to one that sorts differently */
    bool keeps_order = type_family(type) == TYPE_NUMERIC || type_is_text(type) || type_is_time(type) ||
                       type_is_float(type) || field->column.is_enum;
    return keeps_order ? (Term){.field = field} : term;
}

const Frame *forms_distinct_rows(const Frame *frame, Terms *distinct)
{
    const Select *select = frame->select;
    const Table *table = frame->table_count == 1 ? &frame->tables[0] : NULL;
    const Frame *rows = table ? table->inner : NULL;
    if (!rows || !select->distinct || !frame->knows_outputs || frame_is_grouped(frame) ||
        !span_is_empty(select->clauses.where) || !span_is_empty(select->clauses.with) ||
        rows->select->distinct || frame_is_grouped(rows) || frame_returns_sets(rows) ||
        !span_is_empty(rows->select->clauses.limits))
        return NULL;
    for (size_t i = 0; i < frame->outputs.count; i++) {
        const Term *output = &frame->outputs.items[i];
        const Term *source = output->field ? &rows->outputs.items[output->field - table->fields] : NULL;
        if (!source || !source->field || term_is_collated(output) || term_is_collated(source))
            return NULL;
        *ARENA_PUSH(frame->setting->arena, *distinct) = *source;
    }
    return rows;
}
