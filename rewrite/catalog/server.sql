-- Which database of which run of which server this is. The last part of a context.
pg_catalog.current_database(),
-- The file of pg_class. Its path holds the database's OID, in which a clone differs from its namesake.
pg_catalog.split_part(pg_catalog.pg_relation_filepath(1259), '/', -2),
pg_catalog.pg_postmaster_start_time(),
-- A backend's crash can lose commits without a new start time. On a primary, this is where its recovery ended.
CASE WHEN NOT pg_catalog.pg_is_in_recovery() THEN pg_catalog.concat('primary ', pg_catalog.pg_last_wal_replay_lsn()) END
