-- What the journal holds of the relations that a statement names. A part of catalog.sql, whose `named` and `policy`
-- it reads.
--
--   kind       number         flags       first                         second
--   journaled  the mention's  has images  the OIDs of its entries: 1,2
--   kept       the mention's              a column's number and place   SQL that takes its value from `image`
--   table      an OID                     a relation of the schema pgkeyset that readers depend on
--   routine    an OID                     a function that they depend on
--
-- rewrite/watch/upkeep.sql makes the triggers that this looks for. OFFSET 0 keeps each lookup on its index.
WITH RECURSIVE
home AS MATERIALIZED (
    SELECT oid FROM pg_catalog.pg_namespace
    WHERE nspname = 'pgkeyset' AND pg_catalog.has_schema_privilege(oid, 'USAGE')),
reader(kind, oid, allowed) AS MATERIALIZED (
    SELECT 'table', c.oid, c.relname = 'entries' OR pg_catalog.has_table_privilege(c.oid, 'SELECT')
    FROM home, LATERAL (SELECT oid, relname FROM pg_catalog.pg_class
                        WHERE relname = ANY ('{entries,journal}') AND relnamespace = home.oid OFFSET 0) c
    UNION ALL
    SELECT 'routine', p.oid, pg_catalog.has_function_privilege(p.oid, 'EXECUTE')
    FROM home, LATERAL (SELECT oid FROM pg_catalog.pg_proc
                        WHERE proname = ANY ('{changes_since,moment,origin,writers,standby_sees}')
                          AND pronamespace = home.oid OFFSET 0) p),
-- The triggers' functions. Only the journal's owner can attach them.
recorder(oids) AS MATERIALIZED (
    SELECT ARRAY(SELECT oid FROM pg_catalog.pg_proc
                 WHERE proname ~ '^note_(change_v2$|rows_v2_)' AND pronamespace = home.oid) FROM home),
-- The relations that a mention reads: itself, its children, and those behind views and policies.
below(number, oid, whole) AS (
    SELECT number, oid, whole FROM named
    WHERE (SELECT pg_catalog.count(*) FROM reader WHERE allowed) = 7
      AND (SELECT relhastriggers OR relkind = 'v' FROM pg_catalog.pg_class WHERE oid = named.oid)
    UNION
    SELECT below.number, next.oid, true
    FROM below, LATERAL (
        SELECT inhrelid FROM pg_catalog.pg_inherits
        -- Where all partitions have one parent this is a sequential scan, which must not run for each of them.
        WHERE inhparent = below.oid AND below.whole
          AND (SELECT relhassubclass FROM pg_catalog.pg_class WHERE oid = below.oid)
        UNION ALL
        SELECT found[1]::pg_catalog.oid
        FROM pg_catalog.pg_rewrite r, pg_catalog.regexp_matches(r.ev_action, ':relid ([1-9][0-9]*)', 'g') found
        WHERE r.ev_class = below.oid AND r.ev_type = '1'
        UNION ALL
        SELECT found[1]::pg_catalog.oid FROM policy, pg_catalog.regexp_matches(polqual, ':relid ([1-9][0-9]*)', 'g') found
        WHERE polrelid = below.oid OFFSET 0) next(oid)
    WHERE pg_catalog.num_nulls(below.oid, next.oid) = 0),
-- And those through which their rows can be written.
writable(number, oid, detaching) AS (
    SELECT number, oid, false FROM below WHERE pg_catalog.num_nulls(oid) = 0
    UNION
    SELECT writable.number, above.*
    FROM writable, LATERAL (SELECT inhparent, inhdetachpending FROM pg_catalog.pg_inherits
                            WHERE inhrelid = writable.oid OFFSET 0) above),
-- `fires` lists the types of a table's triggers: 4 is INSERT, 8 DELETE, 16 UPDATE, 32 TRUNCATE, 29 each row.
watched AS MATERIALIZED (
    SELECT w.number, w.oid, c.relispartition, t.notes,
           NOT w.detaching AND t.fires = CASE WHEN c.relkind = 'p' THEN '{4,8,16,32}'::pg_catalog.int2[]
                                              ELSE '{4,8,16,29,32}' END AS complete
    FROM writable w,
         LATERAL (SELECT relkind, relispartition FROM pg_catalog.pg_class WHERE oid = w.oid OFFSET 0) c,
         LATERAL (
             SELECT pg_catalog.array_agg(
                        CASE WHEN tgenabled = 'A' OR tgtype = 29 AND tgenabled = 'R' OR tgtype < 29 AND tgenabled = 'O'
                             THEN tgtype END ORDER BY tgtype) AS fires,
                    pg_catalog.array_agg(DISTINCT tgfoid) FILTER (WHERE tgtype < 29) AS notes
             FROM pg_catalog.pg_trigger
             WHERE tgrelid = w.oid AND tgfoid = ANY ((TABLE recorder)::pg_catalog.oid[])) t
    WHERE c.relkind <> 'v'),
