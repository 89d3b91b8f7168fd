-- Whether the role may use every catalog table and function that the proxy's statements name. They must not fail
-- where nothing can undo an error. OIDs of built-in objects never change, and cost a fraction of what names do.
NOT EXISTS (
    SELECT FROM (VALUES
        (2600), (2602), (2604),          -- pg_aggregate, pg_amop, pg_attrdef
        (1249), (2605), (1259),          -- pg_attribute, pg_cast, pg_class
        (3456), (2606), (3501),          -- pg_collation, pg_constraint, pg_enum
        (2610), (2611), (2612),          -- pg_index, pg_inherits, pg_language
        (2615), (2616), (2617),          -- pg_namespace, pg_opclass, pg_operator
        (1255), (3541), (2618),          -- pg_proc, pg_range, pg_rewrite
        (2620), (3602), (3603),          -- pg_trigger, pg_ts_config, pg_ts_config_map
        (3600), (1247), (3350),          -- pg_ts_dict, pg_type, pg_partitioned_table
        (3256)                           -- pg_policy
    ) catalog(oid) WHERE NOT pg_catalog.has_table_privilege(oid::pg_catalog.oid, 'SELECT'))
AND NOT EXISTS (
    SELECT FROM (VALUES
        (1181), (2335), (395),           -- age, array_agg, array_to_string
        (2517), (2518), (3179),          -- bool_and, bool_or, cardinality
        (3058), (3059), (1714),          -- concat, concat_ws, convert_from
        (2803), (2147), (861), (1403),   -- count, current_database, current_schemas
        (2077), (3294), (1947), (1946),  -- current_setting, decode, encode
        (3539), (1081), (1069),          -- format, format_type, generate_series
        (1192), (1039), (2273),          -- generate_subscripts, getdatabaseencoding, has_schema_privilege
        (6193), (2558), (154),           -- hash_record_extended, int4, int4div
        (3953), (870), (879),            -- json_extract_path_text, lower, lpad
        (2129), (2145), (1299),          -- max, min, now
        (438), (3100), (3538),           -- num_nulls, row_number, string_agg
        (6166), (448),                   -- bit_xor, hashtextextended
        (2026), (5061), (5060),          -- pg_backend_pid, pg_current_snapshot, pg_current_xact_id_if_assigned
        (2081), (3810), (3821),          -- pg_function_is_visible, pg_is_in_recovery, pg_last_wal_replay_lsn
        (2082), (3423), (2560),          -- pg_operator_is_visible, pg_partition_tree, pg_postmaster_start_time
        (3034), (5058), (5064),          -- pg_relation_filepath, pg_snapshot_send, pg_snapshot_xip
        (5063), (5062), (2080),          -- pg_snapshot_xmax, pg_snapshot_xmin, pg_type_is_visible
        (5065), (5066), (1282),          -- pg_visible_in_snapshot, pg_xact_status, quote_ident
        (3396), (2764), (3298),          -- regexp_match, regexp_matches, row_security_active
        (3419), (2088), (868),           -- sha224, split_part, strpos
        (2085), (2108), (2107), (2415),  -- substr, sum, textsend
        (3176), (3495), (4195),          -- to_json, to_regclass, to_regcollation
        (4086), (3476), (3494),          -- to_regnamespace, to_regoperator, to_regproc
        (3479), (3493), (2331),          -- to_regprocedure, to_regtype, unnest
        (1716), (1641), (2710),          -- pg_get_expr, pg_get_viewdef, pg_has_role
        (750), (751), (2401),            -- array_in, array_out, array_send
        (2403), (1619)                   -- record_send, pg_typeof
    ) routine(oid) WHERE NOT pg_catalog.has_function_privilege(oid::pg_catalog.oid, 'EXECUTE'))
