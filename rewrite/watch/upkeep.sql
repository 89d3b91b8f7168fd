    -- What the scripts call. It runs as the journal's owner, so that any table's owner can use one schema.
    IF NOT has_journal THEN
        -- Removes what no watched table needs, and sets every privilege right. Default privileges, or a dump
        -- without privileges, must not let anyone else write entries, read images or attach a trigger's function:
        -- under a trigger without transition tables, that function would read any view named new_rows.
        CREATE FUNCTION pgkeyset.tidy() RETURNS void
        LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            home CONSTANT oid := 'pgkeyset'::regnamespace;
            for_anyone CONSTANT name[] := '{origin,writers,moment,standby_sees,changes_since,attach,tidy}';
            private CONSTANT text :=
                '^(note_rows_v2_.*|note_change_v2|has_old_merge|may_be_merge|trim_entries|function_for|skip_copy)$';
            item record;
        BEGIN
            PERFORM pg_advisory_xact_lock(8099560538422601076);
            FOR item IN SELECT p.oid::regprocedure AS name FROM pg_proc AS p
                        WHERE pronamespace = home AND proname ~ '^note_rows_v2_'
                          AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid) LOOP
                EXECUTE format('DROP FUNCTION %s', item.name);
            END LOOP;

            FOR item IN
                WITH RECURSIVE present AS (
                    (SELECT origin, relation FROM pgkeyset.entries ORDER BY 1, 2 LIMIT 1)
                    UNION ALL
                    SELECT following.* FROM present AS p, LATERAL (
                        SELECT origin, relation FROM pgkeyset.entries WHERE (origin, relation) > (p.origin, p.relation)
                        ORDER BY 1, 2 LIMIT 1) AS following
                )
                SELECT * FROM present UNION SELECT origin, relation FROM pgkeyset.trims
                EXCEPT SELECT pgkeyset.origin(), 0
                EXCEPT SELECT pgkeyset.origin(), coalesce(pg_partition_root(tgrelid)::oid, tgrelid)
                       FROM pg_trigger JOIN pg_proc AS p ON p.oid = tgfoid WHERE pronamespace = home
            LOOP
                DELETE FROM pgkeyset.entries WHERE origin = item.origin AND relation = item.relation;
                DELETE FROM pgkeyset.trims WHERE origin = item.origin AND relation = item.relation;
            END LOOP;

            -- No privilege keeps pg_read_all_data out, but row security without a policy does. It also stops that role's
            -- pg_dump, so it is on only while that of a watched table does the same.
            FOR item IN
                SELECT relrowsecurity AS is_on FROM pg_class
                WHERE oid = 'pgkeyset.entries'::regclass AND relrowsecurity <> EXISTS (
                    SELECT FROM pg_trigger JOIN pg_proc AS p ON p.oid = tgfoid JOIN pg_class AS c ON c.oid = tgrelid
                    WHERE pronamespace = home AND proname = 'note_change_v2' AND c.relrowsecurity)
            LOOP
                EXECUTE format('ALTER TABLE pgkeyset.entries %s ROW LEVEL SECURITY',
                               CASE WHEN item.is_on THEN 'DISABLE' ELSE 'ENABLE' END);
            END LOOP;

            FOR item IN
                WITH object (name, owner, acl, for_all) AS (
                    SELECT 'TABLE ' || oid::regclass, relowner, relacl, CASE relname WHEN 'journal' THEN 'SELECT' END
                    FROM pg_class WHERE relnamespace = home AND relname IN ('entries', 'trims', 'journal')
                    UNION ALL
                    SELECT 'FUNCTION ' || oid::regprocedure, proowner, coalesce(proacl, acldefault('f', proowner)),
                           CASE WHEN proname = ANY (for_anyone) THEN 'EXECUTE' END
                    FROM pg_proc WHERE pronamespace = home AND (proname = ANY (for_anyone) OR proname ~ private)
                )
                SELECT format('REVOKE %s ON %s FROM %s CASCADE', privilege_type, name,
                              CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) AS command
                FROM object, aclexplode(acl) WHERE grantee <> owner AND privilege_type IS DISTINCT FROM for_all
                UNION ALL
                SELECT format('GRANT %s ON %s TO PUBLIC', for_all, name) FROM object
                WHERE for_all IS NOT NULL
                  AND NOT EXISTS (SELECT FROM aclexplode(acl) WHERE grantee = 0 AND privilege_type = for_all)
            LOOP
                EXECUTE item.command;
            END LOOP;
        END
        $function$;

        -- Gives each of `members` the triggers that it lacks, for one layout. Logical replication fires no statement
        -- trigger but TRUNCATE's, so replica mode has a row trigger. Its WHEN keeps it idle after ENABLE TRIGGER ALL.
        CREATE FUNCTION pgkeyset.attach(members regclass[], layout text[]) RETURNS void
        LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            mark CONSTANT regproc := 'pgkeyset.note_change_v2';
            note regproc;
            item record;
        BEGIN
            FOR item IN SELECT member FROM unnest(members) AS member LEFT JOIN pg_class ON oid = member
                        WHERE (pg_has_role(session_user, relowner, 'MEMBER') AND relkind IN ('r', 'p')) IS NOT TRUE LOOP
                RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', item.member);
            END LOOP;
            IF cardinality(layout) > 32 THEN
                RAISE too_many_columns USING MESSAGE = 'the journal keeps at most 32 columns of a table';
            END IF;
            PERFORM pg_advisory_xact_lock(8099560538422601076);
            -- Only a partitioned table without a unique index can gain a foreign partition. See foreign.sql.
            SELECT oid::regclass AS name INTO item FROM pg_class AS c
            WHERE oid = ANY (members) AND relkind = 'p' AND NOT relispartition
              AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisunique)
              AND EXISTS (SELECT FROM pg_foreign_data_wrapper WHERE fdwhandler <> 0)
              AND NOT EXISTS (SELECT FROM pg_event_trigger WHERE evtname = 'pgkeyset_foreign_v2' AND evtenabled = 'A');
            IF FOUND THEN
                RAISE WARNING '% may gain a foreign partition, so each write to it will end its cutoffs', item.name
                    USING HINT = 'Give it a unique index, or let a superuser run this script.';
                note := mark;
            ELSE
                note := pgkeyset.function_for(layout);
            END IF;

            FOR item IN
                SELECT c.oid::regclass AS target, wanted.* FROM pg_class AS c, (VALUES
                    ('pgkeyset_insert_v2', 'INSERT', 'REFERENCING NEW TABLE new_rows', 'O', note, layout),
                    ('pgkeyset_update_v2', 'UPDATE',
                     'REFERENCING OLD TABLE old_rows NEW TABLE new_rows', 'O', note, '{}'),
                    ('pgkeyset_delete_v2', 'DELETE', 'REFERENCING OLD TABLE old_rows', 'O', note, '{}'),
                    ('pgkeyset_truncate_v2', 'TRUNCATE', '', 'A', mark, '{}'),
                    ('pgkeyset_replica_v2', 'INSERT OR UPDATE OR DELETE',
                     'FOR EACH ROW WHEN (current_setting(''session_replication_role'') = ''replica'')', 'R', mark, '{}')
                ) AS wanted (name, events, clauses, enabled, function, arguments)
                WHERE c.oid = ANY (members) AND (enabled <> 'R' OR relkind = 'r') AND NOT EXISTS (
                    SELECT FROM pg_trigger
                    WHERE tgrelid = c.oid AND tgname = name AND tgfoid = function AND tgenabled::text = enabled
                      AND tgargs = (SELECT coalesce(string_agg(convert_to(argument, getdatabaseencoding())
                                                               || decode('00', 'hex'), ''), '')
                                    FROM unnest(arguments) AS argument))
                ORDER BY c.relispartition, c.oid
            LOOP
                EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION %s(%s)',
                               item.name, item.events, item.target,
                               CASE WHEN item.enabled <> 'O' OR note <> mark THEN item.clauses END, item.function,
                               (SELECT string_agg(quote_literal(argument), ', ')
                                FROM unnest(item.arguments) AS argument));
                IF item.enabled <> 'O' THEN
                    EXECUTE format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', item.target,
                                   CASE item.enabled WHEN 'A' THEN 'ALWAYS' ELSE 'REPLICA' END, item.name);
                END IF;
            END LOOP;
            PERFORM pgkeyset.tidy();
        END
        $function$;

        -- The schema's owner can replace any of these, so they must not run with greater rights than that role's.
        FOR item IN
            SELECT format('ALTER %s OWNER TO %s', name, nspowner::regrole) AS command FROM pg_namespace, (
                SELECT 'TABLE pgkeyset.' || unnest('{entries,trims,journal}'::text[])
                UNION ALL
                SELECT 'FUNCTION ' || oid::regprocedure FROM pg_proc WHERE pronamespace = home AND proname ~ functions
            ) AS object (name)
            WHERE oid = home AND pg_get_userbyid(nspowner) <> current_user AND pg_has_role(nspowner, 'USAGE')
        LOOP
            EXECUTE item.command;
        END LOOP;
        has_journal := true;
    END IF;

