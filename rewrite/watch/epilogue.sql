    -- Forget tables that were dropped or are no longer watched.
    IF note IS NOT NULL THEN
        IF has_table_privilege('pgkeyset.changes', 'DELETE') THEN
            DELETE FROM pgkeyset.changes WHERE relation NOT IN (SELECT tgrelid FROM pg_trigger WHERE tgfoid = note);
        END IF;
    END IF;

    PERFORM set_config('lock_timeout', saved_timeout, true), set_config('search_path', saved_path, true);
END
$pgkeyset$;
