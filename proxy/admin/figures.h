/* Every number that the admin port shows, in tables from which SHOW STATS, JSON and the metrics all come. */
#pragma once

#include "proxy/admin/host.h"

typedef struct {
    const char *group, *name; /* in JSON the group is an object; it may be NULL */
    const char *metric;       /* without its prefix; a counter's ends in _total, and any other is a gauge */
    const char *label;        /* if neighbours share the metric, the label whose value is `name` */
    const char *help;         /* of the metric */
    size_t
        offset; /* of a uint64_t; microseconds if the name ends in _us, and then the metric is in seconds */
} Figure;

/* Each ends with a figure that has no name. */
extern const Figure tally_figures[];   /* of a Tally */
extern const Figure process_figures[]; /* of a Process */

typedef struct {
    uint64_t connections, max_connections, accepted, refused, cancel_requests;
    uint64_t upstream_ok, upstream_failures;
    uint64_t cursors, cutoffs, cursor_bytes, max_cursor_bytes;
    CursorStoreStatus cursor_store;
    uint64_t reloads, reload_failures;
    uint64_t started_at, reset_at, draining;
} Process;

/* All that is shown at one moment. `config` is valid until the next reload. */
typedef struct {
    StatsCopy stats;
    Process process;
    const Config *config;
} Snapshot;

/* False when memory runs out. Either way, snapshot_free comes next. */
bool snapshot_take(const AdminHost *host, StatsLimits limits, Snapshot *snapshot);
void snapshot_free(Snapshot *snapshot);

uint64_t figure_value(const Figure *figure, const void *figures);
