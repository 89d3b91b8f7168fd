"""consistency = exact holds through every kind of change, with the tables watched and without."""

import pytest

from harness import assert_same, pages, wait_for
from harness.wire import SYNC, bind, execute, parse, query, statement

BY_ID = "SELECT id FROM t ORDER BY id"
PARTS = """
DROP TABLE t;
CREATE TABLE t (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (100);
CREATE TABLE high PARTITION OF t FOR VALUES FROM (100) TO (MAXVALUE);
CREATE TABLE spare (id int PRIMARY KEY);
INSERT INTO t SELECT generate_series(10, 3000, 10);
INSERT INTO spare VALUES (-1), (-2);
"""
ATTACH = "ALTER TABLE t ATTACH PARTITION spare FOR VALUES FROM (MINVALUE) TO (0)"
MOODS = """
CREATE TYPE mood AS ENUM ('a', 'b', 'c');
ALTER TABLE t ADD mood mood NOT NULL DEFAULT 'b';
UPDATE t SET mood = 'c' WHERE k = 1;
"""
KINDS = "CREATE TABLE kinds (k int PRIMARY KEY); INSERT INTO kinds SELECT generate_series(0, 6);"
WAITING = "SELECT count(*) FROM pg_locks WHERE NOT granted"

# What a table needs, a listing of it, and a change that moves the listing's rows.
CHANGES = {
    "insert": ("", BY_ID, "INSERT INTO t VALUES (1)"),
    "update": ("", BY_ID, "UPDATE t SET id = 1 WHERE id = 3000"),
    "copy": ("", BY_ID, "COPY t (id) FROM STDIN;\n1\n\\.\n"),
    "truncate": ("", BY_ID, "TRUNCATE t; INSERT INTO t SELECT generate_series(1, 3000)"),
    "cascade": (f"{KINDS} ALTER TABLE t ADD FOREIGN KEY (k) REFERENCES kinds ON DELETE CASCADE", BY_ID,
                "DELETE FROM kinds WHERE k = 1"),
    "replica_role": ("", BY_ID, "SET session_replication_role = replica; DELETE FROM t WHERE id = 10"),
    "joined_table": (KINDS, "SELECT id FROM t JOIN kinds USING (k) ORDER BY id", "DELETE FROM kinds WHERE k = 1"),
    "table_in_subquery": (KINDS, "SELECT id FROM t WHERE k IN (SELECT k FROM kinds) ORDER BY id",
                          "DELETE FROM kinds WHERE k = 1"),
    "table_behind_view": (f"{KINDS} CREATE VIEW v AS SELECT id FROM t JOIN kinds USING (k)",
                          "SELECT id FROM v ORDER BY id", "DELETE FROM kinds WHERE k = 1"),
    "replaced_view": ("CREATE VIEW v AS SELECT id FROM t", "SELECT id FROM v ORDER BY id",
                      "CREATE OR REPLACE VIEW v AS SELECT id FROM t WHERE k > 0"),
    "refreshed_view": ("CREATE MATERIALIZED VIEW v AS TABLE t; DELETE FROM t WHERE id = 10",
                       "SELECT id FROM v ORDER BY id", "REFRESH MATERIALIZED VIEW v"),
    "replaced_function": ("CREATE FUNCTION f(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 > 0'",
                          "SELECT id FROM t WHERE f(k) ORDER BY id",
                          "CREATE OR REPLACE FUNCTION f(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 > 1'"),
    "new_overload": ("CREATE FUNCTION f(bigint) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 > 0'",
                     "SELECT id FROM t WHERE f(k) ORDER BY id",
                     "CREATE FUNCTION f(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 > 1'"),
    "rewritten_column": ("", BY_ID, "ALTER TABLE t ALTER id TYPE int USING id - 55"),
    "swapped_columns": ("ALTER TABLE t ADD j int DEFAULT 1", "SELECT id FROM t WHERE k > 0 ORDER BY id",
                        "ALTER TABLE t RENAME k TO x; ALTER TABLE t RENAME j TO k"),
    "swapped_tables": ("CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u SELECT * FROM t WHERE k > 0", BY_ID,
                       "ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t"),
    "renamed_label": (MOODS, "SELECT id FROM t WHERE mood <> 'b' ORDER BY id",
                      "ALTER TYPE mood RENAME VALUE 'b' TO 'x'; ALTER TYPE mood RENAME VALUE 'c' TO 'b'"),
    "triggers_off_for_a_while": ("", BY_ID, """
        BEGIN; ALTER TABLE t DISABLE TRIGGER USER; DELETE FROM t WHERE id = 10;
        SELECT format('ALTER TABLE t ENABLE %s TRIGGER %I', CASE tgtype & 1 WHEN 1 THEN 'REPLICA' ELSE 'ALWAYS' END,
                      tgname) FROM pg_trigger WHERE tgrelid = 't'::regclass \\gexec
        COMMIT"""),
    "written_partition": (PARTS, BY_ID, "DELETE FROM low WHERE id = 10"),
    "written_parent": (PARTS, "SELECT id FROM high ORDER BY id", "DELETE FROM t WHERE id = 100"),
    "truncated_partition": (PARTS, BY_ID, "TRUNCATE low"),
    "detached_partition": (PARTS, BY_ID, "ALTER TABLE t DETACH PARTITION low"),
    "dropped_partition": (PARTS, BY_ID, "DROP TABLE low"),
    "attached_partition": (PARTS, BY_ID, ATTACH),
    "new_parent": ("", BY_ID,
                   "CREATE TABLE elder (id int); ALTER TABLE t INHERIT elder; DELETE FROM elder WHERE id = 10"),
}


