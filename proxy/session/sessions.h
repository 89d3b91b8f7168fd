/* The client connections of one event loop. Use them on that loop's thread, unless a comment says otherwise.
 */
#pragma once

#include <uv.h>

#include "proxy/session/setup.h"
#include "proxy/stats/stats.h"
#include "rewrite/cursor/store.h"

/* What the sessions of all threads share. ServiceStatus explains the counters. */
typedef struct {
    Store *store;
    Stats *stats;
    atomic_uint_fast64_t last_id;
    atomic_uint_fast64_t connections, accepted, refused, cancel_requests, upstream_failures;
    atomic_bool upstream_failed;
} Commons;

typedef struct Sessions Sessions;

/* Retains `setup`; borrows the rest. */
Sessions *sessions_new(uv_loop_t *loop, Commons *commons, Setup *setup, int worker);

/* Only once the loop has run to its end. Accepts NULL. */
void sessions_free(Sessions *sessions);

/* Rules change for all sessions; addresses, certificates and timeouts for those that come later. */
void sessions_configure(Sessions *sessions, Setup *setup);

/* Any thread. Counts a socket that is on its way to sessions_accept. */
void sessions_expect(Sessions *sessions);

/* Takes over an expected, non-blocking socket. */
void sessions_accept(Sessions *sessions, int fd);

/* From now on each session ends as soon as that loses no work. */
void sessions_drain(Sessions *sessions);

/* Ends them all now. */
void sessions_abort(Sessions *sessions);

/* Any thread. The count includes expected sockets. */
size_t sessions_count(const Sessions *sessions);

/* Any thread. Appends a ClientInfo for each. */
void sessions_list(Sessions *sessions, Buffer *clients);
