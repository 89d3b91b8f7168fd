#include "conf/values.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "conf/address.h"
#include "conf/columns.h"

enum {
    MAX_ORDERINGS = 64,
    MAX_QUOTED = 80, /* of a value, in an error */
    MAX_PHRASE = 128,
};

struct Unit {
    const char *names[6]; /* the first is the one written; "" is a bare number */
    int64_t factor;       /* 0 ends a list of units */
};

static const Unit count_units[] = {{{""}, 1}, {{NULL}, 0}};

static const Unit size_units[] = {
    {{"TB", "t", "tib"}, INT64_C(1) << 40},
    {{"GB", "g", "gib"}, INT64_C(1) << 30},
    {{"MB", "m", "mib"}, INT64_C(1) << 20},
    {{"kB", "k", "kib"}, INT64_C(1) << 10},
    {{"B", "bytes", ""}, 1},
    {{NULL}, 0},
};

static const Unit duration_units[] = {
    {{"d", "day", "days"}, 86400000},
    {{"h", "hr", "hour", "hours"}, 3600000},
    {{"min", "m", "mins", "minute", "minutes"}, 60000},
    {{"s", "sec", "secs", "second", "seconds", ""}, 1000},
    {{"ms"}, 1},
    {{NULL}, 0},
};

/* A value that can hold neither quotes nor comment marks, without them. */
static Bytes bare(Bytes text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == ';' || text.data[i] == '#')
            text = text_trim((Bytes){text.data, i});
    }
    return text_is_quoted(text) ? text_trim((Bytes){text.data + 1, text.size - 2}) : text;
}

static bool reject(Reading *reading, const Key *key, Bytes text, const char *expected)
{
    if (text.size == 0)
        return reading_fail(reading, "%s has no value: it must be %s", key->name, expected);
    return reading_fail(reading, "%s must be %s, not \"%.*s\"", key->name, expected,
                        text_shown(text, MAX_QUOTED), text.data);
}

static int find_word(Bytes text, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count && words[i]; i++) {
        if (text_is_word(text, words[i]))
            return (int)i;
    }
    return -1;
}

static int find_choice(const Key *key, Bytes text)
{
    return find_word(text, key->choices, KEY_MAX_CHOICES);
}

_Static_assert(sizeof(Mode) == sizeof(int), "a choice is stored as an int");

static bool parse_choice(Reading *reading, const Key *key, Bytes text, void *field)
{
    int choice = find_choice(key, bare(text));
    if (choice >= 0) {
        memcpy(field, &choice, sizeof choice);
        return true;
    }
    char expected[MAX_PHRASE] = "";
    for (const char *const *word = key->choices; *word; word++) {
        size_t used = strlen(expected);
        const char *separator = word[1] ? ", " : " or ";
        (void)snprintf(expected + used, sizeof expected - used, "%s%s", used ? separator : "", *word);
    }
    return reject(reading, key, text, expected);
}

static void write_choice(Buffer *out, const Key *key, const void *field)
{
    int choice;
    memcpy(&choice, field, sizeof choice);
    buffer_append_text(out, key->choices[choice]);
}

/* SWITCH_OFF, SWITCH_ON or -1. */
static int find_switch(Bytes text)
{
    static const char *const words[] = {"off", "on", "false", "true", "no", "yes", "0", "1"};

    int word = find_word(bare(text), words, COUNT_OF(words));
    return word < 0 ? word : word % 2;
}

static bool parse_switch(Reading *reading, const Key *key, Bytes text, void *field)
{
    int position = find_switch(text);
    *(bool *)field = position == SWITCH_ON;
    return position >= 0 || reject(reading, key, text, "on or off");
}

static bool parse_auto_switch(Reading *reading, const Key *key, Bytes text, void *field)
{
    int position = find_switch(text);
    if (position < 0)
        return parse_choice(reading, key, text, field);
    *(AutoSwitch *)field = (AutoSwitch)position;
    return true;
}

static void write_switch(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    buffer_append_text(out, *(const bool *)field ? "on" : "off");
}

static const char *number_text(const Key *key, int64_t number, char text[MAX_PHRASE])
{
    const Unit *unit = key->type->units;
    while (number % unit->factor != 0)
        unit++;
    (void)snprintf(text, MAX_PHRASE, "%" PRId64 "%s", number / unit->factor, number ? unit->names[0] : "");
    return text;
}

/* Removes digits from the front of `text`; `scale` becomes ten to the power of their count. */
static double take_digits(Bytes *text, double *scale)
{
    double number = 0;
    for (*scale = 1; text->size > 0; bytes_take(text, 1)) {
        if (isdigit((unsigned char)text->data[0])) {
            number = number * 10 + (text->data[0] - '0');
            *scale *= 10;
        } else if (text->data[0] != '_' || *scale == 1) {
            break;
        }
    }
    return number;
}

