"""The forms of docs/rewrites.md: each is cheap, and each counter-example stays right."""

import pytest

from harness import DEEP
from harness.wire import SYNC, errors, query, statement
from paging import SHORT, framed, is_unproven, outcomes, reasons

SMALL = """
CREATE TABLE p (id int PRIMARY KEY, name text NOT NULL, kind int NOT NULL);
CREATE TABLE c (id int PRIMARY KEY, p int NOT NULL, k int NOT NULL, name text, cost numeric);
INSERT INTO p SELECT n, md5(n::text), n % 2 FROM generate_series(1, 20) n;
INSERT INTO c SELECT n * 10, CASE WHEN n % 2 = 0 THEN 1 ELSE n % 20 END, n * 7 % 11, nullif(md5(n::text), md5('7')),
                     round(n % 9, n % 3) FROM generate_series(1, 60) n;
CREATE INDEX ON c (p, id);
CREATE INDEX ON c (k, id);
CREATE FUNCTION unless_even(c) RETURNS SETOF int LANGUAGE sql IMMUTABLE AS 'SELECT 1 WHERE $1.k % 2 = 1';
"""
WRITES = ["INSERT INTO c VALUES (5, 1, -1, '0', 1)", "DELETE FROM c WHERE id IN (20, 30)",
          "UPDATE c SET k = 12, p = 3 WHERE id = 40", "UPDATE p SET kind = 1 - kind WHERE id < 3",
          "DELETE FROM c WHERE k = 0", "INSERT INTO p VALUES (0, '', 0)"]
UNORDERED = "[table t]\nunordered = primary_key"


def ranked(source, order, key="c.id", shown=""):
    return (f"SELECT DISTINCT x, min(place) AS first FROM (SELECT {key} AS x{shown}, row_number() OVER ({order})"
            f" AS place FROM {source}) r GROUP BY x ORDER BY first")


def children(where, page="SELECT * FROM c WHERE c.p = p.id ORDER BY c.id"):
    return f"SELECT p.id, s.* FROM p LEFT JOIN LATERAL ({page} {{limits}}) s ON true WHERE {where} ORDER BY 1, 2"


