-- Asked before a connection's first page, and again when its context has changed. {0} lists the context, once to
-- each depth.
SELECT {0},
       pg_catalog.pg_backend_pid(),
       pg_catalog.pg_is_in_recovery(),
       pg_catalog.current_setting('client_encoding'),
       pg_catalog.current_setting('server_encoding'),
       pg_catalog.current_setting('standard_conforming_strings'),
       -- Whether the role may use the catalog's least common parts: pg_index, pg_proc, pg_rewrite, pg_trigger
       -- and pg_enum. Later lookups must not fail where nothing can undo an error.
       pg_catalog.has_table_privilege(2610::pg_catalog.oid, 'SELECT')
           AND pg_catalog.has_table_privilege(1255::pg_catalog.oid, 'SELECT')
           AND pg_catalog.has_table_privilege(2618::pg_catalog.oid, 'SELECT')
           AND pg_catalog.has_table_privilege(2620::pg_catalog.oid, 'SELECT')
           AND pg_catalog.has_table_privilege(3501::pg_catalog.oid, 'SELECT')
           AND pg_catalog.has_function_privilege('pg_catalog.pg_current_snapshot()', 'EXECUTE')
