"""What a benchmark runs on: PostgreSQL with the shop, and pgkeyset, PgBouncer and HAProxy in front of it."""

import ctypes
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness import SERVER_USER, Proxy, Rig, client_tool
from harness.peers import Hop, haproxy, pgbouncer
from libpq import Client


def find(daemon: str) -> str:
    return shutil.which(daemon, path=f"{os.environ['PATH']}:/usr/sbin") or daemon


def cpu_seconds(pid: int) -> float:
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


@contextmanager
def rewriting(proxy: Proxy, pages: int) -> Iterator[None]:
    """At least so many of the pages within must be `keyset`, unless a slow machine has made the proxy back off."""
    before = proxy.stats()["pages"]["keyset"]
    yield
    stats = proxy.stats()
    assert stats["pages"]["keyset"] - before >= pages or stats["reasons"]["not_cheaper"], (
        f"not rewritten: {stats['pages']} {proxy.reasons()}")


@dataclass
class Stage:
    """All that a benchmark starts here ends with that benchmark. `scale` is 1 in a full run."""

    rig: Rig
    scale: float
    output: Path

    @property
    def is_quick(self) -> bool:
        """Such a run may have any speed, so it asserts nothing that depends on keeping pace."""
        return self.scale < 1

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(count * self.scale))

    def client(self, port: int, prepared: bool = False) -> Client:
        return self.rig.cleanup.enter_context(closing(Client(port, prepared)))

    def watch(self, table: str) -> None:
        self.rig.watch(table)
        self.rig.cleanup.callback(self.rig.unwatch, table)

    def pgkeyset(self) -> Hop:
        proxy = self.rig.proxy()
        return Hop(proxy.port, proxy.process.pid)

    def pgbouncer(self) -> Hop:
        """Each client gets a new backend, as it does through pgkeyset: an old one has its pages mapped already."""
        return pgbouncer(self.rig, self.rig.server.port,
                         "pool_mode = session\ndefault_pool_size = 80\nserver_lifetime = 0")

    def haproxy(self) -> Hop:
        return haproxy(self.rig, self.rig.server.port)

    def background(self, command: list[str], log: Path) -> "subprocess.Popen[bytes]":
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, user=SERVER_USER, cwd=log.parent)
        self.rig.cleanup.callback(process.wait)
        self.rig.cleanup.callback(process.terminate)
        return process

    @staticmethod
    def pgbench(port: int, *args: str) -> list[str]:
        return [str(client_tool("pgbench")), "-h127.0.0.1", f"-p{port}", "-Upostgres", *args, "postgres"]
