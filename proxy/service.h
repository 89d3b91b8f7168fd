/* The running process: its configuration, ports and workers, from start to drain. Main thread only.
 *
 * The service owns both ports, so that a new process can take them over. It calls admin_start once,
 * admin_accept with each connected socket of the admin port, and admin_stop before the loop ends.
 */
#pragma once

#include <uv.h>

#include "base/buffer.h"
#include "conf/config.h"
#include "proxy/stats/client_info.h"
#include "proxy/stats/stats.h"
#include "rewrite/cursor/store.h"

typedef struct Service Service;

typedef struct {
    uint64_t connections;       /* clients that count against max_connections now */
    uint64_t accepted;          /* clients that have logged in */
    uint64_t refused;           /* clients that the proxy itself turned away */
    uint64_t cancel_requests;   /* relayed upstream */
    uint64_t upstream_failures; /* attempts to reach the upstream that failed */
    uint64_t reloads, reload_failures;
    int64_t started_at; /* seconds since 1970 */
    bool draining;
    bool upstream_ok; /* the latest attempt to reach the upstream worked, or none was made */
} ServiceStatus;

/* Serves until told to stop, and returns the exit code. */
int service_run(const ConfigSource *source);

/* Whether the configuration and the files that it names can be loaded. */
bool service_check(const ConfigSource *source, char error[CONFIG_MAX_ERROR]);

uv_loop_t *service_loop(Service *service);
Stats *service_stats(Service *service);
Store *service_store(Service *service);
ServiceStatus service_status(Service *service);

/* Valid until the next reload. */
Config *service_config(Service *service);

/* Appends one ClientInfo for each client to `clients`. Check `failed` afterwards. */
void service_list_clients(Service *service, Buffer *clients);

/* On failure nothing changes and `message` has the cause. On success it is empty, or names the settings that
 * wait for a restart. Either is logged. */
bool service_reload(Service *service, char message[CONFIG_MAX_ERROR]);

/* Starts to drain, as SIGTERM does. admin_stop comes in a later turn of the loop. */
void service_shutdown(Service *service);
