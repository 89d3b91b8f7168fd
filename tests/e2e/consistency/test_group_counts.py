"""A count of each group is answered from memory, with the rows and the order that the server would give."""

import struct
from random import Random

import pytest

from harness.store import Store, figures
from harness.wire import SYNC, bind, describe, errors, execute, parse, query, statement, values
from paging import require_icu

UNORDERED = "SELECT count(*) AS count_all, k FROM t GROUP BY k"
ORDERED = f"{UNORDERED} ORDER BY k"
JOINED = "FROM t JOIN kinds ON kinds.k = t.k"


@pytest.fixture
def db(scratch):
    """The counts add up to more than those that are left alone."""
    require_icu(scratch)
    scratch.server.run("""
        CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
        CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE kinds (k int PRIMARY KEY, name text, seen int);
        INSERT INTO kinds SELECT n, 'kind ' || n % 4 FROM generate_series(0, 9) n;
        CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL, flag bool, tag text COLLATE "und-x-icu", mood mood,
                        amount numeric, word text COLLATE blind, body text);
        INSERT INTO t SELECT n, n % 7, nullif(n % 3, 2)::bool, ('{a,B,c,NULL,""}'::text[])[1 + n % 5],
                             (enum_range(NULL::mood))[n % 4], ('{1.0,1.00,2}'::numeric[])[1 + n % 3],
                             ('{x,X,y}'::text[])[1 + n % 3], md5(n::text)
                      FROM generate_series(1, 3000) n;
        CREATE INDEX ON t (k); CREATE INDEX ON t (tag); CREATE INDEX ON t (mood); CREATE INDEX ON kinds (name);
        ANALYZE t, kinds""")
    return scratch


def counts(proxy):
    found = proxy.stats()["counts"]
    return found["run"], found["reused"]


@pytest.mark.parametrize("count", [
    UNORDERED,
    "/* app */ SELECT flag, pg_catalog.count(id), tag, mood FROM t GROUP BY 1, tag, mood; -- list",
    "SELECT count(*) FROM t GROUP BY k",
    "SELECT k % 2, count(DISTINCT body), sum(amount), max(id), 'x' FROM t GROUP BY 1 HAVING count(*) > 1 ORDER BY 2",
    "SELECT ARRAY[k], word, amount, count(*) FILTER (WHERE flag), count(*) FROM t GROUP BY 1, 2, 3",
    f"SELECT kinds.k, name, count(*) {JOINED} GROUP BY kinds.k ORDER BY name DESC, 1",
    "WITH some_rows AS (SELECT * FROM t WHERE id < 2900) SELECT tag, count(*) FROM some_rows GROUP BY tag",
])
def test_groups_are_reused_until_a_write(db, count):
    proxy = db.proxy()
    pair = proxy.pair()
    requests = [query(count), statement(count) + SYNC, statement(count, results=[1]) + SYNC,
                statement("SELECT 1") + statement(count) + statement("SELECT 2") + SYNC]
    before = [pair.ask(request) for request in requests]
    assert counts(proxy) == (1, 3)
    db.sql("DELETE FROM t WHERE id < 10")
    assert pair.ask(count) == pair.ask(count) != before[0]
    assert counts(proxy) == (2, 4)


@pytest.mark.parametrize("tail", ["", "ORDER BY status"])
@pytest.mark.parametrize("where", ["true", "id + 0 < 0"], ids=["some", "none"])
def test_reused_groups_read_nothing(rig, where, tail):
    count = f"SELECT status, count(*) FROM orders WHERE {where} GROUP BY status {tail}"
    pair = rig.pair()
    replies = pair.ask(count)
    before = rig.server.rows_read(pair.proxied, pair.direct)
    assert pair.proxied.ask(query(count)) == replies
    assert rig.server.rows_read(pair.proxied) == before


