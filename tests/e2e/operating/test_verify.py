"""mode = verify: the client gets the server's own answer, and differences are counted."""

import threading

import pytest

from harness import DEEP, pages
from harness.wire import SYNC, query, statement

VERIFY = "[defaults]\nmode = verify\n"
BY_ID = "SELECT * FROM orders ORDER BY id"
SHORT = DEEP[:4]


@pytest.mark.parametrize("page", [
    pages(BY_ID),
    lambda offset: query(f"-- a\nSELECT id, id, NULL, to_json(note) FROM orders ORDER BY 1 OFFSET {offset} LIMIT 3;--"),
    lambda offset: query(f"SELECT count(*), max(id) FROM ({BY_ID} LIMIT 25 OFFSET {offset}) page"),
    lambda offset: query("SELECT count(*) FROM orders WHERE id > 5"),
    pages("SELECT *, count(*) OVER () FROM orders ORDER BY id"),
    lambda offset: statement(f"{BY_ID} LIMIT $1 OFFSET $2", [25, offset]) + SYNC,
], ids=["plain", "odd columns", "nested", "count", "total", "parameters"])
@pytest.mark.parametrize("opening", ["", "BEGIN"])
def test_equal_forms_are_counted(rig, page, opening):
    proxy = rig.proxy(VERIFY)
    pair = proxy.pair()
    pair.ask(opening)
    pair.walk(page, SHORT)
    stats = proxy.stats()
    assert stats["verified"] == stats["queries"][0]["verified"] == {"equal": len(SHORT), "different": 0}
    assert stats["pages"]["keyset"] == stats["counts"]["reused"] == 0


def test_the_end_of_a_listing_is_equal_too(scratch):
    scratch.table("t", 60)
    proxy = scratch.proxy(VERIFY)
    proxy.pair().walk("SELECT * FROM t ORDER BY id", [0, 25, 50, 75])
    assert proxy.stats()["verified"] == {"equal": 4, "different": 0}


def test_a_rule_that_changes_a_result_is_counted_and_changes_none(scratch):
    scratch.table("t")
    proxy = scratch.proxy(f"{VERIFY}consistency = keyset")
    pair = proxy.pair()
    pair.walk("SELECT * FROM t ORDER BY id", [0, 25])
    scratch.sql("DELETE FROM t WHERE id = 10")
    pair.walk("SELECT * FROM t ORDER BY id", [50])
    assert proxy.stats()["verified"] == {"equal": 2, "different": 1}
    assert "mode = rewrite" not in proxy.get("/advice.ini")


def test_writers_cause_no_difference(scratch):
    scratch.table("t")
    scratch.watch("t")
    proxy, writer, done = scratch.proxy(VERIFY), scratch.connect(), threading.Event()

    def write():
        while not done.wait(0.002):
            writer.rows("INSERT INTO t SELECT min(id) - 1 FROM t")

    thread = threading.Thread(target=write)
    thread.start()
    try:
        client = proxy.connect()
        for offset in DEEP:
            assert len(client.rows(f"SELECT * FROM t ORDER BY id LIMIT 25 OFFSET {offset}")) == 25
    finally:
        done.set()
        thread.join()
    assert proxy.stats()["verified"] == {"equal": len(DEEP), "different": 0}


@pytest.mark.parametrize("opening", ["", "BEGIN"])
def test_an_error_of_the_clients_statement_is_the_servers_own(rig, opening):
    pair = rig.proxy(VERIFY).pair()
    pair.ask(opening)
    sql = "SELECT 1 / (id - 60) FROM orders ORDER BY id"
    pair.walk(sql, [0, 25])
    assert "E" in [kind for kind, _ in pair.ask(pages(sql)(50))]
    pair.ask("SELECT 1")


def test_a_page_behind_another_statement_of_its_batch_is_only_passed(rig):
    proxy = rig.proxy(VERIFY)
    proxy.pair().walk(lambda offset: statement("SELECT 1") + statement(f"{BY_ID} OFFSET {offset} LIMIT 5") + SYNC,
                      SHORT)
    assert proxy.reasons() == {"protocol_state": len(SHORT)}
