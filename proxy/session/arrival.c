/* A session before its login is accepted: encryption, the startup packet, the way upstream, and the login. */
#include <inttypes.h>

#include "base/hash_table.h"
#include "base/log.h"
#include "proxy/login/login.h"
#include "proxy/session/canvass.h"
#include "proxy/session/dial.h"
#include "proxy/session/record.h"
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
    bool was_negotiated;
    bool server_ended;
    Buffer from_client, from_server;
    Buffer packet;    /* the startup packet, for each attempt */
    Startup startup;  /* borrows from `packet` */
    Buffer rejection; /* the server's answer to the first attempt, during a second */
    Dial *dial;
    Canvass *canvass;
    size_t upstream; /* the one that has answered */
    Login *login;
    uv_work_t derivation;
    Arrival *prev, *next;
};

static void go_upstream(Arrival *arrival, size_t first, size_t end, DialMode mode);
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
    canvass_free(arrival->canvass);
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

static const Address *upstream_of(const Arrival *arrival)
{
    return arrival->dial ? dial_address(arrival->dial)
                         : &arrival->setup->settings->upstreams.items[arrival->upstream];
}

static void refuse_for_upstream(Arrival *arrival, const char *fault)
{
    char upstream[CONFIG_MAX_ADDRESS];
    commons_note_upstream(arrival->session->sessions->commons, false, 1);
    session_refuse(arrival->session,
                   refusal_of(SQLSTATE_CONNECTION_FAILURE,
                              "Check that PostgreSQL runs there, and see its log.", "upstream %s %s",
                              address_text(upstream_of(arrival), upstream), fault));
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
    record_acceptance(session, upstream_of(arrival));
    session->arrival = NULL;
    relay_start(session, buffer_bytes(&arrival->from_server), buffer_bytes(&arrival->from_client));
    if (arrival->server_ended && session->state == SESSION_RELAYING)
        session_close(session);
    arrival_free(arrival);
}

static void pass_on_rejection(Session *session, const Buffer *error)
{
    record_failed_login(session, SQLSTATE_NOT_AUTHORIZED);
    link_write(session->client, buffer_bytes(error));
    session_close(session);
}

