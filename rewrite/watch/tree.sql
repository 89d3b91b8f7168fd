    -- A row can be written through any table above it, so a tree is watched whole or not at all.
    WITH RECURSIVE edge (one, other) AS (
        SELECT inhparent, inhrelid FROM pg_inherits UNION ALL SELECT inhrelid, inhparent FROM pg_inherits
    ), tree (id) AS (
        SELECT unnest(tables)::oid UNION SELECT other FROM tree JOIN edge ON one = id
    )
    SELECT array_agg(id::regclass ORDER BY id) INTO tables FROM tree;

