/* What a page's facts rest on, gathered from the lookup, and the SQL that tells whether it still holds. */
#pragma once

#include "base/buffer.h"
#include "base/digest.h"
#include "rewrite/sql/types.h"

enum {
    GROUNDS_MAX_SETS = 16,
    GROUNDS_MAX_FROZEN = 32, /* conditions that matter only under a snapshot that lasts a transaction */
};

/* Zeroed is ready. It borrows the lookup's rows. */
typedef struct {
    Bytes sets[GROUNDS_MAX_SETS]; /* arrays, as text, that select catalog rows */
    Bytes checksum;               /* of those rows */
    Buffer always, if_frozen;     /* conditions, each with an AND after it */
    size_t frozen_count;
    Digest version; /* of the part that the listing rests on */
} Grounds;

/* The parts of the lookup: the rows that grounds.sql selects, their checksum, and its sets as texts. */
void grounds_write_rows(Buffer *out);
void grounds_write_checksum(Buffer *out);
void grounds_write_sets(Buffer *out);

/* Makes something, in any order, a part of the version. */
void grounds_count_in(Grounds *grounds, Bytes text, uint64_t number);

/* A name that must still lead to `oid`, or to nothing if that is 0. `finder` is a function such as
 * to_regtype. */
void grounds_add_spelling(Grounds *grounds, Bytes finder, Bytes spelling, Oid oid, bool if_frozen);

void grounds_add_schemas(Grounds *grounds, Bytes current_schemas);
void grounds_add_row_security(Grounds *grounds, Oid table, bool is_active);
void grounds_add_role(Grounds *grounds, Oid role, bool has_its_rights);
void grounds_add_partition_count(Grounds *grounds, Oid table, int64_t count);

/* Where the facts hold. */
typedef enum {
    UNDER_ANY_SNAPSHOT,
    UNDER_FRESH_SNAPSHOT, /* READ COMMITTED */
    UNDER_FROZEN_SNAPSHOT,
} Validity;

void grounds_write_check(const Grounds *grounds, Validity validity, Buffer *out);

void grounds_free(Grounds *grounds);
