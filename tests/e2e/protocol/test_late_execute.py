"""A Bind whose Execute comes later, as cursor libraries send it."""

import pytest
from harness.protocol import NEXT, PAGE, CountedPair, kinds
from harness.wire import FLUSH, SYNC, bind, close, describe, execute, parse, values

BY_ID = "SELECT id FROM t ORDER BY id LIMIT 10 OFFSET $1"


def open_portal(sql, offset):
    return parse(sql) + bind([offset], portal="p") + describe("P", "p") + FLUSH


def outside_a_block(rig):
    """PostgreSQL 18 has such pages rewritten only inside one."""
    return "BEGIN" if rig.server.version >= 18 else "SELECT"


def fetch(pair, sql, offset):
    pair.ask(open_portal(sql, offset), "T")
    return pair.ask(execute("p", 3) + execute("p") + close("P", "p") + SYNC)


@pytest.mark.parametrize("consistency", ["exact", "keyset"])
@pytest.mark.parametrize("opening", [None, "BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"])
def test_a_portal_that_is_run_later_is_rewritten(rig, consistency, opening):
    pair = CountedPair(rig.proxy(f"[defaults]\nconsistency = {consistency}"))
    pair.ask(opening or outside_a_block(rig))
    fetch(pair, PAGE, NEXT)
    with pair.keyset(3):
        for offset in (NEXT + 5, NEXT + 10, NEXT):
            assert kinds(fetch(pair, PAGE, offset)).count("D") == 5


def test_a_walk_of_such_portals_ends_and_notices_writes(rig):
    rig.table("t", 45)
    pair = CountedPair(rig.proxy())
    pair.ask(outside_a_block(rig))
    with pair.rewritten(6):
        for offset in range(0, 60, 10):
            fetch(pair, BY_ID, offset)
            if offset == 20:
                rig.sql("DELETE FROM t WHERE id = 10")


@pytest.mark.parametrize("meanwhile", ["SET LOCAL TimeZone = 'Asia/Tokyo'", "SET LOCAL search_path = ''",
                                       "SELECT pg_current_xact_id() IS NULL"])
def test_the_portal_keeps_the_snapshot_of_its_bind(rig, meanwhile):
    rig.table("t", 100)
    pair = CountedPair(rig.proxy())
    pair.ask("BEGIN")
    fetch(pair, BY_ID, 10)
    with pair.keyset(1):
        pair.ask(open_portal(BY_ID, 20) + SYNC)
    rig.sql("DELETE FROM t WHERE id IN (10, 220)")
    pair.ask(meanwhile)
    assert values(pair.ask(execute("p") + SYNC)) == [(str(n),) for n in range(210, 310, 10)]


def test_two_portals_may_be_bound_before_either_runs(rig):
    pair = CountedPair(rig.proxy()).warm()
    with pair.keyset(2):
        pair.ask(parse(PAGE) + bind([NEXT], portal="p") + bind([NEXT + 5], portal="q")
                 + execute("q") + describe("P", "p") + execute("p") + SYNC)


def test_a_query_behind_a_bind_still_commits(rig):
    pair = CountedPair(rig.proxy()).warm()
    pair.ask(open_portal(PAGE, NEXT), "T")
    assert pair.ask("SELECT 1")[-1] == ("Z", b"I")
