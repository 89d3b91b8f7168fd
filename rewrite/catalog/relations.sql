-- The relations that a statement reads, and the types that it handles. A part of catalog.sql.
-- OFFSET 0 keeps a lookup on its index, whatever the planner believes of the catalog.
named AS (
    SELECT number, listed, whole, schema, pg_catalog.to_regclass(spelling)::pg_catalog.oid AS oid
    FROM mention WHERE kind = 'relation'),
-- The policies that filter a SELECT of the present role's, permissive or not. 0 is PUBLIC.
policy AS NOT MATERIALIZED (
    SELECT oid, polrelid, polqual FROM pg_catalog.pg_policy
    WHERE (polcmd = 'r' OR polcmd = '*') AND polqual IS NOT NULL AND pg_catalog.row_security_active(polrelid)
      AND true = ANY (ARRAY(SELECT role = '0' OR pg_catalog.pg_has_role(role, 'USAGE')
                            FROM pg_catalog.unnest(polroles) role))),
-- Those named, and those behind views and the listing's policies. A view reads as its owner, unless it says otherwise.
head(oid, listed, whole, in_view, as_owner) AS (
    SELECT oid, listed, whole, false, false FROM named WHERE oid IS NOT NULL
    UNION
    SELECT found[1]::pg_catalog.oid, head.listed, true, true, r.as_owner
    FROM head, LATERAL (SELECT relkind, reloptions FROM pg_catalog.pg_class
                        WHERE oid = head.oid AND (relkind = 'v' OR relrowsecurity) OFFSET 0) c,
         LATERAL (SELECT ev_action, NOT pg_catalog.lower(pg_catalog.concat(c.reloptions)) ~ 'security_invoker=(t|y|on|1)'
                  FROM pg_catalog.pg_rewrite WHERE c.relkind = 'v' AND ev_class = head.oid AND ev_type = '1'
                  UNION ALL
                  SELECT polqual, head.as_owner FROM policy WHERE head.listed AND polrelid = head.oid
                  OFFSET 0) r(tree, as_owner),
         pg_catalog.regexp_matches(r.tree, ':relid ([1-9][0-9]*)', 'g') found),
-- The listing's tables that row security filters for the present role, even if no policy applies.
secured AS (
    SELECT DISTINCT oid FROM head WHERE listed AND pg_catalog.row_security_active(oid)),
-- And their children. pg_inherits is read once for each generation: once for each table, the work would be quadratic.
generation(oids, listed, depth) AS (
    SELECT pg_catalog.array_agg(oid), listed, 0 FROM head WHERE whole GROUP BY listed
    UNION ALL
    SELECT ARRAY(SELECT DISTINCT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = ANY (p.oids)), listed, depth + 1
    FROM generation, LATERAL (
        SELECT pg_catalog.array_agg(parent) AS oids FROM pg_catalog.unnest(generation.oids) parent
        WHERE (SELECT relhassubclass FROM pg_catalog.pg_class WHERE oid = parent)) p
    WHERE p.oids IS NOT NULL),
reach AS (
    SELECT r.*, c.relispartition
    FROM (SELECT oid, listed, whole, in_view, true AS is_head FROM head
          UNION ALL
          SELECT pg_catalog.unnest(oids), listed, true, false, false FROM generation WHERE depth > 0) r,
         LATERAL (SELECT relispartition FROM pg_catalog.pg_class WHERE oid = r.oid OFFSET 0) c),
-- A write through a parent fires only the parent's statement triggers.
ancestry(oids) AS (
    SELECT ARRAY(SELECT oid FROM reach WHERE listed AND (is_head OR NOT relispartition))
    UNION
    SELECT ARRAY(SELECT DISTINCT inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = ANY (oids) ORDER BY 1)
    FROM ancestry WHERE oids <> '{}'),
member AS (
    SELECT c.*, m.*
    FROM (SELECT oid AS id, pg_catalog.bool_or(listed) AS listed, pg_catalog.bool_or(listed AND is_read) AS is_read,
                 pg_catalog.bool_or(is_head) AS is_head, pg_catalog.bool_or(listed AND in_view) AS in_view,
                 pg_catalog.bool_or(listed AND whole) AS is_whole
          FROM (SELECT oid, listed, whole, in_view, is_head, true AS is_read FROM reach
                UNION ALL
                SELECT pg_catalog.unnest(oids), true, false, false, false, false FROM ancestry) every
          GROUP BY oid) m,
         LATERAL (SELECT oid, relkind, relpersistence, relrowsecurity, relhassubclass, relhastriggers, reltuples, reltype,
                         relispartition
                  FROM pg_catalog.pg_class WHERE oid = m.id OFFSET 0) c),
