/* Parses a statement and finds the page in it. */
#include "parser/page.h"

#include <pg_query.h>

#include "parser/reader.h"

enum {
    PARSER_BYTES_PER_BYTE = 1024, /* of text. The densest statements take about 600 in libpg_query */
};

/* A SELECT that may be the page, and where it stands. */
typedef struct {
    const SelectStmt *select;
    const SelectStmt *limited; /* the one that has the LIMIT and OFFSET: `select`, or a wrapper around it */
    size_t visible_ctes;       /* of the statement's own WITH */
    bool in_condition;
} Candidate;

typedef struct {
    Reader reader;
    const Scan *scan;
    const SelectStmt *statement;
    Candidate best;
    int best_rank;
    bool best_is_tied;
    bool takes_unordered;
} Search;

static bool shows_only(const SelectStmt *select, PgQuery__Node__NodeCase kind)
{
    for (size_t i = 0; i < select->n_target_list; i++) {
        if (select->target_list[i]->res_target->val->node_case != kind)
            return false;
    }
    return true;
}

static bool shows_all_columns(const SelectStmt *select)
{
    const PgQuery__ColumnRef *first = select->target_list[0]->res_target->val->column_ref;
    return select->n_target_list == 1 && !tree_name_part(first->fields, first->n_fields, 0);
}

/* The SELECT inside SELECT * FROM (SELECT ... ORDER BY ...) t LIMIT ..., be it a subquery or a CTE. */
static const SelectStmt *wrapped_select(const SelectStmt *outer, size_t *visible_ctes)
{
    const PgQuery__WithClause *with = outer->with_clause;
    if (outer->n_from_clause != 1 || outer->n_target_list == 0 ||
        !shows_only(outer, PG_QUERY__NODE__NODE_COLUMN_REF) || outer->where_clause || outer->having_clause ||
        (with && with->recursive) ||
        outer->n_group_clause + outer->n_sort_clause + outer->n_distinct_clause > 0)
        return NULL;
    const Node *from = outer->from_clause[0], *query = NULL;
    Ctes all = {with, with ? with->n_ctes : 0, NULL}, inside = all;
    if (NODE_IS(from, RANGE_SUBSELECT)) {
        query = from->range_subselect->subquery;
    } else if (NODE_IS(from, RANGE_VAR)) {
        const PgQuery__CommonTableExpr *cte = tree_find_cte(&all, from->range_var, &inside);
        query = cte ? cte->ctequery : NULL;
    }
    const SelectStmt *inner = tree_select(query);
    if (!inner || inner->limit_count || inner->limit_offset)
        return NULL;
    *visible_ctes = inside.visible;
    return inner;
}

static void consider(Search *search, Candidate candidate)
{
    const SelectStmt *select = candidate.limited;
    const SelectStmt *inner =
        select == search->statement ? wrapped_select(select, &candidate.visible_ctes) : NULL;
    candidate.select = inner ? inner : select;
    bool is_ordered = candidate.select->n_sort_clause > 0, is_top = select == search->statement;
    int rank = 0;
    if (select->limit_offset && is_ordered)
        rank = is_top ? 8 : 7;
    else if (select->limit_offset && is_top)
        rank = 6;
    else if (select->limit_count && is_ordered)
        rank = is_top ? 5 : 4;
    else if (select->limit_count && search->takes_unordered && !candidate.in_condition &&
             !shows_only(select, PG_QUERY__NODE__NODE_A_CONST)) /* SELECT 1 gives the same in any order */
        rank = select->limit_offset ? 3 : is_top ? 2 : 1;
    if (rank >= search->best_rank) {
        search->best_is_tied = rank == search->best_rank;
        search->best_rank = rank;
        search->best = candidate;
    }
}

static void search_select(Search *search, const SelectStmt *select, Candidate place);

