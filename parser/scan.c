#include "parser/scan.h"

enum {
    MAX_DIGITS = 18,
    MAX_NESTING = 64,
};

/* Many names hold the word, as `accounts` does. */
static bool starts_count(Bytes text)
{
    if (!text_starts_with(text, "count"))
        return false;
    bytes_take(&text, strlen("count"));
    return text.size == 0 ||
           (text.data[0] != '_' && (ascii_lower(text.data[0]) < 'a' || ascii_lower(text.data[0]) > 'z'));
}

bool scan_is_worthwhile(Bytes text, bool wants_counts)
{
    bool has_order = false, has_limit = false;
    for (; text.size > 0; bytes_take(&text, 1)) {
        switch (text.data[0] | 0x20) {
        case 'o':
            if (text_starts_with(text, "offset"))
                return true;
            has_order |= text_starts_with(text, "order");
            break;
        case 'l':
        case 'f':
            has_limit |= text_starts_with(text, "limit") || text_starts_with(text, "fetch");
            break;
        case 'c':
            if (wants_counts && starts_count(text))
                return true;
            break;
        default:
            break;
        }
    }
    return has_order && has_limit;
}

bool scan_names_limit(Bytes text)
{
    while (text.size > 0 && !text_starts_with(text, "limit") && !text_starts_with(text, "fetch"))
        bytes_take(&text, 1);
    return text.size > 0;
}

bool scan_whole_number(Bytes digits, int64_t *value)
{
    *value = 0;
    if (digits.size == 0 || digits.size > MAX_DIGITS)
        return false;
    for (size_t i = 0; i < digits.size; i++) {
        if (!ascii_is_digit(digits.data[i]))
            return false;
        *value = *value * 10 + (digits.data[i] - '0');
    }
    return true;
}

/* `joiners` continue a word as letters do. `ignored` are left out of it. */
static bool has_clock_word(Bytes value, const char *joiners, const char *ignored)
{
    static const char *const words[] = {"now", "today", "tomorrow", "yesterday"};
    char word[sizeof "yesterday" + 1];
    size_t size = 0;
    for (size_t i = 0; i <= value.size; i++) {
        char letter = (char)(i < value.size ? ascii_lower(value.data[i]) : ' ');
        if ((letter >= 'a' && letter <= 'z') || (letter && strchr(joiners, letter))) {
            word[size] = letter;
            size += size + 1 < sizeof word;
        } else if (size > 0 && !(letter && strchr(ignored, letter))) {
            word[size] = '\0';
            if (text_is_one_of(word, words, COUNT_OF(words)))
                return true;
            size = 0;
        }
    }
    return false;
}

bool scan_names_clock(Bytes value)
{
    return has_clock_word(value, "%", "");
}

/* A time may have any punctuation around it. An array, a range or a row may quote a part of a word. */
bool scan_reads_as_clock(Bytes value)
{
    return has_clock_word(value, "", "") || has_clock_word(value, "", "\"\\");
}

/* Dates, times, intervals and money all have a digit; escapes and non-ASCII bytes depend on settings too. */
static bool is_sensitive(Bytes literal)
{
    for (size_t i = 0; i < literal.size; i++) {
        char letter = literal.data[i];
        if (ascii_is_digit(letter) || letter == '\\' || (unsigned char)letter >= 0x80)
            return true;
    }
    return false;
}

typedef struct {
    size_t run;     /* tokens in the present operand of a list */
    size_t below;   /* the deepest bracket in that operand */
    size_t deepest; /* of the operands before it */
} Level;

static size_t level_depth(const Level *level)
{
    return level->run + level->below > level->deepest ? level->run + level->below : level->deepest;
}

