/* The subqueries of which a listing needs to know at most whether they have a row. Private to parser/. */
#pragma once

#include "parser/reader.h"

enum {
    MAX_ORNAMENTS = 16,
};

/* A subquery in FROM whose values matter to the listing only if the rest of the listing uses them. This is
 * how ORMs embed related rows. LEFT JOIN (...) ON true drops no row, and the proof of uniqueness shows that
 * it adds none. Of JOIN (... LIMIT 1) ON true it matters only whether it has a row. */
typedef struct {
    const Node *source;
    bool is_required;
} Ornament;

typedef struct {
    Ornament items[MAX_ORNAMENTS]; /* in the order of the text */
    size_t count;
    bool counts_rows; /* an aggregate would see added rows that the proof does not */
} Ornaments;

bool ornaments_set_aside(Ornaments *ornaments, const Node *source, bool is_required);

/* Whether one of the reader's `listing_columns` may be a column of `source`. */
bool subquery_is_used(Reader *reader, const PgQuery__RangeSubselect *source);

/* The subquery of Sequelize's EXISTS, (SELECT a FROM t WHERE t.a = b LIMIT 1) IS NOT NULL; or NULL. */
const SelectStmt *subquery_tested_for_rows(const Node *operand);
