/* The outline of an expression: enough of its tree to work out its type, and whether it may fail. */
#pragma once

#include "base/arena.h"

typedef struct {
    const char *table; /* NULL when unqualified */
    const char *name;  /* NULL for a star */
} ColumnName;

typedef enum {
    FORMULA_OTHER, /* nothing is known of it but the expressions inside, its operands */
    FORMULA_COLUMN,
    FORMULA_INTEGER,
    FORMULA_DECIMAL, /* or an integer of more than 32 bits */
    FORMULA_BOOLEAN,
    FORMULA_UNTYPED,   /* a string or NULL, which takes its type from its surroundings */
    FORMULA_PARAMETER, /* `index` is from 0 */
    FORMULA_CAST,      /* `index` is into the page's types */
    FORMULA_CALL,      /* `index` is into the page's functions; FILTER is a last operand */
    FORMULA_COLLATE,
    FORMULA_LOGIC,      /* AND, OR, NOT, IS NULL, IS TRUE and the like */
    FORMULA_COMPARISON, /* of the first operand with each other one: =, <, IN, BETWEEN, IS DISTINCT FROM */
    FORMULA_ANY,        /* of the first operand with the elements of the second */
    FORMULA_CONTAINS,   /* @>, <@ and &&, which ignore the order of an array */
    FORMULA_LIKE,       /* of one operand with a literal pattern that is well formed */
    FORMULA_ARITHMETIC, /* + - * / % */
    FORMULA_CHOICE,     /* gives one of its operands: COALESCE, GREATEST, LEAST, NULLIF, CASE */
    FORMULA_WHEN,       /* an arm of CASE: the condition, and the result */
    FORMULA_SUBQUERY,   /* its outputs are the page's definitions whose `subquery` is `index` */
    FORMULA_ARRAY_SUBQUERY,
} FormulaKind;

typedef struct Formula Formula;

/* Operands form a list. Of a run of like literals only the first is kept. */
struct Formula {
    FormulaKind kind;
    uint16_t index;
    bool has_modifier; /* a cast with a length or a precision; a call with ORDER BY, OVER or VARIADIC */
    bool is_array;     /* a cast to an array of the type */
    ColumnName column;
    const Formula *operands, *next;
};

/* An expression of the listing. With neither `name` nor `subquery`, it decides the rows or their order. */
typedef struct {
    const Formula *formula;
    const char *name;  /* of the output of a subquery */
    uint16_t subquery; /* if that is itself in an expression, its first token */
    bool is_own;       /* it stands in the page's own SELECT */
    bool merges;       /* one row gives the value for all that are equal in it */
} Definition;