/* An upper bound on the parse tree's depth. Any token may add a level, but lists stay flat. */
static bool is_too_deep(const Tokens *tokens)
{
    Level levels[MAX_NESTING], *level = levels;
    size_t chained = 0; /* constructs that nest across commas and AND */
    *level = (Level){0};
    for (const Token *token = tokens->items; token->kind != TOKEN_END; token++) {
        Keyword word = token->keyword;
        chained += word == KEYWORD_UNION || word == KEYWORD_INTERSECT || word == KEYWORD_EXCEPT ||
                   word == KEYWORD_JOIN || word == KEYWORD_CASE || word == KEYWORD_BETWEEN;
        if (token->kind == TOKEN_OPEN) {
            level->run++;
            if (++level == levels + MAX_NESTING)
                return true;
            *level = (Level){0};
        } else if (token->kind == TOKEN_CLOSE && level > levels) {
            size_t inner = level_depth(level--);
            level->below = inner > level->below ? inner : level->below;
        } else if (token->kind == TOKEN_COMMA || word == KEYWORD_AND || word == KEYWORD_OR ||
                   word == KEYWORD_WHEN) {
            /* Inside a CASE or a BETWEEN, the operand around it goes on. */
            *level =
                chained > 0 && token->kind != TOKEN_COMMA ? *level : (Level){.deepest = level_depth(level)};
        } else if (token->kind == TOKEN_OPERATOR) {
            level->run += token->end - token->start; /* +-+ is three operators */
        } else {
            level->run += token->kind == TOKEN_CAST || token->kind == TOKEN_WORD;
        }
        if (level_depth(level) + chained > SCAN_MAX_DEPTH)
            return true;
    }
    return false;
}

static bool is_too_wide(const Tokens *tokens)
{
    size_t count = 0;
    for (const Token *token = tokens->items; token->kind != TOKEN_END; token++)
        count += token->kind == TOKEN_OPERATOR ? token->end - token->start : 1;
    return count > SCAN_MAX_TOKENS;
}

static bool starts_query(Token token)
{
    return token.keyword == KEYWORD_SELECT || token.keyword == KEYWORD_WITH || token.kind == TOKEN_OPEN;
}

/* Whether count() and then GROUP stand outside all brackets. */
static bool counts_groups(const Tokens *tokens)
{
    bool has_count = false;
    int depth = 0;
    for (uint32_t i = 0; i < tokens->count; i++) {
        Token token = tokens->items[i];
        if (depth == 0 && has_count && token.keyword == KEYWORD_GROUP)
            return true;
        has_count |= depth == 0 && token.kind == TOKEN_OPEN && i > 0 && token_is(tokens, i - 1, "count");
        depth += token_bracket_step(token);
    }
    return false;
}

static void classify(Scan *scan)
{
    bool has_query = false, has_order = false, has_limit = false, has_count = false;
    size_t statements = 0;
    for (uint32_t i = 0; i < scan->tokens.count; i++) {
        const Token *token = &scan->tokens.items[i];
        if (token->kind == TOKEN_SEMICOLON)
            continue;
        if (i == 0 || token[-1].kind == TOKEN_SEMICOLON) {
            statements++;
            has_query |= starts_query(*token);
            scan->statement.first = i;
        }
        scan->statement.end = i + 1;
        scan->has_offset |= token->keyword == KEYWORD_OFFSET;
        has_order |= token->keyword == KEYWORD_ORDER;
        has_limit |= token->keyword == KEYWORD_LIMIT || token->keyword == KEYWORD_FETCH;
        has_count |=
            (token->keyword == KEYWORD_COUNT && i == 1) ||
            (i == 3 && token_is(&scan->tokens, 1, "pg_catalog") && token_is(&scan->tokens, i, "count"));
        if (token->kind == TOKEN_STRING) {
            scan->has_clock_literal |= scan_names_clock(token_text(&scan->tokens, i));
            scan->has_sensitive_literal |= is_sensitive(token_text(&scan->tokens, i));
        }
    }
    scan->has_only_limit = scan->takes_unordered && has_limit && !has_order && !scan->has_offset;
    scan->may_be_page = has_query && (scan->has_offset || (has_order && has_limit) || scan->has_only_limit);
    scan->may_be_count = has_query && (has_count || (!scan->may_be_page && counts_groups(&scan->tokens)));
    if (statements > 1)
        scan->refusal = REASON_SEVERAL_STATEMENTS;
    else if (is_too_deep(&scan->tokens) || is_too_wide(&scan->tokens))
        scan->refusal = REASON_TOO_COMPLEX;
}

