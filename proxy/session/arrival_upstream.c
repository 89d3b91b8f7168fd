/* An arrival once its startup packet has come: the way upstream, and the login or the cancel request. */
#include "base/log.h"
#include "proxy/session/arrival.h"
#include "proxy/session/record.h"

static const Address *upstream_of(const Arrival *arrival)
{
    return arrival->dial ? dial_address(arrival->dial)
                         : &arrival->setup->settings->upstreams.items[arrival->upstream];
}

void arrival_refuse_for_upstream(Arrival *arrival, const char *fault)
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
    arrival_go_upstream(arrival, arrival->upstream, arrival->upstream + 1, used_tls ? DIAL_PLAIN : DIAL_TLS);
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
        arrival_advance_login(arrival);
    else
        arrival_free(arrival);
}

void arrival_advance_login(Arrival *arrival)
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
        arrival_refuse_for_upstream(arrival, "closed the connection during the login");
    } else {
        if (status == LOGIN_NEEDS_KEY) {
            arrival->state = ARRIVAL_DERIVING;
            arrival->derivation.data = arrival;
            uv_queue_work(session->sessions->space.loop, &arrival->derivation, derive, on_derived);
        }
        arrival_watch(arrival);
    }
}

static void take_from_server(Arrival *arrival, Bytes data, bool has_ended)
{
    arrival->server_ended |= has_ended;
    buffer_append(&arrival->from_server, data);
    if (arrival->from_server.failed)
        session_refuse(arrival->session, refusal_out_of_memory());
    else if (arrival->state == ARRIVAL_LOGGING_IN)
        arrival_advance_login(arrival);
    else
        arrival_watch(arrival);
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

void arrival_go_upstream(Arrival *arrival, size_t first, size_t end, DialMode mode)
{
    DialPlan plan = {first, end, mode, arrival->startup.packet, .patience_ms = DIAL_PATIENCE_MS};
    arrival->state = ARRIVAL_DIALING;
    arrival->dial = dial_start(&arrival->session->sessions->space, arrival->setup, &plan, on_dialed, arrival);
    if (arrival->dial)
        arrival_watch(arrival);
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
void arrival_relay_cancel(Arrival *arrival)
{
    const Settings *settings = arrival->setup->settings;
    uint64_t timeout_ms =
        settings->upstreams.count > 1 ? DIAL_PATIENCE_MS : (uint64_t)settings->login_timeout_ms;
    arrival->state = ARRIVAL_CANCELING;
    arrival->canvass =
        canvass_start(&arrival->session->sessions->space, arrival->setup,
                      &(CanvassPlan){arrival->startup.packet, true, timeout_ms}, on_canvassed, arrival);
    if (arrival->canvass)
        arrival_watch(arrival);
    else
        session_refuse(arrival->session, refusal_out_of_memory());
}
