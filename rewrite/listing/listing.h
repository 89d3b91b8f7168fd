/* A page, the catalog's facts and the table's rule, put together: all that is needed to write its SQL. */
#pragma once

#include "conf/config.h"
#include "rewrite/catalog/context.h"
#include "rewrite/listing/needs.h"

enum {
    LISTING_MAX_ORDER = 2 * PAGE_MAX_KEYS, /* with a tiebreak */
    LISTING_MAX_EQUALITIES = 16,
    LISTING_MAX_LINEAR = 3,
};

/* One item of ORDER BY. Each `const char *` of this file is SQL, unless it says otherwise. */
typedef struct {
    const char *sql;
    bool descending, nulls_first;
} OrderItem;

/* An item of ORDER BY that a cutoff holds a value for. Constants and items after a unique prefix are not
 * keys. */
typedef struct {
    const char *sql;
    const char *operators; /* their schema */
    size_t output;         /* the client's column that shows it, from 1; or 0 */
    size_t item;           /* its place in `order` */
    Oid type;
    int table; /* for a plain column, which of FROM's; else -1 */
    bool descending, nulls_first, nullable;
    bool is_domain, is_composite, is_enum, aggregates;

    /* How the index that best serves the ordering is steered. None of these changes a result. */
    bool index_nulls_first; /* for a range that does not mix NULL with values */
    bool leads_index;       /* of one that serves all the keys */
    bool is_filtered;       /* the client's filter may put a bound of its own on it */
    bool starts_range;      /* a row comparison with the key before it would read all of that one's ties */
} Key;

/* A column that a join makes equal to a key. PostgreSQL does not carry a bound across, so it is
 * repeated. */
typedef struct {
    size_t key;
    const char *column;
    enum {
        REPEAT_IN_FILTER, /* the page's own */
        REPEAT_BEFORE,    /* the condition that starts at `span`, an AND or an equality */
        REPEAT_AROUND,    /* the WHERE condition of a subquery, `span` */
        REPEAT_AFTER,     /* `span`, the FROM list of a subquery that has no WHERE */
    } place;
    Span span;
} JoinEquality;

/* A journaled relation on which the listing's rows or their order depend. */
typedef struct {
    const Relation *relation;
    const char *columns; /* a select list that takes all that is read of it from an `image`; else NULL */
    const char *values;  /* the same, undecoded */
    const char *missing_column; /* not SQL: one that is read but not kept, or NULL */
    const char *lookup;   /* if so: a FROM item and a condition that find a new row by the key in `columns` */
    const Source *source; /* its place in FROM */
    const Select *wrapper; /* the subquery in FROM whose only table it is, or NULL */
} Input;

/* What the server says of the client's own statement. */
typedef struct {
    const Oid *parameter_types;
    size_t parameter_count, column_count;
} Signature;

/* How long the listing's state has stayed the same. rewrite/job_calm.c keeps it. */
typedef struct {
    Digest state;
    unsigned pages, doublings;
    bool is_proven; /* that `snapshot` has this state, and that the facts hold in it */
    char snapshot[20];
} Calm;

typedef struct {
    Cached cached;
    const Page *page;
    Facts *facts;
    Signature signature;
    Reason refusal;         /* if set, only the members down to `rule` may be filled in */
    Strings parent_keys;    /* not SQL: if it has several parents, the columns that tell those apart */
    const Relation *ruling; /* the table that gives the rule, or NULL */
    Rule rule;              /* without its lists */

    LIST_OF(OrderItem) order;
    LIST_OF(Key) keys;
    const char *groups;      /* or NULL */
    bool is_distinct;        /* DISTINCT stays as it is, since rows may tie */
    bool distinct_on;        /* DISTINCT must stay, and can go by the keys */
    bool filters_groups;     /* the predicate belongs in HAVING */
    bool predicate_may_fail; /* it computes a key, perhaps for a row that the client's filter rejects */
    bool filter_may_fail, outputs_may_fail; /* for rows that the client's statement does not reach */
    bool calls_for_keys;                    /* computing a key may be dear */
    bool breaks_ties;
    bool follows_plan; /* the rows of a count of each group do, or their order */
    bool may_tie;      /* the ordering is not proven unique, so each page is checked for ties */
    LIST_OF(JoinEquality) equalities;

    bool is_indexed;       /* an index may serve the ordering's start */
    bool is_fully_indexed; /* or all of it */
    bool has_rival_index;  /* another may serve the filter better, for some of its values */
    bool can_leap;         /* a walk can start from a key that the same statement has found: none is NULL */
    bool is_whole_index;   /* and its rows are all of that index's entries */
    bool skips_in_index;   /* one holds the whole ordering and all that the filter reads */
    bool finds_rows_first; /* the planner would not follow the index in the client's whole SELECT */
    const char
        *row_identity; /* keys that tell the rows apart, by which a subquery can name a page's; or NULL */
    size_t row_identity_count;
    const char *lone_table;   /* the one item of FROM that decides the rows and their order, or NULL */
    const char *wanted_index; /* not SQL: for the operator, or NULL */

    /* Empty unless all are journaled. The listing is linear in the first `linear_count`: each of their rows
     * adds rows to it whatever their other rows are. The first of those is the one that the ordering goes by.
     */
    LIST_OF(Input) inputs;
    size_t linear_count;
    const Select *rows_select; /* whose FROM and WHERE give the rows */
    const char *folding;       /* if rows are grouped or distinct: what tells apart those of one image */

    Needs needs;

    Depth depth;          /* of the context that it can follow */
    const char *context;  /* to that depth */
    const char *no_nulls; /* a condition that the proof has assumed, or NULL */

    const char *values;   /* gives the digest of what is stamped by value, or NULL */
    Digest values_id;     /* of that SQL */
    bool values_may_move; /* and come back, while the client does nothing */
    bool stamp_may_fail;  /* those, or `no_nulls`, where the client's statement would not */

    Identity identity; /* of the listing; of a count, what is counted */
    Identity rows;     /* equal to the `identity` of a count of the listing's rows */
    bool is_complete;  /* its keys' types have been applied */
    Calm calm;
} Listing;

/* NULL means out of memory. Unless it is refused, the listing still needs rewrite/listing/key_types.h. */
Listing *listing_new(Page *page, Facts *facts, Signature signature, ConfigView config);
