/* Writing SQL that means the same under any search_path. */
#pragma once

#include "base/buffer.h"

void sql_quote_name(Buffer *out, const char *name);
void sql_quote_literal(Buffer *out, Bytes text);

/* "schema"."name", or "name" when `schema` is NULL. */
void sql_quote_dotted(Buffer *out, const char *schema, const char *name);

/* Writes a template without its comments and indentation. Outside its strings:
 *   - {0} to {9} stand for `arguments`, which are SQL and are written as they are;
 *   - an operator between spaces becomes OPERATOR(pg_catalog.op). All of those bind equally, from the left.
 * Templates qualify their own functions, types and tables, and avoid IN, NULLIF and the simple CASE, whose
 * operator cannot be qualified. */
void sql_expand(Buffer *out, const char *template, const char *const *arguments);

#define SQL_ARGUMENTS(...) ((const char *const[]){__VA_ARGS__})
