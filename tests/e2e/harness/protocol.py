"""What tests of the protocol share: one listing, and a pair that can show that its pages were rewritten."""

from collections.abc import Iterator
from contextlib import contextmanager

from .network import Peer, cancel_request
from .pair import Pair
from .proxy import Proxy
from .rig import Rig
from .wire import SYNC, Connection, Message, errors, query, statement

LISTING = "SELECT id, note FROM orders ORDER BY created_at, id LIMIT 5"
PAGE = f"{LISTING} OFFSET $1"
NEXT = 2010  # the offset that follows the pages of a warm pair


def page(offset: int) -> bytes:
    return statement(PAGE, [offset])


def simple_page(offset: int) -> bytes:
    return query(f"{LISTING} OFFSET {offset}")


def kinds(replies: list[Message]) -> str:
    return "".join(kind for kind, _ in replies)


def sqlstates(replies: list[Message]) -> list[str]:
    return [error["C"] for error in errors(replies)]


def cancel(rig: Rig, proxy: Proxy, connection: Connection) -> None:
    """Returns once the server has signalled the backend."""
    canceller = Peer.to(rig, proxy.port)
    canceller.socket.sendall(cancel_request(dict(connection.greeting)["K"]))
    assert canceller.input.read() == b""


class CountedPair(Pair):
    def __init__(self, proxy: Proxy):
        super().__init__(proxy.server, proxy.connect(), proxy.connect(direct=True))
        self.proxy = proxy

    def warm(self) -> "CountedPair":
        self.ask(page(NEXT - 10) + SYNC)
        with self.keyset(1):
            self.ask(page(NEXT - 5) + SYNC)
        return self

    @contextmanager
    def counts(self, section: str, names: tuple[str, ...], wanted: int) -> Iterator[None]:
        before = self.proxy.stats()[section]
        yield
        after = self.proxy.stats()
        counted = sum(after[section][name] - before[name] for name in names)
        reasons = {name: count for name, count in after["reasons"].items() if count}
        assert counted == wanted, f"{counted} of {wanted} were {names}: {after['pages']} {reasons}"

    @contextmanager
    def keyset(self, pages: int) -> Iterator[None]:
        with self.counts("pages", ("keyset",), pages):
            yield

    @contextmanager
    def rewritten(self, pages: int) -> Iterator[None]:
        with self.counts("pages", ("keyset", "cold"), pages):
            yield

    @contextmanager
    def passed(self, reason: str, pages: int = 1) -> Iterator[None]:
        with self.counts("reasons", (reason,), pages):
            yield
