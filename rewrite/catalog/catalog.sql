-- All that the catalog says about the names in one statement, read in one snapshot. facts.c reads the rows.
-- Each row is (kind, number, flags, and three texts); `flags` is a run of t and f. Objects below 16384 are built in.
-- {0} gives the versions of the catalog rows that `sets` names, and {1} their checksum. {2} is journal.sql.
--
-- The planner cannot tell how few rows the recursions give, and would spend seconds on JIT compilation. The first
-- branch gives no row but is estimated at 10^18, so the LIMIT prices the whole statement at next to nothing.
-- An answer that reached the LIMIT would be refused for its size.
SELECT '', n, '', '', '', '' FROM pg_catalog.generate_series(1, 1000000000000000000) n WHERE pg_catalog.now() IS NULL
UNION ALL (
WITH RECURSIVE
mention AS (
    SELECT kind, schema, name::pg_catalog.name, number, listed, whole
    FROM ROWS FROM (pg_catalog.unnest($1::pg_catalog.text[]), pg_catalog.unnest($2::pg_catalog.text[]),
                    pg_catalog.unnest($3::pg_catalog.text[]), pg_catalog.unnest($4::pg_catalog.int4[]),
                    pg_catalog.unnest($5::pg_catalog.bool[]), pg_catalog.unnest($6::pg_catalog.bool[]))
         m(kind, schema, name, number, listed, whole)),
named AS (
    SELECT number, listed, whole, schema,
           pg_catalog.to_regclass(CASE WHEN schema = '' THEN pg_catalog.quote_ident(name)
                                       ELSE pg_catalog.format('%I.%I', schema, name) END)::pg_catalog.oid AS oid
    FROM mention WHERE kind = 'relation'),
-- The relations that are read: those named, their children, and those behind views.
reach(oid, listed, whole, via) AS (
    SELECT oid, listed, whole, 'name' FROM named WHERE oid IS NOT NULL
    UNION
    SELECT next.oid, reach.listed, true, next.via
    FROM reach, LATERAL (
        SELECT inhrelid, 'parent' FROM pg_catalog.pg_inherits WHERE inhparent = reach.oid AND reach.whole
        UNION ALL
        SELECT found[1]::pg_catalog.oid, 'view'
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_rewrite r ON r.ev_class = c.oid AND r.ev_type = '1',
             pg_catalog.regexp_matches(r.ev_action, ':relid ([1-9][0-9]*)', 'g') found
        WHERE c.oid = reach.oid AND c.relkind = 'v') next(oid, via)),
-- A write through a parent fires only the parent's statement triggers.
ancestor(oid) AS (
    SELECT inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = ANY (ARRAY(SELECT oid FROM reach WHERE listed))
    UNION
    SELECT inhparent FROM ancestor, LATERAL (SELECT inhparent FROM pg_catalog.pg_inherits
                                             WHERE inhrelid = ancestor.oid OFFSET 0) above),
member AS (
    SELECT c.oid, c.relkind, c.relpersistence, c.relrowsecurity, c.relhassubclass, c.relhastriggers, c.reltuples, m.*
    FROM (SELECT oid AS id, pg_catalog.bool_or(listed) AS listed,
                 pg_catalog.bool_or(listed AND via <> 'child') AS is_read,
                 pg_catalog.bool_or(via = 'name' OR via = 'view') AS is_head,
                 pg_catalog.bool_or(listed AND via = 'view') AS in_view
          FROM (SELECT oid, listed, via FROM reach UNION ALL SELECT oid, true, 'child' FROM ancestor) every
          GROUP BY oid) m,
         LATERAL (SELECT * FROM pg_catalog.pg_class WHERE oid = m.id OFFSET 0) c),
definition AS (
    SELECT m.listed, r.ev_action::pg_catalog.text AS tree
    FROM member m, LATERAL (SELECT ev_action FROM pg_catalog.pg_rewrite
                            WHERE ev_class = m.oid AND ev_type = '1' OFFSET 0) r
    WHERE m.relkind = 'v'),
-- The types of the columns and the casts, and the types that those are made of.
used_type(oid, listed) AS (
    SELECT a.atttypid, m.listed
    FROM member m, LATERAL (SELECT atttypid FROM pg_catalog.pg_attribute
                            WHERE attrelid = m.oid AND attnum > 0 OFFSET 0) a
    WHERE m.is_head
    UNION
    SELECT t.oid, m.listed FROM mention m JOIN pg_catalog.pg_type t ON t.typname = m.name WHERE m.kind = 'type'
    UNION
    SELECT part, used_type.listed
    FROM used_type, LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = used_type.oid OFFSET 0) t,
         pg_catalog.unnest(ARRAY[t.typbasetype, t.typelem]
                           || ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute
                                    WHERE attrelid = t.typrelid AND attnum > 0)) part
    WHERE used_type.oid >= 16384),
