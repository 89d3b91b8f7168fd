"""The proxy beside Debian's PgBouncer and HAProxy."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import DEEP, Pair, pages, wait_for
from harness.peers import haproxy, pgbouncer
from harness.wire import SYNC, Connection, query, statement

SHARED = "[defaults]\nscope = shared"
BY_ID = "SELECT id FROM t ORDER BY id"
NEWEST = "SELECT * FROM orders ORDER BY created_at DESC, id DESC"
ROTATING = "pool_mode = transaction\nserver_round_robin = 1\ndefault_pool_size = 3"


def bound(listing):
    return lambda offset: statement(f"{listing} LIMIT $1 OFFSET $2", [25, offset]) + SYNC


def through(rig, port):
    return Pair(rig.server, rig.cleanup.enter_context(closing(Connection(port))), rig.connect())


def fill_pool(rig, port):
    """Opens three server connections, over which a rotating pool then spreads each client's transactions."""
    clients = [through(rig, port).proxied for _ in range(3)]
    for step in ("BEGIN", "COMMIT"):
        for client in clients:
            client.rows(step)
    wait_for(lambda: len({clients[0].value("SELECT pg_backend_pid()") for _ in range(3)}) == 3, "the pool to rotate")


@pytest.mark.threads
@pytest.mark.parametrize("form", [pages, bound])
def test_shared_cursors_follow_a_transaction_pool_in_front(rig, form):
    proxy = rig.proxy(SHARED, "workers = 3")
    port = pgbouncer(rig, proxy.port, ROTATING).port
    fill_pool(rig, port)
    with proxy.expect(cold=1, keyset=len(DEEP) - 1):
        through(rig, port).walk(form(NEWEST))


def test_cursors_outlast_the_discard_all_of_a_session_pool_in_front(rig):
    proxy = rig.proxy()
    port = pgbouncer(rig, proxy.port, "pool_mode = session\ndefault_pool_size = 1").port
    with proxy.expect(cold=1, keyset=len(DEEP) - 1):
        for offset in DEEP:
            pair = through(rig, port)
            pair.walk(NEWEST, [offset])
            pair.proxied.close()


@pytest.mark.parametrize("reset", ["", "server_reset_query_always = 1"], ids=["kept", "discarded"])
@pytest.mark.parametrize("form", [pages, bound])
def test_cursors_follow_a_client_over_a_transaction_pool_behind(rig, form, reset):
    port = pgbouncer(rig, rig.server.port, f"{ROTATING}\n{reset}").port
    proxy = rig.proxy(upstream=port)
    fill_pool(rig, proxy.port)
    pair = proxy.pair()
    with proxy.expect(cold=1, keyset=2 * len(DEEP) - 1):
        pair.walk(form(NEWEST))
        for offset in DEEP:
            pair.ask(query("BEGIN") + form(NEWEST)(offset + 300) + query("COMMIT"), "ZZZ")
    for _ in range(3):
        assert pair.proxied.rows("SELECT name FROM pg_prepared_statements UNION SELECT name FROM pg_cursors") == []


@pytest.mark.parametrize("form", [pages, bound])
def test_a_page_that_is_tried_again_may_get_another_backend(scratch, form):
    scratch.table("t", 300)
    proxy = scratch.proxy(upstream=pgbouncer(scratch, scratch.server.port, ROTATING).port)
    fill_pool(scratch, proxy.port)
    pair, writer = proxy.pair(), scratch.connect()
    with proxy.expect(cold=6, keyset=6):
        for offset in range(25, 325, 50):
            writer.rows(f"INSERT INTO t VALUES (-{offset})")
            pair.walk(form(BY_ID), [offset, offset + 25])
    pair.walk(form(BY_ID), [275, 300, 325])  # an empty page is checked by a second statement


def test_a_guard_that_fails_on_one_backend_and_holds_on_the_next_gives_no_empty_page(rig):
    proxy = rig.proxy(upstream=pgbouncer(rig, rig.server.port, ROTATING).port)
    fill_pool(rig, proxy.port)
    proxy.connect().rows("SET search_path = public, pg_catalog")  # stays on one backend of the three
    proxy.pair().walk(NEWEST, range(25, 325, 25))
    assert proxy.stats()["pages"]["keyset"] > 0


def test_a_pooler_behind_may_hand_over_a_backend_with_other_settings(scratch):
    scratch.table("t", 300)
    scratch.sql("DROP TABLE IF EXISTS public.t; CREATE TABLE public.t (id text PRIMARY KEY);"
                "INSERT INTO public.t SELECT id FROM t")
    scratch.cleanup.callback(scratch.sql, "DROP TABLE public.t")
    port = pgbouncer(scratch, scratch.server.port, "pool_mode = transaction\ndefault_pool_size = 1").port
    pair, stranger = scratch.proxy("[defaults]\nconsistency = keyset", upstream=port).pair(), through(scratch, port)
    for offset, schema in zip(range(25, 200, 25), ["scratch", "public"] * 4):
        for client in (stranger.proxied, pair.direct):
            client.rows(f"SET search_path = {schema}")
        pair.walk(BY_ID, [offset])
    assert scratch.proxies[0].stats()["pages"] == {"keyset": 5, "cold": 2, "passed": 0}


@pytest.mark.threads
@pytest.mark.parametrize("side", ["front", "behind"])
def test_more_clients_than_backends_get_their_own_pages(scratch, side):
    scratch.table("t", 700)
    if side == "front":
        proxy = scratch.proxy(SHARED, "workers = 2")
        port = pgbouncer(scratch, proxy.port, ROTATING).port
    else:
        proxy = scratch.proxy(SHARED, "workers = 2", pgbouncer(scratch, scratch.server.port, ROTATING).port)
        port = proxy.port

    def walk(k, pair):
        form = bound if k % 2 else pages
        pair.walk(form(f"SELECT id FROM t WHERE k <> {k} ORDER BY id"), range(25, 600, 25))

    with proxy.expect(cold=7, passed=0), ThreadPoolExecutor(7) as threads:
        list(threads.map(walk, range(7), [through(scratch, port) for _ in range(7)]))


def test_proxies_behind_haproxy_are_exact_without_knowing_of_each_other(scratch):
    scratch.table("t", 700)
    proxies = [scratch.proxy(SHARED), scratch.proxy(SHARED)]
    port = haproxy(scratch, *(proxy.port for proxy in proxies), settings="balance roundrobin").port
    for offset in range(25, 325, 25):
        if offset == 175:
            proxies[0].connect().rows("DELETE FROM t WHERE id = 10")
        through(scratch, port).walk(BY_ID, [offset])
    assert [proxy.stats()["pages"] for proxy in proxies] == [{"keyset": 4, "cold": 2, "passed": 0}] * 2


def test_keyset_keeps_its_promise_behind_haproxy_that_balances_by_source(scratch):
    scratch.table("t", 300)
    proxies = [scratch.proxy(f"{SHARED}\nconsistency = keyset") for _ in range(2)]
    port = haproxy(scratch, *(proxy.port for proxy in proxies), settings="balance source").port
    seen = []
    for offset in range(0, 300, 25):
        with closing(Connection(port)) as client:
            seen += [int(id) for id, in client.rows(f"{BY_ID} LIMIT 25 OFFSET {offset}")]
        scratch.sql(f"INSERT INTO t VALUES (-{offset})")
    assert seen == list(range(10, 3010, 10))
