"""The oracle: the same bytes go through the proxy and straight to the server, and the replies must match."""

from collections.abc import Callable, Iterable
from itertools import zip_longest

from .server import Server
from .wire import Connection, Message, query

DEEP = range(20000, 20300, 25)
CHEAP = 0.05  # a keyset page reads at most this share of the rows that OFFSET reads

Page = Callable[[int], bytes]  # the request for the page at an offset


def pages(sql: str, limit: int = 25) -> Page:
    return lambda offset: query(f"{sql} LIMIT {limit} OFFSET {offset}")


def assert_same(proxied: list[Message], direct: list[Message], request: bytes) -> None:
    for at, (got, wanted) in enumerate(zip_longest(proxied, direct)):
        if got != wanted:
            raise AssertionError(f"reply {at} to {request[:300]!r}:\ngot    {got!r:.300}\nwanted {wanted!r:.300}")


class Pair:
    """One connection through the proxy and one straight to the server."""

    def __init__(self, server: Server, proxied: Connection, direct: Connection):
        self.server, self.proxied, self.direct = server, proxied, direct

    def ask(self, request: bytes | str, until: str = "Z") -> list[Message]:
        request = query(request) if isinstance(request, str) else request
        replies = self.proxied.ask(request, until)
        assert_same(replies, self.direct.ask(request, until), request)
        return replies

    def walk(self, page: Page | str, offsets: Iterable[int] = DEEP, until: str = "Z") -> None:
        page = pages(page) if isinstance(page, str) else page
        replies = [self.ask(page(offset), until) for offset in offsets]
        assert any(kind == "D" for reply in replies for kind, _ in reply), f"no rows: {replies[0]!r:.200}"

    def cheap_walk(self, page: Page | str, offsets: Iterable[int] = DEEP, until: str = "Z",
                   warm: int = 1) -> None:
        """A walk whose pages, after the first `warm`, must also cost what keyset pages cost."""
        page, offsets = pages(page) if isinstance(page, str) else page, list(offsets)
        if warm:
            self.walk(page, offsets[:warm], until)
        requests, replies = [page(offset) for offset in offsets[warm:]], []
        marks = [self.server.rows_read(self.proxied, self.direct)]
        for connection in (self.proxied, self.direct):
            replies.append([connection.ask(request, until) for request in requests])
            marks.append(self.server.rows_read(connection))
        for proxied, direct, request in zip(replies[0], replies[1], requests):
            assert_same(proxied, direct, request)
        read, by_offset = marks[1] - marks[0], marks[2] - marks[1]
        assert by_offset > 0, "no reads were counted: the pages failed, or a transaction is still open"
        assert read <= CHEAP * by_offset, f"read {read} rows, OFFSET read {by_offset}: {requests[0][:300]!r}"
