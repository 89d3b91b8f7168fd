/* One SELECT of the tree becomes a Select. */
#include "parser/reader.h"

typedef struct {
    Reader *reader;
    Select *select;
    const Ctes *ctes;
} Builder;

static void add_condition(Builder *builder, Conditions *conditions, ConditionKind kind, const Node *left,
                          const Node *right)
{
    Condition condition = {.kind = kind, .left = expr_read(builder->reader, left, (Span){0})};
    if (right)
        condition.right = expr_read(builder->reader, right, (Span){0});
    *ARENA_PUSH(builder->reader->arena, *conditions) = condition;
}

static void read_comparison(Builder *builder, const PgQuery__AExpr *expr, Conditions *conditions)
{
    static const char *const strict[] = {"=", "<", ">", "<=", ">=", "<>", "~~", "BETWEEN"};
    const char *name = expr->n_name == 1 ? tree_name_part(expr->name, 1, 0) : NULL;
    bool is_in = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_IN;
    bool is_operator = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP;
    bool is_range = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_LIKE ||
                    expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN;
    if (!name || !expr->lexpr || !(is_in || is_operator || is_range) ||
        !text_is_one_of(name, strict, COUNT_OF(strict)))
        return;
    const Node *right = expr->rexpr;
    if (is_in)
        right = NODE_IS(right, LIST) && right->list->n_items == 1 ? right->list->items[0] : NULL;
    if (right && strcmp(name, "=") == 0)
        add_condition(builder, conditions, CONDITION_EQUAL, expr->lexpr, right);
    else if (NODE_IS(expr->lexpr, COLUMN_REF))
        add_condition(builder, conditions, CONDITION_NOT_NULL, expr->lexpr, NULL);
}

static void add_filter(Builder *builder, const Node *node)
{
    Formula *filter = formula_read(builder->reader, node);
    filter->next = builder->select->filters;
    builder->select->filters = filter;
}

static bool read_subquery_condition(Builder *builder, const PgQuery__SubLink *link, bool negated,
                                    Conditions *conditions)
{
    bool is_equality = link->n_oper_name == 0 || text_equal(tree_name_part(link->oper_name, 1, 0), "=");
    bool is_in = link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ANY_SUBLINK && is_equality && !negated;
    if (!is_in && link->sub_link_type != PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK)
        return false;
    Condition condition = {.kind = is_in ? CONDITION_IN : CONDITION_EXISTS};
    condition.select = select_read(builder->reader, tree_select(link->subselect), builder->ctes);
    if (is_in) {
        condition.left = expr_read(builder->reader, link->testexpr, (Span){0});
        condition.left.formula = formula_read(builder->reader, link->testexpr);
    }
    *ARENA_PUSH(builder->reader->arena, *conditions) = condition;
    return true;
}

static void read_conditions(Builder *builder, const Node *node, Conditions *conditions)
{
    PgQuery__BoolExprType connective = NODE_IS(node, BOOL_EXPR) ? node->bool_expr->boolop : 0;
    bool negated = connective == PG_QUERY__BOOL_EXPR_TYPE__NOT_EXPR;
    if (negated)
        node = node->bool_expr->args[0];

    if (connective == PG_QUERY__BOOL_EXPR_TYPE__AND_EXPR) {
        for (size_t i = 0; i < node->bool_expr->n_args; i++)
            read_conditions(builder, node->bool_expr->args[i], conditions);
        return;
    }
    if (NODE_IS(node, SUB_LINK) && read_subquery_condition(builder, node->sub_link, negated, conditions))
        return;
    add_filter(builder, node);
    if (NODE_IS(node, COLUMN_REF)) {
        add_condition(builder, conditions, CONDITION_FIXED, node, NULL);
    } else if (NODE_IS(node, NULL_TEST)) {
        bool is_null = (node->null_test->nulltesttype == PG_QUERY__NULL_TEST_TYPE__IS_NULL) != negated;
        add_condition(builder, conditions, is_null ? CONDITION_NULL : CONDITION_NOT_NULL,
                      node->null_test->arg, NULL);
    } else if (NODE_IS(node, A_EXPR) && !negated) {
        read_comparison(builder, node->a_expr, conditions);
    }
}

static void read_strings(Reader *reader, Node *const *nodes, size_t count, Strings *strings)
{
    for (size_t i = strings->count; i < count; i++) {
        const char *text = tree_keep(reader, tree_name_part(&nodes[i], 1, 0));
        *ARENA_PUSH(reader->arena, *strings) = text;
    }
}

static void read_alias(Reader *reader, const PgQuery__Alias *alias, Source *source)
{
    if (!alias)
        return;
    source->alias = tree_keep(reader, alias->aliasname);
    source->has_alias = true;
    read_strings(reader, alias->colnames, alias->n_colnames, &source->column_aliases);
}

