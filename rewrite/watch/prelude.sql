    saved_path CONSTANT text := pg_catalog.current_setting('search_path');
    saved_timeout CONSTANT text := pg_catalog.current_setting('lock_timeout');
    saved_jit CONSTANT text := pg_catalog.current_setting('jit');
    functions CONSTANT text := '^(origin|skip_copy|trim_entries|note_change_v2|note_rows_v2_.*|writers|moment|'
        'has_old_merge|may_be_merge|standby_sees|changes_since|function_for|tidy|attach)$';  -- of format version 2
    tables regclass[] := '{}';
    named_tables regclass[];
    wanted text[] := '{}';  -- the columns, each as 'ROOT NAME' with the OID of its partition tree
    matches text[];
    layout text[];
    complaint text;
    home oid;           -- the schema pgkeyset
    counter oid;        -- the triggers' function of format version 1, if it is installed
    has_journal boolean;
    dropped boolean := false;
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
    SET LOCAL jit = off;  -- it would compile the queries below for seconds, with tables locked

    -- Give up rather than keep a queue of the table's clients waiting behind a long transaction.
    IF saved_timeout = '0' THEN
        SET LOCAL lock_timeout = '5s';
    END IF;
    PERFORM pg_advisory_xact_lock(8099560538422601076);  -- one script at a time; the key spells pgkeyset

    home := to_regnamespace('pgkeyset');
    SELECT max(substring(proname FROM '^note_change_v([0-9]{1,9})$')::integer),
           max(oid) FILTER (WHERE proname = 'note_change_v1')
    INTO newest, counter FROM pg_proc WHERE pronamespace = home;
    IF newest > 2 THEN
        RAISE 'schema pgkeyset has format version %, and this script knows only versions 1 and 2', newest
            USING HINT = 'Run the script of a newer pgkeyset.';
    END IF;
    has_journal := coalesce(newest = 2, false);

