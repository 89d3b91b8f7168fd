#include "proxy/session/record.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/digest.h"

enum {
    MAX_QUOTED = 2 * CLIENT_MAX_NAME,
    MAX_EVENT = 768,
    RETRY_PERIOD_MS = 5000, /* a login counts as a retry in the refusal's period and in the next */
};

/* The address stands before anything that the client chose, for programs that ban by the log. */
__attribute__((format(printf, 3, 4))) static void say(const Session *session, LogLevel level,
                                                      const char *format, ...)
{
    if (!log_shows(level))
        return;
    char event[MAX_EVENT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(event, sizeof event, format, arguments);
    va_end(arguments);
    const ClientInfo *info = &session->info;
    char user[MAX_QUOTED], database[MAX_QUOTED];
    if (info->user[0])
        log_line(level, "client %" PRIu64 " (%s): user %s, database %s: %s", info->id, info->address,
                 log_quote(info->user, user, sizeof user),
                 log_quote(info->database, database, sizeof database), event);
    else
        log_line(level, "client %" PRIu64 " (%s): %s", info->id, info->address, event);
}

void record_refusal(const Session *session, const Refusal *refusal)
{
    say(session, LOG_WARNING, "%s. %s", refusal->cause, refusal->cure);
    atomic_fetch_add(&session->sessions->commons->refused, 1);
}

/* A retry has the same host, user and database. It may come to any worker, so the marks are in Commons. */
static uint64_t retry_mark(const Session *session, uint64_t periods_ago)
{
    const ClientInfo *info = &session->info;
    const char *port = strrchr(info->address, ':');
    Digest digest = digest_of((Bytes){info->address, port ? (size_t)(port - info->address) : 0});
    digest_add(&digest, bytes_of(info->user));
    digest_add(&digest, bytes_of(info->database));
    digest_add_number(&digest, uv_now(session->timer.loop) / RETRY_PERIOD_MS - periods_ago);
    return digest.low;
}

static atomic_uint_fast64_t *place_of(const Session *session, uint64_t mark)
{
    return &session->sessions->commons->refused_over_tls[mark % COMMONS_REFUSALS_KEPT];
}

void record_refusal_over_tls(const Session *session)
{
    uint64_t mark = retry_mark(session, 0);
    if (session->info.client_tls)
        atomic_store(place_of(session, mark), mark);
}

static bool take_mark(const Session *session, uint64_t periods_ago)
{
    uint_fast64_t mark = retry_mark(session, periods_ago);
    return atomic_compare_exchange_strong(place_of(session, mark), &mark, 0);
}

void record_acceptance(const Session *session, const Address *upstream)
{
    char text[CONFIG_MAX_ADDRESS];
    say(session, LOG_DEBUG, "authenticated by upstream %s", address_text(upstream, text));
    if (!session->info.client_tls && (take_mark(session, 0) || take_mark(session, 1)))
        say(session, LOG_WARNING,
            "downgrade: it came back without TLS after its login over TLS was refused, and is now "
            "unencrypted. "
            "Cure that refusal, and set client_sslmode = require.");
}

/* The server's own words are left out: they can quote a value from the startup packet. */
static const char *meaning_of(const char *sqlstate)
{
    static const char *const meanings[][2] = {
        {SQLSTATE_BAD_PASSWORD, "wrong password, or no such role"},
        {SQLSTATE_NOT_AUTHORIZED, "pg_hba.conf or the role does not allow it"},
        {"3D000", "no such database"},
        {"42501", "permission denied"},
        {SQLSTATE_TOO_MANY_CONNECTIONS, "the server has too many connections"},
        {SQLSTATE_CANNOT_CONNECT_NOW, "the server does not accept connections now"},
    };
    for (size_t i = 0; i < COUNT_OF(meanings); i++) {
        if (strcmp(sqlstate, meanings[i][0]) == 0)
            return meanings[i][1];
    }
    return "see the server's log";
}

void record_failed_login(const Session *session, const char *sqlstate)
{
    if (*sqlstate)
        say(session, LOG_INFO, "login failed: %s (SQLSTATE %s)", meaning_of(sqlstate), sqlstate);
    else /* psql does so before it prompts for a password */
        say(session, LOG_DEBUG, "the login was broken off");
}

void record_login(Session *session)
{
    const ClientInfo *info = &session->info;
    char application[MAX_QUOTED];
    session->is_logged = session->sessions->setup->settings->log_connections;
    if (session->is_logged)
        say(session, LOG_INFO,
            "logged in: application %s, backend pid %" PRIu32 ", client TLS %s, upstream TLS %s",
            log_quote(info->application, application, sizeof application), info->backend_pid,
            info->client_tls ? "on" : "off", info->upstream_tls ? "on" : "off");
}

void record_end(const Session *session)
{
    if (session->is_logged)
        say(session, LOG_INFO, "disconnected after %" PRId64 " s",
            (int64_t)time(NULL) - session->info.connected_at);
}
