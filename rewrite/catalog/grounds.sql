-- What the answer rests on, so that a guard can tell whether it still holds. A part of catalog.sql.
scope AS MATERIALIZED (
    SELECT is_prunable, is_watched,
           has_heirs OR has_partitions AND is_prunable OR searches_text OR has_values OR EXISTS (SELECT FROM secured)
               AS needs_fresh_snapshot,
           -- The SQL of a value is read anew, as a body is, so its names must keep their meaning.
           searches_text, has_bodies OR has_values AS has_bodies,
           -- The snapshot alone tells when a partition has come or gone, and a unique index keeps foreign ones out.
           NOT is_prunable OR is_watched
               OR (SELECT pg_catalog.count(*) FROM member WHERE listed) > {0}
               OR EXISTS (SELECT FROM member m
                          WHERE m.relpersistence = 'u'
                             OR m.is_head AND m.relkind = 'p' AND m.listed
                                AND NOT EXISTS (SELECT FROM pg_catalog.pg_index
                                                WHERE indrelid = m.oid AND indisunique AND indisvalid OFFSET 0))
               AS follows_partitions
    FROM (SELECT EXISTS (SELECT FROM mention WHERE kind = 'construct' AND name <> 'choice')
                     OR EXISTS (SELECT FROM definition WHERE listed AND is_view)
                     OR EXISTS (SELECT FROM member m,
                                       LATERAL (SELECT partattrs FROM pg_catalog.pg_partitioned_table
                                                WHERE partrelid = m.oid OFFSET 0) p,
                                       pg_catalog.unnest(partattrs) part
                                -- The number of an expression is 0, which no column has.
                                WHERE m.is_whole AND m.relkind = 'p'
                                  AND (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = m.oid AND attnum = part)
                                      = ANY (ARRAY(SELECT name FROM mention WHERE kind = 'filtered')) IS NOT FALSE)
                     AS is_prunable,
                 EXISTS (SELECT FROM member m
                         WHERE m.is_head AND m.listed AND m.relhastriggers
                           AND EXISTS (SELECT FROM pg_catalog.pg_trigger
                                       WHERE tgrelid = m.oid
                                         AND (SELECT pronamespace FROM pg_catalog.pg_proc WHERE oid = tgfoid)
                                             = pg_catalog.to_regnamespace('pgkeyset')::pg_catalog.oid OFFSET 0)) AS is_watched,
                 EXISTS (SELECT FROM member WHERE is_whole AND relkind = 'r' AND relhassubclass) AS has_heirs,
                 EXISTS (SELECT FROM member WHERE is_whole AND relkind = 'p') AS has_partitions,
                 (SELECT is_used FROM text_search) AS searches_text,
                 EXISTS (SELECT FROM definition WHERE has_values) AS has_values,
                 EXISTS (SELECT FROM routine WHERE has_body) AS has_bodies OFFSET 0) s),
followed AS (
    SELECT m.* FROM member m, scope WHERE is_head OR NOT relispartition OR follows_partitions OR NOT is_read AND listed),
-- The catalog rows: once for the whole statement, and once for the listing alone. grounds.c has the same names.
-- A set that is called `from` holds the first OID of a range, or nothing. It serves to notice a new object;
-- the listing's version then has only those that the listing may use, so that its count has the same.
sets AS MATERIALIZED (
    SELECT everything,
           -- By their places: for a few OIDs, the planner would read all of a small pg_class.
           ARRAY(SELECT (SELECT ctid FROM pg_catalog.pg_class WHERE oid = id)
                 FROM (SELECT oid FROM followed WHERE listed OR everything
                       UNION SELECT oid FROM change_log WHERE is_watched
                       UNION SELECT oid FROM shadowed WHERE everything
                       UNION SELECT number::pg_catalog.oid FROM journal WHERE kind = 'table') t(id)) AS tables,
           ARRAY(SELECT oid FROM member WHERE is_head AND (listed OR everything)
                 UNION SELECT typrelid FROM listed_type WHERE typtype = 'c') AS heads,
           ARRAY(SELECT oid FROM followed
                 WHERE relhassubclass AND (relkind = 'r' OR follows_partitions) AND (listed OR everything)) AS parents,
           ARRAY(SELECT oid FROM followed WHERE relhastriggers AND listed) AS triggered,
           ARRAY(SELECT oid FROM followed WHERE is_watched AND listed AND relkind = 'r' AND NOT relispartition) AS children,
           ARRAY(SELECT oid FROM member WHERE relkind = 'v' AND (listed OR everything)) AS views,
           ARRAY(SELECT conrelid FROM member m,
                        LATERAL (SELECT conrelid FROM pg_catalog.pg_constraint
                                 WHERE conrelid = m.oid AND contype = 'n' AND NOT convalidated OFFSET 0) c
                 WHERE m.is_head AND everything) AS unvalidated,
           ARRAY(SELECT oid FROM listed_type WHERE typtype = 'e') AS enums,
           ARRAY(SELECT oid FROM listed_type
                 WHERE oid >= 16384 AND (typsend::pg_catalog.oid = 0 OR typreceive::pg_catalog.oid = 0)) AS unsendable,
           ARRAY(SELECT (SELECT ctid FROM pg_catalog.pg_proc WHERE oid = id)
                 FROM (SELECT oid FROM called WHERE oid >= 16384 AND number < 0 AND (listed OR everything)
                       UNION SELECT number::pg_catalog.oid FROM journal WHERE kind = 'routine') f(id)) AS functions,
           -- A new function of the same name may take over a call.
           ARRAY(SELECT name FROM mention WHERE kind = 'function' AND (listed OR everything)
                 UNION SELECT proname FROM routine WHERE has_bodies) AS function_names,
           ARRAY(SELECT oid FROM ordering_operator) AS ordering_operators,
           ARRAY(SELECT 16384::pg_catalog.oid
                 WHERE has_bodies OR everything AND EXISTS (SELECT FROM mention WHERE kind = 'operator'))
               AS operators_from,
           -- Between the built-in types, a new cast changes only what a cast or a call means.
           ARRAY(SELECT 16384::pg_catalog.oid
                 WHERE has_bodies OR everything AND (
                     EXISTS (SELECT FROM custom_cast)
                     OR EXISTS (SELECT FROM mention
                                WHERE kind = 'type' OR kind = 'function' AND name <> 'count'
                                   OR kind = 'operator' AND EXISTS (SELECT FROM listed_type WHERE oid >= 16384))))
               AS casts_from,
           ARRAY(SELECT 1::pg_catalog.oid WHERE searches_text) AS text_search_from,
           ARRAY(SELECT oid FROM secured) AS policies
    FROM scope, (VALUES (true), (false)) variant(everything)),
