/* Every name in the statement, for the catalog to judge, and the constructs that are always unsafe. */
#include "parser/subqueries.h"

enum {
    MAX_CTE_VISITS = 128,
};

typedef struct {
    Reader *reader;
    Region region;
    const Ctes *ctes;
    const SelectStmt *may_be_cut;   /* a subquery of which it matters only how many rows it has */
    Ornaments *ornaments;           /* NULL below the page's own FROM clause */
    bool only_sorts;                /* it is in the page's own ORDER BY or GROUP BY */
    uint16_t subquery;              /* the expression whose SELECT comes next, or 0 */
    const PgQuery__AConst *pattern; /* the literal after LIKE */
} Walk;

size_t mentions_add(Reader *reader, Names *names, Name name)
{
    for (size_t i = 0; i < names->count; i++) {
        Name *known = &names->items[i];
        if (text_equal(known->name, name.name) && text_equal(known->schema, name.schema) &&
            known->with_children == name.with_children) {
            known->in_listing |= name.in_listing;
            return i;
        }
    }
    bool are_columns = names == &reader->page->fields || names == &reader->page->filtered;
    if (names->count == (are_columns ? PAGE_MAX_FIELDS : PAGE_MAX_NAMES)) {
        reader_refuse(reader, REASON_TOO_COMPLEX);
        return 0;
    }
    name.schema = tree_keep(reader, name.schema);
    name.name = tree_keep(reader, name.name);
    *ARENA_PUSH(reader->arena, *names) = name;
    return names->count - 1;
}

Name mentions_relation(const PgQuery__RangeVar *relation)
{
    return (Name){.schema = relation->schemaname[0] ? relation->schemaname : NULL,
                  .name = relation->relname,
                  .with_children = relation->inh};
}

Name mentions_dotted(Node *const *parts, size_t count)
{
    return (Name){.schema = tree_name_part(parts, count, 1), .name = tree_name_part(parts, count, 0)};
}

static void mention(const Walk *walk, Names *names, Name name)
{
    name.in_listing = walk->region == REGION_LISTING;
    if (name.name)
        mentions_add(walk->reader, names, name);
}

static void mention_operator(const Walk *walk, const char *name)
{
    mention(walk, &walk->reader->page->operators, (Name){.name = name});
}

static void mention_construct(const Walk *walk, const char *name, bool is_present)
{
    mention(walk, &walk->reader->page->constructs, (Name){.name = is_present ? name : NULL});
}

static void mention_filtered(const Walk *walk, const char *column)
{
    if (walk->region == REGION_LISTING && !walk->only_sorts)
        mention(walk, &walk->reader->page->filtered, (Name){.name = column});
}

/* Such as WHERE 1 = 0, for which the planner opens no partition. */
static void mention_constant_condition(const Walk *walk, bool is_present)
{
    mention_construct(walk, "constant", is_present && walk->region == REGION_LISTING && !walk->only_sorts);
}

static void refuse_in_listing(const Walk *walk, Reason reason)
{
    if (walk->region == REGION_LISTING)
        reader_refuse(walk->reader, reason);
}

static void visit(const ProtobufCMessage *message, void *context);

static void visit_node(const Walk *walk, const Node *node)
{
    Walk inner = *walk;
    if (node)
        visit(&node->base, &inner);
}

/* Which rows these keep depends on the order in which the server happens to read. */
static bool keeps_arbitrary_rows(const SelectStmt *select)
{
    return select->limit_count || (select->limit_offset && !tree_is_integer(select->limit_offset, 0)) ||
           (select->n_distinct_clause > 0 && !NODE_IS(select->distinct_clause[0], _NOT_SET));
}

