/* A session before its login is accepted: encryption, the startup packet, the way upstream, and the login. */
#include <inttypes.h>

#include "base/hash_table.h"
#include "base/log.h"
#include "proxy/login/login.h"
#include "proxy/login/startup.h"
#include "proxy/session/dial.h"
#include "proxy/session/session.h"

enum {
    MIN_WAITING_LIMIT = 1024,
};

typedef enum {
    ARRIVAL_SILENT, /* no startup packet yet */
    ARRIVAL_DIALING,
    ARRIVAL_CANCELING,
    ARRIVAL_LOGGING_IN,
    ARRIVAL_DERIVING, /* the thread pool has `login` */
} ArrivalState;

struct Arrival {
    Session *session; /* NULL once the session has ended */
    Setup *setup;
    ArrivalState state;
    bool is_local, is_unix;
    bool asked_for_ssl, asked_for_gss, is_direct_tls;
    bool is_waiting; /* it is in the `waiting` list */
    bool is_cancel;
    bool was_negotiated;
    bool server_ended;
    Buffer from_client, from_server;
    Buffer packet;    /* the startup packet, for each attempt */
    Startup startup;  /* borrows from `packet` */
    Buffer rejection; /* the server's answer to the first attempt, during a second */
    Dial *dial;
    Login *login;
    uv_work_t derivation;
    Arrival *prev, *next;
};

static void go_upstream(Arrival *arrival, DialMode mode);
static void advance_login(Arrival *arrival);

static void stop_waiting(Arrival *arrival)
{
    if (!arrival->is_waiting)
        return;
    Sessions *sessions = arrival->session->sessions;
    DL_DELETE(sessions->waiting, arrival);
    sessions->waiting_count--;
    arrival->is_waiting = false;
}

void arrival_free(Arrival *arrival)
{
    if (!arrival)
        return;
    if (arrival->state == ARRIVAL_DERIVING) {
        arrival->session = NULL;
        uv_cancel((uv_req_t *)&arrival->derivation); /* on_derived comes either way */
        return;
    }
    stop_waiting(arrival);
    dial_cancel(arrival->dial);
    login_free(arrival->login);
    buffer_free(&arrival->from_client);
    buffer_free(&arrival->from_server);
    buffer_free(&arrival->packet);
    buffer_free(&arrival->rejection);
    setup_release(arrival->setup);
    memory_free(arrival);
}

static void watch(const Arrival *arrival)
{
    const Session *session = arrival->session;
    bool has_room = arrival->from_client.size < LOGIN_MAX_MESSAGE && link_unsent(session->client) == 0;
    link_watch(session->client, has_room && !session->client_ended);
    if (session->server)
        link_watch(session->server, arrival->state != ARRIVAL_DERIVING && link_unsent(session->client) == 0);
}

static void report_upstream(const Arrival *arrival, bool failed)
{
    Commons *commons = arrival->session->sessions->commons;
    atomic_store(&commons->upstream_failed, failed);
    atomic_fetch_add(&commons->upstream_failures, failed);
}

static void refuse_for_upstream(Arrival *arrival, const char *fault)
{
    char upstream[CONFIG_MAX_ADDRESS];
    report_upstream(arrival, true);
    session_refuse(arrival->session,
                   refusal_of(SQLSTATE_CONNECTION_FAILURE,
                              "Check that PostgreSQL runs there, and see its log.", "upstream %s %s",
                              address_text(&arrival->setup->settings->upstream, upstream), fault));
}

static void begin_relay(Arrival *arrival)
{
    Session *session = arrival->session;
    Sessions *sessions = session->sessions;
    const Startup *startup = &arrival->startup;
    session->exchange =
        exchange_new(sessions->engine, startup->database, startup->user, startup->is_replication);
    if (!session->exchange) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    atomic_fetch_add(&sessions->commons->accepted, 1);
    pthread_mutex_lock(&sessions->lock);
    session->info.upstream_tls = link_tls(session->server) != NULL;
    pthread_mutex_unlock(&sessions->lock);
    session->arrival = NULL;
    relay_start(session, buffer_bytes(&arrival->from_server), buffer_bytes(&arrival->from_client));
    if (arrival->server_ended && session->state == SESSION_RELAYING)
        session_close(session);
    arrival_free(arrival);
}

static void pass_on_error(Session *session, const Buffer *error)
{
    link_write(session->client, buffer_bytes(error));
    session_close(session);
}

