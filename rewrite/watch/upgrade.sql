    -- Tables of format version 1 are upgraded too, unless their tree has a member that would be refused.
    named_tables := tables;
    IF counter IS NOT NULL THEN
        WITH RECURSIVE edge (one, other) AS (
            SELECT inhparent, inhrelid FROM pg_inherits UNION ALL SELECT inhrelid, inhparent FROM pg_inherits
        ), tree (id, refused) AS (
            SELECT tgrelid, false FROM pg_trigger WHERE tgfoid = counter
            UNION
            SELECT c.oid, true FROM pg_class AS c, pg_namespace AS n
            WHERE n.oid = home
              AND (relkind NOT IN ('r', 'p') OR relpersistence = 't' OR NOT pg_has_role(relowner, 'USAGE')
                   OR NOT pg_has_role(nspowner, relowner, 'USAGE'))
            UNION
            SELECT other, refused FROM tree JOIN edge ON one = id
        )
        SELECT tables || ARRAY(SELECT id::regclass FROM tree GROUP BY id HAVING NOT bool_or(refused)) INTO tables;
    END IF;

