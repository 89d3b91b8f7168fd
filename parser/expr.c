/* One expression: what kind it is, what it uses, and what its output column is called. */
#include "parser/reader.h"

typedef struct {
    Reader *reader;
    Uses *uses;
} Collector;

static void collect(const ProtobufCMessage *message, void *context)
{
    Collector *collector = context;
    Reader *reader = collector->reader;
    Uses *uses = collector->uses;
    if (message->descriptor == &pg_query__select_stmt__descriptor) {
        uses->has_subquery = true;
        return;
    }
    uses->has_keyword_call |= message->descriptor == &pg_query__sqlvalue_function__descriptor;
    if (message->descriptor == &pg_query__column_ref__descriptor) {
        ColumnName column = tree_column(reader, (const PgQuery__ColumnRef *)message);
        *ARENA_PUSH(reader->arena, uses->columns) = column;
    } else if (message->descriptor == &pg_query__func_call__descriptor) {
        const PgQuery__FuncCall *call = (const PgQuery__FuncCall *)message;
        size_t index =
            mentions_add(reader, &reader->page->functions, mentions_dotted(call->funcname, call->n_funcname));
        *ARENA_PUSH(reader->arena, uses->functions) = index;
        uses->has_window |= call->over != NULL;
    }
    tree_visit_children(message, collect, context);
}

void expr_collect_uses(Reader *reader, const Node *node, Uses *uses)
{
    collect(&node->base, &(Collector){reader, uses});
}

static void read_constant(const PgQuery__AConst *constant, Expr *expr)
{
    if (constant->val_case == PG_QUERY__A__CONST__VAL_IVAL) {
        expr->kind = EXPR_INTEGER;
        expr->number = constant->ival->ival;
    } else if (!constant->isnull) {
        expr->kind = constant->val_case == PG_QUERY__A__CONST__VAL_SVAL ? EXPR_STRING : EXPR_LITERAL;
    }
}

bool expr_expands(const Node *node)
{
    return NODE_IS(node, A_INDIRECTION) &&
           NODE_IS(node->a_indirection->indirection[node->a_indirection->n_indirection - 1], A_STAR);
}

Expr expr_read(Reader *reader, const Node *node, Span span)
{
    Expr expr = {.span = span, .formula = span_is_empty(span) ? NULL : formula_read(reader, node)};
    expr_collect_uses(reader, node, &expr.uses);
    if (NODE_IS(node, COLLATE_CLAUSE) && NODE_IS(node->collate_clause->arg, COLUMN_REF)) {
        expr.collated = true;
        node = node->collate_clause->arg;
    } else if (NODE_IS(node, TYPE_CAST) && node->type_cast->type_name->n_array_bounds == 0) {
        const PgQuery__TypeName *type = node->type_cast->type_name;
        node = node->type_cast->arg;
        if (!NODE_IS(node, A_CONST) && !NODE_IS(node, PARAM_REF))
            return expr;
        expr.cast = tree_keep(reader, tree_name_part(type->names, type->n_names, 0));
    }

    if (NODE_IS(node, COLUMN_REF)) {
        expr.column = tree_column(reader, node->column_ref);
        expr.kind = expr.column.name ? EXPR_COLUMN : EXPR_STAR;
    } else if (NODE_IS(node, A_CONST)) {
        read_constant(node->a_const, &expr);
    } else if (NODE_IS(node, PARAM_REF)) {
        expr.kind = EXPR_PARAMETER;
        expr.number = node->param_ref->number;
    } else if (expr_expands(node)) {
        expr.kind = EXPR_FIELDS;
    } else if (span_is_empty(span) && lateral_reads_parent(reader, node, &expr.column)) {
        expr.kind = EXPR_OF_PARENT;
    }
    return expr;
}

/* A weak name gives way to that of a cast around it. `text` is NULL if the name cannot be told. */
typedef struct {
    const char *text;
    bool strong;
} Label;