static void search_node(Search *search, const Node *node, Candidate place)
{
    if (NODE_IS(node, JOIN_EXPR)) {
        search_node(search, node->join_expr->larg, place);
        search_node(search, node->join_expr->rarg, place);
    } else if (NODE_IS(node, RANGE_SUBSELECT) &&
               (!node->range_subselect->lateral || search->scan->premise == PREMISE_ONE_PARENT)) {
        place.in_condition |= node->range_subselect->lateral;
        search_select(search, tree_select(node->range_subselect->subquery), place);
    } else if (NODE_IS(node, BOOL_EXPR)) {
        for (size_t i = 0; i < node->bool_expr->n_args; i++)
            search_node(search, node->bool_expr->args[i], place);
    } else if (NODE_IS(node, A_EXPR) && node->a_expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP_ANY) {
        search_node(search, node->a_expr->rexpr, place);
    } else if (NODE_IS(node, SUB_LINK) &&
               (node->sub_link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ANY_SUBLINK ||
                node->sub_link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ARRAY_SUBLINK)) {
        place.in_condition = true;
        search_select(search, tree_select(node->sub_link->subselect), place);
    }
}

typedef struct {
    Search *search;
    Candidate place;
} OutputSearch;

static void search_output(const ProtobufCMessage *message, void *context)
{
    const OutputSearch *output = context;
    if (message->descriptor == &pg_query__select_stmt__descriptor)
        search_select(output->search, (const SelectStmt *)message, output->place);
    else
        tree_visit_children(message, search_output, context);
}

static void search_select(Search *search, const SelectStmt *select, Candidate place)
{
    if (!select)
        return;
    place.limited = select;
    consider(search, place);
    const PgQuery__WithClause *with = select->with_clause;
    if (with && (select != search->statement || with->recursive))
        return; /* the page must be able to run alone, behind the statement's own WITH */
    for (; with && place.visible_ctes < with->n_ctes; place.visible_ctes++)
        search_select(search, tree_select(with->ctes[place.visible_ctes]->common_table_expr->ctequery),
                      place);
    for (size_t i = 0; i < select->n_from_clause; i++)
        search_node(search, select->from_clause[i], place);
    search_node(search, select->where_clause, place);
    /* Without FROM there is no row for a subquery to depend on: SELECT (SELECT json_agg(p) FROM (...) p). */
    for (size_t i = 0; select->n_from_clause == 0 && i < select->n_target_list; i++)
        search_output(&select->target_list[i]->base, &(OutputSearch){search, place});
}

/* The item of the select list, if it is a call of count(); or NULL. */
static const PgQuery__FuncCall *count_at(const SelectStmt *select, size_t index)
{
    const Node *value = select->target_list[index]->res_target->val;
    if (!NODE_IS(value, FUNC_CALL) || value->func_call->over)
        return NULL;
    Name name = mentions_dotted(value->func_call->funcname, value->func_call->n_funcname);
    bool is_built_in = !name.schema || strcmp(name.schema, "pg_catalog") == 0;
    return is_built_in && name.name && strcmp(name.name, "count") == 0 ? value->func_call : NULL;
}

/* The call in SELECT count(...) FROM ..., if that gives exactly one row. */
static const PgQuery__FuncCall *sole_count(const SelectStmt *select)
{
    bool has_one_row = select->n_from_clause > 0 && select->n_group_clause == 0 && !select->having_clause &&
                       select->n_sort_clause == 0 && !select->limit_offset;
    return has_one_row && select->n_target_list == 1 ? count_at(select, 0) : NULL;
}

/* The first column, from 1, that is a count of each group; or 0. */
static size_t find_count_column(const SelectStmt *select)
{
    if (select->n_group_clause == 0 || select->limit_count || select->n_target_list > PAGE_MAX_KEYS)
        return 0;
    for (size_t i = 0; i < select->n_target_list; i++) {
        if (count_at(select, i))
            return i + 1;
    }
    return 0;
}