static void visit_select(const Walk *walk, const SelectStmt *select)
{
    if (select->n_locking_clause > 0)
        reader_refuse(walk->reader, REASON_LOCKING_CLAUSE);
    if (select->into_clause)
        reader_refuse(walk->reader, REASON_UNSUPPORTED_SHAPE);
    if (keeps_arbitrary_rows(select) && select != walk->may_be_cut)
        refuse_in_listing(walk, REASON_UNSTABLE_LISTING);
    Ctes storage;
    Walk inner = *walk;
    inner.ctes = tree_enter(select, walk->ctes, &storage);
    inner.ornaments = NULL;
    inner.only_sorts = false;
    inner.subquery = select->larg ? walk->subquery : 0;
    mention_construct(walk, "choice", select->larg || select->n_values_lists > 0);
    if (walk->region == REGION_LISTING)
        definitions_of_subquery(walk->reader, select, walk->subquery);
    tree_visit_children(&select->base, visit, &inner);
}

/* A CTE is in the listing where the listing names it, not where it is defined. */
static void visit_with(const Walk *walk, const PgQuery__WithClause *with)
{
    for (size_t i = 0; walk->region == REGION_OUTPUT && i < with->n_ctes; i++) {
        const Node *query = with->ctes[i]->common_table_expr->ctequery;
        Ctes ctes = {with, with->recursive ? with->n_ctes : i, walk->ctes->outer};
        if (!tree_select(query))
            reader_refuse(walk->reader, REASON_UNSUPPORTED_SHAPE);
        else
            visit_node(&(Walk){.reader = walk->reader, .ctes = &ctes}, query);
    }
}

static void visit_relation(const Walk *walk, const PgQuery__RangeVar *relation)
{
    Ctes inside;
    const PgQuery__CommonTableExpr *cte = tree_find_cte(walk->ctes, relation, &inside);
    walk->reader->page->renames_columns |= cte && cte->n_aliascolnames > 0 && walk->region == REGION_LISTING;
    if (!cte)
        mention(walk, &walk->reader->page->relations, mentions_relation(relation));
    else if (inside.with->recursive && walk->region == REGION_LISTING)
        reader_refuse(walk->reader, REASON_UNSUPPORTED_SHAPE);
    else if (walk->region == REGION_LISTING && ++walk->reader->cte_visits > MAX_CTE_VISITS)
        reader_refuse(walk->reader, REASON_TOO_COMPLEX);
    else if (walk->region == REGION_LISTING)
        visit_node(&(Walk){.reader = walk->reader, .region = REGION_LISTING, .ctes = &inside}, cte->ctequery);
}

static void visit_column(const Walk *walk, const PgQuery__ColumnRef *reference)
{
    static const char *const system_columns[] = {"ctid", "xmin", "xmax", "cmin", "cmax"};
    Reader *reader = walk->reader;
    const char *name = tree_name_part(reference->fields, reference->n_fields, 0);
    if (reference->n_fields > 1)
        mention(walk, &reader->page->fields, (Name){.name = name});
    if (walk->region != REGION_LISTING)
        return;
    /* From PostgreSQL 16 on, system_user is a keyword that gives the login. */
    if (text_is_one_of(name, system_columns, COUNT_OF(system_columns)) ||
        (reference->n_fields == 1 &&
         token_is(&reader->page->tokens, tokens_locate(&reader->page->tokens, reference->location),
                  "system_user")))
        reader_refuse(reader, REASON_UNSTABLE_LISTING);
    mention_filtered(walk, name);
    ColumnName column = tree_column(reader, reference);
    if (column.name || column.table || walk->ornaments) /* a subquery's bare star is its own */
        *ARENA_PUSH(reader->arena, reader->listing_columns) = column;
}

/* The scan has seen the text of a literal, but not what its escapes and continuations spell. */
static void visit_constant(const Walk *walk, const PgQuery__AConst *constant)
{
    mention_constant_condition(
        walk, constant->isnull ||
                  (constant->val_case == PG_QUERY__A__CONST__VAL_BOOLVAL && !constant->boolval->boolval));
    if (constant->val_case == PG_QUERY__A__CONST__VAL_SVAL && constant != walk->pattern &&
        scan_reads_as_clock(bytes_of(constant->sval->sval)))
        refuse_in_listing(walk, REASON_DEPENDS_ON_CLOCK);
}

