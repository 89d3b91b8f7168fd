"""Real conversations, recorded between the proxy and PostgreSQL, so that they hold the answers to its own SQL."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

from harness import Rig, Server
from harness.tap import Tap
from harness.wire import FLUSH, SYNC, bind, close, describe, execute, message, parse, query, statement
from script import client, server, step

PAGE = "SELECT id, k FROM t ORDER BY id LIMIT 2 OFFSET "
KEYSET = "[defaults]\nconsistency = keyset\nrevisit = bounded\nscope = shared\ntiebreak = on"
RECONNECT = (b"", "")

Turn = tuple[bytes, str]  # a request, and the kinds of reply that end its answer


def simple(*statements: str) -> list[Turn]:
    return [(query(sql), "Z") for sql in statements]


def walk(sql: str, *offsets: int) -> list[Turn]:
    return simple(*(sql.format(offset) for offset in offsets))


def page(offset: int) -> bytes:
    return statement(PAGE + "$1", [offset])


CONVERSATIONS: list[tuple[str, list[Turn]]] = [
    ("", walk(PAGE + "{}", 2000, 2002, 2004, 1998, 2999, 3001)),
    ("", [(page(10) + page(12) + SYNC + page(14) + FLUSH, "ZC"), (parse("?") + page(16) + SYNC, "Z")]),
    ("", [(parse(PAGE + "$1", "s") + describe("S", "s") + SYNC, "Z"),
          *((bind([bytes(7) + bytes([at])], "s", results=[1, 0]) + execute() + SYNC, "Z") for at in (10, 12, 14)),
          *simple("DEALLOCATE ALL", PAGE + "16", "DISCARD ALL")]),
    ("", [*simple("BEGIN", PAGE + "10"), (parse(PAGE + "12") + bind(portal="p") + execute("p", 1) + SYNC, "Z"),
          (describe("P", "p") + execute("p") + close("P", "p") + SYNC, "Z"),
          *simple("SET TimeZone = 'Japan'", PAGE + "14", "SELECT 1 / 0", PAGE + "16", "ROLLBACK")]),
    ("", [*simple(PAGE + "10", "UPDATE t SET k = k WHERE id = 10"), (statement("COPY t FROM STDIN") + SYNC, "G"),
          (message("d", b"x\n") + message("c") + SYNC, "Z"),
          *simple(PAGE + "12 /* pgkeyset:explain */", "COPY (SELECT 1) TO STDOUT", "LISTEN a; NOTIFY a")]),
    ("", [*walk("SELECT 1 / (id - 130) FROM t ORDER BY -id, id LIMIT 2 OFFSET {}", 2984, 2986),
          *walk("SELECT count(*) FROM (SELECT id FROM t ORDER BY id LIMIT 2 OFFSET {}) p", 10, 12)]),
    ("", [*walk(f"BEGIN; SET LOCAL TimeZone = 'Japan'; {PAGE}{{}}; COMMIT", 10, 12),
          *walk(f"SELECT count(*) FROM t; {PAGE}{{}}; SELECT 1 / 0", 14), *walk(f"SELECT 'é'; {PAGE}{{}}", 16, 3001)]),
    ("", [*walk(f"COPY ({PAGE}{{}}) TO STDOUT csv HEADER", 10, 12, 3001), *simple("BEGIN"),
          (statement(f"COPY ({PAGE}14) TO STDOUT (FORMAT binary)") + SYNC, "Z"),
          *simple(f"COPY ({PAGE}16) TO STDOUT (unknown)")]),
    ("", [*simple(f'DECLARE "a""b" CURSOR WITH HOLD FOR {PAGE}10', f"BEGIN; DECLARE c CURSOR FOR {PAGE}12; FETCH c"),
          (statement(f"DECLARE d NO SCROLL CURSOR FOR {PAGE}$1", [14]) + SYNC, "Z"),
          *simple(f"DECLARE d CURSOR FOR {PAGE}16")]),
    (KEYSET, [*walk("SELECT id FROM t ORDER BY body DESC LIMIT 2 OFFSET {}", 0, 2, 4), RECONNECT,
              *walk("SELECT id FROM t ORDER BY body DESC LIMIT 2 OFFSET {}", 2)]),
    ("[defaults]\nreuse_counts = on", simple("SELECT count(*) FROM t", "SELECT count(*) FROM t", PAGE + "2998")),
    ("[defaults]\nmode = observe", walk(PAGE + "{}", 10, 12)),
]


def record(rig: Rig, rules: str, turns: list[Turn]) -> bytes:
    steps, tap = [step("O", rules.encode())], Tap(rig)
    tap.on_reply = lambda reply: steps.append(b"" if reply.startswith(b"R") else server(reply))
    proxy = tap.proxy(rules)
    connection = proxy.connect()
    for request, until in turns:
        steps.append(client(request) if request else step("X"))
        if request:
            connection.ask(request, until)
        else:
            connection = proxy.connect()
    stats = proxy.stats()
    planned = stats["pages"]["cold"] + stats["pages"]["keyset"] + stats["reasons"]["observed"]
    assert planned > 0, f"no page was planned: {turns[0]}"
    return b"".join(steps)


def conversations() -> Iterator[bytes]:
    with closing(Server(rows=0)) as postgres:
        for number, (rules, turns) in enumerate(CONVERSATIONS):
            with ExitStack() as cleanup:
                rig = Rig(postgres, cleanup)
                if number == 0:
                    rig.table("t", 3000)
                yield record(rig, rules, turns)