REWRITTEN = [
    "SELECT id, k FROM c UNION ALL SELECT -id, kind FROM p ORDER BY id",
    "(SELECT c.k, id AS n FROM c) UNION ALL (SELECT 3, id::bigint + 1000 FROM p) ORDER BY 1 DESC, 2",
    "WITH w AS (SELECT name FROM c) SELECT * FROM w UNION ALL SELECT name || 'x' FROM p ORDER BY name NULLS FIRST",
    "SELECT id, k FROM (SELECT id, k FROM c UNION ALL SELECT -id, 0 FROM p) u WHERE k <> 2 ORDER BY k, id DESC",
    "SELECT json_agg(x) FROM (SELECT id FROM c UNION ALL SELECT -id FROM p ORDER BY id {limits}) x",
    "SELECT DISTINCT ON (k) * FROM c ORDER BY k, id DESC",
    "SELECT DISTINCT ON (cost) cost, id FROM c ORDER BY cost DESC, name NULLS FIRST, id",
    "SELECT DISTINCT ON (c.p, c.k) c.p FROM c ORDER BY c.p, c.k",
    "SELECT DISTINCT ON (1) p.id, c.id FROM p JOIN c ON c.p = p.id ORDER BY 1, c.k, c.id",
    "SELECT p.id FROM p LEFT JOIN c ON c.p = p.id GROUP BY p.id ORDER BY max(p.kind) DESC, min(p.id), min(c.k)",
    "SELECT c.id FROM c GROUP BY c.id ORDER BY min(name) DESC, max(id)",
    "SELECT p.id FROM p JOIN c ON c.p = p.id GROUP BY p.id ORDER BY min(c.k), max(c.id), p.id",
    "SELECT id FROM c GROUP BY id ORDER BY min(k) FILTER (WHERE p = 1), id",
    "SELECT k FROM c GROUP BY k ORDER BY min(id)",
    "SELECT * FROM c WHERE id IN (SELECT c.id FROM c JOIN p ON p.id = c.p GROUP BY c.id"
    " ORDER BY min(c.k), min(c.id) {limits}) ORDER BY id",
    ranked("c", "ORDER BY c.k DESC, c.id", shown=", c.name"),
    ranked("c JOIN p ON p.id = c.p WHERE p.kind = 1", "ORDER BY p.name, c.id"),
    children("p.id = 1"),
    "SELECT p.name, s.* FROM p, LATERAL (SELECT json_agg(x) FROM (SELECT id FROM c WHERE c.p = p.id AND k <> p.kind"
    " ORDER BY k, id {limits}) x) s WHERE p.id = 1",
]
COUNTER_EXAMPLES = [
    "SELECT cost FROM c UNION SELECT kind FROM p ORDER BY 1",
    "SELECT id, k FROM c UNION ALL SELECT id * 10, kind FROM p ORDER BY id",
    "SELECT id, k AS id FROM c UNION ALL SELECT -id, kind FROM p ORDER BY 1",
    "SELECT -id AS id FROM (SELECT id FROM c UNION ALL SELECT -id FROM p) u ORDER BY id",
    "SELECT DISTINCT ON (k) * FROM c ORDER BY k",
    "SELECT DISTINCT ON (p, k) * FROM c ORDER BY k, p, id",
    "SELECT DISTINCT ON (k) k, count(*) FROM c GROUP BY k, p ORDER BY k, p",
    "SELECT * FROM c a WHERE id IN (SELECT c.id FROM c JOIN p ON p.id = a.p GROUP BY c.id"
    " ORDER BY min(c.id) {limits}) ORDER BY id",
    ranked("c", "ORDER BY c.id", key="c.k"),
    ranked("c", "ORDER BY c.k"),
    ranked("c", "PARTITION BY c.id % 1 ORDER BY c.id"),
    ranked("c", "ORDER BY c.id") + " DESC",
    ranked("c", "ORDER BY c.id", shown=", c.unless_even"),
    ranked("c", "ORDER BY k, c.id").replace(" x", " k"),
    ranked("p JOIN c ON c.p = p.id", "ORDER BY p.id, c.id", key="p.id"),
    children("p.kind = 1"),
    children("p.id IN (1, 3)"),
    children("p.id = 1 OR s.k = 3"),
    children("p.id = 1", "SELECT * FROM c p WHERE p.p = 1 AND p.id > 0 ORDER BY p.id"),
    children("p.id = 1", "SELECT * FROM c WHERE c.p = p.id AND k > kind ORDER BY c.id"),
    children("p.id = 1", "SELECT * FROM c WHERE c.p = p.id ORDER BY c.id * (1 - 2 * p.kind)"),
]


@pytest.fixture
def small(scratch):
    scratch.sql(SMALL)
    return scratch


@pytest.fixture
def db(scratch):
    scratch.table("t")
    return scratch


def walk_under_writes(rig, pair, statements, offsets):
    rig.watch("p", "c")
    for write in ["", *WRITES]:
        rig.sql(write)
        for sql in statements:
            for offset in offsets:
                assert not errors(pair.ask(framed(sql, 2)(offset))), sql


def test_each_form_is_rewritten_in_both_directions(small):
    proxy = small.proxy()
    pair = proxy.pair()
    for sql in REWRITTEN:
        before = outcomes(proxy)[0]
        pair.walk(framed(sql, 2), [0, 2, 4, 6, 3, 1, 900])
        assert not reasons(proxy) and outcomes(proxy)[0] >= before + 3, sql
    walk_under_writes(small, pair, REWRITTEN, [2, 4])


def test_the_counter_examples_stay_right(small):
    pair = small.pair()
    for sql in COUNTER_EXAMPLES:
        pair.walk(framed(sql, 2), [0, 2, 4, 6, 3])
        batch = statement("SELECT 1") + statement(sql.replace("{limits}", "LIMIT 2 OFFSET 4") if "{limits}" in sql
                                                  else f"{sql} LIMIT 2 OFFSET 4") + SYNC
        assert not errors(pair.ask(batch)), sql
    walk_under_writes(small, pair, COUNTER_EXAMPLES, [2, 4])


def test_an_embedded_subquery_that_may_add_rows_is_not_taken_for_one_that_cannot(small):
    embedding = "SELECT c.id FROM c LEFT JOIN LATERAL (SELECT {} FROM p WHERE p.kind = c.id) s ON true ORDER BY c.name"
    small.watch("p", "c")
    proxy = small.proxy()
    pair = proxy.pair()
    pair.walk(framed(embedding.format("count(*)"), 2), [40, 42])
    assert outcomes(proxy) == (1, 1, 0)
    pair.walk(framed(embedding.format("*"), 2), [40, 42])
    small.sql("INSERT INTO p SELECT -n, '', (SELECT id FROM c ORDER BY name LIMIT 1) FROM generate_series(1, 2) n")
    pair.walk(framed(embedding.format("*"), 2), [44, 46])


