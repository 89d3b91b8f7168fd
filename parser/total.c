#include "parser/total.h"

#include "parser/scan.h"

enum {
    MAX_CTES = 16,
    MAX_CANDIDATES = 8, /* each costs a pass over its subquery */
};

typedef struct {
    const Tokens *tokens;
    Total *total;
    struct {
        uint32_t name;
        Span body; /* empty if it cannot stand in its name's place */
    } ctes[MAX_CTES];
    size_t cte_count;
    uint32_t after_ctes;
} Finder;

static Token at(const Finder *finder, uint32_t index)
{
    return finder->tokens->items[index < finder->tokens->count ? index : finder->tokens->count];
}

static bool is_name(Token token)
{
    return token.kind == TOKEN_WORD || token.kind == TOKEN_QUOTED_NAME;
}

/* The token after the one at `index`, and after its whole group if it opens one. */
static uint32_t step_over(const Finder *finder, uint32_t index)
{
    for (int depth = 0; index < finder->tokens->count;) {
        Token token = at(finder, index++);
        depth += token_bracket_step(token);
        if (depth <= 0)
            break;
    }
    return index;
}

static bool ends_filter(Token token)
{
    static const Keyword keywords[] = {KEYWORD_ORDER, KEYWORD_LIMIT,  KEYWORD_OFFSET,
                                       KEYWORD_FETCH, KEYWORD_FOR,    KEYWORD_WINDOW,
                                       KEYWORD_UNION, KEYWORD_EXCEPT, KEYWORD_INTERSECT};
    bool ends = token.kind == TOKEN_CLOSE || token.kind == TOKEN_SEMICOLON || token.kind == TOKEN_END;
    for (size_t i = 0; i < COUNT_OF(keywords); i++)
        ends |= token.keyword == keywords[i];
    return ends;
}

/* A SELECT from its select list up to its ORDER BY. */
typedef struct {
    Span targets, source; /* the latter starts with FROM */
    bool is_grouped;
} Parts;

/* False unless the call at `call` is in the select list of a SELECT without DISTINCT and with FROM. */
static bool find_parts(const Finder *finder, uint32_t call, Parts *parts)
{
    uint32_t select = call;
    for (int depth = 0; depth > 0 || at(finder, select).keyword != KEYWORD_SELECT;) {
        if (select-- == 0)
            return false;
        depth +=
            (at(finder, select).kind == TOKEN_CLOSE) - (at(finder, select).kind == TOKEN_OPEN && depth > 0);
    }
    uint32_t from = select + 1;
    while (!ends_filter(at(finder, from)) &&
           (at(finder, from).keyword != KEYWORD_FROM || at(finder, from - 1).keyword == KEYWORD_DISTINCT))
        from = step_over(finder, from);
    *parts = (Parts){.targets = {select + 1, from}, .source = {from, from}};
    for (; !ends_filter(at(finder, parts->source.end));
         parts->source.end = step_over(finder, parts->source.end))
        parts->is_grouped |= at(finder, parts->source.end).keyword == KEYWORD_GROUP ||
                             at(finder, parts->source.end).keyword == KEYWORD_HAVING;
    return call < from && at(finder, from).keyword == KEYWORD_FROM &&
           at(finder, select + 1).keyword != KEYWORD_DISTINCT;
}

static void put(Buffer *out, const Finder *finder, const char *before, Span span)
{
    buffer_append_text(out, before);
    buffer_append(out, tokens_text(finder->tokens, span));
}

/* The statement with the parameter in the place of `call`, and without `dropped`, which lies after that. */
static void write_page(const Finder *finder, Span call, Span dropped)
{
    Bytes text = finder->tokens->text;
    Buffer *out = &finder->total->page;
    buffer_append(out, (Bytes){text.data, at(finder, call.first).start});
    buffer_printf(out, "(SELECT $%zu AS count)", finder->total->parameter);
    put(out, finder, " ", (Span){call.end, dropped.first});
    bytes_take(&text, at(finder, dropped.end - 1).end);
    buffer_append(out, text);
}