/* The digits of a number, or of a string that holds only a number. */
static Bytes digits_of(const Tokens *tokens, uint32_t index)
{
    Bytes text = token_text(tokens, index);
    if (tokens->items[index].kind == TOKEN_STRING && text.data[0] == '\'')
        return (Bytes){text.data + 1, text.size - 2};
    return tokens->items[index].kind == TOKEN_NUMBER ? text : (Bytes){0};
}

static void write_normalized(Scan *scan, uint32_t index)
{
    const Token *token = &scan->tokens.items[index];
    if (index > 0 && token[-1].end < token->start)
        buffer_append_byte(&scan->normalized, ' ');
    if (token->kind == TOKEN_STRING || token->kind == TOKEN_NUMBER)
        buffer_append_byte(&scan->normalized, '?');
    else
        buffer_append(&scan->normalized, token_text(&scan->tokens, index));
}

/* Follows LIMIT and OFFSET clauses. `brackets` is how many are open in one, or -1 outside. */
static bool is_in_limits(Token token, int *brackets)
{
    if (token.keyword == KEYWORD_LIMIT || token.keyword == KEYWORD_OFFSET || token.keyword == KEYWORD_FETCH)
        *brackets = *brackets < 0 ? 0 : *brackets;
    else if (*brackets >= 0 && token.keyword != KEYWORD_NONE && token.keyword != KEYWORD_AS)
        *brackets = -1;
    else if (*brackets >= 0)
        *brackets += token_bracket_step(token);
    return *brackets >= 0;
}

static void identify(Scan *scan)
{
    const Tokens *tokens = &scan->tokens;
    const char *hashed = tokens->text.data;
    int brackets = -1;
    for (uint32_t i = 0; i < tokens->count; i++) {
        size_t mark = scan->normalized.size;
        write_normalized(scan, i);
        if (!is_in_limits(tokens->items[i], &brackets)) {
            Bytes written = buffer_bytes(&scan->normalized);
            bytes_take(&written, mark);
            buffer_append(&scan->scratch, written);
            continue;
        }
        Bytes digits = digits_of(tokens, i);
        int64_t value;
        if (scan->hole_count < SCAN_MAX_HOLES && scan_whole_number(digits, &value)) {
            scan->holes[scan->hole_count++] = (Hole){i, value};
            digest_add(&scan->text_id, (Bytes){hashed, (size_t)(digits.data - hashed)});
            hashed = digits.data + digits.size;
        }
    }
    digest_add(&scan->text_id, (Bytes){hashed, (size_t)(tokens->text.data + tokens->text.size - hashed)});
    scan->walk_id = digest_of(buffer_bytes(&scan->scratch));
}

void scan_read(Scan *scan, Bytes text)
{
    *scan = (Scan){.takes_unordered = scan->takes_unordered,
                   .normalized = scan->normalized,
                   .token_storage = scan->token_storage,
                   .scratch = scan->scratch};
    buffer_clear(&scan->normalized);
    buffer_clear(&scan->scratch);
    if (!tokens_read(&scan->tokens, text, &scan->token_storage)) {
        scan->may_be_page = scan_is_worthwhile(text, false);
        scan->refusal = scan->token_storage.failed ? REASON_OUT_OF_MEMORY : REASON_UNPARSEABLE;
        return;
    }
    classify(scan);
    if (scan->may_be_page || scan->may_be_count)
        identify(scan);
    if (scan->normalized.failed || scan->scratch.failed)
        scan->refusal = REASON_OUT_OF_MEMORY;
}

void scan_free(Scan *scan)
{
    buffer_free(&scan->normalized);
    buffer_free(&scan->token_storage);
    buffer_free(&scan->scratch);
}
