/* What the catalog says about the names in a page, and SQL that tells whether it still does. */
#pragma once

#include "parser/page.h"
#include "rewrite/catalog/values.h"
#include "rewrite/sql/types.h"

enum {
    FACTS_MAX_MEMBERS = 4096,  /* tables and partitions that one listing reads */
    FACTS_MAX_ROUTINES = 1024, /* functions, not built in, that it may call */
    FACTS_PARAMETER_COUNT = 6,
    INDEX_MAX_COLUMNS = 32,
};

typedef struct {
    const char *name, *type_name;
    int16_t number;
    Oid type; /* of a domain, its base type; 0 when unknown */
    Oid collation;
    bool not_null, deterministic, is_domain, is_enum;
    bool is_virtual; /* computed whenever it is read */
    const char
        *from_image; /* SQL that takes its value from the journal's `image`, or NULL if that lacks it */
    int image_place; /* from 1 */
} Column;

typedef struct {
    bool is_primary, is_partial, proves_unique;
    bool has_one_null;                  /* NULLS NOT DISTINCT */
    size_t key_count, count;            /* the rest are INCLUDE columns */
    int16_t columns[INDEX_MAX_COLUMNS]; /* 0 is an expression */
    bool descending[INDEX_MAX_COLUMNS], nulls_first[INDEX_MAX_COLUMNS];
} Index;

typedef enum {
    RELATION_TABLE = 'r',
    RELATION_PARTITIONED = 'p',
    RELATION_VIEW = 'v',
    RELATION_MATERIALIZED = 'm',
} RelationKind;

typedef struct {
    Oid oid; /* 0 if the name means nothing */
    char kind;
    const char *schema, *name;
    int64_t rows;          /* its own, by the planner's estimate; 0 unless the listing reads it */
    bool has_heirs;        /* inheritance children, which its constraints do not bind */
    const char *journaled; /* the OIDs under which the journal has every write to what it reads, or NULL */
    bool has_images;       /* those entries are exactly the rows that it gained and lost */
    LIST_OF(Column) columns;
    LIST_OF(Index) indexes; /* the valid B-trees */
} Relation;

/* Each is true if it is true of any overload. */
typedef struct {
    bool exists, returns_set, aggregates, is_plain, is_custom, reads_clock;
    bool needs_value;     /* the listing calls it, and nothing but its result says what it depends on */
    bool names_time_type; /* so a call may be a cast */
    TypeKinds results;
} Function;

/* One that the statement casts to. */
typedef struct {
    Oid oid; /* 0 if the name means nothing */
    bool is_enum;
    bool holds_times; /* or may: text that is read as it can then name the clock */
} Type;

typedef struct {
    Cached cached;
    Relation *relations;            /* as in the Page */
    LIST_OF(Relation) behind_views; /* what the listing's views read, without columns and indexes */
    Function *functions;
    Type *types;
    Reason refusal;
    int64_t rows; /* in the listing's tables, by the planner's estimate */
    bool reads_clock, has_views, has_unlogged;
    bool has_policies;                  /* row security filters one of the listing's tables */
    bool reads_date, reads_login;       /* a view or a policy does */
    Values values;                      /* in views and policies */
    bool views_merge;                   /* a view groups rows, and so picks among equal values */
    bool casts_to_times, coerces_times; /* the listing may read text as a time; even without a cast */
    bool shadows;       /* a name hides another relation, which a statement prepared earlier may still mean */
    bool odd_operators; /* = or another comparison may not be the built-in one */
    bool odd_collations; /* a COLLATE names one that is not deterministic */

    /* The listing depends on catalog rows that can be added unseen behind a snapshot that lasts a
     * transaction, such as a partition's. `catalog_check` then holds only under READ COMMITTED. Read under
     * any other level, the facts are refused as REASON_FROZEN_SNAPSHOT, and their check holds only there. */
    bool needs_fresh_snapshot;

    /* SQL. `names_check` is cheap; `catalog_check` reads the catalog. */
    const char *names_check, *catalog_check;
    const char *members; /* the OIDs of the listing's relations, their partitions and what their views read */
    const char *watched; /* the same, if the changes of all are logged; else NULL */
    Digest relations_id; /* which relations the listing reads */
    Digest version;      /* of their catalog rows */

    Digest context_id; /* digest_of the context, to DEPTH_SERVER, under which the lookup ran */

    bool outdated;
    int64_t read_at_us, checked_at_us;
    unsigned checks;
} Facts;

/* The lookup, and its FACTS_PARAMETER_COUNT parameters of type text. */
void facts_write_lookup(const Page *page, Buffer *sql, Buffer *values);

/* `rows` is the lookup's answer: each row as one value. NULL means out of memory. */
Facts *facts_read(const Page *page, Bytes rows, int64_t now_us);
