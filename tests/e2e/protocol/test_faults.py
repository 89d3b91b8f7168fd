"""Memory, peers and time run out in the middle of a rewritten page. No row is wrong, and other connections go on.

Only a sample of the allocations and steps is tried, unless EVERY_FAULT is set, as by `make test-faults`.
"""

import mmap
import os
import resource
import socket
import struct
from contextlib import closing, contextmanager, suppress
from itertools import count

import pytest

from harness import BINARY, assert_same, wait_for
from harness.network import Certificate, last_words, psql, secure_server
from harness.protocol import LISTING, NEXT, PAGE, CountedPair, cancel, page, simple_page, sqlstates
from harness.store import Store, figures, store_settings, wait_for_health
from harness.tap import Tap
from harness.wire import SYNC, Connection, bind, errors, execute, message, parse, query, statement

BACKENDS = "SELECT count(*) FROM pg_stat_activity WHERE "
MIXED = "SELECT o.id FROM orders o JOIN customers c ON c.id = o.customer_id ORDER BY status, o.id DESC LIMIT 2 OFFSET "
NESTED = "SELECT sum(id) FROM (SELECT id FROM orders ORDER BY shipped_at, id LIMIT 5 OFFSET {}) p"
WALKS = {
    "simple": simple_page(10) + simple_page(15) + simple_page(5) + query(f"/* pgkeyset:explain */ {LISTING} OFFSET 20"),
    "extended": (parse(PAGE, "s") + bind([10], "s") + execute() + bind([15], "s") + execute() + SYNC + query("BEGIN")
                 + bind([20], "s", "p") + execute("p", 2) + SYNC + execute("p") + statement("COMMIT") + SYNC),
    "shapes": b"".join(map(query, [MIXED + "10", MIXED + "12", NESTED.format(10), NESTED.format(15),
                                   *["SELECT count(*) FROM customers"] * 2])),
    "envelopes": b"".join(map(query, [f"SELECT 1; {LISTING} OFFSET 10", f"COPY ({LISTING} OFFSET 15) TO STDOUT",
                                      f"BEGIN; DECLARE c CURSOR FOR {LISTING} OFFSET 20; FETCH 9 c; END"])),
}
GOODBYE = message("X")
EVERY_FAULT = bool(os.environ.get("EVERY_FAULT"))


def converse(port, request):
    """The replies after the greeting, without notices, until the other side closes."""
    try:
        connection = Connection(port)
    except ConnectionError:
        return []
    with closing(connection):
        with suppress(ConnectionError):
            connection.socket.sendall(request + GOODBYE)
        return [reply for reply in last_words(connection) if reply[0] != "N"]


def assert_right_so_far(replies, wanted, request):
    """A connection may end early, even with a FATAL, but nothing before that may differ."""
    if replies and replies[-1][0] == "E" and errors(replies)[-1]["S"] == "FATAL":
        replies = replies[:-1]
    assert_same(replies, wanted[:len(replies)], request)


def forget_everything(console):
    console.rows("RESET CURSORS; RELOAD")


def connections(proxy):
    with closing(Connection(proxy.admin)) as console:
        return len(console.rows("SHOW CLIENTS"))


class Famine:
    """A proxy whose allocations fail on request; see starve.c."""

    def __init__(self, rig, folder, rules="", settings=""):
        starved = BINARY.with_name("pgkeyset-starved")
        assert starved.exists(), f"run: make {starved}"
        (path := folder / "famine").write_bytes(bytes(24))
        with path.open("r+b") as file:
            self.shared = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        self.proxy = rig.proxy(rules, settings, env={"STARVE": str(path)},
                               launcher=["sh", "-c", 'exec "$0-starved" "$@"'])

    def begin(self, first, last):
        self.shared[0], self.shared[1], self.shared[2] = 0, first, last

    def end(self):
        """Whether any allocation failed."""
        self.shared[2] = 0
        return self.shared[0] >= self.shared[1]


