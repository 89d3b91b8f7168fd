/* Expressions that are stamped by value: each has one value in a statement, but may have another in the next.
 */
#pragma once

#include "parser/page.h"

enum {
    VALUES_MAX_CALLS = 64,   /* in one listing, with its views and policies */
    VALUES_DIGEST_SIZE = 56, /* characters */
};

/* Zeroed is empty. All of it lives in the arena that it is given. */
typedef struct {
    Strings expressions; /* SQL; sorted, and each only once */
    size_t calls;
    bool may_move; /* between two statements, without the client's doing */
} Values;

void values_add(Values *values, Arena *arena, Bytes expression);

/* Adds the call whose name has the token `at`, or tells why it has no one value. */
Reason values_add_call(Values *values, Arena *arena, const Tokens *tokens, uint32_t at,
                       const Strings *aggregates);

/* Adds every call of `functions` in the SQL of some views and policies. `scratch` is overwritten. */
Reason values_add_sources(Values *values, Arena *arena, const Strings *sources, const Strings *functions,
                          const Strings *aggregates, Buffer *scratch);

/* An expression that gives a digest of them all, as text. The values themselves stay on the server. */
void values_write_digest(const Values *values, Buffer *out);
