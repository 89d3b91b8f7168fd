-- The statements of this database that may be pages or counts, dearest first. {0} is the extension's schema.
-- A text that the role may not see is one row without a text.
--
-- The extension puts a parameter in the place of every constant, even where SQL allows none; those are spelled
-- anew. Statements that qualify built-in names are a proxy's own, or those of an earlier assessment.
SELECT pg_catalog.regexp_replace(
           pg_catalog.regexp_replace(text, E'\\m(interval|date|time|timestamp|timestamptz|uuid|jsonb?) +([$][0-9]+)',
                                     E'CAST(\\2 AS \\1)', 'gi'),
           E'\\mextract *[(] *([$][0-9]+) +from ', E'date_part(\\1, ', 'gi'),
       pg_catalog.sum(calls), pg_catalog.round(pg_catalog.sum(total_exec_time) * 1000)::pg_catalog.int8 AS total_us
FROM {0}.pg_stat_statements, LATERAL (SELECT CASE WHEN queryid IS NOT NULL THEN query END) seen(text)
WHERE dbid = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()) AND toplevel
  AND (queryid IS NULL OR (pg_catalog.lower(query) ~ 'offset|count') AND (pg_catalog.strpos(query, 'pg_catalog.') = 0))
GROUP BY text
ORDER BY text IS NULL DESC, total_us DESC
