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
