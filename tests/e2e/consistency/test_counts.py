"""reuse_counts: a repeated count is answered from memory, and marks the end from which the last pages are read."""

import struct

import pytest

from harness import CHEAP, pages, wait_for
from harness.wire import SYNC, bind, describe, errors, execute, parse, statement

COUNTS = "[defaults]\nreuse_counts = on"
NO_COUNTS = "[defaults]\nreuse_counts = off"
ALL = "SELECT count(*) FROM t"
BY_ID = "SELECT id FROM t ORDER BY id"


@pytest.fixture
def db(scratch):
    scratch.table("t", 300)
    scratch.server.run("UPDATE t SET body = NULL WHERE k = 2;"
                       "CREATE TABLE kinds (k int PRIMARY KEY); INSERT INTO kinds VALUES (1), (2), (3)")
    return scratch


def counts(proxy):
    found = proxy.stats()["counts"]
    return found["run"], found["reused"]


@pytest.mark.parametrize("count", [
    'SELECT COUNT(*) AS "__count" FROM "t" WHERE "t"."k" > 0',
    'SELECT COUNT(*) FROM (SELECT DISTINCT "t"."id" AS Col1 FROM "t" INNER JOIN "kinds" ON (t.k = kinds.k)) subquery',
    'SELECT COUNT(*) FROM (SELECT "t"."id" AS "col1", SUM("t"."k") AS "n" FROM "t" GROUP BY "t"."id") subquery',
    "SELECT count(*) AS count_1 \nFROM (SELECT t.id AS t_id, t.k AS t_k \nFROM t ORDER BY t.id) AS anon_1",
    'SELECT COUNT(1) AS "cnt" FROM "t" "T"',
    "select count(t1_0.id) from t t1_0 where t1_0.k<>3",
    'select count(*) as "total" from "t" limit 1',
    'SELECT COUNT(DISTINCT "t"."id") FROM "t" LEFT OUTER JOIN "kinds" ON "kinds"."k" = "t"."k"',
    'SELECT count(DISTINCT("t"."id")) AS "count" FROM "t" AS "t";',
    "SELECT count(body) FROM t /* controller='orders' */",
])
def test_a_count_is_reused_until_a_write(db, count):
    proxy = db.proxy(COUNTS)
    pair = proxy.pair()
    before = [pair.ask(count) for _ in range(4)]
    assert counts(proxy) == (1, 3)
    db.sql("DELETE FROM t WHERE id = 10")
    assert pair.ask(count) == pair.ask(count) != before[0]
    assert counts(proxy) == (2, 4)


def test_a_reused_count_reads_nothing(rig):
    pair, count = rig.pair(COUNTS), "SELECT count(*) FROM orders"
    pair.ask(count)
    before = rig.server.rows_read(pair.proxied, pair.direct)
    assert pair.proxied.value(count) == 60000
    assert rig.server.rows_read(pair.proxied) - before <= CHEAP * 60000


def test_counts_that_look_alike_are_kept_apart(db):
    pair = db.pair(COUNTS)
    alike = [ALL, f"{ALL} WHERE k = 1", f"{ALL} WHERE k = 0", f"{ALL} WHERE false", f"{ALL} LIMIT 0",
             f"{ALL} LIMIT 1 OFFSET 1", f"{ALL} OFFSET 0", f"{ALL} GROUP BY k ORDER BY k", f"{ALL} GROUP BY ()",
             f"{ALL} HAVING count(*) > 1000", f"{ALL} JOIN kinds USING (k)", f"{ALL} LEFT JOIN kinds USING (k)",
             f"{ALL} UNION ALL {ALL}", "SELECT count(kinds.k) FROM t LEFT JOIN kinds USING (k)",
             "SELECT count(kinds.*) FROM t LEFT JOIN kinds USING (k)", "SELECT count(*) AS n FROM t",
             "SELECT count(body) FROM t", "SELECT count(NULL) FROM t", "SELECT count(k) FROM t",
             "SELECT count(DISTINCT k) FROM t", "SELECT count(nullif(k, 1)) FROM t",
             "SELECT count(nullif(k, 0)) FROM t",
             "SELECT count(*) FILTER (WHERE k = 1) FROM t", "SELECT count(*) OVER () FROM t LIMIT 2",
             "SELECT count(*) + 1 FROM t", "SELECT count(*)::int FROM t", "SELECT count(*), max(k) FROM t",
             *(f"SELECT count(*) FROM ({inner}) s" for inner in (
                 "SELECT id FROM t", "SELECT id FROM t LIMIT 5", "SELECT id FROM t LIMIT 6", "SELECT max(id) FROM t",
                 "SELECT id FROM t ORDER BY id LIMIT 50 OFFSET 270", "SELECT id FROM t ORDER BY id LIMIT 50 OFFSET 280",
                 "SELECT DISTINCT k FROM t", "SELECT DISTINCT body FROM t", "SELECT DISTINCT ON (k) id FROM t",
                 "SELECT DISTINCT ON (body) id FROM t", "SELECT k FROM t GROUP BY 1", "SELECT body FROM t GROUP BY 1",
                 "SELECT k FROM t GROUP BY ROLLUP (k)", "SELECT generate_series(1, k) FROM t",
                 "SELECT id FROM t ORDER BY generate_series(1, k)", "SELECT FROM t ORDER BY max(id)",
                 "SELECT k FROM t UNION SELECT 8", "SELECT k FROM t UNION ALL SELECT 8"))]
    for count in alike * 2:
        assert not errors(pair.ask(count))
    assert counts(db.proxies[0])[1] >= len(alike) // 2