static bool split_window(const Finder *finder, Span call, const Parts *parts)
{
    Buffer *count = &finder->total->count;
    Span window = {call.first, call.end + 3};
    if (at(finder, call.end + 1).kind != TOKEN_OPEN || at(finder, call.end + 2).kind != TOKEN_CLOSE)
        return false;
    if (!parts->is_grouped) {
        put(count, finder, "SELECT ", call);
        put(count, finder, " ", parts->source);
    } else if (bytes_are(token_text(finder->tokens, call.end - 2), "*") &&
               at(finder, call.end - 3).kind == TOKEN_OPEN) {
        put(count, finder, "SELECT count(*) FROM (SELECT ", (Span){parts->targets.first, call.first});
        put(count, finder, " 0 ", (Span){window.end, parts->source.end});
        buffer_append_text(count, ") pgkeyset_counted");
    } else {
        return false;
    }
    finder->total->window_at = parts->targets.first;
    write_page(finder, window, (Span){window.end, window.end});
    return true;
}

/* It errs towards true. */
static bool may_be_same_name(const Finder *finder, uint32_t a, uint32_t b)
{
    Bytes texts[] = {token_text(finder->tokens, a), token_text(finder->tokens, b)};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (at(finder, i == 0 ? a : b).kind != TOKEN_QUOTED_NAME)
            continue;
        if (texts[i].data[0] != '"')
            return true;
        texts[i] = (Bytes){texts[i].data + 1, texts[i].size - 2};
    }
    bool is_same = texts[0].size == texts[1].size;
    for (size_t i = 0; is_same && i < texts[0].size; i++)
        is_same = ascii_lower(texts[0].data[i]) == ascii_lower(texts[1].data[i]);
    return is_same;
}

static bool defines(const Finder *finder, Span span, uint32_t qualifier)
{
    for (uint32_t i = span.first; i < span.end; i++) {
        if (is_name(at(finder, i)) && at(finder, i + 1).kind != TOKEN_DOT &&
            may_be_same_name(finder, i, qualifier))
            return true;
    }
    return false;
}

/* Whether it seems to mean the same outside the statement. A bare column of the outer query is only found by
 * trying. */
static bool stands_alone(const Finder *finder, Span span)
{
    enum {
        MAX_TOKENS = 1000
    };
    bool alone = span.end - span.first <= MAX_TOKENS;
    for (uint32_t i = span.first; alone && i < span.end; i++) {
        if (!is_name(at(finder, i)))
            continue;
        for (size_t j = 0; j < finder->cte_count; j++)
            alone &= !may_be_same_name(finder, i, finder->ctes[j].name);
        bool is_schema = at(finder, i - 1).keyword == KEYWORD_FROM ||
                         at(finder, i - 1).keyword == KEYWORD_JOIN || at(finder, i + 3).kind == TOKEN_DOT ||
                         at(finder, i + 3).kind == TOKEN_OPEN;
        alone &= at(finder, i + 1).kind != TOKEN_DOT || is_schema || defines(finder, span, i);
    }
    return alone;
}

/* Whether the select list holds nothing that needs the rows, beside the call. */
static bool only_shows(const Finder *finder, Span targets, Span call)
{
    static const char *const words[] = {"as",         "coalesce", "json_build_object", "jsonb_build_object",
                                        "pg_catalog", "to_json",  "to_jsonb"};
    for (uint32_t i = targets.first; i < targets.end; i++) {
        bool is_harmless = !is_name(at(finder, i)) || at(finder, i - 1).keyword == KEYWORD_AS ||
                           (at(finder, i - 1).kind == TOKEN_CAST && at(finder, i + 1).kind != TOKEN_OPEN);
        for (size_t j = 0; j < COUNT_OF(words); j++)
            is_harmless |= token_is(finder->tokens, i, words[j]);
        if (i == call.first)
            i = call.end - 1;
        else if (!is_harmless)
            return false;
    }
    return true;
}

