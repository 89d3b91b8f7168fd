    FOR item IN SELECT tgname, tgrelid::regclass AS target
                FROM pg_trigger JOIN pg_proc AS p ON p.oid = tgfoid JOIN pg_class AS c ON c.oid = tgrelid
                WHERE tgrelid = ANY (tables) AND pronamespace = home AND proname ~ '^note_(change|rows)_v'
                ORDER BY relispartition, tgrelid LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', item.tgname, item.target);
    END LOOP;
    IF has_journal THEN
        PERFORM pgkeyset.tidy();
    END IF;

