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
    ServiceStatus service;
    uint64_t max_connections, reset_at;
    uint64_t cursors, cutoffs, cursor_bytes, max_cursor_bytes;
} Process;

/* All that is shown at one moment. `config` is valid until the next reload. */
typedef struct {
    StatsCopy stats;
    Process process;
    const Config *config;
    const AdminHost *host;
} Snapshot;

/* False when memory runs out. Either way, free `stats` afterwards. */
bool snapshot_take(const AdminHost *host, StatsLimits limits, Snapshot *snapshot);

uint64_t figure_value(const Figure *figure, const void *figures);