class Walk:
    """A table t, and a walk that is under way."""

    def __init__(self, rig, watched):
        self.rig, self.watched = rig, watched
        rig.table("t", 300)

    def start(self, setup="", listing=BY_ID, before="", rules="", **params):
        self.rig.server.run(setup)
        if self.watched:
            tables = self.rig.server.run("SELECT tablename FROM pg_tables WHERE schemaname = 'scratch'")
            self.rig.watch(*(name for name, in tables))
        self.proxy = self.rig.proxy(f"[table v]\nunique_key = id\n{rules}")
        self.pair, self.page = self.proxy.pair(**params), pages(listing, 5)
        self.pair.ask(before)
        with self.proxy.expect(keyset=3):  # enough for the proxy to keep its statement prepared
            self.pair.walk(self.page, [0, 5, 10, 15])
        self.unchanged = self.pair.direct.ask(self.page(20))
        return self.pair

    def go_on(self):
        """The next pages are OFFSET's, and the change has moved them."""
        assert self.pair.ask(self.page(20)) != self.unchanged
        self.pair.walk(self.page, [25, 15])


@pytest.fixture(params=["unwatched", "watched"])
def walk(scratch, request):
    return Walk(scratch, request.param == "watched")


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_around_the_proxy_ends_the_cutoffs(walk, change):
    setup, listing, script = CHANGES[change]
    walk.start(setup, listing)
    walk.rig.sql(script)
    walk.go_on()
    with walk.proxy.expect(keyset=1):
        walk.pair.walk(walk.page, [30])


@pytest.mark.parametrize("begin, commit", [
    ("BEGIN; DELETE FROM t WHERE id = 10", "COMMIT"),
    ("BEGIN; SAVEPOINT s; DELETE FROM t WHERE id = 10; RELEASE s", "COMMIT"),
    ("BEGIN; DELETE FROM t WHERE id = 10; PREPARE TRANSACTION 'early'", "COMMIT PREPARED 'early'"),
], ids=["plain", "savepoint", "prepared"])
def test_a_write_counts_from_its_commit_although_later_ones_came_first(walk, begin, commit):
    pair, writer = walk.start(), walk.rig.connect()
    writer.rows(begin)
    walk.rig.sql("UPDATE t SET body = '' WHERE id = 3000")
    with walk.proxy.expect(keyset=2 if walk.watched else 1):
        pair.walk(walk.page, [10, 15])
    writer.rows(commit)
    walk.go_on()


@pytest.mark.parametrize("undo", ["ROLLBACK", "ROLLBACK TO s"])
def test_a_transactions_own_writes_are_seen_and_leave_no_cutoff(walk, undo):
    pair, page = walk.start(rules="[defaults]\nscope = shared"), walk.page
    script = [query("BEGIN; SAVEPOINT s"), page(20), query("DELETE FROM t WHERE id = 10"), page(25), page(30),
              query(undo), page(35), page(30), query("ROLLBACK"), page(35)]
    proxied, direct = ([client.ask(request) for request in script] for client in (pair.proxied, pair.direct))
    for got, wanted, request in zip(proxied, direct, script):
        assert_same(got, wanted, request)
    assert (walk.proxy.stats()["shifted"]["pages"] if walk.watched else walk.proxy.reasons()["own_writes"]) >= 2


