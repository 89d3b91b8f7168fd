/* The SHOW commands that read the process: the columns of each, and the function that adds its rows. */
#pragma once

#include "proxy/admin/grid.h"
#include "proxy/admin/host.h"

extern const GridColumn stats_columns[], tables_columns[], queries_columns[], logins_columns[],
    reasons_columns[], clients_columns[], config_columns[], version_columns[];

void show_stats(const AdminHost *host, Grid *grid);
void show_tables(const AdminHost *host, Grid *grid);
void show_queries(const AdminHost *host, Grid *grid);
void show_logins(const AdminHost *host, Grid *grid);
void show_reasons(const AdminHost *host, Grid *grid);
void show_clients(const AdminHost *host, Grid *grid);
void show_config(const AdminHost *host, Grid *grid);
void show_version(const AdminHost *host, Grid *grid);
