#include "conf/columns.h"

#include <ctype.h>

static bool is_name_byte(char byte)
{
    return isalnum((unsigned char)byte) || byte == '_' || byte == '$' || (unsigned char)byte >= 0x80;
}

/* The size of the SQL name that `text` starts with, or 0. */
static size_t name_size(Bytes text)
{
    if (text.size == 0 || isdigit((unsigned char)text.data[0]))
        return 0;
    if (text.data[0] == '"')
        return text_quoted_size(text);
    size_t size = 0;
    while (size < text.size && is_name_byte(text.data[size]))
        size++;
    return size;
}

/* The last part of a name that may be qualified; empty when `text` is something else. */
static Bytes last_name(Bytes text)
{
    for (;;) {
        Bytes name = bytes_take(&text, name_size(text));
        if (name.size == 0 || text.size == 0)
            return name;
        if (!bytes_are(bytes_take(&text, 1), "."))
            return (Bytes){0};
    }
}

/* Removes ASC, DESC and NULLS FIRST or LAST from the end of `text`. */
static void read_direction(Bytes *text, RuleColumn *column)
{
    Bytes rest = *text;
    bool first = text_drop_word(&rest, "first");
    bool nulls_stated = (first || text_drop_word(&rest, "last")) && text_drop_word(&rest, "nulls");
    if (nulls_stated)
        *text = rest;
    column->descending = !text_drop_word(text, "asc") && text_drop_word(text, "desc");
    column->nulls_first = nulls_stated ? first : column->descending;
}

/* A name and one more word, as in `id decs`, is a slip of the hand, not an expression. */
static bool is_two_words(Bytes text)
{
    size_t first = name_size(text);
    bool is_negation = text_is_word(bytes_take(&text, first), "not");
    Bytes rest = text_trim(text);
    return first > 0 && !is_negation && rest.size > 0 && name_size(rest) == rest.size &&
           !text_is_word(rest, "isnull") && !text_is_word(rest, "notnull");
}

static bool parse_column(Reading *reading, Bytes text, RuleColumn *column)
{
    if (text.size == 0)
        return reading_fail(reading, "a column is missing beside a comma");
    read_direction(&text, column);
    if (is_two_words(text))
        return reading_fail(reading, "\"%.*s\" lacks a comma, or has a direction other than ASC and DESC",
                            (int)text.size, text.data);
    Bytes name = last_name(text);
    column->is_expression = name.size == 0;
    char *copy = column->is_expression ? reading_copy(reading, text) : reading_unquote(reading, name);
    if (!copy)
        return false;
    if (!column->is_expression && !text_is_quoted(name)) {
        for (char *at = copy; *at; at++)
            *at = (char)tolower((unsigned char)*at);
    }
    column->text = copy;
    return *copy || reading_fail(reading, "a column's name is empty");
}

/* Finds the first comma outside quotes and brackets, or the end. False if one of them is left open. */
static bool measure_item(Bytes text, size_t *size)
{
    int depth = 0;
    Bytes rest = text;
    while (rest.size > 0 && depth >= 0 && (depth > 0 || rest.data[0] != ',')) {
        char byte = rest.data[0];
        size_t step = byte == '"' || byte == '\'' ? text_quoted_size(rest) : 1;
        if (step == 0)
            return false;
        depth += (byte == '(' || byte == '[') - (byte == ')' || byte == ']');
        bytes_take(&rest, step);
    }
    *size = text.size - rest.size;
    return depth == 0;
}

/* In `"createdAt"` the quotes are SQL's. In `"created_at desc, id"` and `'id'` they wrap the whole value. */
static bool is_wrapped(Bytes text)
{
    if (!text_is_quoted(text))
        return false;
    Bytes inside = {text.data + 1, text.size - 2};
    Bytes undirected = inside;
    read_direction(&undirected, &(RuleColumn){0});
    return text.data[0] == '\'' || undirected.size < inside.size || memchr(inside.data, ',', inside.size) ||
           memchr(inside.data, '(', inside.size);
}

/* `(a, b)`, as an index is written, is the list `a, b`. */
static Bytes drop_parentheses(Bytes text)
{
    if (text.size < 2 || text.data[0] != '(' || text.data[text.size - 1] != ')')
        return text;
    Bytes inside = {text.data + 1, text.size - 2};
    size_t size = 0;
    for (Bytes rest = inside; rest.size > 0; bytes_take(&rest, size + 1)) {
        if (!measure_item(rest, &size))
            return text;
    }
    return inside;
}

bool columns_parse(Reading *reading, Bytes text, RuleColumns *columns)
{
    if (is_wrapped(text)) {
        const char *inside = reading_unquote(reading, text);
        if (!inside)
            return false;
        text = text_trim(bytes_of(inside));
    }
    text = drop_parentheses(text);

    RuleColumn items[RULE_MAX_COLUMNS];
    size_t count = 0;
    do {
        size_t size = 0;
        if (count == RULE_MAX_COLUMNS)
            return reading_fail(reading, "a list can have at most %d columns", RULE_MAX_COLUMNS);
        if (!measure_item(text, &size))
            return reading_fail(reading, "a quote or a parenthesis has no partner");
        if (!parse_column(reading, text_trim(bytes_take(&text, size)), &items[count++]))
            return false;
    } while (bytes_take(&text, 1).size > 0);

    RuleColumn *kept = reading_new(reading, count * sizeof *kept);
    if (kept)
        *columns = (RuleColumns){memcpy(kept, items, count * sizeof *kept), count};
    return kept != NULL;
}

void columns_write_name(Buffer *out, const char *name)
{
    bool is_plain = name_size(bytes_of(name)) == strlen(name);
    for (const char *at = name; *at; at++)
        is_plain = is_plain && *at != '"' && !isupper((unsigned char)*at);
    if (is_plain) {
        buffer_append_text(out, name);
        return;
    }
    buffer_append_byte(out, '"');
    for (; *name; name++) {
        if (*name == '"')
            buffer_append_byte(out, '"');
        buffer_append_byte(out, *name);
    }
    buffer_append_byte(out, '"');
}

void columns_write(Buffer *out, const RuleColumns *columns)
{
    for (size_t i = 0; i < columns->count; i++) {
        const RuleColumn *column = &columns->items[i];
        if (i > 0)
            buffer_append_text(out, ", ");
        if (column->is_expression)
            buffer_append_text(out, column->text);
        else
            columns_write_name(out, column->text);
        if (column->descending)
            buffer_append_text(out, " DESC");
        if (column->nulls_first != column->descending)
            buffer_append_text(out, column->nulls_first ? " NULLS FIRST" : " NULLS LAST");
    }
}
