    saved_path CONSTANT text := pg_catalog.current_setting('search_path');
    saved_timeout CONSTANT text := pg_catalog.current_setting('lock_timeout');
    tables regclass[] := '{}';
    note regprocedure;  -- the triggers' function, if it is installed
    newest integer;
    item record;
BEGIN
    -- Only the tables' names are looked up on the caller's search_path.
    FOR item IN SELECT name, pg_catalog.to_regclass(name) AS id FROM pg_catalog.unnest(names) AS name LOOP
        IF item.id IS NOT NULL THEN
            tables := pg_catalog.array_append(tables, item.id);
        ELSIF installing THEN
            RAISE undefined_table USING MESSAGE = pg_catalog.format('table %s does not exist', item.name),
                HINT = 'Spell the name as in SQL: capitals need double quotes, inside the shell''s own.';
        ELSE
            RAISE WARNING 'table % does not exist', item.name;
        END IF;
    END LOOP;
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

    -- Give up rather than keep a queue of the table's clients waiting behind a long transaction.
    IF saved_timeout = '0' THEN
        SET LOCAL lock_timeout = '5s';
    END IF;
    PERFORM pg_advisory_xact_lock(8099560538422601076);  -- one script at a time; the key spells pgkeyset

    SELECT max(substring(proname FROM '^note_change_v([0-9]{1,9})$')::integer),
           max(oid) FILTER (WHERE proname = 'note_change_v1')
    INTO newest, note FROM pg_proc WHERE pronamespace = to_regnamespace('pgkeyset');
    IF newest > 1 THEN
        RAISE 'schema pgkeyset has format version %, and this script knows only version 1', newest
            USING HINT = 'Run the script of a newer pgkeyset.';
    END IF;

    -- A row can be written through any table above it, so a tree is watched whole or not at all.
    WITH RECURSIVE edge (one, other) AS (
        SELECT inhparent, inhrelid FROM pg_inherits UNION ALL SELECT inhrelid, inhparent FROM pg_inherits
    ), tree (id) AS (
        SELECT unnest(tables)::oid UNION SELECT other FROM tree JOIN edge ON one = id
    )
    SELECT array_agg(id::regclass ORDER BY id) INTO tables FROM tree;