@pytest.mark.parametrize("results", [[], [1]], ids=["text", "binary"])
def test_a_prepared_count_is_reused_for_each_value(db, results):
    proxy = db.proxy(COUNTS)
    pair = proxy.pair()
    pair.ask(parse(f"{ALL} WHERE k < $1 LIMIT $2", "count") + SYNC)
    for k in [1, 2, None, struct.pack("!i", 3)] * 2:
        pair.ask(bind([k, 1], "count", results=results) + describe() + execute() + SYNC)
    assert counts(proxy) == (4, 4)
    pair.ask(bind([1, 0], "count") + execute() + SYNC)


@pytest.mark.parametrize("rules", [NO_COUNTS, "[defaults]\nconsistency = keyset", f"{COUNTS}\nmode = observe",
                                   f"{NO_COUNTS}\n[table kinds]\nreuse_counts = on"])
def test_a_count_runs_unless_its_rule_asks(db, rules):
    proxy = db.proxy(rules)
    pair = proxy.pair()
    assert pair.ask(ALL) == pair.ask(ALL)
    assert counts(proxy) == (0, 0) and proxy.reasons() == {}


@pytest.mark.parametrize("condition", [
    "random() < 2", "current_setting(body, true) IS NULL", "to_timestamp(id) < now()"])
def test_a_count_that_no_stamp_covers_is_never_reused(db, condition):
    proxy = db.proxy(COUNTS)
    pair = proxy.pair()
    for _ in range(3):
        pair.ask(f"{ALL} WHERE {condition}")
    assert counts(proxy)[1] == 0


def test_a_count_sees_its_transactions_writes_and_their_rollback(db):
    client = db.proxy(COUNTS).connect()
    seen = [client.value(ALL)]
    for step in ("BEGIN", "DELETE FROM t WHERE id = 10", "DELETE FROM t WHERE id = 20", "ROLLBACK"):
        client.rows(step)
        seen.append(client.value(ALL))
    assert seen == [300, 300, 299, 298, 300]


@pytest.mark.parametrize("consistency", ["exact", "keyset"])
def test_a_known_count_still_needs_the_right_to_read(db, consistency):
    db.sql("DROP ROLE IF EXISTS counter; CREATE ROLE counter LOGIN; GRANT SELECT ON t TO counter")
    pair = db.pair(f"{COUNTS}\nconsistency = {consistency}", user="counter")
    assert pair.ask(ALL) == pair.ask(ALL)
    db.sql("REVOKE SELECT ON t FROM counter")
    assert errors(pair.ask(ALL))[0]["C"] == "42501"


def test_a_watched_count_outlasts_other_commits_and_follows_its_own_table(db):
    db.watch("t")
    proxy = db.proxy(f"{COUNTS}\nscope = shared")
    for write in ("", "DELETE FROM kinds", "INSERT INTO kinds VALUES (1)", "DELETE FROM t WHERE id = 10"):
        db.sql(write)
        proxy.pair().ask(ALL)
    assert counts(proxy) == (1, 3) and proxy.stats()["shifted"]["counts"] == 1


def test_under_keyset_a_count_outlasts_writes_and_marks_no_end(db):
    proxy = db.proxy(f"{COUNTS}\nconsistency = keyset")
    pair = proxy.pair()
    pair.ask(ALL)
    pair.walk(BY_ID, [0])
    db.sql("DELETE FROM t WHERE id = 10")
    assert pair.proxied.value(ALL) == 300
    with proxy.expect(cold=1):
        pair.walk("SELECT id FROM t ORDER BY id DESC", [275])


