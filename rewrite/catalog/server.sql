-- Which run of which server this is. The last part of a context.
pg_catalog.current_database(),
pg_catalog.current_setting('in_hot_standby'),
pg_catalog.pg_postmaster_start_time(),
-- A backend's crash can lose commits without a new start time, but it resets the statistics. PostgreSQL 14 would
-- wait for its statistics file here.
CASE WHEN pg_catalog.current_setting('server_version_num')::pg_catalog.int4 >= 150000
     THEN pg_catalog.pg_stat_get_bgwriter_stat_reset_time() END
