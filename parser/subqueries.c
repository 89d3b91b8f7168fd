#include "parser/subqueries.h"

bool ornaments_set_aside(Ornaments *ornaments, const Node *source, bool is_required)
{
    if (!ornaments || ornaments->count == MAX_ORNAMENTS || !NODE_IS(source, RANGE_SUBSELECT) ||
        !source->range_subselect->alias)
        return false;
    const SelectStmt *select = tree_select(source->range_subselect->subquery);
    bool has_one_row = tree_is_integer(select->limit_count, 1) &&
                       select->limit_option != PG_QUERY__LIMIT_OPTION__LIMIT_OPTION_WITH_TIES;
    if (!has_one_row && (is_required || ornaments->counts_rows))
        return false;
    ornaments->items[ornaments->count++] = (Ornament){source, is_required};
    return true;
}

static bool may_have_column(Reader *reader, const PgQuery__RangeSubselect *source, const char *name)
{
    const SelectStmt *select = tree_select(source->subquery);
    if (!name || select->n_target_list == 0 || source->alias->n_colnames > 0 ||
        text_equal(source->alias->aliasname, name))
        return true;
    for (size_t i = 0; i < select->n_target_list; i++) {
        const char *output = expr_output_name(reader, select->target_list[i]->res_target);
        if (!output || text_equal(output, name))
            return true;
    }
    return false;
}

bool subquery_is_used(Reader *reader, const PgQuery__RangeSubselect *source)
{
    for (size_t i = 0; i < reader->listing_columns.count; i++) {
        ColumnName column = reader->listing_columns.items[i];
        if (column.table ? text_equal(column.table, source->alias->aliasname)
                         : may_have_column(reader, source, column.name))
            return true;
    }
    return false;
}

/* Whether `operand` is the column `wanted` of the first table in FROM, which a bare name must mean too. */
static bool is_first_tables(const SelectStmt *select, const Node *operand, const PgQuery__ColumnRef *wanted)
{
    const Node *first = tree_first_source(select);
    if (!NODE_IS(first, RANGE_VAR) || !NODE_IS(operand, COLUMN_REF))
        return false;
    const char *alias =
        first->range_var->alias ? first->range_var->alias->aliasname : first->range_var->relname;
    Name column = mentions_dotted(operand->column_ref->fields, operand->column_ref->n_fields);
    Name other = mentions_dotted(wanted->fields, wanted->n_fields);
    return column.name && text_equal(column.name, other.name) && text_equal(column.schema, alias) &&
           (!other.schema || text_equal(other.schema, alias));
}

static bool equates(const SelectStmt *select, const Node *condition, const PgQuery__ColumnRef *column)
{
    if (NODE_IS(condition, BOOL_EXPR) && condition->bool_expr->boolop == PG_QUERY__BOOL_EXPR_TYPE__AND_EXPR) {
        for (size_t i = 0; i < condition->bool_expr->n_args; i++) {
            if (equates(select, condition->bool_expr->args[i], column))
                return true;
        }
    }
    const PgQuery__AExpr *expr = NODE_IS(condition, A_EXPR) ? condition->a_expr : NULL;
    return expr && expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP && expr->n_name == 1 &&
           text_equal(tree_name_part(expr->name, 1, 0), "=") && NODE_IS(expr->lexpr, COLUMN_REF) &&
           NODE_IS(expr->rexpr, COLUMN_REF) &&
           (is_first_tables(select, expr->lexpr, column) || is_first_tables(select, expr->rexpr, column));
}

const SelectStmt *subquery_tested_for_rows(const Node *operand)
{
    const SelectStmt *select = NODE_IS(operand, SUB_LINK) ? tree_select(operand->sub_link->subselect) : NULL;
    if (!select || operand->sub_link->sub_link_type != PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK ||
        select->n_target_list != 1 || select->n_from_clause == 0 || select->n_group_clause > 0)
        return NULL;
    const Node *value = select->target_list[0]->res_target->val;
    return NODE_IS(value, COLUMN_REF) && equates(select, select->where_clause, value->column_ref) ? select
                                                                                                  : NULL;
}
