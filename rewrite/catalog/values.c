#include "rewrite/catalog/values.h"

#include "parser/calls.h"

void values_add(Values *values, Arena *arena, Bytes expression)
{
    Strings *all = &values->expressions;
    for (size_t i = 0; i < all->count; i++) {
        if (bytes_are(expression, all->items[i]))
            return;
    }
    const char *text = arena_copy(arena, expression);
    const char **place = ARENA_PUSH(arena, *all);
    for (; place > all->items && strcmp(place[-1], text) > 0; place--)
        place[0] = place[-1];
    *place = text;
}

Reason values_add_call(Values *values, Arena *arena, const Tokens *tokens, uint32_t at,
                       const Strings *aggregates)
{
    if (++values->calls > VALUES_MAX_CALLS)
        return REASON_TOO_COMPLEX;
    Span span = calls_widen(tokens, at, aggregates);
    if (span_is_empty(span))
        return REASON_UNSTABLE_LISTING;
    values->may_move |=
        !calls_is_of(tokens, at, "current_setting") || (at > 0 && tokens->items[at - 1].kind == TOKEN_DOT);
    values_add(values, arena, tokens_text(tokens, span));
    return REASON_NONE;
}

Reason values_add_sources(Values *values, Arena *arena, const Strings *sources, const Strings *functions,
                          const Strings *aggregates, Buffer *scratch)
{
    if (functions->count > VALUES_MAX_CALLS)
        return REASON_TOO_COMPLEX;
    bool is_found[VALUES_MAX_CALLS] = {0};
    Reason reason = REASON_NONE;
    for (size_t i = 0; i < sources->count && !reason; i++) {
        Tokens tokens;
        Bytes source = bytes_of(sources->items[i]);
        if (source.size > SCAN_MAX_TEXT || !tokens_read(&tokens, source, scratch))
            return REASON_TOO_COMPLEX;
        for (uint32_t at = 0; at < tokens.count && !reason; at++) {
            for (size_t j = 0; j < functions->count && !reason; j++) {
                if (!calls_is_of(&tokens, at, functions->items[j]))
                    continue;
                is_found[j] = true;
                reason = values_add_call(values, arena, &tokens, at, aggregates);
            }
        }
    }
    for (size_t i = 0; i < functions->count && !reason; i++)
        reason = is_found[i] ? REASON_NONE : REASON_UNSTABLE_LISTING;
    return reason;
}

/* The binary form loses no digit, and tells types and NULL apart. An array of rows holds any value or set. */
void values_write_digest(const Values *values, Buffer *out)
{
    buffer_append_text(out, "pg_catalog.encode(pg_catalog.sha224(pg_catalog.record_send(ROW(");
    for (size_t i = 0; i < values->expressions.count; i++)
        buffer_printf(out, "%sARRAY(SELECT ROW(%s))", i > 0 ? ", " : "", values->expressions.items[i]);
    buffer_append_text(out, "))), 'hex')");
}
