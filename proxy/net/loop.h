/* What must be known of an event loop before it is given a socket. */
#pragma once

#include "base/memory.h"

/* libuv keeps a table by descriptor, which it doubles as needed, and aborts if it cannot. `highest_fd` is the
 * caller's memory of one loop, and starts at 0. */
static inline bool loop_can_watch(int *highest_fd, int fd)
{
    if (fd > *highest_fd && memory_has_room(2 * (size_t)fd * sizeof(void *)))
        *highest_fd = fd;
    return fd <= *highest_fd;
}