/* The OFFSET of the subquery that a count reads, if it has no LIMIT and may skip nothing; or NULL. */
static const Node *idle_offset(const SelectStmt *count)
{
    const Node *from = count->n_from_clause == 1 ? count->from_clause[0] : NULL;
    const SelectStmt *rows =
        NODE_IS(from, RANGE_SUBSELECT) ? tree_select(from->range_subselect->subquery) : NULL;
    const Node *offset = rows && !rows->limit_count ? rows->limit_offset : NULL;
    return NODE_IS(offset, PARAM_REF) || tree_is_integer(offset, 0) ? offset : NULL;
}

static void read_count(Reader *reader, const PgQuery__FuncCall *call)
{
    Expr *counted = &reader->page->counted;
    if (call->agg_distinct || call->agg_filter || call->n_args > 1)
        return;
    if (call->n_args == 1)
        *counted = expr_read(reader, call->args[0], (Span){0});
    if (counted->kind != EXPR_COLUMN)
        counted->kind = call->agg_star || counted->kind == EXPR_INTEGER ? EXPR_STAR : EXPR_OTHER;
}

/* From WITH to the end of its first `count` CTEs. */
static Span leading_ctes(const Tokens *tokens, const PgQuery__WithClause *with, size_t count)
{
    if (count == 0)
        return (Span){0};
    Span span = {.first = tokens_locate(tokens, with->location)};
    span.end = tokens_locate(tokens, with->ctes[count - 1]->common_table_expr->location);
    bool in_body = false;
    for (int depth = 0; span.end < tokens->count;) {
        Token token = tokens->items[span.end++];
        in_body |= depth == 0 && token.keyword == KEYWORD_AS;
        depth += token_bracket_step(token);
        if (in_body && depth == 0 && token.kind == TOKEN_CLOSE)
            break;
    }
    return span;
}

static Reason check_select(const Page *page, bool takes_unordered)
{
    const Select *select = page->select;
    if (select->opaque)
        return select->opaque;
    if (page->kind != PAGE_COUNT && select->order.count == 0 && !takes_unordered)
        return REASON_NO_ORDER_BY;
    if (select->order.count > PAGE_MAX_KEYS || page->parameter_count > PAGE_MAX_PARAMETERS)
        return REASON_TOO_COMPLEX;
    if (select->sources.count == 0 || select->targets.count == 0)
        return REASON_UNSUPPORTED_SHAPE;
    for (size_t i = 0; i < select->targets.count; i++) {
        if (select->targets.items[i].expr.uses.has_window) /* a predicate would change what the window sees */
            return REASON_WINDOW_FUNCTION;
        ExprKind kind = select->targets.items[i].expr.kind;
        if (page->count_column > 0 && (kind == EXPR_STAR || kind == EXPR_FIELDS))
            return REASON_UNSUPPORTED_SHAPE;
    }
    return REASON_NONE;
}

static void identify_names(Page *page)
{
    const Names *lists[] = {&page->relations,  &page->functions,  &page->operators,
                            &page->collations, &page->types,      &page->fields,
                            &page->selectors,  &page->constructs, &page->filtered};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        digest_add_number(&page->names_id, lists[i]->count);
        for (size_t j = 0; j < lists[i]->count; j++) {
            const Name *name = &lists[i]->items[j];
            digest_add(&page->names_id, bytes_of(name->schema ? name->schema : ""));
            digest_add(&page->names_id, bytes_of(name->name));
            digest_add_number(&page->names_id, name->in_listing * 2U + name->with_children);
        }
    }
}

/* A wrapper that picks columns stays around the page, and hands it its LIMIT and OFFSET. */
static void keep_wrapper(Search *search)
{
    Page *page = search->reader.page;
    Clauses clauses;
    page->kind = PAGE_NESTED;
    if (page->statement.first == 0 && page->tokens.items[0].kind != TOKEN_OPEN &&
        clauses_find(&page->tokens, search->statement, &clauses))
        page->statement.end = clauses.limits.first;
    else
        reader_refuse(&search->reader, REASON_UNSUPPORTED_SHAPE);
}

