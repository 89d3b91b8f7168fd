/* The body of GET /metrics, in Prometheus's text format. */
#pragma once

#include "proxy/admin/figures.h"

/* Check `out->failed` afterwards. */
void metrics_write(Buffer *out, const Snapshot *snapshot);
