#include "proxy/session/session.h"

#include <unistd.h>

#include "base/hash_table.h"
#include "base/log.h"
#include "proxy/session/record.h"

enum {
    CLOSE_TIMEOUT_MS = 5000,
    DRAIN_GRACE_MS = 1000,
    MAX_KEPT_OUTBOX = 4 * LINK_READ_SIZE,
};

bool session_take_slot(Session *session, int64_t max_connections)
{
    atomic_uint_fast64_t *connections = &session->sessions->commons->connections;
    uint_fast64_t count = atomic_load(connections);
    while (count < (uint64_t)max_connections && !session->holds_slot)
        session->holds_slot = atomic_compare_exchange_weak(connections, &count, count + 1);
    return session->holds_slot;
}

void session_release_slot(Session *session)
{
    if (session->holds_slot)
        atomic_fetch_sub(&session->sessions->commons->connections, 1);
    session->holds_slot = false;
}

static void empty_outbox(Outbox *outbox)
{
    if (outbox->copied.capacity > MAX_KEPT_OUTBOX)
        buffer_free(&outbox->copied);
    outbox_clear(outbox);
}

static void empty_outboxes(Sessions *sessions)
{
    empty_outbox(&sessions->out.to_client);
    empty_outbox(&sessions->out.to_server);
}

bool session_flush(Session *session)
{
    Outboxes *out = &session->sessions->out;
    Bytes to_server = outbox_bytes(&out->to_server), to_client = outbox_bytes(&out->to_client);
    bool is_whole = !out->to_server.copied.failed && !out->to_client.copied.failed;
    if (is_whole && to_server.size > 0)
        link_write(session->server, to_server);
    if (is_whole && session->waiter.is_waiting)
        buffer_append(&session->withheld, to_client);
    else if (is_whole && to_client.size > 0)
        link_write(session->client, to_client);
    empty_outboxes(session->sessions);
    return is_whole && !session->withheld.failed;
}

void session_stop_waiting(Session *session)
{
    if (session->waiter.is_waiting)
        courier_cancel(session->sessions->courier, &session->waiter);
    if (session->withheld.size > 0 && session->state != SESSION_ENDED)
        link_write(session->client, buffer_bytes(&session->withheld));
    buffer_free(&session->withheld);
}

static void leave_server(Session *session)
{
    empty_outboxes(session->sessions);
    session_stop_waiting(session);
    arrival_free(session->arrival);
    if (session->exchange)
        exchange_free(session->exchange, session->server_lost);
    link_close(session->server);
    session->arrival = NULL;
    session->exchange = NULL;
    session->server = NULL;
    session_release_slot(session);
}

static void on_timer_closed(uv_handle_t *timer)
{
    memory_free(timer->data);
}

void session_end(Session *session)
{
    Sessions *sessions = session->sessions;
    session->state = SESSION_ENDED;
    record_end(session);
    leave_server(session);
    pthread_mutex_lock(&sessions->lock);
    DL_DELETE(sessions->all, session);
    pthread_mutex_unlock(&sessions->lock);
    atomic_fetch_sub(&sessions->count, 1);
    link_close(session->client);
    uv_close((uv_handle_t *)&session->timer, on_timer_closed);
}

static void on_timer(uv_timer_t *timer)
{
    Session *session = timer->data;
    if (session->state == SESSION_ARRIVING) {
        arrival_time_out(session);
    } else if (session->state == SESSION_RELAYING) {
        session->has_spoken = true;
        relay_settle(session);
    } else {
        session_end(session);
    }
}

static void on_closing_client(void *owner, bool readable)
{
    Session *session = owner;
    Bytes ignored; /* a client that is stuck in a write would never come to read */
    if (readable && link_read(session->client, &ignored) != LINK_OPEN)
        session->client_ended = true;
    if (link_unsent(session->client) == 0)
        session_end(session);
    else
        link_watch(session->client, !session->client_ended);
}

void session_close(Session *session)
{
    session->state = SESSION_CLOSING;
    leave_server(session);
    link_set_owner(session->client, on_closing_client, session);
    uv_timer_start(&session->timer, on_timer, CLOSE_TIMEOUT_MS, 0);
    on_closing_client(session, false);
}

void session_dismiss(Session *session, Refusal refusal)
{
    empty_outboxes(session->sessions);
    if (!session->exchange || exchange_between_messages(session->exchange)) {
        refusal_write(&refusal, outbox_buffer(&session->sessions->out.to_client));
        session_flush(session);
    }
    session_close(session);
}

void session_refuse(Session *session, Refusal refusal)
{
    record_refusal(session, &refusal);
    session_dismiss(session, refusal);
}

void session_drop(Session *session, Refusal refusal)
{
    record_refusal(session, &refusal);
    session_end(session);
}

static void start_grace(Session *session)
{
    uv_timer_start(&session->timer, on_timer, DRAIN_GRACE_MS, 0);
}

