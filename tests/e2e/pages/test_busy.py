"""When cutoffs would be of no use, the proxy stops paying for them; and what mode = observe reports."""

from contextlib import closing

import pytest

from harness import DEEP, pages, wait_for
from harness.wire import Connection

BY_ID = "SELECT id FROM t ORDER BY id"
REWRITTEN = "pgkeyset_page"  # the alias of every rewritten page


@pytest.fixture
def db(scratch):
    scratch.table("t", 21000)
    scratch.table("noise", 1)
    return scratch


def busy_walk(db, pair, offsets):
    writer = db.connect()
    for offset in offsets:
        writer.rows("UPDATE noise SET k = k + 1")
        pair.walk(BY_ID, [offset])


def table_stats(proxy, name="t"):
    return next(table for table in proxy.stats()["tables"] if table["table"] == f"scratch.{name}")


def advice(proxy):
    return [item["action"] for item in table_stats(proxy)["advice"]]


def test_after_four_stale_cutoffs_none_is_tried_before_a_probe(db):
    pair = db.pair(options="-c log_statement=all")
    tried = []
    for offset in range(100, 300, 25):
        logged = len(db.server.log())
        busy_walk(db, pair, [offset])
        tried.append(db.server.log()[logged:].count(REWRITTEN) - 1)
    assert tried == [0, 1, 1, 1, 1, 0, 0, 0]


def test_after_sixteen_shallow_pages_rest_and_deep_ones_do_not(db):
    proxy = db.proxy()
    pair = proxy.pair()
    with proxy.expect(cold=17):
        busy_walk(db, pair, range(25, 450, 25))
    assert table_stats(proxy)["stale"] == 16

    def rests():
        busy_walk(db, pair, [100])
        return "cluster_busy" in proxy.reasons()

    wait_for(rests, "a shallow page to be passed")
    with proxy.expect(cold=3):
        busy_walk(db, pair, DEEP[:3])
    pair.cheap_walk(BY_ID, DEEP[3:])  # the cluster is quiet again
    with proxy.expect(passed=0):
        pair.walk(BY_ID, [100, 125])


def test_a_watch_ends_the_rest_of_a_count_at_once(db):
    proxy = db.proxy()
    pair, count = proxy.pair(), "SELECT count(*) FROM t"
    for offset in range(5000, 5500, 25):
        pair.ask(count)
        busy_walk(db, pair, [offset])
    db.watch("t")
    for offset in (5500, 5525, 5550):
        busy_walk(db, pair, [offset])
        pair.ask(count)
    assert proxy.stats()["counts"]["reused"] == 2


def test_stale_cutoffs_are_counted_for_their_own_table(db):
    db.table("calm", 300)
    db.watch("calm")
    proxy = db.proxy()
    pair = proxy.pair()
    for offset in range(25, 250, 25):
        busy_walk(db, pair, [offset])
        pair.walk("SELECT id FROM calm ORDER BY id", [offset])
    assert (table_stats(proxy)["stale"], table_stats(proxy, "calm")["stale"]) == (8, 0)
    assert advice(proxy) == ["pgkeyset watch scratch.t"] and table_stats(proxy, "calm")["advice"] == []


def test_following_the_advice_to_watch_ends_the_back_off_and_the_advice(db):
    proxy = db.proxy()
    pair = proxy.pair()
    busy_walk(db, pair, range(2000, 2500, 25))
    db.watch(advice(proxy)[0].split()[-1])
    with proxy.expect(cold=1, passed=0):
        busy_walk(db, pair, range(2500, 10000, 25))
    assert advice(proxy) == []


@pytest.mark.parametrize("listing, cause, action", [
    ("SELECT id FROM t WHERE k IN (SELECT k FROM t WHERE id < 50) ORDER BY id", "unshiftable", "consistency = keyset"),
    ("SELECT id FROM t WHERE body <> '' ORDER BY id", "unkept_column",
     "pgkeyset watch scratch.t --columns scratch.t.body")])
def test_writes_that_keep_ending_a_watched_tables_cutoffs_are_explained(db, listing, cause, action):
    db.watch("t")
    proxy, writer = db.proxy(), db.connect()
    pair = proxy.pair()
    for offset in range(25, 250, 25):
        writer.rows("UPDATE t SET k = k + 1 WHERE id = 100")
        pair.walk(listing, [offset])
    assert advice(proxy) == [action] and table_stats(proxy)["ended"][cause] == 8


