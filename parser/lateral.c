/* The form of a LATERAL page: under one parent, or under each that a list names. */
#include "parser/draft.h"

enum {
    MAX_PARENT_COLUMNS = 8,
    MAX_LISTS = 8,
    MAX_SEARCHED_OUTPUTS = 512, /* for what a bare name or an ordinal in ORDER BY means */
};

typedef struct {
    const Draft *draft;
    const char *parent;
    Span found[MAX_PARENT_COLUMNS];
    size_t count;
    bool has_other_column;
    bool is_unclear; /* the parent's name may mean something else */
} ParentColumns;

static void find_parent_columns(const ProtobufCMessage *message, void *context)
{
    ParentColumns *columns = context;
    const Node *node = message->descriptor == &pg_query__node__descriptor ? (const Node *)message : NULL;
    const PgQuery__RangeVar *table = NODE_IS(node, RANGE_VAR) ? node->range_var : NULL;
    Name column = column_of(node);
    columns->is_unclear |=
        NODE_IS(node, SELECT_STMT) || NODE_IS(node, RANGE_FUNCTION) ||
        (table && is_named(table->alias ? table->alias->aliasname : table->relname, columns->parent));
    if (is_named(column.schema, columns->parent)) {
        Span span = column_span(columns->draft, node);
        columns->is_unclear |= !column.name || columns->count == MAX_PARENT_COLUMNS ||
                               (columns->count > 0 && columns->found[columns->count - 1].end > span.first);
        if (!columns->is_unclear)
            columns->found[columns->count++] = span;
    } else {
        columns->has_other_column |= NODE_IS(node, COLUMN_REF);
    }
    tree_visit_children(message, find_parent_columns, context);
}

/* The LATERAL subquery in FROM a, LATERAL (...) b, or in a join of the two that has no condition. */
static const PgQuery__RangeSubselect *lateral_of_first(const SelectStmt *select)
{
    const Node *first = select->n_from_clause > 0 ? select->from_clause[0] : NULL;
    const Node *second = select->n_from_clause == 2 ? select->from_clause[1] : NULL;
    if (select->n_from_clause == 1 && NODE_IS(first, JOIN_EXPR)) {
        const PgQuery__JoinExpr *join = first->join_expr;
        if (join->jointype > PG_QUERY__JOIN_TYPE__JOIN_LEFT || join->is_natural || join->alias ||
            join->n_using_clause > 0 || (join->quals && !NODE_IS(join->quals, A_CONST)))
            return NULL;
        first = join->larg;
        second = join->rarg;
    }
    return NODE_IS(first, RANGE_VAR) && NODE_IS(second, RANGE_SUBSELECT) && second->range_subselect->lateral
               ? second->range_subselect
               : NULL;
}

/* The tokens of a table and its alias; empty if it has ONLY, a star, or names for its columns. */
static Span table_span(const Draft *draft, const PgQuery__RangeVar *table)
{
    const Token *tokens = draft->tokens->items;
    Span span = one_token(tokens_locate(draft->tokens, table->location));
    while (tokens[span.end].kind == TOKEN_DOT)
        span.end += 2;
    if (!table->inh || tokens[span.end].kind == TOKEN_OPERATOR ||
        (table->alias && table->alias->n_colnames > 0))
        return (Span){0};
    span.end += !table->alias ? 0 : tokens[span.end].keyword == KEYWORD_AS ? 2 : 1;
    return span;
}

/* What fixes the order of the statement's rows. A branch for each parent changes what the plan is thought to
 * cost, and so perhaps which of two rows that tie comes first. */

static bool is_star(const Node *node)
{
    return (NODE_IS(node, COLUMN_REF) && !column_of(node).name) || expr_expands(node);
}

/* The column that an item of ORDER BY is; without a name if it is none, or that cannot be told. */
static Name sorted_column(const Draft *draft, const SelectStmt *select, size_t index)
{
    const PgQuery__SortBy *item = select->sort_clause[index]->sort_by;
    if (item->n_use_op > 0 || (!column_of(item->node).schema && select->n_target_list > MAX_SEARCHED_OUTPUTS))
        return (Name){0};
    for (size_t i = 0; !column_of(item->node).schema && i < select->n_target_list; i++) {
        const Node *value = target_of(select, i)->val;
        if (is_star(value) || !name_of(draft, select, i))
            return (Name){0};
        if (tree_is_integer(item->node, (int32_t)i + 1) ||
            is_named(bare_name(item->node), name_of(draft, select, i)))
            return column_of(value);
    }
    return column_of(item->node);
}

/* The table is known to have that column, so a bare name means no other. */
static bool sorts_by(const Draft *draft, const char *table, const char *name)
{
    for (size_t i = 0; i < draft->statement->n_sort_clause; i++) {
        Name column = sorted_column(draft, draft->statement, i);
        if (is_named(column.name, name) && (!column.schema || is_named(column.schema, table)))
            return true;
    }
    return false;
}

