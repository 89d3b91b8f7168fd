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

