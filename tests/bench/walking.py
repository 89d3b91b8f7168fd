"""Pages: through pgkeyset, by plain OFFSET, and by the best keyset SQL that one could write by hand."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from harness.wire import Connection
from libpq import Client
from measure import Result, Sample, Series, Target, at_most, faster, interleave, within
from plot import draw
from stage import Stage

ORDERS = 1_000_000
PAGE = 25
OFF = "/* pgkeyset:off */"
MODES = {"simple": False, "prepared": True}
WARM_UP = 10  # pages; PostgreSQL plans a prepared statement anew for its first five runs
BY_HAND = "hand-written keyset, PgBouncer"


@dataclass(frozen=True)
class Listing:
    """`ranges` are the index ranges that follow a row whose `key` columns are $1, $2."""

    ordering: str
    key: tuple[str, ...] = ()
    ranges: tuple[str, ...] = ()
    select: str = "SELECT * FROM orders"

    @property
    def by_offset(self) -> str:
        return f"{self.select} ORDER BY {self.ordering} LIMIT {PAGE} OFFSET $1"

    @property
    def by_key(self) -> str:
        tail = f"ORDER BY {self.ordering} LIMIT {PAGE}"
        branches = [f"{self.select} WHERE {condition} {tail}" for condition in self.ranges]
        return branches[0] if len(branches) == 1 else f"({') UNION ALL ('.join(branches)}) {tail}"


BY_TIME = Listing("created_at, id", ("created_at", "id"), ("(created_at, id) > ($1, $2)",))
MIXED = Listing("status, id DESC", ("status", "id"), ("status = $1 AND id < $2", "status > $1"))
BEFORE_NULLS = Listing("shipped_at, id", ("shipped_at", "id"), ("(shipped_at, id) > ($1, $2)", "shipped_at IS NULL"))
AMONG_NULLS = Listing("shipped_at, id", ("id",), ("shipped_at IS NULL AND id > $1",))
JOINED = Listing("o.created_at, o.id", ("created_at", "id"), ("(o.created_at, o.id) > ($1, $2)",),
                 "SELECT o.*, c.name FROM orders o JOIN customers c ON c.id = o.customer_id")
UNINDEXED = Listing("total, id")


def skip_to(client: Client, listing: Listing, start: int) -> dict[str, str]:
    """The row before `start`, by an OFFSET that no proxy rewrites. It also maps the table into the backend's memory."""
    client.run_plain(f"{OFF} {listing.by_offset.replace('$1', str(start - PAGE))}")
    return client.last


class Walk:
    """Each call reads the next page by OFFSET. After `lap` pages it starts over."""

    def __init__(self, client: Client, listing: Listing, start: int, lap: int = ORDERS):
        self.client, self.listing, self.start, self.lap = client, listing, start, lap
        self.ends: list[str] = []  # each page's last id

    def __call__(self) -> float:
        seconds = self.read(len(self.ends) % self.lap)
        assert self.client.rows == PAGE, f"a page had {self.client.rows} rows"
        self.ends.append(self.client.last["id"])
        return seconds

    def read(self, page: int) -> float:
        return self.client.run(self.listing.by_offset, [self.start + page * PAGE])

    def warm_up(self) -> None:
        for _ in range(WARM_UP):
            self()


class HandWalk(Walk):
    """The same pages by hand-written keyset."""

    def __init__(self, client: Client, listing: Listing, start: int, lap: int = ORDERS):
        super().__init__(client, listing, start, lap)
        self.first = self.previous = skip_to(client, listing, start)

    def read(self, page: int) -> float:
        row = self.previous if page else self.first
        seconds = self.client.run(self.listing.by_key, [row[column] for column in self.listing.key])
        self.previous = self.client.last
        return seconds


def assert_same_rows(*walks: Walk) -> None:
    assert all(len(set(ends)) == 1 for ends in zip(*(walk.ends for walk in walks))), "the contenders' rows differ"