def test_each_value_and_each_statement_has_its_own_groups(db):
    proxy = db.proxy()
    pair = proxy.pair()
    pair.ask(parse("SELECT k + $2, count(*) FROM t WHERE k >= $1 GROUP BY k ORDER BY k", "count") + SYNC)
    for arguments in [(0, 0), (0, 1), (None, 0), (struct.pack("!i", 3), None)] * 2:
        pair.ask(bind(arguments, "count", results=[0, 1]) + describe() + execute() + SYNC)
    assert counts(proxy) == (4, 4)
    alike = [UNORDERED, ORDERED, f"{ORDERED} DESC", f"{UNORDERED}, flag", f"{UNORDERED} HAVING k > 1",
             "SELECT k, count(*) FROM t GROUP BY k", "SELECT count(*) FROM t"]
    others = [f"{UNORDERED} LIMIT 2", f"{UNORDERED} LIMIT 3", "SELECT count(*), k FROM t GROUP BY ROLLUP (k)",
              "SELECT count(*), kinds.* FROM kinds GROUP BY k", "SELECT count(*), sum(id::float8) FROM t GROUP BY k",
              "SELECT count(*), random() < 2 FROM t GROUP BY k", "SELECT count(*), ROW(k) FROM t GROUP BY k",
              "SELECT count(*), makeaclitem(0, 10, 'SELECT', flag) FROM t GROUP BY flag"]
    for count in (alike + others) * 2:
        assert not errors(pair.ask(count))
    assert counts(proxy)[1] == 4 + len(alike)


def test_groups_that_are_fetched_in_parts_are_passed(db):
    proxy = db.proxy()
    pair = proxy.pair()
    pair.ask(ORDERED)
    pair.ask(parse(ORDERED) + bind() + execute(rows=2) + execute() + SYNC)
    assert counts(proxy)[1] == 0


@pytest.mark.parametrize("change", [
    "SET enable_hashagg = off",
    "SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0"])
def test_an_order_that_follows_the_plan_is_not_reused_under_other_settings(db, change):
    proxy = db.proxy()
    pair = proxy.pair()
    hashed = pair.ask(UNORDERED)
    pair.ask(change)
    assert pair.ask(UNORDERED) == pair.ask(UNORDERED) != hashed
    assert counts(proxy) == (2, 1)


def test_nor_after_a_vacuum_which_commits_nothing(db):
    proxy = db.proxy()
    pair = proxy.pair()
    pair.ask("SET random_page_cost = 1")
    hashed, snapshot = pair.ask(UNORDERED), db.server.run("SELECT pg_current_snapshot()")
    db.sql("VACUUM t")
    assert db.server.run("SELECT pg_current_snapshot()") == snapshot
    assert pair.ask(UNORDERED) == pair.ask(UNORDERED) != hashed
    assert counts(proxy) == (2, 1)


@pytest.mark.parametrize("count", [
    UNORDERED, f"{UNORDERED} ORDER BY 1", "SELECT amount, count(*) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT word, count(*) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT tag COLLATE blind, count(*) FROM t GROUP BY 1 ORDER BY 1"])
def test_what_follows_the_plan_ends_at_any_commit_though_the_table_is_watched(db, count):
    db.watch("--columns", "amount,word", "t")
    proxy = db.proxy()
    pair = proxy.pair()
    for write in ("UPDATE t SET body = repeat('x', 500) WHERE id = 3", "DELETE FROM t WHERE id = 1", "ANALYZE t"):
        assert pair.ask(count) == pair.ask(count)
        db.sql(write)
    pair.ask(count)
    assert counts(proxy) == (4, 3)


