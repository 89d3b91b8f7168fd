"""Shapes that the generator does not draw, on watched tables: each is shifted, or ends its cutoff, and is right."""

import pytest

from harness.wire import errors

SCHEMA = """
CREATE TABLE a (id int PRIMARY KEY, ref int, k int NOT NULL, name text);
CREATE TABLE b (ref int PRIMARY KEY, size int NOT NULL);
CREATE TABLE c (id int NOT NULL, n int NOT NULL, PRIMARY KEY (id, n));
INSERT INTO a SELECT n * 10, n % 12, n % 7, 'name ' || n % 5 FROM generate_series(1, 200) n;
INSERT INTO b SELECT n, n % 3 FROM generate_series(0, 9) n;
INSERT INTO c SELECT id, generate_series(1, k % 3) FROM a;
CREATE INDEX ON a (ref);
CREATE INDEX ON a (name, id);
ANALYZE a, b, c;
"""
WRITES = [
    "INSERT INTO a VALUES (1, 1, 1, 'name 0'), (2, 11, 2, NULL), (3, NULL, 3, 'name 1')",
    "DELETE FROM a WHERE id IN (20, 50); UPDATE a SET ref = 10, k = 5 WHERE id IN (10, 40)",
    "INSERT INTO b VALUES (10, 1), (-1, 1), (-2, 0)",
    "INSERT INTO a VALUES (4, 1, 1, ''); INSERT INTO c VALUES (4, 1), (4, 2), (1, 1), (30, 7)",
    "DELETE FROM a WHERE id IN (1, 80)",
]
LISTINGS = [
    "SELECT id FROM a NATURAL JOIN b ORDER BY id",
    "SELECT id FROM a NATURAL LEFT JOIN b ORDER BY id",
    "SELECT id FROM a JOIN b USING (ref) AS j WHERE j.ref > 0 ORDER BY id",
    "SELECT id FROM (a JOIN b USING (ref)) j WHERE j.k > 0 ORDER BY id",
    "SELECT id FROM (a JOIN b USING (ref)) j WHERE j IS NOT NULL ORDER BY id",
    "SELECT x FROM (a JOIN b USING (ref)) j (r, x, y) WHERE y > 0 ORDER BY x",
    "SELECT id FROM b RIGHT JOIN a USING (ref) ORDER BY id",
    "SELECT id FROM a RIGHT JOIN b ON b.ref = a.ref ORDER BY b.ref, id",
    "SELECT id FROM a FULL JOIN b ON b.ref = a.ref ORDER BY id, b.ref",
    "SELECT id FROM a LEFT JOIN b ON b.ref = a.ref WHERE b.ref IS NULL OR k > 2 ORDER BY id",
    "SELECT id FROM a LEFT JOIN b ON b.ref = a.ref WHERE b IS NOT NULL ORDER BY id",
    "SELECT id, (SELECT size) AS s FROM a LEFT JOIN b ON b.ref = a.ref ORDER BY s, id",
    "SELECT id, (SELECT count(*) FROM c WHERE c.id = a.id) AS s FROM a ORDER BY 2, id",
    "SELECT id FROM a, b ORDER BY id, b.ref",
    "SELECT id FROM a, b WHERE a.ref = b.ref ORDER BY size, id",
    "SELECT id FROM a JOIN b USING (ref) JOIN c USING (id) ORDER BY id, n",
    "SELECT x.id FROM a x JOIN a y ON y.id = x.ref * 10 ORDER BY x.id",
    "SELECT id FROM a WHERE k >= (SELECT avg(k) FROM a WHERE id < 60) ORDER BY id",
    "SELECT id FROM a, generate_series(1, k) g ORDER BY id, g",
    "SELECT id FROM a, LATERAL (SELECT a.*) w (x) WHERE w.k > 1 ORDER BY id",
    "SELECT id FROM a WHERE a IS NOT NULL ORDER BY id",
    "SELECT id FROM a WHERE (a).k > 1 ORDER BY id",
    "SELECT id FROM a WHERE length(row_to_json(a.*)::text) % 2 = 0 ORDER BY id",
    "SELECT x FROM a t (x, y) WHERE y > 1 ORDER BY x",
    "SELECT scratch.a.id FROM scratch.a ORDER BY scratch.a.id",
    "SELECT id FROM scratch.a WHERE scratch.a.k > 1 ORDER BY id",
    "SELECT id FROM ONLY a ORDER BY id",
    "SELECT id FROM ONLY (a) ORDER BY id",
    "SELECT id FROM a * ORDER BY id",
    "SELECT * FROM a ORDER BY 4 DESC, 1",
    "SELECT id FROM a ORDER BY (k, id), id",
    "SELECT id FROM a ORDER BY k USING >, id",
    'SELECT id FROM a AS "A ""x" WHERE "A ""x".K > 1 ORDER BY id',
    'SELECT id FROM a WHERE U&"\\006b" > 1 ORDER BY id',
    "SELECT id FROM a sign WHERE sign.k > 1 ORDER BY id",
    "SELECT id FROM a -- note\n WHERE k > 1 -- note\n ORDER BY k + 1 -- note\n, id",
    "SELECT DISTINCT ON (ref, k) id FROM a ORDER BY ref, k, id",
    "SELECT DISTINCT ON (a.id) n FROM a JOIN c USING (id) ORDER BY a.id, n DESC",
    "SELECT DISTINCT ON (k, name) id, k, name FROM a ORDER BY k, name, id",
    "SELECT DISTINCT a.* FROM a JOIN c USING (id) ORDER BY id",
    "SELECT DISTINCT id FROM a JOIN c USING (id) ORDER BY id",
    "SELECT DISTINCT a.id, row_number() OVER (ORDER BY a.id, n) FROM a JOIN c USING (id) ORDER BY 1, 2",
    "SELECT DISTINCT a.id, rank() OVER (ORDER BY n) FROM a JOIN c USING (id) ORDER BY 1, 2",
    "SELECT DISTINCT a.id, sum(n) OVER (ORDER BY n) > 200 FROM a JOIN c USING (id) ORDER BY 1, 2",
    "SELECT DISTINCT a.id, c FROM a JOIN c USING (id) ORDER BY 1, 2",
    "SELECT a.id, count(n) FROM a LEFT JOIN c USING (id) GROUP BY a.id ORDER BY 2, name, 1",
    "SELECT id FROM a JOIN c USING (id) GROUP BY id HAVING sum(n) > 1 ORDER BY id",
    "SELECT a.id FROM a JOIN c USING (id) GROUP BY a.id HAVING count(*) FILTER (WHERE k > 1) > 0 ORDER BY 1",
    "SELECT id, k FROM a GROUP BY ROLLUP (id, k) ORDER BY id, k",
    "SELECT id FROM a GROUP BY GROUPING SETS (id, ()) ORDER BY id",
    "SELECT ref, k FROM a GROUP BY 1, 2 ORDER BY 1, 2",
    "SELECT id FROM c GROUP BY id ORDER BY id",
    "SELECT id FROM (SELECT id FROM a ORDER BY id LIMIT 100) s ORDER BY id",
    "SELECT id FROM a WHERE k > 0 UNION SELECT id FROM c ORDER BY id",
    "SELECT id FROM a TABLESAMPLE BERNOULLI (100) REPEATABLE (1) ORDER BY id",
    "WITH b AS (SELECT * FROM a) SELECT id FROM b WHERE k > 1 ORDER BY id",
]
COUNTS = [
    "SELECT count(*) FILTER (WHERE k > 1) FROM a",
    "SELECT count(ref) FROM a",
    "SELECT count(ALL id) FROM a",
    "SELECT count(a) FROM a",
    "SELECT count(b.*) FROM a LEFT JOIN b USING (ref)",
    "SELECT count(size) FROM a LEFT JOIN b USING (ref)",
    "SELECT count(DISTINCT k) FROM a",
    "SELECT count(DISTINCT 1) FROM a",
    "SELECT count(DISTINCT -k) FROM a",
    "SELECT count(DISTINCT id / 100) FROM a",
    "SELECT count(DISTINCT (a.id)) FROM a JOIN c USING (id)",
    "SELECT count(DISTINCT a.id) FILTER (WHERE k > 1) FROM a JOIN c USING (id)",
    "SELECT count(DISTINCT id) FROM c",
    "SELECT count(DISTINCT b.ref) FROM a JOIN b USING (ref)",
    "SELECT count(*) FROM a HAVING count(*) > 200",
    "SELECT count(*) FROM (SELECT max(id) FROM a) s",
    "SELECT count(*) FROM (SELECT (SELECT max(id)) FROM a) s",
    "SELECT count(*) FROM (SELECT 1 FROM a ORDER BY count(*)) s",
    "SELECT count(*) FROM (SELECT 1 FROM a ORDER BY (SELECT max(id))) s",
    "SELECT count(*) FROM (SELECT EXISTS (SELECT WHERE max(id) > 0) FROM a) s",
    "SELECT count(*) FROM (SELECT 1 FROM a GROUP BY ()) s",
    "SELECT count(*) FROM (SELECT DISTINCT 1 FROM a) s",
    "SELECT count(*) FROM (SELECT generate_series(1, k) FROM a) s",
    "SELECT count(*) FROM (SELECT id FROM a ORDER BY generate_series(1, k)) s",
    "SELECT count(*) FROM (SELECT id FROM a GROUP BY id, generate_series(1, k)) s",
    "SELECT count(*) FROM (SELECT id FROM a LIMIT 201) s",
    "SELECT count(*) FROM (SELECT ref FROM a) s WHERE ref > 1",
    "SELECT count(ref) FROM (SELECT ref FROM a) s",
    "SELECT count(DISTINCT id) FROM (SELECT a.id FROM a JOIN c USING (id)) s",
]


