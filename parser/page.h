/* A statement read as a page: its parts, as spans of its own text, and every name that it mentions.
 *
 * Nothing here depends on the catalog. A Page never changes once read.
 */
#pragma once

#include "base/cache.h"
#include "parser/form.h"
#include "parser/formula.h"
#include "parser/scan.h"

enum {
    PAGE_MAX_SOURCES = 32,            /* in one FROM clause */
    PAGE_MAX_SELECTS = 64,            /* that the page reads from, at any depth */
    PAGE_MAX_NAMES = 128,             /* of each kind but columns */
    PAGE_MAX_FIELDS = 2048,           /* more than a select list can have */
    PAGE_MAX_BYTES = 2 * 1024 * 1024, /* once read: one statement must not push all others out of the cache */
    PAGE_MAX_KEYS = 16,
    PAGE_MAX_PARAMETERS = 32000,
};

typedef struct Select Select;

/* A name as the catalog spells it. */
typedef struct {
    const char *schema; /* NULL when unqualified */
    const char *name;
    bool in_listing;    /* it decides which rows the listing has, or their order */
    bool with_children; /* a relation without ONLY */
} Name;

typedef LIST_OF(Name) Names;
typedef LIST_OF(const char *) Strings;

/* What an expression refers to, outside its subqueries. */
typedef struct {
    LIST_OF(ColumnName) columns;
    LIST_OF(size_t) functions; /* indexes into the page's */
    bool has_subquery, has_window;
    bool has_keyword_call; /* such as CURRENT_DATE */
} Uses;

typedef enum {
    EXPR_OTHER,
    EXPR_COLUMN,
    EXPR_STAR,
    EXPR_FIELDS, /* (composite).* */
    EXPR_INTEGER,
    EXPR_STRING,
    EXPR_LITERAL, /* any other but NULL */
    EXPR_PARAMETER,
    EXPR_OF_PARENT, /* under PREMISE_ONE_PARENT, the subquery that stands for its `column` */
} ExprKind;

typedef struct {
    ExprKind kind;
    Span span; /* empty for an operand of a Condition */
    ColumnName column;
    int32_t number;   /* of an integer or a parameter */
    const char *cast; /* the type that a literal or a parameter is cast to */
    bool collated;    /* a column under COLLATE */
    Uses uses;
    const Formula *formula; /* NULL for an operand of a Condition, except that of IN */
} Expr;

typedef enum {
    CONDITION_EQUAL,
    CONDITION_FIXED,    /* `left` is true, or is false */
    CONDITION_NULL,     /* `left` IS NULL */
    CONDITION_NOT_NULL, /* false or NULL wherever `left` is NULL */
    CONDITION_EXISTS,   /* or NOT EXISTS */
    CONDITION_IN,       /* `left` IN (`select`) */
} ConditionKind;

/* One operand of a top-level AND. Those of other kinds are left out. */
typedef struct {
    ConditionKind kind;
    Expr left, right;
    const Select *select;
} Condition;

typedef LIST_OF(Condition) Conditions;

/* One item of FROM. With neither a relation nor a select, its columns are unknown. */
typedef struct {
    const char *alias; /* or the relation's own name; may be NULL */
    Strings column_aliases;
    int relation; /* an index into the page's, or -1 */
    Span name;    /* of the relation, with its schema */
    bool has_alias;
    const Select *select;
    bool lateral;
    bool nullable; /* an outer join may extend it with NULLs */
} Source;

/* One bit for each source of a Select. */
typedef uint32_t SourceSet;

/* A RIGHT JOIN is recorded as the LEFT JOIN that mirrors it. */
typedef struct {
    SourceSet left, right;
    bool outer;
    bool under_outer; /* it lies on the nullable side of another */
    Conditions conditions;
    Uses uses;
    uint32_t on; /* the token after ON; 0 without one */
    Strings using;
} Join;

typedef struct {
    Expr expr;
    const char *name; /* of the output column */
} Target;

