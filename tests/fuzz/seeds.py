"""Usage: seeds.py TARGET FOLDER. Writes the inputs from which a fuzz target starts."""

import base64
import struct
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from conversations import conversations
from harness.network import GSS_REQUEST, LOGIN, SSL_REQUEST, authentication, cancel_request
from harness.system import ROOT, unwind_on_signals
from harness.wire import FLUSH, SYNC, bind, close, cstring, describe, execute, message, parse, query, startup
from script import BYTE_BY_BYTE, STARVED, client, options, packet, server, step

RULES = """[proxy]
listen = /run/pgkeyset/.s.PGSQL.7432
upstream = [::1]:5432
admin = db.example:7433
admin_password = "se;same" ; a comment
cursor_memory = 1.5GB
cursor_store = redis://u:p%40ss@[::1]:6380/2
[table "Odd ""name\"\"".a*b*]
ordering = created_at DESC NULLS LAST, lower("Name"), t.id
unique_key = a, "B"
max_age = 90s
[TABLE public.orders]
Mode = observe
"""


def config() -> Iterator[bytes]:
    example = (ROOT / "conf/pgkeyset.ini").read_text().splitlines()
    yield "\n".join(line.lstrip(";# ") for line in example if line.startswith("[") or " = " in line[:24]).encode()
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"):
        yield RULES.replace("\n", "\r\n").encode(encoding)


def login() -> Iterator[bytes]:
    hello = packet(startup(user="u", database="d", application_name="a", replication="off"))
    offer = server(authentication(10, b"SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0"))
    password, done = client(message("p", cstring("pa\u00adss\u2168"))), server(authentication(0))
    yield packet(cancel_request(bytes(8)))
    yield step("c", b"\x16\3\1")
    for terms in (0b0000010, 0b0110101, 0b1010100, 0b0101001):
        opening = options(terms) + packet(GSS_REQUEST) + packet(SSL_REQUEST) + hello
        yield opening + server(message("v", struct.pack("!ii", 3 << 16, 0)) + message("N", b"Mhi\0\0")) + done
        yield opening + server(message("E", b"SFATAL\0C28000\0Mno\0\0"))
        yield opening + BYTE_BY_BYTE + server(authentication(3)) + password + done
        yield opening + server(authentication(5, b"salt")) + STARVED + password + done
        yield opening + offer + client(message("p", b"SCRAM-SHA-256-PLUS\0\0\0\0\4p=x,")) + done
        yield (opening + offer + password + step("X", b"more,s=c2FsdA==,i=2")
               + server(authentication(12, b"v=" + base64.b64encode(bytes(32)))) + done)


def admin() -> Iterator[bytes]:
    page = step("X", "SELECT \"é\\\n<b>\" FROM t ORDER BY id LIMIT ?".encode())
    for path in ("/", "/stats?limit=5", "/metrics", "/health"):
        yield page + step("c", f"GET {path} HTTP/1.1\r\nHost: localhost:7433\r\n\r\n".encode())
    for proof in ("Basic " + base64.b64encode(b"u:sesame").decode(), "Bearer sesame"):
        yield options(3) + step("c", f"HEAD /stats HTTP/1.0\r\nAuthorization: {proof}\r\n\r\n".encode())
    yield options(2) + BYTE_BY_BYTE + step("c", b"POST /stats HTTP/1.1\r\nContent-Length: 1\r\n\r\nx")
    yield options(2) + packet(LOGIN) + client(query("SHOW TABLES"))
    hello = page + packet(SSL_REQUEST) + packet(startup(**{"user": "u", "_pq_.x": "1"}))
    for shown in ("STATS", "TABLES", "QUERIES", "REASONS", "CLIENTS", "CONFIG", "VERSION", "HELP"):
        yield hello + client(query(f"SHOW {shown}; -- c"))
    yield hello + STARVED + client(query("RELOAD") + query("reset stats; /* c */ RESET CURSORS; SET a = 'b'; SHUTDOWN"))
    yield hello + client(parse("SHOW REASONS", "s") + describe("S", "s") + bind(name="s", portal="p", results=[1])
                         + describe("P", "p") + execute("p", 2) + FLUSH + execute("p") + close("S", "s") + SYNC)
    first = b"n,,n=,r=nonce"
    yield options(1) + hello + client(message("p", b"SCRAM-SHA-256\0" + struct.pack("!i", len(first)) + first)
                                      + message("p", b"c=biws,r=nonce,p=AAAA"))


def sql() -> Iterator[bytes]:
    for number, line in enumerate(Path(__file__).with_name("statements.sql").read_bytes().splitlines()):
        yield from (bytes([number % 64 * 4 + rule]) + line for rule in range(4))


def entry() -> Iterator[bytes]:
    def value(data: bytes) -> bytes:
        return struct.pack("!I", len(data)) + data

    def sighting(seconds_ago: int, state: bytes, key: bytes, *positions: int) -> bytes:
        places = b"".join(struct.pack("!Q", position) + value(key) for position in positions)
        return struct.pack("!Q", (int(time.time()) - seconds_ago) * 10**6) + value(state) + value(places)

    for slot in range(40, 50):
        key = b"" if slot % 5 == 3 else value(b"key")  # a count has none
        yield (bytes([slot]) + struct.pack("!Q", 7) + sighting(9, b"then", key, 0, 23, 24)
               + sighting(-9, b"now", key, 24, 49) + sighting(5, b"now", key, *range(50, 250, 10)))


TARGETS: dict[str, Callable[[], Iterable[bytes]]] = {
    "config": config, "login": login, "admin": admin, "sql": sql, "exchange": conversations, "entry": entry}


def main() -> None:
    unwind_on_signals()
    target, folder = sys.argv[1], Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[target]()):
        (folder / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