@pytest.mark.parametrize("lasts", [False, True], ids=["once", "from then on"])
@pytest.mark.parametrize("walk", WALKS)
def test_any_allocation_may_fail(rig, tmp_path, walk, lasts):
    famine = Famine(rig, tmp_path, "[defaults]\nscope = shared\nreuse_counts = on")
    proxy, request = famine.proxy, WALKS[walk]
    bystander, console = CountedPair(proxy), rig.cleanup.enter_context(closing(Connection(proxy.admin)))
    wanted, survived = converse(rig.server.port, request), []
    for nth in count(1, 1 if EVERY_FAULT or (walk, lasts) == ("simple", False) else 17):
        forget_everything(console)
        bystander.ask("")  # the worker has had the reload
        logged = len(proxy.output())
        famine.begin(nth, 1 << 60 if lasts else nth)
        replies = converse(proxy.port, request)
        if not famine.end():
            break
        assert_right_so_far(replies, wanted, b"allocation %d" % nth)
        survived.append(replies == wanted)
        if replies != wanted:
            wait_for(lambda: "out of memory" in proxy.output()[logged:], f"the log to say why {nth} ended a client")
        if not lasts:  # nothing half-made has been cached
            assert_same(converse(proxy.port, request), wanted, b"after allocation %d" % nth)
    assert replies == wanted and nth > 50 and (lasts or sum(survived) > len(survived) / 4), (nth, survived)
    print(f"{nth - 1} allocations; the whole walk came after {sum(survived)} of {len(survived)} failures")
    assert proxy.stats()["pages"]["keyset"] > 0
    bystander.warm()


@pytest.mark.parametrize("rules", ["", "[defaults]\nconsistency = keyset\nscope = shared"], ids=["exact", "keyset"])
def test_any_allocation_may_fail_with_a_cursor_store(rig, tmp_path, rules):
    store = Store(rig)
    other, famine = store.proxy(rules), Famine(rig, tmp_path, rules, store_settings(rig, store.url))
    wait_for_health(famine.proxy)
    for nth in count(1, 1 if EVERY_FAULT else 7):
        page, listing = "{} LIMIT 5 OFFSET {}".format, f"SELECT id FROM orders WHERE id > {nth} ORDER BY id"
        converse(other.port, query(page(listing, 3000)))
        request = query(page(listing, 3005)) + query(page(listing, 3010))
        famine.begin(nth, nth)
        replies = converse(famine.proxy.port, request)
        if not famine.end():
            break
        assert_right_so_far(replies, converse(rig.server.port, request), b"allocation %d" % nth)
    assert nth > 50 and figures(famine.proxy)["hits"] > 0 and figures(famine.proxy)["ok"]


@pytest.mark.parametrize("lasts", [False, True], ids=["once", "from then on"])
def test_any_allocation_of_an_encrypted_login_may_fail(rig, tmp_path, lasts):
    certificate = Certificate.make(tmp_path, "both")
    secure = rig.on(secure_server(certificate, "hostssl all scram all scram-sha-256"))
    secure.sql("CREATE ROLE scram LOGIN PASSWORD 'pässword'")
    famine = Famine(secure, tmp_path, settings=f"{certificate.settings()}auth = password\nupstream_sslmode = require\n"
                                               f"upstream = localhost:{secure.server.port}")
    conninfo = f"host=127.0.0.1 port={famine.proxy.port} user=scram sslmode=require"
    for nth in count(1):
        famine.begin(nth, 1 << 60 if lasts else nth)
        printed = psql(conninfo, "SELECT 'admitted'", "pässword")
        if not famine.end():
            break
        assert psql(conninfo, "SELECT 'admitted'", "pässword") == "admitted", f"after allocation {nth}"
    assert printed == "admitted" and nth > 20


@pytest.mark.parametrize("lasts", [False, True], ids=["once", "from then on"])
def test_any_allocation_of_a_reload_may_fail(rig, tmp_path, lasts):
    settings = Certificate.make(tmp_path, "proxy").settings()
    famine = Famine(rig, tmp_path, "[table orders]\nordering = created_at, id", settings)
    pair = CountedPair(famine.proxy)
    for nth in count(1):
        with closing(Connection(famine.proxy.admin)) as console:
            famine.begin(nth, 1 << 60 if lasts else nth)
            with suppress(ConnectionError):
                console.ask(query("RELOAD"))
        if not famine.end():
            break
        pair.warm()
    assert nth > 5 and "reload failed" in famine.proxy.output() and "reloaded" in famine.proxy.output()