attribute AS (
    SELECT m.listed, a.*
    FROM member m, LATERAL (SELECT attrelid, attnum, attname, atttypid, attgenerated FROM pg_catalog.pg_attribute
                            WHERE attrelid = m.oid AND attnum > 0 AND NOT attisdropped OFFSET 0) a
    WHERE m.is_head),
-- The parse trees of the views, of the policies, which count as views, and of the virtual columns. One `has_values`
-- if it calls what can only be stamped by value.
definition AS (
    SELECT listed, true AS is_view, tree, oid, polqual,
           listed AND EXISTS (
               SELECT FROM pg_catalog.regexp_matches(tree, ':funcid ([0-9]+)', 'g') found
               WHERE (SELECT provolatile = 's' AND (oid >= 16384 OR proname = ANY ('{current_setting,pg_has_role}'))
                      FROM pg_catalog.pg_proc WHERE oid = found[1]::pg_catalog.oid)) AS has_values
    FROM (SELECT m.listed, r.ev_action::pg_catalog.text AS tree, m.oid, NULL AS polqual
          FROM member m, LATERAL (SELECT ev_action FROM pg_catalog.pg_rewrite
                                  WHERE ev_class = m.oid AND ev_type = '1' OFFSET 0) r
          WHERE m.relkind = 'v'
          UNION ALL
          SELECT true, pg_catalog.concat(' ', polqual), s.oid, polqual
          FROM secured s, LATERAL (SELECT polqual FROM policy WHERE polrelid = s.oid OFFSET 0) p) d
    UNION ALL
    SELECT a.listed, false, (SELECT adbin::pg_catalog.text FROM pg_catalog.pg_attrdef
                             WHERE adrelid = a.attrelid AND adnum = a.attnum), NULL, NULL, false
    FROM attribute a WHERE a.attgenerated = 'v'),
-- Relations that a name would mean, were it not for the one that it does mean.
shadowed AS (
    SELECT n.number, other.oid
    FROM named n, LATERAL (SELECT oid, relnamespace FROM pg_catalog.pg_class
                           WHERE relname = (SELECT relname FROM pg_catalog.pg_class WHERE oid = n.oid) OFFSET 0) other
    WHERE n.schema = '' AND other.oid <> n.oid
      AND (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = other.relnamespace)
          = ANY (pg_catalog.current_schemas(true))),
-- What is cast to: by a cast, by a call or a field that has a type's name, or through text inside a view.
target AS (
    SELECT m.kind, m.number, m.listed, t.oid
    FROM mention m, LATERAL (SELECT oid, typnamespace FROM pg_catalog.pg_type WHERE typname = m.name OFFSET 0) t
    WHERE m.kind = ANY ('{type,function,selector}')
      AND CASE WHEN m.schema = '' THEN pg_catalog.pg_type_is_visible(t.oid) ELSE t.typnamespace = m.namespace END
    UNION
    SELECT 'view', -1, listed, found[1]::pg_catalog.oid
    FROM definition, pg_catalog.regexp_matches(tree, ':resulttype ([0-9]+) :resultcollid [0-9]+ :coerceformat', 'g') found),
-- The types of the columns and the casts, and the types that those are made of.
used_type(oid, listed) AS (
    SELECT atttypid, listed FROM attribute
    UNION
    SELECT oid, listed FROM target WHERE kind = 'type' OR kind = 'view'
    UNION
    SELECT part, used_type.listed
    FROM used_type, LATERAL (SELECT oid, typbasetype, typelem, typrelid, typcategory
                             FROM pg_catalog.pg_type WHERE oid = used_type.oid OFFSET 0) t,
         pg_catalog.unnest(ARRAY[t.typbasetype, t.typelem]
                           || ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute
                                    WHERE attrelid = t.typrelid AND attnum > 0
                                    UNION ALL
                                    SELECT rngsubtype FROM pg_catalog.pg_range
                                    WHERE t.typcategory = 'R' AND t.oid = ANY (ARRAY[rngtypid, rngmultitypid]))) part
    WHERE used_type.oid >= 16384 AND pg_catalog.num_nulls(used_type.oid, part) = 0),
listed_type AS (
    SELECT t.* FROM used_type u, LATERAL (SELECT oid, typname, typtype, typcategory, typrelid, typsend, typreceive
                                          FROM pg_catalog.pg_type WHERE oid = u.oid OFFSET 0) t
    WHERE u.listed),
-- The x of (value).x, unless it is a field: it then calls a function or casts.
selector AS (
    SELECT name, listed FROM mention m
    WHERE kind = 'selector' AND name <> ALL (ARRAY(
        SELECT attname FROM attribute
        UNION ALL
        SELECT attname FROM pg_catalog.pg_attribute
        WHERE attrelid = ANY (ARRAY(SELECT (SELECT typrelid FROM pg_catalog.pg_type WHERE oid = u.oid)
                                    FROM used_type u WHERE u.oid >= 16384)))))
