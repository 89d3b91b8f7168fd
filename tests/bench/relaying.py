"""What the hop costs everything that is not a page."""

import re
import resource
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from harness.peers import Hop
from harness.wire import Connection, errors, message, query
from measure import Result, Series, at_least, at_most, interleave
from stage import Stage, cpu_seconds

ROW_BYTES = 1000
READY = message("Z", b"I")


def race(work: Callable[[Hop], tuple[float, float]], hops: list[Hop], rounds: int) -> tuple[list[Series], list[Series]]:
    """`work` returns its rate and the CPU that it cost the hop. This returns each hop's rates, and its costs."""
    costs = [Series() for _ in hops]

    def run(hop: Hop, spent: Series) -> float:
        rate, cost = work(hop)
        spent.rounds.append([cost])
        return rate

    return interleave([partial(run, hop, spent) for hop, spent in zip(hops, costs)], rounds), costs


def statements(stage: Stage) -> Iterator[Result]:
    """pgbench's select-only script beside PgBouncer."""
    subprocess.run(stage.pgbench(stage.rig.server.port, "-i", "-s1"), check=True, capture_output=True)
    hops = [stage.pgkeyset(), stage.pgbouncer()]

    def select_only(mode: str, clients: int, hop: Hop) -> tuple[float, float]:
        """Counts only the second busy second, when the backends have started."""
        marks: list[tuple[float, float, float]] = []
        with subprocess.Popen(stage.pgbench(hop.port, "-nS", f"-M{mode}", f"-c{clients}", "-T60", "-P1"),
                              stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as pgbench:
            for line in pgbench.stderr or []:
                progress = re.match(r"progress: ([\d.]+) s, ([\d.]+) tps", line)
                assert progress, line
                mark = float(progress[1]), float(progress[2]), cpu_seconds(hop.pid)
                marks = [*marks, mark] if mark[1] > 0 else []
                if len(marks) == 2:
                    break
            pgbench.terminate()
        (began, _, cpu_before), (ended, rate, cpu_after) = marks
        return rate, (cpu_after - cpu_before) / (rate * (ended - began))

    for mode, clients in (("simple", 1), ("simple", 8), ("extended", 8), ("extended", 64)):
        rates, cpu = race(partial(select_only, mode, clients), hops, stage.scaled(4))
        work = f"pgbench -S -M {mode} -c {clients}"
        yield Result(f"{work}: throughput", rates[0], "PgBouncer", rates[1], at_least(1), "tps")
        yield Result(f"{work}: proxy CPU a statement", cpu[0], "PgBouncer", cpu[1], at_most(1))


def download(sql: str, size: int, connection: Connection) -> None:
    """Counts the bytes without decoding them, so that the client is never the slowest link."""
    connection.socket.sendall(query(sql))
    buffer, received, tail = bytearray(1 << 20), 0, b""
    while tail != READY:
        count = connection.socket.recv_into(buffer)
        assert count, "the connection closed"
        received += count
        tail = (tail + buffer[max(0, count - len(READY)):count])[-len(READY):]
    assert received >= size, f"only {received} bytes came"


def upload(size: int, connection: Connection) -> None:
    connection.ask(query("CREATE TEMP TABLE sink (line text); COPY sink FROM STDIN WHERE false"), until="G")
    chunk = message("d", (b"x" * (ROW_BYTES - 1) + b"\n") * 8) * 125  # 8 kB messages, as psql sends
    for _ in range(size // (ROW_BYTES * 1000)):
        connection.socket.sendall(chunk)
    assert not errors(connection.ask(message("c")))


def bulk(stage: Stage) -> Iterator[Result]:
    """A 300 MB result and a 300 MB COPY in each direction, in rows of 1 kB, beside HAProxy."""
    hops, size = [stage.pgkeyset(), stage.haproxy()], stage.scaled(300) * 10**6
    rows = f"SELECT repeat('x', {ROW_BYTES}) FROM (SELECT generate_series(1, {size // ROW_BYTES})) AS n"

    def transfer(move: Callable[[Connection], None], hop: Hop) -> tuple[float, float]:
        with closing(Connection(hop.port)) as connection:
            start, cpu = time.perf_counter(), cpu_seconds(hop.pid)
            move(connection)
            return size / 1e6 / (time.perf_counter() - start), (cpu_seconds(hop.pid) - cpu) / (size / 1e9)

    for name, move in (("result", partial(download, rows, size)),
                       ("COPY out", partial(download, f"COPY ({rows}) TO STDOUT", size)),
                       ("COPY in", partial(upload, size))):
        rates, cpu = race(partial(transfer, move), hops, 9)
        yield Result(f"{size // 10**6} MB {name}: throughput", rates[0], "HAProxy", rates[1], at_least(0.9), "MB/s")
        yield Result(f"{size // 10**6} MB {name}: proxy CPU a GB", cpu[0], "HAProxy", cpu[1], None)


def idle(stage: Stage) -> Iterator[Result]:
    """The proxy's resident memory for each of 2,000 connections that have run a statement and gone quiet."""
    count, (_, most_files) = stage.scaled(2000), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    limit = f"max_connections = {count + 10}"
    proxy = stage.rig.private(settings=limit).proxy(settings=limit)
    proxy.connect().rows("SELECT 1")  # the first connection pays for what all share
    before = proxy.memory_kib()
    for _ in range(count):
        proxy.connect().rows("SELECT 1")
    each = (proxy.memory_kib() - before) / count
    yield Result(f"Idle connection, at {count:,}", Series([[each]]), "the budget", Series([[4]]), at_most(1), "KiB")