-- A partition's entries are under its root.
journaled AS MATERIALIZED (
    SELECT n.number, n.oid, tree.roots,
           tree.has_one_layout AND NOT c.relispartition AND NOT pg_catalog.row_security_active(n.oid)
               AND (c.relkind = 'p' AND n.whole
                    OR c.relkind = 'r' AND tree.size = 1
                       AND (n.whole OR NOT c.relhassubclass)) AS has_images
    FROM (SELECT number, pg_catalog.count(*) AS size,
                 pg_catalog.array_agg(DISTINCT oid) FILTER (WHERE NOT relispartition) AS roots,
                 pg_catalog.count(DISTINCT notes) = 1
                     AND pg_catalog.bool_and(pg_catalog.cardinality(notes) = 1) AS has_one_layout
          FROM watched GROUP BY number HAVING pg_catalog.bool_and(complete IS TRUE)) tree
         JOIN named n ON n.number = tree.number,
         LATERAL (SELECT relkind, relispartition, relhassubclass FROM pg_catalog.pg_class WHERE oid = n.oid OFFSET 0) c)

SELECT 'journaled', number::pg_catalog.int8, pg_catalog.concat(has_images), pg_catalog.array_to_string(roots, ','), ''
FROM journaled
UNION ALL
-- The INSERT trigger's arguments name the values of an image, each as 'WHY TYPE NAME'. The trigger records whichever
-- column has that name now, with the settings that suit that type.
SELECT 'kept', j.number, '', pg_catalog.concat(a.attnum, ' ', argument.place),
       pg_catalog.format('(image[%s]::%s%s)', argument.place,
                         -- With a modifier these types are spelled in keywords, which no search_path changes.
                         CASE WHEN a.typmod >= 0 THEN pg_catalog.format_type(base.oid, a.typmod)
                              ELSE pg_catalog.format('pg_catalog.%I', base.typname) END,
                         sorting.clause)
FROM journaled j,
     LATERAL (SELECT tgargs FROM pg_catalog.pg_trigger
              WHERE j.has_images AND tgrelid = j.oid AND tgtype = 4
                AND tgfoid = ANY ((TABLE recorder)::pg_catalog.oid[]) OFFSET 0) t,
     pg_catalog.regexp_matches(pg_catalog.encode(t.tgargs, 'hex'), '((?:[^0].|0[^0])*)00', 'g')
         WITH ORDINALITY argument(hex, place),
     pg_catalog.regexp_match(pg_catalog.convert_from(pg_catalog.decode(argument.hex[1], 'hex'),
                                                     pg_catalog.getdatabaseencoding()),
                             '^[a-z]+ ([0-9]{1,4}) (.+)$') part,
     LATERAL (SELECT attnum, attcollation, CASE WHEN typbasetype = 0 THEN atttypid ELSE typbasetype END AS type,
                     CASE WHEN typbasetype = 0 THEN atttypmod ELSE typtypmod END AS typmod
              FROM pg_catalog.pg_attribute,
                   LATERAL (SELECT typbasetype, typtypmod FROM pg_catalog.pg_type WHERE oid = atttypid OFFSET 0) own
              WHERE attrelid = j.oid AND attname = part[2]::pg_catalog.name AND attnum > 0 AND attgenerated <> 'v'
              OFFSET 0) a,
     LATERAL (SELECT oid, typname FROM pg_catalog.pg_type WHERE oid = a.type OFFSET 0) base
     LEFT JOIN LATERAL (
         SELECT pg_catalog.format(' COLLATE %s.%I', collnamespace::pg_catalog.regnamespace, collname) AS clause,
                pg_catalog.has_schema_privilege(collnamespace, 'USAGE') AS allowed
         FROM pg_catalog.pg_collation WHERE oid = a.attcollation OFFSET 0) sorting ON true
WHERE base.oid = part[1]::pg_catalog.oid AND sorting.allowed IS NOT FALSE
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_cast
                  WHERE castsource = 25 AND casttarget = base.oid AND oid >= 16384 AND castmethod <> 'i' OFFSET 0)
UNION ALL
SELECT kind, oid::pg_catalog.int8, '', '', '' FROM reader WHERE EXISTS (SELECT FROM journaled)
UNION ALL
SELECT DISTINCT 'routine', pg_catalog.unnest(notes)::pg_catalog.int8, '', '', '' FROM watched
