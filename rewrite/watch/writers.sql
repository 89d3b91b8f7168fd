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

