#include "rewrite/catalog/caller.h"

#include <stdio.h>

#include "rewrite/sql/row.h"

void caller_log_in(Caller *caller, const char *database, const char *role)
{
    (void)snprintf(caller->database, sizeof caller->database, "%s", database);
    (void)snprintf(caller->role, sizeof caller->role, "%s", role);
    digest_add(&caller->login, bytes_of(database));
    digest_add(&caller->login, bytes_of(role));
}

Reason caller_check_encoding(Bytes client_encoding)
{
    /* In these, the second byte of a character can be a quote or a backslash. */
    static const char *const unsafe[] = {"BIG5", "GB18030", "GBK", "JOHAB", "SHIFT_JIS_2004", "SJIS", "UHC"};
    for (size_t i = 0; i < COUNT_OF(unsafe); i++) {
        if (bytes_are(client_encoding, unsafe[i]))
            return REASON_ENCODING;
    }
    return REASON_NONE;
}

static bool converts_both_ways(Bytes client, Bytes server)
{
    return bytes_equal(client, server) || bytes_are(client, "SQL_ASCII") ||
           (bytes_are(client, "UTF8") && (bytes_are(server, "LATIN1") || bytes_are(server, "LATIN9")));
}

bool caller_learn(Caller *caller, Bytes row)
{
    Bytes context = {0};
    for (size_t depth = 0; depth < DEPTH_COUNT; depth++) {
        context = row_take(&row);
        caller->context_sizes[depth] = context.size;
    }
    Bytes pid = row_take(&row);
    bool is_new = !bytes_equal(context, buffer_bytes(&caller->context));
    caller->has_changed |= is_new && caller->context.size > 0;
    buffer_clear(&caller->context);
    buffer_append(&caller->context, context);
    caller->id = caller->login;
    digest_add(&caller->id, context);
    caller->is_direct = row_take_number(&pid) == caller->announced_pid;
    caller->on_standby = row_take_flag(&row);
    caller->shuns_loops = bytes_are(row_take(&row), "off");

    Bytes client_encoding = row_take(&row), server_encoding = row_take(&row);
    caller->recodes = !converts_both_ways(client_encoding, server_encoding);
    if (!context.data)
        caller->refusal = REASON_UNSUPPORTED_SERVER;
    else if (!bytes_are(row_take(&row), "on"))
        caller->refusal = REASON_NONSTANDARD_STRINGS;
    else
        caller->refusal = caller_check_encoding(client_encoding);
    caller->is_known = !caller->context.failed;
    caller->is_in_doubt = caller->is_outdated = false;
    return is_new;
}

Bytes caller_context(const Caller *caller, Depth depth)
{
    Bytes context = buffer_bytes(&caller->context);
    return bytes_take(&context, caller->context_sizes[depth]);
}

void caller_free(Caller *caller)
{
    buffer_free(&caller->context);
}
