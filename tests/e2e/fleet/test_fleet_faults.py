"""A store that fails harms no client, and is found again."""

import signal
import socket
from contextlib import closing, suppress

import pytest

from harness import DEEP, free_port, wait_for
from harness.store import Store, decode, figures, store_settings, wait_for_health
from harness.wire import PATIENCE, query

BY_ID = "SELECT * FROM orders ORDER BY id"
KEYSET = "[defaults]\nconsistency = keyset\nscope = shared"


def listing(number):
    return f"SELECT * FROM orders WHERE id > {number} ORDER BY id"


@pytest.mark.parametrize("rules", ["", KEYSET])
def test_only_one_page_waits_for_a_hung_store(rig, rules):
    store = Store(rig)
    proxy = store.proxy(rules, timeout="10ms")
    pair = proxy.pair()
    store.process.send_signal(signal.SIGSTOP)
    for number in range(20):
        pair.walk(listing(number), [25, 50])
    assert figures(proxy)["timeouts"] <= 1
    wait_for_health(proxy, False)
    store.process.send_signal(signal.SIGCONT)
    wait_for_health(proxy)
    assert "it has stopped answering" in proxy.output()


def test_a_client_may_leave_and_the_proxy_stop_while_a_page_waits(rig):
    store = Store(rig)
    proxy = store.proxy(settings="shutdown_timeout = 0")
    clients = [proxy.connect() for _ in range(2)]
    store.process.send_signal(signal.SIGSTOP)
    for client in clients:
        client.socket.sendall(query(f"{BY_ID} LIMIT 5 OFFSET 500"))
    clients[0].close()
    wait_for(lambda: figures(proxy)["misses"] > 0, "a page to give up")
    proxy.stop()


def test_a_store_that_starts_late_or_restarts_is_found(rig):
    store = Store(rig)
    store.kill()
    proxy = rig.proxy("", store_settings(rig, store.url))
    for number in range(2):
        proxy.pair().cheap_walk(listing(number))
        wait_for(lambda: proxy.output().count("is failing") == number + 1, "a warning")
        assert not figures(proxy)["ok"]
        store.start()
        wait_for(store.entries, "what had waited to be written")
        wait_for_health(proxy)
        store.kill()
    assert proxy.output().count("works again") == 2


def test_what_waits_to_be_written_is_bounded(rig):
    proxy = rig.proxy("", store_settings(rig, str(rig.server.home / "absent.sock")))
    client = proxy.connect()
    for number in range(2100):
        client.rows(f"SELECT id FROM orders WHERE id > {number} ORDER BY id LIMIT 1 OFFSET 1")
    assert figures(proxy)["dropped"] == 2100 - 2048


@pytest.mark.parametrize("code", ["OOM", "READONLY"])
def test_a_store_that_refuses_writes_is_still_read(rig, code):
    store = Store(rig)
    store.proxy().pair().walk(BY_ID, [500])
    wait_for(store.entries, "the page to be stored")
    proxy = store.proxy()
    primary = rig.cleanup.enter_context(closing(socket.create_server(("127.0.0.1", 0)))).getsockname()  # a mute one
    store.ask(*(("CONFIG", "SET", "maxmemory", 1) if code == "OOM" else ("REPLICAOF", *primary)))
    with proxy.expect(keyset=1):
        proxy.pair().walk(BY_ID, [525])
    wait_for(lambda: f"it refuses SET with {code}" in proxy.output(), "a warning")
    proxy.pair().cheap_walk(BY_ID)
    assert figures(proxy)["dropped"] > 0 and figures(proxy)["writes"] == 0 and not figures(proxy)["ok"]
    store.ask(*(("CONFIG", "SET", "maxmemory", 0) if code == "OOM" else ("REPLICAOF", "NO", "ONE")))
    wait_for_health(proxy)


@pytest.mark.parametrize("answer", [b"+PONG\r\n+UNASKED\r\n", b"*2000000000\r\n", b"HTTP/1.1 400\r\n\r\n", b":1\r\n",
                                    b"$500000000\r\n" + bytes(1 << 20), b"-ERR unknown command AUTH hunter2\r\n"],
                         ids=["unasked", "array", "http", "number", "endless", "echo"])
def test_a_server_that_is_no_redis_is_left(rig, answer):
    with closing(socket.create_server(("127.0.0.1", port := free_port()))) as listener:
        listener.settimeout(PATIENCE)
        proxy = rig.proxy("", store_settings(rig, f"redis://127.0.0.1:{port}"))
        with closing(listener.accept()[0]) as peer, peer.makefile("rb") as stream:
            assert decode(stream) == [b"PING"]
            with suppress(ConnectionError):
                peer.sendall(answer)
            wait_for(lambda: "is failing" in proxy.output(), "a warning")
    proxy.pair().cheap_walk(BY_ID, DEEP[:4])
    assert "stopped answering" not in proxy.output() and "hunter2" not in proxy.output()