/* pg_hba.conf may admit only TLS or only plain connections, so `allow` and `prefer` try the other kind. */
static void on_not_admitted(Arrival *arrival)
{
    Session *session = arrival->session;
    bool used_tls = link_tls(session->server) != NULL;
    SslMode sslmode = arrival->setup->settings->upstream_sslmode;
    if (!arrival->setup->upstream_tls || arrival->rejection.size > 0 ||
        sslmode != (used_tls ? SSLMODE_PREFER : SSLMODE_ALLOW)) {
        pass_on_error(session, &arrival->from_server);
        return;
    }
    arrival->rejection = arrival->from_server;
    arrival->from_server = (Buffer){0};
    arrival->server_ended = false;
    arrival->was_negotiated = login_was_negotiated(arrival->login);
    login_free(arrival->login);
    arrival->login = NULL;
    link_close(session->server);
    session->server = NULL;
    go_upstream(arrival, used_tls ? DIAL_PLAIN : DIAL_TLS);
}

static void derive(uv_work_t *derivation)
{
    const Arrival *arrival = derivation->data;
    login_derive_key(arrival->login);
}

static void on_derived(uv_work_t *derivation, int status)
{
    (void)status;
    Arrival *arrival = derivation->data;
    arrival->state = ARRIVAL_LOGGING_IN;
    if (arrival->session)
        advance_login(arrival);
    else
        arrival_free(arrival);
}

static void advance_login(Arrival *arrival)
{
    Session *session = arrival->session;
    Outboxes *out = &session->sessions->out;
    LoginStreams streams = {&arrival->from_client, &arrival->from_server, outbox_buffer(&out->to_client),
                            outbox_buffer(&out->to_server)};
    LoginStatus status = login_advance(arrival->login, &streams);
    if (status == LOGIN_ACCEPTED) {
        begin_relay(arrival);
    } else if (!session_flush(session)) {
        session_refuse(session, refusal_out_of_memory());
    } else if (status == LOGIN_REFUSED) {
        session_refuse(session, *login_refusal(arrival->login));
    } else if (status == LOGIN_NOT_ADMITTED) {
        on_not_admitted(arrival);
    } else if (status == LOGIN_OVER || (status == LOGIN_NEEDS_CLIENT && session->client_ended)) {
        session_close(session);
    } else if (arrival->server_ended) {
        refuse_for_upstream(arrival, "closed the connection during the login");
    } else {
        if (status == LOGIN_NEEDS_KEY) {
            arrival->state = ARRIVAL_DERIVING;
            arrival->derivation.data = arrival;
            uv_queue_work(session->sessions->space.loop, &arrival->derivation, derive, on_derived);
        }
        watch(arrival);
    }
}

static void on_server(void *owner, bool readable)
{
    Arrival *arrival = owner;
    Bytes data = {0};
    if (readable && link_read(arrival->session->server, &data) != LINK_OPEN)
        arrival->server_ended = true;
    if (!arrival->is_cancel)
        buffer_append(&arrival->from_server, data);
    if (arrival->from_server.failed)
        session_refuse(arrival->session, refusal_out_of_memory());
    else if (arrival->state == ARRIVAL_LOGGING_IN)
        advance_login(arrival);
    else if (arrival->server_ended) /* the client takes the close to mean that its cancel has been handled */
        session_close(arrival->session);
    else
        watch(arrival);
}

static Login *new_login(const Arrival *arrival)
{
    const Settings *settings = arrival->setup->settings;
    const Tls *client = link_tls(arrival->session->client), *server = link_tls(arrival->session->server);
    LoginTerms terms = {
        .mode = settings->auth,
        .user = arrival->startup.user,
        .allow_passwordless = settings->allow_passwordless || arrival->is_local,
        .client_tls = client != NULL,
        .client_is_unix = arrival->is_unix,
        .upstream_tls = server != NULL,
        .upstream_is_local = address_is_local(&settings->upstream),
        .client_binding = tls_binding(client),
        .upstream_binding = tls_binding(server),
        .was_negotiated = arrival->was_negotiated,
    };
    return login_new(&terms);
}

