"""Pages: through pgkeyset, by plain OFFSET, and by the best keyset SQL that one could write by hand."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from harness.wire import Connection
from libpq import Client, Visitor
from measure import Result, Sample, Series, at_most, faster, interleave, within
from plot import draw
from stage import Stage, rewriting

ORDERS = 1_000_000
PAGE = 25
OFF = "/* pgkeyset:off */"
MODES = {"simple": False, "prepared": True}
WARM_UP = 10  # pages; PostgreSQL plans a prepared statement anew for its first five runs
BY_HAND = "hand-written keyset, PgBouncer"
KEYSET = "[defaults]\nconsistency = keyset"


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
JOINED = Listing("o.created_at, o.id", ("created_at", "id"), ("(o.created_at, o.id) > ($1, $2)",),
                 "SELECT o.*, c.name FROM orders o JOIN customers c ON c.id = o.customer_id")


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
        return self.warmed(Walk(self.stage.client(self.proxy.port, prepared), listing, start, lap))

    def warmed(self, walk: Walk) -> Walk:
        skip_to(walk.client, walk.listing, walk.start)
        with rewriting(self.proxy, WARM_UP - 1):
            walk.warm_up()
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

    def race(self, *walks: Walk, per_round: int = 100, in_transaction: bool = False) -> list[Series]:
        """Only the page is timed, and not the BEGIN and COMMIT around each."""
        def page(walk: Walk) -> float:
            if not in_transaction:
                return walk()
            walk.client.run_plain("BEGIN")
            seconds = walk()
            walk.client.run_plain("COMMIT")
            return seconds

        rounds, per_round = 20, self.stage.scaled(per_round)
        with rewriting(self.proxy, rounds * per_round * sum(not isinstance(walk, HandWalk) for walk in walks)):
            series = interleave([partial(page, walk) for walk in walks], rounds, per_round)
        assert_same_rows(*walks)
        return series

    def against_hand(self, name: str, listing: Listing, depth: int, in_transaction: bool = False) -> Iterator[Result]:
        start = self.stage.scaled(depth)
        for mode, prepared in MODES.items():
            self.forget()
            walks = self.warm(listing, start, prepared), self.by_hand(listing, start, prepared)
            ours, theirs = self.race(*walks, in_transaction=in_transaction)
            yield Result(f"{name}, {mode}", ours, BY_HAND, theirs, at_most(1.1))


def offset(stage: Stage) -> Iterator[Result]:
    """A warm page by (timestamp, id), and a cold jump to it, beside OFFSET."""
    contest, start = Contest(stage), stage.scaled(900_000)
    walks = contest.warm(BY_TIME, start), contest.direct(BY_TIME, start)
    warm, cold, theirs = interleave([walks[0], Contest(stage).cold(BY_TIME, start), walks[1]], 5,
                                    [stage.scaled(400), 3, 1])
    assert_same_rows(*walks)
    yield Result(f"Warm page at {start:,}", warm, "OFFSET, direct", theirs, faster(1000))
    yield Result(f"Cold jump to {start:,}", cold, "OFFSET, direct", theirs, faster(10))


def rules(stage: Stage) -> Iterator[Result]:
    """The next page at 900,000 under each rule, in and out of a transaction, beside hand-written keyset."""
    def under(rule: str, contest: Contest) -> Iterator[Result]:
        yield from contest.against_hand(f"Next page, {rule}", BY_TIME, 900_000)
        yield from contest.against_hand(f"Next page, {rule}, in a transaction", BY_TIME, 900_000, in_transaction=True)

    yield from under("exact", Contest(stage))
    yield from under("keyset", Contest(stage, KEYSET))
    stage.watch("orders")
    yield from under("exact and watched", Contest(stage))


def shapes(stage: Stage) -> Iterator[Result]:
    """The next page with mixed directions, NULLs and a join."""
    contest = Contest(stage)
    yield from contest.against_hand("Mixed directions", MIXED, 900_000)
    yield from contest.against_hand("Before the NULLs", BEFORE_NULLS, 600_000)
    yield from contest.against_hand("Join", JOINED, 900_000)


def unproven(stage: Stage) -> Iterator[Result]:
    """The next page by a column that is unique only in fact, beside the same rows by the primary key."""
    stage.rig.sql("CREATE INDEX by_number ON orders (number)")
    stage.rig.cleanup.callback(stage.rig.sql, "DROP INDEX by_number")
    contest, start = Contest(stage), stage.scaled(900_000)
    for mode, prepared in MODES.items():
        contest.forget()
        walks = [contest.warm(Listing(column), start, prepared) for column in ("number", "id")]
        ours, theirs = contest.race(*walks)
        yield Result(f"Next page with the check for ties, {mode}", ours, "a proven page", theirs, at_most(1.3))


def connecting(stage: Stage) -> Iterator[Result]:
    """A warm page on a new connection, with its login, beside hand-written keyset on a new direct connection."""
    def visitor(port: int) -> Client:
        return stage.rig.cleanup.enter_context(closing(Visitor(port)))

    def compare(rule: str) -> Result:
        contest, start = Contest(stage), stage.scaled(900_000)
        walks = (contest.warmed(Walk(visitor(contest.proxy.port), BY_TIME, start)),
                 HandWalk(visitor(stage.rig.server.port), BY_TIME, start))
        ours, theirs = contest.race(*walks, per_round=15)
        return Result(f"Login and a warm page, {rule}", ours, "login and hand-written keyset, direct", theirs,
                      at_most(1.5))

    yield compare("exact")
    stage.watch("orders")
    yield compare("exact and watched")


def learning(stage: Stage) -> Iterator[Result]:
    """The first page of a statement that the proxy has never met, for which it reads the catalog."""
    def first_page(port: int) -> float:
        with closing(Client(port, False)) as client:
            return Walk(client, BY_TIME, 0)()

    bouncer = stage.pgbouncer()
    ours, theirs = interleave([lambda: first_page(stage.rig.proxy().port), lambda: first_page(bouncer.port)], 11)
    yield Result("First page of a new statement", ours, "the same, PgBouncer", theirs, None)


def depth(stage: Stage) -> Iterator[Result]:
    """Warm pages at several depths beside each other. Draws latency.svg."""
    contest, lap = Contest(stage), 20  # short laps keep each walk at its depth
    starts = [stage.scaled(start) for start in (1_000, 10_000, 100_000, 300_000, 900_000)]
    walks = [make(BY_TIME, start, lap=lap) for make in (contest.warm, contest.by_hand) for start in starts]
    warm = interleave([*walks], 20, stage.scaled(60))
    slow = interleave([*(contest.direct(BY_TIME, start) for start in starts),
                       *(contest.cold(BY_TIME, start) for start in starts)], 3)

    def curve(series: list[Series]) -> list[tuple[int, float]]:
        return [(start, one.median) for start, one in zip(starts, series)]

    (stage.output / "latency.svg").write_text(draw({
        "OFFSET, direct": curve(slow), "pgkeyset, cold": curve(slow[len(starts):]),
        "pgkeyset, warm": curve(warm), "Hand-written, PgBouncer": curve(warm[len(starts):])}))
    yield Result(f"Warm page at {starts[-1]:,}", warm[len(starts) - 1], f"at {starts[0]:,}", warm[0], within(0.1))


def export(stage: Stage) -> Iterator[Result]:
    """The whole table, 1,000 rows a page, beside one SELECT."""
    contest, whole, size = Contest(stage), "SELECT * FROM orders ORDER BY id", stage.scaled(ORDERS)

    def paged() -> float:
        seconds, rows = 0.0, 0
        contest.forget()
        with closing(Client(contest.proxy.port)) as client:
            while client.rows:
                seconds += client.run(f"{whole} LIMIT 1000 OFFSET $1", [rows])
                rows += client.rows
        assert rows == size
        return seconds

    ours, theirs = interleave([paged, partial(stage.client(stage.rig.server.port).run, whole)], 3)
    yield Result(f"Export of {size:,} rows", ours, "one SELECT, direct", theirs, at_most(2))
