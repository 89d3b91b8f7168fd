-- Makes the tables below record their changes in pgkeyset's journal. Format version 2.
-- Run it as their owner. A second run changes nothing.
DO $pgkeyset$
DECLARE
    names CONSTANT pg_catalog.text[] := ARRAY[
        E't'
    ];
    columns CONSTANT pg_catalog.text[] := ARRAY[
        E'body'
    ]::pg_catalog.text[];
    installing CONSTANT boolean := true;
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

    -- Tables of format version 1 are upgraded too, unless their tree has a member that would be refused.
    named_tables := tables;
    IF counter IS NOT NULL THEN
        WITH RECURSIVE edge (one, other) AS (
            SELECT inhparent, inhrelid FROM pg_inherits UNION ALL SELECT inhrelid, inhparent FROM pg_inherits
        ), tree (id, refused) AS (
            SELECT tgrelid, false FROM pg_trigger WHERE tgfoid = counter
            UNION
            SELECT c.oid, true FROM pg_class AS c, pg_namespace AS n
            WHERE n.oid = home
              AND (relkind NOT IN ('r', 'p') OR relpersistence = 't' OR NOT pg_has_role(relowner, 'USAGE')
                   OR NOT pg_has_role(nspowner, relowner, 'USAGE'))
            UNION
            SELECT other, refused FROM tree JOIN edge ON one = id
        )
        SELECT tables || ARRAY(SELECT id::regclass FROM tree GROUP BY id HAVING NOT bool_or(refused)) INTO tables;
    END IF;

    -- A row can be written through any table above it, so a tree is watched whole or not at all.
    WITH RECURSIVE edge (one, other) AS (
        SELECT inhparent, inhrelid FROM pg_inherits UNION ALL SELECT inhrelid, inhparent FROM pg_inherits
    ), tree (id) AS (
        SELECT unnest(tables)::oid UNION SELECT other FROM tree JOIN edge ON one = id
    )
    SELECT array_agg(id::regclass ORDER BY id) INTO tables FROM tree;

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

    IF home IS NULL THEN
        CREATE SCHEMA pgkeyset;
        home := 'pgkeyset'::regnamespace;
    END IF;

    IF NOT has_journal THEN
        -- One row for each statement. `lost` and `gained` are lists of images, and an image is a list of values.
        -- A row without images is a marker, which ends older cutoffs. So is one with over 1,000 rows, or
        -- with the value 'pgkeyset: too long'. Readers check that, to keep writers cheap.
        CREATE TABLE pgkeyset.entries (
            origin bigint NOT NULL,
            writer xid8 NOT NULL,
            relation oid NOT NULL,
            -- The clock, and the server's count of the rows that the writer has added here. Either tells its entries
            -- apart, should the clock step back or the count be off. A sequence would change the writer's lastval(),
            -- and a random id costs more. The defaults are the key of a writer's one entry without images.
            made timestamptz NOT NULL DEFAULT '-infinity',
            number bigint NOT NULL DEFAULT 0,
            lost text[],
            gained text[],
            PRIMARY KEY (origin, relation, writer, made, number)
        ) WITH (vacuum_truncate = false, toast.vacuum_truncate = false);
        ALTER TABLE pgkeyset.entries ALTER lost SET STATISTICS 0, ALTER lost SET STORAGE EXTERNAL,
                                     ALTER gained SET STATISTICS 0, ALTER gained SET STORAGE EXTERNAL;
        COMMENT ON TABLE pgkeyset.entries IS 'The rows that tables watched by pgkeyset have lately gained and lost.';

        -- A table's last trims, oldest first. Every transaction below floors[n] ended before trimmers[n] did.
        CREATE TABLE pgkeyset.trims (
            origin bigint NOT NULL,
            relation oid NOT NULL,
            trimmers xid8[] NOT NULL DEFAULT '{}',
            floors xid8[] NOT NULL DEFAULT '{}',
            swept xid8 NOT NULL DEFAULT '0',  -- no entry is left below this writer
            PRIMARY KEY (origin, relation)
        ) WITH (vacuum_truncate = false);
        COMMENT ON TABLE pgkeyset.trims IS 'How far pgkeyset.entries has been trimmed.';

        -- Tells this journal's rows from those of a restored dump, whose OIDs and transaction ids mean nothing here.
        -- It cannot change under a plan, so each plan computes it once.
        CREATE FUNCTION pgkeyset.origin() RETURNS bigint
        LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $function$
        BEGIN
            RETURN (pg_control_system()).system_identifier # 'pgkeyset.entries'::regclass::oid::bigint;
        END
        $function$;
        PERFORM pgkeyset.origin();  -- if the server forbids it, fail now and not in a writer

        -- Only triggers add rows. Those from a publisher, or from a dump of the data alone, are dropped.
        CREATE FUNCTION pgkeyset.skip_copy() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip_copy BEFORE INSERT ON pgkeyset.entries
        FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION pgkeyset.skip_copy();
        CREATE TRIGGER skip_copy BEFORE INSERT ON pgkeyset.trims
        FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION pgkeyset.skip_copy();
        ALTER TABLE pgkeyset.entries ENABLE ALWAYS TRIGGER skip_copy;
        ALTER TABLE pgkeyset.trims ENABLE ALWAYS TRIGGER skip_copy;

        -- What every role may read. To one that cannot read all of a table, each of its entries is a marker.
        CREATE VIEW pgkeyset.journal AS
        SELECT relation, writer, CASE WHEN shown THEN lost END AS lost, CASE WHEN shown THEN gained END AS gained
        FROM pgkeyset.entries, LATERAL (
            SELECT origin = pgkeyset.origin() AND has_table_privilege(relation, 'SELECT')
                   AND NOT row_security_active(relation)
                   AND has_schema_privilege((pg_identify_object_as_address('pg_class'::regclass, relation, 0))
                                            .object_names[1], 'USAGE')
            OFFSET 0) AS rights (shown)
        WHERE origin = pgkeyset.origin();
    END IF;

    -- The transition tables of a MERGE cannot always be believed, and the triggers then leave a marker.
    --
    -- Into a partitioned table, a row that is updated after another was inserted may show as that other one, and a row
    -- that changes partitions may not show at all. Before the minor releases below, a MERGE into any table loses its
    -- rows if a CTE or a foreign key writes the same table.
    IF NOT has_journal THEN
        -- It cannot change under a plan, so each plan computes it once.
        CREATE FUNCTION pgkeyset.has_old_merge() RETURNS boolean
        LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            version CONSTANT integer := current_setting('server_version_num');
        BEGIN
            RETURN EXISTS (SELECT FROM unnest('{150016,160012,170008,180002}'::integer[]) AS fixed
                           WHERE version >= fixed / 10000 * 10000 AND version < fixed);
        END
        $function$;

        -- For a trigger's function. No trigger is told, so this is false only if the statement's text can be had, and
        -- neither is a MERGE nor runs a statement that was written elsewhere.
        CREATE FUNCTION pgkeyset.may_be_merge() RETURNS boolean
        LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            longest CONSTANT integer := 65536;  -- a message may hold many statements, and each would search it all
            callers text;
            source text;
        BEGIN
            GET DIAGNOSTICS callers = PG_CONTEXT;
            -- The first two lines are this function and the trigger's.
            callers := substr(callers, length(split_part(callers, E'\n', 1) || split_part(callers, E'\n', 2)) + 3);
            source := CASE WHEN callers = '' THEN current_query()
                           WHEN starts_with(callers, 'SQL statement "') THEN callers END;
            RETURN current_setting('server_version_num')::integer >= 150000 AND (
                octet_length(source) > longest
                OR source COLLATE "C" ~* 'merge[[:space:]]*(into|/[*]|--)|[[:<:]](execute|fetch|move)[[:>:]]') IS NOT FALSE;
        END
        $function$;
    END IF;
    -- What runs in a writer's session. Setting a search_path would add a quarter to the cost of a write, so where
    -- none is set, every function, operator and type must name its schema.
    IF NOT has_journal THEN
        -- Runs once in about 1,000 changes of a table, and removes what is older than its last 100 runs.
        -- It returns true, so that a condition can call it.
        CREATE FUNCTION pgkeyset.trim_entries(member oid) RETURNS boolean LANGUAGE plpgsql
        SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_bitmapscan = off
        SET enable_hashjoin = off SET enable_mergejoin = off SET enable_sort = off SET jit = off AS $function$
        DECLARE
            runs_kept CONSTANT integer := 100;
            most_removed CONSTANT integer := 20000;
            here CONSTANT bigint := pgkeyset.origin();
            target CONSTANT oid := coalesce(pg_partition_root(member)::oid, member);
            turns oid[] := ARRAY[target];
            turn oid;
            state pgkeyset.trims;
            reached xid8;
        BEGIN
            -- A serialization failure takes two overlapping transactions that both read. So SERIALIZABLE trimmers
            -- also take turns across tables, under the relation 0.
            IF current_setting('transaction_isolation') = 'serializable' THEN
                turns := ARRAY[0, target];
            END IF;
            FOREACH turn IN ARRAY turns LOOP
                IF NOT pg_try_advisory_xact_lock(1885825907, turn::integer) THEN  -- the key spells pgks
                    RETURN true;
                END IF;
            END LOOP;

            -- Unlike SELECT and UPDATE, an upsert takes no predicate lock.
            BEGIN
                INSERT INTO pgkeyset.trims SELECT here, unnest(turns) ON CONFLICT DO NOTHING;
            EXCEPTION WHEN serialization_failure THEN
                RETURN true;  -- the last trim is newer than this transaction's snapshot
            END;
            FOREACH turn IN ARRAY turns LOOP
                INSERT INTO pgkeyset.trims AS t VALUES (here, turn) ON CONFLICT (origin, relation) DO UPDATE
                SET trimmers = t.trimmers[cardinality(t.trimmers) - runs_kept + 1:] || pg_current_xact_id(),
                    floors = t.floors[cardinality(t.floors) - runs_kept + 1:] || pg_snapshot_xmin(pg_current_snapshot())
                RETURNING * INTO state;
            END LOOP;
            IF cardinality(state.floors) <= runs_kept OR state.floors[1] <= state.swept THEN
                RETURN true;
            END IF;

            -- The settings make this delete each row as soon as it is read, which frees its predicate lock.
            WITH removed AS (
                DELETE FROM pgkeyset.entries AS e
                USING (SELECT ctid FROM pgkeyset.entries
                       WHERE origin = here AND relation = target AND writer >= state.swept AND writer < state.floors[1]
                       ORDER BY writer LIMIT most_removed) AS due
                WHERE e.ctid = due.ctid RETURNING e.writer
            )
            SELECT CASE WHEN count(*) < most_removed THEN state.floors[1] ELSE max(writer::text::bigint)::text::xid8 END
            INTO reached FROM removed;
            INSERT INTO pgkeyset.trims VALUES (here, target)
            ON CONFLICT (origin, relation) DO UPDATE SET swept = reached;

            -- The horizon. A snapshot that missed a removed entry also missed this writer, so it meets the marker.
            INSERT INTO pgkeyset.entries VALUES (here, state.trimmers[1], target) ON CONFLICT DO NOTHING;
            RETURN true;
        END
        $function$;

        -- The triggers' function for one layout, made if it is missing. A layout has one 'WHY TYPE NAME' for each
        -- value of an image. The function finds columns by name and depends on none: for one that is gone it takes
        -- the NULL of the outer query. concat() calls a type's output function, and never a user's cast.
        CREATE FUNCTION pgkeyset.function_for(layout text[]) RETURNS regproc
        LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            fixed_value CONSTANT text := 'CASE WHEN %1$I IS NOT NULL THEN pg_catalog.concat(%1$I) END';
            varying_value CONSTANT text := 'CASE WHEN pg_catalog.pg_column_size(%1$I) OPERATOR(pg_catalog.<=) 1028'
                ' AND pg_catalog.octet_length(pg_catalog.concat(%1$I)) OPERATOR(pg_catalog.<=) 1024'
                ' THEN pg_catalog.concat(%1$I) WHEN %1$I IS NOT NULL THEN ''pgkeyset: too long'' END';
            side CONSTANT text := 'ARRAY(SELECT r.image FROM (SELECT %s) AS gone,'
                ' LATERAL (SELECT ARRAY[%s] FROM %s) AS r (image) LIMIT 1001)';
            no_side CONSTANT text := 'NULL::pg_catalog.text[]';
            marker CONSTANT text := $text$'{{pgkeyset: too long}}'::pg_catalog.text[]$text$;
            -- One statement without RETURNING, since starting one is most of the cost. The turn to trim comes by lot:
            -- writers would wait for a counter, and random() would disturb one that has set a seed.
            append CONSTANT text := $text$INSERT INTO pgkeyset.entries
        SELECT pgkeyset.origin(), pg_catalog.pg_current_xact_id(),
               COALESCE(pg_catalog.pg_partition_root(TG_RELID)::pg_catalog.oid, TG_RELID),
               pg_catalog.clock_timestamp(), number, lost, gained
        FROM (SELECT pg_catalog.pg_stat_get_xact_tuples_inserted('pgkeyset.entries'::pg_catalog.regclass),
                     %s, %s OFFSET 0) AS images (number, lost, gained)
        WHERE CASE WHEN (pg_catalog.hashint8extended(pg_catalog.txid_current_if_assigned(), number)
                         OPERATOR(pg_catalog.&) 1023::bigint) OPERATOR(pg_catalog.<) pg_catalog.array_length(%3$s, 1)
                   THEN pgkeyset.trim_entries(TG_RELID) ELSE pg_catalog.array_length(%3$s, 1) IS NOT NULL END;$text$;
            -- From PostgreSQL 18 a kept name may come to mean a virtual column, and reading one from a transition table
            -- is an internal error. The catalog cannot warn a writer with an older snapshot, so the error is caught.
            -- The block only reads, and so takes no transaction id.
            catch_virtual CONSTANT text := $text$BEGIN
            SELECT %s, %s INTO old_images, new_images;
        EXCEPTION WHEN internal_error THEN
            old_images := %s;
            new_images := old_images;
        END;
        $text$;
            body CONSTANT text := $text$
