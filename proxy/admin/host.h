/* The process as the admin port's protocols see it. With another host they run without sockets or threads. */
#pragma once

#include "base/buffer.h"
#include "conf/config.h"
#include "proxy/stats/client_info.h"
#include "proxy/stats/stats.h"
#include "rewrite/cursor/store.h"

/* Whatever the host's functions need. The admin port only hands it back. */
typedef struct Service Service;

/* figures.c explains each. */
typedef struct {
    uint64_t configured, ok, hits, misses, rejected, writes, dropped, timeouts, failures;
} CursorStoreStatus;

typedef struct {
    uint64_t connections;       /* clients that count against max_connections now */
    uint64_t accepted;          /* clients that have logged in */
    uint64_t refused;           /* clients that the proxy itself turned away */
    uint64_t cancel_requests;   /* relayed upstream */
    uint64_t upstream_failures; /* attempts to reach the upstream that failed */
    uint64_t reloads, reload_failures;
    uint64_t started_at; /* seconds since 1970 */
    CursorStoreStatus cursor_store;
    uint64_t draining;    /* 0 or 1 */
    uint64_t upstream_ok; /* 1 if the latest attempt to reach the upstream worked, or none was made */
} ServiceStatus;

typedef enum {
    READINESS_UNKNOWN, /* a probe is under way, after which admin_wake is called */
    READINESS_READY,
    READINESS_NO_UPSTREAM,
} Readiness;

typedef struct {
    Service *service;
    Stats *stats;
    Store *store;
    /* Valid until the next reload. */
    Config *(*config)(Service *service);
    ServiceStatus (*status)(Service *service);
    /* Whether an upstream accepts connections. Starts a probe unless there is a recent one. */
    Readiness (*readiness)(Service *service);
    /* Appends one ClientInfo for each client. Check `failed` afterwards. */
    void (*list_clients)(Service *service, Buffer *clients);
    /* On failure nothing changes and `message` has the cause. On success it is empty, or names the settings
     * that wait for a restart. Either is logged. */
    bool (*reload)(Service *service, char message[CONFIG_MAX_ERROR]);
    /* Starts to drain, as SIGTERM does. admin_stop comes in a later turn of the loop. */
    void (*shutdown)(Service *service);
} AdminHost;

/* Who is at the other end of an admin connection. */
typedef struct {
    const AdminHost *host;
    Address address;
} Visitor;

typedef enum {
    VISIT_ARRIVING,  /* a login or an HTTP request is not complete yet */
    VISIT_WAITING,   /* for the host: read again, without data, after admin_wake */
    VISIT_LOGGED_IN, /* to the console */
    VISIT_OVER,      /* send what was written, then close */
} VisitState;

/* NULL when there is none. Valid until the next reload. */
static inline const char *visitor_password(const Visitor *visitor)
{
    return config_settings(visitor->host->config(visitor->host->service))->admin_password;
}
