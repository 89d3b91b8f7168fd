"""PgBouncer and HAProxy, for in front of the proxy or behind it. Each ends with its rig."""

import os
import shutil
import subprocess
from typing import NamedTuple

from .rig import Rig
from .server import SERVER_USER
from .system import free_port, listening, wait_for


class Hop(NamedTuple):
    port: int
    pid: int


def start(rig: Rig, command: list[str], config: str, port: int) -> Hop:
    """Runs a daemon in the foreground, with the path of its configuration as the last argument."""
    path, log = rig.server.home / f"{port}.conf", rig.server.home / f"{port}.log"
    path.write_text(config)
    rig.server.give(path)
    program = shutil.which(command[0], path=f"{os.environ['PATH']}:/usr/sbin") or command[0]
    with log.open("w") as output:
        process = subprocess.Popen([program, *command[1:], str(path)], stdout=output, stderr=output,
                                   user=SERVER_USER, cwd=log.parent)
    rig.cleanup.callback(process.wait)
    rig.cleanup.callback(process.kill)
    wait_for(lambda: listening(port) or process.poll() is not None, f"{command[0]} to listen")
    assert process.poll() is None, log.read_text()
    return Hop(port, process.pid)


def pgbouncer(rig: Rig, upstream: int, settings: str = "") -> Hop:
    """`settings` are lines of its [pgbouncer] section. Every client becomes postgres."""
    port = free_port()
    return start(rig, ["pgbouncer"], f"""
[databases]
postgres = host=127.0.0.1 port={upstream} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
log_connections = 0
log_disconnections = 0
{settings}
""", port)


def haproxy(rig: Rig, *upstreams: int, settings: str = "") -> Hop:
    """`settings` are lines of its listen section."""
    port = free_port()
    servers = "\n".join(f"    server s{upstream} 127.0.0.1:{upstream}" for upstream in upstreams)
    return start(rig, ["haproxy", "-db", "-f"], f"""
global
    nbthread 1
    maxconn 200
listen postgres
    mode tcp
    timeout connect 5s
    timeout client 5m
    timeout server 5m
    bind 127.0.0.1:{port}
    {settings}
{servers}
""", port)