@pytest.mark.parametrize("count", [
    ORDERED,
    "SELECT tag, flag, count(t.id) AS n FROM t WHERE k <> 3 GROUP BY flag, tag ORDER BY tag DESC NULLS LAST, 2",
    "SELECT k, count(*) FROM t GROUP BY k ORDER BY count(*) DESC, k",
    f"SELECT name, count(1) {JOINED} GROUP BY name ORDER BY name",
    "SELECT kinds.k, name, count(*) FROM kinds JOIN t ON kinds.k = t.k GROUP BY kinds.k ORDER BY kinds.k",
    "SELECT s.k, count(*) FROM (SELECT k, flag FROM t) s WHERE s.flag GROUP BY s.k ORDER BY 1",
    "SELECT k, count(*) FROM t WHERE k = 9 GROUP BY k",
])
def test_ordered_groups_are_shifted_by_the_journal(db, count):
    db.watch("t", "kinds")
    proxy = db.proxy()
    pair, rng = proxy.pair(), Random(count)
    seen = {tuple(pair.ask(count))}
    for n in range(6):
        k, tag = rng.choice((1, 8)), rng.choice(("'A'", "'b'", "NULL"))
        db.server.run(f"INSERT INTO t VALUES ({5000 + n}, 9, true, {tag}); UPDATE kinds SET seen = {n};"
                      f"UPDATE t SET k = {k}, flag = NOT flag WHERE id % 500 = {rng.randrange(500)};"
                      f"DELETE FROM t WHERE id > 5000 AND {n % 3 == 2} OR id = 5000 AND {n == 1}")
        seen.add(tuple(pair.ask(statement(count, results=[n % 2]) + SYNC)))
    assert counts(proxy) == (1, 6) and len(seen) >= 5 and proxy.stats()["shifted"]["counts"] >= 5


def test_a_column_that_the_journal_lacks_is_read_from_new_rows(db):
    db.watch("t")
    proxy = db.proxy()
    pair = proxy.pair()
    for mood in ("'sad'", "NULL", "'glad'"):
        db.sql(f"INSERT INTO t (id, k, mood) SELECT max(id) + 1, 0, {mood} FROM t")
        pair.ask("SELECT mood, count(*) FROM t GROUP BY mood ORDER BY mood DESC")
    assert counts(proxy) == (1, 2)


@pytest.mark.parametrize("count, write", [
    (ORDERED, "TRUNCATE t"),
    (f"SELECT name, count(*) {JOINED} GROUP BY name ORDER BY name", "UPDATE kinds SET name = NULL WHERE k = 1"),
    (f"{UNORDERED} HAVING count(*) > 428 ORDER BY k", "INSERT INTO t VALUES (5000, 0)"),
    ("SELECT k, count(DISTINCT tag) FROM t GROUP BY k ORDER BY k", "INSERT INTO t VALUES (5000, 0, true, 'z')"),
    ("SELECT k, count(flag) FROM t GROUP BY k ORDER BY k", "INSERT INTO t VALUES (5000, 8)"),
    ("SELECT k, count(*) FROM t WHERE body > '1' GROUP BY k ORDER BY k", "UPDATE t SET body = '' WHERE id < 9"),
    ("SELECT mood, count(*) FROM t GROUP BY 1 ORDER BY 1", "ALTER TYPE mood RENAME VALUE 'sad' TO 'low'"),
])
def test_ordered_groups_outlast_other_commits_and_end_at_what_cannot_be_shifted(db, count, write):
    db.watch("t", "kinds")
    proxy = db.proxy()
    pair = proxy.pair()
    before = pair.ask(count)
    db.sql("SELECT pg_current_xact_id()")
    pair.ask(count)
    assert counts(proxy) == (1, 1)
    db.sql(write)
    assert pair.ask(count) == pair.ask(count) != before
    assert counts(proxy) == (2, 2)


@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize("count, is_watched", [(UNORDERED, False), (ORDERED, False), (ORDERED, True)])
def test_groups_see_their_transactions_snapshot_and_writes(db, count, is_watched, level):
    if is_watched:
        db.watch("t")
    proxy = db.proxy()
    pair, other = proxy.pair(), proxy.pair()
    pair.ask(f"BEGIN ISOLATION LEVEL {level}")
    assert pair.ask(count) == pair.ask(count)
    assert counts(proxy) == (1, 1)
    db.sql("DELETE FROM t WHERE id = 1")
    committed = other.ask(count)
    assert (values(pair.ask(count)) == values(committed)) == (level == "READ COMMITTED")
    pair.proxied.rows("INSERT INTO t VALUES (5000, 8)")
    assert len(pair.proxied.rows(count)) == len(pair.proxied.rows(count)) == len(values(committed)) + 1
    assert other.ask(count) == committed
    pair.ask("ROLLBACK")
    assert pair.ask(count) == committed


