#include "proxy/net/claim.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "proxy/net/endpoint.h"

enum {
    SLOTS = 16,
};

static Endpoint endpoint_of_slot(uint64_t name, int slot)
{
    Endpoint endpoint = {.path.sun_family = AF_UNIX};
    int length = snprintf(endpoint.path.sun_path + 1, sizeof endpoint.path.sun_path - 1,
                          "pgkeyset/%u/%016" PRIx64 "/%d", geteuid(), name, slot);
    endpoint.size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
    return endpoint;
}

/* A socket bound to the slot, or -1. */
static int bind_slot(uint64_t name, int slot)
{
    Endpoint endpoint = endpoint_of_slot(name, slot);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && bind(fd, &endpoint.any, endpoint.size) != 0) {
        close(fd);
        return -1;
    }
    return fd;
}

void claim_take(Claim *claim, uint64_t name)
{
    if (claim->slot && claim->name == name)
        return;
    claim_drop(claim);
    for (int slot = 1; slot <= SLOTS && !claim->slot; slot++) {
        int fd = bind_slot(name, slot);
        if (fd >= 0) {
            shutdown(fd, SHUT_RD);
            *claim = (Claim){name, slot, fd};
        }
    }
}

void claim_drop(Claim *claim)
{
    if (claim->slot)
        close(claim->fd);
    *claim = (Claim){0};
}

bool claim_held_elsewhere(uint64_t name, const Claim *own)
{
    int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return false;
    bool found = false;
    for (int slot = 1; slot <= SLOTS && !found; slot++) {
        Endpoint endpoint = endpoint_of_slot(name, slot);
        found = !(own && own->slot == slot) && connect(probe, &endpoint.any, endpoint.size) == 0;
    }
    close(probe);
    return found;
}
