/* One expression of the tree becomes a Formula. Its depth is bounded by SCAN_MAX_DEPTH. */
#include "parser/reader.h"

enum {
    MAX_PATTERN = 256, /* LIKE recurses for each %, and fails when the server's stack runs out */
};

/* A formula whose operands are being added. */
typedef struct {
    Reader *reader;
    Formula *formula, *last;
} Draft;

static Draft draft_new(Reader *reader)
{
    return (Draft){reader, ARENA_NEW(reader->arena, Formula, 1), NULL};
}

static void attach(Draft *draft, Formula *operand)
{
    *(draft->last ? &draft->last->next : &draft->formula->operands) = operand;
    draft->last = operand;
}

static FormulaKind kind_of_constant(const PgQuery__AConst *constant)
{
    switch (constant->val_case) {
    case PG_QUERY__A__CONST__VAL_IVAL:
        return FORMULA_INTEGER;
    case PG_QUERY__A__CONST__VAL_FVAL:
        return FORMULA_DECIMAL;
    case PG_QUERY__A__CONST__VAL_BOOLVAL:
        return FORMULA_BOOLEAN;
    case PG_QUERY__A__CONST__VAL_BSVAL:
        return FORMULA_OTHER;
    default:
        return FORMULA_UNTYPED;
    }
}

static void add(Draft *draft, const Node *node)
{
    if (node)
        attach(draft, formula_read(draft->reader, node));
}

static FormulaKind add_all(Draft *draft, Node *const *nodes, size_t count, FormulaKind kind)
{
    for (size_t i = 0; i < count; i++) {
        if (!draft->last || !NODE_IS(nodes[i], A_CONST) ||
            draft->last->kind != kind_of_constant(nodes[i]->a_const))
            add(draft, nodes[i]);
    }
    return kind;
}

static bool is_safe_pattern(const Node *node)
{
    if (!NODE_IS(node, A_CONST) || node->a_const->val_case != PG_QUERY__A__CONST__VAL_SVAL)
        return false;
    Bytes pattern = bytes_of(node->a_const->sval->sval);
    return pattern.size <= MAX_PATTERN && (pattern.size == 0 || pattern.data[pattern.size - 1] != '\\');
}

static FormulaKind read_operator(Draft *draft, const PgQuery__AExpr *expr)
{
    static const char *const comparisons[] = {"=", "<>", "<", "<=", ">", ">="};
    static const char *const likes[] = {"~~", "!~~", "~~*", "!~~*"};
    static const char *const arithmetic[] = {"+", "-", "*", "/", "%"};
    static const char *const containing[] = {"@>", "<@", "&&"};
    const char *name = expr->n_name == 1 ? tree_name_part(expr->name, 1, 0) : NULL;
    bool compares = expr->kind >= PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN ||
                    text_is_one_of(name, comparisons, COUNT_OF(comparisons));
    bool is_quantified = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP_ANY ||
                         expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP_ALL;
    add(draft, expr->lexpr);
    if (!is_quantified && text_is_one_of(name, likes, COUNT_OF(likes)) && is_safe_pattern(expr->rexpr))
        return FORMULA_LIKE;
    if (compares && NODE_IS(expr->rexpr, LIST))
        return add_all(draft, expr->rexpr->list->items, expr->rexpr->list->n_items, FORMULA_COMPARISON);
    add(draft, expr->rexpr);
    if (is_quantified)
        return compares ? FORMULA_ANY : FORMULA_OTHER;
    if (expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_NULLIF)
        return FORMULA_CHOICE;
    if (compares)
        return FORMULA_COMPARISON;
    if (text_is_one_of(name, containing, COUNT_OF(containing)))
        return FORMULA_CONTAINS;
    return text_is_one_of(name, arithmetic, COUNT_OF(arithmetic)) ? FORMULA_ARITHMETIC : FORMULA_OTHER;
}

/* CASE x WHEN 1 THEN a WHEN 2 THEN b has one condition, x IN (1, 2), which stands in its first arm. */
static Formula *read_case_comparison(Reader *reader, const PgQuery__CaseExpr *expr)
{
    Draft comparison = draft_new(reader);
    comparison.formula->kind = FORMULA_COMPARISON;
    add(&comparison, expr->arg);
    for (size_t i = 0; i < expr->n_args; i++)
        add(&comparison, expr->args[i]->case_when->expr);
    return comparison.formula;
}

static FormulaKind read_case(Draft *draft, const PgQuery__CaseExpr *expr)
{
    for (size_t i = 0; i < expr->n_args; i++) {
        const PgQuery__CaseWhen *when = expr->args[i]->case_when;
        if (expr->arg && i > 0) {
            add(draft, when->result);
            continue;
        }
        Draft arm = draft_new(draft->reader);
        arm.formula->kind = FORMULA_WHEN;
        attach(&arm, expr->arg ? read_case_comparison(draft->reader, expr)
                               : formula_read(draft->reader, when->expr));
        add(&arm, when->result);
        attach(draft, arm.formula);
    }
    add(draft, expr->defresult);
    return FORMULA_CHOICE;
}

