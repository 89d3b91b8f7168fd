/* The expressions of a listing, at every depth, and where the value of each goes. */
#include "parser/reader.h"

static void define(Reader *reader, Definition definition, const Node *node)
{
    definition.formula = formula_read(reader, node);
    *ARENA_PUSH(reader->arena, reader->page->definitions) = definition;
}

void definitions_add_decider(Reader *reader, const Node *node, bool is_own)
{
    if (node)
        define(reader, (Definition){.is_own = is_own}, node);
}

static void add_deciders(Reader *reader, Node *const *nodes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        definitions_add_decider(reader, nodes[i], false);
}

static const char *column_name(const Node *node)
{
    return NODE_IS(node, COLUMN_REF) ? tree_name_part(node->column_ref->fields, node->column_ref->n_fields, 0)
                                     : NULL;
}

static bool is_grouped_by_ordinal(const SelectStmt *select, size_t target, bool after_star)
{
    for (size_t i = 0; i < select->n_group_clause; i++) {
        const Node *item = select->group_clause[i];
        if (NODE_IS(item, GROUPING_SET) || NODE_IS(item, ROW_EXPR) ||
            (after_star ? NODE_IS(item, A_CONST) : tree_is_integer(item, (int32_t)target + 1)))
            return true;
    }
    return false;
}

/* True if the outputs may repeat an item that is no plain column. */
static bool add_groups(Reader *reader, const SelectStmt *select)
{
    bool has_expression = false;
    add_deciders(reader, select->group_clause, select->n_group_clause);
    for (size_t i = 0; i < select->n_group_clause; i++) {
        const char *name = column_name(select->group_clause[i]);
        if (name)
            define(reader, (Definition){.name = tree_keep(reader, name), .merges = true},
                   select->group_clause[i]);
        has_expression |= !name;
    }
    return has_expression;
}

void definitions_of_subquery(Reader *reader, const SelectStmt *select, uint16_t subquery)
{
    bool is_distinct = select->n_distinct_clause > 0, after_star = false;
    bool merges = add_groups(reader, select) || is_distinct;
    definitions_add_decider(reader, select->where_clause, false);
    definitions_add_decider(reader, select->having_clause, false);
    add_deciders(reader, select->values_lists, select->n_values_lists);
    reader->page->renames_columns |= select->larg && !subquery;
    reader->page->has_unknown_columns |= select->n_values_lists > 0 && !subquery;
    for (size_t i = 0; i < select->n_target_list; i++) {
        const PgQuery__ResTarget *target = select->target_list[i]->res_target;
        const char *name = expr_output_name(reader, target);
        bool is_column = NODE_IS(target->val, COLUMN_REF), is_star = is_column && !name;
        after_star |= is_star;
        reader->page->merges_stars |= is_star && merges;
        reader->page->renames_columns |= !subquery && !is_column && (!name || expr_expands(target->val));
        if (is_distinct || is_grouped_by_ordinal(select, i, after_star))
            definitions_add_decider(reader, target->val, false);
        bool passes_name_on = is_column && text_equal(name, column_name(target->val)) && (is_star || !merges);
        if (subquery || !passes_name_on)
            define(reader, (Definition){.name = name, .subquery = subquery, .merges = merges}, target->val);
    }
}

void definitions_of_source(Reader *reader, const Node *node)
{
    Page *page = reader->page;
    const PgQuery__Alias *alias = NULL;
    if (NODE_IS(node, RANGE_VAR)) {
        alias = node->range_var->alias;
    } else if (NODE_IS(node, RANGE_SUBSELECT)) {
        const SelectStmt *select = tree_select(node->range_subselect->subquery);
        alias = select && select->n_values_lists > 0 ? NULL : node->range_subselect->alias;
    } else if (NODE_IS(node, RANGE_FUNCTION)) {
        page->has_unknown_columns = true;
        add_deciders(reader, node->range_function->functions, node->range_function->n_functions);
    } else if (NODE_IS(node, JOIN_EXPR)) {
        const PgQuery__JoinExpr *join = node->join_expr;
        alias = join->alias;
        page->renames_columns |= join->is_natural;
        definitions_add_decider(reader, join->quals, false);
        for (size_t i = 0; i < join->n_using_clause; i++) {
            Formula *column = ARENA_NEW(reader->arena, Formula, 1);
            column->kind = FORMULA_COLUMN;
            column->column.name = tree_keep(reader, tree_name_part(&join->using_clause[i], 1, 0));
            *ARENA_PUSH(reader->arena, page->definitions) = (Definition){.formula = column};
        }
    }
    page->renames_columns |= alias && alias->n_colnames > 0;
}
