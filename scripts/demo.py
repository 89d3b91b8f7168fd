"""`make demo`: deep pages of a throw-away table, straight from PostgreSQL and through pgkeyset."""

import sys
import time
from contextlib import ExitStack, closing
from statistics import median

from harness import Rig, Server
from harness.system import unwind_on_signals
from harness.wire import Connection, Message, query, values

ROWS, BATCH = 300_000, 10_000
PAGE = 25
OFFSETS = range(250_000, 250_000 + 21 * PAGE, PAGE)
LISTING = "SELECT * FROM events ORDER BY happened_at, id"

TABLE = "CREATE TABLE events (id bigint PRIMARY KEY, happened_at timestamptz NOT NULL, body text NOT NULL)"
# Events do not arrive in the order in which they happened, and three share each time.
LOAD = """
INSERT INTO events
SELECT n, timestamptz '2024-01-01 00:00+00' + n * 7919::bigint % {rows} / 3 * interval '1 min', repeat(md5(n::text), 8)
FROM generate_series({first}, {last}) AS n
"""

NEXT_STEPS = """
To try it on your own database, start the proxy and give your application its port:

    build/pgkeyset --upstream 127.0.0.1:5432 --listen 127.0.0.1:7432
    psql -h 127.0.0.1 -p 7432 YOUR_DATABASE

http://127.0.0.1:7433/ then shows which pages it speeds up. Behind a connection pool, add --scope shared.
If the database takes writes while you page, see docs/consistency.md."""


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


def walk(label: str, connection: Connection) -> tuple[list[list[Message]], float]:
    """Prints one line of times. Returns the replies, and the median seconds of the pages after the first."""
    replies, seconds = [], []
    for offset in OFFSETS:
        request = query(f"{LISTING} LIMIT {PAGE} OFFSET {offset}")
        start = time.perf_counter()
        replies.append(connection.ask(request))
        seconds.append(time.perf_counter() - start)
    print(f"  {label:<24}{seconds[0] * 1000:>10.2f} ms{median(seconds[1:]) * 1000:>14.2f} ms", flush=True)
    return replies, median(seconds[1:])


def main() -> int:
    with ExitStack() as cleanup:
        print("Starting a throw-away PostgreSQL and pgkeyset, and loading a table:", flush=True)
        rig = Rig(cleanup.enter_context(closing(Server(rows=0))), cleanup)
        proxy = rig.proxy()
        pair = proxy.pair()
        load(pair.direct)

        print(f"\nReading {len(OFFSETS)} pages in a row, from this one on:\n"
              f"  {LISTING} LIMIT {PAGE} OFFSET {OFFSETS[0]}\n\n"
              f"  {'':<24}{'first page':>13}{'next (median)':>17}", flush=True)
        wanted, slow = walk("straight to PostgreSQL", pair.direct)
        got, fast = walk("through pgkeyset", pair.proxied)
        rows = sum(len(values(reply)) for reply in got)
        if got != wanted or rows != len(OFFSETS) * PAGE:
            print("\nThe replies DIFFERED, or rows were missing. Please report this.", file=sys.stderr)
            return 1
        if proxy.stats()["pages"]["keyset"] != len(OFFSETS) - 1:
            print(f"\nSome pages were not rewritten: {proxy.stats()['pages']}. Please report this.", file=sys.stderr)
            return 1
        print(f"\nThe next pages came {slow / fast:,.0f} times as fast."
              f" All {rows} rows were identical, byte for byte.")
    print(f"Both servers are stopped and their files removed.\n{NEXT_STEPS}")
    return 0


if __name__ == "__main__":
    unwind_on_signals()
    sys.exit(main())
