/* SQL text cut into tokens, as PostgreSQL cuts it with standard_conforming_strings on.
 *
 * This runs for every page, before the cache is asked, so it is a single pass that allocates nothing once
 * warm. libpg_query's scanner costs as much as the rest of a warm page.
 */
#pragma once

#include "base/buffer.h"

enum {
    TOKEN_MAX_NAME = 63, /* the server cuts a longer one, with a notice */
};

typedef enum {
    TOKEN_WORD,
    TOKEN_QUOTED_NAME,
    TOKEN_STRING,
    TOKEN_NUMBER,
    TOKEN_PARAMETER,
    TOKEN_OPERATOR,
    TOKEN_OPEN, /* ( or [ */
    TOKEN_CLOSE,
    TOKEN_COMMA,
    TOKEN_DOT,
    TOKEN_CAST,
    TOKEN_SEMICOLON,
    TOKEN_END,
} TokenKind;

/* The words that delimit clauses or deepen a parse tree. */
/* clang-format off */
#define KEYWORDS(X) \
    X(ALL) X(AND) X(AS) X(BETWEEN) X(CASE) X(COUNT) X(DISTINCT) X(EXCEPT) X(FETCH) X(FOR) X(FROM) \
    X(GROUP) X(HAVING) X(INTERSECT) X(JOIN) X(LIMIT) X(OFFSET) X(ON) X(OR) X(ORDER) X(SELECT) X(UNION) \
    X(WHEN) X(WHERE) X(WINDOW) X(WITH)
/* clang-format on */

typedef enum {
    KEYWORD_NONE,
#define X(word) KEYWORD_##word,
    KEYWORDS(X)
#undef X
} Keyword;

typedef struct {
    uint32_t start, end; /* bytes */
    uint8_t kind;        /* a TokenKind */
    uint8_t keyword;     /* a Keyword; none after a dot, or for a label after AS */
} Token;

/* The tokens from `first` up to, not including, `end`. */
typedef struct {
    uint32_t first, end;
} Span;

typedef struct {
    Bytes text;
    const Token *items; /* items[count] is a TOKEN_END */
    uint32_t count;
    bool asks_to_explain, opts_out; /* by a comment */
} Tokens;

/* False if a quote or a comment never ends, or `storage` has failed. The tokens live in `storage`. */
bool tokens_read(Tokens *tokens, Bytes text, Buffer *storage);

/* From the first token to the last, with the comments between them but none after. */
Bytes tokens_text(const Tokens *tokens, Span span);

static inline Bytes token_text(const Tokens *tokens, uint32_t index)
{
    return tokens_text(tokens, (Span){index, index + 1});
}

/* The comments before the first token, among which a planner hint must stay first, and those after the last.
 */
static inline Bytes tokens_prologue(const Tokens *tokens)
{
    return (Bytes){tokens->text.data, tokens->items[0].start};
}

static inline Bytes tokens_epilogue(const Tokens *tokens)
{
    Bytes rest = tokens->text;
    bytes_take(&rest, tokens->items[tokens->count - 1].end);
    return rest;
}

static inline bool span_is_empty(Span span)
{
    return span.first >= span.end;
}

/* Whether the token is this word, in any letter case. */
bool token_is(const Tokens *tokens, uint32_t index, const char *word);
bool token_is_one_of(const Tokens *tokens, uint32_t index, const char *const *words, size_t count);

static inline bool token_is_name(Token token)
{
    return token.kind == TOKEN_WORD || token.kind == TOKEN_QUOTED_NAME;
}

/* The name as the catalog spells it. False for any other token, and for a name that is spelled with escapes,
 * or that the server would cut short. */
bool token_read_name(const Tokens *tokens, uint32_t index, char name[TOKEN_MAX_NAME + 1]);

static inline int token_bracket_step(Token token)
{
    return (token.kind == TOKEN_OPEN) - (token.kind == TOKEN_CLOSE);
}

/* The bracket that closes the one at `open`, or `count` if none does. Any other token closes itself. */
uint32_t tokens_closing(const Tokens *tokens, uint32_t open);

/* The last token that starts at or before a byte. */
uint32_t tokens_locate(const Tokens *tokens, int32_t location);

static inline char ascii_lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

static inline bool ascii_is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

/* Whether `text` starts with `word`, which is in lower case, in any letter case. */
bool text_starts_with(Bytes text, const char *word);