def test_under_keyset_a_count_that_no_page_goes_with_is_run(db):
    proxy = db.proxy(f"{COUNTS}\nconsistency = keyset")
    pair = proxy.pair()
    pair.walk("SELECT id FROM t WHERE k = 1 ORDER BY id", [0])
    for id in (10, 20):
        pair.ask(ALL)
        db.sql(f"DELETE FROM t WHERE id = {id}")
    assert counts(proxy) == (2, 0)


@pytest.mark.parametrize("write", ["DELETE FROM t WHERE id = 10", "BEGIN; DELETE FROM t WHERE id = 10",
                                   "DO 'BEGIN DELETE FROM t WHERE id = 10; END'",
                                   "BEGIN; WITH gone AS (DELETE FROM t WHERE id = 10) SELECT"])
def test_under_keyset_a_count_ends_at_the_clients_own_write(db, write):
    client = db.proxy(f"{COUNTS}\nconsistency = keyset").connect()
    client.rows(f"{BY_ID} LIMIT 25")
    assert client.value(ALL) == 300
    client.rows(write)
    assert client.value(ALL) == 299
    client.rows("ROLLBACK")
    assert client.value(ALL) == (300 if write.startswith("BEGIN") else 299)


def test_small_counts_are_soon_left_alone(db):
    proxy = db.proxy()
    pair = proxy.pair()

    def is_left_alone():
        before = counts(proxy)
        pair.ask(f"{ALL} WHERE id = {sum(before)}")
        return counts(proxy) == before

    wait_for(is_left_alone, "a small count to be passed unseen")


@pytest.mark.parametrize("count, listing", [
    ("SELECT count(*) FROM orders", "SELECT * FROM orders ORDER BY created_at DESC, id DESC"),
    ("SELECT count(id) FROM orders", "SELECT * FROM orders ORDER BY shipped_at, id"),
    ("SELECT count(*) FROM orders", "SELECT * FROM orders ORDER BY total * 10, id"),
    ("SELECT count(1) FROM orders WHERE id > 3", "SELECT * FROM orders WHERE id > 3 ORDER BY status, id DESC"),
    ("SELECT count(*) FROM (SELECT id FROM orders WHERE id > 3) s", "SELECT * FROM orders WHERE id > 3 ORDER BY id"),
    ("SELECT count(*) FROM (SELECT id FROM orders WHERE ref IS NOT NULL) s",
     "SELECT * FROM orders WHERE ref IS NOT NULL ORDER BY id"),
])
def test_the_last_pages_are_read_from_the_far_end(rig, count, listing):
    pair = rig.pair(COUNTS)
    pair.ask(count)
    pair.cheap_walk(listing, [59990, 59500, 70000], warm=0)


@pytest.mark.parametrize("page", [pages(BY_ID), lambda offset: statement(f"{BY_ID} OFFSET $1", [offset]) + SYNC,
                                  lambda offset: statement(f"SELECT json_agg(p) FROM ({BY_ID} LIMIT 25 OFFSET $1) p",
                                                           [offset]) + SYNC], ids=["plain", "no_limit", "nested"])
def test_a_page_at_the_far_end_has_offsets_rows(db, page):
    proxy = db.proxy(f"{COUNTS}\nscope = connection")
    for offset in (250, 275, 276, 299, 300, 301):
        pair = proxy.pair()  # with no cutoff but the count
        pair.ask(ALL)
        with proxy.expect(keyset=1):
            pair.ask(page(offset))
    db.sql("INSERT INTO t VALUES (1), (2), (3001)")
    pair.walk(page, [290])


@pytest.mark.parametrize("count, listing", [
    ("SELECT count(body) FROM t", BY_ID),
    ("SELECT count(DISTINCT k) FROM t", BY_ID),
    ("SELECT count(*) FILTER (WHERE k > 0) FROM t", BY_ID),
    (f"{ALL} WHERE k > 0", "SELECT id FROM t WHERE k > 1 ORDER BY id"),
    ("SELECT count(*) FROM (SELECT id FROM t LIMIT 230) s", BY_ID),
    ("SELECT count(*) FROM (SELECT id FROM t) s WHERE id > 500", BY_ID),
    (ALL, "SELECT DISTINCT body FROM t ORDER BY body"),
    (ALL, "SELECT body FROM t GROUP BY body ORDER BY body"),
    ("SELECT count(kinds.k) FROM t LEFT JOIN kinds USING (k)",
     "SELECT id FROM t LEFT JOIN kinds USING (k) ORDER BY id"),
])
def test_the_count_of_other_rows_marks_no_end(db, count, listing):
    proxy = db.proxy(COUNTS)
    pair = proxy.pair()
    pair.ask(count)
    with proxy.expect(cold=1):
        pair.walk(listing, [200])
