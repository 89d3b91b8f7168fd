#include "parser/envelope.h"

/* A first look, cheap enough for every page. */
static bool may_be_envelope(Bytes text)
{
    for (bool has_comment = false; text.size > 0; bytes_take(&text, 1)) {
        if (text_starts_with(text, "copy") || text_starts_with(text, "declare"))
            return true;
        has_comment |= text.data[0] == '-' || text.data[0] == '/';
        if (!has_comment && text.data[0] > ' ')
            return false;
    }
    return false;
}

/* Each reader gives the span of the query in `statement`, or an empty one. */

static Span read_copy(Envelope *envelope, const Tokens *tokens, Span statement)
{
    if (!token_is(tokens, 1, "("))
        return (Span){0};
    Span query = {2, tokens_closing(tokens, 1)};
    if (query.end + 2 >= statement.end || !token_is(tokens, query.end + 1, "to") ||
        !token_is(tokens, query.end + 2, "stdout"))
        return (Span){0};
    envelope->kind = ENVELOPE_COPY;
    buffer_append_text(&envelope->opening, "COPY (");
    buffer_append_byte(&envelope->closing, '\n'); /* the query may end in a comment */
    buffer_append(&envelope->closing, tokens_text(tokens, (Span){query.end, statement.end}));
    return query;
}

/* How the server folds other letters depends on its locale, and a blank for them on the encoding. */
static bool read_name(Envelope *envelope, const Tokens *tokens, uint32_t index)
{
    bool is_plain = token_read_name(tokens, index, envelope->cursor) && envelope->cursor[0];
    for (const char *at = envelope->cursor; is_plain && *at; at++)
        is_plain = (unsigned char)*at < 0x80;
    return is_plain;
}

static Span read_cursor(Envelope *envelope, const Tokens *tokens, Span statement)
{
    bool says_scroll = false;
    uint32_t word = 2;
    for (;
         word < statement.end && tokens->items[word].kind == TOKEN_WORD && !token_is(tokens, word, "cursor");
         word++)
        says_scroll |= token_is(tokens, word, "scroll");
    if (word + 3 >= statement.end || !token_is(tokens, word, "cursor") || !read_name(envelope, tokens, 1))
        return (Span){0};
    bool says_hold = token_is(tokens, word + 2, "hold");
    uint32_t last = word + (says_hold ? 3 : 1);
    if (!token_is(tokens, last, "for"))
        return (Span){0};
    envelope->kind = ENVELOPE_CURSOR;
    envelope->is_held = says_hold && token_is(tokens, word + 1, "with");
    buffer_append(&envelope->opening, tokens_text(tokens, (Span){0, word}));
    /* Without either word a cursor scrolls if its plan happens to, and the client's plan might have. */
    buffer_append_text(&envelope->opening, says_scroll ? " " : " SCROLL ");
    buffer_append(&envelope->opening, tokens_text(tokens, (Span){word, last + 1}));
    buffer_append_byte(&envelope->opening, ' ');
    return (Span){last + 1, statement.end};
}

static void blank(Buffer *text, const Tokens *tokens, Span span)
{
    for (uint32_t i = span.first; i < span.end && !text->failed; i++)
        memset(text->data + tokens->items[i].start, ' ', tokens->items[i].end - tokens->items[i].start);
}

/* The tokens before the semicolons at the end; none if there is another statement. */
static Span find_statement(const Tokens *tokens)
{
    Span statement = {0, tokens->count};
    while (statement.end > 0 && tokens->items[statement.end - 1].kind == TOKEN_SEMICOLON)
        statement.end--;
    for (uint32_t i = 0; i < statement.end; i++) {
        if (tokens->items[i].kind == TOKEN_SEMICOLON)
            return (Span){0};
    }
    return statement;
}

Envelope envelope_read(Bytes text, Buffer *storage)
{
    Envelope envelope = {0};
    Tokens tokens;
    if (!may_be_envelope(text) || !tokens_read(&tokens, text, storage) ||
        !statements_keep_names(&tokens, (Dialect){0}))
        return envelope;
    Span statement = find_statement(&tokens), query = {0};
    if (statement.end > 2 && token_is(&tokens, 0, "copy"))
        query = read_copy(&envelope, &tokens, statement);
    else if (statement.end > 2 && token_is(&tokens, 0, "declare"))
        query = read_cursor(&envelope, &tokens, statement);
    if (!span_is_empty(query)) {
        buffer_append(&envelope.query, text);
        blank(&envelope.query, &tokens, (Span){0, query.first});
        blank(&envelope.query, &tokens, (Span){query.end, tokens.count});
    }
    if (envelope.query.size == 0 || envelope.opening.failed || envelope.closing.failed)
        envelope_free(&envelope);
    return envelope;
}

void envelope_free(Envelope *envelope)
{
    buffer_free(&envelope->query);
    buffer_free(&envelope->opening);
    buffer_free(&envelope->closing);
    *envelope = (Envelope){0};
}
