"""Random runs of messages, pages among them, get the server's own replies.

SEEDS=FIRST-LAST runs other seeds. A failure is cut down to the fewest messages that still show it.
"""

import random
import struct
from contextlib import closing

import pytest

from harness import assert_same, seeds
from harness.network import last_words
from harness.protocol import sqlstates
from harness.wire import (FLUSH, PATIENCE, SYNC, Connection, bind, close, describe, execute, message, parse, query,
                          statement)

LAST_OFFSET = 60  # one listing fails on this row, which no page may skip
LISTINGS = [
    "SELECT id, body FROM r ORDER BY id",
    "SELECT body, id FROM r ORDER BY k, id DESC",
    "SELECT id, k FROM r WHERE id < 400 ORDER BY id DESC",
    f"SELECT id, 1 / (id - {10 * LAST_OFFSET + 10}) FROM r ORDER BY id",
    "SELECT id + 0, 1 FROM own ORDER BY id",
    "SELECT id, k FROM r ORDER BY k",
    "SELECT id, missing FROM r ORDER BY id",
]
NESTED = "SELECT count(*), max(id) FROM (SELECT id FROM r ORDER BY id LIMIT 5 OFFSET {}) p"
ENVELOPES = [
    "COPY ({}) TO STDOUT", "COPY ({}) TO STDOUT (FORMAT binary)", "COPY ({}) TO STDOUT csv HEADER FORCE QUOTE body",
    "DECLARE c CURSOR FOR {}", "DECLARE c BINARY SCROLL CURSOR WITH HOLD FOR {}", "DECLARE p NO SCROLL CURSOR FOR {}",
]
BEFORE = ["BEGIN", "BEGIN", "BEGIN; SAVEPOINT x", "RELEASE x", "SET LOCAL TimeZone = 'Japan'", "SELECT 1", "CLOSE ALL",
          "SELECT count(*) FROM r"]
AFTER = ["COMMIT", "SELECT 'é'", "FETCH 2 c", "FETCH ALL c; CLOSE c"]
COMMANDS = [
    *["BEGIN", "COMMIT", "ROLLBACK", "SELECT 1"] * 4, "BEGIN ISOLATION LEVEL REPEATABLE READ",
    "BEGIN ISOLATION LEVEL SERIALIZABLE", "COMMIT AND CHAIN", "SAVEPOINT x", "ROLLBACK TO x", "RELEASE x",
    "SELECT 1 / 0", "SELEC", "", "SELECT generate_series(1, 7)", "SELECT count(*) FROM r", "SELECT 1; SELECT 2",
    "DEALLOCATE ALL", "DEALLOCATE a", "DISCARD ALL", "RESET ALL", "CLOSE ALL", "MOVE 1 IN p",
    "PREPARE a(int8) AS SELECT $1::int, 'prepared'", "EXECUTE b(5)", "DO $$ BEGIN RAISE NOTICE 'hello'; END $$",
    "SET TimeZone = 'Japan'", "SET LOCAL search_path = decoy", "SET search_path = decoy, public", "SET ROLE rightless",
    "RESET ROLE", "SET client_encoding = 'LATIN1'", "SET standard_conforming_strings = off",
    "DELETE FROM own WHERE id = (SELECT min(id) FROM own)", "COPY (SELECT 1) TO STDOUT",
    "CLOSE p; DECLARE p CURSOR FOR SELECT 'declared'", "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    "BEGIN; SAVEPOINT x", "DEALLOCATE b; PREPARE b(int8) AS SELECT $1::int, 'replaced'",
]
WRITES = [
    "INSERT INTO r VALUES (15, 3, 'new') ON CONFLICT DO NOTHING", "DELETE FROM r WHERE id = 15",
    "UPDATE r SET k = (k + 1) % 7 WHERE id = 70", "ALTER TABLE r ALTER k TYPE int8", "ALTER TABLE r ALTER k TYPE int4",
    "ALTER TABLE r RENAME body TO former", "ALTER TABLE r RENAME former TO body",
]
SET_UP = "CREATE TEMP TABLE own (id int PRIMARY KEY); INSERT INTO own SELECT generate_series(1, 70)"
LAST_REPLIES = {"P": "1E", "B": "2E", "C": "3E", "D": "TnE", "E": "CIsEG", "Q": "ZG", "F": "Z", "S": "Z"}


def split(stream):
    while stream:
        size = 1 + struct.unpack_from("!I", stream, 1)[0]
        yield stream[:size]
        stream = stream[size:]


