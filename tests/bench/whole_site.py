"""A whole site on the watched orders: directly, through PgBouncer and through pgkeyset."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from threading import Event

from libpq import Client
from measure import Result, Series, amount, at_least, interleave
from plot import Panel, draw_bars
from shifting import COUNT, Live
from stage import Stage, rewriting
from walking import OFF, ORDERS, PAGE, Listing

NEWEST_FIRST = Listing("created_at DESC, id DESC")
POOL = 8
FIRST_PAGES = 10
# Each kind's share of the requests, and the pgbench commands that choose its page. A client keeps its variables.
VISITORS = {
    "reader": (60, f"\\set page random_exponential(0, {FIRST_PAGES - 1}, 4)"),
    "crawler": (30, f"\\set step :step + 1\n\\set page (:client_id * :pages / {POOL} + :step) % :pages"),
    "jumper": (10, "\\set page random(0, :pages - 1)"),
}
WRITES_PER_SECOND = 100
WRITES = {
    "INSERT INTO orders (customer_id, number, ref, status, created_at, total, note)"
    " VALUES (2, -nextval('orders_id_seq'), gen_random_uuid(), 'new', now(), 0, '')": 50,
    "UPDATE orders SET total = total + 1 WHERE id = $1": 40,
    "DELETE FROM orders WHERE customer_id = 2"
    " AND number = (SELECT max(number) FROM orders WHERE customer_id = 2 AND number < 0)": 10,
}
ROUNDS, TURN = 3, 10  # a turn is in seconds
RAMP = 0.2  # the share of a turn in which new backends warm up


def mix(stage: Stage) -> list[str]:
    readers, crawlers, jumpers = (share for share, _ in VISITORS.values())
    inserts, updates, deletes = WRITES.values()
    return [f"{POOL} clients without a pause, on {stage.scaled(ORDERS):,} watched orders."
            f" A request is a count and a page of {PAGE}, newest first.",
            f"{readers}% read one of the first {FIRST_PAGES} pages, {crawlers}% crawl on to their next deep page,"
            f" and {jumpers}% jump to any page.",
            f"{WRITES_PER_SECOND} writes a second take the same way: {inserts}% inserts, {updates}% updates and"
            f" {deletes}% deletes, without fsync."]


def tree_cpu_seconds(pid: int) -> float:
    """The CPU of a process and of its children, those that have ended too."""
    def stat(process: int | str) -> list[str]:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()

    while True:
        before, ticks = stat(pid), 0
        for process in filter(str.isdigit, os.listdir("/proc")):
            with suppress(FileNotFoundError, ProcessLookupError):
                fields = stat(process)
                ticks += sum(map(int, fields[11:13])) if int(fields[1]) == pid else 0
        if stat(pid)[13:15] == before[13:15]:  # else a child was reaped meanwhile
            return (ticks + sum(map(int, before[11:15]))) / os.sysconf("SC_CLK_TCK")


@contextmanager
def writing(port: int, orders: int, seed: int) -> Iterator[list[float]]:
    """Writes at a steady rate, and at least once. Gives the writes' latencies."""
    latencies: list[float] = []
    done, random = Event(), Random(seed)

    def write() -> None:
        with closing(Client(port)) as client:
            start = time.monotonic()
            while not latencies or not done.wait(start + len(latencies) / WRITES_PER_SECOND - time.monotonic()):
                sql, number = random.choices([*WRITES], [*WRITES.values()])[0], random.randint(1, orders)
                latencies.append(client.run(sql, [number * 3 + number % 2]))  # an id, as shop.sql makes it

    with ThreadPoolExecutor(1) as thread:
        writer = thread.submit(write)
        try:
            yield latencies
        finally:
            done.set()
            writer.result()


@dataclass
class Contender:
    name: str
    port: int
    rates: Series = field(default_factory=Series)
    requests: Series = field(default_factory=Series)
    cpu: Series = field(default_factory=Series)
    writes: Series = field(default_factory=Series)


