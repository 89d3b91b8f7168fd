/* One connected socket, plain or TLS. It holds a buffer only while the kernel has no room for its output. */
#pragma once

#include <uv.h>

#include "proxy/net/tls.h"

enum {
    LINK_READ_SIZE = 128 * 1024,
};

/* What the links of one thread share. Zeroed but for `loop` is ready; free `sealed` at the end. */
typedef struct {
    uv_loop_t *loop;
    int highest_fd;
    Buffer sealed;
    char received[LINK_READ_SIZE];
    char unsealed[LINK_READ_SIZE + TLS_MAX_RECORD];
} LinkSpace;

typedef struct Link Link;

/* The socket can be read, has connected, or has taken some of the waiting output. */
typedef void LinkCallback(void *owner, bool readable);

/* Takes the non-blocking `fd`, and closes it on failure too. */
Link *link_new(LinkSpace *space, int fd);
void link_set_owner(Link *link, LinkCallback *callback, void *owner);

/* Drops waiting output. No callback follows. Accepts NULL. */
void link_close(Link *link);

/* Says whether the owner wants to read. Call it after each callback and each write, to stay subscribed. */
void link_watch(Link *link, bool reading);

/* Asks for one callback when connect() has ended; link_connect_error then gives 0 or an errno. */
void link_await_connect(Link *link);
int link_connect_error(const Link *link);

typedef enum {
    LINK_OPEN,
    LINK_ENDED, /* the peer will send no more */
    LINK_FAILED,
} LinkStatus;

/* `data` may be empty, or filled whatever the status, and lasts until any link is read or closed. */
LinkStatus link_read(Link *link, Bytes *data);

/* Takes `tls` and starts the handshake; `early` are the peer's bytes that were read before. */
LinkStatus link_start_tls(Link *link, Tls *tls, Bytes early);

/* NULL on a plain link. */
const Tls *link_tls(const Link *link);

/* Sends what it can at once, and keeps the rest. A broken link drops its output, and can still be read. */
void link_write(Link *link, Bytes data);
size_t link_unsent(const Link *link);
bool link_is_broken(const Link *link);

/* Tells the peer that no more will come, once all output has gone. */
void link_end_output(Link *link);