@pytest.fixture
def shop(scratch):
    scratch.sql(SCHEMA)
    scratch.watch("a", "b", "c")
    return scratch


def test_odd_listings_and_counts_are_right_after_each_kind_of_write(shop):
    proxy, log_start = shop.proxy(), len(shop.server.log())
    pair, writer = proxy.pair(options="-c jit=off"), shop.connect()
    for step, write in enumerate([*WRITES, "SELECT"]):
        for sql in (*(f"{listing} LIMIT 3 OFFSET {40 + 3 * step}" for listing in LISTINGS), *COUNTS,
                    *(f"SELECT count(*) FROM ({listing}) s" for listing in LISTINGS)):
            assert not errors(pair.ask(sql)), sql
        writer.rows(write)
    assert "ERROR" not in shop.server.log()[log_start:]
    assert min(proxy.stats()["shifted"].values()) > len(LISTINGS) / 2


@pytest.mark.parametrize("sql", [
    "SELECT count(DISTINCT id) FROM a",
    "SELECT id FROM a GROUP BY id ORDER BY id LIMIT 3 OFFSET 40",
    "SELECT count(*) FROM c LEFT JOIN a USING (id)",
    "SELECT c.id, n FROM c LEFT JOIN a ON a.id = c.id ORDER BY c.id, n LIMIT 3 OFFSET 40",
])
def test_a_snapshot_may_hold_one_key_twice(shop, sql):
    """A transaction that reuses a key which another has since deleted sees both rows."""
    client = shop.proxy().connect()
    client.rows(sql)
    client.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    shop.server.run("DELETE FROM a WHERE id = 10")
    client.rows("INSERT INTO a VALUES (10, 1, 1, '')")
    assert client.rows(sql) == client.rows(f"/* pgkeyset:off */ {sql}")


def test_computed_keys_that_are_unique_in_fact_keep_their_types(shop):
    proxy = shop.proxy()
    pair = proxy.pair()
    with proxy.expect(keyset=2, passed=0):
        for offset in (25, 50, 75):
            pair.ask(f"SELECT id FROM a ORDER BY lower(name), id + 0 LIMIT 25 OFFSET {offset}")
            shop.server.run(f"INSERT INTO a VALUES (-{offset}, 1, 1, '')")


@pytest.mark.parametrize("added", [10, 30, 40, 60])
def test_a_cutoff_that_writes_push_into_the_page_still_serves_it(scratch, added):
    scratch.table("t", 6000)
    scratch.watch("t")
    proxy = scratch.proxy()
    pair, writer = proxy.pair(), scratch.connect()
    for step in range(-32, 60, 14):
        page = f"SELECT * FROM t WHERE id <> {100 * step + 1} ORDER BY id LIMIT 25 OFFSET"
        pair.ask(f"{page} 5000")
        writer.rows(f"INSERT INTO t SELECT min(id) - generate_series(1, {added}) FROM t")
        with proxy.expect(keyset=1):
            pair.ask(f"{page} {5000 + step}")
