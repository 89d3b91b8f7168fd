"""`make bench`: runs benchmarks and writes results.md and the plots."""

import argparse
import os
import re
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import fleet
import growth
import live
import relaying
import shifting
import tenancy
import unaided
import walking
import whole_site
from harness import BINARY, Rig, Server
from harness.system import unwind_on_signals
from measure import Result, Series, amount, number
from stage import Stage, find

Benchmark = Callable[[Stage], Iterator[Result | str]]  # a string is a note under the table
# Each group is one table of the report.
GROUPS: dict[str, list[Benchmark]] = {
    "quiet": [walking.offset, walking.rules, walking.shapes, walking.unproven, tenancy.tenants, walking.connecting,
              walking.learning, walking.depth, walking.export],
    "unaided": [unaided.small_count, unaided.tied, unaided.unindexed, unaided.busy],
    "growing": [growth.crowding, growth.bulking, growth.tenancies, growth.memory],
    "live": [shifting.shifts, shifting.crowded, shifting.landmarks, live.paginator, shifting.ageing],
    "fleet": [fleet.balanced, fleet.stored],
    "site": [whole_site.site],
    "writes": [live.watch, live.writers],
    "relay": [relaying.statements, relaying.bulk, relaying.idle],
}
WITHOUT_THE_SHOP = {"growing", "writes", "relay"}
BENCHMARKS = {one.__name__: one for group in GROUPS.values() for one in group}
QUICK = 0.05
SETTINGS = ("shared_buffers = 1GB\nmaintenance_work_mem = 256MB\nmax_wal_size = 8GB\ncheckpoint_timeout = 1h\n"
            "max_connections = 200")
HEADER = """\
| Work | pgkeyset | p99 | Spread | Beside | Median | p99 | Spread | Ratio | Target | Met |
|---|--:|--:|--:|---|--:|--:|--:|--:|---|---|"""


def cells(series: Series, unit: str) -> list[str]:
    return [amount(series.median, unit), amount(series.p99, unit),
            "" if series.spread is None else f"{series.spread:.0%}"]


def table_row(result: Result) -> str:
    row = [result.work, *cells(result.ours, result.unit), result.beside, *cells(result.theirs, result.unit),
           f"{number(result.ratio)}×", result.target.text if result.target else "",
           {True: "yes", False: "**no**", None: ""}[result.met]]
    return f"| {' | '.join(row)} |"


def machine(server: Server) -> str:
    cpu = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = [subprocess.check_output([binary, flag], text=True).splitlines()[0].split(" - ")[0]
                for binary, flag in ((str(BINARY), "--version"), (find("pgbouncer"), "-V"), (find("haproxy"), "-v"))]
    return (f"{len(os.sched_getaffinity(0))} cores of {cpu[1] if cpu else os.uname().machine}, {memory:.0f} GiB."
            f" PostgreSQL {server.sql('SHOW server_version').split()[0]}, {', '.join(versions)}; all on loopback.")


def arguments() -> argparse.Namespace:
    names = "\n".join(f"{title}\n" + "\n".join(f"  {one.__name__:<12}{one.__doc__}" for one in group)
                      for title, group in GROUPS.items())
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
                                     epilog=names)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the benchmarks or groups to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="a twentieth of the size: only shows that they run")
    parser.add_argument("--output", type=Path, default=Path("build/bench"), metavar="FOLDER")
    args = parser.parse_args()
    if unknown := set(args.names) - {*GROUPS, *BENCHMARKS}:
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join([*GROUPS, *BENCHMARKS])}")
    return args


def choose(names: list[str]) -> dict[str, list[Benchmark]]:
    groups = {title: [one for one in group if not names or title in names or one.__name__ in names]
              for title, group in GROUPS.items()}
    return {title: group for title, group in groups.items() if group}


def run(benchmark: Benchmark, server: Server, args: argparse.Namespace, write: Callable[[str], None]) -> bool:
    """A missed target is a result. Only a benchmark that cannot run, or that sees a wrong row, is a failure."""
    start = time.monotonic()
    try:
        with ExitStack() as cleanup:
            for result in benchmark(Stage(Rig(server, cleanup), QUICK if args.quick else 1, args.output)):
                write(result if isinstance(result, str) else table_row(result))
    except Exception:
        traceback.print_exc()
        write(f"| {benchmark.__name__}: **failed to run** |")
        return False
    print(f"({benchmark.__name__} took {time.monotonic() - start:.0f} s)", file=sys.stderr)
    return True


def main() -> int:
    args, passed = arguments(), True
    chosen = choose(args.names)
    rows = round(walking.ORDERS * (QUICK if args.quick else 1)) if set(chosen) - WITHOUT_THE_SHOP else 0
    args.output.mkdir(parents=True, exist_ok=True)
    print(f"Starting PostgreSQL with {rows:,} orders. The load average is {os.getloadavg()[0]:.1f}.", file=sys.stderr)
    with closing(Server(rows=rows, settings=SETTINGS)) as server, (args.output / "results.md").open("w") as report:
        def write(line: str) -> None:
            for out in (sys.stdout, report):
                print(line, file=out, flush=True)

        server.sql("CHECKPOINT")
        write(machine(server))
        for title, group in chosen.items():
            write(f"\n`make bench ROWS={title}`\n\n{HEADER}")
            for benchmark in group:
                passed &= run(benchmark, server, args, write)
    print(f"The results are in {args.output}/", file=sys.stderr)
    return 0 if passed else 1


if __name__ == "__main__":
    unwind_on_signals()
    sys.exit(main())