static void read_named_source(Builder *builder, const PgQuery__RangeVar *name, Source *source)
{
    Reader *reader = builder->reader;
    source->alias = tree_keep(reader, name->relname);
    read_alias(reader, name->alias, source);
    Ctes inside;
    const PgQuery__CommonTableExpr *cte = tree_find_cte(builder->ctes, name, &inside);
    if (!cte) {
        source->relation = (int)mentions_add(reader, &reader->page->relations, mentions_relation(name));
        uint32_t first = tokens_locate(&reader->page->tokens, name->location);
        source->name =
            (Span){first, first + 1 + (*name->schemaname ? 2U : 0) + (*name->catalogname ? 2U : 0)};
    } else if (!inside.with->recursive) {
        source->select = select_read(reader, tree_select(cte->ctequery), &inside);
        read_strings(reader, cte->aliascolnames, cte->n_aliascolnames, &source->column_aliases);
    }
}

static SourceSet add_source(Builder *builder, const Node *node, bool nullable)
{
    Select *select = builder->select;
    Source source = {.relation = -1, .nullable = nullable};
    if (NODE_IS(node, RANGE_VAR)) {
        read_named_source(builder, node->range_var, &source);
    } else if (NODE_IS(node, RANGE_SUBSELECT)) {
        read_alias(builder->reader, node->range_subselect->alias, &source);
        source.lateral = node->range_subselect->lateral;
        source.select =
            select_read(builder->reader, tree_select(node->range_subselect->subquery), builder->ctes);
    } else if (NODE_IS(node, RANGE_FUNCTION)) {
        read_alias(builder->reader, node->range_function->alias, &source);
    }
    if (source.select && source.select->opaque)
        source.select = NULL;
    for (size_t i = 0; source.alias && i < select->sources.count; i++) {
        if (text_equal(select->sources.items[i].alias, source.alias)) /* a.t and b.t */
            select->opaque = REASON_UNSUPPORTED_SHAPE;
    }
    if (select->sources.count == PAGE_MAX_SOURCES) {
        select->opaque = REASON_TOO_COMPLEX;
        return 0;
    }
    *ARENA_PUSH(builder->reader->arena, select->sources) = source;
    return (SourceSet)1 << (select->sources.count - 1);
}

static uint32_t token_after_on(const Tokens *tokens, const Node *condition)
{
    uint32_t at = tokens_locate(tokens, tree_location(&condition->base));
    while (at > 0 && tokens->items[at - 1].kind == TOKEN_OPEN)
        at--;
    return at > 0 && tokens->items[at - 1].keyword == KEYWORD_ON ? at : 0;
}

static SourceSet read_from(Builder *builder, const Node *node, bool nullable)
{
    if (!NODE_IS(node, JOIN_EXPR))
        return add_source(builder, node, nullable);
    const PgQuery__JoinExpr *expr = node->join_expr;
    bool is_left = expr->jointype == PG_QUERY__JOIN_TYPE__JOIN_LEFT;
    bool is_right = expr->jointype == PG_QUERY__JOIN_TYPE__JOIN_RIGHT;
    if (expr->is_natural || expr->alias || expr->join_using_alias ||
        expr->jointype == PG_QUERY__JOIN_TYPE__JOIN_FULL)
        builder->select->opaque = REASON_UNSUPPORTED_SHAPE;
    SourceSet first = read_from(builder, expr->larg, nullable || is_right);
    SourceSet second = read_from(builder, expr->rarg, nullable || is_left);
    Join join = {.left = is_right ? second : first,
                 .right = is_right ? first : second,
                 .outer = is_left || is_right,
                 .under_outer = nullable};
    read_strings(builder->reader, expr->using_clause, expr->n_using_clause, &join.using);
    if (expr->quals) {
        read_conditions(builder, expr->quals, &join.conditions);
        expr_collect_uses(builder->reader, expr->quals, &join.uses);
        join.on = token_after_on(&builder->reader->page->tokens, expr->quals);
    }
    *ARENA_PUSH(builder->reader->arena, builder->select->joins) = join;
    return first | second;
}

static void read_targets(Reader *reader, const SelectStmt *tree, Select *select)
{
    const Tokens *tokens = &reader->page->tokens;
    Span list = select->clauses.targets;
    for (size_t i = 0; i < tree->n_target_list; i++) {
        const PgQuery__ResTarget *item = tree->target_list[i]->res_target;
        Span span = clauses_next_item(tokens, &list);
        if (item->name[0] && span.end - span.first > 1) {
            if (tokens->items[span.end - 1].kind == TOKEN_STRING) /* U&"..." UESCAPE '!' */
                select->opaque = REASON_UNSUPPORTED_SHAPE;
            span.end -= tokens->items[span.end - 2].keyword == KEYWORD_AS ? 2 : 1;
        }
        Target target = {expr_read(reader, item->val, span), expr_output_name(reader, item)};
        *ARENA_PUSH(reader->arena, select->targets) = target;
    }
}