static void visit_value_function(const Walk *walk, PgQuery__SQLValueFunctionOp function)
{
    if (function == PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_DATE)
        walk->reader->page->reads_date |= walk->region == REGION_LISTING;
    else if (function == PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_SESSION_USER)
        walk->reader->page->reads_login |= walk->region == REGION_LISTING;
    else if (function <= PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_LOCALTIMESTAMP_N)
        walk->reader->page->reads_clock |= walk->region == REGION_LISTING;
    else if (function > PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_USER) /* the stamp has only the current role */
        refuse_in_listing(walk, REASON_UNSTABLE_LISTING);
}

static void visit_call(const Walk *walk, const PgQuery__FuncCall *call)
{
    Reader *reader = walk->reader;
    Name name = mentions_dotted(call->funcname, call->n_funcname);
    name.in_listing = walk->region == REGION_LISTING;
    size_t function = mentions_add(reader, &reader->page->functions, name);
    if (name.in_listing)
        *ARENA_PUSH(reader->arena, reader->page->calls) =
            (CallSite){(uint32_t)function, tokens_locate(&reader->page->tokens, call->location),
                       call->funcformat == PG_QUERY__COERCION_FORM__COERCE_EXPLICIT_CALL};
    if (call->over)
        refuse_in_listing(walk, REASON_WINDOW_FUNCTION);
}

static void visit_operator(Walk *walk, const PgQuery__AExpr *expr)
{
    static const char *const of_between[] = {"<", "<=", ">", ">="};
    bool is_like = expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_LIKE ||
                   expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_ILIKE;
    mention_constant_condition(walk, (NODE_IS(expr->lexpr, A_CONST) || NODE_IS(expr->lexpr, PARAM_REF)) &&
                                         !NODE_IS(expr->rexpr, COLUMN_REF));
    walk->pattern = is_like ? tree_pattern(expr->rexpr) : NULL;
    mention_construct(walk, "choice", expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_IN);
    if (expr->kind < PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN) {
        mention(walk, &walk->reader->page->operators, mentions_dotted(expr->name, expr->n_name));
        return;
    }
    for (size_t i = 0; i < COUNT_OF(of_between); i++)
        mention_operator(walk, of_between[i]);
}

/* True if the join's parts have been dealt with. */
static bool visit_join(const Walk *walk, const PgQuery__JoinExpr *join)
{
    Reader *reader = walk->reader;
    mention_construct(walk, "choice", join->n_using_clause > 0 || join->is_natural);
    if (join->n_using_clause > 0 || join->is_natural)
        mention_operator(walk, "=");
    for (size_t i = 0; i < join->n_using_clause; i++)
        mention_filtered(walk, tree_name_part(&join->using_clause[i], 1, 0));
    for (size_t i = 0; walk->ornaments && i < join->n_using_clause; i++) {
        ColumnName column = {.name = tree_keep(reader, tree_name_part(&join->using_clause[i], 1, 0))};
        *ARENA_PUSH(reader->arena, reader->listing_columns) = column;
    }
    bool is_inner = join->jointype == PG_QUERY__JOIN_TYPE__JOIN_INNER;
    bool is_unconditional =
        join->quals ? NODE_IS(join->quals, A_CONST) : !join->is_natural && join->n_using_clause == 0;
    if (!is_unconditional || !(is_inner || join->jointype == PG_QUERY__JOIN_TYPE__JOIN_LEFT))
        return false;
    visit_node(walk, join->larg);
    if (!ornaments_set_aside(walk->ornaments, join->rarg, is_inner))
        visit_node(walk, join->rarg);
    return true;
}

