"""`make demo`: deep pages of a table that is being written, straight from PostgreSQL and through pgkeyset."""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle
from random import Random
from statistics import median
from threading import Event

from harness import Pair, Rig, Server
from harness.system import unwind_on_signals
from harness.wire import Connection, Message, query, values

ROWS, BATCH = 300_000, 10_000
PAGE = 25
POOL, WRITES_PER_SECOND = 4, 200
OFFSETS = range(250_000, 250_000 + 21 * PAGE, PAGE)
LISTING = "SELECT * FROM events ORDER BY happened_at, id"
COUNT = "SELECT count(*) FROM events"

TABLE = "CREATE TABLE events (id bigint PRIMARY KEY, happened_at timestamptz NOT NULL, body text NOT NULL)"
# Events do not arrive in the order in which they happened, and three share each time.
LOAD = """
INSERT INTO events
SELECT n, timestamptz '2024-01-01 00:00+00' + n * 7919::bigint % {rows} / 3 * interval '1 min', repeat(md5(n::text), 8)
FROM generate_series({first}, {last}) AS n
"""
INSERT = "INSERT INTO events VALUES ({id}, timestamptz '2024-01-01 00:00+00' + interval '{minutes} min', 'new')"

NEXT_STEPS = """
To try it on your own database, watch the tables that you page, start the proxy, and give your application its port:

    build/pgkeyset watch YOUR_TABLE | psql YOUR_DATABASE
    build/pgkeyset --upstream 127.0.0.1:5432 --listen 127.0.0.1:7432
    psql -h 127.0.0.1 -p 7432 YOUR_DATABASE

http://127.0.0.1:7433/ then shows which pages it speeds up. docs/watch.md says what `watch` installs."""


def show_progress(done: int) -> None:
    """Redraws one line on a terminal; elsewhere prints a line for each third."""
    bar = f"  [{'#' * (30 * done // ROWS):<30}] {done:>7,} of {ROWS:,} rows"
    if sys.stdout.isatty():
        print(f"\r{bar}", end="\n" if done == ROWS else "", flush=True)
    elif done % (ROWS // 3) == 0:
        print(bar, flush=True)


def load(connection: Connection) -> None:
    connection.rows(TABLE)
    for done in range(BATCH, ROWS + 1, BATCH):
        connection.rows(LOAD.format(rows=ROWS, first=done - BATCH + 1, last=done))
        show_progress(done)
    connection.rows("CREATE INDEX ON events (happened_at, id)")
    connection.rows("VACUUM ANALYZE events")


@contextmanager
def steady_writer(connection: Connection) -> Iterator[None]:
    """Inserts and deletes events all over the listing, so that every deep page keeps moving."""
    done, random = Event(), Random(0)

    def write() -> None:
        id = ROWS
        while not done.wait(1 / WRITES_PER_SECOND):
            id += 1
            connection.rows(INSERT.format(id=id, minutes=random.randrange(ROWS // 3)) if id % 4
                            else f"DELETE FROM events WHERE id = {random.randrange(ROWS)}")

    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(write)
        try:
            yield
        finally:
            done.set()
        writing.result()


def request(connection: Connection, offset: int, seconds: list[float]) -> list[Message]:
    start = time.perf_counter()
    replies = connection.ask(query(COUNT)) + connection.ask(query(f"{LISTING} LIMIT {PAGE} OFFSET {offset}"))
    seconds.append(time.perf_counter() - start)
    return replies


def request_twice(pair: Pair, offset: int, slow: list[float], fast: list[float]) -> list[Message] | None:
    """The replies, if they are equal. Both connections get one snapshot, or the writer would make them differ."""
    (snapshot,), = pair.direct.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_export_snapshot()")
    pair.proxied.rows(f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{snapshot}'")
    got, wanted = request(pair.proxied, offset, fast), request(pair.direct, offset, slow)
    for connection in (pair.proxied, pair.direct):
        connection.rows("COMMIT")
    return got if got == wanted else None


def main() -> int:
    with ExitStack() as cleanup:
        print("Starting a throw-away PostgreSQL and pgkeyset, and loading a table:", flush=True)
        rig = Rig(cleanup.enter_context(closing(Server(rows=0))), cleanup)
        load(rig.connect())
        rig.watch("events")
        proxy = rig.proxy()
        pool = [proxy.pair() for _ in range(POOL)]

        print(f"\nThe table is watched, and a writer inserts and deletes up to {WRITES_PER_SECOND} rows a second.\n"
              f"Making {len(OFFSETS)} requests over a pool of {POOL} connections, each for a count and the next page:\n"
              f"  {COUNT}\n  {LISTING} LIMIT {PAGE} OFFSET {OFFSETS[0]}\n", flush=True)
        slow: list[float] = []
        fast: list[float] = []
        with steady_writer(rig.connect()):
            replies = [request_twice(pair, offset, slow, fast) for offset, pair in zip(OFFSETS, cycle(pool))]
        print(f"  {'':<24}{'first request':>13}{'next (median)':>17}")
        for label, seconds in (("straight to PostgreSQL", slow), ("through pgkeyset", fast)):
            print(f"  {label:<24}{seconds[0] * 1000:>10.2f} ms{median(seconds[1:]) * 1000:>14.2f} ms")

        rows, stats = [values(reply or []) for reply in replies], proxy.stats()
        if any(len(found) != 1 + PAGE for found in rows):
            print("\nThe replies DIFFERED, or rows were missing. Please report this.", file=sys.stderr)
            return 1
        if not all(stats["shifted"].values()):
            print(f"\nNothing was shifted: {stats['pages']} {proxy.reasons()}. Please report this.", file=sys.stderr)
            return 1
        print(f"\nThe next requests came {median(slow[1:]) / median(fast[1:]):,.0f} times as fast, while the table went"
              f" from {int(rows[0][0][0] or 0):,} to {int(rows[-1][0][0] or 0):,} rows.\n"
              f"Writes had moved {stats['shifted']['pages']} of the pages. All {len(rows)} counts and"
              f" {len(rows) * PAGE} rows were identical, byte for byte.")
    print(f"Both servers are stopped and their files removed.\n{NEXT_STEPS}")
    return 0


if __name__ == "__main__":
    unwind_on_signals()
    sys.exit(main())
