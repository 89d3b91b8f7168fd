/* A statement that is no page as it stands, but equal to one that is. docs/rewrites.md states each identity.
 *
 * The other statement is made of the client's own tokens, so one Form serves every LIMIT and OFFSET.
 */
#pragma once

#include "base/arena.h"
#include "parser/scan.h"

/* Under PREMISE_ONE_ROW_EACH, the name of each column of the page that is not grouped by. */
#define FORM_IDLE_COLUMN "pgkeyset_idle"

/* Some text of the proxy's, and then some of the client's. */
typedef struct {
    const char *text;
    Span span;
} Piece;

typedef struct {
    LIST_OF(Piece) pieces;
    Premise premise;
} Form;

/* Writes the other statement, and keeps the comments around the client's. */
void form_write(Buffer *out, const Form *form, const Tokens *tokens);
