#include "proxy/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "proxy/net/endpoint.h"

enum {
    BACKLOG = 4096,
    ACCEPTS_PER_TURN = 64,
    PAUSE_MS = 100,
    WARNING_INTERVAL_MS = 10000,
};

typedef struct {
    uv_poll_t poll;
    int fd;
} Socket;

struct Listener {
    ListenerOptions options;
    Address address;
    Socket sockets[LISTENER_MAX_INHERITED + ENDPOINT_MAX_COUNT]; /* the inherited ones first */
    size_t count;
    uv_timer_t pause;
    size_t open_handles;
    int reserve_fd; /* given up when no other is left, so that one more client can be served as usual */
    int spare_fd;   /* given up for a moment when that has gone too, to turn a client away */
    uint64_t quiet_until;
    struct stat file; /* of a Unix socket */
};

static int open_spare(void)
{
    return open("/dev/null", O_RDONLY | O_CLOEXEC);
}

static void close_spare(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

static int accept_one(const Socket *socket)
{
    return accept4(socket->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
}

/* libpq shows no error that comes before TLS is settled, so a refusal is best left to a real session. */
static int accept_with_reserve(Listener *listener, const Socket *socket)
{
    int fd = accept_one(socket);
    if (fd >= 0 && listener->reserve_fd < 0) {
        listener->reserve_fd = open_spare();
    } else if (fd < 0 && is_out_of_descriptors(errno) && listener->reserve_fd >= 0) {
        close_spare(&listener->reserve_fd);
        fd = accept_one(socket);
    }
    return fd;
}

/* False if a client may still be waiting. */
static bool turn_away(Listener *listener, const Socket *socket)
{
    close_spare(&listener->spare_fd);
    int fd = accept_one(socket);
    bool is_settled = fd >= 0 || errno == EAGAIN;
    if (fd >= 0) {
        (void)send(fd, listener->options.apology.data, listener->options.apology.size, MSG_NOSIGNAL);
        close(fd);
    }
    listener->spare_fd = open_spare();
    return is_settled;
}

static void on_readable(uv_poll_t *poll, int status, int events);

static void resume(uv_timer_t *timer)
{
    Listener *listener = timer->data;
    for (size_t i = 0; i < listener->count; i++)
        uv_poll_start(&listener->sockets[i].poll, UV_READABLE, on_readable);
}

static void survive_shortage(Listener *listener, Socket *socket, int error)
{
    uint64_t now = uv_now(listener->pause.loop);
    if (now >= listener->quiet_until) {
        log_line(LOG_WARNING, "cannot accept a connection: %s", strerrordesc_np(error));
        listener->quiet_until = now + WARNING_INTERVAL_MS;
    }
    if (is_out_of_descriptors(error) && turn_away(listener, socket))
        return;
    /* The socket stays readable, so the loop would spin. */
    uv_poll_stop(&socket->poll);
    uv_timer_start(&listener->pause, resume, PAUSE_MS, 0);
}

/* accept fails for want of a descriptor even if nobody waits, so only the first failure means a shortage. */
static void accept_up_to(Listener *listener, Socket *socket, int limit)
{
    int fd = accept_with_reserve(listener, socket);
    if (fd < 0 && (is_out_of_descriptors(errno) || errno == ENOBUFS || errno == ENOMEM))
        survive_shortage(listener, socket, errno);
    for (; fd >= 0; fd = --limit > 0 ? accept_one(socket) : -1)
        listener->options.on_accept(listener->options.owner, fd);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    accept_up_to(poll->data, (Socket *)poll, ACCEPTS_PER_TURN);
}

static int bind_port(const Listener *listener, int fd, const Endpoint *endpoint, bool is_only_one)
{
    socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (endpoint->any.sa_family == AF_INET6)
        socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, !is_only_one); /* [::] serves IPv4 too */
    socket_set_option(fd, SOL_SOCKET, SO_REUSEPORT, listener->options.may_share);
    if (bind(fd, &endpoint->any, endpoint->size) != 0)
        return errno;
    /* Sharing needs both sides' consent. Given after bind, ours admits a successor and joins no stranger. */
    socket_set_option(fd, SOL_SOCKET, SO_REUSEPORT, 1);
    return listen(fd, BACKLOG) == 0 ? 0 : errno;
}

/* 0 if the path is free, a dead socket or, with `may_share`, a live one. */
static int check_path(const Endpoint *endpoint, bool may_share)
{
    struct stat file;
    if (lstat(endpoint->path.sun_path, &file) != 0)
        return errno == ENOENT ? 0 : errno;
    if (!S_ISSOCK(file.st_mode))
        return EEXIST;
    if (may_share)
        return 0;
    int probe = endpoint_socket(endpoint);
    if (probe < 0)
        return errno;
    bool is_dead = connect(probe, &endpoint->any, endpoint->size) != 0 && errno == ECONNREFUSED;
    close(probe);
    return is_dead ? 0 : EADDRINUSE;
}

static int bind_path(Listener *listener, int fd, const Endpoint *endpoint)
{
    int error = check_path(endpoint, listener->options.may_share);
    if (error)
        return error;
    /* Renamed into place, so that a client never finds the path missing during a takeover. */
    const char *path = endpoint->path.sun_path;
    Endpoint draft = *endpoint;
    char *draft_path = draft.path.sun_path;
    int length = snprintf(draft_path, sizeof draft.path.sun_path, "%s.%d", listener->address.host, getpid());
    if (length >= (int)sizeof draft.path.sun_path) {
        draft = *endpoint;
        unlink(path);
    }
    if (bind(fd, &draft.any, draft.size) != 0)
        return errno;
    /* As with PostgreSQL's own socket, the directory decides who may connect. */
    if (chmod(draft_path, ACCESSPERMS) == 0 && listen(fd, BACKLOG) == 0 &&
        lstat(draft_path, &listener->file) == 0 && rename(draft_path, path) == 0)
        return 0;
    error = errno;
    unlink(draft_path);
    return error;
}

/* Takes `fd` unless it returns an errno. */
static int watch_socket(Listener *listener, int fd)
{
    Socket *socket = &listener->sockets[listener->count];
    int error = -uv_poll_init(listener->pause.loop, &socket->poll, fd); /* makes it non-blocking */
    if (error)
        return error;
    socket->fd = fd;
    socket->poll.data = listener;
    listener->count++;
    listener->open_handles++;
    return 0;
}

static int add_socket(Listener *listener, const Endpoint *endpoint, bool is_only_one)
{
    int fd = endpoint_socket(endpoint);
    if (fd < 0)
        return errno;
    int error = listener->address.is_unix ? bind_path(listener, fd, endpoint)
                                          : bind_port(listener, fd, endpoint, is_only_one);
    if (!error)
        error = watch_socket(listener, fd);
    if (error)
        close(fd);
    return error;
}

static bool has_bound(const Listener *listener)
{
    return listener->count > listener->options.inherited_count;
}

/* Both return NULL, or the cause of the failure. */
static const char *bind_address(Listener *listener)
{
    Endpoints endpoints;
    int error = endpoints_find(&listener->address, true, &endpoints);
    if (error)
        return gai_strerror(error);
    for (size_t i = 0; i < endpoints.count; i++) {
        error = add_socket(listener, &endpoints.items[i], endpoints.count == 1);
        if (error == EADDRINUSE)
            return "Address already in use; stop the process that has it, or choose another address";
        /* `localhost` also names ::1 on a machine without IPv6. */
        if (error && error != EAFNOSUPPORT && error != EADDRNOTAVAIL)
            return strerrordesc_np(error);
    }
    return has_bound(listener) ? NULL : strerrordesc_np(error);
}

static const char *add_sockets(Listener *listener)
{
    bool has_address = false;
    for (size_t i = 0; i < listener->options.inherited_count; i++) {
        int fd = listener->options.inherited[i];
        int error = watch_socket(listener, fd);
        if (error)
            return strerrordesc_np(error);
        has_address |= socket_stands_for(fd, &listener->address);
    }
    return has_address ? NULL : bind_address(listener);
}

Listener *listener_open(uv_loop_t *loop, const ListenerOptions *options, char error[CONFIG_MAX_ERROR])
{
    const char *cause = "out of memory";
    Listener *listener = memory_new(sizeof *listener);
    if (listener) {
        listener->options = *options;
        listener->address = *options->address;
        listener->reserve_fd = open_spare();
        listener->spare_fd = open_spare();
        uv_timer_init(loop, &listener->pause);
        listener->pause.data = listener;
        listener->open_handles = 1;
        cause = add_sockets(listener);
    }
    if (cause) {
        char text[CONFIG_MAX_ADDRESS];
        snprintf(error, CONFIG_MAX_ERROR, "cannot listen on %s: %s", address_text(options->address, text),
                 cause);
        listener_close(listener);
        return NULL;
    }
    resume(&listener->pause);
    return listener;
}

void listener_accept_waiting(Listener *listener)
{
    for (size_t i = listener->options.inherited_count; i < listener->count; i++)
        accept_up_to(listener, &listener->sockets[i], BACKLOG);
}

static void on_closed(uv_handle_t *handle)
{
    Listener *listener = handle->data;
    if (--listener->open_handles == 0)
        memory_free(listener);
}

/* Unless a successor has put its own there. */
static void remove_path(const Listener *listener)
{
    struct stat file;
    if (lstat(listener->address.host, &file) == 0 && file.st_dev == listener->file.st_dev &&
        file.st_ino == listener->file.st_ino)
        unlink(listener->address.host);
}

void listener_close(Listener *listener)
{
    if (!listener)
        return;
    if (listener->address.is_unix && has_bound(listener))
        remove_path(listener);
    for (size_t i = 0; i < listener->count; i++) {
        uv_close((uv_handle_t *)&listener->sockets[i].poll, on_closed);
        close(listener->sockets[i].fd);
    }
    close_spare(&listener->reserve_fd);
    close_spare(&listener->spare_fd);
    uv_close((uv_handle_t *)&listener->pause, on_closed);
}
