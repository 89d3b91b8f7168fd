"""A watched table: what an application gains on a busy cluster, and what its writers pay."""

import subprocess
import time
from collections.abc import Iterator
from functools import partial
from random import Random

import django
from django.conf import settings
from django.core.paginator import Paginator
from django.db import connections, models

from harness import Rig
from harness.system import ROOT
from measure import Result, Sample, at_least, at_most, faster, interleave
from stage import Stage
from walking import MODES, PAGE, WARM_UP

POOL = 4
WRITERS = 8
WRITES_PER_SECOND = 200


def order_model(ports: dict[str, int]) -> type[models.Model]:
    """Sets Django up with one connection per alias."""
    settings.configure(USE_TZ=True, TIME_ZONE="UTC", DATABASES={
        alias: {"ENGINE": "django.db.backends.postgresql", "HOST": "127.0.0.1", "PORT": port, "USER": "postgres",
                "NAME": "postgres"} for alias, port in ports.items()})
    django.setup()

    class Order(models.Model):  # type: ignore[misc]  # Django ships no types
        id = models.BigIntegerField(primary_key=True)
        status = models.TextField()
        created_at = models.DateTimeField()
        total = models.DecimalField(max_digits=12, decimal_places=2)
        note = models.TextField()

        class Meta:
            app_label, db_table, ordering = "shop", "orders", ["-created_at", "-id"]

    return Order


def paginator(stage: Stage) -> Iterator[Result]:
    """A Django Paginator request with its count, over a pool, while another table is written."""
    rig, start = stage.rig, stage.scaled(900_000)
    rig.table("noise", 1)
    rig.watch("orders")
    rig.cleanup.callback(rig.unwatch, "orders")
    proxy = rig.proxy()
    script = rig.server.home / "noise.sql"
    script.write_text("UPDATE noise SET k = k + 1")
    rig.server.give(script)
    noise = stage.background(stage.pgbench(rig.server.port, "-n", f"-R{WRITES_PER_SECOND}", "-T300", f"-f{script}"),
                             script.with_suffix(".log"))
    pool = [f"pooled{n}" for n in range(POOL)]
    orders = order_model({"default": rig.server.port, **dict.fromkeys(pool, proxy.port)}).objects
    rig.cleanup.callback(connections.close_all)

    def requests(aliases: list[str], seen: list[list[int]]) -> Sample:
        def request() -> float:
            began = time.perf_counter()
            page = Paginator(orders.using(aliases[len(seen) % len(aliases)]), PAGE).page(start // PAGE + len(seen))
            seen.append([page.paginator.count, *(order.id for order in page)])
            return time.perf_counter() - began
        return request

    got: list[list[int]] = []
    wanted: list[list[int]] = []
    pooled = requests(pool, got)
    for _ in range(WARM_UP):
        pooled()
    assert proxy.stats()["pages"]["keyset"] >= WARM_UP - 1, f"not rewritten: {proxy.stats()['pages']}"
    ours, theirs = interleave([pooled, requests(["default"], wanted)], 5, [stage.scaled(200), 1])
    assert got[:len(wanted)] == wanted, "the contenders' rows differ"
    assert noise.poll() is None, "the writer stopped early"
    yield Result(f"Django request with its count at {start:,}", ours, "direct", theirs, faster(50))


def watch(stage: Stage) -> Iterator[Result]:
    """A single-row UPDATE of a watched table, beside one under version 1 of `watch` and one that is not watched."""
    new, old = (stage.rig.private(settings="fsync = on") for _ in range(2))
    for rig, table in ((new, "t"), (old, "t"), (old, "plain")):
        rig.table(table)
    new.watch("t")
    old.sql((ROOT / "tests/e2e/released/watch_v1.sql").read_text())

    def updates(rig: Rig, table: str, prepared: bool, commit: str) -> Sample:
        client, rows = stage.client(rig.server.port, prepared), Random(0)
        client.run(f"SET synchronous_commit = {commit}")
        return lambda: client.run(f"UPDATE {table} SET k = k + 1 WHERE id = $1", [rows.randint(1, 30000) * 10])

    def compare(condition: str, commit: str = "on") -> Iterator[Result]:
        for mode, prepared in MODES.items():
            ours, counted, plain = interleave([updates(rig, table, prepared, commit) for rig, table in (
                (new, "t"), (old, "t"), (old, "plain"))], 30, stage.scaled(100))
            yield Result(f"Watched UPDATE, {condition}, {mode}", ours, "version 1", counted, at_most(1))
            yield Result(f"Watched UPDATE, {condition}, {mode}", ours, "not watched", plain,
                         at_most(1.15) if commit == "on" else None)

    yield from compare("durable")
    yield from compare("synchronous_commit off", commit="off")
    for rig in (new, old):
        rig.connect().rows("BEGIN; SELECT pg_current_xact_id()")
    yield from compare("durable, beside a long transaction")


def writers(stage: Stage) -> Iterator[Result]:
    """The throughput of 8 writers that update single rows of one table, with durable commits."""
    rig = stage.rig.private(settings="fsync = on")
    for table in ("t", "plain"):
        rig.table(table)
    rig.watch("t")

    def throughput(table: str, mode: str) -> float:
        script = rig.server.home / "update.sql"
        script.write_text(f"\\set id 10 * random(1, 30000)\nUPDATE {table} SET k = k + 1 WHERE id = :id;\n")
        length = "-t20" if stage.is_quick else "-T2"
        command = stage.pgbench(rig.server.port, "-n", f"-c{WRITERS}", length, f"-M{mode}", f"-f{script}")
        report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return float(report.partition("tps = ")[2].split()[0])

    for mode in MODES:
        ours, theirs = interleave([partial(throughput, table, mode) for table in ("t", "plain")], stage.scaled(5))
        yield Result(f"{WRITERS} writers on a watched table, durable, {mode}", ours, "not watched", theirs,
                     at_least(0.85), "tps")
