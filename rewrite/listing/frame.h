/* What the names in one SELECT mean, given the catalog's facts. Everything is built under arena_try. */
#pragma once

#include "conf/config.h"
#include "rewrite/catalog/facts.h"

enum {
    FRAME_MAX_EFFORT = 20000, /* tables and conditions looked at while proving one statement */
};

typedef struct Frame Frame;

/* What all the frames of one statement share. */
typedef struct {
    Arena *arena;
    const Page *page;
    const Facts *facts;
    ConfigView config;
    const Oid *parameter_types;
    size_t parameter_count;
    size_t *effort; /* what is left of FRAME_MAX_EFFORT */
} Setting;

typedef struct Table Table;

/* A column of one of a frame's tables. */
typedef struct {
    const Table *table;
    Column column; /* `not_null` is for rows that the table supplies, and counts what the conditions imply */
    size_t index;  /* among all of the frame's fields */
} Field;

struct Table {
    const Frame *frame;
    const Source *source;
    SourceSet bit;
    const Relation *relation; /* or NULL */
    const Frame *inner;       /* of a subquery whose columns are known, or NULL */
    Field *fields;
    size_t field_count;
};

/* An expression with its names resolved: a plain column has `field`, and one from a star has nothing else. */
typedef struct {
    const Expr *expr;
    const Field *field;
    const char *name; /* of an output column */
} Term;

typedef LIST_OF(Term) Terms;

struct Frame {
    const Setting *setting;
    const Select *select;
    const Frame *parent; /* whose columns are constants here */
    Table *tables;
    size_t table_count, field_count;
    Terms outputs, groups;
    bool knows_outputs, knows_positions; /* all the output columns; their order too */
    bool knows_groups;
};

const Frame *frame_new(const Setting *setting, const Select *select, const Frame *parent);

/* The column that a name means here or in an outer frame, or NULL if that cannot be told. */
const Field *frame_find(const Frame *frame, ColumnName name);

/* The only column of that name among `tables`, or NULL. */
const Field *frame_find_among(const Frame *frame, SourceSet tables, const char *name);

/* Each is NULL if nothing here has the name. */
const Table *frame_find_table(const Frame *frame, const char *alias);
const Field *table_find(const Table *table, const char *name);

/* The column of a stored relation that has this number in the catalog, or NULL. */
const Field *table_field(const Table *table, int16_t number);

/* The column that a condition's operand is, or NULL. */
const Field *frame_operand(const Frame *frame, const Expr *operand);

/* Resolves an item of ORDER BY; false if that cannot be done for sure. */
bool frame_sort_term(const Frame *frame, const Expr *item, Term *term);

/* The output column that shows a term, from 1; or 0. */
size_t frame_output_showing(const Frame *frame, const Term *term);

bool frame_has_term(const Frame *frame, const Term *terms, size_t count, const Term *term);
bool frame_aggregates(const Frame *frame, const Expr *expr);
bool frame_returns_sets(const Frame *frame);

/* Only the server knows which overload a call means, so the first may err towards true and the second towards
 * false. */
bool frame_is_grouped(const Frame *frame);
bool frame_is_surely_grouped(const Frame *frame);

/* Pays for one pass over the frame. Nested subqueries could otherwise take exponential time. */
bool frame_spend_effort(const Frame *frame);

bool term_may_be_null(const Term *term);

static inline bool term_is_collated(const Term *term)
{
    return term->expr && term->expr->collated;
}
