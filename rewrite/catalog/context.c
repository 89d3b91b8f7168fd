#include "rewrite/catalog/context.h"

#include "rewrite/sql/sql_text.h"

static const char context_sql[] =
#include "rewrite/catalog/context.sql.inc"
    ;
static const char conversions_sql[] =
#include "rewrite/catalog/conversions.sql.inc"
    ;
static const char server_sql[] =
#include "rewrite/catalog/server.sql.inc"
    ;
static const char rights_sql[] =
#include "rewrite/catalog/rights.sql.inc"
    ;
static const char session_sql[] =
#include "rewrite/catalog/session.sql.inc"
    ;

void context_write(Buffer *out, Depth depth)
{
    static const char *const parts[DEPTH_COUNT] = {context_sql, conversions_sql, server_sql};
    buffer_append_text(out, "pg_catalog.concat_ws('|'");
    for (size_t i = 0; i <= depth; i++) {
        buffer_append_text(out, ", ");
        sql_expand(out, parts[i], NULL);
    }
    buffer_append_byte(out, ')');
}

void context_write_session_query(Buffer *out)
{
    Buffer context = {0}, rights = {0};
    for (Depth depth = 0; depth < DEPTH_COUNT; depth++) {
        buffer_append_text(&context, depth > 0 ? ", " : "");
        context_write(&context, depth);
    }
    buffer_append_byte(&context, '\0');
    sql_expand(&rights, rights_sql, NULL);
    buffer_append_byte(&rights, '\0');
    if (!context.failed && !rights.failed)
        sql_expand(out, session_sql, SQL_ARGUMENTS(context.data, rights.data));
    out->failed |= context.failed || rights.failed;
    buffer_free(&rights);
    buffer_free(&context);
}
