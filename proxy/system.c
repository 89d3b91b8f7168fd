#include "proxy/system.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"

enum {
    FILES_PER_CLIENT = 2,
    FILES_PER_WORKER = 4,
    SPARE_FILES = 64,
    FIRST_INHERITED_FD = 3,
};

/* -1 unless the variable holds a whole number. */
static long number_in(const char *variable)
{
    const char *text = getenv(variable);
    return text && *text && !text[strspn(text, "0123456789")] ? strtol(text, NULL, 10) : -1;
}

static bool has_option(int fd, int name, int wanted)
{
    int value = 0;
    socklen_t size = sizeof value;
    return getsockopt(fd, SOL_SOCKET, name, &value, &size) == 0 && value == wanted;
}

bool system_inherit_sockets(InheritedSockets *sockets, char error[CONFIG_MAX_ERROR])
{
    sockets->count = 0;
    if (number_in("LISTEN_PID") != getpid()) /* they were meant for a parent */
        return true;
    long count = number_in("LISTEN_FDS");
    if (count < 0 || count > LISTENER_MAX_INHERITED) {
        snprintf(error, CONFIG_MAX_ERROR, "LISTEN_FDS must be a number from 0 to %d", LISTENER_MAX_INHERITED);
        return false;
    }
    const char *names = getenv("LISTEN_FDNAMES");
    for (int fd = FIRST_INHERITED_FD; fd < FIRST_INHERITED_FD + count; fd++) {
        if (!has_option(fd, SO_TYPE, SOCK_STREAM) || !has_option(fd, SO_ACCEPTCONN, 1)) {
            snprintf(error, CONFIG_MAX_ERROR,
                     "descriptor %d of LISTEN_FDS is not a listening stream socket: use ListenStream, and "
                     "Accept=no",
                     fd);
            return false;
        }
        Bytes name = {names, names ? strcspn(names, ":") : 0};
        names = names && names[name.size] ? names + name.size + 1 : NULL;
        sockets->items[sockets->count].fd = fd;
        sockets->items[sockets->count++].is_named_admin = bytes_are(name, "admin");
    }
    return true;
}

void system_raise_file_limit(const Settings *settings)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        limit = raised;
    int64_t needed =
        settings->max_connections * FILES_PER_CLIENT + settings->workers * FILES_PER_WORKER + SPARE_FILES;
    if (limit.rlim_cur < (rlim_t)needed)
        log_line(LOG_WARNING,
                 "max_connections = %" PRId64 " needs %" PRId64 " open files, but the limit is %ju: raise it "
                 "with ulimit -n or LimitNOFILE",
                 settings->max_connections, needed, (uintmax_t)limit.rlim_cur);
}

void system_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length > sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, length);
    if (path[0] == '@') /* the abstract namespace */
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || sendto(fd, state, strlen(state), MSG_NOSIGNAL, (const struct sockaddr *)&address,
                         (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0)
        log_line(LOG_WARNING, "cannot write to NOTIFY_SOCKET");
    if (fd >= 0)
        close(fd);
}

void system_notify_reloading(void)
{
    char state[64];
    snprintf(state, sizeof state, "RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_us());
    system_notify(state);
}
