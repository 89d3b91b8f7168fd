/* The listening sockets of one Address, and those that were inherited for the same purpose. */
#pragma once

#include <uv.h>

#include "base/bytes.h"
#include "conf/config.h"

enum {
    LISTENER_MAX_INHERITED = 16,
};

typedef struct Listener Listener;

typedef struct {
    const Address *address;
    bool may_share; /* with the process that has the address now, which is being replaced */
    /* Sent to a client for whom no file descriptor is left. Must outlive the listener. */
    Bytes apology;
    void (*on_accept)(void *owner, int fd); /* takes the non-blocking `fd` */
    void *owner;
    /* Sockets that outlive this process. The address is not bound if one has its port or its path. */
    int inherited[LISTENER_MAX_INHERITED];
    size_t inherited_count;
} ListenerOptions;

/* NULL comes with the cause in `error`. Blocks while a host name is looked up. */
Listener *listener_open(uv_loop_t *loop, const ListenerOptions *options, char error[CONFIG_MAX_ERROR]);

/* Accepts the clients that wait already, which closing would reset. An inherited socket keeps its own for the
 * next process. */
void listener_accept_waiting(Listener *listener);

/* Accepts NULL. */
void listener_close(Listener *listener);