def test_a_premise_ends_with_the_key_that_proved_it(small):
    pair, forms = small.pair(), [ranked("p", "ORDER BY p.name", key="p.id"), children("p.id = 1")]
    for sql in forms:
        pair.walk(framed(sql, 2), [0, 2])
    small.sql("ALTER TABLE p DROP CONSTRAINT p_pkey; INSERT INTO p VALUES (1, '0', 1)")
    for sql in forms:
        pair.walk(framed(sql, 2), [4, 6, 16])


@pytest.mark.parametrize("sql", [
    "SELECT id, body FROM t UNION ALL SELECT id, body FROM u ORDER BY id",
    "SELECT DISTINCT ON (id) id, body FROM t ORDER BY id",
    "SELECT id FROM t GROUP BY id ORDER BY min(id) DESC, min(k)",
    ranked("t", "ORDER BY t.id DESC", key="t.id"),
    children("p.id = 1", "SELECT * FROM t WHERE t.k >= p.id ORDER BY t.id")])
def test_a_form_is_cheap(db, sql):
    db.sql("CREATE TABLE u AS SELECT id + 5 AS id, body FROM t; CREATE INDEX ON u (id);"
           "CREATE TABLE p (id int PRIMARY KEY); INSERT INTO p VALUES (1), (2); ANALYZE u, p")
    db.pair().cheap_walk(framed(sql), SHORT)


def test_a_key_within_the_parent_is_proven_unique(small):
    small.sql("ALTER TABLE c ADD n int; UPDATE c SET n = id; ALTER TABLE c ALTER n SET NOT NULL, ADD UNIQUE (p, n);"
              "ALTER TABLE p ADD rough float8 DEFAULT 1")
    connection = small.proxy().connect()
    for column, ties in ("id", False), ("rough", True):
        sql = children("p.id = 1", f"SELECT * FROM c WHERE c.p = p.{column} ORDER BY c.n")
        assert is_unproven(connection, framed(sql, 2)(4)) == ties


def test_row_numbers_follow_a_parameter_and_the_writes(db):
    sql, pair = ranked("t WHERE k <> $1", "ORDER BY t.id", key="t.id") + " LIMIT $2 OFFSET $3", db.pair()
    db.watch("t")
    pair.ask(statement(sql, [3, 25, SHORT[0]]) + SYNC)
    for offset in SHORT[1:]:
        db.sql(f"INSERT INTO t VALUES (-{offset})")
        pair.cheap_walk(lambda at: statement(sql, [3, 25, at]) + SYNC, [offset], warm=0)


@pytest.mark.parametrize("sql, values", [
    ("SELECT pg_catalog.count(*) FROM t WHERE k > 0", []),
    ("SELECT count(*) FROM (SELECT id FROM t OFFSET 0) s", []),
    ("SELECT count(*) FROM (SELECT id FROM t WHERE k > $1 ORDER BY id OFFSET $2) s", [0, 0]),
    ("SELECT count(*) FROM (SELECT DISTINCT x FROM (SELECT t.id AS x, k FROM t ORDER BY k) r) s", [])])
def test_a_count_in_a_form_is_reused_and_shifted(db, sql, values):
    pair = db.pair()
    db.watch("t")
    pair.ask(statement(sql, values) + SYNC)
    for step in range(1, 4):
        db.sql(f"DELETE FROM t WHERE id = {step}0; INSERT INTO t VALUES (-{step}, 1), (-{step}0, {step} - 1)")
        pair.cheap_walk(lambda _: statement(sql, values) + SYNC, [0], warm=0)


def test_a_count_that_skips_or_merges_rows_stays_right(db):
    pair = db.pair()
    db.watch("t")
    for step in range(1, 3):
        for offset in (0, 7, 0, 40000, None):
            pair.ask(statement("SELECT count(*) FROM (SELECT id FROM t OFFSET $1) s", [offset]) + SYNC)
            pair.ask(f"SELECT count(*) FROM (SELECT id FROM t OFFSET {offset or 0}) s")
        for rows in ("SELECT k AS x FROM t", "SELECT id / 100 AS x FROM t", "SELECT id AS x FROM t OFFSET 29999",
                     "SELECT a.id AS x FROM t a, (VALUES (1), (2)) v", "SELECT max(id) AS x FROM t"):
            assert not errors(pair.ask(f"SELECT count(*) FROM (SELECT DISTINCT x FROM ({rows}) r) s"))
        db.sql(f"INSERT INTO t VALUES (-{step}, 1), (-{step}0, 9)")


