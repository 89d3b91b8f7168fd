#include "rewrite/sql/sql_text.h"

#include "parser/tokens.h"

static void write_doubling(Buffer *out, Bytes text, char first, char second)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == first || text.data[i] == second)
            buffer_append_byte(out, text.data[i]);
        buffer_append_byte(out, text.data[i]);
    }
}

void sql_quote_name(Buffer *out, const char *name)
{
    buffer_append_byte(out, '"');
    write_doubling(out, bytes_of(name), '"', '"');
    buffer_append_byte(out, '"');
}

void sql_quote_literal(Buffer *out, Bytes text)
{
    buffer_append_text(out, "E'");
    write_doubling(out, text, '\'', '\\');
    buffer_append_byte(out, '\'');
}

void sql_quote_dotted(Buffer *out, const char *schema, const char *name)
{
    if (schema) {
        sql_quote_name(out, schema);
        buffer_append_byte(out, '.');
    }
    sql_quote_name(out, name);
}

static bool is_blank(char letter)
{
    return letter == ' ' || letter == '\n';
}

/* Writes what starts at `at`, and returns how long that is in the template. */
static size_t expand_piece(Buffer *out, const char *at, bool after_blank, const char *const *arguments)
{
    size_t size = strspn(at, "<>=~|+-");
    if (at[0] == '-' && at[1] == '-')
        return strcspn(at, "\n");
    if (size > 0 && after_blank && is_blank(at[size])) {
        buffer_printf(out, "OPERATOR(pg_catalog.%.*s)", (int)size, at);
        return size;
    }
    if (at[0] == '{' && ascii_is_digit(at[1])) {
        buffer_append_text(out, arguments[at[1] - '0']);
        return strlen("{0}");
    }
    if (is_blank(at[0])) {
        if (out->size > 0 && out->data[out->size - 1] != ' ')
            buffer_append_byte(out, ' ');
        return 1;
    }
    size = at[0] == '\'' ? strcspn(at + 1, "'") + 2 : 1;
    buffer_append(out, (Bytes){at, size});
    return size;
}

void sql_expand(Buffer *out, const char *template, const char *const *arguments)
{
    for (const char *at = template; *at;)
        at += expand_piece(out, at, at > template && is_blank(at[-1]), arguments);
}
