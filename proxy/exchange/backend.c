#include "proxy/exchange/backend.h"

#include <stdlib.h>

#include "base/clock.h"
#include "rewrite/catalog/caller.h"

static bool starts_with(const char *tag, const char *word)
{
    return strncmp(tag, word, strlen(word)) == 0;
}

static Effects effects_of(const char *tag)
{
    static const char *const verbs[] = {"SET", "RESET", "DISCARD", "CREATE", "ALTER", "DROP", "DO", "CALL"};
    Effects effects = {.drops_statements =
                           strcmp(tag, "DEALLOCATE ALL") == 0 || strcmp(tag, "DISCARD ALL") == 0,
                       .replaces_statement = strcmp(tag, "PREPARE") == 0};
    for (size_t i = 0; i < COUNT_OF(verbs); i++)
        effects.changes_meanings |= starts_with(tag, verbs[i]);
    return effects;
}

static void note_write(Backend *backend, const char *tag)
{
    static const char *const verbs[] = {"INSERT",   "UPDATE",  "DELETE", "MERGE", "COPY",
                                        "TRUNCATE", "REFRESH", "DO",     "CALL"};
    for (size_t i = 0; i < COUNT_OF(verbs); i++)
        backend->has_written |= starts_with(tag, verbs[i]);
    if (backend->has_written)
        backend->wrote_at_us = clock_us();
}

Effects backend_take_tag(Backend *backend, Bytes body)
{
    const char *tag = wire_read_string(&(WireReader){.rest = body});
    if (strcmp(tag, "BEGIN") == 0 || strcmp(tag, "START TRANSACTION") == 0) {
        backend->standing = STANDING_BLOCK;
        return (Effects){0};
    }
    backend->settings_unreported = true;
    backend_take_bind(backend);
    if (starts_with(tag, "SELECT"))
        return (Effects){0};
    note_write(backend, tag);
    /* ROLLBACK TO and AND CHAIN have the same tags as the commands that end a block. */
    if (strcmp(tag, "COMMIT") == 0 || strcmp(tag, "ROLLBACK") == 0 || strcmp(tag, "PREPARE TRANSACTION") == 0)
        backend->standing = STANDING_IMPLICIT;
    return effects_of(tag);
}

void backend_take_bind(Backend *backend)
{
    if (backend->standing == STANDING_IDLE)
        backend->standing = STANDING_IMPLICIT;
}

void backend_take_ready(Backend *backend, Bytes body, bool answers_sync)
{
    backend->settings_unreported = false;
    if (backend->has_written)
        backend->wrote_at_us = clock_us();
    backend->has_written &= !bytes_are(body, "I");
    backend->has_executed &= !answers_sync && !bytes_are(body, "I");
    if (bytes_are(body, "I"))
        backend->standing = STANDING_IDLE;
    else if (!bytes_are(body, "T"))
        backend->standing = STANDING_FAILED;
    else if (backend->standing != STANDING_BLOCK && backend->has_executed &&
             backend->version >= FIRST_WITH_PIPELINE_BLOCKS)
        backend->standing = STANDING_UNCLEAR;
    else
        backend->standing = STANDING_BLOCK;
}

bool backend_take_setting(Backend *backend, Bytes body)
{
    static const char *const of_literals[] = {"TimeZone", "DateStyle", "IntervalStyle", "client_encoding",
                                              "standard_conforming_strings"};
    WireReader reader = {.rest = body};
    const char *name = wire_read_string(&reader), *value = wire_read_string(&reader);
    if (strcmp(name, "server_version") == 0)
        backend->version = strtol(value, NULL, 10);
    else if (strcmp(name, "standard_conforming_strings") == 0)
        backend->has_odd_strings = strcmp(value, "on") != 0;
    else if (strcmp(name, "client_encoding") == 0)
        backend->has_odd_encoding = caller_check_encoding(bytes_of(value)) != REASON_NONE;
    if (strcmp(name, "client_encoding") == 0)
        backend->client_has_utf8 = strcmp(value, "UTF8") == 0;
    else if (strcmp(name, "server_encoding") == 0)
        backend->server_has_utf8 = strcmp(value, "UTF8") == 0;
    bool matters = text_is_one_of(name, of_literals, COUNT_OF(of_literals));
    backend->settings_changes += matters;
    return matters;
}

uint64_t backend_settings(const Backend *backend)
{
    return backend->settings_unreported ? SETTINGS_UNKNOWN : backend->settings_changes + 1;
}

Reason backend_check_text(const Backend *backend)
{
    if (backend->has_odd_encoding)
        return REASON_ENCODING;
    return backend->has_odd_strings ? REASON_NONSTANDARD_STRINGS : REASON_NONE;
}

Dialect backend_dialect(const Backend *backend)
{
    return (Dialect){backend->version, backend->client_has_utf8 && backend->server_has_utf8};
}
