    -- A write that reaches a foreign table through a parent fails if any trigger of that parent, even a disabled one,
    -- has a transition table. So an event trigger takes those away when a migration adds such a table.
    --
    -- Restoring an event trigger takes a superuser. So does restoring a foreign-data wrapper, without which there is
    -- no foreign table: the event trigger exists only beside one.
    SELECT EXISTS (SELECT FROM pg_foreign_data_wrapper WHERE fdwhandler <> 0) AS needed,
           EXISTS (SELECT FROM pg_event_trigger WHERE evtname = 'pgkeyset_foreign_v2' AND evtenabled = 'A') AS present
    INTO item;
    IF item.needed <> item.present THEN
        BEGIN
            -- The function runs in every role's migrations. It is never taken over from the schema's owner, nor
            -- given to that role.
            IF to_regproc('pgkeyset.admit_foreign') IS NOT NULL THEN
                DROP FUNCTION pgkeyset.admit_foreign CASCADE;
            END IF;
            IF item.needed THEN
                CREATE FUNCTION pgkeyset.admit_foreign() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER
                SET search_path = pg_catalog, pg_temp SET jit = off AS $function$
                DECLARE
                    command text;
                BEGIN
                    FOR command IN
                        WITH RECURSIVE above (id) AS (
                            SELECT ftrelid FROM pg_foreign_table
                            UNION SELECT inhparent FROM above JOIN pg_inherits ON inhrelid = id
                        )
                        -- Unlike dropping a trigger, replacing it keeps no reader waiting.
                        SELECT format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s'
                                      ' EXECUTE FUNCTION pgkeyset.note_change_v2()', tgname,
                                      CASE tgtype WHEN 4 THEN 'INSERT' WHEN 8 THEN 'DELETE' ELSE 'UPDATE' END,
                                      id::regclass)
                        FROM above JOIN pg_trigger ON tgrelid = id JOIN pg_proc AS p ON p.oid = tgfoid
                        WHERE pronamespace = to_regnamespace('pgkeyset') AND proname ~ '^note_rows_v2_'
                    LOOP
                        EXECUTE command;
                    END LOOP;
                END
                $function$;
                CREATE EVENT TRIGGER pgkeyset_foreign_v2 ON ddl_command_end
                WHEN TAG IN ('CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'ALTER TABLE')
                EXECUTE FUNCTION pgkeyset.admit_foreign();
                ALTER EVENT TRIGGER pgkeyset_foreign_v2 ENABLE ALWAYS;
            END IF;
        EXCEPTION WHEN insufficient_privilege THEN
            NULL;  -- pgkeyset.attach does what can be done without it
        END;
    END IF;