class Contest:
    """pgkeyset and PgBouncer side by side."""

    def __init__(self, stage: Stage, rules: str = ""):
        self.stage, self.proxy, self.bouncer = stage, stage.rig.proxy(rules), stage.pgbouncer()

    def forget(self) -> None:
        self.proxy.wait_until_listening(self.proxy.admin)
        with closing(Connection(self.proxy.admin)) as console:
            console.rows("RESET CURSORS")

    def warm(self, listing: Listing, start: int, prepared: bool = False, lap: int = ORDERS) -> Walk:
        walk = Walk(self.stage.client(self.proxy.port, prepared), listing, start, lap)
        skip_to(walk.client, listing, start)
        before = self.proxy.stats()["pages"]["keyset"]
        walk.warm_up()
        assert self.proxy.stats()["pages"]["keyset"] - before >= WARM_UP - 1, f"not rewritten: {listing.by_offset}"
        return walk

    def by_hand(self, listing: Listing, start: int, prepared: bool = False, lap: int = ORDERS) -> Walk:
        walk = HandWalk(self.stage.client(self.bouncer.port, prepared), listing, start, lap)
        walk.warm_up()
        return walk

    def direct(self, listing: Listing, start: int, prepared: bool = False) -> Walk:
        return Walk(self.stage.client(self.stage.rig.server.port, prepared), listing, start)

    def cold(self, listing: Listing, start: int) -> Sample:
        """A page without a cutoff, on a backend that has run before, as the direct contender's has."""
        walk = Walk(self.stage.client(self.proxy.port), listing, start)

        def jump() -> float:
            self.forget()
            before, seconds = self.proxy.stats()["pages"]["cold"], walk.read(0)
            assert self.proxy.stats()["pages"]["cold"] == before + 1, "not cold"
            return seconds
        jump()
        return jump

    def first(self, listing: Listing, start: int) -> Sample:
        """A new connection's first page, without a cutoff."""
        def jump() -> float:
            self.forget()
            with closing(Client(self.proxy.port)) as client:
                return Walk(client, listing, start)()
        return jump

    def against_hand(self, name: str, listing: Listing, depth: int, target: Target | None = at_most(1.25),
                     opening: str = "SELECT") -> Iterator[Result]:
        start = self.stage.scaled(depth)
        for mode, prepared in MODES.items():
            self.forget()
            walks = self.warm(listing, start, prepared), self.by_hand(listing, start, prepared)
            for walk in walks:
                walk.client.run(opening)
            ours, theirs = interleave([*walks], 30, self.stage.scaled(100))
            assert_same_rows(*walks)
            yield Result(f"{name} at {start:,}, {mode}", ours, BY_HAND, theirs, target)


def offset(stage: Stage) -> Iterator[Result]:
    """A warm page by (timestamp, id), and a cold jump to it, beside OFFSET."""
    contest, start = Contest(stage), stage.scaled(900_000)
    for mode, prepared in MODES.items():
        contest.forget()
        walks = contest.warm(BY_TIME, start, prepared), contest.direct(BY_TIME, start, prepared)
        ours, theirs = interleave([*walks], 5, [stage.scaled(400), 1])
        assert_same_rows(*walks)
        yield Result(f"Warm page at {start:,}, {mode}", ours, "OFFSET, direct", theirs, faster(1000))
    cold, first, theirs = interleave([contest.cold(BY_TIME, start), contest.first(BY_TIME, start),
                                      contest.direct(BY_TIME, start)], 5, [3, 3, 1])
    yield Result(f"Cold jump to {start:,}", cold, "OFFSET, direct", theirs, faster(10))
    yield Result("The same on a new connection", first, "OFFSET, direct", theirs, None)


def keyset(stage: Stage) -> Iterator[Result]:
    """A warm page by (timestamp, id) beside hand-written keyset."""
    return Contest(stage).against_hand("Warm page", BY_TIME, 900_000)


def shapes(stage: Stage) -> Iterator[Result]:
    """The same with mixed directions, NULLs and a join."""
    contest = Contest(stage)
    yield from contest.against_hand("Mixed directions", MIXED, 900_000)
    yield from contest.against_hand("Before the NULLs", BEFORE_NULLS, 600_000)
    yield from contest.against_hand("Among the NULLs", AMONG_NULLS, 900_000)
    yield from contest.against_hand("Join", JOINED, 900_000)


