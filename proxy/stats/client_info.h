/* One client as the admin port shows it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    CLIENT_MAX_NAME = 64,
};

/* The names are the client's own, from its startup packet: cut to fit, and in any encoding. */
typedef struct {
    uint64_t id; /* also in the log */
    char address[CLIENT_MAX_NAME];
    char user[CLIENT_MAX_NAME], database[CLIENT_MAX_NAME], application[CLIENT_MAX_NAME];
    const char *state;    /* "login", "idle" or "active"; static */
    int64_t connected_at; /* seconds since 1970 */
    uint32_t backend_pid; /* as the upstream announced it, or 0 */
    int worker;
    bool client_tls, upstream_tls, is_replication;
} ClientInfo;