def test_a_write_earlier_in_the_same_batch_is_seen(walk):
    pair = walk.start()
    batch = statement("DELETE FROM t WHERE id = 10") + statement(f"{BY_ID} LIMIT 5 OFFSET 20") + statement("ROLLBACK")
    pair.ask(batch + SYNC)
    pair.walk(walk.page, [25])


def test_a_portal_keeps_the_snapshot_of_its_bind(walk):
    pair = walk.start(before="BEGIN")
    pair.ask(parse(f"{BY_ID} LIMIT 5 OFFSET $1", "page") + SYNC)
    with walk.proxy.expect(keyset=2 + walk.watched, cold=1 - walk.watched):
        for portal, offset in enumerate((20, 25, 30)):
            pair.ask(bind([offset], "page", str(portal)) + SYNC)
            if portal == 0:
                walk.rig.sql("DELETE FROM t WHERE id = 10")
    pair.ask("SET TimeZone = 'Asia/Tokyo'; SELECT pg_current_xact_id() IS NULL")
    pair.walk(lambda portal: execute(str(portal)) + SYNC, range(3))


def test_an_export_under_repeatable_read_stays_keyset_through_commits(walk):
    pair = walk.start(before="BEGIN ISOLATION LEVEL REPEATABLE READ")
    walk.rig.sql("DELETE FROM t WHERE id = 10")
    with walk.proxy.expect(keyset=1):
        pair.walk(walk.page, [20])
    pair.ask("COMMIT")
    walk.go_on()


def test_an_old_snapshot_and_a_new_one_share_no_cutoff(walk):
    old = walk.start(before="BEGIN ISOLATION LEVEL REPEATABLE READ", rules="[defaults]\nscope = shared")
    walk.rig.sql("DELETE FROM t WHERE id = 10")
    for offset, pair in zip(range(20, 60, 5), [walk.proxy.pair(), old] * 4):
        pair.walk(walk.page, [offset])


@pytest.mark.parametrize("setup, listing, change", [
    (PARTS, BY_ID, ATTACH),
    ("CREATE TABLE heir (LIKE t); INSERT INTO heir VALUES (1, 1)", BY_ID, "ALTER TABLE heir INHERIT t"),
    CHANGES["renamed_label"],
    (MOODS, "SELECT id FROM t ORDER BY mood::text, id", "ALTER TYPE mood RENAME VALUE 'b' TO 'x'"),
    CHANGES["replaced_function"],
], ids=["partition", "heir", "label", "label_as_text", "function"])
def test_repeatable_read_freezes_the_rows_but_not_the_catalog(walk, setup, listing, change):
    pair = walk.start(setup, listing, "BEGIN ISOLATION LEVEL REPEATABLE READ")
    walk.rig.sql(change)
    for client in (pair.proxied, pair.direct):  # a new lock makes a backend read its invalidations
        client.rows("SELECT FROM public.customers LIMIT 0")
    walk.go_on()


@pytest.mark.parametrize("change, level", [
    ("detached_partition", "read committed"), ("detached_partition", "repeatable read"),
    ("refreshed_view", "repeatable read"), ("swapped_columns", "repeatable read")])
def test_a_change_that_commits_while_the_page_waits_for_its_lock(walk, change, level):
    setup, listing, script = CHANGES[change]
    pair = walk.start(setup, listing, f"SET default_transaction_isolation = '{level}'")
    writer = walk.rig.connect()
    writer.rows(f"BEGIN; {script}")
    for client in (pair.proxied, pair.direct):
        client.socket.sendall(walk.page(20))
    wait_for(lambda: writer.value(WAITING) == 2, "both pages to wait")
    writer.rows("COMMIT")
    assert_same(pair.proxied.read(), wanted := pair.direct.read(), walk.page(20))
    assert wanted != walk.unchanged


def test_a_cutoff_newer_than_the_pages_snapshot_gives_no_empty_page(scratch):
    walk = Walk(scratch, watched=True)
    other = walk.start("CREATE TABLE gate ()", rules="[defaults]\nscope = shared")
    pair, keeper = walk.proxy.pair(), scratch.connect()
    pair.ask("SET default_transaction_isolation = 'repeatable read'")
    keeper.rows("BEGIN; LOCK gate")
    page = query("SELECT id, EXISTS (TABLE gate) FROM t ORDER BY id LIMIT 5 OFFSET 20")
    for client in (pair.proxied, pair.direct):
        client.socket.sendall(page)
    wait_for(lambda: keeper.value(WAITING) == 2, "both pages to wait")
    scratch.sql("UPDATE t SET k = 0")
    other.walk(walk.page, [15])
    keeper.rows("COMMIT")
    assert_same(pair.proxied.read(), pair.direct.read(), page)


