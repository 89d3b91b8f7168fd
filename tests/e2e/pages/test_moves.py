"""Next, previous, again, and far away."""

import pytest

from harness import HEAP_READS, pages
from harness.wire import query
from paging import SHORT, framed, outcomes

BY_TIME = "SELECT * FROM orders ORDER BY created_at, id"
LISTINGS = {
    "one_range": BY_TIME,
    "mixed_directions": "SELECT * FROM orders ORDER BY status, id DESC",
    "nulls": "SELECT * FROM orders ORDER BY shipped_at NULLS FIRST, id",
    "join": "SELECT * FROM orders o LEFT JOIN order_items i ON i.order_id = o.id AND i.line = 1 ORDER BY o.id",
    "groups": "SELECT o.id, count(*) FROM orders o JOIN order_items i ON i.order_id = o.id GROUP BY o.id"
              " ORDER BY o.created_at, o.id",
    "nested": f"SELECT json_agg(p) FROM ({BY_TIME} {{limits}}) p",
}


@pytest.mark.parametrize("listing", LISTINGS)
def test_walking_backward(rig, listing):
    rig.pair().cheap_walk(framed(LISTINGS[listing]), range(20075, 19900, -25))


@pytest.mark.parametrize("listing", LISTINGS)
def test_revisits_and_short_jumps(rig, listing):
    rig.pair().cheap_walk(framed(LISTINGS[listing]), [20000, 20000, 20100, 20025, 19900, 20210, 20001, 20124])


@pytest.mark.parametrize("listing", LISTINGS)
def test_long_jumps_start_from_the_nearest_cutoff(rig, listing):
    proxy = rig.proxy()
    proxy.pair().walk(framed(LISTINGS[listing]), [30000, 33000, 28000, 31500])
    assert outcomes(proxy) == (3, 1, 0)


def test_the_page_size_changes(rig):
    sizes = {20000: 10, 20010: 100, 20110: 1, 20111: 26, 20136: 26, 20100: 50}
    rig.pair().cheap_walk(lambda offset: pages(BY_TIME, sizes[offset])(offset), sizes)


def test_the_first_page_needs_no_offset(rig):
    proxy = rig.proxy()
    pair = proxy.pair()
    pair.ask(f"{BY_TIME} LIMIT 25")
    pair.walk(BY_TIME, [25, 50])
    assert outcomes(proxy) == (2, 1, 0)


def test_walking_off_the_end_and_back(rig):
    rig.pair().cheap_walk(BY_TIME, [59940, 59965, 59990, 60015, 60000, 59999, 59915])


def test_pages_share_a_cursor_whatever_they_select(rig):
    spellings = [BY_TIME, LISTINGS["nested"], "SELECT id FROM orders ORDER BY created_at, id",
                 "select NOTE from ORDERS order by orders.created_at, id",
                 "SELECT created_at AS t, id FROM orders ORDER BY t, 2",
                 "SELECT (SELECT name FROM customers WHERE id = customer_id) FROM orders ORDER BY created_at, id"]
    rig.pair().cheap_walk(lambda offset: framed(spellings[SHORT.index(offset)])(offset), SHORT)


def test_listings_that_differ_in_little_keep_their_own_positions(rig):
    listings = [f"SELECT {rest}" for rest in (
        "id FROM orders ORDER BY id", "id FROM orders ORDER BY id DESC", "id FROM orders WHERE id > 9 ORDER BY id",
        "id FROM orders WHERE id > 90 ORDER BY id", "id FROM orders WHERE status = 'new' ORDER BY id",
        "id FROM orders WHERE status = 'NEW' OR id > 99 ORDER BY id",
        "id FROM orders WHERE status = 'new' OR id > 99 ORDER BY id",
        "id FROM orders ORDER BY shipped_at, id", "id FROM orders ORDER BY shipped_at NULLS FIRST, id",
        "id % 7, id FROM orders WHERE id < 999 ORDER BY 1, 2", "id % 8, id FROM orders WHERE id < 999 ORDER BY 1, 2",
        "order_id, line FROM order_items ORDER BY 1, 2", "DISTINCT order_id FROM order_items ORDER BY 1",
        "order_id FROM order_items GROUP BY 1 HAVING count(*) > 1 ORDER BY 1")]
    proxy = rig.proxy()
    pair = proxy.pair()
    for offset in (100, 125, 150):
        for sql in listings:
            pair.walk(sql, [offset])
    assert outcomes(proxy) == (2 * len(listings), len(listings), 0)


