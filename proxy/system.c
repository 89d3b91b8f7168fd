#include "proxy/system.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "base/log.h"

enum {
    FILES_PER_CLIENT = 2,
    FILES_PER_WORKER = 4,
    SPARE_FILES = 64,
};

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
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    char state[64];
    snprintf(state, sizeof state, "RELOADING=1\nMONOTONIC_USEC=%" PRId64,
             (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000);
    system_notify(state);
}