class Author:
    """Writes a conversation: rounds, each a list of pieces that are sent together.

    A piece is a message or a whole COPY. A string is SQL that another connection runs first, unless it meets a lock.
    """

    def __init__(self, seed, rules, version):
        self.ends_batches = version >= 18  # where a Query leaves an open batch uncommitted, by what ran in it
        self.random = random.Random(f"{seed} {rules}")
        self.writes = ["SELECT pg_current_xact_id()"] + ([] if "keyset" in rules else self.random.sample(WRITES, 3))
        self.pick = self.random.choice
        self.listings = [LISTINGS[0], *self.random.sample(LISTINGS, 2)]
        self.commands = self.random.sample(COMMANDS, 10)
        self.offset, self.has_bound = 0, False

    def next_offset(self):
        self.offset = (self.offset + self.pick([5, 5, 5, 5, 0, -5, 20])) % (LAST_OFFSET + 5)
        return self.offset

    def page(self, offset):
        if self.random.random() < 0.1:
            return NESTED.format(offset)
        return f"{self.pick(self.listings)} LIMIT 5 OFFSET {offset}"

    def enveloped(self, offset):
        return self.pick(ENVELOPES).format(self.page(offset))

    def several(self):
        def some(choices):
            return [self.pick(choices * 4 + self.commands[:4]) for _ in range(self.pick([0, 1, 1, 2]))]

        pages = [self.pick([self.page, self.page, self.enveloped])(self.next_offset())
                 for _ in range(self.pick([1, 1, 2]))]
        return ";".join(some(BEFORE) + pages + some(AFTER))

    def name(self):
        return self.pick(["", "a", "a", "b"])

    def portal(self):
        return self.pick(["", "", "", "p"])

    def bind(self, name, portal):
        offset = self.next_offset()
        params = self.pick([[offset]] * 12 + [[struct.pack("!q", offset)]] * 4 + [[None], ["ten"], []])
        return bind(params, name, portal, self.pick([[], [], [1], [0, 1]]))

    def run(self, name):
        portal = self.portal()
        return (self.bind(name, portal) + self.pick([b"", describe("P", portal)])
                + execute(portal, self.pick([0, 0, 0, 0, 2, 5, 9])))

    def stray(self):
        return self.pick([parse(self.page("$1"), self.name()), parse("SELECT $1::int8, 2", self.name()),
                          self.bind(self.name(), self.portal()), execute(self.portal(), self.pick([0, 2])),
                          describe("S", self.name()), describe("P", self.portal()), close("S", self.name()),
                          close("P", self.portal()), FLUSH, SYNC, message("c"), message("d", b"1\n"),
                          message("F", struct.pack("!ihhi", 1251, 0, 1, 1) + b"7" + bytes(2))])

    def copy(self):
        sql = "COPY own FROM STDIN WHERE false"
        start = close("S", "copy") + parse(sql, "copy") + bind(name="copy") + execute()  # no other piece runs it
        return (self.pick([query(sql), start, start + SYNC])
                + message("d", self.pick([b"1\n", b"1\n", b"one\n"])) + self.pick([message("c"), message("f", b"\0")]))

    def pieces(self):
        if self.random.random() < 0.02:
            return [self.copy()]
        name = self.name()
        return split(self.random.choices([
            lambda: query(self.page(self.next_offset())),
            lambda: parse(self.page("$1")) + self.run(""),
            lambda: statement(self.page(self.next_offset())),
            lambda: close("S", name) + parse(self.page("$1"), name) + self.run(name),
            lambda: self.run(name),
            lambda: query(self.pick(self.commands)),
            lambda: statement(self.pick(self.commands)),
            lambda: SYNC,
            self.stray,
            lambda: query(self.several()),
            lambda: self.pick([query, statement])(self.enveloped(self.next_offset())),
            lambda: parse(self.enveloped("$1")) + self.run(""),
            lambda: self.pick([query("FETCH 9 c; CLOSE c"), describe("P", "c") + execute("c") + close("P", "c")]),
        ], [4, 4, 1, 2, 3, 3, 2, 3, 3, 4, 2, 1, 1])[0]())

    def conversation(self):
        rounds = [[parse(self.page("$1"), "a"), parse(self.page("$1"), "b"), SYNC]]
        for _ in range(25):
            rounds.append([piece for _ in range(self.pick([1, 1, 1, 2, 3, 6])) for piece in self.pieces()])
            rounds[-1] += self.pick([[SYNC]] * 6 + [[], [SYNC, query("ROLLBACK")]])
            if self.random.random() < 0.15:
                rounds[-1].insert(0, self.pick(self.writes))
        return [[*map(self.prefix, pieces)] for pieces in rounds]

    def prefix(self, piece):
        is_unnamed = piece[5:6] == b"\0"
        self.has_bound = (piece[:1] == b"B" and is_unnamed) or (self.has_bound and piece[:1] not in (b"Q", b"S"))
        # PostgreSQL 18.6 itself crashes on an Execute of the unnamed portal that a failed Query has left in a block.
        if self.ends_batches and piece[:1] == b"E" and is_unnamed and not self.has_bound:
            return close("P", "") + piece
        return SYNC + piece if self.ends_batches and piece[:1] in (b"Q", b"F") else piece


class Peer(Connection):
    """ParameterStatus may come early, so each ReadyForQuery is read with the settings that are known by then."""

    def __init__(self, port):
        super().__init__(port)
        self.settings = dict(body.split(b"\0")[:2] for kind, body in self.greeting if kind == "S")

    def read_one(self):
        while True:
            kind, body = self.read(self.input.peek(1)[:1].decode() or "Z")[0]
            if kind != "S":
                return kind, body + repr(self.settings).encode() if kind == "Z" else body
            self.settings.update([body.split(b"\0")[:2]])