@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
def test_a_probe_locks_nothing_ahead_of_the_pages_table_so_a_migration_meets_no_deadlock(walk, level):
    pair, migration = walk.start(PARTS), walk.rig.connect()
    migration.rows("BEGIN; LOCK ONLY t")
    pair.proxied.rows(f"BEGIN ISOLATION LEVEL {level}")
    pair.proxied.socket.sendall(walk.page(5000))  # so dear that a probe comes first
    wait_for(lambda: migration.value(WAITING) == 1, "the page to wait")
    migration.rows(f"LOCK low{', pgkeyset.entries' * walk.watched} NOWAIT; COMMIT")
    assert_same(pair.proxied.read()[:-1], pair.direct.ask(walk.page(5000))[:-1], walk.page(5000))


def test_a_page_locks_no_partition_that_its_filter_rules_out(walk):
    pair = walk.start(PARTS, "SELECT id FROM t WHERE id >= 100 ORDER BY id")
    migration = walk.rig.connect()
    migration.rows("DELETE FROM t WHERE id = 100")
    pair.ask("BEGIN")
    with walk.proxy.expect(cold=1 - walk.watched, keyset=1 + walk.watched):
        pair.walk(walk.page, [20, 25])
    migration.rows("BEGIN; LOCK low NOWAIT")


def test_serializable_pages_are_passed(walk):
    pair = walk.start()
    pair.ask("BEGIN ISOLATION LEVEL SERIALIZABLE")
    pair.walk(walk.page, [20, 25])
    assert walk.proxy.reasons() == {"serializable": 2}


@pytest.mark.parametrize("listing, setting", [
    ("SELECT id FROM t WHERE to_timestamp(id * 60) > '1970-01-01 12:00' ORDER BY id", "TimeZone = 'Asia/Tokyo'"),
    ("SELECT id FROM t WHERE date '2000-01-01' + id > '02/09/2000' ORDER BY id", "DateStyle = 'ISO, DMY'"),
    ("SELECT id FROM t WHERE length((id / 3.0::float8)::text) < 17 ORDER BY id", "extra_float_digits = 0"),
    ("SELECT id FROM t WHERE nullif(k, 1) = NULL OR k > 3 ORDER BY id", "transform_null_equals = on"),
], ids=["TimeZone", "DateStyle", "extra_float_digits", "transform_null_equals"])
def test_a_setting_that_changes_the_listing_ends_the_cutoffs(walk, listing, setting):
    walk.start(listing=listing).ask(f"DO $$ BEGIN SET {setting}; END $$")
    walk.go_on()


def test_a_watched_table_outlasts_commits_and_maintenance_elsewhere(scratch):
    scratch.table("noise", 1)
    walk = Walk(scratch, watched=True)
    pair = walk.start()
    for offset, noise in zip(range(20, 100, 5), [
            "UPDATE noise SET k = k + 1", "VACUUM ANALYZE t", "BEGIN; DELETE FROM t; ROLLBACK",
            "SELECT FROM t FOR UPDATE", "CREATE TEMP TABLE other ()"]):
        scratch.sql(noise)
        with walk.proxy.expect(keyset=1):
            pair.walk(walk.page, [offset])


def test_the_proxy_notices_watch_and_unwatch_by_itself(scratch):
    scratch.table("noise", 1)
    walk = Walk(scratch, watched=False)
    pair = walk.start()
    for command, outcome in (("watch", "keyset"), ("unwatch", "cold"), ("watch", "keyset")):
        scratch.watch("t", command=command)
        pair.walk(walk.page, [20])
        scratch.sql("UPDATE noise SET k = k + 1")
        with walk.proxy.expect(**{outcome: 1}):
            pair.walk(walk.page, [25])


def test_counters_that_start_again_revive_no_cutoff(scratch):
    walk = Walk(scratch, watched=True)
    walk.start()
    scratch.unwatch("t")
    scratch.sql("DELETE FROM t WHERE id = 10")
    scratch.watch("t")
    walk.go_on()


def test_a_listing_with_one_unwatched_table_follows_the_snapshot(scratch):
    walk = Walk(scratch, watched=False)
    scratch.watch("t")
    setup, listing, change = CHANGES["joined_table"]
    walk.start(setup, listing)
    scratch.sql(change)
    walk.go_on()