@contextmanager
def address_space_left(proxy, mib):
    pid = proxy.process.pid
    usual = resource.prlimit(pid, resource.RLIMIT_AS)
    resource.prlimit(pid, resource.RLIMIT_AS, ((proxy.memory_kib("VmSize") + mib * 1024) * 1024, usual[1]))
    yield
    resource.prlimit(pid, resource.RLIMIT_AS, usual)


@pytest.mark.plain
@pytest.mark.parametrize("spare_mib", [0, 1, 3, 8, 20])
def test_the_system_may_refuse_memory_inside_a_library(rig, spare_mib):
    proxy = rig.proxy(env={"MALLOC_ARENA_MAX": "1"})  # a thread's own arena is reserved ahead of the limit
    pair = CountedPair(proxy).warm()
    with address_space_left(proxy, spare_mib):
        for terms in (1, 10, 100, 1000, 3000, 10000):
            request = query(f"SELECT id FROM customers WHERE id IN ({'-id,' * terms}id) ORDER BY id LIMIT 5 OFFSET 5")
            assert_right_so_far(converse(proxy.port, request), converse(rig.server.port, request), request)
    pair.warm()
    assert "out_of_memory" in proxy.reasons() or "out of memory" in proxy.output()


@pytest.mark.plain
def test_the_first_lookup_of_a_name_needs_no_memory_for_threads(rig):
    proxy = rig.proxy(settings=f"upstream = localhost:{rig.server.port}", env={"MALLOC_ARENA_MAX": "1"})
    with address_space_left(proxy, 6):  # less than one thread's stack
        assert proxy.connect().value("SELECT 1") == 1


class Saboteur:
    """Acts just before the server's Nth message reaches the proxy, for each N of a walk from empty caches."""

    def __init__(self, rig, request):
        self.rig, self.request, self.tap = rig, request, Tap(rig)
        self.proxy = self.tap.proxy()
        self.bystander = CountedPair(self.proxy)
        self.console = rig.cleanup.enter_context(closing(Connection(self.proxy.admin)))
        self.wanted = converse(rig.server.port, request)

    def victims(self, act):
        """Connections on which the walk has been sent, and `act` is to be called once."""
        for nth in count(0, 1 if EVERY_FAULT else 7):
            forget_everything(self.console)
            self.bystander.ask("")
            with closing(Connection(self.proxy.port, application_name="victim")) as victim:
                steps = count()

                def on_reply(reply):  # a lookup's rows are all one step
                    return act(victim) if not reply.startswith(b"D") and next(steps) == nth else None

                self.tap.on_reply = on_reply
                victim.socket.sendall(self.request + GOODBYE)
                yield victim
                wait_for(lambda: connections(self.proxy) == 1, "the victim to be gone")
                self.tap.on_reply = lambda reply: None
            if next(steps) <= nth:
                break
        assert nth > 20 and self.proxy.stats()["pages"]["keyset"] > 0
        wait_for(lambda: self.rig.server.value(BACKENDS + "application_name = 'victim'") == 0, "its backend to end")
        self.bystander.warm()

    def check(self, victim):
        assert_right_so_far([reply for reply in last_words(victim) if reply[0] != "N"], self.wanted, self.request)


@pytest.mark.parametrize("walk", ["simple", "extended"])
def test_the_server_may_vanish_at_any_step(rig, walk):
    saboteur = Saboteur(rig, WALKS[walk])
    for victim in saboteur.victims(lambda victim: b""):
        saboteur.check(victim)


@pytest.mark.parametrize("walk", ["simple", "extended"])
def test_the_servers_fatal_is_delivered_at_any_step(rig, walk):
    saboteur = Saboteur(rig, WALKS[walk])
    farewell = message("E", b"SFATAL\0VFATAL\0C57P01\0Mterminating connection due to administrator command\0\0")
    said = []

    def say_farewell(victim):
        said.append(victim)
        return farewell

    for victim in saboteur.victims(say_farewell):
        words = [reply for reply in last_words(victim) if reply[0] != "N"]
        assert_right_so_far(words, saboteur.wanted, saboteur.request)
        assert victim not in said or sqlstates(words) == ["57P01"]


@pytest.mark.parametrize("walk", ["simple", "extended"])
def test_the_client_may_vanish_at_any_step(rig, walk):
    saboteur = Saboteur(rig, WALKS[walk])

    def vanish(victim):
        victim.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        victim.close()

    for _ in saboteur.victims(vanish):
        pass


