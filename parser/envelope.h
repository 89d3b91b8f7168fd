/* A statement that only wraps a query: COPY (...) TO STDOUT, or DECLARE. */
#pragma once

#include "parser/statements.h"

typedef enum {
    ENVELOPE_NONE,
    ENVELOPE_COPY,
    ENVELOPE_CURSOR,
} EnvelopeKind;

/* Zeroed is none. */
typedef struct {
    EnvelopeKind kind;
    Buffer query; /* the whole text with spaces for the envelope's tokens: comments and positions stay */
    Buffer opening, closing;
    char cursor[TOKEN_MAX_NAME + 1]; /* its name, as a portal's */
    bool is_held;
} Envelope;

/* Finds none without memory. `storage` is for tokens. The envelope's own syntax is left to the server. */
Envelope envelope_read(Bytes text, Buffer *storage);
void envelope_free(Envelope *envelope);
