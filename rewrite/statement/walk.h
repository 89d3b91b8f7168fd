/* The SELECT that walks a listing from a key, made of the client's own clauses. Private to
 * rewrite/statement/. */
#pragma once

#include "rewrite/cursor/route.h"
#include "rewrite/statement/predicate.h"

typedef struct {
    Buffer *out;
    const Listing *listing;
    const Plan *plan;
    const Tokens *tokens;
    const Clauses *clauses;
    Bound start, stop;
    size_t last_key_output; /* if not 0, the hidden keys are copies of the client's columns, up to this one */
} Writer;

static inline void put(const Writer *writer, const char *text)
{
    buffer_append_text(writer->out, text);
}

static inline void put_span(const Writer *writer, Span span)
{
    buffer_append(writer->out, tokens_text(writer->tokens, span));
}

static inline void put_direction(const Writer *writer, bool descending, bool nulls_first)
{
    put(writer, descending ? " DESC" : "");
    if (nulls_first != descending)
        put(writer, nulls_first ? " NULLS FIRST" : " NULLS LAST");
}

static inline void put_key_names(const Writer *writer)
{
    for (size_t i = 1; i <= writer->listing->keys.count; i++)
        buffer_printf(writer->out, "%spgkeyset_%zu", i > 1 ? ", " : "", i);
}

/* The rows from the writer's start on, in the order in which they are met. */
void put_walk(const Writer *writer, int64_t skip, int64_t limit);

/* splice.c */

/* The rows of the writer's plan, in the listing's order. */
void put_page(const Writer *writer);

/* A condition: some of those rows tie with each other, or with a neighbour. */
void put_tie_check(const Writer *writer);

/* landmarks.c */

void put_landmarks(const Writer *writer);
