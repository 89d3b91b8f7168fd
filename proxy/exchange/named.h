/* The client's prepared statements that may be pages, and its portals that the proxy has bound. Forgetting a
 * statement is always safe: its pages are then relayed. */
#pragma once

#include "base/cache.h"

typedef struct {
    Cached cached;
    Bytes sql, declared_types;
    uint64_t moment;   /* the exchange's, at Parse */
    uint64_t settings; /* the backend's, at ParseComplete */
    char text[];
} Statement;

/* The RowDescription that the client's own portal would have. */
typedef struct {
    Cached cached;
    size_t size;
    char message[];
} Description;

typedef struct {
    Cache statements, portals;
} Named;

void named_init(Named *named);
void named_free(Named *named);

/* `cache` is either of the two. What is found is a new reference, or NULL. */
void *named_find(Cache *cache, const char *name);
void named_forget(Cache *cache, const char *name);

/* A new reference, or NULL. */
Statement *named_add_statement(Named *named, const char *name, Bytes sql, Bytes declared_types);

/* Forgets this very statement, and not a later one of its name. */
void named_withdraw(Named *named, const Statement *statement);

/* False without memory. */
bool named_add_portal(Named *named, const char *name, Bytes description);
