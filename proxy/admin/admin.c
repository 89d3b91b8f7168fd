#include "proxy/admin/admin.h"

#include <netdb.h>
#include <unistd.h>

#include "base/hash_table.h"
#include "proxy/admin/visit.h"
#include "proxy/net/loop.h"

enum {
    MAX_CONNECTIONS = 64,
    READ_SIZE = 16384,
    ARRIVAL_TIMEOUT_MS = 10 * 1000, /* or login_timeout, if that is less */
    WRITE_TIMEOUT_MS = 30 * 1000,
    LINGER_TIMEOUT_MS = 2 * 1000,
    IDLE_TIMEOUT_MS = 60 * 60 * 1000,
};

typedef struct Connection Connection;

struct Connection {
    Admin *admin; /* NULL once it is closing */
    Connection *prev, *next;
    uv_pipe_t stream; /* a pipe handle takes any stream socket */
    uv_timer_t timer;
    uv_write_t write;
    Visit *visit;
    VisitState state;
    Buffer out;
};

struct Admin {
    uv_loop_t *loop;
    AdminHost host;
    Connection *connections; /* the oldest first */
    size_t count;
    int highest_fd;
    char input[READ_SIZE];
};

static void on_timer_closed(uv_handle_t *timer)
{
    Connection *connection = timer->data;
    visit_free(connection->visit);
    buffer_free(&connection->out);
    memory_free(connection);
}

static void on_stream_closed(uv_handle_t *stream)
{
    Connection *connection = stream->data;
    uv_close((uv_handle_t *)&connection->timer, on_timer_closed);
}

static void end_connection(Connection *connection)
{
    if (!connection->admin)
        return;
    DL_DELETE(connection->admin->connections, connection);
    connection->admin->count--;
    connection->admin = NULL;
    uv_close((uv_handle_t *)&connection->stream, on_stream_closed);
}

static void on_timeout(uv_timer_t *timer)
{
    end_connection(timer->data);
}

static void set_timeout(Connection *connection, int64_t timeout_ms)
{
    uv_timer_start(&connection->timer, on_timeout, (uint64_t)timeout_ms, 0);
}

static void on_written(uv_write_t *write, int status);
static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *space);

static void lend_space(uv_handle_t *stream, size_t wanted, uv_buf_t *space)
{
    (void)wanted;
    *space = uv_buf_init(((Connection *)stream->data)->admin->input, READ_SIZE);
}

/* A connection either reads or writes, so a visitor who does not read cannot pile up answers. The time for
 * an arrival runs on whatever is exchanged meanwhile. */
static void advance(Connection *connection, Bytes data)
{
    uv_stream_t *stream = (uv_stream_t *)&connection->stream;
    connection->state = visit_read(connection->visit, data, &connection->out);
    uv_read_stop(stream);
    int status = UV_ENOMEM;
    int64_t timeout_ms = IDLE_TIMEOUT_MS;
    if (connection->out.size > 0 && !connection->out.failed) {
        uv_buf_t answer = {connection->out.data, connection->out.size};
        status = uv_write(&connection->write, stream, &answer, 1, on_written);
        timeout_ms = WRITE_TIMEOUT_MS;
    } else if (connection->state == VISIT_WAITING) {
        status = 0;
        timeout_ms = WRITE_TIMEOUT_MS;
    } else if (!connection->out.failed) {
        status = uv_read_start(stream, lend_space, on_read);
        uv_os_fd_t socket = -1;
        /* Closing with input unread would reset the connection, and the answer might be lost. */
        if (connection->state == VISIT_OVER && uv_fileno((uv_handle_t *)stream, &socket) == 0) {
            shutdown(socket, SHUT_WR);
            timeout_ms = LINGER_TIMEOUT_MS;
        }
    }
    if (status != 0)
        end_connection(connection);
    else if (connection->state != VISIT_ARRIVING)
        set_timeout(connection, timeout_ms);
}

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *space)
{
    Connection *connection = stream->data;
    if (size < 0)
        end_connection(connection);
    else if (size > 0 && connection->state != VISIT_OVER)
        advance(connection, (Bytes){space->base, (size_t)size});
}

static void on_written(uv_write_t *write, int status)
{
    Connection *connection = write->data;
    buffer_free(&connection->out);
    if (status != 0)
        end_connection(connection);
    else if (connection->admin)
        advance(connection, (Bytes){0});
}

static bool identify(int socket, Address *address)
{
    struct sockaddr_storage peer = {0};
    socklen_t size = sizeof peer;
    if (getpeername(socket, (struct sockaddr *)&peer, &size) != 0)
        return false;
    *address = (Address){.host = "a Unix socket", .is_unix = peer.ss_family == AF_UNIX};
    return address->is_unix || getnameinfo((struct sockaddr *)&peer, size, address->host,
                                           sizeof address->host, NULL, 0, NI_NUMERICHOST) == 0;
}

/* The newcomer always gets a place, so that silent connections cannot lock the operator out. */
static void make_room(Admin *admin)
{
    Connection *oldest = admin->connections;
    while (oldest && oldest->state == VISIT_LOGGED_IN)
        oldest = oldest->next;
    end_connection(oldest ? oldest : admin->connections);
}

void admin_accept(Admin *admin, int socket)
{
    Visitor visitor = {.host = &admin->host};
    bool is_usable = identify(socket, &visitor.address) && loop_can_watch(&admin->highest_fd, socket);
    Connection *connection = is_usable ? memory_new(sizeof *connection) : NULL;
    if (!connection) {
        close(socket);
        return;
    }
    if (admin->count == MAX_CONNECTIONS)
        make_room(admin);
    uv_pipe_init(admin->loop, &connection->stream, false);
    uv_timer_init(admin->loop, &connection->timer);
    connection->stream.data = connection->timer.data = connection->write.data = connection;
    connection->admin = admin;
    DL_APPEND(admin->connections, connection);
    admin->count++;

    connection->visit = visit_new(&visitor);
    if (!connection->visit || uv_pipe_open(&connection->stream, socket) != 0) {
        close(socket);
        end_connection(connection);
        return;
    }
    int64_t login_ms = config_settings(admin->host.config(admin->host.service))->login_timeout_ms;
    set_timeout(connection, login_ms < ARRIVAL_TIMEOUT_MS ? login_ms : ARRIVAL_TIMEOUT_MS);
    advance(connection, (Bytes){0});
}

Admin *admin_start(uv_loop_t *loop, const AdminHost *host)
{
    Admin *admin = memory_new(sizeof *admin);
    if (admin) {
        admin->loop = loop;
        admin->host = *host;
    }
    return admin;
}

void admin_wake(Admin *admin)
{
    Connection *connection, *following;
    DL_FOREACH_SAFE (admin->connections, connection, following) {
        if (connection->state == VISIT_WAITING)
            advance(connection, (Bytes){0});
    }
}

void admin_stop(Admin *admin)
{
    while (admin && admin->connections)
        end_connection(admin->connections);
    memory_free(admin);
}
