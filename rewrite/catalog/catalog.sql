-- All that the catalog says about the names in one statement, read in one snapshot. facts.c reads the rows.
-- Each row is (kind, number, flags, and three texts); `flags` is a run of t and f. Objects below 16384 are built in.
-- It locks no table of the client's, and calls nothing that session.sql has not vouched for.
--
--   {0} relations.sql   {2} journal.sql   {4} the versions of the rows that `sets` names   {6} the columns of `sets`
--   {1} routines.sql    {3} grounds.sql   {5} their checksum                               {7} the context
--
-- The planner cannot tell how few rows the recursions give, and would spend seconds on JIT compilation. The first
-- branch gives no row but is estimated at 10^18, so the LIMIT prices the whole statement at next to nothing.
-- An answer that reached the LIMIT would be refused for its size.
--
-- A recursion by UNION clears a hash table as large as its estimate, even if it never runs. So each has a condition on
-- num_nulls(), which always holds and keeps that estimate small.
SELECT '', n, '', '', '', '' FROM pg_catalog.generate_series(1, 1000000000000000000) n WHERE pg_catalog.now() IS NULL
UNION ALL (
WITH RECURSIVE
mention AS (
    SELECT kind, schema, name::pg_catalog.name, number, listed, whole,
           CASE WHEN schema = '' THEN pg_catalog.quote_ident(name)
                ELSE pg_catalog.format('%I.%I', schema, name) END AS spelling,
           CASE WHEN schema <> '' THEN pg_catalog.to_regnamespace(pg_catalog.quote_ident(schema))::pg_catalog.oid
           END AS namespace
    FROM ROWS FROM (pg_catalog.unnest($1::pg_catalog.text[]), pg_catalog.unnest($2::pg_catalog.text[]),
                    pg_catalog.unnest($3::pg_catalog.text[]), pg_catalog.unnest($4::pg_catalog.int4[]),
                    pg_catalog.unnest($5::pg_catalog.bool[]), pg_catalog.unnest($6::pg_catalog.bool[]))
         m(kind, schema, name, number, listed, whole)),
{0},
{1},
-- The counters of version 1 of `watch`.
change_log AS (
    SELECT c.oid,
           pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
           AND NOT EXISTS (
               SELECT FROM member m
               WHERE m.listed AND m.relkind <> 'v'
                 AND (SELECT pg_catalog.count(*) FROM pg_catalog.pg_trigger t
                      WHERE t.tgrelid = m.oid AND t.tgqual IS NULL
                        AND (SELECT pronamespace FROM pg_catalog.pg_proc WHERE oid = t.tgfoid) = n.oid
                        AND (t.tgname = 'pgkeyset_watch_v1' AND t.tgenabled = 'A'
                             OR t.tgname = 'pgkeyset_watch_rows_v1' AND (t.tgenabled = 'R' OR t.tgenabled = 'A')))
                     < CASE WHEN m.relkind = 'p' THEN 1 ELSE 2 END) AS is_complete
    FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid
    WHERE n.nspname = 'pgkeyset' AND c.relname = 'changes'),
journal(kind, number, flags, first, second) AS MATERIALIZED ({2}),
{3},
isolation(is_frozen) AS (SELECT pg_catalog.current_setting('transaction_isolation') <> 'read committed')

SELECT 'context', 0::pg_catalog.int8, '', {7}, '', ''
UNION ALL
SELECT 'relation', n.number,
       pg_catalog.concat(
           n.whole AND c.relkind = 'r' AND c.relhassubclass
               AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = c.oid OFFSET 0),
           n.number = ANY (ARRAY(SELECT number FROM shadowed))),
       pg_catalog.concat(c.relkind, c.oid),
       (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace)::pg_catalog.text,
       c.relname::pg_catalog.text
FROM named n, LATERAL (SELECT oid, relname, relnamespace, relkind, relhassubclass
                       FROM pg_catalog.pg_class WHERE oid = n.oid OFFSET 0) c
UNION ALL
SELECT CASE WHEN is_sendable THEN 'column' ELSE 'unsendable' END, n.number, a.flags, a.numbers,
       CASE WHEN is_sendable THEN a.attname END, CASE WHEN is_sendable THEN a.typname END
