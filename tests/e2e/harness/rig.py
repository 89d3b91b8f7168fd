"""What one test is handed. All that it starts ends with the test."""

import subprocess
from contextlib import ExitStack, closing
from typing import Any

from .pair import Pair
from .proxy import BINARY, Proxy
from .server import Server
from .wire import PATIENCE, Connection


class Rig:
    def __init__(self, server: Server, cleanup: ExitStack):
        self.server, self.cleanup, self.sql = server, cleanup, server.sql
        self.proxies: list[Proxy] = []

    def proxy(self, rules: str = "", settings: str = "", upstream: int = 0, **options: Any) -> Proxy:
        self.proxies.append(Proxy(self.server, self.cleanup, rules, settings, upstream, **options))
        return self.proxies[-1]

    def pair(self, rules: str = "", **params: Any) -> Pair:
        return self.proxy(rules).pair(**params)

    def connect(self, **params: Any) -> Connection:
        """A connection straight to the server."""
        return self.cleanup.enter_context(closing(Connection(self.server.port, **params)))

    def private(self, rows: int = 0, settings: str = "") -> "Rig":
        """A rig on a new server, for a test that stops it or changes its settings or logins."""
        return self.on(Server(rows=rows, settings=settings))

    def standby(self) -> "Rig":
        """A rig on a new hot standby of this rig's server."""
        return self.on(Server(primary=self.server))

    def on(self, server: Server) -> "Rig":
        rig = Rig(self.cleanup.enter_context(closing(server)), self.cleanup)
        rig.proxies = self.proxies
        return rig

    def table(self, name: str, rows: int = 30000) -> None:
        """A scratch table (id, k, body) with ids 10, 20, 30 and so on."""
        self.server.run(f"DROP TABLE IF EXISTS {name} CASCADE;"
                        f"CREATE TABLE {name} (id int PRIMARY KEY, k int NOT NULL DEFAULT 0, body text);"
                        f"INSERT INTO {name} SELECT n * 10, n % 7, md5(n::text) FROM generate_series(1, {rows}) n",
                        f"VACUUM ANALYZE {name}")

    @staticmethod
    def run(*args: str) -> subprocess.CompletedProcess[str]:
        """Runs the binary to its end."""
        return subprocess.run([str(BINARY), *args], capture_output=True, encoding="utf-8", timeout=PATIENCE)

    def watch(self, *tables: str, command: str = "watch") -> None:
        done = self.run(command, *tables)
        assert done.returncode == 0, done.stderr
        self.sql(done.stdout)

    def unwatch(self, *tables: str) -> None:
        self.watch(*tables, command="unwatch")