#variable_conflict use_column
%sBEGIN
    IF (pgkeyset.has_old_merge()
        OR TG_OP OPERATOR(pg_catalog.=) 'UPDATE' AND pg_catalog.pg_partition_root(TG_RELID) IS NOT NULL)
       AND pgkeyset.may_be_merge() THEN
        %s
    ELSIF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
        %s
    ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
        %s
    ELSE
        %s
    END IF;
    RETURN NULL;
END
$text$;
            may_be_virtual CONSTANT boolean := current_setting('server_version_num')::integer >= 180000;
            fallbacks text;
            image text;
            types regtype[];
            lost text;
            gained text;
            branches text[];
            definition text;
            name text;
        BEGIN
            SELECT string_agg(format('NULL::integer AS %I', part[2]), ', ' ORDER BY place),
                   coalesce(string_agg(format(CASE WHEN typlen > 0 THEN fixed_value ELSE varying_value END, part[2]),
                                       E',\n            ' ORDER BY place), 'NULL::pg_catalog.text'),
                   array_agg(t.oid)
            INTO fallbacks, image, types
            FROM unnest(layout) WITH ORDINALITY AS kept (item, place),
                 regexp_match(item, '^[a-z]+ ([0-9]+) (.+)$') AS part LEFT JOIN pg_type AS t ON t.oid = part[1]::oid;
            lost := format(side, fallbacks, image, 'old_rows');
            gained := format(side, fallbacks, image, 'new_rows');
            branches := format(append, marker, no_side, 'lost') || ARRAY(
                SELECT CASE WHEN may_be_virtual THEN format(catch_virtual, old_side, new_side, marker)
                                                     || format(append, 'old_images', 'new_images', counted)
                            ELSE format(append, old_side, new_side, counted) END
                FROM (VALUES (lost, gained, 'lost'), (no_side, gained, 'gained'), (lost, no_side, 'lost'))
                     AS branch (old_side, new_side, counted));

            -- With these settings the text reads back under any. Not every time zone's offset would.
            definition := concat(
                'RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER',
                CASE WHEN types && '{date,timestamp,timestamptz}' THEN ' SET DateStyle = ISO' END,
                CASE WHEN types && '{timestamptz}' THEN ' SET TimeZone = ''UTC''' END,
                CASE WHEN types && '{interval}' THEN ' SET IntervalStyle = iso_8601' END,
                CASE WHEN types && '{float4,float8}' THEN ' SET extra_float_digits = 1' END,
                ' AS ', quote_literal(format(body, VARIADIC CASE WHEN may_be_virtual THEN
                    E'DECLARE\n    old_images pg_catalog.text[];\n    new_images pg_catalog.text[];\n' END || branches)));
            name := 'pgkeyset.note_rows_v2_' || left(encode(sha256(convert_to(definition, 'UTF8')), 'hex'), 32);
            IF to_regproc(name) IS NULL THEN
                EXECUTE format('CREATE FUNCTION %s() %s', name, definition);
            END IF;
            RETURN name::regproc;
        END
        $function$;

        -- Leaves one marker for each transaction and table. Its name holds the schema's format version.
        CREATE FUNCTION pgkeyset.note_change_v2() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $function$
        DECLARE
            target CONSTANT pg_catalog.oid :=
                COALESCE(pg_catalog.pg_partition_root(TG_RELID)::pg_catalog.oid, TG_RELID);
        BEGIN
            INSERT INTO pgkeyset.entries VALUES (pgkeyset.origin(), pg_catalog.pg_current_xact_id(), target)
            ON CONFLICT DO NOTHING;
            IF FOUND AND (pg_catalog.uuid_hash(pg_catalog.gen_random_uuid()) OPERATOR(pg_catalog.&) 1023)
                         OPERATOR(pg_catalog.=) 0 THEN
                PERFORM pgkeyset.trim_entries(target);
            END IF;
            RETURN NULL;
        END
        $function$;
    END IF;

    -- What the proxy calls, as the client's role and under the page's snapshot and search_path. The settings keep
    -- each query on one plan, an index scan, whatever the statistics say.
    --
    -- A snapshot from a standby lists no running transaction. It shows by its xmin, which is running but not listed.
    IF NOT has_journal THEN
        -- The transactions from `low` up to but not including `high` that have a visible entry.
        CREATE FUNCTION pgkeyset.writers(relations oid[], low xid8, high xid8, most integer) RETURNS xid8[]
        LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET plan_cache_mode = force_generic_plan
        SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $function$
        BEGIN
            RETURN ARRAY(
                SELECT e.writer FROM pg_catalog.unnest(relations) AS target, LATERAL (
                    SELECT j.writer FROM pgkeyset.journal AS j
                    WHERE j.relation OPERATOR(pg_catalog.=) target
                      AND j.writer OPERATOR(pg_catalog.>=) low AND j.writer OPERATOR(pg_catalog.<) high
                    OFFSET 0) AS e
                LIMIT most);
        END
        $function$;

        -- A snapshot that says exactly which entries of `relations` the present one sees, or NULL.
        CREATE FUNCTION pgkeyset.moment(relations oid[]) RETURNS pg_snapshot
        LANGUAGE plpgsql STABLE PARALLEL RESTRICTED COST 10 SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            most_ids CONSTANT integer := 5000;
            present CONSTANT pg_snapshot := pg_current_snapshot();
            own CONSTANT bigint := pg_current_xact_id_if_assigned();
            low CONSTANT bigint := pg_snapshot_xmin(present);
            high bigint := pg_snapshot_xmax(present);
            running bigint[] := string_to_array(split_part(present::text, ':', 3), ',');
            seen bigint[];
        BEGIN
            IF own IS NOT NULL THEN
                IF pgkeyset.writers(relations, own::text::xid8, (own + 1)::text::xid8, 1) <> '{}' THEN
                    RETURN NULL;
                ELSIF own < high THEN  -- a transaction is not listed in its own snapshot
                    running := ARRAY(SELECT unnest(running || own) ORDER BY 1);
                END IF;
            END IF;
            IF low < high AND running = '{}' THEN
                -- A standby. A transaction without a visible entry may as well be running.
                seen := pgkeyset.writers(relations, low::text::xid8, high::text::xid8, most_ids + 1)::text;
                high := (SELECT coalesce(max(id) + 1, low) FROM unnest(seen) AS id);
                IF cardinality(seen) > most_ids OR high - low > most_ids THEN
                    RETURN NULL;
                END IF;
                running := ARRAY(SELECT generate_series(low, high - 1) EXCEPT SELECT unnest(seen) ORDER BY 1);
            END IF;
            RETURN concat(low, ':', high, ':', array_to_string(running, ','))::pg_snapshot;
        END
        $function$;

        -- Whether a standby's present snapshot sees all the entries that `since`, from moment(), saw.
        CREATE FUNCTION pgkeyset.standby_sees(relations oid[], since pg_snapshot) RETURNS boolean
        LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path = pg_catalog, pg_temp AS $function$
        DECLARE
            most_ids CONSTANT integer := 10000;
            low CONSTANT xid8 := pg_snapshot_xmin(pg_current_snapshot());
            high CONSTANT xid8 := pg_snapshot_xmax(since);
        BEGIN
            RETURN high::text::bigint - low::text::bigint = (
                SELECT count(*) FROM (SELECT unnest(pgkeyset.writers(relations, low, high, most_ids))
                                      UNION SELECT id FROM pg_snapshot_xip(since) AS id WHERE id >= low) AS known);
        END
        $function$;

        -- The changes that the present snapshot sees and `since` did not. A row whose sign is NULL is a marker: it
        -- comes last, and the rows before it are not the whole story.
        CREATE FUNCTION pgkeyset.changes_since(relations oid[], since pg_snapshot, most integer)
        RETURNS TABLE (relation oid, sign smallint, image text[])
        LANGUAGE plpgsql STABLE PARALLEL RESTRICTED COST 10 ROWS 5 SET plan_cache_mode = force_generic_plan
        SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $function$
        DECLARE
            present CONSTANT pg_catalog.pg_snapshot := pg_catalog.pg_current_snapshot();
            usable boolean :=
                pg_catalog.pg_snapshot_xmax(present) OPERATOR(pg_catalog.>=) pg_catalog.pg_snapshot_xmax(since)
                AND pg_catalog.pg_visible_in_snapshot(pg_catalog.pg_current_xact_id_if_assigned(), since) IS NOT TRUE
                AND most IS NOT NULL AND relations IS NOT NULL;
            running pg_catalog.xid8[];
            id pg_catalog.xid8;
            lost pg_catalog.text[];
            gained pg_catalog.text[];
            images pg_catalog.text[];
            unchanged boolean;
        BEGIN
            -- What `since` saw as ended must have ended here too.
            IF usable
               AND pg_catalog.pg_snapshot_xmin(present) OPERATOR(pg_catalog.<) pg_catalog.pg_snapshot_xmax(since) THEN
                running := pg_catalog.concat('{', pg_catalog.split_part(pg_catalog.concat(present), ':', 3), '}');
                FOREACH id IN ARRAY running LOOP
                    usable := usable AND NOT pg_catalog.pg_visible_in_snapshot(id, since);
                END LOOP;
                IF id IS NULL AND (pg_catalog.pg_snapshot_xmin(present) OPERATOR(pg_catalog.=)
                                   pg_catalog.pg_current_xact_id_if_assigned()) IS NOT TRUE THEN
                    usable := pgkeyset.standby_sees(relations, since);
                END IF;
            END IF;
            IF usable IS NOT TRUE THEN
                relation := relations[1];
                RETURN NEXT;
                RETURN;
            END IF;

            FOR relation, lost, gained IN
                SELECT e.* FROM pg_catalog.unnest(relations) AS target, LATERAL (
                    SELECT unseen, unseen FROM pg_catalog.pg_snapshot_xip(since) AS unseen
                    UNION ALL SELECT pg_catalog.pg_snapshot_xmax(since), '9223372036854775807'
                ) AS span (low, high), LATERAL (
                    SELECT j.relation, j.lost, j.gained FROM pgkeyset.journal AS j
                    WHERE j.relation OPERATOR(pg_catalog.=) target
                      AND j.writer OPERATOR(pg_catalog.>=) low AND j.writer OPERATOR(pg_catalog.<=) high
                    OFFSET 0) AS e
            LOOP
                images := lost OPERATOR(pg_catalog.||) gained;
                unchanged := lost OPERATOR(pg_catalog.=) gained;
                most := most OPERATOR(pg_catalog.-)
                        CASE WHEN unchanged THEN 1 ELSE pg_catalog.array_length(images, 1) END;
                IF (most OPERATOR(pg_catalog.>=) 0
                    AND pg_catalog.array_length(COALESCE(lost, gained), 1) OPERATOR(pg_catalog.<=) 1000
                    AND ('pgkeyset: too long' OPERATOR(pg_catalog.=) ANY (images)) IS NOT TRUE) IS NOT TRUE THEN
                    sign := NULL;
                    image := NULL;
                    RETURN NEXT;
                    RETURN;
                ELSIF unchanged THEN
                    sign := 0;
                    image := NULL;
                    RETURN NEXT;
                    CONTINUE;
                END IF;
                IF lost IS NOT NULL THEN
                    sign := -1;
                    FOREACH image SLICE 1 IN ARRAY lost LOOP
                        RETURN NEXT;
                    END LOOP;
                END IF;
                -- An UPDATE may gain fewer rows than it lost: a trigger can drop one that moves to another partition.
                IF pg_catalog.array_length(gained, 1) IS NOT NULL THEN
                    sign := 1;
                    FOREACH image SLICE 1 IN ARRAY gained LOOP
                        RETURN NEXT;
                    END LOOP;
                END IF;
            END LOOP;
        END
        $function$;
    END IF;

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
    -- The proxy reads the journal as each client's role, and any owner may watch a table.
    IF NOT has_schema_privilege('public', home, 'USAGE') THEN
        GRANT USAGE ON SCHEMA pgkeyset TO PUBLIC;
    END IF;

    FOR item IN SELECT spelling, parse_ident(spelling)::name[] AS parts FROM unnest(columns) AS spelling LOOP
        -- COLUMN stands for that of any of the tables; TABLE.COLUMN and SCHEMA.TABLE.COLUMN narrow it.
        matches := ARRAY(
            SELECT format('%s %s', coalesce(pg_partition_root(c.oid)::oid, c.oid), attname)
            FROM pg_attribute JOIN pg_class AS c ON c.oid = attrelid JOIN pg_namespace AS n ON n.oid = relnamespace
            WHERE attrelid = ANY (named_tables) AND attnum > 0
              AND item.parts IN (ARRAY[attname], ARRAY[relname, attname], ARRAY[nspname, relname, attname]));
        IF cardinality(matches) = 0 THEN
            RAISE undefined_column USING MESSAGE = format('none of the tables has a column %s', item.spelling);
        END IF;
        wanted := wanted || matches;
    END LOOP;

    -- The triggers of version 1, and those that were renamed and would record each change twice.
    FOR item IN SELECT tgname, tgrelid::regclass AS target
                FROM pg_trigger JOIN pg_proc AS p ON p.oid = tgfoid JOIN pg_class AS c ON c.oid = tgrelid
                WHERE tgrelid = ANY (tables) AND pronamespace = home AND proname ~ '^note_(change|rows)_v'
                  AND tgname !~ '^pgkeyset_(insert|update|delete|truncate|replica)_v2$'
                ORDER BY relispartition, tgrelid LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', item.tgname, item.target);
    END LOOP;

    -- A partition tree has one layout.
    FOR item IN SELECT coalesce(pg_partition_root(member), member) AS root, array_agg(member) AS members
                FROM unnest(tables) AS member GROUP BY 1 ORDER BY 1 LOOP
        WITH candidate AS (
            SELECT attnum, attname, base.oid AS type,
                   base.typlen BETWEEN 1 AND 16 AS is_small,
                   format('%s %s', item.root::oid, attname) = ANY (wanted) AS asked,
                   -- Types whose text reads back exactly. PostgreSQL 14 cannot print every interval.
                   attgenerated <> 'v' AND (
                       base.oid = ANY ('{bool,int2,int4,int8,oid,float4,float8,numeric,text,varchar,bpchar,name,uuid,
                                         date,time,timetz,timestamp,timestamptz,bytea,inet,cidr,macaddr,macaddr8,bit,
                                         varbit,jsonb,pg_lsn}'::regtype[])
                       OR base.oid = 'interval'::regtype AND current_setting('server_version_num')::integer >= 150000
                   ) AS can_keep
            FROM pg_attribute JOIN pg_type AS own ON own.oid = atttypid
                 JOIN pg_type AS base ON base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
            WHERE attrelid = item.root AND attnum > 0
        ), named_before AS (
            SELECT convert_from(decode(argument[1], 'hex'), getdatabaseencoding()) AS argument
            FROM pg_trigger, regexp_matches(encode(tgargs, 'hex'), '((?:[^0].|0[^0])*)00', 'g') AS argument
            WHERE tgrelid = ANY (item.members) AND tgname = 'pgkeyset_insert_v2'
        ), indexed AS (
            -- A document under an index on an expression is likely to be too long.
            SELECT attname
            FROM pg_index JOIN pg_class AS i ON i.oid = indexrelid JOIN pg_attribute ON attrelid = indrelid
            WHERE indrelid = ANY (item.members) AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree')
              AND (attnum = ANY (indkey) OR atttypid <> ALL ('{jsonb,bytea}'::regtype[]) AND EXISTS (
                       SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = indexrelid
                                               AND refobjid = indrelid AND refobjsubid = attnum))
        ), ranked AS (
            SELECT *, row_number() OVER (ORDER BY NOT named, NOT is_indexed, attnum) AS rank
            FROM (SELECT *, attname IN (TABLE indexed) AS is_indexed,
                         asked OR attname IN (SELECT substring(argument FROM '^named [0-9]+ (.+)$') FROM named_before
                                              WHERE argument ~ '^named') AS named
                  FROM candidate WHERE can_keep) AS c
            WHERE named OR is_indexed OR is_small
        )
        SELECT ARRAY(SELECT format('%s %s %s', CASE WHEN named THEN 'named' ELSE 'default' END, type, attname)
                     FROM ranked WHERE named OR rank <= 32 ORDER BY attnum),
               (SELECT format('the journal cannot keep column %I of %s', attname, item.root)
                FROM candidate WHERE asked AND NOT can_keep LIMIT 1)
        INTO layout, complaint;
        IF complaint IS NOT NULL THEN
            RAISE feature_not_supported USING MESSAGE = complaint,
                HINT = 'It keeps numbers, strings, dates, times and some other built-in types, and no virtual column.';
        END IF;
        PERFORM pgkeyset.attach(item.members, layout);
    END LOOP;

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