def test_a_crashed_backend_ends_its_clients_and_newcomers_page_again(rig):
    private = rig.private()
    private.table("t", 3000)
    private.sql("ALTER TABLE t SET UNLOGGED")
    proxy, sql = private.proxy("[defaults]\nscope = shared"), "SELECT id FROM t ORDER BY id"
    pair = proxy.pair()
    pair.cheap_walk(sql, [2000, 2025])
    private.server.stop("immediate")
    last_words(pair.proxied)
    private.server.start()
    private.sql("INSERT INTO t SELECT generate_series(1, 3000)")
    proxy.pair().cheap_walk(sql, [2050, 2075])


OPENINGS = {"alone": b"", "block": query("BEGIN"), "batch": statement("SELECT 1")}
FORMS = {"simple": simple_page(NEXT), "extended": page(NEXT) + SYNC}


def interrupt(rig, pair, locked, interruption, request):
    """The replies to a page whose statements meet a lock. One that was tried again would be interrupted twice."""
    holder, logged = rig.connect(), len(rig.server.log())
    if interruption != "cancel":
        pair.proxied.rows(f"SET {interruption} = {1 if interruption == 'lock_timeout' else 700}")
    holder.rows(f"BEGIN; LOCK {locked}")
    pair.proxied.socket.sendall(request)
    if interruption == "cancel":  # the server signals twice, so nothing may follow until it has
        wait_for(lambda: rig.server.value(BACKENDS + "wait_event_type = 'Lock'"), "the page to wait")
        cancel(rig, pair.proxy, pair.proxied)
    pair.proxied.socket.sendall(query("ROLLBACK") + query("RESET ALL"))
    replies = pair.proxied.read("ZZ" if request.startswith(OPENINGS["block"]) else "Z")
    pair.proxied.read("ZZ")
    holder.rows("ROLLBACK")
    assert rig.server.log()[logged:].count("canceling statement") == 1
    return replies


@pytest.mark.parametrize("interruption, sqlstate",
                         [("cancel", "57014"), ("statement_timeout", "57014"), ("lock_timeout", "55P03")])
@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("form", FORMS)
def test_an_interruption_reaches_the_client_once(rig, form, opening, interruption, sqlstate):
    pair = CountedPair(rig.proxy())
    for _ in ("cold", "warm"):
        replies = interrupt(rig, pair, "orders", interruption, OPENINGS[opening] + FORMS[form])
        assert sqlstates(replies) == [sqlstate] and replies[-1] == ("Z", b"E" if opening == "block" else b"I")
        pair.warm()


@pytest.mark.parametrize("opening", OPENINGS)
def test_a_cancel_during_a_catalog_lookup_cancels_the_page(rig, opening):
    pair = CountedPair(rig.proxy())
    replies = interrupt(rig, pair, "pg_enum", "cancel", OPENINGS[opening] + FORMS["extended"])
    assert sqlstates(replies) == ["57014"] and replies[-1] == ("Z", b"E" if opening == "block" else b"I")
    pair.warm()


@pytest.mark.parametrize("timeout", ["statement_timeout", "lock_timeout"])
@pytest.mark.parametrize("opening", ["alone", "block"])
@pytest.mark.parametrize("form", FORMS)
def test_a_timeout_during_a_catalog_lookup_does_not_fail_the_page(rig, form, opening, timeout):
    pair, request = CountedPair(rig.proxy()), OPENINGS[opening] + FORMS[form]
    assert_same(interrupt(rig, pair, "pg_enum", timeout, request), pair.direct.ask(request, "DZ"), request)
    pair.direct.ask(query("ROLLBACK"))
    pair.warm()


@pytest.mark.plain
def test_pages_go_on_while_no_descriptor_is_free(rig):
    proxy = rig.proxy(launcher=["prlimit", "--nofile=40"])
    pair, crowd = CountedPair(proxy), []
    with pytest.raises(ConnectionError, match="53300"):
        for _ in range(40):
            crowd.append(proxy.connect())
    pair.cheap_walk(simple_page, [NEXT, NEXT + 5, NEXT + 10])
    for connection in crowd:
        connection.ask(GOODBYE, until="")
        last_words(connection)
    CountedPair(proxy).warm()
