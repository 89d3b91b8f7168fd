"""A crash can take rows away and leave the snapshot and the server's start time as they were."""

import pytest

from harness import wait_for
from harness.peers import pgbouncer

BY_ID = "SELECT id FROM t ORDER BY id"
SHARED = "[defaults]\nscope = shared"


@pytest.fixture
def db(rig):
    private = rig.private(settings="wal_writer_delay = 10s\nbgwriter_delay = 10s")
    private.table("t", 300)
    return private


def test_an_unlogged_table_shares_no_cursor(scratch):
    scratch.table("t", 300)
    scratch.sql("ALTER TABLE t SET UNLOGGED")
    proxy = scratch.proxy(SHARED)
    with proxy.expect(cold=2, keyset=2):
        proxy.pair().walk(BY_ID, [25, 50])
        proxy.pair().walk(BY_ID, [75, 100])


def test_a_pooler_that_hides_the_crash_keeps_no_count_of_an_unlogged_table(db):
    db.sql("ALTER TABLE t SET UNLOGGED")
    pooler = pgbouncer(db, db.server.port, "pool_mode = transaction\nserver_login_retry = 0.01")
    client = db.proxy("[defaults]\nreuse_counts = on", upstream=pooler.port).connect()
    assert client.value("SELECT count(*) FROM t") == 300
    db.server.crash()
    assert client.value("SELECT count(*) FROM t") == 0


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("connected", [True, False])
def test_a_commit_that_the_crash_loses_leaves_no_shared_cutoff(db, watched, connected):
    if watched:
        db.watch("t")
    db.sql("CHECKPOINT")
    proxy, unflushed = db.proxy(SHARED), "SET synchronous_commit = off; DELETE FROM t WHERE id = "
    pair = proxy.pair()
    db.sql(f"{unflushed} 10")
    with proxy.expect(keyset=1):
        pair.walk(BY_ID, [25, 50])
    if not connected:
        pair.proxied.close()
        wait_for(lambda: proxy.stats()["connections"]["open"] == 0, "the client to go")
    db.server.crash()
    db.sql(f"{unflushed} 3000")  # takes the lost transaction's id
    proxy.pair().walk(BY_ID, [75])