static void describe(Search *search)
{
    Reader *reader = &search->reader;
    Page *page = reader->page;
    const Candidate *found = &search->best;
    const PgQuery__WithClause *with = search->statement->with_clause;
    Ctes outer = {with, found->visible_ctes, NULL};

    if (found->select != found->limited && !shows_all_columns(found->limited))
        keep_wrapper(search);
    mentions_of_statement(reader, search->statement);
    if (page->refusal)
        return;
    page->select = select_read(reader, found->select, &outer);
    page->outer_with = leading_ctes(&page->tokens, with, found->visible_ctes);
    page->may_be_correlated = found->in_condition;
    page->limit = amount_read(reader, found->limited->limit_count);
    page->offset = amount_read(reader, found->limited->limit_offset);
    if (page->kind == PAGE_COUNT && idle_offset(found->select)) {
        page->offset = amount_read(reader, idle_offset(found->select));
        page->own_holes = 0; /* the count is sent as it is spelled */
    }
    if (page->premise && page->kind != PAGE_NESTED)
        reader_refuse(reader, REASON_UNSUPPORTED_SHAPE);
    if (found->limited->limit_option == PG_QUERY__LIMIT_OPTION__LIMIT_OPTION_WITH_TIES)
        reader_refuse(reader, REASON_UNSUPPORTED_LIMIT);
    reader_refuse(reader, check_select(page, search->takes_unordered));
    if (page->refusal == REASON_NONE)
        mentions_of_listing(reader, found->select, &outer);
    identify_names(page);
}

static void find_page(void *context)
{
    Search *search = context;
    Page *page = search->reader.page;
    page->count_column = search->scan->may_be_page ? 0 : find_count_column(search->statement);
    const PgQuery__FuncCall *count = page->count_column > 0
                                         ? count_at(search->statement, page->count_column - 1)
                                         : sole_count(search->statement);
    page->premise = search->scan->premise;
    page->has_free_aliases = aliases_are_free(&page->tokens, search->statement);
    if (!page->premise && !count &&
        (page->form = form_find(&search->reader, search->statement, page->statement))) {
        page->kind = PAGE_NESTED;
        page->refusal = REASON_UNSUPPORTED_SHAPE;
        return;
    }
    search->takes_unordered = search->scan->takes_unordered && !count;
    search_select(search, search->statement, (Candidate){0});
    bool has_page = search->best_rank > 0 && !search->best_is_tied;
    if (count && (idle_offset(search->statement) || !(has_page && search->best.limited->limit_offset))) {
        page->kind = PAGE_COUNT;
        search->best = (Candidate){search->statement, search->statement, 0, false};
        read_count(&search->reader, count);
    } else if (has_page) {
        page->kind = search->best.limited == search->statement ? PAGE_TOP : PAGE_NESTED;
    } else {
        page->kind = search->scan->has_offset ? PAGE_NESTED : PAGE_NONE;
        page->refusal = REASON_UNSUPPORTED_SHAPE;
        return;
    }
    describe(search);
}

static size_t parameter_number(const Tokens *tokens, uint32_t index)
{
    Bytes digits = token_text(tokens, index);
    bytes_take(&digits, 1);
    int64_t number;
    return scan_whole_number(digits, &number) && number > 0 ? (size_t)number : SIZE_MAX;
}

static void copy_scan(void *context)
{
    Search *search = context;
    const Scan *scan = search->scan;
    Page *page = search->reader.page;
    page->tokens = scan->tokens;
    page->tokens.text.data = arena_copy(search->reader.arena, scan->tokens.text);
    size_t size = (scan->tokens.count + 1) * sizeof(Token);
    page->tokens.items = memcpy(arena_alloc(search->reader.arena, size), scan->tokens.items, size);
    page->statement = scan->statement;
    page->hole_count = scan->hole_count;
    memcpy(page->holes, scan->holes, sizeof page->holes);
    for (uint32_t i = 0; i < page->tokens.count; i++) {
        size_t number =
            page->tokens.items[i].kind == TOKEN_PARAMETER ? parameter_number(&page->tokens, i) : 0;
        page->parameter_count = number > page->parameter_count ? number : page->parameter_count;
    }
}