FROM named n, LATERAL (
    SELECT pg_catalog.concat(
               a.attnotnull AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint
                                            WHERE conrelid = n.oid AND contype = 'n' AND NOT convalidated
                                              AND conkey[1] = a.attnum),
               COALESCE((SELECT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation), true),
               t.typbasetype <> 0, t.typtype = 'e', a.attgenerated = 'v') AS flags,
           pg_catalog.concat_ws(' ', a.attnum, CASE WHEN t.typbasetype = 0 THEN t.oid ELSE t.typbasetype END,
                                a.attcollation) AS numbers,
           a.attname::pg_catalog.text, t.typname::pg_catalog.text,
           -- A name that the client's encoding cannot hold would be an error.
           pg_catalog.current_setting('client_encoding')
                   = ANY (ARRAY['UTF8', 'SQL_ASCII', pg_catalog.current_setting('server_encoding')])
               OR NOT pg_catalog.concat(a.attname, t.typname) ~ '[^ -~]' AS is_sendable
    FROM pg_catalog.pg_attribute a, LATERAL (SELECT oid, typname, typtype, typbasetype
                                             FROM pg_catalog.pg_type WHERE oid = a.atttypid OFFSET 0) t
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
-- Unlike pg_inherits, pg_partition_tree looks past a frozen snapshot. It locks every partition, so it is used only
-- where the page does that too.
SELECT 'member', oid::pg_catalog.int8,
       pg_catalog.concat(is_read, relpersistence = 'u', relrowsecurity AND is_head,
                         relrowsecurity AND is_head AND pg_catalog.row_security_active(oid),
                         oid = ANY (ARRAY(SELECT oid FROM head WHERE listed AND as_owner)),
                         CASE WHEN is_counted AND is_frozen
                              THEN (SELECT pg_catalog.count(*) FROM pg_catalog.pg_partition_tree(oid)) <> tree.size END),
       pg_catalog.concat(relkind), pg_catalog.concat(tree.size),
       pg_catalog.concat(CASE WHEN relkind <> 'p' THEN LEAST(GREATEST(reltuples, 0), 1e12)::pg_catalog.int8 END)
FROM isolation, scope, member,
     LATERAL (SELECT relkind = 'p' AND is_head AND is_whole AND NOT is_prunable) root(is_counted),
     LATERAL (WITH RECURSIVE below(oids) AS (
                  SELECT ARRAY[member.oid] WHERE is_counted
                  UNION ALL
                  SELECT ARRAY(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = ANY (oids))
                  FROM below WHERE oids <> '{}')
              SELECT pg_catalog.sum(pg_catalog.cardinality(oids)) FROM below) tree(size)
WHERE listed
UNION ALL
SELECT 'behind', m.oid::pg_catalog.int8, '', pg_catalog.concat(m.relkind),
       (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace)::pg_catalog.text,
       c.relname::pg_catalog.text
FROM member m, LATERAL (SELECT relname, relnamespace FROM pg_catalog.pg_class WHERE oid = m.oid OFFSET 0) c
WHERE m.in_view AND m.relkind <> 'v'
UNION ALL
SELECT DISTINCT 'function', c.number, pg_catalog.concat(c.listed, p.oid < 16384, p.proretset, p.prokind = 'a'),
       pg_catalog.concat(p.provolatile),
       CASE WHEN p.oid < 16384 OR c.number = -3 AND NOT p.proname ~ '[^ -~]' THEN p.proname::pg_catalog.text END,
       pg_catalog.concat_ws(' ', p.prorettype, p.proargtypes[0])
FROM called c, LATERAL (SELECT oid, proname, prokind, provolatile, proretset, prorettype, proargtypes
                        FROM pg_catalog.pg_proc WHERE oid = c.oid OFFSET 0) p
UNION ALL
-- Text that is read as a type may name the clock, unless that type is known to hold no time.
SELECT 'target', c.number,
       pg_catalog.concat(c.listed, t.typtype = 'e',
                         NOT (SELECT typtype = 'e' OR oid = ANY ('{142,790,1186,3734,3769,3904,3906,3926}')
                                     OR (SELECT provolatile = 'i' FROM pg_catalog.pg_proc WHERE oid = typinput::pg_catalog.oid)
                              FROM pg_catalog.pg_type
                              WHERE oid = CASE WHEN t.typcategory = 'A' AND t.typelem <> 0 THEN t.typelem
                                               WHEN t.typbasetype <> 0 THEN t.typbasetype ELSE t.oid END)),
       c.kind, pg_catalog.concat(t.oid), ''
