#include "parser/statements.h"

#include <pg_query.h>

#include "base/memory.h"
#include "base/utf8.h"

enum {
    MAX_RECODED = 4,              /* bytes that one byte may become in the server's encoding */
    PARSER_VERSION = 15,          /* of libpg_query's grammar */
    PARSER_BYTES_PER_BYTE = 1024, /* of text, at most */
};

typedef struct {
    const char *verb;
    unsigned traits;
} Kind;

/* Those that do not lead are only ever sent in a Query, behind the last page. */
static const Kind kinds[] = {
    {"select", TRAIT_LEADS | TRAIT_SELECTS},
    {"with", TRAIT_LEADS | TRAIT_SELECTS},
    {"(", TRAIT_LEADS | TRAIT_SELECTS},
    {"copy", TRAIT_LEADS | TRAIT_SELECTS}, /* of a query only */
    {"begin", TRAIT_LEADS | TRAIT_CONTROLS | TRAIT_BEGINS},
    {"start", TRAIT_LEADS | TRAIT_CONTROLS | TRAIT_BEGINS},
    {"savepoint", TRAIT_LEADS | TRAIT_CONTROLS | TRAIT_NEEDS_BLOCK},
    {"release", TRAIT_LEADS | TRAIT_CONTROLS | TRAIT_NEEDS_BLOCK},
    {"set", TRAIT_LEADS | TRAIT_SETS},
    {"reset", TRAIT_LEADS | TRAIT_SETS | TRAIT_NEEDS_BLOCK},
    {"lock", TRAIT_LEADS | TRAIT_NEEDS_BLOCK},
    {"declare", TRAIT_LEADS | TRAIT_NEEDS_BLOCK},
    {"close", TRAIT_LEADS},
    {"commit", TRAIT_CONTROLS},
    {"end", TRAIT_CONTROLS},
    {"rollback", TRAIT_CONTROLS},
    {"abort", TRAIT_CONTROLS},
    {"fetch", 0}, /* in a Query alone does a BINARY cursor choose the format */
    {"move", 0},
    {"show", 0},
    {"insert", 0},
    {"update", 0},
    {"delete", 0},
};

static bool is_ascii(char letter)
{
    return (unsigned char)letter < 0x80;
}

static bool has_one_of(const Tokens *tokens, Span span, const char *const *words, size_t count)
{
    for (uint32_t i = span.first; i < span.end; i++) {
        if (token_is_one_of(tokens, i, words, count))
            return true;
    }
    return false;
}

bool statements_keep_names(const Tokens *tokens, Dialect dialect)
{
    for (uint32_t i = 0; i < tokens->count; i++) {
        TokenKind kind = tokens->items[i].kind;
        Bytes name = token_is_name(tokens->items[i]) ? token_text(tokens, i) : (Bytes){0};
        size_t size = 0;
        for (size_t at = 0; at < name.size; at++)
            size += dialect.is_utf8 || is_ascii(name.data[at]) ? 1 : MAX_RECODED;
        if (size > TOKEN_MAX_NAME + (kind == TOKEN_QUOTED_NAME ? 2U : 0U))
            return false;
    }
    return true;
}

/* Whether the token has an escape that the server's encoding or settings may refuse. */
static bool has_doubtful_escape(const Tokens *tokens, uint32_t index)
{
    Bytes text = token_text(tokens, index);
    TokenKind kind = tokens->items[index].kind;
    if (kind != TOKEN_STRING && kind != TOKEN_QUOTED_NAME)
        return false;
    for (size_t at = 0; ascii_lower(text.data[0]) == 'e' && at + 1 < text.size; at++) {
        if (text.data[at] == '\\' && !strchr("bfnrt\\", text.data[++at]))
            return true;
    }
    return ascii_lower(text.data[0]) == 'u';
}

/* Words that are plain names to libpg_query, and that later servers give a grammar of their own. */
static bool is_newly_reserved(const Tokens *tokens, uint32_t index)
{
    static const char *const calls[] = {"json",        "json_array",     "json_arrayagg", "json_exists",
                                        "json_object", "json_objectagg", "json_query",    "json_scalar",
                                        "json_table",  "json_serialize", "json_value",    "merge_action"};
    return token_is(tokens, index, "system_user") ||
           (tokens->items[index + 1].kind == TOKEN_OPEN &&
            token_is_one_of(tokens, index, calls, COUNT_OF(calls))) ||
           (token_is(tokens, index, "format") && token_is(tokens, index + 1, "json"));
}