/* Notes what one node mentions. True if its children have been dealt with too. */
static bool visit_one(Walk *walk, const Node *node)
{
    Page *page = walk->reader->page;
    if (walk->region == REGION_LISTING)
        definitions_of_source(walk->reader, node);
    mention_construct(walk, "choice",
                      NODE_IS(node, CASE_EXPR) || NODE_IS(node, COALESCE_EXPR) ||
                          NODE_IS(node, MIN_MAX_EXPR) || NODE_IS(node, A_ARRAY_EXPR));
    switch (node->node_case) {
    case PG_QUERY__NODE__NODE_A_CONST:
        visit_constant(walk, node->a_const);
        return true;
    case PG_QUERY__NODE__NODE_RANGE_VAR:
        visit_relation(walk, node->range_var);
        return true;
    case PG_QUERY__NODE__NODE_COLUMN_REF:
        visit_column(walk, node->column_ref);
        return true;
    case PG_QUERY__NODE__NODE_A_INDIRECTION:
        for (size_t i = 0; i < node->a_indirection->n_indirection; i++)
            mention(walk, &page->selectors, mentions_dotted(&node->a_indirection->indirection[i], 1));
        return false;
    case PG_QUERY__NODE__NODE_FUNC_CALL:
        visit_call(walk, node->func_call);
        return false;
    case PG_QUERY__NODE__NODE_A_EXPR:
        visit_operator(walk, node->a_expr);
        return false;
    case PG_QUERY__NODE__NODE_SUB_LINK:
        walk->subquery = formula_subquery(walk->reader, node->sub_link);
        if (node->sub_link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK)
            walk->may_be_cut = tree_select(node->sub_link->subselect);
        else if (node->sub_link->n_oper_name > 0)
            mention(walk, &page->operators,
                    mentions_dotted(node->sub_link->oper_name, node->sub_link->n_oper_name));
        else if (node->sub_link->testexpr)
            mention_operator(walk, "=");
        return false;
    case PG_QUERY__NODE__NODE_NULL_TEST:
        walk->may_be_cut = subquery_tested_for_rows(node->null_test->arg);
        return false;
    case PG_QUERY__NODE__NODE_CASE_EXPR:
        if (node->case_expr->arg)
            mention_operator(walk, "=");
        return false;
    case PG_QUERY__NODE__NODE_JOIN_EXPR:
        return visit_join(walk, node->join_expr);
    case PG_QUERY__NODE__NODE_TYPE_CAST:
        mention(walk, &page->types,
                mentions_dotted(node->type_cast->type_name->names, node->type_cast->type_name->n_names));
        return false;
    case PG_QUERY__NODE__NODE_COLLATE_CLAUSE:
        mention(walk, &page->collations,
                mentions_dotted(node->collate_clause->collname, node->collate_clause->n_collname));
        return false;
    case PG_QUERY__NODE__NODE_SQLVALUE_FUNCTION:
        visit_value_function(walk, node->sqlvalue_function->op);
        return false;
    case PG_QUERY__NODE__NODE_RANGE_TABLE_SAMPLE:
        reader_refuse(walk->reader, REASON_VOLATILE_FUNCTION);
        return true;
    case PG_QUERY__NODE__NODE_XML_EXPR: /* these follow settings that the stamp does not hold */
    case PG_QUERY__NODE__NODE_XML_SERIALIZE:
    case PG_QUERY__NODE__NODE_RANGE_TABLE_FUNC:
        refuse_in_listing(walk, REASON_UNSTABLE_LISTING);
        return false;
    default:
        return false;
    }
}

static void visit(const ProtobufCMessage *message, void *context)
{
    Walk walk = *(const Walk *)context;
    if (walk.reader->page->refusal != REASON_NONE)
        return;
    if (message->descriptor == &pg_query__select_stmt__descriptor)
        visit_select(&walk, (const SelectStmt *)message);
    else if (message->descriptor == &pg_query__with_clause__descriptor)
        visit_with(&walk, (const PgQuery__WithClause *)message);
    else if (message->descriptor != &pg_query__node__descriptor || !visit_one(&walk, (const Node *)message))
        tree_visit_children(message, visit, &walk);
}