custom_type AS (
    SELECT t.* FROM used_type u, LATERAL (SELECT oid, typtype, typrelid FROM pg_catalog.pg_type
                                          WHERE oid = u.oid OFFSET 0) t
    WHERE u.listed AND u.oid >= 16384),
custom_operator AS (
    SELECT m.listed, o.oprname, o.oprleft, o.oprright, o.oprcode::pg_catalog.oid
    FROM mention m JOIN pg_catalog.pg_operator o ON o.oprname = m.name
    WHERE m.kind = 'operator' AND o.oid >= 16384 AND (m.schema <> '' OR pg_catalog.pg_operator_is_visible(o.oid))),
-- Every function that may be called: all overloads of a name, since the arguments' types are not known.
called(number, listed, oid) AS (
    SELECT CASE WHEN m.kind = 'function' THEN m.number ELSE -1 END, m.listed, p.oid
    FROM mention m, LATERAL (SELECT * FROM pg_catalog.pg_proc WHERE proname = m.name OFFSET 0) p
    WHERE CASE WHEN m.kind = 'function' AND m.schema <> ''
                   THEN p.pronamespace = pg_catalog.to_regnamespace(pg_catalog.quote_ident(m.schema))::pg_catalog.oid
               WHEN m.kind = 'function' THEN pg_catalog.pg_function_is_visible(p.oid)
               WHEN m.kind = 'field' AND p.oid >= 16384
                   THEN EXISTS (SELECT FROM pg_catalog.pg_type
                                WHERE oid = p.proargtypes[0] AND (typtype = 'c' OR typtype = 'p'))
          END
    UNION ALL
    SELECT -1, listed, oprcode FROM custom_operator
    UNION ALL
    SELECT -1, t.listed, c.castfunc
    FROM pg_catalog.pg_cast c JOIN used_type t ON t.oid = c.castsource OR t.oid = c.casttarget
    WHERE c.oid >= 16384 AND c.castfunc <> 0
      AND (c.castcontext = 'i' OR EXISTS (SELECT FROM mention WHERE kind = 'type'))
    UNION ALL
    SELECT -2, listed, found[2]::pg_catalog.oid
    FROM definition, pg_catalog.regexp_matches(tree, ':(funcid|aggfnoid|opfuncid) ([0-9]+)', 'g') found
    WHERE found[1] <> 'opfuncid' OR found[2]::pg_catalog.oid >= 16384),
change_log AS (
    SELECT c.oid FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid
    WHERE n.nspname = 'pgkeyset' AND c.relname = 'changes'
      AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
      AND NOT EXISTS (
          SELECT FROM member m
          WHERE m.listed AND m.relkind <> 'v'
            AND (SELECT pg_catalog.count(*) FROM pg_catalog.pg_trigger t
                 WHERE t.tgrelid = m.oid AND t.tgqual IS NULL
                   AND (SELECT pronamespace FROM pg_catalog.pg_proc WHERE oid = t.tgfoid) = n.oid
                   AND (t.tgname = 'pgkeyset_watch_v1' AND t.tgenabled = 'A'
                        OR t.tgname = 'pgkeyset_watch_rows_v1' AND (t.tgenabled = 'R' OR t.tgenabled = 'A')))
                < CASE WHEN m.relkind = 'p' THEN 1 ELSE 2 END)),
journal(kind, number, flags, first, second) AS MATERIALIZED ({2}),
-- The catalog rows on which all this rests: once for the whole statement, and once for the listing alone.
sets AS MATERIALIZED (
    SELECT everything,
           ARRAY(SELECT oid FROM member WHERE listed OR everything UNION ALL SELECT oid FROM change_log
                 UNION ALL SELECT number::pg_catalog.oid FROM journal WHERE kind = 'table') AS tables,
           ARRAY(SELECT oid FROM member WHERE is_head AND (listed OR everything)
                 UNION ALL SELECT typrelid FROM custom_type WHERE typtype = 'c') AS heads,
           ARRAY(SELECT oid FROM member WHERE relhassubclass AND (listed OR everything)) AS parents,
           ARRAY(SELECT oid FROM member WHERE relhastriggers AND listed) AS triggered,
           ARRAY(SELECT oid FROM member WHERE relkind = 'v' AND (listed OR everything)) AS views,
           ARRAY(SELECT oid FROM custom_type WHERE typtype = 'e') AS enums,
           ARRAY(SELECT DISTINCT oid FROM called WHERE oid >= 16384 AND (listed OR everything)
                 UNION ALL SELECT number::pg_catalog.oid FROM journal WHERE kind = 'routine') AS functions,
           -- A new function of the same name may take over a call.
           ARRAY(SELECT name FROM mention WHERE kind = 'function' AND (listed OR everything)) AS function_names
    FROM (VALUES (true), (false)) variant(everything))