/* Every key's range lies within the whole numbers that a double holds exactly. */
static bool read_number(const ValueType *type, Bytes text, double *number)
{
    double scale = 1;
    *number = take_digits(&text, &scale);
    if (scale == 1)
        return false;
    /* A count takes no fraction: in much of the world 1.000 is a thousand. */
    if (text.size > 0 && text.data[0] == '.' && type->units != count_units) {
        bytes_take(&text, 1);
        double fraction = take_digits(&text, &scale);
        *number += fraction / scale;
    }
    for (const Unit *unit = type->units; unit->factor; unit++) {
        if (find_word(text_trim(text), unit->names, COUNT_OF(unit->names)) >= 0) {
            *number *= (double)unit->factor;
            return true;
        }
    }
    return false;
}

static bool parse_number(Reading *reading, const Key *key, Bytes text, void *field)
{
    double number = 0;
    if (find_choice(key, bare(text)) < 0 && !read_number(key->type, bare(text), &number))
        return reject(reading, key, text, key->type->example);
    if (number >= (double)key->min && number <= (double)key->max) {
        int64_t whole = (int64_t)number;
        *(int64_t *)field = whole + (number > (double)whole + 0.5);
        return true;
    }
    char min[MAX_PHRASE];
    char max[MAX_PHRASE];
    char range[3 * MAX_PHRASE];
    (void)snprintf(range, sizeof range, "from %s to %s", number_text(key, key->min, min),
                   number_text(key, key->max, max));
    return reject(reading, key, text, range);
}

static void write_number(Buffer *out, const Key *key, const void *field)
{
    char text[MAX_PHRASE];
    buffer_append_text(out, number_text(key, *(const int64_t *)field, text));
}

static bool read_address(Reading *reading, const Key *key, const char *value, Address *address)
{
    const char *flaw = address_parse(value, address);
    if (flaw && strchr(value, '@')) /* a password may stand before it */
        return reading_fail(reading, "%s takes HOST:PORT, without a user or a password", key->name);
    return !flaw || reading_fail(reading, "%s cannot be \"%.*s\": %s", key->name,
                                 text_shown(bytes_of(value), MAX_QUOTED), value, flaw);
}

/* A connection string may hold a password, so it is not repeated. */
static const char *unquote_addresses(Reading *reading, const Key *key, Bytes text)
{
    const char *value = reading_unquote(reading, text);
    if (!value || !(strstr(value, "://") || (strchr(value, '=') && value[0] != '/')))
        return value;
    reading_fail(reading, "%s takes HOST:PORT, not a URL or a connection string", key->name);
    return NULL;
}

static bool parse_address(Reading *reading, const Key *key, Bytes text, void *field)
{
    const char *value = unquote_addresses(reading, key, text);
    return value && read_address(reading, key, value, field);
}

static bool parse_addresses(Reading *reading, const Key *key, Bytes text, void *field)
{
    const char *value = unquote_addresses(reading, key, text);
    Address *items = value ? reading_new(reading, CONFIG_MAX_UPSTREAMS * sizeof *items) : NULL;
    if (!items)
        return false;
    Addresses *addresses = field;
    *addresses = (Addresses){items, 0};
    for (Bytes rest = bytes_of(value); rest.size > 0 || addresses->count == 0; addresses->count++) {
        if (addresses->count == CONFIG_MAX_UPSTREAMS)
            return reading_fail(reading, "%s can list at most %d addresses", key->name, CONFIG_MAX_UPSTREAMS);
        const char *item = reading_unquote(reading, text_trim(addresses_take(&rest)));
        if (!item || !read_address(reading, key, item, &items[addresses->count]))
            return false;
        if (addresses_include(addresses, &items[addresses->count]))
            return reading_fail(reading, "%s lists \"%.*s\" twice", key->name,
                                text_shown(bytes_of(item), MAX_QUOTED), item);
    }
    return true;
}

static void write_addresses(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    char text[CONFIG_MAX_UPSTREAMS * (CONFIG_MAX_ADDRESS + sizeof ", ")];
    buffer_append_text(out, addresses_text(field, text, sizeof text));
}

static void write_address(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    char text[CONFIG_MAX_ADDRESS];
    buffer_append_text(out, address_text(field, text));
}

static bool parse_text(Reading *reading, const Key *key, Bytes text, void *field)
{
    if (text.size > 0 && strchr("\"'", text.data[0]) && !text_is_quoted(text))
        return reading_fail(reading, "%s starts with a quote but does not end at the closing one", key->name);
    const char *value = reading_unquote(reading, text);
    *(const char **)field = value && *value ? value : NULL;
    return value != NULL;
}

static bool parse_secret(Reading *reading, const Key *key, Bytes text, void *field)
{
    if (reading->is_verbatim)
        return (*(const char **)field = reading_copy(reading, text)) != NULL;
    /* Otherwise `= #secret`, which is a comment, would leave the port open. */
    if (text.size == 0)
        return reading_fail(reading,
                            "%s has no value: remove the line, or quote a password that starts with ; or #",
                            key->name);
    return parse_text(reading, key, text, field);
}

