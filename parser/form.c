#include "parser/form.h"

#include <stdio.h>

#include "parser/draft.h"

enum {
    FRAME_IS_WRITTEN = 1, /* in a window's frame_options */
};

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
    for (first = order;
         first > draft->copied && (depth += token_bracket_step(draft->tokens->items[first - 1])) <= 0;)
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
    if (draft->tokens->items[open + 1].keyword != KEYWORD_ORDER ||
        draft->tokens->items[open].kind != TOKEN_OPEN)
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
    add(draft, " ", (Span){open + 1, tokens_closing(draft->tokens, open)});
    add(draft, " ", around.limits);
    add(draft, ") pgkeyset_ranked ", (Span){rows.whole.end, around.limits.first});
    draft->copied = around.limits.end;
    draft->form.premise = PREMISE_ONE_ROW_EACH;
    return kept > 0 && kept == outer->n_group_clause;
}

const Form *form_find(Reader *reader, const SelectStmt *statement, Span whole)
{
    static bool (*const rules[])(Draft *) = {wrap_union, qualify_over_union, page_before_numbering,
                                             lateral_detach};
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