static void on_dialed(void *owner, Link *server, const Refusal *refusal)
{
    Arrival *arrival = owner;
    Session *session = arrival->session;
    arrival->dial = NULL;
    if (!server && arrival->rejection.size > 0) {
        pass_on_error(session, &arrival->rejection);
        return;
    }
    report_upstream(arrival, !server);
    if (!server) {
        session_refuse(session, *refusal);
        return;
    }
    session->server = server;
    link_set_owner(server, on_server, arrival);
    if (!arrival->is_cancel && !(arrival->login = new_login(arrival))) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    atomic_fetch_add(&session->sessions->commons->cancel_requests, arrival->is_cancel);
    arrival->state = arrival->is_cancel ? ARRIVAL_CANCELING : ARRIVAL_LOGGING_IN;
    link_write(server, buffer_bytes(&arrival->packet));
    watch(arrival);
}

static void go_upstream(Arrival *arrival, DialMode mode)
{
    arrival->state = ARRIVAL_DIALING;
    arrival->dial = dial_start(&arrival->session->sessions->space, arrival->setup, mode, on_dialed, arrival);
    if (arrival->dial)
        watch(arrival);
    else
        session_refuse(arrival->session, refusal_out_of_memory());
}

static DialMode first_dial_mode(const Setup *setup)
{
    SslMode sslmode = setup->settings->upstream_sslmode;
    if (!setup->upstream_tls || sslmode == SSLMODE_ALLOW)
        return DIAL_PLAIN;
    return sslmode == SSLMODE_PREFER ? DIAL_TLS_OR_PLAIN : DIAL_TLS;
}

static void describe_client(Session *session, const Startup *startup)
{
    ClientInfo *info = &session->info;
    pthread_mutex_lock(&session->sessions->lock);
    snprintf(info->user, sizeof info->user, "%s", startup->user);
    snprintf(info->database, sizeof info->database, "%s", startup->database);
    snprintf(info->application, sizeof info->application, "%s", startup->application);
    info->is_replication = startup->is_replication;
    info->client_tls = link_tls(session->client) != NULL;
    pthread_mutex_unlock(&session->sessions->lock);
}

static void on_startup_packet(Arrival *arrival, Bytes packet)
{
    Session *session = arrival->session;
    buffer_append(&arrival->packet, packet);
    buffer_consume(&arrival->from_client, packet.size);
    if (arrival->packet.failed) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    Refusal unused;
    arrival->is_cancel =
        startup_decode(buffer_bytes(&arrival->packet), &arrival->startup, &unused) == STARTUP_CANCEL;
    int64_t limit = arrival->setup->settings->max_connections;
    if (!arrival->is_cancel && !session_take_slot(session, limit)) {
        session_refuse(session, refusal_of(SQLSTATE_TOO_MANY_CONNECTIONS,
                                           "Close connections, or raise max_connections under [proxy].",
                                           "too many clients: max_connections is %" PRId64, limit));
        return;
    }
    if (!arrival->is_cancel) {
        stop_waiting(arrival);
        describe_client(session, &arrival->startup);
    }
    go_upstream(arrival, first_dial_mode(arrival->setup));
}

static void end_after_failure(Session *session)
{
    const Tls *tls = link_tls(session->client);
    if (tls && tls_failure(tls))
        log_line(LOG_WARNING, "client %" PRIu64 " (%s): TLS failed: %s", session->info.id,
                 session->info.address, tls_failure(tls));
    session_end(session);
}

/* All input so far belongs to the handshake. */
static void start_tls(Arrival *arrival)
{
    Session *session = arrival->session;
    Tls *tls = tls_accept(arrival->setup->client_tls);
    if (!tls || link_start_tls(session->client, tls, buffer_bytes(&arrival->from_client)) != LINK_OPEN) {
        end_after_failure(session);
        return;
    }
    buffer_clear(&arrival->from_client);
    watch(arrival);
}

static void refuse_violation(Arrival *arrival, const char *cure, const char *cause)
{
    session_refuse(arrival->session, refusal_of(SQLSTATE_PROTOCOL_VIOLATION, cure, "%s", cause));
}

static void on_direct_tls(Arrival *arrival)
{
    if (link_tls(arrival->session->client) || arrival->asked_for_ssl || arrival->asked_for_gss) {
        refuse_violation(arrival, "Start TLS once, before anything else.", "unexpected TLS handshake");
    } else if (!arrival->setup->client_tls) {
        refuse_violation(arrival, "Set tls_cert and tls_key.",
                         "the client started TLS, which is not offered");
    } else {
        arrival->is_direct_tls = true;
        start_tls(arrival);
    }
}

