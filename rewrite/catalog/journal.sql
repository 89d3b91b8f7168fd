-- What the journal holds of the relations that a statement names. A part of catalog.sql, whose `named` it reads.
--
--   kind       number         flags       first                         second
--   journaled  the mention's  has images  the OIDs of its entries: 1,2
--   kept       the mention's              a column's number             SQL that takes its value from `image`
--   table      an OID                     a relation of the schema pgkeyset that readers depend on
--   routine    an OID                     a function that they depend on
SELECT '', 0::pg_catalog.int8, '', '', '' WHERE false
