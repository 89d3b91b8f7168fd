    -- What runs in a writer's session. Setting a search_path would add a quarter to the cost of a write, so where
    -- none is set, every function, operator and type must name its schema.
    IF NOT has_journal THEN
        -- Runs once in about 1,000 changes of a table, and removes what is older than its last 100 runs.
        CREATE FUNCTION pgkeyset.trim_entries(target oid) RETURNS void LANGUAGE plpgsql
        SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_bitmapscan = off
        SET enable_hashjoin = off SET enable_mergejoin = off SET enable_sort = off SET jit = off AS $function$
        DECLARE
            runs_kept CONSTANT integer := 100;
            most_removed CONSTANT integer := 20000;
            here CONSTANT bigint := pgkeyset.origin();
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
                    RETURN;
                END IF;
            END LOOP;

            -- Unlike SELECT and UPDATE, an upsert takes no predicate lock.
            BEGIN
                INSERT INTO pgkeyset.trims SELECT here, unnest(turns) ON CONFLICT DO NOTHING;
            EXCEPTION WHEN serialization_failure THEN
                RETURN;  -- the last trim is newer than this transaction's snapshot
            END;
            FOREACH turn IN ARRAY turns LOOP
                INSERT INTO pgkeyset.trims AS t VALUES (here, turn) ON CONFLICT (origin, relation) DO UPDATE
                SET trimmers = t.trimmers[cardinality(t.trimmers) - runs_kept + 1:] || pg_current_xact_id(),
                    floors = t.floors[cardinality(t.floors) - runs_kept + 1:] || pg_snapshot_xmin(pg_current_snapshot())
                RETURNING * INTO state;
            END LOOP;
            IF cardinality(state.floors) <= runs_kept OR state.floors[1] <= state.swept THEN
                RETURN;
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
            INSERT INTO pgkeyset.trims VALUES (here, target) ON CONFLICT (origin, relation) DO UPDATE SET swept = reached;

            -- The horizon. A snapshot that missed a removed entry also missed this writer, so it meets the marker.
            INSERT INTO pgkeyset.entries VALUES (here, state.trimmers[1], target, gen_random_uuid());
        END
        $function$;

        -- Records one statement. The functions that attach() makes call it with up to 1,001 images a side.
        CREATE FUNCTION pgkeyset.append(member oid, lost text[], gained text[]) RETURNS boolean
        LANGUAGE plpgsql AS $function$
        DECLARE
            target CONSTANT pg_catalog.oid := COALESCE(pg_catalog.pg_partition_root(member)::pg_catalog.oid, member);
            id CONSTANT pg_catalog.uuid := pg_catalog.gen_random_uuid();
            changes integer := GREATEST(pg_catalog.array_length(lost, 1), pg_catalog.array_length(gained, 1));
        BEGIN
            IF changes IS NULL THEN
                RETURN false;
            ELSIF changes OPERATOR(pg_catalog.>) 1000
                  OR 'pgkeyset: too long' OPERATOR(pg_catalog.=) ANY (lost OPERATOR(pg_catalog.||) gained) THEN
                lost := NULL;
                gained := NULL;
                changes := 1;
            ELSIF lost OPERATOR(pg_catalog.=) gained THEN
                lost := '{}';
                gained := '{}';
                changes := 1;
            END IF;
            INSERT INTO pgkeyset.entries
            VALUES (pgkeyset.origin(), pg_catalog.pg_current_xact_id(), target, id, lost, gained);
            -- By lot, since writers would wait for a counter. random() would disturb a writer that set a seed.
            IF (pg_catalog.uuid_hash(id) OPERATOR(pg_catalog.&) 1023) OPERATOR(pg_catalog.<) changes THEN
                PERFORM pgkeyset.trim_entries(target);
            END IF;
            RETURN true;
        END
        $function$;

        -- Leaves one marker for each transaction and table. Its name holds the schema's format version.
        CREATE FUNCTION pgkeyset.note_change_v2() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $function$
        DECLARE
            target CONSTANT pg_catalog.oid := COALESCE(pg_catalog.pg_partition_root(TG_RELID)::pg_catalog.oid, TG_RELID);
        BEGIN
            INSERT INTO pgkeyset.entries
            VALUES (pgkeyset.origin(), pg_catalog.pg_current_xact_id(), target, '00000000-0000-0000-0000-000000000000')
            ON CONFLICT DO NOTHING;
            IF FOUND AND (pg_catalog.uuid_hash(pg_catalog.gen_random_uuid()) OPERATOR(pg_catalog.&) 1023)
                         OPERATOR(pg_catalog.=) 0 THEN
                PERFORM pgkeyset.trim_entries(target);
            END IF;
            RETURN NULL;
        END
        $function$;
    END IF;

