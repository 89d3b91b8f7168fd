#include "parser/calls.h"

bool calls_is_of(const Tokens *tokens, uint32_t at, const char *name)
{
    char called[TOKEN_MAX_NAME + 1];
    return token_is(tokens, at + 1, "(") && token_read_name(tokens, at, called) && strcmp(called, name) == 0;
}

/* The last part of the dotted name that has the token `at`. */
static uint32_t last_part(const Tokens *tokens, uint32_t at)
{
    while (tokens->items[at + 1].kind == TOKEN_DOT && token_is_name(tokens->items[at + 2]))
        at += 2;
    return at;
}

/* A name with escapes, or one that the server cuts short, may be any. */
static bool may_aggregate(const Tokens *tokens, uint32_t at, const Strings *aggregates)
{
    char name[TOKEN_MAX_NAME + 1];
    return !token_read_name(tokens, at, name) || token_is(tokens, at, "over") ||
           text_is_one_of(name, aggregates->items, aggregates->count);
}

/* A column or a table is a name that is none of these: a reserved word, a type, a label, a function. */
static bool is_closed(const Tokens *tokens, Span span, const Strings *aggregates)
{
    static const char *const reserved[] = {
        "and",   "array", "as",  "case", "current_date", "current_role", "current_user", "else", "end",
        "false", "is",    "not", "null", "or",           "select",       "then",         "true", "when"};
    static const char *const of_types[] = {"precision", "time", "varying", "with", "without", "zone"};
    for (uint32_t at = span.first; at < span.end; at++) {
        if (tokens->items[at].kind == TOKEN_DOT)
            return false;
        if (!token_is_name(tokens->items[at]) || token_is_one_of(tokens, at, reserved, COUNT_OF(reserved)))
            continue;
        bool is_type = at > span.first && (tokens->items[at - 1].kind == TOKEN_CAST ||
                                           tokens->items[at - 1].keyword == KEYWORD_AS);
        at = last_part(tokens, at);
        if (is_type) {
            while (token_is_one_of(tokens, at + 1, of_types, COUNT_OF(of_types)))
                at++;
        } else if (token_is(tokens, at + 1, "(")
                       ? may_aggregate(tokens, at, aggregates)
                       : tokens->items[at + 1].kind != TOKEN_STRING && !token_is(tokens, at + 1, "=>")) {
            return false;
        }
    }
    return true;
}

/* The brackets around `inner`, with themselves; empty if there are none within the limit. */
static Span enclose(const Tokens *tokens, Span inner)
{
    Span outer = inner;
    for (int depth = 1; depth > 0;) {
        if (outer.first == 0 || outer.end - outer.first >= CALLS_MAX_TOKENS)
            return (Span){0};
        depth -= token_bracket_step(tokens->items[--outer.first]);
    }
    for (int depth = 1; depth > 0;) {
        if (outer.end >= tokens->count || outer.end - outer.first >= CALLS_MAX_TOKENS)
            return (Span){0};
        depth += token_bracket_step(tokens->items[outer.end++]);
    }
    return outer;
}

/* After most words, parentheses belong to that word's syntax, and what they hold may mean something else. */
static bool is_operation(const Tokens *tokens, Span group)
{
    static const char *const before_operands[] = {"and", "having", "on", "or", "select", "when", "where"};
    static const char *const queries[] = {"select", "values"};
    if (!token_is(tokens, group.first, "(") ||
        token_is_one_of(tokens, group.first + 1, queries, COUNT_OF(queries)))
        return false;
    if (group.first > 0 && token_is_name(tokens->items[group.first - 1]) &&
        (!token_is_one_of(tokens, group.first - 1, before_operands, COUNT_OF(before_operands)) ||
         tokens->items[group.first - 1].keyword == KEYWORD_NONE))
        return false;
    bool has_operator = false;
    int depth = 0;
    for (uint32_t at = group.first; at < group.end; at++) {
        uint8_t kind = tokens->items[at].kind;
        depth += token_bracket_step(tokens->items[at]);
        if (depth == 1 && kind == TOKEN_COMMA)
            return false;
        has_operator |= depth == 1 && kind == TOKEN_OPERATOR;
    }
    return has_operator;
}

Span calls_widen(const Tokens *tokens, uint32_t at, const Strings *aggregates)
{
    if (!token_is_name(tokens->items[at]))
        return (Span){0};
    uint32_t open = last_part(tokens, at) + 1;
    while (at >= 2 && tokens->items[at - 1].kind == TOKEN_DOT && token_is_name(tokens->items[at - 2]))
        at -= 2;
    if (!token_is(tokens, open, "("))
        return (Span){0};
    Span widest = {at, enclose(tokens, (Span){open + 1, open + 1}).end};
    if (span_is_empty(widest) || !is_closed(tokens, widest, aggregates))
        return (Span){0};
    for (Span group = enclose(tokens, widest); !span_is_empty(group) && is_closed(tokens, group, aggregates);
         group = enclose(tokens, group))
        widest = is_operation(tokens, group) ? group : widest;
    return widest;
}
