#include "proxy/net/link.h"

#include <assert.h>
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"
#include "proxy/net/loop.h"

enum {
    MAX_KEPT_CAPACITY = 4 * LINK_READ_SIZE,
};

typedef enum {
    OUTPUT_OPEN,
    OUTPUT_ENDING, /* ends when `unsent` has gone */
    OUTPUT_ENDED,
    OUTPUT_BROKEN,
} OutputState;

struct Link {
    uv_poll_t poll;
    LinkSpace *space;
    LinkCallback *callback;
    void *owner;
    Tls *tls;
    Buffer unsent;
    size_t sent; /* how much of `unsent` has gone */
    int fd;
    int events; /* what the loop watches for */
    OutputState output;
};

static bool should_try_later(void)
{
    return errno == EAGAIN || errno == EINTR;
}

static void forget_unsent(Link *link)
{
    buffer_free(&link->unsent);
    link->sent = 0;
}

/* The peer is told, so that it does not wait for bytes that were dropped. */
static void stop_output(Link *link, OutputState state)
{
    forget_unsent(link);
    link->output = state;
    shutdown(link->fd, SHUT_WR);
}

static size_t send_some(Link *link, Bytes data)
{
    ssize_t size = send(link->fd, data.data, data.size, MSG_NOSIGNAL);
    if (size < 0 && !should_try_later())
        stop_output(link, OUTPUT_BROKEN);
    return size < 0 ? 0 : (size_t)size;
}

static void flush(Link *link)
{
    size_t size = send_some(link, (Bytes){link->unsent.data + link->sent, link_unsent(link)});
    link->sent += size;
    if (link_unsent(link) > 0)
        return;
    forget_unsent(link);
    if (link->output == OUTPUT_ENDING)
        stop_output(link, OUTPUT_ENDED);
}

static void write_raw(Link *link, Bytes data)
{
    if (data.size == 0 || link->output != OUTPUT_OPEN)
        return;
    if (link->unsent.size == 0)
        bytes_take(&data, send_some(link, data));
    if (data.size == 0 || link->output != OUTPUT_OPEN)
        return;
    buffer_consume(&link->unsent, link->sent);
    link->sent = 0;
    buffer_append(&link->unsent, data);
    if (link->unsent.failed)
        stop_output(link, OUTPUT_BROKEN);
}

static void write_sealed(Link *link)
{
    Buffer *sealed = &link->space->sealed;
    if (sealed->failed)
        stop_output(link, OUTPUT_BROKEN);
    write_raw(link, buffer_bytes(sealed));
    if (sealed->capacity > MAX_KEPT_CAPACITY)
        buffer_free(sealed);
    buffer_clear(sealed);
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    Link *link = poll->data;
    if (status < 0) {
        /* libuv has stopped watching. The peer's last words may still wait to be read. */
        events = link->events;
        link->events = 0;
    }
    if ((events & UV_WRITABLE) && link->unsent.size > 0)
        flush(link);
    link->callback(link->owner, (events & UV_READABLE) != 0);
}

static void watch_for(Link *link, int events)
{
    if (events == link->events)
        return;
    link->events = events;
    uv_poll_start(&link->poll, events, on_poll);
}

Link *link_new(LinkSpace *space, int fd)
{
    Link *link = loop_can_watch(&space->highest_fd, fd) ? memory_new(sizeof *link) : NULL;
    if (!link || uv_poll_init(space->loop, &link->poll, fd) != 0) {
        memory_free(link);
        close(fd);
        return NULL;
    }
    link->poll.data = link;
    link->space = space;
    link->fd = fd;
    return link;
}

void link_set_owner(Link *link, LinkCallback *callback, void *owner)
{
    link->callback = callback;
    link->owner = owner;
}

static void on_closed(uv_handle_t *handle)
{
    memory_free(handle->data);
}

void link_close(Link *link)
{
    if (!link)
        return;
    if (link->tls)
        link_end_output(link);
    uv_close((uv_handle_t *)&link->poll, on_closed);
    /* Closing over unread input sends a reset, which can overtake our last message. */
    (void)recv(link->fd, link->space->received, LINK_READ_SIZE, 0);
    close(link->fd);
    tls_free(link->tls);
    forget_unsent(link);
}

void link_watch(Link *link, bool reading)
{
    watch_for(link, (reading ? UV_READABLE : 0) | (link->unsent.size > 0 ? UV_WRITABLE : 0));
}

void link_await_connect(Link *link)
{
    watch_for(link, UV_WRITABLE);
}

int link_connect_error(const Link *link)
{
    int error = 0;
    socklen_t size = sizeof error;
    return getsockopt(link->fd, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

static LinkStatus unseal(Link *link, Bytes sealed, Bytes *data)
{
    assert(sealed.size <= LINK_READ_SIZE);
    data->data = link->space->unsealed;
    TlsStatus status =
        tls_unseal(link->tls, sealed, link->space->unsealed, &data->size, &link->space->sealed);
    write_sealed(link);
    if (status == TLS_OPEN)
        return LINK_OPEN;
    return status == TLS_CLOSED ? LINK_ENDED : LINK_FAILED;
}

LinkStatus link_read(Link *link, Bytes *data)
{
    *data = (Bytes){link->space->received, 0};
    ssize_t size = recv(link->fd, link->space->received, LINK_READ_SIZE, 0);
    if (size < 0)
        return should_try_later() ? LINK_OPEN : LINK_FAILED;
    if (size == 0)
        return LINK_ENDED;
    data->size = (size_t)size;
    return link->tls ? unseal(link, *data, data) : LINK_OPEN;
}

LinkStatus link_start_tls(Link *link, Tls *tls, Bytes early)
{
    link->tls = tls;
    Bytes data; /* none can come before our half of the handshake has gone out */
    return unseal(link, early, &data);
}

const Tls *link_tls(const Link *link)
{
    return link->tls;
}

void link_write(Link *link, Bytes data)
{
    if (!link->tls) {
        write_raw(link, data);
        return;
    }
    if (data.size == 0 || link->output != OUTPUT_OPEN)
        return;
    if (!tls_seal(link->tls, data, &link->space->sealed))
        stop_output(link, OUTPUT_BROKEN);
    write_sealed(link);
}

size_t link_unsent(const Link *link)
{
    return link->unsent.size - link->sent;
}

bool link_is_broken(const Link *link)
{
    return link->output == OUTPUT_BROKEN;
}

void link_end_output(Link *link)
{
    if (link->tls && link->output == OUTPUT_OPEN) {
        tls_say_goodbye(link->tls, &link->space->sealed);
        write_sealed(link);
    }
    if (link->output != OUTPUT_OPEN)
        return;
    if (link->unsent.size > 0)
        link->output = OUTPUT_ENDING;
    else
        stop_output(link, OUTPUT_ENDED);
}