/* The name under which the page shows an item of its ORDER BY, or NULL. */
static const char *shown_key(const Draft *draft, size_t index)
{
    const SelectStmt *page = draft->paged;
    const Node *item = page->sort_clause[index]->sort_by->node;
    Name key = column_of(item);
    for (size_t i = 0; i < page->n_target_list; i++) {
        const Node *value = target_of(page, i)->val;
        Name shown = column_of(value);
        bool is_of_table = !shown.schema || !key.schema || is_named(shown.schema, key.schema);
        if (is_star(value) && !key.name) /* an ordinal cannot be followed past it */
            return NULL;
        if (is_of_table && NODE_IS(value, COLUMN_REF) && !shown.name)
            return key.name;
        if (tree_is_integer(item, (int32_t)i + 1) || is_named(bare_name(item), name_of(draft, page, i)) ||
            (key.schema && is_of_table && is_named(shown.name, key.name)))
            return name_of(draft, page, i);
    }
    return NULL;
}

static bool sorts_by_keys(const Draft *draft, const PgQuery__RangeSubselect *lateral)
{
    bool sorts = tree_select(lateral->subquery) == draft->paged && lateral->alias &&
                 lateral->alias->n_colnames == 0 && draft->paged->n_sort_clause <= PAGE_MAX_KEYS;
    for (size_t i = 0; sorts && i < draft->paged->n_sort_clause; i++)
        sorts = sorts_by(draft, lateral->alias->aliasname, shown_key(draft, i));
    return sorts;
}

static void find_aggregate(const ProtobufCMessage *message, void *is_found)
{
    static const char *const names[] = {"json_agg", "jsonb_agg", "array_agg", "string_agg", "count"};
    const PgQuery__FuncCall *call = (const PgQuery__FuncCall *)message;
    if (message->descriptor == &pg_query__func_call__descriptor && !call->over)
        *(bool *)is_found |=
            text_is_one_of(tree_name_part(call->funcname, call->n_funcname, 0), names, COUNT_OF(names));
    if (message->descriptor != &pg_query__select_stmt__descriptor)
        tree_visit_children(message, find_aggregate, is_found);
}

/* Whether one of the SELECTs around the page makes one row of it. */
static bool aggregates_page(const Draft *draft, const SelectStmt *select)
{
    bool aggregates = false;
    for (; select != draft->paged; select = tree_select(sole_subquery(select)->subquery)) {
        for (size_t i = 0; select->n_group_clause == 0 && i < select->n_target_list; i++)
            find_aggregate(&select->target_list[i]->base, &aggregates);
    }
    return aggregates;
}

/* Whether a SELECT around the page can only hand its rows on, or sort them. */
static bool keeps_rows(const Draft *draft, const SelectStmt *select)
{
    Clauses clauses;
    bool keeps = select->n_group_clause + select->n_distinct_clause == 0 && !select->limit_count &&
                 clauses_find(draft->tokens, select, &clauses);
    for (uint32_t i = keeps ? clauses.targets.first : 0; keeps && i < clauses.targets.end; i++)
        keeps = !token_is(draft->tokens, i, "over");
    return keeps;
}

/* Lists of parents */

static bool is_value(const Node *node)
{
    node = NODE_IS(node, TYPE_CAST) ? node->type_cast->arg : node;
    return NODE_IS(node, PARAM_REF) || (NODE_IS(node, A_CONST) && !node->a_const->isnull);
}

static void add_value(const Draft *draft, ParentList *list, Span value)
{
    for (size_t i = 0; i < list->count; i++) {
        if (page_spans_equal(draft->reader->page, list->values[i], value))
            return;
    }
    list->values[list->count++] = value;
}

/* Reads x IN (a, b) and x = ANY (ARRAY[a, b]). */
static bool read_list(const Draft *draft, const PgQuery__AExpr *expr, ParentList *list)
{
    const Node *right = expr->rexpr;
    bool is_in = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_IN && NODE_IS(right, LIST);
    bool is_any = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP_ANY && NODE_IS(right, A_ARRAY_EXPR);
    if (!(is_in || is_any) || expr->n_name != 1 || !is_named(tree_name_part(expr->name, 1, 0), "=") ||
        !column_of(expr->lexpr).name)
        return false;
    Node *const *items = is_in ? right->list->items : right->a_array_expr->elements;
    size_t count = is_in ? right->list->n_items : right->a_array_expr->n_elements;
    uint32_t open = tokens_locate(draft->tokens, is_in ? expr->location : right->a_array_expr->location) + 1;
    if (count > FORM_MAX_PARENTS || draft->tokens->items[open].kind != TOKEN_OPEN)
        return false;
    Span rest = {open + 1, tokens_closing(draft->tokens, open)};
    *list = (ParentList){.name = tree_keep(draft->reader, column_of(expr->lexpr).name),
                         .column = column_span(draft, expr->lexpr)};
    for (size_t i = 0; i < count; i++) {
        Span value = clauses_next_item(draft->tokens, &rest);
        if (is_value(items[i]))
            add_value(draft, list, value);
    }
    return list->count > 0;
}

