/* A form while it is being written, and what its rules share. Private to parser/. */
#pragma once

#include "parser/reader.h"

typedef struct {
    Reader *reader;
    const Tokens *tokens;
    const SelectStmt *statement;
    const SelectStmt *paged; /* the only SELECT that has an OFFSET, or ORDER BY and LIMIT */
    size_t paged_count;
    Form form;
    uint32_t copied; /* the statement is written up to this token */
} Draft;

static inline void add(Draft *draft, const char *text, Span span)
{
    *ARENA_PUSH(draft->reader->arena, draft->form.pieces) = (Piece){text, span};
}

static inline void copy_up_to(Draft *draft, uint32_t end)
{
    add(draft, "", (Span){draft->copied, end});
    draft->copied = end;
}

static inline Span one_token(uint32_t at)
{
    return (Span){at, at + 1};
}

static inline uint32_t token_of(const Draft *draft, const Node *node)
{
    return tokens_locate(draft->tokens, tree_location(&node->base));
}

static inline Name column_of(const Node *node)
{
    return NODE_IS(node, COLUMN_REF) ? mentions_dotted(node->column_ref->fields, node->column_ref->n_fields)
                                     : (Name){0};
}

static inline Span column_span(const Draft *draft, const Node *column)
{
    uint32_t first = token_of(draft, column);
    return (Span){first, first + 2 * (uint32_t)column->column_ref->n_fields - 1};
}

/* NULL unless it is a column without a qualifier. */
static inline const char *bare_name(const Node *node)
{
    return column_of(node).schema ? NULL : column_of(node).name;
}

static inline bool is_named(const char *a, const char *b)
{
    return a && b && strcmp(a, b) == 0;
}

static inline const PgQuery__ResTarget *target_of(const SelectStmt *select, size_t index)
{
    return select->target_list[index]->res_target;
}

static inline const char *name_of(const Draft *draft, const SelectStmt *select, size_t target)
{
    return expr_output_name(draft->reader, target_of(select, target));
}

/* An item of the select list, with its label. */
static inline Span target_span(const Draft *draft, Span list, size_t index)
{
    Span item = clauses_next_item(draft->tokens, &list);
    while (index-- > 0)
        item = clauses_next_item(draft->tokens, &list);
    return item;
}

/* The subquery in FROM, if there is nothing else, and its columns keep their names. */
static inline const PgQuery__RangeSubselect *sole_subquery(const SelectStmt *select)
{
    const Node *from = select->n_from_clause == 1 ? select->from_clause[0] : NULL;
    return NODE_IS(from, RANGE_SUBSELECT) && from->range_subselect->alias &&
                   from->range_subselect->alias->n_colnames == 0 && !select->with_clause
               ? from->range_subselect
               : NULL;
}

/* lateral.c */

bool lateral_detach(Draft *draft);
