/* The body of GET /stats. */
#pragma once

#include "proxy/admin/figures.h"

/* Check `out->failed` afterwards. */
void json_write_stats(Buffer *out, const Snapshot *snapshot);