static void on_encryption_request(Arrival *arrival, bool is_ssl)
{
    Link *client = arrival->session->client;
    bool *asked = is_ssl ? &arrival->asked_for_ssl : &arrival->asked_for_gss;
    if (*asked || link_tls(client)) {
        refuse_violation(arrival, "Ask for encryption once.", "repeated encryption request");
        return;
    }
    /* They would be taken for part of the encrypted stream, though anyone on the way can have put them there.
     */
    if (arrival->from_client.size > STARTUP_HEAD_SIZE) {
        refuse_violation(arrival,
                         "Wait for the answer to the request. If the client does, suspect the network.",
                         "received unencrypted data after an encryption request");
        return;
    }
    *asked = true;
    buffer_clear(&arrival->from_client);
    bool agrees = is_ssl && arrival->setup->client_tls;
    link_write(client, bytes_of(agrees ? "S" : "N"));
    if (agrees)
        start_tls(arrival);
    else
        watch(arrival);
}

static void read_startup(Arrival *arrival)
{
    Session *session = arrival->session;
    Startup startup;
    Refusal refusal;
    StartupKind kind = startup_decode(buffer_bytes(&arrival->from_client), &startup, &refusal);
    const Tls *tls = link_tls(session->client);
    if (arrival->is_direct_tls && tls_is_established(tls) && !tls_agreed_on_postgresql(tls))
        refuse_violation(arrival, "Offer the ALPN protocol \"postgresql\", or send an SSLRequest first.",
                         "direct TLS without ALPN");
    else if (kind == STARTUP_LOGIN || kind == STARTUP_CANCEL)
        on_startup_packet(arrival, startup.packet);
    else if (kind == STARTUP_INVALID)
        session_refuse(session, refusal);
    else if (session->client_ended)
        session_end(session);
    else if (kind == STARTUP_INCOMPLETE)
        watch(arrival);
    else if (kind == STARTUP_DIRECT_TLS)
        on_direct_tls(arrival);
    else
        on_encryption_request(arrival, kind == STARTUP_SSL_REQUEST);
}

static void on_client(void *owner, bool readable)
{
    Arrival *arrival = owner;
    Session *session = arrival->session;
    Bytes data = {0};
    LinkStatus status = readable ? link_read(session->client, &data) : LINK_OPEN;
    buffer_append(&arrival->from_client, data);
    if (status != LINK_OPEN)
        session->client_ended = true;
    if (status == LINK_FAILED && !arrival->is_cancel)
        end_after_failure(session);
    else if (arrival->from_client.failed)
        session_refuse(session, refusal_out_of_memory());
    else if (arrival->state == ARRIVAL_SILENT)
        read_startup(arrival);
    else if (arrival->state == ARRIVAL_LOGGING_IN)
        advance_login(arrival);
    else
        watch(arrival);
}

/* The oldest goes, not the newest, so that sockets which never speak cannot lock real clients out. */
static void limit_waiting(Sessions *sessions)
{
    int64_t max_connections = sessions->setup->settings->max_connections;
    size_t limit = max_connections > MIN_WAITING_LIMIT ? (size_t)max_connections : MIN_WAITING_LIMIT;
    if (sessions->waiting_count >= limit)
        session_refuse(sessions->waiting->session,
                       refusal_of(SQLSTATE_TOO_MANY_CONNECTIONS,
                                  "Send the startup packet right after connecting.",
                                  "too many connections have not begun to log in"));
}

void arrival_start(Session *session, const Endpoint *peer)
{
    Sessions *sessions = session->sessions;
    limit_waiting(sessions);
    Arrival *arrival = session->arrival = memory_new(sizeof *arrival);
    if (!arrival) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    arrival->session = session;
    arrival->setup = setup_retain(sessions->setup);
    arrival->is_local = endpoint_is_local(peer);
    arrival->is_unix = peer->any.sa_family == AF_UNIX;
    DL_APPEND(sessions->waiting, arrival);
    sessions->waiting_count++;
    arrival->is_waiting = true;
    link_set_owner(session->client, on_client, arrival);
    watch(arrival);
}

void arrival_time_out(Session *session)
{
    Arrival *arrival = session->arrival;
    if (session->sessions->is_draining)
        session_dismiss(
            session, refusal_of(SQLSTATE_CANNOT_CONNECT_NOW, "Connect again.", "the proxy is shutting down"));
    else if (arrival->state == ARRIVAL_DIALING)
        refuse_for_upstream(arrival, "did not answer within login_timeout");
    else
        session_refuse(session, refusal_of(SQLSTATE_CANCELED, "Log in sooner, or raise login_timeout.",
                                           "the login did not finish within login_timeout"));
}
