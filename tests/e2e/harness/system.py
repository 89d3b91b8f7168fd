"""Ports, signals, and waiting for conditions."""

import itertools
import os
import random
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from .wire import PATIENCE

ROOT = Path(__file__).resolve().parents[3]
PORTS = range(15000, 32000)  # below the range from which the kernel serves outgoing connections
TCP_LISTEN = b"0A"


def own_ports() -> list[int]:
    """pytest's workers share no port, or two could find the same one free before either listens on it."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    ports = list(PORTS[worker % workers::workers])
    random.SystemRandom().shuffle(ports)
    return ports


_ports = itertools.cycle(own_ports())


def free_port() -> int:
    """A port that nothing holds. This process is given none twice until it has had all of its share."""
    for port in itertools.islice(_ports, len(PORTS)):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise AssertionError("no port is free")


def listeners(table: Path) -> Iterator[bytes]:
    """They come first. The kernel takes long over the other sockets, so those are left unread."""
    with table.open("rb", buffering=256) as lines:
        for _, address, _, state, *_ in (line.split() for line in itertools.islice(lines, 1, None)):
            if state != TCP_LISTEN:
                return
            yield address


def listening(port: int) -> bool:
    """Asks the kernel, because a trial connection would count against the listener's limits and stats."""
    tables = [table for table in (Path("/proc/net/tcp"), Path("/proc/net/tcp6")) if table.exists()]
    return any(address.endswith(b":%04X" % port) for table in tables for address in listeners(table))


def unwind_on_signals() -> None:
    """Makes a request to stop run the clean-ups, without which PostgreSQL would live on."""
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))


def wait_for(condition: Callable[[], object], what: str, seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)


def seeds(usual: str) -> range:
    """Those of a random test: SEEDS, or else the usual ones. Either is FIRST-LAST, or one number."""
    first, _, last = os.environ.get("SEEDS", usual).partition("-")
    return range(int(first), int(last or first) + 1)