static void find_lists(Draft *draft, const Node *node, const char *parent, size_t *seen)
{
    ParentList list;
    if (NODE_IS(node, BOOL_EXPR) && node->bool_expr->boolop == PG_QUERY__BOOL_EXPR_TYPE__AND_EXPR) {
        for (size_t i = 0; i < node->bool_expr->n_args; i++)
            find_lists(draft, node->bool_expr->args[i], parent, seen);
    } else if (NODE_IS(node, A_EXPR) && read_list(draft, node->a_expr, &list) && ++*seen <= MAX_LISTS &&
               (draft->statement->n_sort_clause == 0 || sorts_by(draft, parent, list.name))) {
        *ARENA_PUSH(draft->reader->arena, draft->form.family.lists) = list;
    }
}

static void find_family(Draft *draft, const PgQuery__RangeSubselect *lateral, const char *parent)
{
    const SelectStmt *outer = draft->statement, *around = tree_select(lateral->subquery);
    Family *family = &draft->form.family;
    bool keeps = keeps_rows(draft, outer) && outer->n_sort_clause <= PAGE_MAX_KEYS;
    family->sorts_children = outer->n_sort_clause > 0 && !aggregates_page(draft, around);
    for (; keeps && around != draft->paged; around = tree_select(sole_subquery(around)->subquery))
        keeps = keeps_rows(draft, around) && around->n_sort_clause == 0;
    if (keeps && (!family->sorts_children || sorts_by_keys(draft, lateral)))
        find_lists(draft, outer->where_clause, parent, &(size_t){0});
}

/* Where the filter lets one parent through, each of its columns is a subquery that depends on nothing. The
 * EXISTS shows that filter to the proof. */
bool lateral_detach(Draft *draft)
{
    const PgQuery__RangeSubselect *lateral = lateral_of_first(draft->statement);
    const SelectStmt *outer = draft->statement, *page = lateral ? tree_select(lateral->subquery) : NULL;
    while (page && page != draft->paged && sole_subquery(page))
        page = tree_select(sole_subquery(page)->subquery);
    Clauses around, inside;
    if (!page || page != draft->paged || outer->with_clause || !outer->where_clause || !page->where_clause ||
        !clauses_find(draft->tokens, outer, &around) || !clauses_find(draft->tokens, page, &inside))
        return false;
    const PgQuery__RangeVar *table = tree_first_source(outer)->range_var;
    ParentColumns filter = {.draft = draft,
                            .parent = table->alias ? table->alias->aliasname : table->relname};
    ParentColumns used = filter;
    find_parent_columns(&outer->where_clause->base, &filter);
    find_parent_columns(&page->base, &used);
    Span parent = table_span(draft, table);
    if (page->larg || filter.is_unclear || filter.has_other_column || used.is_unclear || used.count == 0 ||
        used.found[0].first < inside.where.first || used.found[used.count - 1].end > inside.where.end ||
        span_is_empty(parent))
        return false;
    copy_up_to(draft, inside.where.first);
    add(draft, " EXISTS (SELECT FROM ", parent);
    add(draft, " WHERE ", around.where);
    add(draft, ") AND (", (Span){0});
    for (size_t i = 0; i < used.count; i++) {
        copy_up_to(draft, used.found[i].first);
        add(draft, " (SELECT ", used.found[i]);
        add(draft, " FROM ", parent);
        add(draft, " WHERE ", around.where);
        add(draft, ") ", (Span){0});
        draft->copied = used.found[i].end;
    }
    copy_up_to(draft, inside.where.end);
    add(draft, ") ", (Span){0});
    draft->form.premise = PREMISE_ONE_PARENT;
    draft->form.family = (Family){.filter = around.where, .page = inside.whole, .limits = inside.limits};
    find_family(draft, lateral, filter.parent);
    return true;
}

/* The page has no subquery of its own. */
bool lateral_reads_parent(Reader *reader, const Node *node, ColumnName *column)
{
    bool is_scalar = reader->page->premise == PREMISE_ONE_PARENT && NODE_IS(node, SUB_LINK) &&
                     node->sub_link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK;
    const SelectStmt *select = is_scalar ? tree_select(node->sub_link->subselect) : NULL;
    if (!select || select->n_target_list != 1 || !column_of(target_of(select, 0)->val).name)
        return false;
    *column = tree_column(reader, target_of(select, 0)->val->column_ref);
    return true;
}