SELECT 'relation', n.number::pg_catalog.int8,
       pg_catalog.concat(
           n.whole AND c.relkind = 'r' AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = c.oid),
           n.schema = '' AND EXISTS (
               SELECT FROM pg_catalog.pg_class other JOIN pg_catalog.pg_namespace s ON s.oid = other.relnamespace
               WHERE other.relname = c.relname AND other.oid <> c.oid
                 AND s.nspname = ANY (pg_catalog.current_schemas(true)))),
       pg_catalog.concat(c.relkind, c.oid),
       (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace)::pg_catalog.text,
       c.relname::pg_catalog.text
FROM named n, LATERAL (SELECT * FROM pg_catalog.pg_class WHERE oid = n.oid OFFSET 0) c
UNION ALL
SELECT 'column', n.number, a.*
FROM named n, LATERAL (
    SELECT pg_catalog.concat(
               a.attnotnull AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint
                                            WHERE conrelid = n.oid AND contype = 'n' AND NOT convalidated
                                              AND conkey[1] = a.attnum),
               COALESCE((SELECT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation), true),
               t.typbasetype <> 0, t.typtype = 'e', a.attgenerated = 'v'),
           pg_catalog.concat_ws(' ', a.attnum, CASE WHEN t.typbasetype = 0 THEN t.oid ELSE t.typbasetype END,
                                a.attcollation),
           a.attname::pg_catalog.text, t.typname::pg_catalog.text
    FROM pg_catalog.pg_attribute a, LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = a.atttypid OFFSET 0) t
    WHERE a.attrelid = n.oid AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum) a
UNION ALL
SELECT *, '' FROM journal WHERE kind = 'journaled' OR kind = 'kept'
UNION ALL
SELECT 'index', n.number,
       pg_catalog.concat(
           i.indisprimary, i.indpred IS NOT NULL,
           -- It proves something only if it calls equal whatever ORDER BY does.
           i.indisunique AND i.indimmediate AND i.indpred IS NULL AND i.indexprs IS NULL AND NOT EXISTS (
               SELECT FROM pg_catalog.generate_subscripts(i.indclass, 1) k,
                    LATERAL (SELECT oid, opcname, opcdefault, opcintype FROM pg_catalog.pg_opclass
                             WHERE oid = i.indclass[k] OFFSET 0) class,
                    LATERAL (SELECT atttypid, attcollation FROM pg_catalog.pg_attribute
                             WHERE attrelid = i.indrelid AND attnum = i.indkey[k] OFFSET 0) a
               WHERE NOT class.opcdefault AND (class.oid >= 16384 OR class.opcname = 'record_image_ops')
                  -- Such as text_ops on a citext column.
                  OR a.atttypid >= 16384 AND EXISTS (
                      SELECT FROM pg_catalog.pg_opclass own
                      WHERE own.opcmethod = 403 AND own.opcdefault AND own.opcintype <> class.opcintype
                        AND own.opcintype = ANY (ARRAY[a.atttypid, (SELECT typbasetype FROM pg_catalog.pg_type
                                                                    WHERE oid = a.atttypid)]))
                  OR i.indcollation[k] <> a.attcollation
                     AND NOT (SELECT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation)),
           -- PostgreSQL 14 has no such column.
           COALESCE(i.indisunique AND pg_catalog.json_extract_path_text(pg_catalog.to_json(i), 'indnullsnotdistinct')
                                      = 'true', false)),
       pg_catalog.concat(i.indkey), pg_catalog.concat(i.indoption), ''
FROM named n, LATERAL (SELECT * FROM pg_catalog.pg_index WHERE indrelid = n.oid OFFSET 0) i
WHERE i.indisvalid AND (SELECT relam FROM pg_catalog.pg_class WHERE oid = i.indexrelid) = 403
UNION ALL
SELECT 'member', oid::pg_catalog.int8,
       pg_catalog.concat(is_read, relpersistence = 'u', relrowsecurity AND is_head,
                         in_view OR pg_catalog.row_security_active(oid)),
       pg_catalog.concat(relkind),
       pg_catalog.concat(CASE WHEN relkind = 'p' AND is_head AND is_read
                                  THEN (SELECT pg_catalog.count(*) FROM pg_catalog.pg_partition_tree(oid)) END),
       pg_catalog.concat(CASE WHEN relkind <> 'p' THEN LEAST(GREATEST(reltuples, 0), 1e12)::pg_catalog.int8 END)
