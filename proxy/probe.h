/* Whether an upstream accepts connections, asked as pg_isready asks it, and only when someone wants to know.
 * Main thread only. */
#pragma once

#include "proxy/admin/host.h"
#include "proxy/session/canvass.h"
#include "proxy/session/sessions.h"

/* Zeroed but for the first four is ready. */
typedef struct {
    uv_loop_t *loop;
    Commons *commons;
    void (*on_verdict)(void *owner); /* probe_ask will now know */
    void *owner;
    LinkSpace *space;
    Canvass *canvass; /* while one is under way */
    Readiness verdict;
    uint64_t valid_until;
    bool has_warned;
} Probe;

/* A recent verdict, or READINESS_UNKNOWN until on_verdict. */
Readiness probe_ask(Probe *probe, Setup *setup);

/* For when the upstreams may have changed. No on_verdict follows, so whoever waits must ask again. */
void probe_forget(Probe *probe);

void probe_close(Probe *probe);