-- The schemas whose names decide which function, operator or text search object is meant.
home AS (
    SELECT pronamespace AS oid, listed FROM overload WHERE oid >= 16384
    UNION SELECT pronamespace, true FROM routine, scope WHERE has_bodies AND oid >= 16384
    UNION SELECT oprnamespace, listed FROM custom_operator
    UNION SELECT cfgnamespace, true FROM pg_catalog.pg_ts_config, scope WHERE searches_text AND oid >= 16384
    UNION SELECT dictnamespace, true FROM pg_catalog.pg_ts_dict, scope WHERE searches_text AND oid >= 16384),
-- Names that must go on meaning the same. `finder` is a function that looks one up past any snapshot.
-- A snapshot that lasts a transaction hides a new overload, so under one the signatures that would fit the columns
-- better than any of today's are looked up too.
spelled(finder, spelling, listed, if_frozen) AS (
    SELECT 'to_reg' || kind, spelling, listed, false FROM mention
    WHERE (kind = 'type' OR kind = 'collation') AND schema <> 'pg_catalog'
    UNION
    SELECT 'to_regnamespace', oid::pg_catalog.regnamespace::pg_catalog.text, listed, false FROM home
    UNION
    SELECT 'to_regproc', pg_catalog.min(spelling), true, true FROM overload
    WHERE listed AND is_visible AND kind = 'function' GROUP BY number HAVING pg_catalog.count(*) = 1
    UNION
    SELECT 'to_regproc', pg_catalog.quote_ident(proname), true, true FROM routine, scope
    WHERE has_bodies AND pg_catalog.pg_function_is_visible(oid)
    GROUP BY proname
    HAVING pg_catalog.bool_and(oid >= 16384)
       AND (SELECT pg_catalog.count(*) FROM pg_catalog.pg_proc p WHERE p.proname = routine.proname) = 1
    UNION
    SELECT 'to_regprocedure', pg_catalog.format('%s(pg_catalog.%I)', o.spelling, t.typname), true, true
    FROM overload o, listed_type t
    WHERE o.listed AND o.kind = 'function' AND t.oid < 16384 AND pg_catalog.cardinality(o.proargtypes) = 1
      AND t.typcategory = (SELECT typcategory FROM pg_catalog.pg_type WHERE oid = o.proargtypes[0])
    GROUP BY o.spelling, t.typname HAVING NOT pg_catalog.bool_or(o.proargtypes[0] = t.oid)
    UNION
    SELECT 'to_regoperator', pg_catalog.format('%s(pg_catalog.%I,pg_catalog.%I)', m.name, t.typname, other.typname), true, true
    FROM mention m, listed_type t,
         LATERAL (VALUES (t.oid, t.typname), (23, 'int4'), (1700, 'numeric')) other(oid, typname)
    WHERE m.listed AND m.kind = 'operator' AND t.oid < 16384 AND (other.oid = t.oid OR t.typcategory = 'N')
      AND t.oid = ANY (ARRAY(SELECT atttypid FROM attribute
                             WHERE attname = ANY (ARRAY(SELECT name FROM mention WHERE kind = 'filtered'))))
      AND (SELECT pg_catalog.bool_or((SELECT typcategory FROM pg_catalog.pg_type WHERE oid = oprleft) = t.typcategory)
                  AND NOT pg_catalog.bool_or(oprleft = t.oid AND oprright = other.oid)
           FROM pg_catalog.pg_operator WHERE oprname = m.name))
