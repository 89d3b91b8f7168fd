#include "proxy/net/endpoint.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>

enum {
    KEEPALIVE_PROBES = 3,
    KEEPALIVE_MAX_SECONDS = 32767, /* the kernel's limit */
};

static int find_path(const char *path, Endpoints *found)
{
    Endpoint *endpoint = &found->items[0];
    size_t size = strlen(path) + 1;
    if (size > sizeof endpoint->path.sun_path)
        return EAI_OVERFLOW;
    *endpoint = (Endpoint){.path.sun_family = AF_UNIX, .size = sizeof endpoint->path};
    memcpy(endpoint->path.sun_path, path, size);
    found->count = 1;
    return 0;
}

static void add_once(Endpoints *found, const struct addrinfo *entry)
{
    for (size_t i = 0; i < found->count; i++) {
        if (found->items[i].size == entry->ai_addrlen &&
            memcmp(&found->items[i].any, entry->ai_addr, entry->ai_addrlen) == 0)
            return;
    }
    Endpoint *endpoint = &found->items[found->count++];
    memcpy(&endpoint->path, entry->ai_addr, entry->ai_addrlen);
    endpoint->size = entry->ai_addrlen;
}

int endpoints_find(const Address *address, bool may_block, Endpoints *found)
{
    found->count = 0;
    if (address->is_unix)
        return find_path(address->host, found);
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", address->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM,
                             .ai_flags = AI_NUMERICSERV | (may_block ? 0 : AI_NUMERICHOST)};
    struct addrinfo *entries;
    int error = getaddrinfo(address->host, port, &hints, &entries);
    if (error)
        return error;
    for (const struct addrinfo *entry = entries; entry && found->count < ENDPOINT_MAX_COUNT;
         entry = entry->ai_next)
        add_once(found, entry);
    freeaddrinfo(entries);
    return 0;
}

Endpoint endpoint_of_peer(int fd)
{
    Endpoint peer = {.size = sizeof peer.path};
    return getpeername(fd, &peer.any, &peer.size) == 0 ? peer : (Endpoint){0};
}

bool socket_stands_for(int fd, const Address *address)
{
    Endpoint own = {.size = sizeof own.path};
    if (getsockname(fd, &own.any, &own.size) != 0 || address->is_unix != (own.any.sa_family == AF_UNIX))
        return false;
    if (address->is_unix)
        return strncmp(own.path.sun_path, address->host, sizeof own.path.sun_path) == 0;
    return ntohs(own.any.sa_family == AF_INET6 ? own.v6.sin6_port : own.v4.sin_port) == address->port;
}

bool endpoint_is_local(const Endpoint *endpoint)
{
    const struct in6_addr *v6 = &endpoint->v6.sin6_addr;
    switch (endpoint->any.sa_family) {
    case AF_UNIX:
        return true;
    case AF_INET:
        return ntohl(endpoint->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    case AF_INET6:
        return IN6_IS_ADDR_LOOPBACK(v6) || (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET);
    default:
        return false;
    }
}

void endpoint_format(const Endpoint *endpoint, char *text, size_t size)
{
    char host[INET6_ADDRSTRLEN];
    switch (endpoint->any.sa_family) {
    case AF_INET:
        snprintf(text, size, "%s:%u", inet_ntop(AF_INET, &endpoint->v4.sin_addr, host, sizeof host),
                 ntohs(endpoint->v4.sin_port));
        break;
    case AF_INET6:
        snprintf(text, size, "[%s]:%u", inet_ntop(AF_INET6, &endpoint->v6.sin6_addr, host, sizeof host),
                 ntohs(endpoint->v6.sin6_port));
        break;
    default:
        snprintf(text, size, "%s", endpoint->any.sa_family == AF_UNIX ? "unix" : "unknown");
    }
}

int endpoint_socket(const Endpoint *endpoint)
{
    return socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

void socket_set_option(int fd, int level, int name, int value)
{
    (void)setsockopt(fd, level, name, &value, sizeof value);
}

void endpoint_tune_socket(const Endpoint *endpoint, int fd, int64_t keepalive_ms)
{
    if (endpoint->any.sa_family == AF_UNIX)
        return;
    socket_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    if (keepalive_ms == 0)
        return;
    int64_t seconds = (keepalive_ms + 999) / 1000;
    int idle = seconds < KEEPALIVE_MAX_SECONDS ? (int)seconds : KEEPALIVE_MAX_SECONDS;
    socket_set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, idle);
    socket_set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, (idle + KEEPALIVE_PROBES - 1) / KEEPALIVE_PROBES);
    socket_set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
    socket_set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}

bool is_out_of_descriptors(int error)
{
    return error == EMFILE || error == ENFILE;
}
