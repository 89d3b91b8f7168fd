#include "proxy/exchange/named.h"

enum {
    MAX_STATEMENT_BYTES = 512 * 1024,
    MAX_PORTAL_BYTES = 256 * 1024,
    SIGNIFICANT_NAME = 63, /* the server ignores the rest */
};

static Digest key_of(const char *name)
{
    return digest_of((Bytes){name, strnlen(name, SIGNIFICANT_NAME)});
}

void *named_find(Cache *cache, const char *name)
{
    return cache->table ? cache_find(cache, key_of(name)) : NULL;
}

void named_forget(Cache *cache, const char *name)
{
    if (cache->table)
        cache_remove(cache, key_of(name));
}

void named_init(Named *named)
{
    *named = (Named){{.max_bytes = MAX_STATEMENT_BYTES}, {.max_bytes = MAX_PORTAL_BYTES}};
}

void named_free(Named *named)
{
    cache_clear(&named->statements);
    cache_clear(&named->portals);
}

Statement *named_add_statement(Named *named, const char *name, Bytes sql, Bytes declared_types)
{
    Statement *statement = cached_new(sizeof *statement + sql.size + declared_types.size);
    if (!statement) {
        named_forget(&named->statements, name);
        return NULL;
    }
    memcpy(statement->text, sql.data, sql.size);
    if (declared_types.size > 0)
        memcpy(statement->text + sql.size, declared_types.data, declared_types.size);
    statement->sql = (Bytes){statement->text, sql.size};
    statement->declared_types = (Bytes){statement->text + sql.size, declared_types.size};
    cache_put(&named->statements, key_of(name), statement);
    return statement;
}

void named_withdraw(Named *named, const Statement *statement)
{
    Statement *present = cache_find(&named->statements, statement->cached.id);
    if (present == statement)
        cache_remove(&named->statements, statement->cached.id);
    cached_release(present);
}

bool named_add_portal(Named *named, const char *name, Bytes description)
{
    Description *portal = cached_new(sizeof *portal + description.size);
    if (!portal)
        return false;
    portal->size = description.size;
    memcpy(portal->message, description.data, description.size);
    bool is_kept = cache_put(&named->portals, key_of(name), portal);
    cached_release(portal);
    return is_kept;
}