def test_a_new_alias_needs_no_new_listing(db):
    proxy = db.proxy()
    proxy.pair().cheap_walk(lambda at: query(f'SELECT "a{at}".* FROM t AS "a{at}" WHERE "a{at}".k > 0'
                                             f' ORDER BY "a{at}".id LIMIT 25 OFFSET {at}'), SHORT)
    assert outcomes(proxy) == (len(SHORT) - 1, 1, 0)


@pytest.mark.parametrize("sql", [
    "SELECT @.id FROM @ ORDER BY @.id",
    "SELECT @.id FROM ONLY @ ORDER BY @.id",
    "SELECT id AS @ FROM @.t ORDER BY id",
    "SELECT json_agg(x) FROM (SELECT @.*::text FROM t @ ORDER BY @.id {limits}) x",
    "SELECT json_agg(x) FROM (SELECT id, @.* FROM t, abs(1) @ ORDER BY id {limits}) x",
    "SELECT json_agg(x) FROM (SELECT @.id AS @ FROM t @ ORDER BY @.id {limits}) x"])
def test_a_name_that_is_more_than_an_alias_makes_another_listing(scratch, sql):
    scratch.cleanup.callback(scratch.sql, "DROP SCHEMA one, two CASCADE")
    for name, first in (("one", 1), ("two", 3)):
        scratch.sql(f"CREATE SCHEMA {name}; CREATE TABLE {name} (id int PRIMARY KEY);"
                    f"INSERT INTO {name} SELECT generate_series({first}, 20); CREATE TABLE {name}.t AS TABLE {name}")
    scratch.table("t", 20)
    pair = scratch.pair()
    for offset in (0, 2, 4):
        for name in ("one", "two"):
            pair.walk(framed(sql.replace("@", name), 2), [offset])


@pytest.mark.parametrize("sql", [
    "SELECT * FROM t{order}", "SELECT body FROM t WHERE k > 0{order}",
    "SELECT t.id, kind FROM kinds JOIN t ON k = kind{order}",
    "WITH page AS (SELECT body FROM t{order} {limits}) SELECT json_agg(page) FROM page"])
def test_an_unordered_walk_follows_the_primary_key_on_request(db, sql):
    db.sql("UPDATE t SET body = '' WHERE id % 30 = 0; CREATE TABLE kinds (kind int PRIMARY KEY);"
           "INSERT INTO kinds SELECT generate_series(0, 6)")
    proxy = db.proxy(UNORDERED + "\nmin_offset = 100")
    proxied, direct = proxy.connect(), proxy.connect(direct=True)
    sql = sql if "{limits}" in sql else sql + " {limits}"
    for limits in ["LIMIT 25"] * 12 + [f"LIMIT 25 OFFSET {offset}" for offset in (25, *DEEP[:3])]:
        assert (proxied.rows(sql.format(order="", limits=limits))
                == direct.rows(sql.format(order=" ORDER BY t.id", limits=limits)))
    assert outcomes(proxy)[0] >= 3 and not reasons(proxy)


def test_what_the_unordered_rule_does_not_cover_keeps_the_servers_order(db):
    db.sql("UPDATE t SET body = '' WHERE id % 30 = 0; CREATE TABLE other (LIKE t INCLUDING ALL);"
           "INSERT INTO other TABLE t")
    proxy = db.proxy(UNORDERED)
    pair = proxy.pair()
    for sql in ("SELECT * FROM other LIMIT 5", "SELECT 1 FROM t LIMIT 1"):
        pair.ask(sql)
    assert outcomes(proxy) == (0, 0, 0)
    for sql in ("SELECT * FROM other", "SELECT DISTINCT k FROM t", "SELECT k, count(*) FROM t GROUP BY k",
                "SELECT * FROM (SELECT * FROM t ORDER BY body, id) s WHERE k > 0"):
        pair.walk(framed(sql, 2), [2])
    assert reasons(proxy) == {"no_order_by": 4}
