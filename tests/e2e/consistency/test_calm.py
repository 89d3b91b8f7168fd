"""While nothing commits, an equal snapshot spares the guard the catalog and the journal. It hides no change."""

import pytest

from harness import pages
from harness.wire import SYNC, bind, execute, parse, query, statement

PATIENCE = 32  # pages in one state before the proxy tries it
BY_K = "SELECT id, k FROM t WHERE k >= 0 ORDER BY id"
COUNT = "SELECT count(*) FROM t WHERE k >= 0"
RULES = {"watched": "", "keyset": "[defaults]\nconsistency = keyset\nscope = shared"}
LOGGED, PROBE = "-c log_statement=all", "pgkeyset_facts"
EITHER = pytest.mark.parametrize("rule", RULES)


class Walker:
    def __init__(self, rig, rule, page=pages(BY_K)):
        rig.table("t", 12000)
        rig.table("noise", 1)
        if rule == "watched":
            rig.watch("t")
        self.server, self.page, self.offset, self.writer = rig.server, page, 6000, rig.connect()
        self.proxy = rig.proxy(RULES[rule])
        self.pair = self.proxy.pair(options=LOGGED)

    def logged(self, act):
        mark = len(self.server.log())
        act()
        return self.server.log()[mark:]

    def go(self, count=1):
        """What the server logged meanwhile."""
        offsets = range(self.offset, self.offset + 25 * count, 25)
        self.offset = offsets.stop
        return self.logged(lambda: self.pair.walk(self.page, offsets))

    def settle(self, count=PATIENCE + 2):
        self.go(count)
        assert is_calm(self.go())
        return self


def is_calm(log):
    return "pgkeyset_page" in log and "pg_attribute" not in log and "changes_since" not in log


@EITHER
@pytest.mark.parametrize("in_block", [False, True], ids=["alone", "in a block"])
@pytest.mark.parametrize("page", [
    pages(BY_K),
    lambda offset: statement(f"{BY_K} LIMIT 25 OFFSET $1", [offset]) + SYNC,
    lambda offset: parse(f"{BY_K} LIMIT 25 OFFSET $1") + bind([offset]) + execute("", 9) + execute() + SYNC,
    lambda offset: query(f"SELECT json_agg(p) FROM ({BY_K} LIMIT 25 OFFSET {offset}) p"),
], ids=["simple", "extended", "in parts", "nested"])
def test_a_calm_begins_ends_with_a_commit_and_begins_again(scratch, rule, in_block, page):
    walker = Walker(scratch, rule, page)
    if in_block:
        walker.pair.ask("BEGIN")
    walker.go()
    assert not is_calm(walker.go())
    walker.settle()
    with walker.proxy.expect(cold=0, passed=0):
        assert is_calm(walker.go(PATIENCE))
        walker.writer.rows("UPDATE noise SET k = 1")
        assert not is_calm(walker.go())
        walker.settle(PATIENCE + 4)
    assert walker.proxy.stats()["stale"] == 0


@pytest.mark.parametrize("write", ["DELETE FROM t WHERE id = 10", "UPDATE t SET k = -1 WHERE id = 10", "TRUNCATE t;"
                                   " INSERT INTO t SELECT generate_series(1, 9000)"])
@pytest.mark.parametrize("began", ["before", "after"])
def test_a_write_that_ends_it_moves_the_page_and_the_count(scratch, write, began):
    walker = Walker(scratch, "watched")
    if began == "before" and "TRUNCATE" not in write:
        walker.writer.rows(f"BEGIN; {write}")
        scratch.sql("UPDATE noise SET k = 1")
        write = "COMMIT"
    for _ in range(PATIENCE + 2):
        walker.pair.ask(COUNT)
    walker.settle()
    assert is_calm(walker.logged(lambda: walker.pair.ask(COUNT)))
    walker.writer.rows(write)
    walker.pair.ask(COUNT)
    walker.go(2)


def test_a_transactions_own_write_is_seen_though_the_snapshot_stays(scratch):
    walker = Walker(scratch, "watched").settle()
    client = walker.pair.proxied
    client.rows("BEGIN; DELETE FROM t WHERE id = 10")
    sql = f"{BY_K} LIMIT 25 OFFSET {walker.offset}"
    assert client.rows(sql) == client.rows(f"/* pgkeyset:off */ {sql}") != walker.pair.direct.rows(sql)


def test_a_cutoff_from_before_the_calm_is_still_shifted(scratch):
    walker = Walker(scratch, "watched")
    walker.pair.walk(BY_K, [500, 525])
    walker.writer.rows("DELETE FROM t WHERE id = 10")
    walker.offset = 1000
    walker.settle()
    with walker.proxy.expect(keyset=1):
        walker.pair.walk(BY_K, [550])


@EITHER
def test_a_change_to_the_catalog_ends_it(scratch, rule):
    walker = Walker(scratch, rule).settle()
    walker.writer.rows("ALTER TABLE t DROP CONSTRAINT t_pkey; CREATE INDEX ON t (id);"
                       f"INSERT INTO t VALUES ({walker.offset * 10}, {walker.offset % 7})")
    with walker.proxy.expect(keyset=0):
        walker.go()


@EITHER
def test_an_uncommitted_change_to_the_catalog_proves_no_calm(scratch, rule):
    walker = Walker(scratch, rule)
    walker.go(2)
    other, walker.pair = walker.pair, walker.proxy.pair(options=LOGGED)
    walker.pair.ask("BEGIN")
    walker.pair.proxied.rows("CREATE UNIQUE INDEX ON t (body)")
    walker.go(PATIENCE // 2)
    assert any(PROBE in walker.go() for _ in range(PATIENCE))
    walker.pair = other
    assert not is_calm(walker.go())


@EITHER
def test_an_old_snapshot_vouches_for_nothing(scratch, rule):
    walker = Walker(scratch, rule).settle()
    walker.pair.ask("BEGIN ISOLATION LEVEL REPEATABLE READ")
    walker.pair.ask("SELECT 1")
    with walker.proxy.expect(keyset=3):
        assert not any(is_calm(walker.go()) for _ in range(3))


@EITHER
def test_the_end_of_the_listing_is_still_the_end(scratch, rule):
    walker = Walker(scratch, rule)
    walker.offset = 12000 - 25 * (PATIENCE + 3)
    walker.settle()
    with walker.proxy.expect(keyset=1):
        assert not any(kind == "D" for kind, _ in walker.pair.ask(walker.page(12000)))


@pytest.mark.parametrize("rule, tries", [("watched", 0), ("keyset", 2)])
def test_a_busy_cluster_is_seldom_tried(scratch, rule, tries):
    walker = Walker(scratch, rule)
    walker.go()
    log = ""
    for _ in range(6 * PATIENCE):
        walker.writer.rows("UPDATE noise SET k = k + 1")
        log += walker.go()
    assert log.count(PROBE) == tries
