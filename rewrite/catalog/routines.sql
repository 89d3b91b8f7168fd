-- The functions, operators and casts that a statement may use. A part of catalog.sql.
-- The arguments' types are not known, so a name stands for all its overloads.
overload AS (
    SELECT m.kind, m.number, m.listed, m.spelling, p.*,
           CASE WHEN m.schema = '' THEN pg_catalog.pg_function_is_visible(p.oid)
                ELSE p.pronamespace = m.namespace END AS is_visible
    FROM mention m, LATERAL (SELECT oid, proname, pronamespace, proargtypes, prorettype FROM pg_catalog.pg_proc
                             WHERE proname = m.name OFFSET 0) p
    WHERE CASE WHEN m.kind = 'field' AND p.oid >= 16384
                   THEN (SELECT typtype = 'c' OR typtype = 'p' FROM pg_catalog.pg_type WHERE oid = p.proargtypes[0])
               WHEN m.kind = 'selector' THEN m.name = ANY (ARRAY(SELECT name FROM selector))
               ELSE m.kind = 'function' END),
custom_operator AS (
    SELECT m.listed, m.schema <> '' OR pg_catalog.pg_operator_is_visible(o.oid) AS is_visible, o.*
    FROM mention m, LATERAL (SELECT oid, oprname, oprnamespace, oprleft, oprright, oprresult, oprcode::pg_catalog.oid
                             FROM pg_catalog.pg_operator WHERE oprname = m.name AND oid >= 16384 OFFSET 0) o
    WHERE m.kind = 'operator'),
-- A cast that is not written out needs a value of its source, and something that wants its target.
custom_cast AS (
    SELECT use.listed, c.oid, c.castfunc, c.castmethod, c.castcontext, c.casttarget
    FROM (SELECT *, ARRAY(SELECT oid FROM used_type WHERE listed OR NOT u.listed
                          UNION ALL SELECT reltype FROM member WHERE is_head AND u.casts) AS held,
                 ARRAY(SELECT pg_catalog.unnest(proargtypes || prorettype) FROM overload
                       WHERE is_visible AND (listed OR NOT u.listed)
                       UNION ALL
                       SELECT pg_catalog.unnest(ARRAY[oprleft, oprright, oprresult]) FROM custom_operator
                       WHERE is_visible AND (listed OR NOT u.listed)) AS passed
          FROM (SELECT region AS listed, pg_catalog.bool_or(kind = 'type') AS casts,
                       pg_catalog.bool_or(kind = 'construct') AS chooses
                FROM mention, (VALUES (true), (false)) r(region)
                WHERE (listed OR NOT region) AND (kind = ANY ('{type,function,operator}') OR kind = 'construct' AND name = 'choice')
                GROUP BY region) u OFFSET 0) use,
         pg_catalog.pg_cast c
    WHERE c.oid >= 16384 AND (c.castcontext = 'i' OR use.casts)
      AND (c.castsource = ANY (held) OR c.casttarget = ANY (held) OR c.casttarget = ANY (passed))
      AND (c.castsource < 16384 OR c.castsource = ANY (held || passed))
      AND (c.casttarget < 16384 OR c.casttarget = ANY (passed)
           OR c.casttarget = ANY (held) AND (use.casts OR use.chooses))),
-- `number` is the mention's, or -1 for a call without a name, or -2 inside a view or an aggregate, or -3 where the
-- SQL of a view that has values shows it as a call.
called(number, listed, oid) AS (
    SELECT CASE WHEN kind = 'function' THEN number ELSE -1 END, listed, oid FROM overload WHERE is_visible
    UNION ALL
    SELECT -1, listed, oprcode FROM custom_operator WHERE is_visible
    UNION ALL
    SELECT -1, listed, castfunc FROM custom_cast WHERE castfunc <> 0
    UNION ALL
    SELECT CASE WHEN has_values AND found[3] IS NOT NULL THEN -3 ELSE -2 END, listed, found[2]::pg_catalog.oid
    FROM definition, pg_catalog.regexp_matches(
        tree, ':(funcid|aggfnoid|opfuncid) ([0-9]+)( :funcresulttype [0-9]+ [a-z: ]+ :funcformat 0 )?', 'g') found
    WHERE is_view AND (found[1] <> 'opfuncid' OR found[2]::pg_catalog.oid >= 16384)
    -- An aggregate may be listed as immutable whatever it calls.
    UNION
    SELECT -2, listed, part
    FROM called, LATERAL (SELECT ARRAY[aggtransfn, aggfinalfn]::pg_catalog.oid[] AS parts FROM pg_catalog.pg_aggregate
                          WHERE aggfnoid::pg_catalog.oid = called.oid OFFSET 0) a, pg_catalog.unnest(parts) part
    WHERE called.oid >= 16384 AND part <> 0 AND pg_catalog.num_nulls(called.oid, part) = 0),