static void write_secret(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    buffer_append_text(out, *(const char *const *)field ? "********" : "");
}

/* A relative path starts at the configuration file, so that it means the same from any directory. */
static const char *resolve_path(Reading *reading, const char *path)
{
    const char *slash = reading->file ? strrchr(reading->file, '/') : NULL;
    if (path[0] == '/' || !slash)
        return path;
    int directory = (int)(slash - reading->file);
    size_t size = (size_t)directory + strlen(path) + sizeof "/";
    char *whole = reading_new(reading, size);
    if (whole)
        (void)snprintf(whole, size, "%.*s/%s", directory, reading->file, path);
    return whole;
}

static bool parse_path(Reading *reading, const Key *key, Bytes text, void *field)
{
    const char **path = field;
    if (!parse_text(reading, key, text, field))
        return false;
    if (!*path || text_is_word(bytes_of(*path), "none")) {
        *path = NULL;
        return true;
    }
    int choice = find_choice(key, bytes_of(*path));
    *path = choice >= 0 ? key->choices[choice] : resolve_path(reading, *path);
    if (*path && choice < 0 && access(*path, R_OK) != 0)
        return reading_fail(reading, "%s: cannot read \"%s\": %s", key->name, *path, strerror(errno));
    return *path != NULL;
}

static void write_path(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    const char *path = *(const char *const *)field;
    buffer_append_text(out, path ? path : "");
}

/* Whether a list is empty, or is the word for that, which is the key's default. */
static bool is_no_list(const Key *key, Bytes text)
{
    return bare(text).size == 0 || text_is_word(bare(text), key->default_value);
}

static bool parse_columns(Reading *reading, const Key *key, Bytes text, void *field)
{
    RuleColumns *columns = field;
    *columns = (RuleColumns){0};
    if (!is_no_list(key, text) && !columns_parse(reading, text, columns))
        return false;
    for (size_t i = 0; i < columns->count; i++) {
        if (columns->items[i].is_expression)
            return reject(reading, key, text, "names of columns with commas between them");
    }
    return true;
}

static void write_columns(Buffer *out, const Key *key, const void *field)
{
    const RuleColumns *columns = field;
    if (columns->count == 0)
        buffer_append_text(out, key->default_value);
    columns_write(out, columns);
}

static bool parse_ordering(Reading *reading, const Key *key, Bytes text, void *field)
{
    RuleOrderings *orderings = field, before = *orderings;
    *orderings = (RuleOrderings){0};
    if (is_no_list(key, text))
        return true;
    if (before.count == MAX_ORDERINGS)
        return reading_fail(reading, "a section can have at most %d orderings", MAX_ORDERINGS);
    RuleColumns *items = reading_new(reading, (before.count + 1) * sizeof *items);
    if (!items || !columns_parse(reading, text, &items[before.count]))
        return false;
    for (size_t i = 0; i < before.count; i++)
        items[i] = before.items[i];
    *orderings = (RuleOrderings){items, before.count + 1};
    return true;
}

static void write_orderings(Buffer *out, const Key *key, const void *field)
{
    const RuleOrderings *orderings = field;
    if (orderings->count == 0)
        buffer_append_text(out, key->default_value);
    for (size_t i = 0; i < orderings->count; i++) {
        buffer_append_text(out, i > 0 ? "; " : "");
        columns_write(out, &orderings->items[i]);
    }
}

const ValueType type_address = {sizeof(Address), parse_address, .write = write_address};
const ValueType type_addresses = {sizeof(Addresses), parse_addresses, .write = write_addresses};
const ValueType type_auto_switch = {sizeof(AutoSwitch), parse_auto_switch, .write = write_choice};
const ValueType type_choice = {sizeof(int), parse_choice, .write = write_choice};
const ValueType type_columns = {sizeof(RuleColumns), parse_columns, .write = write_columns};
const ValueType type_orderings = {sizeof(RuleOrderings), parse_ordering, .write = write_orderings};
const ValueType type_path = {sizeof(char *), parse_path, .write = write_path};
const ValueType type_secret = {sizeof(char *), parse_secret, .write = write_secret};
const ValueType type_switch = {sizeof(bool), parse_switch, .write = write_switch};
const ValueType type_count = {sizeof(int64_t), parse_number, write_number, count_units,
                              "a whole number in digits, such as 1000"};
const ValueType type_duration = {sizeof(int64_t), parse_number, write_number, duration_units,
                                 "a time such as 500ms, 30s, 10min, 1.5h or 2d"};
const ValueType type_size = {sizeof(int64_t), parse_number, write_number, size_units,
                             "a size such as 512kB, 64MB or 1.5GB"};