void mentions_of_statement(Reader *reader, const SelectStmt *statement)
{
    visit_select(&(Walk){.reader = reader, .region = REGION_OUTPUT}, statement);
}

static void visit_decider(const Walk *walk, const Node *node)
{
    definitions_add_decider(walk->reader, node, true);
    visit_node(walk, node);
}

/* The select-list items that an item of ORDER BY or GROUP BY may stand for. */
static void visit_referenced_targets(const Walk *walk, const SelectStmt *select, const Node *item,
                                     bool is_group)
{
    bool is_bare = NODE_IS(item, COLUMN_REF) && item->column_ref->n_fields == 1;
    const char *name = is_bare ? tree_name_part(item->column_ref->fields, 1, 0) : NULL;
    bool after_star = false, is_output = false;
    for (size_t i = 0; i < select->n_target_list && (is_bare || NODE_IS(item, A_CONST)); i++) {
        const PgQuery__ResTarget *target = select->target_list[i]->res_target;
        const char *output = expr_output_name(walk->reader, target);
        /* A star shifts the ordinals from its own on. */
        after_star |= !is_bare && !output && item->a_const->val_case == PG_QUERY__A__CONST__VAL_IVAL &&
                      item->a_const->ival->ival > (int32_t)i;
        if (is_bare ? output && text_equal(output, name)
                    : after_star || tree_is_integer(item, (int32_t)i + 1)) {
            visit_decider(walk, target->val);
            is_output = true;
        }
    }
    if (is_group || !is_output)
        definitions_add_decider(walk->reader, item, true);
    visit_node(walk, item);
}

static void visit_ornaments(Walk walk)
{
    for (size_t i = walk.ornaments->count; i-- > 0;) { /* each may use those before it */
        Ornament ornament = walk.ornaments->items[i];
        bool is_used = subquery_is_used(walk.reader, ornament.source->range_subselect);
        walk.may_be_cut = is_used ? NULL : tree_select(ornament.source->range_subselect->subquery);
        if (is_used || ornament.is_required)
            visit_node(&walk, ornament.source);
        else
            walk.reader->page->omits_joins = true;
    }
}

void mentions_of_listing(Reader *reader, const SelectStmt *select, const Ctes *ctes)
{
    Ornaments ornaments = {.counts_rows = reader->page->kind == PAGE_COUNT || select->n_group_clause > 0};
    Ctes storage;
    Walk walk = {.reader = reader,
                 .region = REGION_LISTING,
                 .ctes = tree_enter(select, ctes, &storage),
                 .ornaments = &ornaments};
    if (reader->page->kind == PAGE_COUNT) {
        for (size_t i = 0; i < select->n_target_list; i++)
            visit_decider(&walk, select->target_list[i]->res_target->val);
        if (reader->page->counted.kind == EXPR_STAR && !select->where_clause && select->n_group_clause == 0 &&
            select->n_from_clause == 1 && NODE_IS(select->from_clause[0], RANGE_SUBSELECT))
            walk.may_be_cut = tree_select(select->from_clause[0]->range_subselect->subquery);
    }
    for (size_t i = 0; i < select->n_from_clause; i++) {
        if (!ornaments_set_aside(&ornaments, select->from_clause[i], true))
            visit_node(&walk, select->from_clause[i]);
    }
    visit_decider(&walk, select->where_clause);
    visit_decider(&walk, select->having_clause);
    walk.only_sorts = true;
    for (size_t i = 0; i < select->n_group_clause; i++)
        visit_referenced_targets(&walk, select, select->group_clause[i], true);
    for (size_t i = 0; i < select->n_sort_clause; i++)
        visit_referenced_targets(&walk, select, select->sort_clause[i]->sort_by->node, false);
    walk.only_sorts = false;
    visit_ornaments(walk);
    mention_construct(&walk, "renaming", reader->page->renames_columns);
}
