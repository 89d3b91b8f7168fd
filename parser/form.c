#include "parser/form.h"

#include <stdio.h>

#include "parser/reader.h"

enum {
    MAX_PARENT_COLUMNS = 8,
    FRAME_IS_WRITTEN = 1, /* in a window's frame_options */
};

typedef struct {
    Reader *reader;
    const Tokens *tokens;
    const SelectStmt *statement;
    const SelectStmt *paged; /* the only SELECT that has an OFFSET, or ORDER BY and LIMIT */
    size_t paged_count;
    Form form;
    uint32_t copied; /* the statement is written up to this token */
} Draft;

static void add(Draft *draft, const char *text, Span span)
{
    *ARENA_PUSH(draft->reader->arena, draft->form.pieces) = (Piece){text, span};
}

static void copy_up_to(Draft *draft, uint32_t end)
{
    add(draft, "", (Span){draft->copied, end});
    draft->copied = end;
}

static Span one_token(uint32_t at)
{
    return (Span){at, at + 1};
}

static uint32_t token_of(const Draft *draft, const Node *node)
{
    return tokens_locate(draft->tokens, tree_location(&node->base));
}

static int bracket_step(const Draft *draft, uint32_t at)
{
    return (draft->tokens->items[at].kind == TOKEN_OPEN) - (draft->tokens->items[at].kind == TOKEN_CLOSE);
}

static uint32_t closing_bracket(const Draft *draft, uint32_t at)
{
    for (int depth = 0; at < draft->tokens->count && (depth += bracket_step(draft, at)) > 0;)
        at++;
    return at;
}

static Name column_of(const Node *node)
{
    return NODE_IS(node, COLUMN_REF) ? mentions_dotted(node->column_ref->fields, node->column_ref->n_fields)
                                     : (Name){0};
}

static Span column_span(const Draft *draft, const Node *column)
{
    uint32_t first = token_of(draft, column);
    return (Span){first, first + 2 * (uint32_t)column->column_ref->n_fields - 1};
}

/* NULL unless it is a column without a qualifier. */
static const char *bare_name(const Node *node)
{
    return column_of(node).schema ? NULL : column_of(node).name;
}

static bool is_named(const char *a, const char *b)
{
    return a && b && strcmp(a, b) == 0;
}

static const PgQuery__ResTarget *target_of(const SelectStmt *select, size_t index)
{
    return select->target_list[index]->res_target;
}

static const char *name_of(const Draft *draft, const SelectStmt *select, size_t target)
{
    return expr_output_name(draft->reader, target_of(select, target));
}

/* An item of the select list, with its label. */
static Span target_span(const Draft *draft, Span list, size_t index)
{
    Span item = clauses_next_item(draft->tokens, &list);
    while (index-- > 0)
        item = clauses_next_item(draft->tokens, &list);
    return item;
}

/* The subquery in FROM, if there is nothing else, and its columns keep their names. */
static const PgQuery__RangeSubselect *sole_subquery(const SelectStmt *select)
{
    const Node *from = select->n_from_clause == 1 ? select->from_clause[0] : NULL;
    return NODE_IS(from, RANGE_SUBSELECT) && from->range_subselect->alias &&
                   from->range_subselect->alias->n_colnames == 0 && !select->with_clause
               ? from->range_subselect
               : NULL;
}

static void find_paged(const ProtobufCMessage *message, void *context)
{
    Draft *draft = context;
    const SelectStmt *select = (const SelectStmt *)message;
    if (message->descriptor == &pg_query__select_stmt__descriptor &&
        ((select->limit_offset && !tree_is_integer(select->limit_offset, 0)) ||
         (select->n_sort_clause > 0 && (select->limit_count || select->limit_offset)))) {
        draft->paged = select;
        draft->paged_count++;
    }
    tree_visit_children(message, find_paged, context);
}

/* UNION ALL */

static bool only_appends(const SelectStmt *select)
{
    return !select->larg || (select->op == PG_QUERY__SET_OPERATION__SETOP_UNION && select->all &&
                             only_appends(select->larg) && only_appends(select->rarg));
}

