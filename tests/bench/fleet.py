"""Proxies that share a cursor store, on a watched table that is being written."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import count

from harness.peers import haproxy
from harness.store import Store, figures
from libpq import Client
from measure import Result, Sample, Series, at_least, at_most, interleave, within
from paging import MODES, PAGE, WARM_UP
from shifting import Live, assert_exact, page
from stage import Stage

PROXIES = 3
TIMEOUT = "10ms"  # the default
LONG_PAGES = 60  # pages; a proxy's own cutoffs are of no use that far away


def balanced(stage: Stage) -> Iterator[Result]:
    """The share of keyset pages on three proxies behind HAProxy, with a connection for each request."""
    live, store = Live(stage), Store(stage.rig)

    def share(shares_cursors: bool) -> Series:
        """Walks are short, since each proxy learns by itself in the end."""
        proxies = [store.proxy(timeout=TIMEOUT) if shares_cursors else stage.rig.proxy() for _ in range(PROXIES)]
        port = haproxy(stage.rig, *(proxy.port for proxy in proxies), settings="balance roundrobin").port
        offsets = range(live.depth, live.depth + 10 * PAGE, PAGE)
        walks = stage.scaled(20, least=2)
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
        ours, alone = share(True), share(False)
    work = "Keyset pages after the first, in walks of ten over three proxies"
    yield Result(work, ours, "all of them", Series([[100]]), at_least(0.95), "%")
    yield Result(work, ours, "no store", alone, None, "%")


def stored(stage: Stage) -> Iterator[Result]:
    """A page whose cutoff is found in the store, and a local page with and without a store."""
    live, store = Live(stage), Store(stage.rig)
    rounds, per_round = stage.scaled(20, least=3), stage.scaled(20, least=5)
    for mode, prepared in MODES.items():
        store.ask("FLUSHALL")
        leader, follower = (store.proxy(timeout=TIMEOUT) for _ in range(2))
        leads, follows, alone = (stage.client(proxy.port, prepared) for proxy in (leader, follower, stage.rig.proxy()))
        stops = count(0, LONG_PAGES * PAGE)

        def after(before: Client, client: Client) -> Sample:
            """The page that follows one which `before` has just read."""
            def sample() -> float:
                offset = next(stops) % (live.depth - 2 * PAGE) + PAGE
                page(before, offset)
                live.writer.run(live.insert)
                return page(client, offset + PAGE)
            return sample

        def onward(client: Client) -> Sample:
            offsets = live.onward()
            return live.after_a_write(lambda: page(client, next(offsets)))

        def race(samples: list[Sample], each: int) -> list[Series]:
            interleave(samples, 1, WARM_UP)
            return interleave(samples, rounds, each)

        ours, theirs = race([onward(leads), onward(alone)], 5 * per_round)
        assert figures(leader)["hits"] + figures(leader)["misses"] <= 1, "a warm page asked the store"
        yield Result(f"Local page with a store, {mode}", ours, "no store", theirs, within(0.05))
        store.ask("FLUSHALL")  # of the landmarks, which would make the follower's pages local
        ours, theirs = race([after(leads, follows), after(leads, leads)], per_round // 2)
        assert figures(follower)["hits"] > len(ours.samples) * 0.9, f"not from the store: {figures(follower)}"
        assert_exact(follows, live.depth)
        yield Result(f"Page found in the store, {mode}", ours, "a local page", theirs, at_most(2))