FROM member WHERE listed
UNION ALL
SELECT DISTINCT 'function', c.number,
       pg_catalog.concat(c.listed, p.oid < 16384, p.proretset, p.prokind = 'a'),
       -- An aggregate may be listed as immutable whatever it calls.
       CASE WHEN p.prokind = 'a' AND p.oid >= 16384
            THEN (SELECT pg_catalog.max(pg_catalog.concat(provolatile)) FROM pg_catalog.pg_proc
                  WHERE oid = ANY ((SELECT ARRAY[aggtransfn, aggfinalfn] FROM pg_catalog.pg_aggregate
                                    WHERE aggfnoid = p.oid)::pg_catalog.oid[]))
            ELSE pg_catalog.concat(p.provolatile) END,
       p.proname::pg_catalog.text, ''
FROM called c, LATERAL (SELECT * FROM pg_catalog.pg_proc WHERE oid = c.oid OFFSET 0) p
UNION ALL
SELECT 'type', m.number, pg_catalog.concat(t.typtype = 'e'), pg_catalog.concat(t.oid), '', ''
FROM mention m, LATERAL (SELECT * FROM pg_catalog.pg_type WHERE typname = m.name OFFSET 0) t
WHERE m.kind = 'type'
  AND CASE WHEN m.schema = '' THEN pg_catalog.pg_type_is_visible(t.oid)
           ELSE t.typnamespace = pg_catalog.to_regnamespace(pg_catalog.quote_ident(m.schema))::pg_catalog.oid END
UNION ALL
SELECT 'view', 0,
       pg_catalog.concat(listed, tree ~ ':hasForUpdate true|TABLESAMPLECLAUSE',
                         tree ~ ':has(WindowFuncs|DistinctOn) true|:limit(Count|Offset) [{]|XMLEXPR'
                             OR tree ~ 'SQLVALUEFUNCTION :op 1[2-4] ',
                         tree ~ 'SQLVALUEFUNCTION :op [0-8] |:resulttype (108[23]|11[18]4|1266) :resultcollid 0 :coerceformat'),
       '', '', ''
FROM definition
UNION ALL
SELECT 'oddity', 0,
       pg_catalog.concat(
           EXISTS (SELECT FROM custom_operator o
                   WHERE o.oprname ~ '^(=|<|>|<=|>=|<>|!?~~[*]?)$'
                     AND (o.oprleft < 16384 AND o.oprright < 16384
                          OR EXISTS (SELECT FROM pg_catalog.pg_type WHERE oid = ANY (ARRAY[o.oprleft, o.oprright])
                                                                      AND (typtype = 'd' OR typtype = 'e'))
                          OR NOT (SELECT proisstrict FROM pg_catalog.pg_proc WHERE oid = o.oprcode))),
           EXISTS (SELECT FROM mention m JOIN pg_catalog.pg_collation c ON c.collname = m.name
                   WHERE m.kind = 'collation' AND NOT c.collisdeterministic),
           EXISTS (SELECT FROM change_log),
           -- A snapshot that lasts a transaction hides a partition or a child that the planner already sees.
           pg_catalog.current_setting('transaction_isolation') <> 'read committed' AND EXISTS (
               SELECT FROM member m
               WHERE m.is_head AND m.is_read AND m.relkind = 'p'
                 AND NOT ARRAY(SELECT relid::pg_catalog.oid FROM pg_catalog.pg_partition_tree(m.oid))
                         OPERATOR(pg_catalog.<@) ARRAY(SELECT oid FROM member))),
       '', '', ''
UNION ALL
SELECT 'versions', 0, pg_catalog.concat(everything, COALESCE(v.unsettled, false)), pg_catalog.concat(v.checksum),
       pg_catalog.concat_ws(' ', tables, heads, parents, triggered, views, enums, functions, function_names), ''
FROM sets, LATERAL (
    SELECT {1} AS checksum,
           -- A row that another transaction is replacing, or has replaced behind this one's snapshot.
           pg_catalog.bool_or(pg_catalog.age(xmax) <= pg_catalog.age(
               pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::pg_catalog.xid)) AS unsettled
    FROM ({0}) version) v)
LIMIT 200000
