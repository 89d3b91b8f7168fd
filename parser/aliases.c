#include "parser/aliases.h"

#include <strings.h>

#include "parser/reader.h"

enum {
    MAX_QUALIFIERS = 16, /* each costs a pass over the tokens */
    MAX_TOKENS = 4000,
    MAX_ALIAS = 56, /* the server cuts longer names short, which can make two equal */
};

/* The names that stand once by themselves, and otherwise only before a dot. */
typedef struct {
    const Tokens *tokens;
    Bytes names[MAX_QUALIFIERS];
    size_t count;
    size_t unexplained; /* qualifiers that have not been seen to be a column's */
    bool may_name_more; /* a relation, or the column of a function in FROM */
} Aliases;

static Bytes unquoted(Bytes name)
{
    return name.data[0] == '"' ? (Bytes){name.data + 1, name.size - 2} : name;
}

static bool may_be_equal(Bytes a, Bytes b)
{
    a = unquoted(a);
    b = unquoted(b);
    return a.size == b.size && strncasecmp(a.data, b.data, a.size) == 0;
}

static bool is_qualifier(const Tokens *tokens, uint32_t at)
{
    return token_is_name(tokens->items[at]) && tokens->items[at + 1].kind == TOKEN_DOT &&
           tokens->items[at - 1].kind != TOKEN_DOT;
}

/* Inside an expression, t.* would give a column the name t. */
static bool qualifies_columns(const Tokens *tokens, uint32_t at)
{
    const Token *token = &tokens->items[at];
    if (token[2].kind != TOKEN_OPERATOR)
        return token_is_name(token[2]);
    return (token[-1].kind == TOKEN_COMMA || token[-1].keyword == KEYWORD_SELECT ||
            token[-1].keyword == KEYWORD_DISTINCT) &&
           (token[3].kind == TOKEN_COMMA || token[3].keyword == KEYWORD_FROM);
}

static bool may_define_alias(const Tokens *tokens, uint32_t at)
{
    const Token *token = &tokens->items[at];
    return (token_is_name(token[-1]) || token[-1].kind == TOKEN_CLOSE) && token[-1].keyword != KEYWORD_FROM &&
           token[-1].keyword != KEYWORD_JOIN && token[1].kind != TOKEN_OPEN;
}

static void consider(Aliases *aliases, Bytes name)
{
    const Tokens *tokens = aliases->tokens;
    size_t definitions = 0, qualifiers = 0;
    bool is_free = name.size <= MAX_ALIAS;
    for (size_t i = 0; i < name.size; i++)
        is_free &= (unsigned char)name.data[i] < 0x80;
    for (uint32_t at = 1; is_free && at < tokens->count; at++) {
        if (!token_is_name(tokens->items[at]) || !may_be_equal(token_text(tokens, at), name))
            continue;
        bool qualifies = is_qualifier(tokens, at);
        is_free = bytes_equal(token_text(tokens, at), name) &&
                  (qualifies ? qualifies_columns(tokens, at) : may_define_alias(tokens, at));
        qualifiers += qualifies;
        definitions += !qualifies;
    }
    if (is_free && definitions == 1) {
        aliases->names[aliases->count++] = name;
        aliases->unexplained += qualifiers;
    }
}

static Aliases find_aliases(const Tokens *tokens)
{
    Aliases aliases = {.tokens = tokens};
    Bytes seen[MAX_QUALIFIERS];
    size_t count = 0;
    for (uint32_t at = 1; at < tokens->count && tokens->count <= MAX_TOKENS; at++) {
        Bytes name = token_text(tokens, at);
        if (tokens->items[at].kind == TOKEN_QUOTED_NAME && name.data[0] != '"') /* it has escapes */
            return (Aliases){.tokens = tokens};
        bool is_new = count < MAX_QUALIFIERS && is_qualifier(tokens, at);
        for (size_t i = 0; is_new && i < count; i++)
            is_new = !bytes_equal(seen[i], name);
        if (is_new)
            consider(&aliases, seen[count++] = name);
    }
    return aliases;
}

/* Which alias the token is, from 1; or 0. */
static size_t alias_at(const Aliases *aliases, uint32_t at)
{
    for (size_t i = 0; at > 0 && i < aliases->count; i++) {
        if (bytes_equal(token_text(aliases->tokens, at), aliases->names[i]))
            return i + 1;
    }
    return 0;
}

bool aliases_identify(const Scan *scan, Digest *id)
{
    const Tokens *tokens = &scan->tokens;
    Aliases aliases = find_aliases(tokens);
    uint32_t hashed = 0;
    size_t hole = 0;
    *id = (Digest){0};
    for (uint32_t at = 0; aliases.count > 0 && at < tokens->count; at++) {
        Token token = tokens->items[at];
        bool is_hole = hole < scan->hole_count && scan->holes[hole].token == at;
        size_t alias = alias_at(&aliases, at);
        hole += is_hole;
        if (is_hole || alias > 0) {
            digest_add(id, (Bytes){tokens->text.data + hashed, token.start - hashed});
            digest_add_number(id, alias > 0 ? alias : MAX_QUALIFIERS + 1U + token.kind);
            hashed = token.end;
        }
    }
    if (aliases.count > 0)
        digest_add(id, (Bytes){tokens->text.data + hashed, tokens->text.size - hashed});
    return aliases.count > 0;
}

static void explain(const ProtobufCMessage *message, void *context)
{
    Aliases *aliases = context;
    const PgQuery__ColumnRef *column = (const PgQuery__ColumnRef *)message;
    const PgQuery__RangeVar *relation = (const PgQuery__RangeVar *)message;
    if (message->descriptor == &pg_query__column_ref__descriptor && column->n_fields == 2)
        aliases->unexplained -= alias_at(aliases, tokens_locate(aliases->tokens, column->location)) > 0;
    else if (message->descriptor == &pg_query__range_var__descriptor)
        aliases->may_name_more |= alias_at(aliases, tokens_locate(aliases->tokens, relation->location)) > 0;
    aliases->may_name_more |= message->descriptor == &pg_query__range_function__descriptor;
    tree_visit_children(message, explain, context);
}

/* A name that qualifies a column is an item of FROM, so where it stands by itself it must name that item. */
bool aliases_are_free(const Tokens *tokens, const SelectStmt *statement)
{
    Aliases aliases = find_aliases(tokens);
    if (aliases.count > 0)
        explain(&statement->base, &aliases);
    return aliases.count > 0 && aliases.unexplained == 0 && !aliases.may_name_more;
}
