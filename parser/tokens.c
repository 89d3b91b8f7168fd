#include "parser/tokens.h"

#include <strings.h>

#define UNENDED SIZE_MAX

static char peek(Bytes text, size_t at)
{
    return (char)(at < text.size ? text.data[at] : '\0');
}

static bool is_space(char letter)
{
    return letter == ' ' || (letter >= '\t' && letter <= '\r');
}

static bool starts_word(char letter)
{
    char lower = ascii_lower(letter);
    return (lower >= 'a' && lower <= 'z') || letter == '_' || (unsigned char)letter >= 0x80;
}

static bool is_operator(char letter)
{
    return letter != '\0' && strchr("+-*/<>=~!@#%^&|`?", letter);
}

static bool starts_comment(Bytes text, size_t at)
{
    char first = peek(text, at), second = peek(text, at + 1);
    return (first == '-' && second == '-') || (first == '/' && second == '*');
}

static size_t end_of_comment(Bytes text, size_t at)
{
    if (text.data[at] == '-') {
        while (at < text.size && text.data[at] != '\n' && text.data[at] != '\r')
            at++;
        return at;
    }
    for (size_t depth = 0; at + 1 < text.size;) {
        bool opens = text.data[at] == '/' && text.data[at + 1] == '*';
        bool closes = text.data[at] == '*' && text.data[at + 1] == '/';
        at += opens || closes ? 2 : 1;
        if (opens)
            depth++;
        else if (closes && --depth == 0)
            return at;
    }
    return UNENDED;
}

/* A string goes on in another when only line comments and white space with a line break lie between. */
static size_t continuation(Bytes text, size_t at)
{
    bool broke_line = false;
    for (;;) {
        char letter = peek(text, at);
        broke_line |= letter == '\n' || letter == '\r';
        if (is_space(letter))
            at++;
        else if (letter == '-' && starts_comment(text, at))
            at = end_of_comment(text, at);
        else
            return broke_line && letter == '\'' ? at : 0;
    }
}

static size_t end_of_quote(Bytes text, size_t at, bool has_escapes)
{
    char quote = text.data[at];
    for (at++; at < text.size; at++) {
        bool is_quote = text.data[at] == quote;
        if (is_quote ? peek(text, at + 1) == quote : has_escapes && text.data[at] == '\\') {
            at++;
        } else if (is_quote) {
            size_t next = quote == '\'' ? continuation(text, at + 1) : 0;
            if (next == 0)
                return at + 1;
            at = next;
        }
    }
    return UNENDED;
}

static size_t end_of_word(Bytes text, size_t at, bool takes_dollars)
{
    for (;; at++) {
        char letter = peek(text, at);
        if (!starts_word(letter) && !ascii_is_digit(letter) && !(takes_dollars && letter == '$'))
            return at;
    }
}

/* Letters that touch a number stay in it, so 0x1F and 1_000 are never mistaken for plain digits. */
static size_t end_of_number(Bytes text, size_t at)
{
    for (;;) {
        at = end_of_word(text, at, false);
        char next = peek(text, at);
        bool in_exponent = (next == '+' || next == '-') && ascii_lower(text.data[at - 1]) == 'e';
        if (next != '.' && !(in_exponent && ascii_is_digit(peek(text, at + 1))))
            return at;
        at++;
    }
}

static size_t read_dollar(Bytes text, size_t at, TokenKind *kind)
{
    size_t end = end_of_word(text, at + 1, false);
    if (ascii_is_digit(peek(text, at + 1))) {
        *kind = TOKEN_PARAMETER;
        return end;
    }
    if (peek(text, end) != '$')
        return UNENDED;
    size_t tag_size = end + 1 - at;
    const char *closing = memmem(text.data + end + 1, text.size - end - 1, text.data + at, tag_size);
    *kind = TOKEN_STRING;
    return closing ? (size_t)(closing - text.data) + tag_size : UNENDED;
}

static size_t read_word(Bytes text, size_t at, TokenKind *kind)
{
    char prefix = ascii_lower(text.data[at]);
    size_t quote_at = prefix == 'u' && peek(text, at + 1) == '&' ? at + 2 : at + 1;
    char quote = peek(text, quote_at);
    bool is_unicode = quote_at == at + 2;
    if ((quote == '\'' && (is_unicode || strchr("ebxn", prefix))) || (quote == '"' && is_unicode)) {
        *kind = quote == '"' ? TOKEN_QUOTED_NAME : TOKEN_STRING;
        return end_of_quote(text, quote_at, prefix == 'e');
    }
    *kind = TOKEN_WORD;
    return end_of_word(text, at, true);
}

static TokenKind punctuation(char letter)
{
    switch (letter) {
    case '(':
    case '[':
        return TOKEN_OPEN;
    case ')':
    case ']':
        return TOKEN_CLOSE;
    case ',':
        return TOKEN_COMMA;
    case '.':
        return TOKEN_DOT;
    case ';':
        return TOKEN_SEMICOLON;
    default:
        return TOKEN_OPERATOR;
    }
}

