/* The client connections of one event loop. Use them on that loop's thread, unless a comment says otherwise.
 */
#pragma once

#include <uv.h>

#include "proxy/fleet/courier.h"
#include "proxy/session/setup.h"
#include "proxy/stats/stats.h"
#include "rewrite/cursor/store.h"

enum {
    COMMONS_REFUSALS_KEPT = 256,
};

/* What the sessions of all threads share. ServiceStatus explains the counters. */
typedef struct {
    Store *store;
    Stats *stats;
    Fleet fleet;
    atomic_uint_fast64_t last_id;
    atomic_uint_fast64_t connections, accepted, refused, cancel_requests, upstream_failures;
    atomic_bool upstream_failed;
    atomic_size_t upstream_in_use; /* the place in the settings of the one that the latest client got */
    atomic_uint_fast64_t refused_over_tls[COMMONS_REFUSALS_KEPT]; /* see record.c */
} Commons;

/* After an attempt to reach an upstream, in which `failures` of them have failed. */
static inline void commons_note_upstream(Commons *commons, bool was_reached, size_t failures)
{
    atomic_store(&commons->upstream_failed, !was_reached);
    atomic_fetch_add(&commons->upstream_failures, failures);
}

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

/* Ends them all now, and leaves the cursor store. The loop must run once more. */
void sessions_abort(Sessions *sessions);

/* Any thread. The count includes expected sockets. */
size_t sessions_count(const Sessions *sessions);

/* Any thread. Appends a ClientInfo for each. */
void sessions_list(Sessions *sessions, Buffer *clients);