static bool split_subquery(const Finder *finder, Span call, const Parts *parts)
{
    Buffer *count = &finder->total->count;
    Span source = parts->source, body = {0};
    if (parts->targets.first < 2 || at(finder, parts->targets.first - 2).kind != TOKEN_OPEN ||
        parts->is_grouped || at(finder, source.end).kind != TOKEN_CLOSE ||
        !only_shows(finder, parts->targets, call))
        return false;
    for (size_t i = 0;
         source.end == source.first + 2 && source.first > finder->after_ctes && i < finder->cte_count; i++) {
        if (bytes_equal(token_text(finder->tokens, source.first + 1),
                        token_text(finder->tokens, finder->ctes[i].name)))
            body = finder->ctes[i].body;
    }
    if (!stands_alone(finder, span_is_empty(body) ? (Span){call.first, source.end} : body))
        return false;
    put(count, finder, "SELECT ", call);
    put(count, finder, span_is_empty(body) ? " " : " FROM ", span_is_empty(body) ? source : body);
    if (!span_is_empty(body))
        put(count, finder, " ", (Span){source.first + 1, source.end});
    write_page(finder, call, source);
    return true;
}

/* False if the statement's WITH is not a plain list. */
static bool list_ctes(Finder *finder)
{
    uint32_t next = 0;
    while (next == 0 ? at(finder, 0).keyword == KEYWORD_WITH : at(finder, next).kind == TOKEN_COMMA) {
        uint32_t name = next + 1, open = name + 2;
        if (finder->cte_count == MAX_CTES || at(finder, name + 1).keyword != KEYWORD_AS)
            return false;
        while (at(finder, open).kind == TOKEN_WORD)
            open++;
        next = step_over(finder, open);
        finder->ctes[finder->cte_count].name = name;
        finder->ctes[finder->cte_count++].body =
            at(finder, open + 1).keyword == KEYWORD_SELECT ? (Span){open, next} : (Span){0};
    }
    finder->after_ctes = next;
    return true;
}

/* False if a WITH that is not the statement's may give a name another meaning. */
static bool survey(Finder *finder)
{
    const Tokens *tokens = finder->tokens;
    finder->total->parameter = 1;
    for (uint32_t i = 1; i < tokens->count; i++) {
        Bytes digits = token_text(tokens, i);
        int64_t number = 0;
        bytes_take(&digits, 1);
        if (at(finder, i).kind == TOKEN_PARAMETER &&
            (!scan_whole_number(digits, &number) || number > UINT16_MAX))
            return false;
        if (at(finder, i).keyword == KEYWORD_WITH && !token_is(tokens, i + 1, "time"))
            return false;
        if ((size_t)number >= finder->total->parameter)
            finder->total->parameter = (size_t)number + 1;
    }
    return list_ctes(finder);
}

bool total_find(const Tokens *tokens, Total *total)
{
    Finder finder = {.tokens = tokens, .total = total};
    size_t candidates = 0;
    for (uint32_t i = 1; i + 1 < tokens->count && candidates < MAX_CANDIDATES; i++) {
        if (tokens->items[i + 1].kind != TOKEN_OPEN || !token_is(tokens, i, "count"))
            continue;
        if (candidates++ == 0 && !survey(&finder))
            return false;
        bool is_qualified = tokens->items[i - 1].kind == TOKEN_DOT;
        Span call = {i, step_over(&finder, i + 1)};
        Parts parts;
        if (is_qualified && (i < 2 || !token_is(tokens, i - 2, "pg_catalog")))
            continue;
        call.first -= is_qualified ? 2 : 0;
        if (find_parts(&finder, call.first, &parts) &&
            (token_is(tokens, call.end, "over") ? split_window : split_subquery)(&finder, call, &parts))
            return !total->page.failed && !total->count.failed;
    }
    return false;
}

void total_free(Total *total)
{
    buffer_free(&total->page);
    buffer_free(&total->count);
}
