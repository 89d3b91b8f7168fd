/* Socket addresses, and the options that every connection gets. */
#pragma once

#include <netdb.h>
#include <netinet/in.h>
#include <sys/un.h>

#include "conf/config.h"

enum {
    ENDPOINT_MAX_COUNT = 16, /* addresses of one name that are used */
};

typedef struct {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
        struct sockaddr_un path;
    };
    socklen_t size;
} Endpoint;

typedef struct {
    Endpoint items[ENDPOINT_MAX_COUNT];
    size_t count;
} Endpoints;

/* 0 or an error of getaddrinfo. Without `may_block` a host name is not looked up, and gives EAI_NONAME. */
int endpoints_find(const Address *address, bool may_block, Endpoints *found);

/* The other end of a connected socket; of no family if it has gone. */
Endpoint endpoint_of_peer(int fd);

/* Whether a listening socket has the address's port, or its path. */
bool socket_stands_for(int fd, const Address *address);

/* A Unix socket or a loopback address. */
bool endpoint_is_local(const Endpoint *endpoint);
void endpoint_format(const Endpoint *endpoint, char *text, size_t size);

/* A non-blocking stream socket of the endpoint's family, or -1. */
int endpoint_socket(const Endpoint *endpoint);

/* Turns Nagle's delay off and, unless `keepalive_ms` is 0, keepalive on. */
void endpoint_tune_socket(const Endpoint *endpoint, int fd, int64_t keepalive_ms);

void socket_set_option(int fd, int level, int name, int value);

/* Whether an errno says that the process or the system has no file descriptor left. */
bool is_out_of_descriptors(int error);
