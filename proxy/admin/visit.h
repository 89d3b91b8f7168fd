/* One connection to the admin port, in either protocol. Bytes in, bytes out: no sockets. */
#pragma once

#include "proxy/admin/host.h"

typedef struct Visit Visit;

/* NULL when memory runs out. The visitor is copied, and its host borrowed. */
Visit *visit_new(const Visitor *visitor);
void visit_free(Visit *visit);

/* Takes all of `data`, cut anywhere. A long answer makes it pause: once `out` has been sent, call it again
 * without data until nothing more is written. If `out->failed`, close without sending. */
VisitState visit_read(Visit *visit, Bytes data, Buffer *out);
