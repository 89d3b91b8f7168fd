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

enum {
    FORM_MAX_PARENTS = 16,
};

/* `column` IN (`values`), which the filter on a LATERAL page's parents requires. Any value that is NULL, is
 * repeated or is no plain constant is left out. */
typedef struct {
    const char *name; /* of the column */
    Span column, values[FORM_MAX_PARENTS];
    size_t count;
} ParentList;

/* Under PREMISE_ONE_PARENT, what is needed to take several parents one by one. */
typedef struct {
    Span filter, page, limits; /* the last are the page's */
    LIST_OF(ParentList) lists; /* empty unless the order of the statement's rows is sure to stay */
    bool sorts_children;       /* and then it stays only if no page has ties */
} Family;

typedef struct {
    LIST_OF(Piece) pieces;
    Premise premise;
    Family family;
} Form;

/* Writes the other statement, and keeps the comments around the client's. */
void form_write(Buffer *out, const Form *form, const Tokens *tokens);
