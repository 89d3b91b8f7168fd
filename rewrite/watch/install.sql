    FOR item IN SELECT oid::regclass AS name FROM pg_class
                WHERE oid = ANY (tables) AND (relkind NOT IN ('r', 'p') OR relpersistence = 't'
                                              OR relnamespace = to_regnamespace('pgkeyset')) LOOP
        RAISE wrong_object_type USING MESSAGE = format('%s cannot be watched', item.name),
            HINT = 'Ordinary and partitioned tables can. For a view, watch the tables that it reads.';
    END LOOP;

    -- Whoever owns the schema or the function can run code in every writer's session.
    FOR item IN SELECT c.oid::regclass AS name, r.rolname FROM pg_class AS c, pg_roles AS r
                WHERE c.oid = ANY (tables)
                  AND r.oid IN (SELECT nspowner FROM pg_namespace WHERE nspname = 'pgkeyset'
                                UNION SELECT proowner FROM pg_proc WHERE oid = note)
                  AND r.rolname <> current_user AND NOT pg_has_role(r.oid, c.relowner, 'MEMBER') LOOP
        RAISE insufficient_privilege
            USING MESSAGE = format('schema pgkeyset is controlled by %I, who does not own %s', item.rolname, item.name),
                  HINT = 'Give the schema and its contents to a superuser, or to a member of each table''s owner.';
    END LOOP;

    IF to_regnamespace('pgkeyset') IS NULL THEN
        CREATE SCHEMA pgkeyset;
    END IF;

    IF note IS NULL THEN
        -- The sum of a table's weights grows with every transaction that writes to it.
        CREATE TABLE pgkeyset.changes (
            relation oid NOT NULL,
            slot bigint NOT NULL,
            weight bigint NOT NULL,
            writer bigint NOT NULL,      -- the transaction that last added to the weight,
            began timestamptz NOT NULL,  -- and its start, because a restored dump holds another cluster's ids
            PRIMARY KEY (relation, slot)
        ) WITH (fillfactor = 50, vacuum_truncate = false);
        COMMENT ON TABLE pgkeyset.changes IS 'Counts the writes to tables that pgkeyset watches.';

        -- Default privileges must not let anyone else write to it.
        FOR item IN SELECT DISTINCT grantee FROM pg_class, aclexplode(relacl)
                    WHERE oid = 'pgkeyset.changes'::regclass AND grantee <> relowner LOOP
            EXECUTE format('REVOKE ALL ON pgkeyset.changes FROM %s',
                           CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END);
        END LOOP;

        -- A slot that no concurrent transaction can choose, so that no writer waits, or meets a row newer than
        -- its snapshot. A ring of n slots offers each transaction the slot id % n. It takes the smallest ring in
        -- which every earlier id of that slot had ended by its snapshot; later ids keep away by the same rule.
        CREATE FUNCTION pgkeyset.free_slot(id bigint) RETURNS bigint
        LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            snapshot CONSTANT text[] := string_to_array(pg_current_snapshot()::text, ':');  -- xmin:xmax:running
            running bigint;
            ring bigint := 8;
        BEGIN
            WHILE id - ring >= snapshot[2]::bigint LOOP
                ring := ring * 2;
            END LOOP;
            FOREACH running IN ARRAY string_to_array(snapshot[3], ',') LOOP
                WHILE running < id AND (id - running) % ring = 0 LOOP
                    ring := ring * 2;
                END LOOP;
            END LOOP;
            RETURN ring + id % ring;
        END
        $function$;

        -- Adds 1 to the table's sum, once per transaction. It runs on the writer's search_path, because setting
        -- one would add a quarter to its cost: so every function and operator here must name its schema.
        CREATE FUNCTION pgkeyset.note_change_v1() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $function$
        DECLARE
            id CONSTANT bigint := pg_catalog.pg_current_xact_id();
            oldest CONSTANT bigint := pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot());
            chosen bigint := 8 OPERATOR(pg_catalog.+) (id OPERATOR(pg_catalog.%) 8);
        BEGIN
            IF (id OPERATOR(pg_catalog.-) oldest) OPERATOR(pg_catalog.>=) 8 THEN
                chosen := pgkeyset.free_slot(id);
            END IF;
            INSERT INTO pgkeyset.changes AS c VALUES (TG_RELID, chosen, 1, id, pg_catalog.now())
            ON CONFLICT (relation, slot) DO UPDATE
            SET weight = c.weight OPERATOR(pg_catalog.+) 1, writer = excluded.writer, began = excluded.began
            WHERE c.writer OPERATOR(pg_catalog.<>) excluded.writer OR c.began OPERATOR(pg_catalog.<>) excluded.began;
            RETURN NULL;
        END
        $function$;
        note := 'pgkeyset.note_change_v1()';

        -- A subscriber keeps its own counts, and drops those that a publication of all tables sends it.
        CREATE FUNCTION pgkeyset.skip_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip_replicated BEFORE INSERT OR UPDATE OR DELETE ON pgkeyset.changes
        FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION pgkeyset.skip_row();
        ALTER TABLE pgkeyset.changes ENABLE REPLICA TRIGGER skip_replicated;

        IF EXISTS (SELECT FROM pg_publication WHERE puballtables) THEN
            RAISE WARNING 'a publication of all tables now includes pgkeyset.changes'
                USING HINT = 'Replication stops until each subscriber has that table: run pgkeyset watch there too.';
        END IF;
    END IF;

    -- The proxy reads the sums as each client's role, and any owner may watch a table.
    IF NOT has_schema_privilege('public', 'pgkeyset', 'USAGE') THEN
        GRANT USAGE ON SCHEMA pgkeyset TO PUBLIC;
    END IF;
    IF NOT has_table_privilege('public', 'pgkeyset.changes', 'SELECT') THEN
        GRANT SELECT ON pgkeyset.changes TO PUBLIC;
    END IF;
    IF NOT has_function_privilege('public', note, 'EXECUTE') THEN
        GRANT EXECUTE ON FUNCTION pgkeyset.note_change_v1() TO PUBLIC;
    END IF;

    -- Logical replication fires no statement trigger, so it gets a row trigger that nothing else fires.
    FOR item IN
        SELECT c.oid::regclass AS target, wanted.* FROM pg_class AS c, (VALUES
            ('pgkeyset_watch_v1', 'INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT', 'ALWAYS'),
            ('pgkeyset_watch_rows_v1', 'INSERT OR UPDATE OR DELETE', 'ROW', 'REPLICA')
        ) AS wanted (name, events, level, enabled)
        WHERE c.oid = ANY (tables) AND (level = 'STATEMENT' OR relkind = 'r')
          AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgname = name AND tgfoid = note
                                                   AND tgenabled::text = left(enabled, 1))
        ORDER BY c.oid
    LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s FOR EACH %s EXECUTE FUNCTION %s',
                       item.name, item.events, item.target, item.level, note);
        EXECUTE format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', item.target, item.enabled, item.name);
    END LOOP;