/* pg_hba.conf may admit only TLS or only plain connections, so `allow` and `prefer` try the other kind. */
static void on_not_admitted(Arrival *arrival)
{
    Session *session = arrival->session;
    bool used_tls = link_tls(session->server) != NULL;
    SslMode sslmode = arrival->setup->settings->upstream_sslmode;
    if (!settings_allow_tls(arrival->setup->settings, arrival->upstream) || arrival->rejection.size > 0 ||
        sslmode != (used_tls ? SSLMODE_PREFER : SSLMODE_ALLOW)) {
        pass_on_rejection(session, &arrival->from_server);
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
    go_upstream(arrival, arrival->upstream, arrival->upstream + 1, used_tls ? DIAL_PLAIN : DIAL_TLS);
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
        record_refusal_over_tls(session);
        session_refuse(session, *login_refusal(arrival->login));
    } else if (status == LOGIN_NOT_ADMITTED) {
        on_not_admitted(arrival);
    } else if (status == LOGIN_OVER || (status == LOGIN_NEEDS_CLIENT && session->client_ended)) {
        record_failed_login(session, login_rejection(arrival->login));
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

static void take_from_server(Arrival *arrival, Bytes data, bool has_ended)
{
    arrival->server_ended |= has_ended;
    buffer_append(&arrival->from_server, data);
    if (arrival->from_server.failed)
        session_refuse(arrival->session, refusal_out_of_memory());
    else if (arrival->state == ARRIVAL_LOGGING_IN)
        advance_login(arrival);
    else
        watch(arrival);
}

static void on_server(void *owner, bool readable)
{
    Arrival *arrival = owner;
    Bytes data = {0};
    bool has_ended = readable && link_read(arrival->session->server, &data) != LINK_OPEN;
    take_from_server(arrival, data, has_ended);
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
        .upstream_is_local = address_is_local(upstream_of(arrival)),
        .client_binding = tls_binding(client),
        .upstream_binding = tls_binding(server),
        .was_negotiated = arrival->was_negotiated,
    };
    return login_new(&terms);
}

static void note_upstream_reached(Arrival *arrival, const Dialed *dialed)
{
    Commons *commons = arrival->session->sessions->commons;
    bool is_second_attempt = arrival->rejection.size > 0;
    bool is_accepting = dialed->answer == ANSWER_ACCEPTING;
    arrival->upstream = dialed->upstream;
    commons_note_upstream(commons, is_accepting, is_second_attempt ? 0 : dialed->upstream + !is_accepting);
    char text[CONFIG_MAX_ADDRESS];
    if (is_accepting && atomic_exchange(&commons->upstream_in_use, dialed->upstream) != dialed->upstream)
        log_line(dialed->upstream > 0 ? LOG_WARNING : LOG_INFO, "new clients now get upstream %s%s",
                 address_text(upstream_of(arrival), text),
                 dialed->upstream > 0 ? ", as none before it accepts connections" : "");
}

static void on_dialed(void *owner, const Dialed *dialed, const Refusal *refusal)
{
    Arrival *arrival = owner;
    Session *session = arrival->session;
    arrival->dial = NULL;
    if (!dialed && arrival->rejection.size > 0) {
        pass_on_rejection(session, &arrival->rejection);
        return;
    }
    if (!dialed) {
        commons_note_upstream(session->sessions->commons, false, arrival->setup->settings->upstreams.count);
        session_refuse(session, *refusal);
        return;
    }
    note_upstream_reached(arrival, dialed);
    session->server = dialed->link;
    link_set_owner(session->server, on_server, arrival);
    arrival->login = new_login(arrival);
    if (!arrival->login) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    arrival->state = ARRIVAL_LOGGING_IN;
    take_from_server(arrival, dialed->received, dialed->has_ended);
}

static void go_upstream(Arrival *arrival, size_t first, size_t end, DialMode mode)
{
    DialPlan plan = {first, end, mode, arrival->startup.packet, .patience_ms = DIAL_PATIENCE_MS};
    arrival->state = ARRIVAL_DIALING;
    arrival->dial = dial_start(&arrival->session->sessions->space, arrival->setup, &plan, on_dialed, arrival);
    if (arrival->dial)
        watch(arrival);
    else
        session_refuse(arrival->session, refusal_out_of_memory());
}

/* The client takes the close to mean that its cancel has been handled. */
static void on_canvassed(void *owner, const Canvassed *result)
{
    Arrival *arrival = owner;
    Session *session = arrival->session;
    if (result->pending > 0)
        return;
    commons_note_upstream(session->sessions->commons, result->accepted > 0, result->accepted == 0);
    if (result->accepted == 0) {
        session_refuse(session, result->failure);
        return;
    }
    atomic_fetch_add(&session->sessions->commons->cancel_requests, 1);
    session_close(session);
}

/* Its session may belong to another proxy, so nothing tells which upstream has it. The others ignore it. */
static void relay_cancel(Arrival *arrival)
{
    const Settings *settings = arrival->setup->settings;
    uint64_t timeout_ms =
        settings->upstreams.count > 1 ? DIAL_PATIENCE_MS : (uint64_t)settings->login_timeout_ms;
    arrival->state = ARRIVAL_CANCELING;
    arrival->canvass =
        canvass_start(&arrival->session->sessions->space, arrival->setup,
                      &(CanvassPlan){arrival->startup.packet, true, timeout_ms}, on_canvassed, arrival);
    if (arrival->canvass)
        watch(arrival);
    else
        session_refuse(arrival->session, refusal_out_of_memory());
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

static void begin_login(Arrival *arrival)
{
    Session *session = arrival->session;
    const Settings *settings = arrival->setup->settings;
    if (settings->client_sslmode == CLIENT_SSLMODE_REQUIRE && !link_tls(session->client) &&
        !arrival->is_unix) {
        session_refuse(session, refusal_of(SQLSTATE_NOT_AUTHORIZED, "Connect with sslmode=require.",
                                           "TLS is required, by client_sslmode"));
    } else if (!session_take_slot(session, settings->max_connections)) {
        session_refuse(session, refusal_of(SQLSTATE_TOO_MANY_CONNECTIONS,
                                           "Close connections, or raise max_connections under [proxy].",
                                           "too many clients: max_connections is %" PRId64,
                                           settings->max_connections));
    } else {
        stop_waiting(arrival);
        go_upstream(arrival, 0, settings->upstreams.count, dial_first_mode(settings));
    }
}

static void on_startup_packet(Arrival *arrival, const Startup *startup, bool is_cancel)
{
    Session *session = arrival->session;
    if (!is_cancel)
        describe_client(session, startup);
    /* synchronous_standby_names knows a standby by its application_name. */
    if (!is_cancel && !startup->is_replication && arrival->setup->settings->application_name_add_host)
        startup_add_host(&arrival->packet, startup, session->info.address);
    else
        buffer_append(&arrival->packet, startup->packet);
    buffer_consume(&arrival->from_client, startup->packet.size);
    if (arrival->packet.failed) {
        session_refuse(session, refusal_out_of_memory());
        return;
    }
    Refusal unused;
    startup_decode(buffer_bytes(&arrival->packet), &arrival->startup, &unused);
    if (is_cancel)
        relay_cancel(arrival);
    else
        begin_login(arrival);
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
        on_startup_packet(arrival, &startup, kind == STARTUP_CANCEL);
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
    if (status == LINK_FAILED && arrival->state != ARRIVAL_CANCELING)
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
    else if (arrival->state == ARRIVAL_DIALING || arrival->state == ARRIVAL_CANCELING)
        refuse_for_upstream(arrival, "did not answer within login_timeout");
    else
        session_refuse(session, refusal_of(SQLSTATE_CANCELED, "Log in sooner, or raise login_timeout.",
                                           "the login did not finish within login_timeout"));
}
