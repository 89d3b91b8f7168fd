-- What a standby's snapshot can see. It lists no running transactions, so unless there are none, those that have
-- committed are counted. The count is taken after the snapshot, and describes it only if it was the same before.
-- A snapshot that lasts for a whole transaction is named by that transaction instead. NULL proves nothing.
(SELECT CASE WHEN low = high THEN pg_catalog.concat(high)
             WHEN pg_catalog.current_setting('transaction_isolation') = 'repeatable read'
                 THEN pg_catalog.concat(high, ' ', pg_catalog.pg_backend_pid(), ' ', pg_catalog.now())
             WHEN high - low <= 10000
                 THEN pg_catalog.concat(low, ':', high, ':', (
                     SELECT pg_catalog.count(*) FROM pg_catalog.generate_series(low, high - 1) id
                     WHERE pg_catalog.pg_xact_status(id::pg_catalog.text::pg_catalog.xid8) = 'committed'))
        END
 FROM (SELECT pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::pg_catalog.text::pg_catalog.int8,
              pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot())::pg_catalog.text::pg_catalog.int8
       OFFSET 0) snapshot(low, high))
