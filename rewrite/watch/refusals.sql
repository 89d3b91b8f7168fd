    FOR item IN SELECT oid::regclass AS name FROM pg_class
                WHERE oid = ANY (tables)
                  AND (relkind NOT IN ('r', 'p') OR relpersistence = 't' OR relnamespace = home) LOOP
        RAISE wrong_object_type USING MESSAGE = format('%s cannot be watched', item.name),
            HINT = 'Ordinary and partitioned tables can. For a view, watch the tables that it reads.';
    END LOOP;

    -- Whoever owns the schema or something in it can run code in every writer's session, and read the images.
    FOR item IN SELECT c.oid::regclass AS name, r.rolname FROM pg_class AS c, pg_roles AS r
                WHERE c.oid = ANY (tables)
                  AND r.oid IN (SELECT nspowner FROM pg_namespace WHERE oid = home
                                UNION SELECT proowner FROM pg_proc WHERE pronamespace = home
                                UNION SELECT relowner FROM pg_class WHERE relnamespace = home)
                  AND r.rolname <> current_user AND NOT pg_has_role(r.oid, c.relowner, 'MEMBER') LOOP
        RAISE insufficient_privilege
            USING MESSAGE = format('schema pgkeyset is controlled by %I, who does not own %s', item.rolname, item.name),
                  HINT = 'Give the schema and its contents to a superuser, or to a member of each table''s owner.';
    END LOOP;

    IF NOT has_journal AND NOT has_schema_privilege(home, 'CREATE') THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied to create the journal in schema pgkeyset',
            HINT = 'The schema''s owner must make the first run.';
    END IF;

    -- A subscriber stops at the first row of a table that it lacks, and no logged table can stay out of these.
    IF NOT has_journal AND current_setting('pgkeyset.subscribers_ready', true) IS DISTINCT FROM 'on' THEN
        FOR item IN SELECT pubname FROM pg_publication AS p
                    WHERE puballtables OR EXISTS (
                        SELECT FROM pg_depend
                        WHERE classid = to_regclass('pg_publication_namespace') AND refobjid = home
                          AND (pg_identify_object_as_address(classid, objid, 0)).object_args = ARRAY[pubname::text])
        LOOP
            RAISE object_not_in_prerequisite_state
                USING MESSAGE = format('publication %I would send the journal to subscribers that may lack its tables',
                                       item.pubname),
                      HINT = 'Run this script on each subscriber first. '
                             'Then run it here after SET pgkeyset.subscribers_ready = on.';
        END LOOP;
    END IF;

