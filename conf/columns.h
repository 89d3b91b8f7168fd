/* The column lists of `ordering` and `unique_key`. */
#pragma once

#include "base/buffer.h"
#include "conf/reading.h"

enum {
    RULE_MAX_COLUMNS = 32,
};

bool columns_parse(Reading *reading, Bytes text, RuleColumns *columns);

/* Writes the list so that columns_parse reads it back. */
void columns_write(Buffer *out, const RuleColumns *columns);

/* Writes a name as SQL does: in double quotes unless it is plain. */
void columns_write_name(Buffer *out, const char *name);
