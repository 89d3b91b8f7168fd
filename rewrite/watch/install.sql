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

