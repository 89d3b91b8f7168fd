-- The value {0}, of the type {1}, as a literal, if reading that gives the same bytes. An array's functions reach those
-- of any type by its OID: {2} is the type of the elements of ARRAY[{0}].
CASE WHEN pg_catalog.array_send(pg_catalog.array_in(pg_catalog.array_out(ARRAY[{0}]), {2}, -1))
          = pg_catalog.array_send(ARRAY[{0}])
     THEN pg_catalog.format('(%L::%s)', {0}, pg_catalog.format_type({1}, -1)) END
