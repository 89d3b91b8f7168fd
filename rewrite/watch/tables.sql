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

