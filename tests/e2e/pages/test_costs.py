"""Where a keyset page would be dearer than OFFSET, it is not."""

from pathlib import Path

import pytest

from harness import pages
from harness.server import HEAP_READS
from harness.wire import SYNC, bind, execute, parse


def rows_read(pair, requests):
    """Through the proxy, and directly."""
    read, replies = [], []
    for connection in (pair.proxied, pair.direct):
        before = pair.server.rows_read(pair.proxied, pair.direct)
        replies.append([connection.ask(request) for request in requests])
        read.append(pair.server.rows_read(connection) - before)
    assert replies[0] == replies[1]
    return read


def events(rig, owner):
    rig.sql(f"""CREATE TABLE events (id int PRIMARY KEY, owner int NOT NULL);
                INSERT INTO events SELECT n, {owner} FROM generate_series(0, 99999) n;
                CREATE INDEX ON events (owner); VACUUM ANALYZE events""")


def test_a_rare_filter_value_does_not_get_the_plan_of_a_common_one(scratch):
    events(scratch, "(n % 1000 = 0)::int")
    pair = scratch.pair()
    pair.ask(parse("SELECT * FROM events WHERE owner = $1 ORDER BY id LIMIT 25 OFFSET $2", "page") + SYNC)
    pair.walk(lambda offset: bind([0, offset], "page") + execute() + SYNC, range(0, 500, 25))
    proxied, direct = rows_read(pair, [bind([1, offset], "page") + execute() + SYNC for offset in range(0, 125, 25)])
    assert proxied <= 2 * direct


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("owner, ordering", [(0, "id"), (20, "id"), (20, "id DESC")])
def test_the_last_page_of_clustered_rows_does_not_read_the_rest_of_the_index(scratch, watched, owner, ordering):
    events(scratch, "n / 3010")
    if watched:
        scratch.watch("events")
    proxy, page = scratch.proxy(), pages(f"SELECT * FROM events WHERE owner = {owner} ORDER BY {ordering}")
    pair = proxy.pair()
    pair.walk(page, [2950, 2975])
    proxied, direct = rows_read(pair, [page(3000)])
    assert proxied <= direct + 100
    (table,) = proxy.stats()["tables"]
    assert table["rows_not_read"] == 0 and '("owner", "id"' in table["advice"][0]["action"]


def test_a_client_that_has_turned_nested_loops_off_gets_no_compiled_plan(scratch):
    scratch.table("t")
    scratch.watch("t")
    proxy = scratch.proxy()
    pair, mark = proxy.pair(options="-c enable_nestloop=off -c debug_print_plan=on"), len(scratch.server.log())
    with proxy.expect(cold=1, keyset=2):
        for offset in (5000, 5025, 5050):
            scratch.sql(f"DELETE FROM t WHERE id = {offset * 2}")
            pair.walk("SELECT id FROM t ORDER BY id", [offset])
    plans = scratch.server.log()[mark:]
    assert plans.count(":jitFlags") == plans.count(":jitFlags 0") > 0


def test_a_sort_expression_without_an_index_is_computed_only_once(scratch):
    scratch.table("t", 5000)
    proxy = scratch.proxy()
    proxy.pair().walk("SELECT id FROM t ORDER BY md5(body), id", [100, 125])
    assert proxy.reasons() == {"no_index": 2}


def test_a_page_that_still_sorts_the_table_has_spared_no_row(scratch):
    scratch.table("t", 5000)
    proxy = scratch.proxy()
    with proxy.expect(keyset=1):
        proxy.pair().walk("SELECT id FROM t ORDER BY body, id", [100, 125])
    assert proxy.stats()["rows_not_read"] == 0


def test_an_ordering_by_a_joined_value_scans_only_once(scratch):
    scratch.table("t", 3000)
    scratch.table("scores", 2000)
    pair = scratch.pair()
    page = pages("SELECT t.id FROM t LEFT JOIN (SELECT * FROM scores WHERE k > 0) s USING (id)"
                 " ORDER BY s.k IS NULL, s.k DESC, t.id")
    pair.walk(page, [100])
    proxied, direct = rows_read(pair, [page(125), page(150)])
    assert proxied <= direct + 10


@pytest.mark.parametrize("listing", [
    "SELECT * FROM t ORDER BY k, id", "SELECT body FROM t ORDER BY k DESC, id",
    "SELECT * FROM t WHERE k < 6 ORDER BY k, id",
    "SELECT t.*, u.body FROM t LEFT JOIN u ON u.id = t.id ORDER BY t.id"])
def test_a_jump_on_a_written_table_skips_its_rows_inside_the_index(scratch, listing):
    scratch.table("t")
    scratch.table("u")
    scratch.sql("CREATE INDEX ON t (k, id); CREATE INDEX ON t (k DESC, id)")
    scratch.watch("t")
    proxy = scratch.proxy()
    pair, jumps = proxy.pair(), [3300, 9700, 14450, 6575, 21399, 11601]
    pair.walk(listing, [24000])
    scratch.sql("INSERT INTO t VALUES (1, 0), (2, 6), (50001, 3); DELETE FROM t WHERE id = 70")
    before = scratch.server.rows_read(pair.proxied, pair.direct, counter=HEAP_READS)
    with proxy.expect(keyset=len(jumps)):
        replies = [pair.proxied.ask(pages(listing)(offset)) for offset in jumps]
    assert scratch.server.rows_read(pair.proxied, counter=HEAP_READS) - before < 100 * len(jumps)
    assert replies == [pair.direct.ask(pages(listing)(offset)) for offset in jumps]


def test_the_catalog_lookup_takes_little_memory_whatever_work_mem_allows(rig):
    client = rig.proxy().connect(options="-c work_mem=1GB")
    client.rows("SELECT id FROM orders WHERE lower(status) <> '' ORDER BY id LIMIT 25 OFFSET 100")
    assert rig.proxies[0].stats()["pages"]["cold"] == 1
    status = Path(f"/proc/{client.value('SELECT pg_backend_pid()')}/status").read_text()
    assert int(status.split("VmHWM:")[1].split()[0]) < 128 * 1024
