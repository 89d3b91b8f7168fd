#include "rewrite/session.h"

#include "rewrite/row.h"

Reason session_check_encoding(Bytes client_encoding)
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

bool session_learn(Session *session, Bytes row)
{
    Bytes context = row_take(&row), pid = row_take(&row);
    bool is_new = !bytes_equal(context, buffer_bytes(&session->context));
    session->has_changed |= is_new && session->context.size > 0;
    buffer_clear(&session->context);
    buffer_append(&session->context, context);
    session->id = session->login;
    digest_add(&session->id, context);
    session->is_direct = row_take_number(&pid) == session->announced_pid;
    session->on_standby = row_take_flag(&row);

    Bytes client_encoding = row_take(&row), server_encoding = row_take(&row);
    session->recodes = !converts_both_ways(client_encoding, server_encoding);
    if (!bytes_are(row_take(&row), "on"))
        session->refusal = REASON_NONSTANDARD_STRINGS;
    else if (!row_take_flag(&row))
        session->refusal = REASON_UNSUPPORTED_SERVER;
    else
        session->refusal = session_check_encoding(client_encoding);
    session->is_known = !session->context.failed;
    session->is_in_doubt = session->is_outdated = false;
    return is_new;
}

void session_free(Session *session, Store *store)
{
    if (session->is_known || session->context.data)
        store_release(store, &session->cursors);
    buffer_free(&session->context);
}
