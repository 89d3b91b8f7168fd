/* One client and its server connection. Private to this folder.
 *
 * A session starts as an arrival (arrival.c), becomes a relay (relay.c) once the server has accepted the
 * login, and ends in session_end. Its memory outlives that by a turn of the loop.
 */
#pragma once

#include <pthread.h>

#include "proxy/exchange/exchange.h"
#include "proxy/login/welcome.h"
#include "proxy/net/endpoint.h"
#include "proxy/net/link.h"
#include "proxy/session/sessions.h"
#include "proxy/stats/client_info.h"
#include "proxy/wire/refusal.h"

typedef struct Session Session;
typedef struct Arrival Arrival;

struct Sessions {
    Commons *commons;
    Setup *setup;
    Engine *engine;
    Courier *courier; /* NULL if the process has started without a secret for the cursor store */
    int worker;
    bool is_draining;
    atomic_size_t count;
    pthread_mutex_t lock; /* held to change `all` or a session's `info`, and by other threads to read them */
    Session *all;
    Arrival *waiting; /* those that max_connections does not count: silent or canceling. Oldest first */
    size_t waiting_count;
    Outboxes out; /* empty between callbacks */
    LinkSpace space;
};

typedef enum {
    SESSION_ARRIVING,
    SESSION_RELAYING,
    SESSION_CLOSING, /* the client's last bytes wait for room */
    SESSION_ENDED,
} SessionState;

typedef enum {
    ACTIVITY_LOGIN,
    ACTIVITY_IDLE,
    ACTIVITY_ACTIVE,
} Activity;

struct Session {
    Sessions *sessions;
    SessionState state;
    Link *client, *server;
    Exchange *exchange;
    Arrival *arrival;
    bool client_ended; /* it will send no more */
    bool said_goodbye;
    bool has_spoken; /* since its login; a drain gives a newcomer time for its first statement */
    bool holds_slot; /* it counts against max_connections */
    bool server_lost;
    bool is_logged;  /* its login is in the log, so its end will be too */
    Waiter waiter;   /* for the cursor store */
    Buffer withheld; /* from the client, meanwhile */
    Welcome welcome;
    _Atomic Activity activity;
    uv_timer_t timer;
    Session *prev, *next;
    ClientInfo info;
};

/* False if max_connections are in use. */
bool session_take_slot(Session *session, int64_t max_connections);
void session_release_slot(Session *session);

/* Writes the thread's outboxes to the links and empties them. False when out of memory. */
bool session_flush(Session *session);

/* Stops waiting for the cursor store, and lets the client have what was withheld. */
void session_stop_waiting(Session *session);

/* Each of these ends the session. session_close first lets the client have what waits for it; session_dismiss
 * adds a FATAL where the protocol has room for one; session_refuse also logs and counts it. session_drop only
 * logs and counts, for when output has been lost. */
void session_end(Session *session);
void session_close(Session *session);
void session_dismiss(Session *session, Refusal refusal);
void session_refuse(Session *session, Refusal refusal);
void session_drop(Session *session, Refusal refusal);

void arrival_start(Session *session, const Endpoint *peer);
void arrival_time_out(Session *session);
void arrival_free(Arrival *arrival);

/* Takes over from the arrival, with the input that it had read beyond the login. */
void relay_start(Session *session, Bytes from_server, Bytes from_client);

/* Ends a relay that has nothing more to do, or else chooses which sides to read. */
void relay_settle(Session *session);
