/* A session after its login: each read goes through the exchange, and what comes out is written at once. */
#include "proxy/session/record.h"
#include "proxy/session/session.h"
#include "proxy/wire/wire.h"

enum {
    /* The client's input can draw answers from the proxy itself, so a client that never reads must be stopped
     * too. The margin keeps a pipeline moving while one read of the server's waits. */
    MAX_UNSENT_TO_CLIENT = 4 * LINK_READ_SIZE,
};

static const char terminate[WIRE_HEAD_SIZE] = {CLIENT_TERMINATE, 0, 0, 0, WIRE_LENGTH_SIZE};

static bool ends_in_goodbye(Bytes data)
{
    return data.size >= sizeof terminate &&
           memcmp(data.data + data.size - sizeof terminate, terminate, sizeof terminate) == 0;
}

static bool is_farewell(Bytes data, LinkStatus status)
{
    return data.size == 0 ? status != LINK_OPEN : data.size == sizeof terminate && ends_in_goodbye(data);
}

/* Sends what the exchange has put out. False if the session is over. */
static bool deliver(Session *session, ExchangeStatus status)
{
    if (session->sessions->courier)
        courier_dispatch(session->sessions->courier, &session->waiter);
    if (status == EXCHANGE_OUT_OF_MEMORY || !session_flush(session))
        session_drop(session, refusal_out_of_memory()); /* the client may be in the middle of a message */
    else if (status == EXCHANGE_CLIENT_GARBLED)
        session_refuse(session, refusal_of(SQLSTATE_PROTOCOL_VIOLATION, "Check the client's driver.",
                                           "invalid message length"));
    else if (status == EXCHANGE_SERVER_GARBLED)
        session_refuse(session, refusal_of(SQLSTATE_PROTOCOL_VIOLATION, "See the server's log.",
                                           "invalid message length from the upstream"));
    return session->state == SESSION_RELAYING;
}

static bool pass_from_client(Session *session, Bytes data)
{
    if (data.size == 0)
        return true;
    session->has_spoken = true;
    session->said_goodbye = ends_in_goodbye(data);
    return deliver(session, exchange_from_client(session->exchange, data, &session->sessions->out));
}

static void read_welcome(Session *session, Bytes data)
{
    welcome_read(&session->welcome, data);
    pthread_mutex_lock(&session->sessions->lock);
    session->info.backend_pid = session->welcome.backend_pid;
    pthread_mutex_unlock(&session->sessions->lock);
    if (session->welcome.state == WELCOME_READY)
        record_login(session);
    else if (session->welcome.state == WELCOME_REJECTED)
        record_failed_login(session, session->welcome.sqlstate);
}

static bool pass_from_server(Session *session, Bytes data)
{
    if (session->welcome.state == WELCOME_READING)
        read_welcome(session, data);
    return data.size == 0 ||
           deliver(session, exchange_from_server(session->exchange, data, &session->sessions->out));
}

static void on_client(void *owner, bool readable)
{
    Session *session = owner;
    if (readable) {
        Bytes data;
        LinkStatus status = link_read(session->client, &data);
        /* A client that leaves and comes straight back must not find its own place taken. */
        if (is_farewell(data, status) && exchange_is_idle(session->exchange))
            session_release_slot(session);
        if (!pass_from_client(session, data))
            return;
        if (status == LINK_FAILED) {
            session_end(session);
            return;
        }
        session->client_ended = status == LINK_ENDED;
    }
    relay_settle(session);
}

static void on_server(void *owner, bool readable)
{
    Session *session = owner;
    if (readable) {
        Bytes data;
        LinkStatus status = link_read(session->server, &data);
        if (!pass_from_server(session, data))
            return;
        if (status != LINK_OPEN) {
            session->server_lost =
                !session->said_goodbye && (!session->client_ended || status == LINK_FAILED);
            session_close(session);
            return;
        }
    }
    relay_settle(session);
}

static void on_store(void *owner)
{
    Session *session = owner;
    session_stop_waiting(session);
    if (deliver(session, exchange_resume(session->exchange, &session->sessions->out)))
        relay_settle(session);
}

static void dismiss_idle(Session *session)
{
    link_write(session->server, (Bytes){terminate, sizeof terminate});
    session_dismiss(session, refusal_of(SQLSTATE_SHUTDOWN, "Connect again.",
                                        "terminating the connection: the proxy is shutting down"));
}

void relay_settle(Session *session)
{
    const Exchange *exchange = session->exchange;
    if (link_is_broken(session->client)) {
        session_end(session);
        return;
    }
    size_t to_client = link_unsent(session->client) + session->withheld.size;
    size_t to_server = link_unsent(session->server);
    bool is_idle = to_client == 0 && to_server == 0 && exchange_is_idle(exchange);
    atomic_store_explicit(&session->activity, is_idle ? ACTIVITY_IDLE : ACTIVITY_ACTIVE,
                          memory_order_relaxed);
    if (is_idle && session->sessions->is_draining && session->has_spoken && !session->client_ended) {
        dismiss_idle(session);
        return;
    }
    if (session->client_ended && !exchange_holds_input(exchange))
        link_end_output(session->server);
    /* A server link that is broken is still read, since the server's last FATAL may wait there. */
    link_watch(session->server, to_client == 0);
    link_watch(session->client, !session->client_ended && to_server == 0 &&
                                    to_client < MAX_UNSENT_TO_CLIENT && exchange_accepts_client(exchange));
}

void relay_start(Session *session, Bytes from_server, Bytes from_client)
{
    session->state = SESSION_RELAYING;
    if (!session->sessions->is_draining)
        uv_timer_stop(&session->timer);
    session->waiter = (Waiter){.on_done = on_store, .owner = session};
    link_set_owner(session->client, on_client, session);
    link_set_owner(session->server, on_server, session);
    /* One write carries AuthenticationOk, which waits in the outbox, and the greeting. */
    if (pass_from_server(session, from_server) && deliver(session, EXCHANGE_OK) &&
        pass_from_client(session, from_client))
        relay_settle(session);
}
