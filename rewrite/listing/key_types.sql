-- For each of the types in $1, none of them built in: whether a key of that type can be sent back and compared,
-- the schema of its operators, its kind, and its name.
SELECT t.oid,
       t.typsend::pg_catalog.oid <> 0 AND t.typreceive::pg_catalog.oid <> 0
           AND NOT EXISTS (SELECT FROM pg_catalog.pg_type part
                           WHERE (part.oid = t.typelem
                                  OR part.oid = ANY (ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute
                                                           WHERE attrelid = t.typrelid AND attnum > 0)))
                             AND (part.typsend::pg_catalog.oid = 0 OR part.typreceive::pg_catalog.oid = 0))
           AND COALESCE(own.usable, t.typtype <> 'b' OR t.typelem <> 0),
       COALESCE(own.schema, 'pg_catalog'),
       t.typtype,
       pg_catalog.concat(t.typnamespace::pg_catalog.regnamespace, '.', pg_catalog.quote_ident(t.typname))
FROM pg_catalog.pg_type t
LEFT JOIN LATERAL (
    -- The default B-tree class, which ORDER BY uses. Its operators must have the usual names, in one schema.
    SELECT pg_catalog.bool_and(o.oprname = (ARRAY['<', '<=', '=', '>=', '>'])[member.amopstrategy])
               AND pg_catalog.count(*) = 5 AND pg_catalog.count(DISTINCT o.oprnamespace) = 1
               AND pg_catalog.bool_and(pg_catalog.has_schema_privilege(o.oprnamespace, 'USAGE')),
           pg_catalog.min(o.oprnamespace::pg_catalog.regnamespace::pg_catalog.text)
    FROM pg_catalog.pg_opclass class
    JOIN pg_catalog.pg_amop member
      ON member.amopfamily = class.opcfamily AND member.amoplefttype = t.oid AND member.amoprighttype = t.oid
    JOIN pg_catalog.pg_operator o ON o.oid = member.amopopr
    WHERE class.opcintype = t.oid AND class.opcdefault AND class.opcmethod = 403
    HAVING pg_catalog.count(*) > 0) own(usable, schema) ON true
WHERE t.oid = ANY ($1::pg_catalog.oid[])
