/* What the process asks of the system that runs it. */
#pragma once

#include "proxy/net/listener.h"

typedef struct {
    struct {
        int fd;
        bool is_named_admin; /* by FileDescriptorName */
    } items[LISTENER_MAX_INHERITED];
    size_t count;
} InheritedSockets;

/* The listening sockets that systemd has handed over, if any. Call it before any file is left open. */
bool system_inherit_sockets(InheritedSockets *sockets, char error[CONFIG_MAX_ERROR]);

/* Raises the limit on open files as far as it may, and warns if that is too low for max_connections. */
void system_raise_file_limit(const Settings *settings);

/* Tells systemd, if it listens, of a change such as "READY=1". */
void system_notify(const char *state);

/* RELOADING=1, with the time that Type=notify-reload asks for. */
void system_notify_reloading(void);
