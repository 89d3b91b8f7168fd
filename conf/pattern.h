/* What the heading of a [table], [role] or [database] section covers. */
#pragma once

#include "conf/reading.h"

typedef struct {
    const char *text;
    bool is_quoted; /* then letter case counts, and `*` is only a character */
} Glob;

typedef enum {
    PATTERN_TABLE,
    PATTERN_ROLE,
    PATTERN_DATABASE,
} PatternKind;

/* What the heading does not name is `*`. */
typedef struct {
    PatternKind kind;
    Glob database, role, schema, table;
    size_t specificity; /* the greater wins; never 0 */
} Pattern;

/* One table, as one role reads it. */
typedef struct {
    const char *database, *role, *schema, *table;
} Subject;

/* `name` is what follows the heading's first word. */
bool pattern_parse(Reading *reading, PatternKind kind, Bytes name, Pattern *pattern);
bool pattern_equal(const Pattern *a, const Pattern *b);
bool pattern_matches(const Pattern *pattern, const Subject *subject);
