#include "conf/pattern.h"

#include <ctype.h>
#include <strings.h>

enum {
    MAX_NAME = 63, /* PostgreSQL cuts a longer name, so a rule for one would never apply */
    WEIGHT_WHOLE_SCHEMA = 2 * MAX_NAME + 1,
    WEIGHT_WHOLE_TABLE = 2 * WEIGHT_WHOLE_SCHEMA,
};

static size_t count_literals(const Glob *glob)
{
    size_t count = 0;
    for (const char *at = glob->text; *at; at++)
        count += glob->is_quoted || *at != '*';
    return count;
}

static size_t weigh(const Glob *glob, size_t weight_if_whole)
{
    size_t literals = count_literals(glob);
    return literals + (literals == strlen(glob->text) ? weight_if_whole : 0);
}

/* Removes one part of a dotted name from the front of `name`. */
static bool take_glob(Reading *reading, Bytes *name, Glob *glob)
{
    size_t size = text_quoted_size(*name);
    glob->is_quoted = size > 0;
    while (!glob->is_quoted && size < name->size && !strchr(". \t,\"'", name->data[size]))
        size++;
    glob->text = reading_unquote(reading, bytes_take(name, size));
    if (!glob->text)
        return false;
    if (count_literals(glob) > MAX_NAME)
        return reading_fail(reading, "PostgreSQL keeps only %d bytes of a name: write \"%.*s\"", MAX_NAME,
                            MAX_NAME, glob->text);
    return *glob->text != '\0';
}

/* In `"Orders"` the quotes are SQL's. In `"public.orders"` and `'orders'` they wrap the whole name. */
static bool is_wrapped(Bytes name)
{
    return text_is_quoted(name) &&
           (name.data[0] == '\'' || memchr(name.data, '.', name.size) || memchr(name.data, '*', name.size));
}

bool pattern_parse(Reading *reading, Bytes name, Pattern *pattern)
{
    Bytes rest = is_wrapped(name) ? (Bytes){name.data + 1, name.size - 2} : name;
    pattern->schema = (Glob){.text = "*"};
    bool ok = take_glob(reading, &rest, &pattern->table);
    if (ok && rest.size > 0 && rest.data[0] == '.') {
        bytes_take(&rest, 1);
        pattern->schema = pattern->table;
        ok = take_glob(reading, &rest, &pattern->table);
    }
    if (!ok || rest.size > 0)
        return reading_fail(reading, "[table %.*s] must name one table, schema.table or pattern with *",
                            (int)name.size, name.data);
    pattern->specificity =
        1 + weigh(&pattern->schema, WEIGHT_WHOLE_SCHEMA) + weigh(&pattern->table, WEIGHT_WHOLE_TABLE);
    return true;
}

static bool glob_equal(const Glob *a, const Glob *b)
{
    return a->is_quoted == b->is_quoted && (a->is_quoted ? strcmp : strcasecmp)(a->text, b->text) == 0;
}

bool pattern_equal(const Pattern *a, const Pattern *b)
{
    return glob_equal(&a->schema, &b->schema) && glob_equal(&a->table, &b->table);
}

static bool glob_matches(const Glob *glob, const char *name)
{
    if (glob->is_quoted)
        return strcmp(glob->text, name) == 0;
    const char *at = glob->text;
    const char *after_star = NULL;
    const char *star_end = NULL; /* where the last star stops matching `name` */
    while (*name) {
        if (*at == '*') {
            after_star = ++at;
            star_end = name;
        } else if (tolower((unsigned char)*at) == tolower((unsigned char)*name)) {
            at++;
            name++;
        } else if (after_star) {
            at = after_star;
            name = ++star_end;
        } else {
            return false;
        }
    }
    return at[strspn(at, "*")] == '\0';
}

bool pattern_matches(const Pattern *pattern, const char *schema, const char *table)
{
    return glob_matches(&pattern->table, table) && glob_matches(&pattern->schema, schema);
}