void sessions_accept(Sessions *sessions, int fd)
{
    Endpoint peer = endpoint_of_peer(fd);
    endpoint_tune_socket(&peer, fd, sessions->setup->settings->tcp_keepalive_ms);
    Link *client = link_new(&sessions->space, fd);
    Session *session = client ? memory_new(sizeof *session) : NULL;
    if (!session) {
        log_line(LOG_ERROR, "out of memory for a new client");
        link_close(client);
        atomic_fetch_sub(&sessions->count, 1);
        return;
    }
    session->sessions = sessions;
    session->client = client;
    session->info = (ClientInfo){.id = atomic_fetch_add(&sessions->commons->last_id, 1) + 1,
                                 .connected_at = time(NULL),
                                 .worker = sessions->worker};
    endpoint_format(&peer, session->info.address, sizeof session->info.address);
    pthread_mutex_lock(&sessions->lock);
    DL_APPEND(sessions->all, session);
    pthread_mutex_unlock(&sessions->lock);
    uv_timer_init(sessions->space.loop, &session->timer);
    session->timer.data = session;
    uv_timer_start(&session->timer, on_timer, (uint64_t)sessions->setup->settings->login_timeout_ms, 0);
    if (sessions->is_draining)
        start_grace(session);
    arrival_start(session, &peer);
}

static void configure_sharing(Sessions *sessions)
{
    if (!sessions->courier)
        return;
    courier_configure(sessions->courier, sessions->setup->config);
    engine_share(sessions->engine,
                 sessions->setup->settings->cursor_store ? courier_errands(sessions->courier) : NULL);
}

Sessions *sessions_new(uv_loop_t *loop, Commons *commons, Setup *setup, int worker)
{
    Sessions *sessions = memory_new(sizeof *sessions);
    Engine *engine = sessions ? engine_new(setup->config, commons->store, commons->stats) : NULL;
    if (engine && commons->fleet.has_keys)
        sessions->courier = courier_new(loop, &commons->fleet, commons->store);
    if (!engine || (commons->fleet.has_keys && !sessions->courier)) {
        engine_free(engine);
        memory_free(sessions);
        return NULL;
    }
    sessions->commons = commons;
    sessions->setup = setup_retain(setup);
    sessions->engine = engine;
    sessions->worker = worker;
    sessions->space.loop = loop;
    pthread_mutex_init(&sessions->lock, NULL);
    configure_sharing(sessions);
    return sessions;
}

void sessions_free(Sessions *sessions)
{
    if (!sessions)
        return;
    engine_free(sessions->engine);
    setup_release(sessions->setup);
    buffer_free(&sessions->out.to_client.copied);
    buffer_free(&sessions->out.to_server.copied);
    buffer_free(&sessions->space.sealed);
    pthread_mutex_destroy(&sessions->lock);
    memory_free(sessions);
}

void sessions_configure(Sessions *sessions, Setup *setup)
{
    engine_configure(sessions->engine, setup->config);
    setup_release(sessions->setup);
    sessions->setup = setup_retain(setup);
    configure_sharing(sessions);
}

void sessions_expect(Sessions *sessions)
{
    atomic_fetch_add(&sessions->count, 1);
}

void sessions_drain(Sessions *sessions)
{
    if (sessions->is_draining)
        return;
    sessions->is_draining = true;
    int64_t now = time(NULL);
    Session *session, *following;
    DL_FOREACH_SAFE (sessions->all, session, following) {
        if (now - session->info.connected_at > 1)
            session->has_spoken = true;
        if (session->state != SESSION_CLOSING)
            start_grace(session);
        if (session->state == SESSION_RELAYING)
            relay_settle(session);
    }
}

void sessions_abort(Sessions *sessions)
{
    Session *session, *following;
    DL_FOREACH_SAFE (sessions->all, session, following) {
        if (session->state != SESSION_CLOSING)
            session_dismiss(session,
                            refusal_of(SQLSTATE_SHUTDOWN,
                                       "Connect again. A longer shutdown_timeout lets more work finish.",
                                       "terminating the connection: the proxy is stopping"));
        if (session->state != SESSION_ENDED)
            session_end(session);
    }
    if (sessions->courier)
        courier_close(sessions->courier);
    sessions->courier = NULL;
}

size_t sessions_count(const Sessions *sessions)
{
    return atomic_load(&sessions->count);
}

void sessions_list(Sessions *sessions, Buffer *clients)
{
    static const char *const names[] = {
        [ACTIVITY_LOGIN] = "login", [ACTIVITY_IDLE] = "idle", [ACTIVITY_ACTIVE] = "active"};
    pthread_mutex_lock(&sessions->lock);
    for (const Session *session = sessions->all; session; session = session->next) {
        ClientInfo info = session->info;
        info.state = names[atomic_load_explicit(&session->activity, memory_order_relaxed)];
        buffer_append(clients, (Bytes){(const char *)&info, sizeof info});
    }
    pthread_mutex_unlock(&sessions->lock);
}
