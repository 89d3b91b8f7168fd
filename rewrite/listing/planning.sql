-- What can change the plan for the relations {0} although nothing commits: a setting, or the sizes that VACUUM notes.
-- A setting that this server lacks is NULL.
ARRAY(SELECT pg_catalog.current_setting(name, true) FROM pg_catalog.unnest('{
          constraint_exclusion, cpu_index_tuple_cost, cpu_operator_cost, cpu_tuple_cost, effective_cache_size,
          enable_bitmapscan, enable_distinct_reordering, enable_gathermerge, enable_group_by_reordering,
          enable_hashagg, enable_hashjoin, enable_incremental_sort, enable_indexonlyscan, enable_indexscan,
          enable_material, enable_memoize, enable_mergejoin, enable_nestloop, enable_parallel_append,
          enable_parallel_hash, enable_partition_pruning, enable_partitionwise_aggregate,
          enable_partitionwise_join, enable_presorted_aggregate, enable_self_join_elimination, enable_seqscan,
          enable_sort, from_collapse_limit, geqo, geqo_seed, geqo_threshold, hash_mem_multiplier,
          join_collapse_limit, max_parallel_workers_per_gather, min_parallel_index_scan_size,
          min_parallel_table_scan_size, parallel_leader_participation, parallel_setup_cost, parallel_tuple_cost,
          plan_cache_mode, random_page_cost, seq_page_cost, work_mem}'::pg_catalog.text[]) name),
ARRAY(SELECT ROW(relpages, reltuples, relallvisible) FROM pg_catalog.pg_class WHERE oid = ANY ({0}) ORDER BY oid)