def test_a_filter_that_fails_for_a_row_that_is_gone_fails_no_client(db):
    db.watch("t")
    pair, count = db.pair(), "SELECT k, count(*) FROM t WHERE 100 / (k - 8) < 0 GROUP BY k ORDER BY k"
    for opening in ("", "BEGIN"):
        pair.ask(count)
        db.server.run("INSERT INTO t VALUES (5000, 8)", "DELETE FROM t WHERE k = 8 OR id % 999 = 0")
        pair.ask(opening)
        assert not errors(pair.ask(count))


@pytest.mark.parametrize("count", [UNORDERED, ORDERED])
def test_groups_are_kept_apart_by_tenant_and_need_the_right_to_read(db, count):
    db.sql("DROP ROLE IF EXISTS grouper; CREATE ROLE grouper LOGIN; GRANT SELECT (k) ON t TO grouper;"
           "ALTER TABLE t ENABLE ROW LEVEL SECURITY;"
           "CREATE POLICY own ON t USING (flag = current_setting('app.flag')::bool AND k <> 8)")
    db.watch("t")
    proxy = db.proxy()
    pair, seen = proxy.pair(user="grouper"), set()
    for flag in ("on", "off") * 2:
        pair.ask(f"SET app.flag = {flag}")
        seen.add(tuple(pair.ask(count)))
    assert len(seen) == 2 and counts(proxy) == (2, 2)
    db.sql("INSERT INTO t VALUES (5000, 8, false), (5001, 9, true)")
    assert tuple(pair.ask(count)) in seen
    db.sql("REVOKE SELECT (k) ON t FROM grouper")
    assert errors(pair.ask(count))[0]["C"] == "42501"


@pytest.mark.parametrize("group, is_kept", [
    ("id % 256", True), ("id % 257", False), ("repeat('x', 8176)", True), ("repeat('x', 8177)", False),
    ("repeat('x', 100000)", False)])
def test_too_many_or_too_long_groups_are_run_and_then_left_alone(db, group, is_kept):
    proxy = db.proxy()
    pair = proxy.pair()
    for _ in range(3):
        pair.ask(f"SELECT {group}, count(*) FROM t GROUP BY 1")
    assert counts(proxy) == (1, 2 * is_kept) and proxy.reasons() == {}


@pytest.mark.parametrize("tail", ["", "ORDER BY k"])
def test_small_groups_are_soon_left_alone(db, tail):
    proxy = db.proxy()
    pair = proxy.pair()

    def is_left_alone():
        before = counts(proxy)
        pair.ask(f"SELECT k, count(*) FROM kinds GROUP BY k {tail}")
        return counts(proxy) == before

    assert any(is_left_alone() for _ in range(40)) and counts(proxy)[1] > 0


def test_under_keyset_groups_are_always_counted(db):
    proxy = db.proxy("[defaults]\nconsistency = keyset\nreuse_counts = on")
    pair = proxy.pair()
    assert pair.ask(ORDERED) == pair.ask(ORDERED)
    assert counts(proxy) == (0, 0) and proxy.reasons() == {}


def test_groups_can_be_verified(db):
    db.watch("t")
    proxy = db.proxy("[defaults]\nmode = verify")
    pair = proxy.pair()
    for write in ("", "DELETE FROM t WHERE id = 1"):
        db.sql(write)
        for count in (ORDERED, UNORDERED, UNORDERED, "SELECT k, count(*) FROM t WHERE k = 9 GROUP BY k"):
            pair.ask(count)
    assert proxy.stats()["verified"] == {"equal": 8, "different": 0}


def test_no_value_of_a_group_leaves_the_process(db):
    store = Store(db)
    proxy = store.proxy(settings="log_level = debug")
    pair = proxy.pair()
    for _ in range(2):
        assert ("kind 1", "857") in values(pair.ask(f"SELECT name, count(*) {JOINED} GROUP BY name"))
    assert counts(proxy) == (1, 1) and figures(proxy)["misses"] == 0
    shown = "".join(proxy.get(path) for path in ("/stats", "/metrics", "/advice.sql"))
    proxy.stop()
    assert "kind 1" not in shown + proxy.output() and store.entries() == {}
