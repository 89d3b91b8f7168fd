"""Under `keyset`, a walk over several proxies gets the pages that it would get from one."""

import random
import select

import pytest

from harness import seeds, wait_for
from harness.store import Store, figures
from harness.wire import FLUSH, SYNC, bind, execute, parse, query, values

RULES = "[table t]\nconsistency = keyset\nscope = shared\n"


def sql(number):
    return f"SELECT id FROM t ORDER BY id LIMIT 10 OFFSET {number * 10}"


def page(client, number):
    return [int(id) for id, in client.rows(sql(number))]


@pytest.fixture
def store(scratch):
    scratch.table("t", 400)
    return Store(scratch)


@pytest.mark.threads
@pytest.mark.parametrize("rule", ["", "revisit = bounded", "min_offset = 10"])
@pytest.mark.parametrize("seed", seeds("1"))
def test_three_proxies_answer_as_one_does(scratch, store, rule, seed):
    chance, number = random.Random(seed), 0
    alone = scratch.proxy(RULES + rule).connect()
    fleet = [store.proxy(RULES + rule, "workers = 2") for _ in range(3)]
    clients, writer = [proxy.connect() for proxy in fleet * 2], scratch.connect()
    for _ in range(120):
        assert page(chance.choice(clients), number) == page(alone, number)
        writer.rows(f"INSERT INTO t VALUES ({chance.randrange(1500)}) ON CONFLICT DO NOTHING;"
                    f"DELETE FROM t WHERE id = {chance.randrange(150) * 10}")
        number = chance.choice([number + 1] * 8 + [number + 3, number, max(number - 1, 0), number // 2, 0])


def test_the_client_gets_its_page_only_once_the_store_has_it(store):
    proxy = store.proxy(RULES)
    client = proxy.connect()
    page(client, 0)
    before = store.entries()
    store.ask("CLIENT", "PAUSE", 30000, "WRITE")
    client.socket.sendall(query(sql(1)))
    wait_for(lambda: b"blocked_clients:1" in store.ask("INFO", "clients"), "the write to wait")
    has_answer = select.select([client.socket], [], [], 0)[0]
    assert not has_answer or figures(proxy)["timeouts"] > 0
    store.ask("CLIENT", "UNPAUSE")
    assert len(values(client.read())) == 10 and store.entries() != before


def test_a_flush_does_not_end_the_wait_for_the_store(scratch, store):
    first, second = (store.proxy(RULES).connect() for _ in range(2))
    page(second, 0)
    page(first, 0)
    last = page(first, 1)[-1]
    scratch.sql("DELETE FROM t WHERE id = 150")
    rows = values(second.ask(parse(sql(2)) + FLUSH + bind() + execute() + SYNC))
    assert rows[0] == (str(last + 10),)


def test_a_replayed_entry_does_not_move_a_walk_back(scratch, store):
    first, second = (store.proxy(RULES).connect() for _ in range(2))
    page(first, 0)
    old = store.entries()
    scratch.sql("DELETE FROM t WHERE id <= 50")
    page(first, 0)
    last = page(second, 1)[-1]
    store.put(old)
    assert page(second, 2)[0] == last + 10


def test_a_walk_outlives_its_proxy(scratch, store):
    proxy = store.proxy(RULES)
    last = page(proxy.connect(), 0)[-1]
    proxy.kill()
    scratch.sql("INSERT INTO t VALUES (1)")
    assert page(store.proxy(RULES).connect(), 1)[0] == last + 10


def test_a_walk_on_one_proxy_outlives_the_store(scratch, store):
    client = store.proxy(RULES).connect()
    page(client, 0)
    store.kill()
    for number in (1, 2):
        scratch.sql(f"INSERT INTO t VALUES ({number})")
        assert page(client, number)[0] == number * 100 + 10