class Site(Live):
    def __init__(self, stage: Stage):
        super().__init__(stage)
        self.orders = stage.scaled(ORDERS)
        self.pages = self.orders // PAGE
        self.postmaster = int((stage.rig.server.data / "postmaster.pid").read_text().split()[0])

    def first_step(self, seed: int) -> int:
        """Each round's crawlers go where those of the round before have not been."""
        return self.pages // POOL * (2 * seed + 1) // (2 * ROUNDS + 2)

    def visit(self, port: int, seed: int) -> list[tuple[float, float]]:
        """One run of pgbench. Gives each request's start and its latency, in the order of their starts."""
        with TemporaryDirectory(dir=self.stage.rig.server.home) as folder:
            page = NEWEST_FIRST.by_offset.replace("$1", ":offset")
            for name, (_, choice) in VISITORS.items():
                Path(folder, name).write_text(f"{choice}\n\\set offset :page * {PAGE}\n{COUNT};\n{page};\n")
            done = subprocess.run(self.stage.pgbench(
                port, "-nl", f"-c{POOL}", "-t8" if self.stage.is_quick else f"-T{TURN}", f"--random-seed={seed + 1}",
                f"-Dpages={self.pages}", f"-Dstep={self.first_step(seed)}",
                *(f"-f{name}@{share}" for name, (share, _) in VISITORS.items())),
                cwd=folder, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            lines = [[*map(int, line.split())] for log in Path(folder).glob("pgbench_log.*")
                     for line in log.read_text().splitlines()]
        return sorted((second + (micro - took) / 1e6, took / 1e6) for _, _, took, _, second, micro in lines)

    def turn(self, contender: Contender, seed: int) -> float:
        """Gives the requests a second that began after the ramp, and records the rest in the contender."""
        with writing(contender.port, self.orders, seed) as writes:
            before = tree_cpu_seconds(self.postmaster)
            requests = self.visit(contender.port, seed)
            contender.cpu.rounds.append([(tree_cpu_seconds(self.postmaster) - before) / len(requests)])
        first, last = requests[0][0], requests[-1][0]
        steady = [latency for start, latency in requests if start > first + RAMP * (last - first)]
        contender.requests.rounds.append(steady)
        contender.writes.rounds.append(writes)
        return len(steady) / ((1 - RAMP) * (last - first))

    def audit(self, seed: int) -> None:
        """pgbench discards its rows. But each cutoff comes from an earlier one, so a wrong shift would still show."""
        crawled = [self.pages * client // POOL + self.first_step(seed) + step
                   for client in range(POOL) for step in range(10)]
        pages = [*range(FIRST_PAGES), *crawled, *Random(seed).sample(range(self.pages), 100)]
        with writing(self.proxy.port, self.orders, seed), closing(Client(self.proxy.port)) as client:
            client.run_plain("BEGIN ISOLATION LEVEL REPEATABLE READ")
            client.run_plain(f"{OFF} SELECT array_to_string(ARRAY(SELECT id FROM orders"
                             f" ORDER BY {NEWEST_FIRST.ordering}), ' ') AS ids")
            ids = client.last["ids"].split()
            with rewriting(self.proxy, len(pages) // 2):
                for page in pages:
                    client.run(COUNT)
                    assert int(client.last["count"]) == len(ids), "the count differs from the server's"
                    client.run(NEWEST_FIRST.by_offset, [page * PAGE])
                    assert (client.rows, client.last["id"]) == (PAGE, ids[(page + 1) * PAGE - 1]), "a wrong page"


def panels(contenders: list[Contender]) -> list[Panel]:
    def panel(title: str, values: list[float | None], unit: str = "s") -> Panel:
        return title, [(one.name, value or 0, amount(value, unit)) for one, value in zip(contenders, values)]

    return [panel("Requests a second", [one.rates.median for one in contenders], ""),
            panel("PostgreSQL's CPU a request", [one.cpu.median for one in contenders]),
            panel("A request, median", [one.requests.median for one in contenders]),
            panel("A request, 99th percentile", [one.requests.p99 for one in contenders]),
            panel("A write, median", [one.writes.median for one in contenders]),
            panel("A write, 99th percentile", [one.writes.p99 for one in contenders])]


def site(stage: Stage) -> Iterator[Result | str]:
    """Readers, crawlers, jumps, counts and writers at once. Draws site.svg, and keeps /stats in site.json."""
    shop = Site(stage)
    contenders = [Contender("direct", stage.rig.server.port), Contender("PgBouncer", shop.bouncer.port),
                  ours := Contender("pgkeyset", shop.proxy.port)]

    def turn(contender: Contender) -> float:
        rate = shop.turn(contender, seed := len(contender.cpu.rounds))
        if contender is ours:
            shop.audit(seed)
        return rate

    shop.turn(Contender("from cold", ours.port), ROUNDS)
    stats = {"warmed_up": shop.proxy.stats()}
    rates = interleave([partial(turn, one) for one in contenders], stage.scaled(ROUNDS))
    for contender, series in zip(contenders, rates):
        contender.rates = series
    (stage.output / "site.json").write_text(json.dumps({**stats, "at_the_end": shop.proxy.stats()}, indent=1))
    (stage.output / "site.svg").write_text(draw_bars("A whole site", panels(contenders), mix(stage)))
    for other in contenders[:-1]:
        yield Result("Whole site: throughput", ours.rates, other.name, other.rates, at_least(50), "requests/s")
        yield Result("Whole site: a request", ours.requests, other.name, other.requests, None)
        yield Result("Whole site: PostgreSQL's CPU a request", ours.cpu, other.name, other.cpu, None)
        yield Result("Whole site: a write", ours.writes, other.name, other.writes, None)
    yield "\n" + " ".join(mix(stage))