/* The token that names a column of the union, if no other can have that name; else 0. */
static uint32_t name_at_ordinal(const Draft *draft, const SelectStmt *select, const Node *ordinal)
{
    Clauses clauses;
    size_t found = SIZE_MAX;
    while (select->larg)
        select = select->larg;
    for (size_t i = 0; i < select->n_target_list; i++)
        found = tree_is_integer(ordinal, (int32_t)i + 1) ? i : found;
    if (found == SIZE_MAX || !clauses_find(draft->tokens, select, &clauses) ||
        !(target_of(select, found)->name[0] || column_of(target_of(select, found)->val).name))
        return 0;
    for (size_t i = 0; i < select->n_target_list; i++) {
        const char *name = name_of(draft, select, i);
        if (!name || expr_expands(target_of(select, i)->val) ||
            (i != found && is_named(name, name_of(draft, select, found))))
            return 0;
    }
    uint32_t last = target_span(draft, clauses.targets, found).end - 1;
    return draft->tokens->items[last].kind == TOKEN_CLOSE ? 0 : last;
}

/* a UNION ALL b ORDER BY x  =  SELECT * FROM (a UNION ALL b) u ORDER BY u.x */
static bool wrap_union(Draft *draft)
{
    const SelectStmt *select = draft->paged;
    if (!select->larg || !only_appends(select) || select->n_sort_clause > PAGE_MAX_KEYS)
        return false;
    uint32_t order = token_of(draft, select->sort_clause[0]->sort_by->node), first;
    if (order < 2 || draft->tokens->items[order -= 2].keyword != KEYWORD_ORDER)
        return false;
    int depth = 0;
    for (first = order; first > draft->copied && (depth += bracket_step(draft, first - 1)) <= 0;)
        first--;
    copy_up_to(draft, first);
    add(draft, " SELECT * FROM (", (Span){first, order});
    add(draft, ") pgkeyset_union ", (Span){0});
    draft->copied = order;
    for (size_t i = 0; i < select->n_sort_clause; i++) {
        const Node *item = select->sort_clause[i]->sort_by->node;
        uint32_t at = token_of(draft, item),
                 name = bare_name(item) ? at : name_at_ordinal(draft, select, item);
        if (name == 0 || (name != at && draft->tokens->items[at].kind != TOKEN_NUMBER))
            return false;
        copy_up_to(draft, at);
        add(draft, " pgkeyset_union.", one_token(name));
        add(draft, " ", (Span){0});
        draft->copied = at + 1;
    }
    return true;
}

/* The columns of a union are not known, so only a qualified name can be told to be one of them. */
static bool qualify_over_union(Draft *draft)
{
    const SelectStmt *select = draft->paged;
    const PgQuery__RangeSubselect *from = select == draft->statement ? sole_subquery(select) : NULL;
    const SelectStmt *inner = from ? tree_select(from->subquery) : NULL;
    Clauses clauses;
    if (!inner || !inner->larg || !only_appends(inner) || select->n_sort_clause > PAGE_MAX_KEYS ||
        !clauses_find(draft->tokens, select, &clauses))
        return false;
    for (size_t i = 0; i < select->n_sort_clause; i++) {
        const Node *item = select->sort_clause[i]->sort_by->node;
        const char *name = bare_name(item);
        /* From PostgreSQL 16 on, system_user is a keyword. */
        bool is_input = name && !is_named(name, from->alias->aliasname) && !is_named(name, "system_user");
        for (size_t j = 0; is_input && j < select->n_target_list; j++) {
            const Node *value = target_of(select, j)->val;
            const char *output = name_of(draft, select, j);
            is_input =
                output ? !expr_expands(value) && (!is_named(output, name) || is_named(bare_name(value), name))
                       : NODE_IS(value, COLUMN_REF);
        }
        if (is_input) {
            copy_up_to(draft, token_of(draft, item));
            add(draft, " ", one_token(clauses.from.end - 1));
            add(draft, ".", (Span){0});
        }
    }
    return draft->form.pieces.count > 0;
}

/* Ids by their least row number */

static const PgQuery__FuncCall *call_of(const Node *node, const char *name, size_t arguments)
{
    const PgQuery__FuncCall *call = NODE_IS(node, FUNC_CALL) ? node->func_call : NULL;
    return call && call->n_funcname == 1 && is_named(tree_name_part(call->funcname, 1, 0), name) &&
                   call->n_args == arguments && !call->agg_filter && call->n_agg_order == 0
               ? call
               : NULL;
}

