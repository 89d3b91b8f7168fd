/* The NAME of a [table NAME] section, and the tables that it covers. */
#pragma once

#include "conf/reading.h"

typedef struct {
    const char *text;
    bool is_quoted; /* then letter case counts, and `*` is only a character */
} Glob;

typedef struct {
    Glob schema, table;
    size_t specificity; /* the greater wins; never 0 */
} Pattern;

bool pattern_parse(Reading *reading, Bytes name, Pattern *pattern);
bool pattern_equal(const Pattern *a, const Pattern *b);
bool pattern_matches(const Pattern *pattern, const char *schema, const char *table);