def is_the_other_error(got, wanted):
    """A bad Bind of a statement that DDL or a setting has broken may get either error."""
    return (sqlstates([wanted]) in (["22P02"], ["08P01"], ["42P03"])
            and sqlstates([got]) in (["42703"], ["42883"], ["42P01"], ["0A000"]))


class Oracle:
    """A direct connection that knows how many replies each request draws."""

    def __init__(self, connection):
        self.connection, self.skips = connection, False

    def read_through(self, kinds, replies):
        while True:
            replies.append(self.connection.read_one())
            if replies[-1][0] in kinds:
                return replies[-1][0]

    def ask(self, request):
        self.connection.socket.sendall(request)
        replies, kinds = [], (chr(whole[0]) for whole in split(request))
        for kind in kinds:
            self.skips &= kind != "S"
            if self.skips or kind not in LAST_REPLIES:
                continue
            last = self.read_through(LAST_REPLIES[kind], replies)
            if last == "G":
                next(ending for ending in kinds if ending in "cf")
                last = self.read_through(LAST_REPLIES[kind], replies)
            self.skips = last == "E"
        return replies


def difference(proxy, rounds, patience=PATIENCE):
    """How the proxy's replies differ, or None."""
    with (closing(Peer(proxy.port)) as proxied, closing(Peer(proxy.server.port)) as direct,
          closing(Connection(proxy.server.port, lock_timeout="1")) as writer):
        proxied.socket.settimeout(patience)
        writer.ask(query("ALTER TABLE r RENAME former TO body"))
        oracle = Oracle(direct)
        for pieces in [[query(SET_UP)], *rounds, [SYNC]]:
            if pieces and isinstance(pieces[0], str):
                writer.ask(query(pieces[0]))
            request = b"".join(piece for piece in pieces if isinstance(piece, bytes))
            request += b"" if request.endswith(SYNC) else FLUSH
            wanted, got = oracle.ask(request), []
            try:
                proxied.socket.sendall(request)
                for reply in wanted:
                    got.append(proxied.read_one())
                    if not is_the_other_error(got[-1], reply):
                        assert_same(got[-1:], [reply], b"")
            except (AssertionError, OSError) as error:
                return f"{error!s}\nafter {''.join(kind for kind, _ in got)} of {''.join(kind for kind, _ in wanted)}"
        proxied.socket.sendall(message("X"))
        return f"extra replies: {extra}" if (extra := last_words(proxied)) else None


def shrink(rounds, still_fails):
    for at in reversed(range(len(rounds))):
        if still_fails(fewer := rounds[:at] + rounds[at + 1:]):
            rounds = fewer
    for at in reversed(range(len(rounds))):
        for piece in reversed(range(len(rounds[at]))):
            if still_fails(fewer := [*rounds[:at], rounds[at][:piece] + rounds[at][piece + 1:], *rounds[at + 1:]]):
                rounds = fewer
    return rounds


def spell(piece):
    if isinstance(piece, str):
        return f"(elsewhere: {piece})"
    return " ".join(chr(whole[0]) + repr(whole[5:])[1:].replace("\\x00", "·") for whole in split(piece))


def explain(proxy, rounds, first_difference):
    if proxy.process.poll() is not None:
        return first_difference
    rounds = shrink(rounds, lambda fewer: proxy.process.poll() is None and difference(proxy, fewer, 1))
    lines = ["  ".join(map(spell, pieces)) for pieces in rounds]
    return "\n".join([*lines, proxy.process.poll() is None and difference(proxy, rounds, 1) or first_difference])


def load(rig):
    rig.table("r", 300)
    rig.sql("CREATE INDEX ON r (k, id DESC); DROP SCHEMA IF EXISTS decoy CASCADE; CREATE SCHEMA decoy;"
            "CREATE TABLE decoy.r AS SELECT id::text, k, -id body FROM r; ALTER TABLE decoy.r ADD PRIMARY KEY (id);"
            "DROP ROLE IF EXISTS rightless; CREATE ROLE rightless")


@pytest.mark.parametrize("rules", ["scope = connection\nreuse_counts = off", "scope = shared\nreuse_counts = on",
                                   "consistency = keyset\nscope = shared"],
                         ids=["exact", "shared", "keyset"])
def test_any_run_of_messages_gets_the_servers_replies(rig, rules):
    load(rig)
    proxy = rig.proxy(f"[defaults]\n{rules}\n[table own]\nconsistency = exact")
    for seed in seeds("1-40"):
        rounds = Author(seed, rules, rig.server.version).conversation()
        if found := difference(proxy, rounds):
            pytest.fail(f"seed {seed}:\n{explain(proxy, rounds, found)}", pytrace=False)
    outcomes = proxy.stats()["pages"]
    assert outcomes["keyset"] >= sum(outcomes.values()) / 10, outcomes
