"""What a cutoff cannot help, beside the same through PgBouncer."""

from collections.abc import Iterator
from functools import partial

from libpq import Client
from measure import Result, at_most, interleave
from stage import Stage
from walking import BY_TIME, MODES, ORDERS, PAGE, Contest, Listing, Walk, assert_same_rows

TARGET = at_most(1.1)


def race(stage: Stage, work: str, listing: Listing, start: int, rounds: int, per_round: int, *, commits: bool = False,
         modes: dict[str, bool] = MODES) -> Iterator[Result]:
    writer, start = stage.client(stage.rig.server.port), min(start, stage.scaled(ORDERS) // 2)

    def page(walk: Walk) -> float:
        if commits:
            writer.run("SELECT pg_current_xact_id()")
        return walk()

    for mode, prepared in modes.items():
        contest = Contest(stage)  # anew, so that the proxy has yet to find out that it cannot gain
        walks = [Walk(stage.client(port, prepared), listing, start, lap=2 if start == PAGE else ORDERS)
                 for port in (contest.proxy.port, contest.bouncer.port)]
        ours, theirs = interleave([partial(page, walk) for walk in walks], stage.scaled(rounds, least=3), per_round)
        assert_same_rows(*walks)
        yield Result(f"{work} at {start:,}, {mode}", ours, "PgBouncer", theirs, TARGET)


def busy(stage: Stage) -> Iterator[Result]:
    """Pages of a table that is not watched, with a commit before each."""
    yield from race(stage, "Busy and not watched", BY_TIME, PAGE, 30, 100, commits=True)
    yield from race(stage, "Busy and not watched", BY_TIME, 10_000, 15, 8, commits=True)


def tied(stage: Stage) -> Iterator[Result]:
    """Pages that always tie."""
    yield from race(stage, "Always tied", Listing("created_at"), PAGE, 30, 100)
    yield from race(stage, "Always tied", Listing("created_at"), 10_000, 15, 8, modes={"simple": False})


def unindexed(stage: Stage) -> Iterator[Result]:
    """Pages without an index."""
    for start, rounds in ((PAGE, 15), (10_000, 5)):
        yield from race(stage, "No index", Listing("total, id"), start, rounds, 1, modes={"simple": False})


def small_count(stage: Stage) -> Iterator[Result]:
    """A count of 200 rows."""
    def count(client: Client) -> float:
        seconds = client.run("SELECT count(*) FROM customers")
        assert client.last["count"] == "200", "a wrong count"
        return seconds

    for mode, prepared in MODES.items():
        hops = stage.pgkeyset(), stage.pgbouncer()
        ours, theirs = interleave([partial(count, stage.client(hop.port, prepared)) for hop in hops],
                                  stage.scaled(30, least=3), 100)
        yield Result(f"A count of 200 rows, {mode}", ours, "PgBouncer", theirs, TARGET)
