"""What a benchmark runs on: PostgreSQL with the shop, and pgkeyset, PgBouncer and HAProxy in front of it."""

import ctypes
import os
import shutil
import subprocess
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from harness import SERVER_USER, Rig, client_tool, free_port, listening, wait_for
from libpq import Client

PGBOUNCER = """
[databases]
postgres = host=127.0.0.1 port={upstream} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = session
default_pool_size = 80
max_client_conn = 200
log_connections = 0
log_disconnections = 0
"""
HAPROXY = """
global
    nbthread 1
    maxconn 200
listen postgres
    mode tcp
    timeout connect 5s
    timeout client 5m
    timeout server 5m
    bind 127.0.0.1:{port}
    server postgres 127.0.0.1:{upstream}
"""


def find(daemon: str) -> str:
    return shutil.which(daemon, path=f"{os.environ['PATH']}:/usr/sbin") or daemon


@dataclass(frozen=True)
class Hop:
    """A running proxy of any make."""

    port: int
    pid: int

    def cpu_seconds(self) -> float:
        clock = ctypes.c_int()
        assert ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)) == 0
        return time.clock_gettime(clock.value)


@dataclass
class Stage:
    """All that a benchmark starts here ends with that benchmark. `scale` is 1 in a full run."""

    rig: Rig
    scale: float
    output: Path

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(count * self.scale))

    def client(self, port: int, prepared: bool = False) -> Client:
        return self.rig.cleanup.enter_context(closing(Client(port, prepared)))

    def pgkeyset(self) -> Hop:
        proxy = self.rig.proxy()
        return Hop(proxy.port, proxy.process.pid)

    def pgbouncer(self) -> Hop:
        return self.peer(PGBOUNCER, "pgbouncer")

    def haproxy(self) -> Hop:
        return self.peer(HAPROXY, "haproxy", "-db", "-f")

    def peer(self, template: str, name: str, *args: str) -> Hop:
        port, server = free_port(), self.rig.server
        config, log = server.home / f"{port}.conf", server.home / f"{port}.log"
        config.write_text(template.format(port=port, upstream=server.port))
        server.give(config)
        process = self.background([find(name), *args, str(config)], log)
        wait_for(lambda: listening(port) or process.poll() is not None, f"{name} to listen")
        assert process.poll() is None, log.read_text()
        return Hop(port, process.pid)

    def background(self, command: list[str], log: Path) -> "subprocess.Popen[bytes]":
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, user=SERVER_USER, cwd=log.parent)
        self.rig.cleanup.callback(process.wait)
        self.rig.cleanup.callback(process.terminate)
        return process

    @staticmethod
    def pgbench(port: int, *args: str) -> list[str]:
        return [str(client_tool("pgbench")), "-h127.0.0.1", f"-p{port}", "-Upostgres", *args, "postgres"]
