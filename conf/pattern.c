#include "conf/pattern.h"

#include <ctype.h>
#include <strings.h>

enum {
    MAX_NAME = CONFIG_MAX_NAME,
    WEIGHT_WHOLE_NAME = 2 * MAX_NAME + 1,
    WEIGHT_WHOLE_TABLE = 2 * WEIGHT_WHOLE_NAME,
    WEIGHT_OF_RANK = 2 * WEIGHT_WHOLE_TABLE, /* more than any names weigh */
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

/* Removes one name from the front of `name`. A dot ends it if it `is_part`. */
static bool take_glob(Reading *reading, Bytes *name, bool is_part, Glob *glob)
{
    size_t size = text_quoted_size(*name);
    glob->is_quoted = size > 0;
    while (!glob->is_quoted && size < name->size &&
           !strchr(is_part ? ". \t,\"'" : " \t,\"'", name->data[size]))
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

/* Removes ` in ` from the front of `rest`, if it is there. */
static bool take_in(Bytes *rest)
{
    Bytes after = text_trim(*rest);
    bool is_apart = after.size < rest->size;
    if (!is_apart || !text_is_word(bytes_take(&after, 2), "in") || text_trim(after).size == after.size)
        return false;
    *rest = text_trim(after);
    return true;
}

static bool take_table(Reading *reading, Bytes *rest, Pattern *pattern)
{
    if (!take_glob(reading, rest, true, &pattern->table))
        return false;
    if (rest->size == 0 || rest->data[0] != '.')
        return true;
    bytes_take(rest, 1);
    pattern->schema = pattern->table;
    return take_glob(reading, rest, true, &pattern->table);
}

static bool parse_table(Reading *reading, Bytes name, Pattern *pattern)
{
    Bytes rest = name, first = bytes_take(&rest, text_quoted_size(name)), inside = {0};
    bool ok;
    if (is_wrapped(first) && (rest.size == 0 || rest.data[0] != '.')) {
        inside = (Bytes){first.data + 1, first.size - 2};
        ok = take_table(reading, &inside, pattern);
    } else {
        rest = name;
        ok = take_table(reading, &rest, pattern);
    }
    bool names_database = ok && take_in(&rest);
    if (!ok || inside.size > 0 || (names_database && !take_glob(reading, &rest, false, &pattern->database)) ||
        rest.size > 0)
        return reading_fail(
            reading,
            "[table %.*s] must name one table, schema.table or pattern with *, and may end with: in DATABASE",
            (int)name.size, name.data);
    size_t table = weigh(&pattern->schema, WEIGHT_WHOLE_NAME) + weigh(&pattern->table, WEIGHT_WHOLE_TABLE);
    size_t rank = names_database + weigh(&pattern->database, WEIGHT_WHOLE_NAME);
    pattern->specificity = 1 + table + rank * WEIGHT_OF_RANK;
    return true;
}

bool pattern_parse(Reading *reading, PatternKind kind, Bytes name, Pattern *pattern)
{
    const Glob any = {.text = "*"};
    *pattern = (Pattern){kind, any, any, any, any, 0};
    if (kind == PATTERN_TABLE)
        return parse_table(reading, name, pattern);
    bool is_role = kind == PATTERN_ROLE;
    const char *word = is_role ? "role" : "database";
    Glob *glob = is_role ? &pattern->role : &pattern->database;
    Bytes rest = name;
    if (!take_glob(reading, &rest, false, glob) || rest.size > 0)
        return reading_fail(reading, "[%s %.*s] must name one %s, or a pattern with *", word, (int)name.size,
                            name.data, word);
    pattern->specificity = 1 + weigh(glob, WEIGHT_WHOLE_NAME) + (is_role ? WEIGHT_OF_RANK : 0);
    return true;
}

static bool glob_equal(const Glob *a, const Glob *b)
{
    return a->is_quoted == b->is_quoted && (a->is_quoted ? strcmp : strcasecmp)(a->text, b->text) == 0;
}

bool pattern_equal(const Pattern *a, const Pattern *b)
{
    return a->kind == b->kind && a->specificity == b->specificity && glob_equal(&a->database, &b->database) &&
           glob_equal(&a->role, &b->role) && glob_equal(&a->schema, &b->schema) &&
           glob_equal(&a->table, &b->table);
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

bool pattern_matches(const Pattern *pattern, const Subject *subject)
{
    return glob_matches(&pattern->table, subject->table) && glob_matches(&pattern->schema, subject->schema) &&
           glob_matches(&pattern->database, subject->database) && glob_matches(&pattern->role, subject->role);
}
