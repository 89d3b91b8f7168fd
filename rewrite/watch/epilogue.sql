    -- Each format's objects go with its last trigger, and the schema with the last of them.
    FOR item IN
        SELECT * FROM (VALUES
            (counter IS NOT NULL, 'pgkeyset.changes', '^(note_change_v1|free_slot|skip_row)$',
             'DROP TABLE pgkeyset.changes'),
            (has_journal, 'pgkeyset.entries', functions,
             concat('DROP VIEW pgkeyset.journal; DROP TABLE pgkeyset.entries, pgkeyset.trims',
                    '; DROP FUNCTION ' || to_regproc('pgkeyset.admit_foreign') || ' CASCADE'))
        ) AS format (installed, name, pattern, removal)
        WHERE installed AND NOT EXISTS (SELECT FROM pg_trigger JOIN pg_proc AS p ON p.oid = tgfoid
                                        WHERE pronamespace = home AND proname ~ pattern AND proname ~ '^note_')
    LOOP
        BEGIN
            IF EXISTS (SELECT FROM pg_subscription JOIN pg_database AS d ON d.oid = subdbid
                       WHERE datname = current_database()) THEN
                RAISE dependent_objects_still_exist USING MESSAGE = 'a subscription may still receive rows for it';
            END IF;
            EXECUTE item.removal;
            EXECUTE (SELECT 'DROP FUNCTION ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
                     WHERE pronamespace = home AND proname ~ item.pattern);
            dropped := true;
        EXCEPTION WHEN insufficient_privilege OR dependent_objects_still_exist THEN
            RAISE NOTICE 'no table needs it any more, but % stays: %', item.name, SQLERRM;
        END;
    END LOOP;
    IF dropped AND NOT EXISTS (SELECT FROM pg_proc WHERE pronamespace = home AND proname ~ '^note_change_v') THEN
        BEGIN
            DROP SCHEMA pgkeyset;
        EXCEPTION WHEN insufficient_privilege OR dependent_objects_still_exist THEN
            RAISE NOTICE 'schema pgkeyset stays: %', SQLERRM;
        END;
    END IF;

    PERFORM set_config('lock_timeout', saved_timeout, true), set_config('jit', saved_jit, true),
            set_config('search_path', saved_path, true);
END
$pgkeyset$;
