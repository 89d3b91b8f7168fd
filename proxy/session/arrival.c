/* A session before its login is accepted, on the client's side: encryption, and the startup packet. */
#include "proxy/session/arrival.h"

#include <inttypes.h>

#include "base/hash_table.h"
#include "base/log.h"

enum {
    MIN_WAITING_LIMIT = 1024,
};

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

void arrival_watch(const Arrival *arrival)
{
    const Session *session = arrival->session;
    bool has_room = arrival->from_client.size < LOGIN_MAX_MESSAGE && link_unsent(session->client) == 0;
    link_watch(session->client, has_room && !session->client_ended);
    if (session->server)
        link_watch(session->server, arrival->state != ARRIVAL_DERIVING && link_unsent(session->client) == 0);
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
        arrival_go_upstream(arrival, 0, settings->upstreams.count, dial_first_mode(settings));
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
        arrival_relay_cancel(arrival);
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
    arrival_watch(arrival);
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
        arrival_watch(arrival);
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
        arrival_watch(arrival);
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
        arrival_advance_login(arrival);
    else
        arrival_watch(arrival);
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
    arrival_watch(arrival);
}

void arrival_time_out(Session *session)
{
    Arrival *arrival = session->arrival;
    if (session->sessions->is_draining)
        session_dismiss(
            session, refusal_of(SQLSTATE_CANNOT_CONNECT_NOW, "Connect again.", "the proxy is shutting down"));
    else if (arrival->state == ARRIVAL_DIALING || arrival->state == ARRIVAL_CANCELING)
        arrival_refuse_for_upstream(arrival, "did not answer within login_timeout");
    else
        session_refuse(session, refusal_of(SQLSTATE_CANCELED, "Log in sooner, or raise login_timeout.",
                                           "the login did not finish within login_timeout"));
}