typedef struct {
    Expr expr;
    bool descending, nulls_first;
} SortItem;

/* Each clause without its keywords. `limits` is LIMIT, OFFSET and FETCH with theirs. */
typedef struct {
    Span whole, with, distinct_on, targets, from, where, group, having, order, limits;
} Clauses;

struct Select {
    Reason opaque; /* why the rest is not filled in */
    Clauses clauses;
    bool distinct;
    size_t distinct_keys; /* how many first items of `order` are those of DISTINCT ON */
    bool at_most_one_row; /* by LIMIT 1 */
    LIST_OF(Target) targets;
    LIST_OF(Source) sources;
    LIST_OF(Join) joins;
    Conditions where;
    Uses where_uses;
    const Formula *filters; /* a list: what ON, WHERE and HAVING hold, but for a Condition with a `select` */
    LIST_OF(Expr) groups;
    LIST_OF(SortItem) order;
};

/* A call of a function in the listing. */
typedef struct {
    uint32_t function; /* an index into the page's */
    uint32_t token;    /* the first of its name */
    bool is_plain;     /* it is written as that name and its arguments */
} CallSite;

/* The expression in LIMIT or OFFSET; see parser/amount.h. */
typedef struct Amount Amount;

typedef enum {
    PAGE_NONE, /* neither a page nor a count */
    PAGE_TOP,  /* its rows are the statement's rows */
    PAGE_NESTED,
    PAGE_COUNT,
} PageKind;

typedef struct {
    Cached cached;
    PageKind kind;
    Reason refusal;        /* if set, only `kind`, `form` and `has_free_aliases` are filled in */
    const Form *form;      /* or NULL */
    bool has_free_aliases; /* the names that aliases_identify leaves out may be any others */
    Premise premise;
    Tokens tokens;
    Span statement;  /* without LIMIT and OFFSET, if those stand outside a nested page */
    Span outer_with; /* the statement's WITH, as far as the page can see it */
    const Select *select;
    bool may_be_correlated; /* nested in a condition of the statement */
    Expr counted; /* a count's argument; EXPR_STAR if it counts every row, EXPR_OTHER if that is unclear */
    size_t count_column;          /* from 1, if it is a count of each group; else 0 */
    const Amount *limit, *offset; /* NULL when absent. A count's `offset` is its subquery's */
    Hole holes[SCAN_MAX_HOLES];
    size_t hole_count;
    uint32_t own_holes; /* a bit for each hole that is in `limit` or `offset` */
    size_t parameter_count;

    Names relations, functions, operators, collations, types;
    Names fields;     /* the x of t.x, which may be a function of t */
    Names selectors;  /* the x of (value).x, which may be any function or a cast */
    Names constructs; /* "choice" of values of one type, a "constant" condition, "renaming" of columns */
    Names filtered;   /* the columns by which the listing may leave rows out */
    Digest names_id;
    bool omits_joins; /* an outer-joined subquery is left out of the listing, so it must add no rows */
    LIST_OF(CallSite) calls;
    bool reads_clock, reads_date, reads_login; /* by a keyword; the date is not counted as the clock */

    LIST_OF(Definition) definitions;
    bool renames_columns;     /* by a list of aliases or a UNION, so a name does not lead to its definition */
    bool has_unknown_columns; /* from a function or VALUES */
    bool merges_stars;        /* as SELECT DISTINCT * does */
} Page;

/* Parses a scanned statement that has no refusal. NULL means out of memory. */
Page *page_read(const Scan *scan);

/* Whether `page` describes a statement that has the same `text_id`. */
bool page_fits(const Page *page, const Scan *scan);

/* The identity of some SQL: its tokens, whatever their case and spacing, and the parameters among them. */
typedef struct {
    Digest digest;
    LIST_OF(uint16_t) parameters; /* from 0, in order of appearance */
} Identity;

void page_identify(const Page *page, Span span, Identity *identity, Arena *arena);
bool page_spans_equal(const Page *page, Span a, Span b);