static bool can_be_cut(const Tokens *tokens, Dialect dialect)
{
    static const char *const of_message[] = {"statement_timestamp", "current_query",
                                             "pg_prepared_statements"};
    for (uint32_t i = 0; i < tokens->count; i++) {
        if (tokens->items[i].kind == TOKEN_PARAMETER || has_doubtful_escape(tokens, i) ||
            token_is_one_of(tokens, i, of_message, COUNT_OF(of_message)) ||
            (dialect.version > PARSER_VERSION && is_newly_reserved(tokens, i)))
            return false;
    }
    return statements_keep_names(tokens, dialect);
}

/* Whether it may change how a backslash or a byte outside ASCII is read. A SELECT may call set_config. */
static bool may_change_reading(const Tokens *tokens, Span span, unsigned traits)
{
    static const char *const settings[] = {"all", "names", "client_encoding", "standard_conforming_strings"};
    if (!(traits & TRAIT_SETS))
        return traits & TRAIT_SELECTS;
    for (uint32_t i = span.first; i < span.end && i < span.first + 3; i++) {
        if (tokens->items[i].kind == TOKEN_QUOTED_NAME ||
            token_is_one_of(tokens, i, settings, COUNT_OF(settings)))
            return true;
    }
    return false;
}

static unsigned refine(const Tokens *tokens, Span span, unsigned traits, bool is_plain)
{
    static const char *const writes[] = {"insert", "update", "delete", "merge"};
    static const char *const of_block[] = {"local", "transaction", "constraints"};
    /* In a Query, a statement that writes is described only once it has run. */
    if ((traits & TRAIT_SELECTS) && has_one_of(tokens, span, writes, COUNT_OF(writes)))
        return 0;
    if (!is_plain && may_change_reading(tokens, span, traits))
        return traits & ~(unsigned)TRAIT_LEADS;
    if ((traits & TRAIT_SETS) && has_one_of(tokens, span, of_block, COUNT_OF(of_block)))
        return traits | TRAIT_NEEDS_BLOCK;
    return traits;
}

static bool add(Statements *statements, const Tokens *tokens, Span span, bool is_plain)
{
    const Kind *kind = kinds;
    while (kind < kinds + COUNT_OF(kinds) && !token_is(tokens, span.first, kind->verb))
        kind++;
    if (kind == kinds + COUNT_OF(kinds) || statements->count == STATEMENTS_MAX ||
        (token_is(tokens, span.first, "copy") && !token_is(tokens, span.first + 1, "(")))
        return false;
    uint32_t start = span.first > 0 ? tokens->items[span.first - 1].end : 0;
    statements->items[statements->count++] =
        (Member){{tokens->text.data + start, tokens->items[span.end].start - start},
                 refine(tokens, span, kind->traits, is_plain)};
    return true;
}

bool statements_may_be_several(Bytes text)
{
    while (text.size > 0 && strchr("; \t\r\n", text.data[text.size - 1]))
        text.size--;
    return text.size > 0 && memchr(text.data, ';', text.size);
}

bool statements_read(Statements *statements, const Tokens *tokens, Dialect dialect)
{
    Bytes text = tokens->text;
    bool has_others = false;
    for (size_t i = 0; i < text.size; i++)
        has_others |= !is_ascii(text.data[i]);
    bool is_plain = !has_others && !memchr(text.data, '\\', text.size);
    if ((has_others && !(dialect.is_utf8 && utf8_is_valid(text))) || tokens->count == 0 ||
        tokens->items[0].kind == TOKEN_SEMICOLON || !can_be_cut(tokens, dialect))
        return false;
    statements->count = 0;
    for (Span span = {0, 0}; span.first < tokens->count; span.first = ++span.end) {
        while (span.end < tokens->count && tokens->items[span.end].kind != TOKEN_SEMICOLON)
            span.end++;
        if (!span_is_empty(span) && !add(statements, tokens, span, is_plain))
            return false;
    }
    Bytes *last = &statements->items[statements->count - 1].text;
    last->size = (size_t)(text.data + text.size - last->data);
    return true;
}

bool statements_are_valid(const char *text, size_t count)
{
    if (!memory_has_room(strlen(text) * PARSER_BYTES_PER_BYTE))
        return false;
    PgQuerySplitResult result = pg_query_split_with_parser(text);
    bool is_valid = !result.error && (size_t)result.n_stmts == count;
    pg_query_free_split_result(result);
    return is_valid;
}

void statements_write_blank(Buffer *out, Bytes text)
{
    char *blank = text.size > 0 ? buffer_extend(out, text.size) : NULL;
    if (!blank)
        return;
    for (size_t i = 0; i < text.size; i++)
        blank[i] = (char)(i == text.size - 1       ? '\n'
                          : i < 2                  ? '-'
                          : is_ascii(text.data[i]) ? ' '
                                                   : text.data[i]);
}