def guarded(stage: Stage) -> Iterator[Result]:
    """The same page where it needs a savepoint, and where it needs a look at the catalog."""
    yield from Contest(stage).against_hand("In a transaction", BY_TIME, 900_000, None, "BEGIN")
    yield from Contest(stage, "[defaults]\nconsistency = keyset").against_hand("Under keyset", BY_TIME, 900_000, None)


def depth(stage: Stage) -> Iterator[Result]:
    """Warm pages at several depths beside each other. Draws latency.svg."""
    contest, lap = Contest(stage), 20  # short laps keep each walk at its depth
    starts = [stage.scaled(start) for start in (1_000, 10_000, 100_000, 300_000, 900_000)]
    walks = [make(BY_TIME, start, lap=lap) for make in (contest.warm, contest.by_hand) for start in starts]
    warm = interleave([*walks], 30, stage.scaled(60))
    slow = interleave([*(contest.direct(BY_TIME, start) for start in starts),
                       *(contest.cold(BY_TIME, start) for start in starts)], 3)

    def curve(series: list[Series]) -> list[tuple[int, float]]:
        return [(start, one.median) for start, one in zip(starts, series)]

    (stage.output / "latency.svg").write_text(draw({
        "OFFSET, direct": curve(slow), "pgkeyset, cold": curve(slow[len(starts):]),
        "pgkeyset, warm": curve(warm), "Hand-written, PgBouncer": curve(warm[len(starts):])}))
    for deep, shallow in ((2, 0), (4, 0), (4, 2)):
        yield Result(f"Warm page at {starts[deep]:,}, simple", warm[deep], f"at {starts[shallow]:,}", warm[shallow],
                     within(0.1))


def export(stage: Stage) -> Iterator[Result]:
    """The whole table, 1,000 rows a page, beside one SELECT."""
    contest, whole, size = Contest(stage), "SELECT * FROM orders ORDER BY id", stage.scaled(ORDERS)

    def paged(prepared: bool) -> float:
        seconds, rows = 0.0, 0
        contest.forget()
        with closing(Client(contest.proxy.port, prepared)) as client:
            while client.rows:
                seconds += client.run(f"{whole} LIMIT 1000 OFFSET $1", [rows])
                rows += client.rows
        assert rows == size
        return seconds

    unpaged = partial(stage.client(stage.rig.server.port).run, whole)
    theirs, *ours = interleave([unpaged, *(partial(paged, prepared) for prepared in MODES.values())], 3)
    for mode, series in zip(MODES, ours):
        yield Result(f"Export of {size:,} rows, {mode}", series, "one SELECT, direct", theirs, at_most(2))


def unhelped(stage: Stage) -> Iterator[Result]:
    """Pages without an index, and pages with a commit before each, beside the same through PgBouncer."""
    contest, writer = Contest(stage), stage.client(stage.rig.server.port)

    def page(walk: Walk, busy: bool) -> float:
        if busy:
            writer.run("SELECT pg_current_xact_id()")
        return walk()

    for busy, start, rounds, per_round in ((True, 25, 30, 100), (True, 10_000, 15, 8), (True, 100_000, 7, 1),
                                           (False, 25, 7, 1), (False, 10_000, 7, 1)):
        start, listing = min(start, stage.scaled(ORDERS) // 2), BY_TIME if busy else UNINDEXED
        for mode, prepared in MODES.items():
            contest.forget()
            walks = [Walk(stage.client(port, prepared), listing, start, lap=2 if start == PAGE else ORDERS)
                     for port in (contest.proxy.port, contest.bouncer.port)]
            ours, theirs = interleave([partial(page, walk, busy) for walk in walks], rounds, stage.scaled(per_round))
            assert_same_rows(*walks)
            yield Result(f"{'Busy cluster' if busy else 'No index'} at {start:,}, {mode}", ours, "PgBouncer", theirs,
                         at_most(1.3 if start == PAGE else 1.1))