def table_rows_fetched(rig, pair, request):
    before = rig.server.rows_read(pair.proxied, pair.direct, counter=HEAP_READS)
    replies = pair.proxied.ask(request)
    fetched = rig.server.rows_read(pair.proxied, counter=HEAP_READS) - before
    assert replies == pair.direct.ask(request)
    return fetched


@pytest.mark.parametrize("sql", [
    BY_TIME, LISTINGS["mixed_directions"], LISTINGS["nested"],
    "SELECT * FROM orders ORDER BY shipped_at DESC, id DESC",
    "SELECT * FROM orders WHERE status = 'paid' ORDER BY created_at DESC, id",
    "SELECT * FROM orders o LEFT JOIN customers c ON c.id = o.customer_id ORDER BY o.created_at, o.id"])
def test_a_cold_jump_skips_rows_inside_the_index(rig, sql):
    assert table_rows_fetched(rig, rig.pair(), framed(sql)(15000)) < 500


def test_a_jump_from_a_cutoff_skips_rows_inside_the_index(rig):
    pair = rig.pair()
    pair.walk(BY_TIME, [30000])
    assert table_rows_fetched(rig, pair, pages(BY_TIME)(40000)) < 100
    assert table_rows_fetched(rig, pair, pages(BY_TIME)(25000)) < 100


@pytest.mark.parametrize("sql", [BY_TIME, LISTINGS["nested"],
                                 "SELECT * FROM orders ORDER BY status, created_at DESC, id",
                                 "SELECT * FROM orders ORDER BY shipped_at DESC, id DESC",
                                 "SELECT * FROM orders WHERE total > 5 ORDER BY created_at, id",
                                 "SELECT order_id, count(*) FROM order_items GROUP BY 1 ORDER BY 1"])
def test_one_deep_page_leaves_landmarks_for_any_jump(rig, sql):
    rig.pair().cheap_walk(framed(sql), [39000, 17475, 31900, 25500, 38250, 12025])


def test_laying_landmarks_reads_no_more_than_offset(rig):
    pair, read = rig.pair(), []
    request = pages("SELECT * FROM orders WHERE total > 5 ORDER BY created_at, id")(30000)
    for connection in (pair.proxied, pair.direct):
        before = rig.server.rows_read(pair.proxied, pair.direct)
        connection.ask(request)
        read.append(rig.server.rows_read(connection) - before)
    assert 30000 < read[0] <= read[1] + 10


def test_a_cold_jump_that_no_index_can_help_is_plain_offset(rig):
    sql = "SELECT * FROM orders ORDER BY total, id"
    replies = rig.proxy().connect().ask(query(f"/* pgkeyset:explain */ {sql} LIMIT 25 OFFSET 30000"))
    (notice,) = (body for kind, body in replies if kind == "N")
    assert notice.count(b"FROM orders") == 1 and b"OFFSET 30000" in notice


def test_the_planner_does_not_compile_the_catalog_lookup(rig):
    """Compiling it takes seconds, and its recursions are priced as if they were large."""
    connection = rig.proxy().connect()
    connection.rows("SET enable_nestloop = off; SET debug_print_plan = on; SET client_min_messages = log")
    mark = len(rig.server.log())
    connection.rows("SELECT id FROM orders ORDER BY id LIMIT 1 OFFSET 1")
    plans = rig.server.log()[mark:]
    assert "RECURSIVEUNION" in plans and plans.count(":jitFlags") == plans.count(":jitFlags 0")


@pytest.mark.parametrize("opening", ["SELECT", "BEGIN"])
def test_pages_may_have_parallel_plans(rig, opening):
    proxy = rig.proxy()
    pair = proxy.pair(max_parallel_workers_per_gather="2", parallel_setup_cost="0", parallel_tuple_cost="0")
    assert "Gather" in str(pair.direct.rows("EXPLAIN SELECT * FROM orders ORDER BY total, id LIMIT 25 OFFSET 20000"))
    pair.ask(opening)
    with proxy.expect(cold=1, keyset=3):
        pair.walk("SELECT * FROM orders ORDER BY total, id", [20000, 20025, 20050, 19975])
