    FOR item IN SELECT tgname, tgrelid::regclass AS target FROM pg_trigger
                WHERE tgrelid = ANY (tables) AND tgfoid = note ORDER BY tgrelid LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', item.tgname, item.target);
    END LOOP;

    IF note IS NOT NULL AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = note) THEN
        BEGIN
            DROP TABLE pgkeyset.changes;
            DROP FUNCTION pgkeyset.note_change_v1(), pgkeyset.free_slot(bigint), pgkeyset.skip_row();
            note := NULL;
            BEGIN
                DROP SCHEMA pgkeyset;
            EXCEPTION WHEN insufficient_privilege OR dependent_objects_still_exist THEN
                RAISE NOTICE 'schema pgkeyset stays: %', SQLERRM;
            END;
        EXCEPTION WHEN insufficient_privilege OR dependent_objects_still_exist THEN
            RAISE NOTICE 'nothing is watched any more, but pgkeyset.changes stays: %', SQLERRM;
        END;
    END IF;

