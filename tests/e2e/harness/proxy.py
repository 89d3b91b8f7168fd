"""One running pgkeyset. PGKEYSET names the binary."""

import json
import os
import re
import subprocess
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from .pair import Pair
from .server import Server
from .system import ROOT, free_port, listening, wait_for
from .wire import PATIENCE, Connection

BINARY = Path(os.environ.get("PGKEYSET") or ROOT / "build/pgkeyset").resolve()
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|FATAL): \w+Sanitizer|: runtime error: ")


class Proxy:
    """`rules` are whole sections of the config file, and `settings` are lines of its [proxy] section.

    A line in `settings` replaces the default listen, admin or upstream. `launcher` is a command that runs
    the binary, such as prlimit. When `cleanup` closes, the proxy must stop cleanly.
    """

    def __init__(self, server: Server, cleanup: ExitStack, rules: str = "", settings: str = "",
                 upstream: int = 0, env: Mapping[str, str] | None = None, launcher: Sequence[str] = (),
                 pass_fds: Sequence[int] = ()):
        self.server, self.cleanup, self.port, self.admin = server, cleanup, free_port(), free_port()
        self.addresses = {"listen": self.port, "admin": self.admin, "upstream": upstream or server.port}
        self.config, self.log = server.home / f"{self.port}.ini", server.home / f"{self.port}.log"
        self.settings, self.killed = settings, False
        self.configure(rules)
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*launcher, str(BINARY), "-c", str(self.config)], stdout=log,
                                            stderr=log, stdin=subprocess.DEVNULL, pass_fds=pass_fds,
                                            env={**os.environ, **(env or {})})
        cleanup.callback(self.stop)
        if "listen" in self.default_addresses():
            self.wait_until_listening(self.port)

    def default_addresses(self) -> dict[str, int]:
        given = {line.partition("=")[0].strip() for line in self.settings.splitlines()}
        return {key: port for key, port in self.addresses.items() if key not in given}

    def configure(self, rules: str, settings: str | None = None) -> None:
        """Writes the config file; a running proxy reads it at its next reload."""
        self.settings = self.settings if settings is None else settings
        addresses = "".join(f"{key} = 127.0.0.1:{port}\n" for key, port in self.default_addresses().items())
        self.config.write_text(f"[proxy]\n{addresses}{self.settings}\n{rules}\n")

    def wait_until_listening(self, port: int) -> None:
        wait_for(lambda: listening(port) or self.process.poll() is not None, "the proxy to listen")
        assert self.process.poll() is None, f"the proxy exited: {self.output()[-1000:]}"

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def stop(self) -> None:
        """Stops it as an operator would. A crash, a hang or a sanitizer's report is a failure."""
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.kill()
            raise AssertionError(f"the proxy did not stop on SIGTERM:\n{self.output()[-2000:]}") from None
        output, status = self.output(), self.process.returncode
        if report := SANITIZER_REPORT.search(output):
            raise AssertionError(output[output.rfind("\n", 0, report.start()) + 1:][:8000])
        assert status == 0 or self.killed, f"the proxy ended with status {status}:\n{output[-2000:]}"

    def kill(self) -> None:
        """For a test that wants an unclean end."""
        self.killed = True
        self.process.kill()
        self.process.wait()

    def connect(self, direct: bool = False, **params: Any) -> Connection:
        port = self.server.port if direct else self.port
        return self.cleanup.enter_context(closing(Connection(port, **params)))

    def pair(self, **params: Any) -> Pair:
        return Pair(self.server, self.connect(**params), self.connect(direct=True, **params))

    def get(self, path: str) -> str:
        self.wait_until_listening(self.admin)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.admin}{path}", timeout=PATIENCE) as reply:
            return str(reply.read().decode())

    def stats(self) -> Any:
        return json.loads(self.get("/stats"))

    def reasons(self) -> dict[str, int]:
        """Those that were met."""
        return {reason: pages for reason, pages in self.stats()["reasons"].items() if pages}

    @contextmanager
    def expect(self, **outcomes: int) -> Iterator[None]:
        """The pages within must have exactly so many of these outcomes."""
        before = self.stats()["pages"]
        yield
        seen = {outcome: pages - before[outcome] for outcome, pages in self.stats()["pages"].items()}
        assert outcomes.items() <= seen.items(), f"wanted {outcomes}, got {seen}; reasons so far: {self.reasons()}"

    def memory_kib(self, field: str = "VmRSS") -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0])

    def peak_mib(self) -> float:
        return self.memory_kib("VmHWM") / 1024
