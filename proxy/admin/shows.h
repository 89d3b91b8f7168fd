/* The SHOW commands that read the process: the columns of each, and the function that adds its rows. */
#pragma once

#include "proxy/admin/figures.h"
#include "proxy/admin/grid.h"

extern const GridColumn stats_columns[], tables_columns[], queries_columns[], logins_columns[],
    reasons_columns[], clients_columns[], config_columns[], version_columns[];

void show_stats(const Snapshot *snapshot, Grid *grid);
void show_tables(const Snapshot *snapshot, Grid *grid);
void show_queries(const Snapshot *snapshot, Grid *grid);
void show_logins(const Snapshot *snapshot, Grid *grid);
void show_reasons(const Snapshot *snapshot, Grid *grid);
void show_clients(const Snapshot *snapshot, Grid *grid);
void show_config(const Snapshot *snapshot, Grid *grid);
void show_version(const Snapshot *snapshot, Grid *grid);
