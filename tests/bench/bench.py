"""`make bench`: runs benchmarks and writes results.md and latency.svg."""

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

import growth
import live
import paging
import relaying
from harness import BINARY, Rig, Server
from harness.system import unwind_on_signals
from measure import Result, Series
from stage import Stage, find

Benchmark = Callable[[Stage], Iterator[Result]]
ON_THE_SHOP: list[Benchmark] = [paging.offset, paging.keyset, paging.shapes, paging.guarded, paging.depth,
                                paging.export, live.paginator, paging.unhelped, growth.growth]
BENCHMARKS = {one.__name__: one for one in [*ON_THE_SHOP, relaying.statements, relaying.bulk, relaying.idle,
                                            live.watch]}
QUICK = 0.05
SETTINGS = ("shared_buffers = 1GB\nmaintenance_work_mem = 256MB\nmax_wal_size = 8GB\ncheckpoint_timeout = 1h\n"
            "max_connections = 200")
HEADER = """\
Each figure is the median, then the 99th percentile where there are 100 samples or more, then the spread: the
interquartile range of the rounds' medians.

| Work | pgkeyset | p99 | Spread | Beside | Median | p99 | Spread | Ratio | Target | Met |
|---|--:|--:|--:|---|--:|--:|--:|--:|---|---|"""


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s" and value < 1:
        value, unit = (value * 1e3, "ms") if value >= 1e-3 else (value * 1e6, "µs")
    return f"{number(value)} {unit}"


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
            f" PostgreSQL {server.sql('SHOW server_version').split()[0]}, {', '.join(versions)}; all on loopback.\n")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
                                     epilog="\n".join(f"{name:<12}{one.__doc__}" for name, one in BENCHMARKS.items()))
    parser.add_argument("names", nargs="*", metavar="NAME", help="the benchmarks to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="a twentieth of the size: only shows that they run")
    parser.add_argument("--output", type=Path, default=Path("build/bench"), metavar="FOLDER")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
    return args


def main() -> int:
    """A missed target is a result. Only a benchmark that cannot run, or that sees a wrong row, is a failure."""
    args = arguments()
    chosen, scale = [BENCHMARKS[name] for name in args.names or BENCHMARKS], QUICK if args.quick else 1
    rows, failures = round(paging.ORDERS * scale) if set(chosen) & set(ON_THE_SHOP) else 0, 0
    args.output.mkdir(parents=True, exist_ok=True)
    print(f"Starting PostgreSQL with {rows:,} orders. The load average is {os.getloadavg()[0]:.1f}.", file=sys.stderr)
    with closing(Server(rows=rows, settings=SETTINGS)) as server, (args.output / "results.md").open("w") as report:
        def write(line: str) -> None:
            for out in (sys.stdout, report):
                print(line, file=out, flush=True)

        server.sql("CHECKPOINT")
        write(f"{machine(server)}\n{HEADER}")
        for benchmark in chosen:
            start = time.monotonic()
            try:
                with ExitStack() as cleanup:
                    for result in benchmark(Stage(Rig(server, cleanup), scale, args.output)):
                        write(table_row(result))
            except Exception:
                failures += 1
                traceback.print_exc()
                write(f"| {benchmark.__name__}: **failed to run** |")
            print(f"({benchmark.__name__} took {time.monotonic() - start:.0f} s)", file=sys.stderr)
    print(f"The results are in {args.output}/", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    unwind_on_signals()
    sys.exit(main())