static Label label_of(Reader *reader, const Node *node);

static Label keyword_at(Reader *reader, int32_t location)
{
    const Tokens *tokens = &reader->page->tokens;
    char *word = arena_copy(reader->arena, token_text(tokens, tokens_locate(tokens, location)));
    for (char *at = word; *at; at++)
        *at = ascii_lower(*at);
    return (Label){word, true};
}

static Label strong_or(Label inner, const char *fallback)
{
    return inner.strong || !inner.text ? inner : (Label){fallback, false};
}

static Label label_of_subquery(Reader *reader, const PgQuery__SubLink *link)
{
    if (link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK)
        return (Label){"exists", true};
    if (link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ARRAY_SUBLINK)
        return (Label){"array", true};
    if (link->sub_link_type != PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK)
        return (Label){"?column?", false};
    const SelectStmt *select = tree_select(link->subselect);
    while (select && select->larg)
        select = select->larg;
    if (!select || select->n_target_list == 0)
        return (Label){0};
    return (Label){expr_output_name(reader, select->target_list[0]->res_target), true};
}

static Label label_of_indirection(Reader *reader, const PgQuery__AIndirection *indirection)
{
    for (size_t back = 0; back < indirection->n_indirection; back++) {
        const char *field = tree_name_part(indirection->indirection, indirection->n_indirection, back);
        if (field)
            return (Label){field, true};
    }
    return label_of(reader, indirection->arg);
}

static Label label_of(Reader *reader, const Node *node)
{
    switch (node ? node->node_case : PG_QUERY__NODE__NODE__NOT_SET) {
    case PG_QUERY__NODE__NODE_COLUMN_REF:
        return (Label){tree_name_part(node->column_ref->fields, node->column_ref->n_fields, 0), true};
    case PG_QUERY__NODE__NODE_FUNC_CALL:
        return (Label){tree_name_part(node->func_call->funcname, node->func_call->n_funcname, 0), true};
    case PG_QUERY__NODE__NODE_A_INDIRECTION:
        return label_of_indirection(reader, node->a_indirection);
    case PG_QUERY__NODE__NODE_TYPE_CAST: {
        const PgQuery__TypeName *type = node->type_cast->type_name;
        return strong_or(label_of(reader, node->type_cast->arg),
                         tree_name_part(type->names, type->n_names, 0));
    }
    case PG_QUERY__NODE__NODE_COLLATE_CLAUSE:
        return label_of(reader, node->collate_clause->arg);
    case PG_QUERY__NODE__NODE_CASE_EXPR:
        return strong_or(label_of(reader, node->case_expr->defresult), "case");
    case PG_QUERY__NODE__NODE_SUB_LINK:
        return label_of_subquery(reader, node->sub_link);
    case PG_QUERY__NODE__NODE_A_EXPR:
        if (node->a_expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_NULLIF)
            return (Label){"nullif", true};
        return (Label){"?column?", false};
    case PG_QUERY__NODE__NODE_A_ARRAY_EXPR:
        return (Label){"array", true};
    case PG_QUERY__NODE__NODE_ROW_EXPR:
        return (Label){"row", true};
    case PG_QUERY__NODE__NODE_COALESCE_EXPR:
    case PG_QUERY__NODE__NODE_MIN_MAX_EXPR:
    case PG_QUERY__NODE__NODE_GROUPING_FUNC:
    case PG_QUERY__NODE__NODE_SQLVALUE_FUNCTION:
    case PG_QUERY__NODE__NODE_XML_EXPR:
    case PG_QUERY__NODE__NODE_XML_SERIALIZE:
        return keyword_at(reader, tree_location(&node->base));
    default:
        return (Label){"?column?", false};
    }
}

const char *expr_output_name(Reader *reader, const PgQuery__ResTarget *target)
{
    return tree_keep(reader, target->name[0] ? target->name : label_of(reader, target->val).text);
}