-- All that the listing's IMMUTABLE functions may call in turn. The server keeps no record of that for a body that is
-- text, so each word in it counts as a name. Languages 12 and 13 are compiled.
callee(oid) AS (
    SELECT oid FROM called WHERE listed AND pg_catalog.num_nulls(oid) = 0
    UNION
    SELECT next.oid
    FROM callee, LATERAL (SELECT prosrc, prosqlbody FROM pg_catalog.pg_proc
                          WHERE oid = callee.oid AND prolang <> 12 AND prolang <> 13 OFFSET 0) body,
         LATERAL (
             SELECT p.oid
             FROM (SELECT pg_catalog.lower(found[1])
                   FROM pg_catalog.regexp_matches(prosrc, '[^\001-#%-/:-@[-^`{-\177]+', 'g') found
                   UNION
                   SELECT found[1] FROM pg_catalog.regexp_matches(prosrc, '"([^"]+)(?=")', 'g') found) w(word),
                  LATERAL (SELECT oid FROM pg_catalog.pg_proc WHERE proname = word::pg_catalog.name OFFSET 0) p
             UNION ALL
             SELECT oprcode::pg_catalog.oid FROM pg_catalog.pg_operator
             WHERE oid >= 16384 AND pg_catalog.strpos(prosrc, oprname) > 0
             UNION ALL
             SELECT found[1]::pg_catalog.oid
             FROM pg_catalog.regexp_matches(prosqlbody, ':(?:funcid|aggfnoid|opfuncid) ([0-9]+)', 'g') found) next
    WHERE callee.oid >= 16384 AND pg_catalog.num_nulls(callee.oid, next.oid) = 0),
routine AS (
    SELECT p.oid, p.proname, p.pronamespace, p.proargtypes,
           p.oid >= 16384 AND p.prolang <> 12 AND p.prolang <> 13 AS has_body,
           -- A statement that is put together at run time may call anything.
           p.oid >= 16384 AND p.prolang >= 15
               AND ((SELECT lanname <> 'plpgsql' FROM pg_catalog.pg_language WHERE oid = p.prolang)
                    OR pg_catalog.lower(p.prosrc) ~ '\mexecute\M') AS is_opaque,
           p.oid >= 16384 AND p.prosrc ~ '@@' AS matches_text
    FROM callee, LATERAL (SELECT oid, proname, pronamespace, proargtypes, prolang, prosrc
                          FROM pg_catalog.pg_proc WHERE oid = callee.oid OFFSET 0) p),
-- The operators by which an access method that is not built in can order rows. It may do so approximately.
ordering_operator AS (
    SELECT o.oid, o.oid = ANY (ARRAY(SELECT amopopr FROM pg_catalog.pg_amop
                                     WHERE amopopr = o.oid AND amoppurpose = 'o' AND amopmethod >= 16384)) AS is_approximate
    FROM pg_catalog.pg_operator o
    WHERE o.oid >= 16384 AND o.oprresult <> 16
      AND o.oprcode::pg_catalog.oid = ANY (ARRAY(SELECT oid FROM callee))
      AND (o.oid = ANY (ARRAY(SELECT oid FROM custom_operator WHERE listed))
           OR EXISTS (SELECT FROM definition WHERE listed) OR EXISTS (SELECT FROM routine WHERE has_body))),
-- Text search reads its configurations and dictionaries (types 3734 and 3769), even in IMMUTABLE functions.
text_search(is_used) AS (
    SELECT EXISTS (SELECT FROM routine WHERE matches_text OR proargtypes::pg_catalog.oid[] OPERATOR(pg_catalog.&&) '{3734,3769}')
        OR EXISTS (SELECT FROM listed_type WHERE oid = 3734 OR oid = 3769)
        OR EXISTS (SELECT FROM mention WHERE listed AND kind = 'operator' AND name = '@@')
        OR EXISTS (SELECT FROM definition WHERE listed AND tree ~ ':consttype 37(34|69) |:opfuncid 376[01] '))
