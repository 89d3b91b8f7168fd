"""Whether a page costs the proxy more when it holds ten times as much."""

from collections.abc import Callable, Iterator
from itertools import count

from measure import Result, Sample, at_most, interleave
from stage import Stage, cpu_seconds

PAGE = "SELECT id FROM orders WHERE id > $1 ORDER BY id LIMIT 2 OFFSET $2"
BATCH = 200

Move = Callable[[int], tuple[int, int, int]]  # the nth page's connection, listing and page number


def load(stage: Stage, connections: int, warm_up: int, move: Move, rules: str = "") -> Sample:
    """A proxy of its own, filled by `warm_up` pages. A sample is its CPU for one warm page."""
    proxy, numbers = stage.rig.proxy(f"[defaults]\n{rules}"), count()
    clients = [stage.client(proxy.port, prepared=True) for _ in range(connections)]

    def read(pages: int) -> None:
        for _ in range(pages):
            client, listing, page = move(next(numbers))
            clients[client].run(PAGE, [listing, 2 * page])

    def sample() -> float:
        keyset, before = proxy.stats()["pages"]["keyset"], cpu_seconds(proxy.process.pid)
        read(BATCH)
        seconds = cpu_seconds(proxy.process.pid) - before
        assert proxy.stats()["pages"]["keyset"] - keyset == BATCH, "not rewritten"
        return seconds / BATCH

    read(warm_up)
    return sample


def growth(stage: Stage) -> Iterator[Result]:
    """The proxy's CPU for a warm page, at ten times the listings, the cutoffs and the connections."""
    def listings(size: int) -> Sample:
        return load(stage, 1, size, lambda n: (0, n % size, n // size))

    def cutoffs(size: int) -> Sample:
        return load(stage, 1, size, lambda n: (0, 0, n), f"max_pages = {size}")

    def connections(size: int) -> Sample:
        return load(stage, size, 3 * size, lambda n: (n % size, 0, n // size))

    for what, make, full in (("listings", listings, 3000), ("pages of cutoffs", cutoffs, 1000),
                             ("connections", connections, 8)):
        size = stage.scaled(full)
        large, small = interleave([make(10 * size), make(size)], stage.scaled(20, least=3))
        yield Result(f"Proxy CPU a warm page, {10 * size:,} {what}", large, f"{size:,} {what}", small, at_most(1.25))
