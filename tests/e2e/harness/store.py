"""A real cursor store on loopback, and proxies that use it. STORE_SERVER names another program than redis-server."""

import os
import socket
import subprocess
from contextlib import closing
from typing import IO, Any

from .proxy import Proxy
from .rig import Rig
from .system import free_port, listening, wait_for
from .wire import PATIENCE

SECRET = "a secret of at least 32 bytes, as required"
PASSWORD = "open-sesame"


def encode(*words: object) -> bytes:
    items = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(items) + b"".join(b"$%d\r\n%s\r\n" % (len(item), item) for item in items)


def decode(stream: IO[bytes]) -> Any:
    line = stream.readline()
    assert line and line[:1] != b"-", line
    if line[:1] == b"*":
        return [decode(stream) for _ in range(int(line[1:]))]
    if line[:1] == b"$":
        return None if int(line[1:]) < 0 else stream.read(int(line[1:]) + 2)[:-2]
    return int(line[1:]) if line[:1] == b":" else line[1:-2]


def store_settings(rig: Rig, url: str, secret: str = SECRET, timeout: str = "1s") -> str:
    """The timeout is long, because a loaded machine must not fail a test."""
    path = rig.server.home / f"secret-{free_port()}"
    path.write_text(secret)
    return f"cursor_store = {url}\ncursor_store_secret_file = {path}\ncursor_store_timeout = {timeout}\n"


def figures(proxy: Proxy) -> Any:
    return proxy.stats()["cursor_store"]


def wait_for_health(proxy: Proxy, ok: bool = True) -> None:
    wait_for(lambda: figures(proxy)["ok"] == ok, f"cursor_store.ok to be {ok:d}")


class Store:
    def __init__(self, rig: Rig):
        self.rig, self.port = rig, free_port()
        self.socket = rig.server.home / f"{self.port}.sock"
        self.url = f"redis://:{PASSWORD}@127.0.0.1:{self.port}"
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(
            [os.environ.get("STORE_SERVER", "redis-server"), "--bind", "127.0.0.1", "--port", str(self.port),
             "--unixsocket", self.socket, "--save", "", "--requirepass", PASSWORD, "--dir", self.rig.server.home],
            stdout=subprocess.DEVNULL)
        self.rig.cleanup.callback(self.process.wait)
        self.rig.cleanup.callback(self.process.kill)
        wait_for(lambda: listening(self.port), "the store")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def ask(self, *words: object, database: int = 0) -> Any:
        with closing(socket.create_connection(("127.0.0.1", self.port), PATIENCE)) as connection:
            connection.sendall(encode("AUTH", PASSWORD) + encode("SELECT", database) + encode(*words))
            with connection.makefile("rb") as stream:
                return [decode(stream) for _ in range(3)][-1]

    def entries(self) -> dict[bytes, bytes]:
        return {name: self.ask("GET", name) for name in self.ask("KEYS", "*")}

    def put(self, entries: dict[bytes, bytes]) -> None:
        for name, value in entries.items():
            self.ask("SET", name, value)

    def proxy(self, rules: str = "", settings: str = "", url: str = "", **options: str) -> Proxy:
        """Returns once it has reached the store. `options` are those of store_settings."""
        proxy = self.rig.proxy(rules, store_settings(self.rig, url or self.url, **options) + settings)
        wait_for_health(proxy)
        return proxy
