/* The admin port: one socket that answers both psql and HTTP. Main thread only. */
#pragma once

#include <uv.h>

#include "proxy/admin/host.h"

typedef struct Admin Admin;

/* Copies `host`. NULL when memory runs out. */
Admin *admin_start(uv_loop_t *loop, const AdminHost *host);

/* Takes over a connected socket, and closes it in every case. */
void admin_accept(Admin *admin, int socket);

/* Answers the requests that have waited for a probe. */
void admin_wake(Admin *admin);

/* Closes every connection. The memory is freed as the loop goes on, so run the loop to its end. */
void admin_stop(Admin *admin);
