"""A hot standby's snapshot lists no running transactions, and exact must hold there all the same."""

import random
from contextlib import ExitStack, closing

import pytest

from harness import DEEP, Rig, Server, wait_for

BY_ID = "SELECT id FROM t ORDER BY id"


@pytest.fixture(scope="module")
def servers():
    with closing(Server(rows=0)) as primary, closing(Server(primary=primary)) as standby:
        yield primary, standby


class Cluster:
    def __init__(self, primary, standby):
        self.primary, self.standby, self.writer = primary, standby, primary.connect()

    def write(self, sql, writer=None):
        (writer or self.writer).rows(sql)
        self.standby.server.catch_up(self.primary.server)

    def open_transaction(self, sql):
        """One that the standby knows to be running, since a later one has ended."""
        writer = self.primary.connect()
        writer.rows(f"BEGIN; {sql}")
        self.write("UPDATE noise SET k = k + 1")
        return writer


@pytest.fixture
def cluster(servers):
    with ExitStack() as cleanup:
        servers[0].evict()
        made = Cluster(*(Rig(server, cleanup) for server in servers))
        made.primary.table("t", 21000)
        made.primary.table("noise", 1)
        made.write("UPDATE noise SET k = k + 1")
        yield made


def test_pages_are_cheap_while_nothing_is_replayed_and_exact_after(cluster):
    pair = cluster.standby.pair()
    pair.cheap_walk(BY_ID)
    cluster.write("DELETE FROM t WHERE id = 10")
    pair.cheap_walk(BY_ID)


@pytest.mark.parametrize("write", ["DELETE FROM t WHERE id = 20", "SAVEPOINT s; DELETE FROM t WHERE id = 20"])
@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
def test_a_commit_that_leaves_the_snapshot_as_it_was_is_seen(cluster, level, write):
    proxy = cluster.standby.proxy("[defaults]\nreuse_counts = on")
    pair, snapshot = proxy.pair(), "SELECT pg_current_snapshot()"
    cluster.open_transaction("DELETE FROM t WHERE id = 10")
    middle = cluster.open_transaction(write)
    pair.ask(f"BEGIN ISOLATION LEVEL {level}")
    with proxy.expect(cold=1, keyset=1):
        pair.walk(BY_ID, [100, 125])
    before = pair.ask(snapshot), pair.ask("SELECT count(*) FROM t")
    cluster.write("COMMIT", middle)
    pair.walk(BY_ID, [150])
    pair.ask(f"COMMIT; BEGIN ISOLATION LEVEL {level}")
    assert pair.ask(snapshot) == before[0] and pair.ask("SELECT count(*) FROM t") != before[1]
    pair.walk(BY_ID, [175, 200])


def test_too_many_transactions_behind_an_open_one_prove_nothing(cluster):
    proxy = cluster.standby.proxy()
    pair = proxy.pair()
    oldest = cluster.open_transaction("DELETE FROM t WHERE id = 10")
    burn = "DO $$ BEGIN FOR i IN 1..{} LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$"
    for transactions, outcomes in ((9900, {"cold": 1, "keyset": 1}), (200, {"passed": 2})):
        cluster.writer.rows(burn.format(transactions))
        cluster.write("UPDATE noise SET k = k + 1")
        with proxy.expect(**outcomes):
            pair.walk(BY_ID, [100, 125])
    assert proxy.reasons() == {"standby_unproven": 2}
    cluster.write("COMMIT", oldest)
    pair.cheap_walk(BY_ID)


def test_a_watched_table_stays_cheap_while_other_tables_are_replayed(cluster):
    cluster.primary.watch("t")
    cluster.write("UPDATE noise SET k = k + 1")
    pair = cluster.standby.pair()
    pair.walk(BY_ID, DEEP[:1])
    writer = cluster.open_transaction("DELETE FROM t WHERE id = 10")
    pair.cheap_walk(BY_ID, DEEP[1:4], warm=0)
    cluster.write("COMMIT", writer)
    pair.walk(BY_ID, DEEP[4:])


def test_transactions_that_end_in_any_order_never_move_a_page(cluster):
    dice, proxy = random.Random(0), cluster.standby.proxy("[defaults]\nscope = shared")
    pairs, running = [proxy.pair(), proxy.pair()], []
    for step in range(1, 31):
        if len(running) < dice.randint(1, 5):
            running.append(cluster.open_transaction(f"DELETE FROM t WHERE id = {step * 10}"))
        else:
            cluster.write(dice.choice(["COMMIT", "COMMIT", "ROLLBACK"]), running.pop(dice.randrange(len(running))))
        for turn, pair in enumerate(pairs):
            pair.walk(BY_ID, [2000 + 50 * step + 25 * turn])
    assert proxy.stats()["pages"]["keyset"] >= 15  # a rollback may be replayed at any moment


def test_a_walk_goes_on_through_a_promotion(cluster):
    standby = cluster.primary.standby()
    standby.server.catch_up(cluster.primary.server)
    proxy = standby.proxy()
    pair = proxy.pair()
    pair.walk(BY_ID, [100, 125])
    standby.server.tool("pg_ctl", "-Ddata", "promote")
    wait_for(lambda: standby.server.psql("DELETE FROM t WHERE id = 10").returncode == 0, "the promotion")
    pair.ask("")  # takes the server's report of in_hot_standby
    with proxy.expect(cold=1, keyset=1):
        pair.walk(BY_ID, [150, 175])
