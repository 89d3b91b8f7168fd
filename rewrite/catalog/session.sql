-- Asked before a connection's first page, and again when its context has changed. {0} lists the context, once to
-- each depth. {1} is rights.sql; without them there is no row.
--
-- The right to call a function is checked before a statement starts, even if it is never called. Only a row of a
-- VALUES list that has several is left alone until it is read.
SELECT * FROM (VALUES
    ({0},
     pg_catalog.pg_backend_pid(),
     pg_catalog.pg_is_in_recovery(),
     pg_catalog.current_setting('enable_nestloop'),
     pg_catalog.current_setting('client_encoding'),
     pg_catalog.current_setting('server_encoding'),
     pg_catalog.current_setting('standard_conforming_strings')),
    (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)) session
WHERE {1}
LIMIT 1
