"""Pages and counts of a watched table that is being written, with the default rules."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from random import Random

from libpq import Client
from measure import Result, Sample, at_most, interleave
from stage import Stage, rewriting
from walking import BY_HAND, BY_TIME, KEYSET, MODES, OFF, ORDERS, PAGE, WARM_UP, Contest, Walk, skip_to

DEPTH = 900_000
WRITES_PER_SECOND = 500
COUNT = "SELECT count(*) FROM orders"
# A new order at a random place in the listing, so that nine in ten move a deep page.
INSERT = ("INSERT INTO orders (customer_id, number, ref, status, created_at, total, note)"
          " VALUES (2, -nextval('orders_id_seq'), gen_random_uuid(), 'new',"
          " timestamptz '2024-01-01 00:00+00' + random() * {minutes} * interval '1 min', 0, '')")
AGES = (20_000, 9_000, 250, 1)  # changes since a cutoff was learned


class Live(Contest):
    """The orders are watched, and are left as they were found."""

    def __init__(self, stage: Stage):
        super().__init__(stage)
        rig = stage.rig
        rig.cleanup.callback(rig.sql, "DELETE FROM orders WHERE number < 0; VACUUM orders")
        stage.watch("orders")
        self.depth, self.insert = stage.scaled(DEPTH), INSERT.format(minutes=stage.scaled(ORDERS) // 3)
        self.is_crowded = False
        self.writer = stage.client(rig.server.port, prepared=True)

    def after_a_write(self, sample: Sample) -> Sample:
        def both() -> float:
            self.writer.run(self.insert)
            return sample()
        return both

    def write(self, changes: int) -> None:
        self.writer.run_plain(f"DO $$ BEGIN FOR n IN 1..{changes} LOOP {self.insert}; COMMIT; END LOOP; END $$")

    def crowd(self, cleanup: ExitStack) -> None:
        """A steady writer, and a transaction that has written and stays open."""
        server, lingerer = self.stage.rig.server, self.stage.client(self.stage.rig.server.port)
        self.is_crowded = True
        lingerer.run_plain(f"BEGIN; {self.insert}")
        cleanup.callback(lingerer.run_plain, "ROLLBACK")
        script = server.home / "insert.sql"
        script.write_text(self.insert)
        server.give(script)
        command = self.stage.pgbench(server.port, "-n", "-Mprepared", f"-R{WRITES_PER_SECOND}", "-T600", f"-f{script}")
        steady = self.stage.background(command, script.with_suffix(".log"))

        def stop() -> None:
            assert steady.poll() is None, "the writer stopped early"
            steady.terminate()
            steady.wait()
        cleanup.callback(stop)

    def reader(self, prepared: bool) -> Client:
        client = self.stage.client(self.proxy.port, prepared)
        skip_to(client, BY_TIME, self.depth)
        return client

    def compare(self, work: str, client: Client, request: Callable[[Client, int], float], offsets: Iterator[int],
                hand: Walk, bound: float) -> Result:
        """Times requests, each after a write, from one cold page on."""
        self.forget()
        request(client, self.depth)
        sample = self.after_a_write(lambda: request(client, next(offsets)))
        rounds, per_round = self.stage.scaled(20, least=3), self.stage.scaled(50, least=20)
        may_lag = self.is_crowded and self.stage.is_quick  # behind the steady writer, until its cutoffs end
        before = self.proxy.stats()["shifted"]["pages"]
        with rewriting(self.proxy, 0 if may_lag else rounds * per_round // 2):
            for _ in range(WARM_UP):
                sample()
            ours, theirs = interleave([sample, self.after_a_write(hand)], rounds, per_round)
        stats = self.proxy.stats()
        assert may_lag or stats["shifted"]["pages"] > before or stats["reasons"]["not_cheaper"], "no page was shifted"
        assert_exact(client, next(offsets))
        return Result(f"{work}, {'prepared' if client.prepared else 'simple'}", ours, BY_HAND, theirs, at_most(bound))

    def onward(self) -> Iterator[int]:
        return count(self.depth + PAGE, PAGE)

    def anywhere(self) -> Iterator[int]:
        random = Random(0)
        return (random.randrange(1, self.depth // PAGE) * PAGE for _ in count())


def page(client: Client, offset: int) -> float:
    seconds = client.run(BY_TIME.by_offset, [offset])
    assert client.rows == PAGE, f"a page had {client.rows} rows"
    return seconds


def count_and_page(client: Client, offset: int) -> float:
    return client.run(COUNT) + page(client, offset)


def assert_exact(client: Client, offset: int) -> None:
    """Each cutoff comes from the one before, so a wrong shift anywhere in a walk still shows at its end."""
    client.run_plain("BEGIN ISOLATION LEVEL REPEATABLE READ")
    page(client, offset)
    got = client.last["id"]
    client.run_plain(f"{OFF} SELECT id FROM orders ORDER BY {BY_TIME.ordering} LIMIT {PAGE} OFFSET {offset}")
    assert got == client.last["id"], "the page differs from OFFSET's"
    client.run(COUNT)
    counted = client.last
    client.run_plain(f"{OFF} {COUNT}")
    assert counted == client.last, "the count differs from the server's"
    client.run_plain("COMMIT")


def under_writes(live: Live, condition: str) -> Iterator[Result]:
    for prepared in MODES.values():
        client, hand = live.reader(prepared), live.by_hand(BY_TIME, live.depth, prepared, lap=100)
        for work, request, offsets, bound in (("Next page", page, live.onward(), 1.5),
                                              ("Random jump", page, live.anywhere(), 3),
                                              ("Count and page", count_and_page, live.onward(), 3)):
            yield live.compare(f"{work}, {condition}", client, request, offsets, hand, bound)


def shifts(stage: Stage) -> Iterator[Result]:
    """The next page, a random jump, and a count with a page, each after a write, beside hand-written keyset."""
    return under_writes(Live(stage), "a write before each")


def crowded(stage: Stage) -> Iterator[Result]:
    """The same beside 500 writes a second and an open transaction."""
    live = Live(stage)
    with ExitStack() as cleanup:
        live.crowd(cleanup)
        yield from under_writes(live, f"{WRITES_PER_SECOND} writes a second and an open transaction")


def landmarks(stage: Stage) -> Iterator[Result]:
    """A cold page that lays landmarks, beside one that lays none: under `keyset`."""
    live, plain = Live(stage), Contest(stage, KEYSET)
    ours, theirs = interleave([one.cold(BY_TIME, live.depth) for one in (live, plain)], stage.scaled(15, least=3))
    with live.proxy.expect(keyset=1):
        page(stage.client(live.proxy.port), live.depth // 2)
    yield Result(f"Cold page at {live.depth:,} that lays landmarks", ours, "one that lays none", theirs, at_most(1.2))


def ageing(stage: Stage) -> Iterator[Result]:
    """The next page from cutoffs of several ages."""
    live, samples, ages = Live(stage), stage.scaled(5, least=3), [stage.scaled(age) for age in AGES]

    def cutoffs() -> Sample:
        """A proxy of its own learns one cutoff in each of several listings, and a sample uses one of them."""
        client, used = stage.client(stage.pgkeyset().port), count()
        sql = f"SELECT * FROM orders WHERE created_at > $1 ORDER BY {BY_TIME.ordering} LIMIT {PAGE} OFFSET $2"
        for listing in range(samples):
            for offset in range(live.depth - 2 * PAGE, live.depth + 1, PAGE):
                client.run(sql, [f"{2000 + listing}-01-01", offset])
        return lambda: client.run(sql, [f"{2000 + next(used)}-01-01", live.depth + PAGE])

    contenders = []
    for age, younger in zip(ages, [*ages[1:], 0]):
        contenders.append(cutoffs())
        live.write(age - younger)
    *older, newest = interleave(contenders, samples)
    for age, series in reversed([*zip(ages, older)]):
        yield Result(f"Next page, {age:,} changes after the last", series, "after 1", newest, None)
