/* What the files that read a parse tree share. Private to parser/. */
#pragma once

#include <pg_query/pg_query.pb-c.h>

#include "parser/page.h"

typedef PgQuery__Node Node;
typedef PgQuery__SelectStmt SelectStmt;

#define NODE_IS(node, KIND) ((node) && (node)->node_case == PG_QUERY__NODE__NODE_##KIND)

/* How much a part of the statement matters. */
typedef enum {
    REGION_OUTPUT,  /* it only computes what the client sees */
    REGION_LISTING, /* it decides which rows the listing has, or their order */
} Region;

/* The CTEs that a name can mean: the first `visible` of `with`, then those of `outer`. */
typedef struct Ctes {
    const PgQuery__WithClause *with;
    size_t visible;
    const struct Ctes *outer;
} Ctes;

typedef struct {
    Page *page;
    Arena *arena;   /* the page's */
    size_t selects; /* built so far */
    size_t cte_visits;
    LIST_OF(ColumnName) listing_columns;
} Reader;

static inline void reader_refuse(Reader *reader, Reason reason)
{
    if (reader->page->refusal == REASON_NONE)
        reader->page->refusal = reason;
}

/* tree.c */

typedef void (*TreeVisitor)(const ProtobufCMessage *message, void *context);

void tree_visit_children(const ProtobufCMessage *message, TreeVisitor visit, void *context);

/* The first byte at which anything in the tree starts, or -1. */
int32_t tree_location(const ProtobufCMessage *message);

/* The text of the String `back` places before the last in a dotted name, or NULL. */
const char *tree_name_part(Node *const *parts, size_t count, size_t back);

const char *tree_keep(Reader *reader, const char *text);
bool tree_is_integer(const Node *node, int32_t value);
const SelectStmt *tree_select(const Node *node);
const Node *tree_first_source(const SelectStmt *select);
ColumnName tree_column(Reader *reader, const PgQuery__ColumnRef *column);

/* The literal that the right side of LIKE is, under ESCAPE, lower or upper; or NULL. */
const PgQuery__AConst *tree_pattern(const Node *node);

/* The CTEs that are visible inside `select`. `storage` may be used for them. */
const Ctes *tree_enter(const SelectStmt *select, const Ctes *outer, Ctes *storage);

/* The CTE that a name means, or NULL. `inside` receives the CTEs that its query can see. */
const PgQuery__CommonTableExpr *tree_find_cte(const Ctes *ctes, const PgQuery__RangeVar *name, Ctes *inside);

/* clauses.c */

/* False if the tokens do not show the clauses that the tree has. */
bool clauses_find(const Tokens *tokens, const SelectStmt *select, Clauses *clauses);

/* Takes the next item off a list with commas. */
Span clauses_next_item(const Tokens *tokens, Span *list);

/* expr.c */

Expr expr_read(Reader *reader, const Node *node, Span span);
void expr_collect_uses(Reader *reader, const Node *node, Uses *uses);

/* Whether it is (composite).* */
bool expr_expands(const Node *node);

/* What PostgreSQL calls the output column; NULL if that cannot be told. */
const char *expr_output_name(Reader *reader, const PgQuery__ResTarget *target);

/* formula.c */

Formula *formula_read(Reader *reader, const Node *node);

/* What a Formula and a Definition call a subquery that is part of an expression. */
uint16_t formula_subquery(const Reader *reader, const PgQuery__SubLink *link);

/* definitions.c */

/* `node` may be NULL. */
void definitions_add_decider(Reader *reader, const Node *node, bool is_own);

/* `subquery` is 0 for one in FROM. */
void definitions_of_subquery(Reader *reader, const SelectStmt *select, uint16_t subquery);

/* Does nothing unless `node` is an item of FROM. */
void definitions_of_source(Reader *reader, const Node *node);

/* select.c */

const Select *select_read(Reader *reader, const SelectStmt *tree, const Ctes *ctes);

/* mentions.c */

/* Adds a name to one of the page's lists, or finds it there. */
size_t mentions_add(Reader *reader, Names *names, Name name);
Name mentions_relation(const PgQuery__RangeVar *relation);
Name mentions_dotted(Node *const *parts, size_t count);

/* Each records the names in a part of the statement, and refuses what no page may hold there. */
void mentions_of_statement(Reader *reader, const SelectStmt *statement);
void mentions_of_listing(Reader *reader, const SelectStmt *select, const Ctes *ctes);

/* form.c */

/* NULL if the statement, which is `whole`, has none. */
const Form *form_find(Reader *reader, const SelectStmt *statement, Span whole);

/* lateral.c */

/* Whether it is a subquery that the form has put in the place of a parent's column, and of which. */
bool lateral_reads_parent(Reader *reader, const Node *node, ColumnName *column);

/* aliases.c */

bool aliases_are_free(const Tokens *tokens, const SelectStmt *statement);

/* amount.c */

const Amount *amount_read(Reader *reader, const Node *node);
