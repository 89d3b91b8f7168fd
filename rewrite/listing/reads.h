/* Which columns of a table some SQL may read, judged by its tokens. It errs towards more. */
#pragma once

#include "rewrite/listing/frame.h"

typedef struct {
    const Table *table;
    bool *columns; /* by the table's fields */
    bool any;
    bool is_opaque;    /* the whole row, a system column, or the table once more */
    bool names_schema; /* as in schema.table.column */
} Reads;

Reads reads_new(const Table *table);
void reads_add_span(Reads *reads, Span span);
void reads_add_term(Reads *reads, const Term *term);