static bool is_least(const Node *node, const char *place)
{
    const PgQuery__FuncCall *call = call_of(node, "min", 1);
    return call && !call->over && is_named(column_of(call->args[0]).name, place);
}

static bool groups_by(const SelectStmt *select, const char *name)
{
    for (size_t i = 0; i < select->n_group_clause; i++) {
        if (is_named(column_of(select->group_clause[i]).name, name))
            return true;
    }
    return false;
}

/* Whether it shows only its groups and their least place, in the order of that. */
static bool orders_by_least(const Draft *draft, const SelectStmt *select, const char *place)
{
    const PgQuery__SortBy *sort = select->sort_clause[0]->sort_by;
    bool is_ordered = is_least(sort->node, place);
    for (size_t i = 0; i < select->n_target_list; i++) {
        const Node *value = target_of(select, i)->val;
        if (is_least(value, place))
            is_ordered |= is_named(bare_name(sort->node), name_of(draft, select, i)) ||
                          tree_is_integer(sort->node, (int32_t)i + 1);
        else if (!groups_by(select, column_of(value).name))
            return false;
    }
    return is_ordered && select->n_sort_clause == 1 && sort->sortby_dir <= PG_QUERY__SORT_BY_DIR__SORTBY_ASC;
}

/* The only item of the select list that is no column, if that is row_number() OVER (ORDER BY ...). */
static const PgQuery__WindowDef *find_numbering(const SelectStmt *select, size_t *place)
{
    const PgQuery__WindowDef *window = NULL;
    for (size_t i = 0; i < select->n_target_list; i++) {
        const Node *value = target_of(select, i)->val;
        const PgQuery__FuncCall *call = call_of(value, "row_number", 0);
        if (column_of(value).name)
            continue;
        if (window || !call || !call->over || !target_of(select, i)->name[0])
            return NULL;
        window = call->over;
        *place = i;
    }
    return window && !(window->frame_options & FRAME_IS_WRITTEN) && window->n_order_clause <= PAGE_MAX_KEYS
               ? window
               : NULL;
}

/* In a SELECT's own ORDER BY a number is an ordinal, and a bare name is an output's first. */
static bool sorts_alike(const Draft *draft, const SelectStmt *select, const PgQuery__WindowDef *window)
{
    for (size_t i = 0; i < window->n_order_clause; i++) {
        const Node *item = window->order_clause[i]->sort_by->node;
        for (size_t j = 0; j < select->n_target_list; j++) {
            if (NODE_IS(item, A_CONST) || (is_named(bare_name(item), name_of(draft, select, j)) &&
                                           !is_named(bare_name(item), bare_name(target_of(select, j)->val))))
                return false;
        }
    }
    return true;
}

static bool is_plain(const SelectStmt *select)
{
    return !select->larg && !select->with_clause && !select->having_clause && !select->into_clause &&
           select->n_window_clause + select->n_locking_clause == 0 &&
           (select->n_distinct_clause == 0 || NODE_IS(select->distinct_clause[0], _NOT_SET));
}

