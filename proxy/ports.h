/* The client port and the admin port, and their passing from one process to the next.
 *
 * A port that is in use is shared only with a process of the same user that is being replaced: one with the
 * same `listen` and `upstream` or, for the admin port, one that is draining. Anything else is an error.
 */
#pragma once

#include "base/buffer.h"
#include "proxy/net/claim.h"
#include "proxy/net/listener.h"
#include "proxy/system.h"

/* Zeroed but for the callbacks, their owner and `inherited` is ready for ports_open. */
typedef struct {
    void (*on_client)(void *owner, int fd);
    void (*on_admin)(void *owner, int fd);
    void *owner;
    InheritedSockets inherited;
    Address listen, admin; /* as opened; a reload does not move them */
    Listener *client_listener, *admin_listener;
    Claim serving; /* listen and upstream */
    Claim present; /* admin */
    Claim leaving; /* admin, while draining */
    Buffer apology;
} Ports;

/* Call ports_close after a failure too. */
bool ports_open(Ports *ports, uv_loop_t *loop, const Settings *settings, char error[CONFIG_MAX_ERROR]);
void ports_set_upstream(Ports *ports, const Addresses *upstreams);

/* Closes the client port, and the admin port if a successor has it too. Call it again while draining. */
void ports_give_way(Ports *ports);
void ports_close(Ports *ports);
