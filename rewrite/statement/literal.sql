-- The value {0}, of the type {1}, as a literal, if reading that gives the same bytes. An array's functions reach those
-- of any type by its OID. If the value is an array itself, the elements are its own.
CASE WHEN pg_catalog.array_send(pg_catalog.array_in(
              pg_catalog.array_out(ARRAY[{0}]),
              (SELECT typelem FROM pg_catalog.pg_type WHERE oid = pg_catalog.pg_typeof(ARRAY[{0}])::pg_catalog.oid), -1))
          = pg_catalog.array_send(ARRAY[{0}])
     THEN pg_catalog.format('(%L::%s)', {0}, pg_catalog.format_type({1}, -1)) END