def test_pages_that_are_dearer_than_offset_are_passed(db):
    """The filter is slow only in a statement that has a cutoff."""
    db.sql("""CREATE FUNCTION shown(id int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$
              BEGIN
                  IF current_query() LIKE '%OPERATOR(pg_catalog.>)%$3%' THEN PERFORM pg_sleep(0.1); END IF;
                  RETURN true;
              END $$""")
    proxy = db.proxy()
    pair, offsets = proxy.pair(), iter(range(1000))

    def is_passed():
        pair.walk(pages("SELECT id FROM t WHERE shown(id) ORDER BY id", 1), [next(offsets)])
        return "not_cheaper" in proxy.reasons()

    wait_for(is_passed, "a dear page to be passed")


@pytest.mark.parametrize("rules, left", [("", 1), ("consistency = keyset", 0), ("min_offset = 1", 0)])
def test_shallow_pages_of_a_watched_table_are_soon_left_alone_and_deep_ones_never(db, rules, left):
    db.watch("t")
    proxy = db.proxy(f"[defaults]\n{rules}")
    pair = proxy.pair()
    with proxy.expect(passed=left):
        pair.walk(pages(BY_ID, 3), range(3, 66 * 3, 3))
    assert proxy.reasons().get("shallow_page", 0) == left
    with proxy.expect(keyset=2):
        pair.walk(pages(BY_ID, 3), [200, 203])


def test_a_connections_first_page_is_shallow_further_down(db):
    db.watch("t")
    proxy = db.proxy()
    proxy.pair().walk(pages(BY_ID, 3), range(3, 65 * 3, 3))
    with proxy.expect(passed=1, cold=1):
        proxy.pair().walk(BY_ID, [4999, 4999])
    with proxy.expect(keyset=1):
        proxy.pair().walk(BY_ID, [5000])


def test_lone_first_pages_are_left_alone_until_a_second_page_comes(db):
    proxy = db.proxy()
    pair, first = proxy.pair(), f"{BY_ID} LIMIT 25"
    with proxy.expect(cold=8, passed=2):
        for _ in range(10):
            pair.ask(first)
    assert proxy.reasons() == {"first_page_only": 2}
    with proxy.expect(passed=0):
        for _ in range(10):
            pair.walk(BY_ID, [25])
            pair.ask(first)


def test_first_pages_with_broken_ties_are_never_left_alone(db):
    proxy = db.proxy("[defaults]\ntiebreak = on")
    client = proxy.connect()
    for _ in range(12):
        assert client.rows("SELECT id FROM t ORDER BY k DESC LIMIT 2") == [("209990",), ("209920",)]
    assert proxy.reasons() == {}


@pytest.mark.parametrize("rule, would_be_keyset", [("", 0), ("consistency = keyset\ntiebreak = on", 7)])
def test_observe_runs_only_the_clients_page_and_predicts_the_rule(db, rule, would_be_keyset):
    proxy = db.proxy(f"[defaults]\nmode = observe\n{rule}")
    pair, logged = proxy.pair(options="-c log_statement=all"), len(db.server.log())
    for offset in range(100, 300, 25):
        db.sql(f"DELETE FROM t WHERE id = {offset * 2}")
        pair.walk(BY_ID, [offset])
    assert REWRITTEN not in db.server.log()[logged:]
    assert proxy.reasons() == {"observed": 8} and proxy.stats()["observed"]["keyset"] == would_be_keyset
    assert advice(proxy) == ["mode = rewrite" if would_be_keyset else "pgkeyset watch scratch.t"]


def test_positions_that_were_only_observed_are_no_cutoffs(db):
    proxy = db.proxy("[defaults]\nmode = observe")
    pair = proxy.pair()
    pair.walk(BY_ID, [100, 125])
    proxy.configure("")
    db.cleanup.enter_context(closing(Connection(proxy.admin))).rows("RELOAD")
    with proxy.expect(cold=1, keyset=1):
        proxy.pair().walk(BY_ID, [150, 175])


def test_page_one_does_not_end_the_advice_to_add_an_index(db):
    proxy = db.proxy()
    proxy.pair().walk("SELECT id FROM t ORDER BY k, id", [0, 25, 0])
    assert advice(proxy) == ['CREATE INDEX CONCURRENTLY ON scratch.t ("k", "id")']
