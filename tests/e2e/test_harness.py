"""The harness must be able to fail a test, or no other test proves anything."""

from contextlib import ExitStack

import pytest

from harness import DEEP, Pair, Proxy, wait_for

BY_ID = "SELECT * FROM orders ORDER BY id"


def test_a_walk_that_is_not_rewritten_is_not_cheap(rig):
    pair = Pair(rig.server, rig.connect(), rig.connect())
    pair.walk(BY_ID)
    with pytest.raises(AssertionError, match=r"read \d+ rows, OFFSET read"):
        pair.cheap_walk(BY_ID)


def test_reads_are_counted_exactly(rig):
    connection = rig.connect()
    before = rig.server.rows_read()
    connection.rows(f"{BY_ID} LIMIT 25 OFFSET {DEEP[0]}")
    assert rig.server.rows_read(connection) - before == DEEP[0] + 25


def test_replies_that_differ_fail(rig):
    with pytest.raises(AssertionError, match="reply 1"):
        Pair(rig.server, rig.connect(), rig.connect()).ask("SELECT pg_backend_pid()")


@pytest.mark.parametrize("script, complaint", [
    ("kill -SEGV $$", "status -11"),
    ("echo 'a.c:1:1: runtime error: overflow' >&2", "overflow"),
    ("echo '==1==ERROR: LeakSanitizer: detected memory leaks' >&2", "leaks"),
])
def test_a_crash_or_a_sanitizer_report_fails(rig, script, complaint):
    with pytest.raises(AssertionError, match=complaint), ExitStack() as cleanup:
        Proxy(rig.server, cleanup, settings="listen = none", launcher=["sh", "-c", script]).process.wait()


def test_a_standby_follows_its_primary(rig):
    primary = rig.private()
    standby = primary.standby()
    primary.table("t", 3)
    reader = standby.connect()
    assert reader.rows("SELECT pg_is_in_recovery()") == [("t",)]
    wait_for(lambda: reader.value("SELECT sum(reltuples) FROM pg_class WHERE relname = 't'") == 3, "replay")