static void *tree_alloc(void *arena, size_t size)
{
    return arena_alloc(arena, size);
}

static void tree_free(void *arena, void *memory)
{
    (void)arena; /* it is freed whole */
    (void)memory;
}

/* False if memory ran out. */
static bool parse(Search *search)
{
    Page *page = search->reader.page;
    if (!memory_has_room(page->tokens.text.size * PARSER_BYTES_PER_BYTE))
        return false;
    PgQueryProtobufParseResult result = pg_query_parse_protobuf(page->tokens.text.data);
    Arena trees = {0};
    ProtobufCAllocator allocator = {tree_alloc, tree_free, &trees};
    const PgQuery__ParseResult *tree =
        result.error ? NULL
                     : pg_query__parse_result__unpack(&allocator, result.parse_tree.len,
                                                      (const uint8_t *)result.parse_tree.data);
    bool done = tree || result.error;
    if (result.error) {
        page->kind = search->scan->may_be_page ? PAGE_TOP : PAGE_COUNT;
        page->refusal = REASON_UNPARSEABLE;
    } else if (tree && tree->n_stmts == 1 && (search->statement = tree_select(tree->stmts[0]->stmt))) {
        done = arena_try(search->reader.arena, find_page, search);
    }
    arena_free(&trees);
    pg_query_free_protobuf_parse_result(result);
    return done;
}

/* A refusal needs no description, and is cheap to remember without one. */
static void strip(Page *page)
{
    if (!page->form)
        arena_free(&page->cached.arena);
    *page = (Page){.cached = page->cached,
                   .kind = page->kind,
                   .refusal = page->refusal,
                   .form = page->form,
                   .has_free_aliases = page->has_free_aliases};
}

Page *page_read(const Scan *scan)
{
    Page *page = cached_new(sizeof *page);
    if (!page)
        return NULL;
    Search search = {.reader = {.page = page, .arena = &page->cached.arena}, .scan = scan};
    if (!arena_try(search.reader.arena, copy_scan, &search) || !parse(&search)) {
        cached_release(page);
        return NULL;
    }
    if (page->cached.arena.size > PAGE_MAX_BYTES)
        reader_refuse(&search.reader, REASON_TOO_COMPLEX);
    if (page->refusal)
        strip(page);
    return page;
}

bool page_fits(const Page *page, const Scan *scan)
{
    for (size_t i = 0; i < page->hole_count; i++) {
        if (!(page->own_holes & 1U << i) && page->holes[i].value != scan->holes[i].value)
            return false;
    }
    return true;
}

static Digest token_digest(const Tokens *tokens, uint32_t index)
{
    char folded[64];
    Bytes text = token_text(tokens, index);
    if (tokens->items[index].kind != TOKEN_WORD || text.size > sizeof folded)
        return digest_of(text);
    for (size_t i = 0; i < text.size; i++)
        folded[i] = ascii_lower(text.data[i]);
    return digest_of((Bytes){folded, text.size});
}

void page_identify(const Page *page, Span span, Identity *identity, Arena *arena)
{
    digest_add_number(&identity->digest, span_is_empty(span) ? 0 : span.end - span.first);
    for (uint32_t i = span.first; i < span.end; i++) {
        if (page->tokens.items[i].kind == TOKEN_PARAMETER) {
            digest_add(&identity->digest, bytes_of("$"));
            *ARENA_PUSH(arena, identity->parameters) = (uint16_t)(parameter_number(&page->tokens, i) - 1);
        } else {
            digest_join(&identity->digest, token_digest(&page->tokens, i));
        }
    }
}

bool page_spans_equal(const Page *page, Span a, Span b)
{
    if (a.end - a.first != b.end - b.first)
        return false;
    for (uint32_t i = 0; a.first + i < a.end; i++) {
        if (!digest_equal(token_digest(&page->tokens, a.first + i), token_digest(&page->tokens, b.first + i)))
            return false;
    }
    return true;
}