/* Returns where the token that starts at `at` ends. */
static size_t read_token(Bytes text, size_t at, TokenKind *kind)
{
    char first = text.data[at], second = peek(text, at + 1);
    if (starts_word(first))
        return read_word(text, at, kind);
    if (first == '$')
        return read_dollar(text, at, kind);
    if (first == '\'' || first == '"') {
        *kind = first == '"' ? TOKEN_QUOTED_NAME : TOKEN_STRING;
        return end_of_quote(text, at, false);
    }
    if (ascii_is_digit(first) || (first == '.' && ascii_is_digit(second))) {
        *kind = TOKEN_NUMBER;
        return end_of_number(text, at + 1);
    }
    if (first == ':' && second == ':') {
        *kind = TOKEN_CAST;
        return at + 2;
    }
    *kind = punctuation(first);
    size_t end = at + 1;
    while (*kind == TOKEN_OPERATOR && is_operator(peek(text, end)) && !starts_comment(text, end))
        end++;
    return end;
}

static Keyword keyword_of(Bytes word, Token previous)
{
    static const Bytes keywords[] = {{"", 0},
#define X(name) {#name, sizeof #name - 1},
                                     KEYWORDS(X)
#undef X
    };
    if (previous.kind == TOKEN_DOT || previous.keyword == KEYWORD_AS)
        return KEYWORD_NONE;
    for (size_t i = 1; i < COUNT_OF(keywords); i++) {
        if (keywords[i].size == word.size && keywords[i].data[0] == (word.data[0] & ~0x20) &&
            strncasecmp(keywords[i].data, word.data, word.size) == 0)
            return (Keyword)i;
    }
    return KEYWORD_NONE;
}

static void store(Buffer *storage, Token token)
{
    buffer_append(storage, (Bytes){(const char *)&token, sizeof token});
}

bool tokens_read(Tokens *tokens, Bytes text, Buffer *storage)
{
    static const char explain[] = "pgkeyset:explain", off[] = "pgkeyset:off";
    *tokens = (Tokens){.text = text};
    buffer_clear(storage);
    Token token = {.kind = TOKEN_END};
    for (size_t at = 0, end; at < text.size; at = end) {
        if (is_space(text.data[at])) {
            end = at + 1;
        } else if (starts_comment(text, at)) {
            if ((end = end_of_comment(text, at)) == UNENDED)
                return false;
            tokens->asks_to_explain |= memmem(text.data + at, end - at, explain, sizeof explain - 1) != NULL;
            tokens->opts_out |= memmem(text.data + at, end - at, off, sizeof off - 1) != NULL;
        } else {
            TokenKind kind = TOKEN_END;
            if ((end = read_token(text, at, &kind)) == UNENDED)
                return false;
            Keyword keyword = kind == TOKEN_WORD ? keyword_of((Bytes){text.data + at, end - at}, token) : 0;
            token = (Token){(uint32_t)at, (uint32_t)end, (uint8_t)kind, (uint8_t)keyword};
            store(storage, token);
            tokens->count++;
        }
    }
    store(storage, (Token){(uint32_t)text.size, (uint32_t)text.size, TOKEN_END, KEYWORD_NONE});
    tokens->items = (const Token *)(void *)storage->data;
    return !storage->failed;
}

Bytes tokens_text(const Tokens *tokens, Span span)
{
    if (span_is_empty(span))
        return (Bytes){"", 0};
    uint32_t start = tokens->items[span.first].start;
    return (Bytes){tokens->text.data + start, tokens->items[span.end - 1].end - start};
}

bool text_starts_with(Bytes text, const char *word)
{
    for (size_t i = 0; word[i]; i++) {
        if (i == text.size || ascii_lower(text.data[i]) != word[i])
            return false;
    }
    return true;
}

bool token_is(const Tokens *tokens, uint32_t index, const char *word)
{
    Bytes text = token_text(tokens, index);
    return text.size == strlen(word) && text_starts_with(text, word);
}

bool token_is_one_of(const Tokens *tokens, uint32_t index, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (token_is(tokens, index, words[i]))
            return true;
    }
    return false;
}

bool token_read_name(const Tokens *tokens, uint32_t index, char name[TOKEN_MAX_NAME + 1])
{
    Bytes text = token_text(tokens, index);
    bool is_quoted = tokens->items[index].kind == TOKEN_QUOTED_NAME;
    size_t size = 0;
    if (is_quoted ? text.data[0] != '"' : tokens->items[index].kind != TOKEN_WORD)
        return false;
    for (size_t i = is_quoted; i + is_quoted < text.size; i++) {
        if (size == TOKEN_MAX_NAME)
            return false;
        name[size++] = (char)(is_quoted ? text.data[i] : ascii_lower(text.data[i]));
        i += text.data[i] == '"';
    }
    name[size] = '\0';
    return true;
}

uint32_t tokens_closing(const Tokens *tokens, uint32_t open)
{
    uint32_t at = open;
    for (int depth = 0; at < tokens->count && (depth += token_bracket_step(tokens->items[at])) > 0;)
        at++;
    return at;
}

uint32_t tokens_locate(const Tokens *tokens, int32_t location)
{
    uint32_t low = 0, high = tokens->count;
    while (low + 1 < high) {
        uint32_t middle = (low + high) / 2;
        if ((int64_t)tokens->items[middle].start <= location)
            low = middle;
        else
            high = middle;
    }
    return low;
}
