-- Both forms of a page in one statement, and so in one snapshot. {0} is the client's text and {1} the proxy's, whose
-- columns {2} names; {3} lists those that the client would see, and {4} the hidden ones, each after a comma.
-- Each row of the proxy's form gives one row: the hash of all the client's rows, its own hash, and its hidden columns.
-- If it has none, there is one row whose second column is NULL. A row's hash depends on its place.
SELECT original.hash, rewritten.*
FROM (SELECT COALESCE(pg_catalog.bit_xor(hash), 0)
      FROM (SELECT pg_catalog.hashtextextended(CAST(ROW(sent.*) AS pg_catalog.text) COLLATE pg_catalog."C",
                                               pg_catalog.row_number() OVER ())
            FROM ({0}) sent) hashes(hash)) original(hash)
     LEFT JOIN (SELECT pg_catalog.hashtextextended(CAST(ROW({3}) AS pg_catalog.text) COLLATE pg_catalog."C",
                                                   pg_catalog.row_number() OVER ()){4}
                FROM ({1}) page{2}) rewritten ON true