static FormulaKind read_cast(Draft *draft, const PgQuery__TypeCast *cast)
{
    const PgQuery__TypeName *type = cast->type_name;
    Name name = mentions_dotted(type->names, type->n_names);
    if (!name.name)
        return FORMULA_OTHER;
    draft->formula->index = (uint16_t)mentions_add(draft->reader, &draft->reader->page->types, name);
    draft->formula->has_modifier = type->n_typmods > 0;
    draft->formula->is_array = type->n_array_bounds > 0;
    add(draft, cast->arg);
    return FORMULA_CAST;
}

static FormulaKind read_call(Draft *draft, const PgQuery__FuncCall *call)
{
    draft->formula->has_modifier = call->over || call->n_agg_order > 0 || call->func_variadic;
    draft->formula->index = (uint16_t)mentions_add(draft->reader, &draft->reader->page->functions,
                                                   mentions_dotted(call->funcname, call->n_funcname));
    for (size_t i = 0; i < call->n_args; i++)
        add(draft, call->args[i]);
    add_all(draft, call->agg_order, call->n_agg_order, FORMULA_CALL);
    add(draft, call->agg_filter);
    return FORMULA_CALL;
}

static FormulaKind read_subquery(Draft *draft, const PgQuery__SubLink *link)
{
    if (link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK)
        return FORMULA_OTHER;
    Formula *subquery = link->testexpr ? ARENA_NEW(draft->reader->arena, Formula, 1) : draft->formula;
    subquery->index = formula_subquery(draft->reader, link);
    subquery->kind = link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ARRAY_SUBLINK ? FORMULA_ARRAY_SUBQUERY
                                                                                   : FORMULA_SUBQUERY;
    if (!link->testexpr)
        return subquery->kind;
    add(draft, link->testexpr);
    attach(draft, subquery);
    return FORMULA_COMPARISON;
}

uint16_t formula_subquery(const Reader *reader, const PgQuery__SubLink *link)
{
    _Static_assert(SCAN_MAX_TOKENS <= UINT16_MAX, "a token's index fits");
    return (uint16_t)tokens_locate(&reader->page->tokens, link->location);
}

static void add_inside(const ProtobufCMessage *message, void *draft)
{
    if (message->descriptor == &pg_query__node__descriptor)
        add(draft, (const Node *)message);
    else
        tree_visit_children(message, add_inside, draft);
}

static FormulaKind read_node(Draft *draft, const Node *node)
{
    switch (node->node_case) {
    case PG_QUERY__NODE__NODE_COLUMN_REF:
        draft->formula->column = tree_column(draft->reader, node->column_ref);
        return FORMULA_COLUMN;
    case PG_QUERY__NODE__NODE_A_CONST:
        return kind_of_constant(node->a_const);
    case PG_QUERY__NODE__NODE_PARAM_REF:
        draft->formula->index = (uint16_t)(node->param_ref->number - 1);
        return FORMULA_PARAMETER;
    case PG_QUERY__NODE__NODE_TYPE_CAST:
        return read_cast(draft, node->type_cast);
    case PG_QUERY__NODE__NODE_FUNC_CALL:
        return read_call(draft, node->func_call);
    case PG_QUERY__NODE__NODE_COLLATE_CLAUSE:
        return add_all(draft, &node->collate_clause->arg, 1, FORMULA_COLLATE);
    case PG_QUERY__NODE__NODE_BOOL_EXPR:
        return add_all(draft, node->bool_expr->args, node->bool_expr->n_args, FORMULA_LOGIC);
    case PG_QUERY__NODE__NODE_NULL_TEST:
        return add_all(draft, &node->null_test->arg, 1, FORMULA_LOGIC);
    case PG_QUERY__NODE__NODE_BOOLEAN_TEST:
        return add_all(draft, &node->boolean_test->arg, 1, FORMULA_LOGIC);
    case PG_QUERY__NODE__NODE_A_EXPR:
        return read_operator(draft, node->a_expr);
    case PG_QUERY__NODE__NODE_COALESCE_EXPR:
        return add_all(draft, node->coalesce_expr->args, node->coalesce_expr->n_args, FORMULA_CHOICE);
    case PG_QUERY__NODE__NODE_MIN_MAX_EXPR:
        return add_all(draft, node->min_max_expr->args, node->min_max_expr->n_args, FORMULA_CHOICE);
    case PG_QUERY__NODE__NODE_CASE_EXPR:
        return read_case(draft, node->case_expr);
    case PG_QUERY__NODE__NODE_SUB_LINK:
        return read_subquery(draft, node->sub_link);
    default:
        tree_visit_children(&node->base, add_inside, draft);
        return FORMULA_OTHER;
    }
}

Formula *formula_read(Reader *reader, const Node *node)
{
    Draft draft = draft_new(reader);
    draft.formula->kind = read_node(&draft, node);
    return draft.formula;
}