FROM (SELECT * FROM target
      UNION ALL
      SELECT 'coercion', -1, listed, casttarget FROM custom_cast WHERE castmethod = 'i' AND castcontext = 'i') c,
     LATERAL (SELECT oid, typtype, typcategory, typelem, typbasetype FROM pg_catalog.pg_type WHERE oid = c.oid OFFSET 0) t
UNION ALL
SELECT 'view', 0,
       pg_catalog.concat(
           listed, tree ~ ':hasForUpdate true|TABLESAMPLECLAUSE',
           tree ~ ':hasDistinctOn true|:limit(Count|Offset) [{]|:subLinkType 6 |SQLVALUEFUNCTION :op 1[3-9] '
               OR polqual IS NOT NULL AND tree ~ ':varattno -[1-5] '
               -- It holds a kind of node that is not known to be safe. PostgreSQL 14 has shorter names for some.
               OR EXISTS (SELECT FROM pg_catalog.regexp_matches(tree, '[ (][{]([A-Z_]+)', 'g') node
                          WHERE node[1] <> ALL ('{AGGREF,ALIAS,ARRAY,ARRAYCOERCEEXPR,ARRAYEXPR,BOOLEANTEST,BOOLEXPR,
                              CASE,CASEEXPR,CASETESTEXPR,CASEWHEN,COALESCE,COALESCEEXPR,COERCETODOMAIN,COERCEVIAIO,
                              COLLATE,COLLATEEXPR,COMMONTABLEEXPR,CONST,CONVERTROWTYPEEXPR,DISTINCTEXPR,FIELDSELECT,
                              FROMEXPR,FUNCEXPR,GROUPINGFUNC,GROUPINGSET,JOINEXPR,MINMAX,MINMAXEXPR,NAMEDARGEXPR,
                              NULLIFEXPR,NULLTEST,OPEXPR,PARAM,QUERY,RANGETBLENTRY,RANGETBLFUNCTION,RANGETBLREF,
                              RELABELTYPE,ROW,ROWCOMPARE,ROWCOMPAREEXPR,ROWEXPR,RTE,RTEPERMISSIONINFO,
                              SCALARARRAYOPEXPR,SETOPERATIONSTMT,SORTGROUPCLAUSE,SQLVALUEFUNCTION,SUBLINK,
                              SUBSCRIPTINGREF,TARGETENTRY,VAR,WHEN}')),
           tree ~ 'SQLVALUEFUNCTION :op [1-8] ',
           tree ~ ':hasAggs true|:(group|distinct)Clause [(]|SETOPERATIONSTMT',
           tree ~ 'SQLVALUEFUNCTION :op 0 ', tree ~ 'SQLVALUEFUNCTION :op 12 ', has_values),
       CASE WHEN pg_catalog.current_setting('client_encoding')
                     = ANY (ARRAY['UTF8', 'SQL_ASCII', pg_catalog.current_setting('server_encoding')])
                 OR NOT source ~ '[^\001-\177]' THEN source END, '', ''
-- Under a frozen snapshot the tree may name what is gone. This locks only what the client's statement has locked.
FROM isolation, definition, LATERAL (
    SELECT CASE WHEN is_frozen OR NOT has_values THEN NULL WHEN polqual IS NULL THEN pg_catalog.pg_get_viewdef(oid)
                ELSE pg_catalog.pg_get_expr(polqual, oid) END OFFSET 0) shown(source)
WHERE is_view
UNION ALL
-- The roles that the policies of the listing's tables name, and whether the present one has their rights.
SELECT DISTINCT 'role', role::pg_catalog.int8, pg_catalog.concat(pg_catalog.pg_has_role(role, 'USAGE')), '', '', ''
FROM secured s, LATERAL (SELECT polroles FROM pg_catalog.pg_policy
                         WHERE polrelid = s.oid AND (polcmd = 'r' OR polcmd = '*') OFFSET 0) p,
     pg_catalog.unnest(polroles) role
WHERE role <> '0'
UNION ALL
SELECT 'oddity', 0,
       pg_catalog.concat(
           EXISTS (SELECT FROM custom_operator o
                   WHERE o.is_visible AND o.oprname ~ '^(=|<|>|<=|>=|<>|!?~~[*]?)$'
                     AND (o.oprleft < 16384 AND o.oprright < 16384
                          OR EXISTS (SELECT FROM pg_catalog.pg_type WHERE oid = ANY (ARRAY[o.oprleft, o.oprright])
                                                                      AND (typtype = 'd' OR typtype = 'e'))
                          OR NOT (SELECT proisstrict FROM pg_catalog.pg_proc WHERE oid = o.oprcode))),
           EXISTS (SELECT FROM mention m JOIN pg_catalog.pg_collation c ON c.collname = m.name
                   WHERE m.kind = 'collation' AND NOT c.collisdeterministic),
           EXISTS (SELECT FROM change_log WHERE is_complete),
           needs_fresh_snapshot, is_frozen,
           EXISTS (SELECT FROM ordering_operator WHERE is_approximate),
           -- The listing may read what nothing here follows: through a function's body, a field that is a call, or
           -- a type such as regclass, whose text is looked up in the catalog.
           EXISTS (SELECT FROM routine WHERE is_opaque)
               OR EXISTS (SELECT FROM selector s
                          WHERE s.listed AND (s.name = ANY (ARRAY(SELECT proname FROM overload WHERE kind = 'selector'))
                                              OR EXISTS (SELECT FROM target t JOIN mention m ON m.number = t.number
                                                         WHERE t.kind = 'selector' AND m.kind = t.kind AND m.name = s.name)))
               OR EXISTS (SELECT FROM listed_type WHERE oid < 16384 AND typname ~ '^_?(reg(?!config|dict)|aclitem)')
                  AND (EXISTS (SELECT FROM definition WHERE listed)
                       OR EXISTS (SELECT FROM mention
                                  WHERE listed AND (kind = 'type' OR kind = 'function' AND name <> 'count' OR name = '||')))),
       CASE WHEN EXISTS (SELECT FROM home) THEN pg_catalog.concat(pg_catalog.current_schemas(false)) END,
       pg_catalog.concat(EXISTS (SELECT FROM home WHERE listed)),
       pg_catalog.concat((SELECT pg_catalog.count(*) FROM routine WHERE oid >= 16384))
FROM scope, isolation
UNION ALL
SELECT 'spelling', COALESCE(found.oid, 0)::pg_catalog.int8,
       pg_catalog.concat(listed, if_frozen,
                         -- An overload that the snapshot does not show has come.
                         CASE WHEN finder = 'to_regproc' THEN found.oid IS NULL
                              WHEN finder = 'to_regprocedure' OR finder = 'to_regoperator' THEN found.oid IS NOT NULL END),
       finder, spelling, ''
FROM spelled, LATERAL (
    SELECT CASE WHEN finder = 'to_regtype' THEN pg_catalog.to_regtype(spelling)::pg_catalog.oid
                WHEN finder = 'to_regcollation' THEN pg_catalog.to_regcollation(spelling)::pg_catalog.oid
                WHEN finder = 'to_regnamespace' THEN pg_catalog.to_regnamespace(spelling)::pg_catalog.oid
                WHEN finder = 'to_regproc' THEN pg_catalog.to_regproc(spelling)::pg_catalog.oid
                WHEN finder = 'to_regprocedure' THEN pg_catalog.to_regprocedure(spelling)::pg_catalog.oid
                ELSE pg_catalog.to_regoperator(spelling)::pg_catalog.oid END OFFSET 0) found(oid)
UNION ALL
SELECT 'set', number - 1, '', items, '', ''
FROM sets, pg_catalog.unnest(ARRAY[{6}]) WITH ORDINALITY s(items, number) WHERE everything
UNION ALL
SELECT 'versions', 0, pg_catalog.concat(everything, COALESCE(v.unsettled, false)), pg_catalog.concat(v.checksum),
       pg_catalog.concat(ARRAY(SELECT oid FROM custom_operator WHERE listed AND is_visible
                               UNION SELECT oid FROM custom_cast WHERE listed ORDER BY 1)), ''
FROM sets, LATERAL (
    SELECT {5} AS checksum,
           -- A row that another transaction is replacing, or has replaced behind this one's snapshot.
           pg_catalog.bool_or(pg_catalog.age(xmax) <= pg_catalog.age(
               pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::pg_catalog.xid)) AS unsettled
    FROM ({4}) version) v)
LIMIT 200000
