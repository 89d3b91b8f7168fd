"""Proxies that share a cursor store, on a watched table that is being written."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import count

from harness.peers import haproxy
from harness.store import Store, figures
from libpq import Client
from measure import Result, Sample, Series, at_least, at_most, interleave, within
from shifting import Live, assert_exact, page
from stage import Stage
from walking import MODES, PAGE, WARM_UP

PROXIES = 3
TIMEOUT = "10ms"  # the default
STRIDE = 50 * PAGE  # too far for a proxy to use its own cutoff, and too near for landmarks
THINKING = 0.002  # seconds between two pages


def balanced(stage: Stage) -> Iterator[Result]:
    """The share of keyset pages on three proxies behind HAProxy, with a connection for each request."""
    live, store = Live(stage), Store(stage.rig)

    def share(shares_cursors: bool, walks: int) -> Series:
        """Walks are short, since each proxy learns by itself in the end."""
        proxies = [store.proxy(timeout=TIMEOUT) if shares_cursors else stage.rig.proxy() for _ in range(PROXIES)]
        port = haproxy(stage.rig, *(proxy.port for proxy in proxies), settings="balance roundrobin").port
        offsets = range(live.depth, live.depth + 10 * PAGE, PAGE)
        for walk in range(walks):
            for offset in offsets:
                with closing(Client(port)) as client:
                    client.run(f"SELECT * FROM orders WHERE id <> {walk} ORDER BY created_at, id"
                               f" LIMIT {PAGE} OFFSET {offset}")
                    assert client.rows == PAGE, f"a page had {client.rows} rows"
        keyset = sum(proxy.stats()["pages"]["keyset"] for proxy in proxies)
        return Series([[100 * keyset / (walks * (len(offsets) - 1))]])

    with ExitStack() as cleanup:
        live.crowd(cleanup)
        ours, alone = share(True, stage.scaled(30, least=2)), share(False, 1)
    work = "Keyset pages after the first, in walks of ten over three proxies"
    yield Result(work, ours, "all of them", Series([[100]]), at_least(0.95), "%")
    yield Result(work, ours, "no store", alone, None, "%")


def stored(stage: Stage) -> Iterator[Result]:
    """A page whose cutoff is found in the store, and a local page with and without a store."""
    live, store, rounds = Live(stage), Store(stage.rig), stage.scaled(20, least=3)

    def race(samples: list[Sample], per_round: int) -> list[Series]:
        interleave(samples, 1, WARM_UP)
        return interleave(samples, rounds, stage.scaled(per_round, least=2))

    def after(leader: Client, client: Client, offsets: Iterator[int]) -> Sample:
        """The page that follows one which the leader has just read."""
        def sample() -> float:
            page(leader, offset := next(offsets))
            time.sleep(THINKING)
            live.writer.run(live.insert)
            return page(client, offset + PAGE)
        return sample

    def onward(client: Client) -> Sample:
        offsets = live.onward()
        return live.after_a_write(lambda: page(client, next(offsets)))

    for mode, prepared in MODES.items():
        store.ask("FLUSHALL")
        proxies = [*(store.proxy(timeout=TIMEOUT) for _ in range(3)), stage.rig.proxy()]
        leader, follower, sharing, alone = (stage.client(proxy.port, prepared) for proxy in proxies)
        stops = count(PAGE, STRIDE)
        ours, theirs = race([after(leader, follower, stops), after(leader, leader, stops)], 10)
        found = figures(proxies[1])
        assert stage.is_quick or found["hits"] > 0.8 * len(ours.samples), f"not from the store: {found}"
        assert_exact(follower, next(stops) - STRIDE + 2 * PAGE)
        yield Result(f"Page found in the store, {mode}", ours, "a local page", theirs, at_most(2))
        store.ask("FLUSHALL")  # so that both start from a cold page
        ours, theirs = race([onward(sharing), onward(alone)], 100)
        asked = figures(proxies[2])["hits"] + figures(proxies[2])["misses"]
        assert asked <= 1 or "not_cheaper" in proxies[2].reasons(), "a warm page asked the store"
        yield Result(f"Local page with a store, {mode}", ours, "no store", theirs, within(0.05))
