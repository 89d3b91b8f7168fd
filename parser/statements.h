/* The statements of one Query message, if they do one by one what they do together.
 *
 * The server reads a whole message before it runs any of it. So nothing in the text may depend on when it is
 * read, and each statement must be of a known kind.
 */
#pragma once

#include "parser/tokens.h"

enum {
    STATEMENTS_MAX = 32,
};

typedef enum {
    TRAIT_LEADS = 1,       /* by Parse, Bind and Execute it does the same, and it ends no transaction */
    TRAIT_NEEDS_BLOCK = 2, /* but only inside a transaction block */
    TRAIT_BEGINS = 4,
    TRAIT_CONTROLS = 8, /* it tells an implicit transaction from a block */
    TRAIT_SETS = 16,
    TRAIT_SELECTS = 32,
} Trait;

typedef struct {
    Bytes text;      /* with its comments */
    unsigned traits; /* bits of Trait */
} Member;

/* It borrows the text. */
typedef struct {
    Member items[STATEMENTS_MAX];
    size_t count;
} Statements;

/* How the server will read the text. */
typedef struct {
    long version;
    bool is_utf8; /* on both sides */
} Dialect;

/* A first look: false means that the text holds one statement at most. */
bool statements_may_be_several(Bytes text);

/* False unless all of the above holds, given that statements_are_valid. */
bool statements_read(Statements *statements, const Tokens *tokens, Dialect dialect);

/* Whether the server would cut none of the names. */
bool statements_keep_names(const Tokens *tokens, Dialect dialect);

/* Whether the grammar accepts `text`, and finds `count` statements. Dearer than the rest. */
bool statements_are_valid(const char *text, size_t count);

/* A comment of as many characters as `text`, so that errors in what follows keep their positions. `text` is
 * empty, or whole statements that statements_read has accepted. */
void statements_write_blank(Buffer *out, Bytes text);