static void read_groups(Reader *reader, const SelectStmt *tree, Select *select)
{
    Span list = select->clauses.group;
    if (tree->n_group_clause > 0 &&
        (tree->group_distinct || token_is(&reader->page->tokens, list.first, "all")))
        select->opaque = REASON_UNSUPPORTED_SHAPE;
    for (size_t i = 0; i < tree->n_group_clause; i++) {
        const Node *item = tree->group_clause[i];
        if (NODE_IS(item, GROUPING_SET) || NODE_IS(item, ROW_EXPR))
            select->opaque = REASON_UNSUPPORTED_SHAPE;
        Expr expr = expr_read(reader, item, clauses_next_item(&reader->page->tokens, &list));
        *ARENA_PUSH(reader->arena, select->groups) = expr;
    }
}

static void read_order(Reader *reader, const SelectStmt *tree, Select *select)
{
    Span list = select->clauses.order;
    for (size_t i = 0; i < tree->n_sort_clause; i++) {
        const PgQuery__SortBy *sort = tree->sort_clause[i]->sort_by;
        if (sort->sortby_dir == PG_QUERY__SORT_BY_DIR__SORTBY_USING) {
            select->opaque = REASON_UNSUPPORTED_SHAPE;
            return;
        }
        bool places_nulls = sort->sortby_nulls != PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_DEFAULT;
        Span span = clauses_next_item(&reader->page->tokens, &list);
        span.end -= places_nulls ? 2 : 0;
        span.end -= sort->sortby_dir != PG_QUERY__SORT_BY_DIR__SORTBY_DEFAULT ? 1 : 0;
        SortItem item = {.expr = expr_read(reader, sort->node, span),
                         .descending = sort->sortby_dir == PG_QUERY__SORT_BY_DIR__SORTBY_DESC};
        item.nulls_first = places_nulls ? sort->sortby_nulls == PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_FIRST
                                        : item.descending;
        *ARENA_PUSH(reader->arena, select->order) = item;
    }
}

/* Each item of DISTINCT ON must be spelled as the item of ORDER BY in its place. */
static void read_distinct_on(const Reader *reader, Select *select)
{
    for (Span list = select->clauses.distinct_on; !span_is_empty(list); select->distinct_keys++) {
        Span item = clauses_next_item(&reader->page->tokens, &list);
        if (select->distinct_keys >= select->order.count ||
            !page_spans_equal(reader->page, item, select->order.items[select->distinct_keys].expr.span))
            select->opaque = REASON_UNSUPPORTED_SHAPE;
    }
}

static Reason check_form(Reader *reader, const SelectStmt *tree, Clauses *clauses)
{
    if (!tree)
        return REASON_UNSUPPORTED_SHAPE;
    if (++reader->selects > PAGE_MAX_SELECTS)
        return REASON_TOO_COMPLEX;
    if (tree->larg)
        return REASON_SET_OPERATION;
    if (tree->n_window_clause > 0)
        return REASON_WINDOW_FUNCTION;
    if (!clauses_find(&reader->page->tokens, tree, clauses) ||
        (!span_is_empty(clauses->distinct_on) && reader->selects > 1)) /* the first is the page's own */
        return REASON_UNSUPPORTED_SHAPE;
    return REASON_NONE;
}

const Select *select_read(Reader *reader, const SelectStmt *tree, const Ctes *ctes)
{
    Select *select = ARENA_NEW(reader->arena, Select, 1);
    select->opaque = check_form(reader, tree, &select->clauses);
    if (select->opaque)
        return select;
    Ctes storage;
    Builder builder = {reader, select, tree_enter(tree, ctes, &storage)};
    select->distinct = tree->n_distinct_clause > 0;
    select->at_most_one_row = tree_is_integer(tree->limit_count, 1) &&
                              tree->limit_option != PG_QUERY__LIMIT_OPTION__LIMIT_OPTION_WITH_TIES;
    read_targets(reader, tree, select);
    for (size_t i = 0; i < tree->n_from_clause; i++)
        read_from(&builder, tree->from_clause[i], false);
    if (tree->where_clause) {
        read_conditions(&builder, tree->where_clause, &select->where);
        expr_collect_uses(reader, tree->where_clause, &select->where_uses);
    }
    if (tree->having_clause)
        add_filter(&builder, tree->having_clause);
    read_groups(reader, tree, select);
    read_order(reader, tree, select);
    read_distinct_on(reader, select);
    return select;
}
