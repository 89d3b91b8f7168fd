"""Under `exact`, what one proxy has learned makes another's pages cheap, and no entry changes a row."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import DEEP, wait_for
from harness.store import SECRET, Store, figures
from harness.wire import FLUSH, SYNC, bind, errors, execute, parse, statement

BY_ID = "SELECT * FROM orders ORDER BY id"


def learn(store, sql=BY_ID, offsets=DEEP[:2], rules=""):
    """A proxy that stops writes what it has left to write, so that the store is complete afterwards."""
    proxy = store.proxy(rules)
    proxy.pair().walk(sql, offsets)
    proxy.stop()
    wait_for(lambda: len(store.ask("CLIENT", "LIST").splitlines()) == 1, "the proxy to leave the store")


def test_a_second_proxy_continues_the_walk_and_then_asks_no_more(rig):
    store = Store(rig)
    learn(store)
    proxy = store.proxy(secret=SECRET + "\r\n")
    with proxy.expect(keyset=10):
        proxy.pair().cheap_walk(BY_ID, DEEP[2:], warm=0)
    assert (figures(proxy)["hits"], figures(proxy)["misses"]) == (1, 0)


@pytest.mark.parametrize("offset", [19975, 7010, 13333, 21500])
def test_pages_and_landmarks_serve_a_jump(rig, offset):
    store = Store(rig)
    learn(store)
    proxy = store.proxy()
    with proxy.expect(keyset=1):
        proxy.pair().walk(BY_ID, [offset])


def test_a_page_beyond_all_landmarks_starts_from_the_deepest(scratch):
    scratch.sql("CREATE TABLE long AS SELECT generate_series(1, 70000) id; ALTER TABLE long ADD PRIMARY KEY (id)")
    store, sql = Store(scratch), "SELECT * FROM long ORDER BY id"
    learn(store, sql, [64000])
    proxy = store.proxy()
    with proxy.expect(keyset=1):
        proxy.pair().walk(sql, [69000])


def test_a_count_is_shared(rig):
    store, sql = Store(rig), "SELECT count(*) FROM orders WHERE id > 5"
    store.proxy().pair().ask(sql)
    wait_for(store.entries, "the count to be stored")
    proxy = store.proxy()
    proxy.pair().ask(sql)
    assert proxy.stats()["counts"] == {"reused": 1, "run": 0}


def test_a_total_within_a_page_is_shared(rig):
    store, sql = Store(rig), "SELECT id, count(*) OVER () FROM orders ORDER BY id"
    learn(store, sql)
    proxy = store.proxy()
    proxy.pair().cheap_walk(sql, DEEP[2:4], warm=0)
    assert figures(proxy)["hits"] > 0


def test_a_listing_without_a_unique_key_is_shared(scratch):
    scratch.sql("CREATE TABLE loose AS SELECT generate_series(1, 30000) n; CREATE INDEX ON loose (n); ANALYZE loose")
    store, sql = Store(scratch), "SELECT * FROM loose ORDER BY n"
    learn(store, sql)
    store.proxy().pair().cheap_walk(sql, DEEP[2:4], warm=0)


def test_a_stale_local_cutoff_is_a_miss(rig):
    rig.table("t")
    store, sql = Store(rig), "SELECT * FROM t ORDER BY id"
    proxy = store.proxy()
    pair = proxy.pair()
    pair.walk(sql, [500])
    wait_for(store.entries, "the page to be stored")
    rig.sql("DELETE FROM t WHERE id < 100")
    before = store.entries()
    store.proxy().pair().walk(sql, [525])
    wait_for(lambda: store.entries() != before, "the new page to be stored")
    with proxy.expect(keyset=1):
        pair.walk(sql, [550])


def test_a_walk_on_a_watched_table_survives_writes_and_a_new_proxy_for_each_page(scratch):
    scratch.table("t")
    scratch.watch("t")
    store, sql = Store(scratch), "SELECT * FROM t ORDER BY id"
    learn(store, sql, DEEP[:1])
    for step, offset in enumerate([*DEEP[1:4], 9000]):
        scratch.sql(f"INSERT INTO t VALUES ({step * 10 + 1}), ({step * 10 + 2}); DELETE FROM t WHERE id = 50{step}0")
        proxy = store.proxy()
        with proxy.expect(keyset=1):
            proxy.pair().walk(sql, [offset])


def test_values_and_roles_keep_their_own_entries(rig):
    store, sql = Store(rig), "SELECT * FROM orders WHERE id > {} ORDER BY id"
    learn(store, sql.format(1))
    proxy = store.proxy()
    with proxy.expect(cold=2):
        proxy.pair().walk(sql.format(2), DEEP[2:3])
        proxy.pair(options="-c role=pg_read_all_data").walk(sql.format(1), DEEP[2:3])


@pytest.mark.parametrize("rule", ["scope = connection", "mode = observe", "consistency = keyset"])
def test_what_is_not_shared_never_goes_to_the_store(rig, rule):
    store = Store(rig)
    learn(store, rules=f"[defaults]\n{rule}")
    commands = store.ask("INFO", "commandstats")
    assert b"cmdstat_ping" in commands and b"cmdstat_set" not in commands and b"cmdstat_getrange" not in commands


def test_nothing_is_readable_and_everything_expires(scratch):
    scratch.sql("CREATE TABLE people AS SELECT 'secret-' || n AS name FROM generate_series(1, 999) n;"
                "ALTER TABLE people ADD PRIMARY KEY (name)")
    store = Store(scratch)
    learn(store, "SELECT * FROM people WHERE name <> 'hidden' ORDER BY name", [100, 125], "[defaults]\nmax_age = 90s")
    assert store.entries()
    for name, value in store.entries().items():
        assert not any(word in name + value for word in (b"secret-", b"hidden", b"people"))
        assert 0 < store.ask("PTTL", name) <= 90000


def flip(value, at):
    return value[:at] + bytes([value[at] ^ 1]) + value[at + 1:]


DAMAGE = {"format": lambda value, _: flip(value, 0), "bit": lambda value, _: flip(value, len(value) // 2),
          "cut": lambda value, _: value[:-1], "short": lambda value, _: value[:5], "swapped": lambda _, other: other,
          "oversized": lambda value, _: value + bytes(8 << 20)}


@pytest.mark.parametrize("damage", [*DAMAGE, "list"])
def test_a_bad_entry_is_a_miss(rig, damage):
    store = Store(rig)
    learn(store)
    entries = store.entries()
    values = list(entries.values())
    for (name, value), other in zip(entries.items(), values[1:] + values[:1]):
        store.ask("DEL", name)
        store.ask(*(("SET", name, DAMAGE[damage](value, other)) if damage in DAMAGE else ("LPUSH", name, value)))
    proxy = store.proxy()
    with proxy.expect(cold=1, keyset=1):
        proxy.pair().walk(BY_ID, DEEP[2:4])
    seen = figures(proxy)
    assert seen["rejected"] > 0 and (seen["ok"], seen["hits"], seen["misses"]) == (1, 0, 1)


def test_another_secret_shares_nothing(rig):
    store = Store(rig)
    learn(store)
    proxy = store.proxy(secret=SECRET.upper())
    with proxy.expect(cold=1):
        proxy.pair().walk(BY_ID, DEEP[2:3])


@pytest.mark.parametrize("watched", [False, True])
def test_a_replayed_entry_changes_no_row(scratch, watched):
    scratch.table("t")
    if watched:
        scratch.watch("t")
    store, sql = Store(scratch), "SELECT * FROM t ORDER BY id"
    learn(store, sql)
    old = store.entries()
    for write in ("DELETE FROM t WHERE id < 100", "DELETE FROM t WHERE id < 50000"):
        scratch.sql(write)
        store.put(old)
        proxy = store.proxy()
        proxy.pair().walk(sql, DEEP[2:4])
        assert figures(proxy)["hits"] == 1


def test_pipelines_and_errors_around_a_page_that_asks_the_store(rig):
    pair, sql = Store(rig).proxy().pair(), "SELECT * FROM orders WHERE id > $1 ORDER BY id LIMIT 5 OFFSET 100"
    pair.ask(statement(sql, [0]) + SYNC)
    pair.ask(b"".join(statement(sql, [n]) + SYNC for n in (1, 2, 3)), "ZZZ")
    pair.ask(statement(sql, [4]) + statement(sql, [5]) + SYNC)
    pair.ask(parse(sql) + FLUSH + bind([6]) + execute() + SYNC)
    assert errors(pair.ask(parse("SELEC", "bad") + statement(sql, [7]) + SYNC))
    assert errors(pair.ask(statement(sql, ["x"]) + SYNC))
    pair.ask(statement(sql, [8]) + SYNC)
    assert figures(rig.proxies[0])["misses"] >= 8


@pytest.mark.parametrize("envelope", ["SELECT 1; {}; SELECT 2", "BEGIN; {0}; {0}; COMMIT", "COPY ({}) TO STDOUT",
                                      "BEGIN; DECLARE c CURSOR FOR {}; FETCH ALL c; COMMIT"])
def test_a_page_within_a_larger_query_asks_the_store(rig, envelope):
    store = Store(rig)
    learn(store)
    proxy = store.proxy()
    pair = proxy.pair()
    with proxy.expect(cold=0, passed=0):
        pair.ask(envelope.format(f"{BY_ID} LIMIT 25 OFFSET {DEEP[2]}"))
    assert figures(proxy)["hits"] == 1
    assert errors(pair.ask(f"SELECT 1 / 0; {BY_ID} LIMIT 25 OFFSET 28000"))
    pair.walk(BY_ID, [25000])


@pytest.mark.threads
def test_workers_of_several_proxies_share_one_store(rig):
    store = Store(rig)
    learn(store, offsets=[2500])  # or one proxy might always be ahead of the other, and find nothing
    proxies = [store.proxy(settings="workers = 3") for _ in range(2)]
    pairs = [proxy.pair() for proxy in proxies * 3]
    for pair in pairs[:len(proxies)]:
        pair.walk(BY_ID, [2525])
    with ThreadPoolExecutor(len(pairs)) as pool:
        list(pool.map(lambda n: pairs[n].walk(BY_ID, range(n * 300, 25000, 1700)), range(len(pairs))))
    assert all(figures(proxy)["hits"] > 0 and figures(proxy)["ok"] for proxy in proxies)