/* Where each group has one row, the page of groups is the page of rows in the window's order. */
static bool page_before_numbering(Draft *draft)
{
    const SelectStmt *outer = draft->paged;
    const PgQuery__RangeSubselect *from = outer == draft->statement ? sole_subquery(outer) : NULL;
    const SelectStmt *inner = from ? tree_select(from->subquery) : NULL;
    size_t place = 0, kept = 0, parameter = draft->reader->page->parameter_count;
    const PgQuery__WindowDef *window = inner ? find_numbering(inner, &place) : NULL;
    Clauses around, rows;
    if (!window || !is_plain(outer) || !is_plain(inner) || outer->where_clause || inner->limit_count ||
        inner->limit_offset || inner->n_group_clause + inner->n_distinct_clause + inner->n_sort_clause > 0 ||
        outer->n_group_clause > PAGE_MAX_KEYS || parameter >= PAGE_MAX_PARAMETERS ||
        !orders_by_least(draft, outer, target_of(inner, place)->name) || !sorts_alike(draft, inner, window) ||
        !clauses_find(draft->tokens, outer, &around) || !clauses_find(draft->tokens, inner, &rows) ||
        around.whole.first != draft->copied)
        return false;
    uint32_t open = tokens_locate(draft->tokens, window->location);
    uint32_t label = target_span(draft, rows.targets, place).end - 1;
    if (draft->tokens->items[open + 1].keyword != KEYWORD_ORDER || bracket_step(draft, open) != 1)
        return false;
    char number[sizeof "18446744073709551615"];
    snprintf(number, sizeof number, "%zu", parameter + 1);
    copy_up_to(draft, rows.whole.first);
    add(draft, "SELECT *, $", (Span){0});
    add(draft, tree_keep(draft->reader, number), (Span){0});
    add(draft, " OPERATOR(pg_catalog.+) row_number() OVER () AS ", one_token(label));
    for (size_t i = 0; i < inner->n_target_list && kept <= outer->n_group_clause; i++) {
        if (i != place && groups_by(outer, name_of(draft, inner, i)))
            add(draft, kept++ > 0 ? ", " : " FROM (SELECT ", target_span(draft, rows.targets, i));
    }
    for (size_t i = 0; i < inner->n_target_list; i++) { /* t.x may be a function that returns a set */
        const Node *value = target_of(inner, i)->val;
        if (column_of(value).schema && !groups_by(outer, name_of(draft, inner, i))) {
            add(draft, ", ", column_span(draft, value));
            add(draft, " AS " FORM_IDLE_COLUMN, (Span){0});
        }
    }
    add(draft, " ", (Span){rows.targets.end, rows.whole.end});
    add(draft, " ", (Span){open + 1, closing_bracket(draft, open)});
    add(draft, " ", around.limits);
    add(draft, ") pgkeyset_ranked ", (Span){rows.whole.end, around.limits.first});
    draft->copied = around.limits.end;
    draft->form.premise = PREMISE_ONE_ROW_EACH;
    return kept > 0 && kept == outer->n_group_clause;
}

/* A LATERAL page under one parent */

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
static const SelectStmt *lateral_of_first(const SelectStmt *select)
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
               ? tree_select(second->range_subselect->subquery)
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

/* Where the filter lets one parent through, each of its columns is a subquery that depends on nothing. The
 * EXISTS shows that filter to the proof. */
static bool detach_from_parent(Draft *draft)
{
    const SelectStmt *outer = draft->statement, *page = lateral_of_first(outer);
    while (page && page != draft->paged && sole_subquery(page))
        page = tree_select(sole_subquery(page)->subquery);
    Clauses around, inside;
    if (page != draft->paged || outer->with_clause || !outer->where_clause || !page->where_clause ||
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
    return true;
}

const Form *form_find(Reader *reader, const SelectStmt *statement, Span whole)
{
    static bool (*const rules[])(Draft *) = {wrap_union, qualify_over_union, page_before_numbering,
                                             detach_from_parent};
    Draft start = {
        .reader = reader, .tokens = &reader->page->tokens, .statement = statement, .copied = whole.first};
    for (uint32_t i = whole.first; i < whole.end; i++) {
        if (token_is(start.tokens, i, "uescape")) /* a name would be several tokens */
            return NULL;
    }
    find_paged(&statement->base, &start);
    for (size_t i = 0; start.paged_count == 1 && start.paged->n_sort_clause > 0 && i < COUNT_OF(rules); i++) {
        Draft draft = start;
        if (rules[i](&draft)) {
            copy_up_to(&draft, whole.end);
            return memcpy(ARENA_NEW(reader->arena, Form, 1), &draft.form, sizeof draft.form);
        }
    }
    return NULL;
}

void form_write(Buffer *out, const Form *form, const Tokens *tokens)
{
    Bytes comment = tokens->text;
    buffer_append(out, (Bytes){comment.data, tokens->items[0].start});
    for (size_t i = 0; i < form->pieces.count; i++) {
        buffer_append_text(out, form->pieces.items[i].text);
        buffer_append(out, tokens_text(tokens, form->pieces.items[i].span));
    }
    bytes_take(&comment, tokens->items[tokens->count - 1].end);
    buffer_append(out, comment);
}
