/* The value of cursor_store. It may hold a password, so no error repeats any of it. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "conf/address.h"
#include "conf/values.h"

enum {
    MAX_DATABASE_DIGITS = 5,
};

static const char default_port[] = ":6379";

/* Replaces each %XX by its byte. False if one is incomplete, or stands for NUL. */
static bool unescape(char *text)
{
    char *to = text;
    for (; *text; to++) {
        if (*text != '%') {
            *to = *text++;
            continue;
        }
        if (!isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
            return false;
        *to = (char)strtol((char[]){text[1], text[2], '\0'}, NULL, 16);
        if (!*to)
            return false;
        text += strlen("%XX");
    }
    *to = '\0';
    return true;
}

/* As for redis-cli, a single word is the password. */
static const char *read_login(char *login, StoreUrl *url)
{
    char *colon = strchr(login, ':'), *password = colon ? colon + 1 : login;
    if (colon)
        *colon = '\0';
    if (!unescape(password) || (colon && !unescape(login)))
        return "write a % in the user or the password as %25";
    url->user = colon && *login ? login : NULL;
    url->password = *password || url->user ? password : NULL;
    return NULL;
}

/* Cuts `mark` and the number that follows it off `place`. */
static const char *take_database(char *place, const char *mark, StoreUrl *url)
{
    char *found = strstr(place, mark);
    if (!found)
        return NULL;
    const char *digits = found + strlen(mark);
    if (digits[strspn(digits, "0123456789")] || strlen(digits) > MAX_DATABASE_DIGITS)
        return "the database must be a number of at most five digits";
    url->database = (int)strtol(digits, NULL, 10);
    *found = '\0';
    return NULL;
}

static const char *read_socket(char *place, StoreUrl *url)
{
    const char *flaw = take_database(place, "?db=", url);
    if (!flaw && (place[0] != '/' || strchr(place, '?')))
        flaw = "write unix://[USER]:PASSWORD@/PATH[?db=DB]";
    return flaw ? flaw : address_parse(place, &url->address);
}

static const char *read_host(char *place, StoreUrl *url)
{
    char text[CONFIG_MAX_ADDRESS + 1];
    const char *flaw = strchr(place, '?') ? "it takes no options after ?" : take_database(place, "/", url);
    const char *colon = strrchr(place, ':');
    (void)snprintf(text, sizeof text, "%s%s", place, colon && !strchr(colon, ']') ? "" : default_port);
    return flaw ? flaw : address_parse(text, &url->address);
}

/* NULL, or what is wrong. `url` points into `text` afterwards. */
static const char *read_url(char *text, StoreUrl *url)
{
    char *separator = text[0] == '/' ? NULL : strstr(text, "://");
    Bytes scheme = {text, separator ? (size_t)(separator - text) : 0};
    if (!separator && strncmp(text, "unix:", strlen("unix:")) == 0)
        text += strlen("unix:");
    if (text[0] == '/')
        return read_socket(text, url);
    if (text_is_word(scheme, "rediss") || text_is_word(scheme, "valkeys"))
        return "TLS to the store is not supported: reach it through a local tunnel, such as stunnel";
    bool is_unix = text_is_word(scheme, "unix") || text_is_word(scheme, "redis+unix");
    if (separator && !is_unix && !text_is_word(scheme, "redis") && !text_is_word(scheme, "valkey"))
        return "write redis://[USER]:PASSWORD@HOST:PORT[/DB], or the absolute path of a Unix socket";
    char *place = separator ? separator + strlen("://") : text, *at = strrchr(place, '@');
    if (at) {
        *at = '\0';
        const char *flaw = read_login(place, url);
        if (flaw)
            return flaw;
        place = at + 1;
    }
    return is_unix || place[0] == '/' ? read_socket(place, url) : read_host(place, url);
}

static bool parse_url(Reading *reading, const Key *key, Bytes text, void *field)
{
    char *value = reading_unquote(reading, text_trim(text));
    *(const StoreUrl **)field = NULL;
    if (!value || !*value || text_is_word(bytes_of(value), "none"))
        return value != NULL;
    StoreUrl *url = reading_new(reading, sizeof *url);
    if (!url)
        return false;
    const char *flaw = read_url(value, url);
    *(const StoreUrl **)field = url;
    return !flaw || reading_fail(reading, "%s is not valid: %s", key->name, flaw);
}

static void write_url(Buffer *out, const Key *key, const void *field)
{
    (void)key;
    const StoreUrl *url = *(const StoreUrl *const *)field;
    char text[CONFIG_MAX_ADDRESS];
    if (!url)
        return;
    buffer_append_text(out, url->address.is_unix ? "unix://" : "redis://");
    if (url->password)
        buffer_printf(out, "%s:********@", url->user ? url->user : "");
    buffer_append_text(out, address_text(&url->address, text));
    if (url->database > 0)
        buffer_printf(out, "%s%d", url->address.is_unix ? "?db=" : "/", url->database);
}

const ValueType type_store_url = {sizeof(StoreUrl *), parse_url, .write = write_url};

bool store_url_equal(const StoreUrl *a, const StoreUrl *b)
{
    if (!a || !b)
        return a == b;
    return address_equal(&a->address, &b->address) && text_equal(a->user, b->user) &&
           text_equal(a->password, b->password) && a->database == b->database;
}
