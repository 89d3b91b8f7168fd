"""Several addresses in upstream: who gets which, and what must not cross between them."""

import pytest

from harness import DEEP, Pair, free_port, wait_for
from harness.network import GREETING, LOGIN, Island, Peer, ScriptedUpstream, cancel_request, last_words, psql, refusal
from harness.wire import errors, message, query

PORT = "SELECT current_setting('port')::int"
BY_ID = "SELECT * FROM t ORDER BY id"


def listing(*ports):
    return "upstream = " + ", ".join(f"127.0.0.1:{port}" for port in ports)


def test_a_client_gets_the_first_that_accepts_and_the_log_tells_each_change(rig):
    first = rig.private().server
    proxy = rig.proxy(settings=listing(first.port, rig.server.port))
    assert proxy.connect().value(PORT) == first.port
    first.stop()
    moved = [proxy.connect() for _ in range(2)]
    first.start()
    assert proxy.connect().value(PORT) == first.port
    assert [client.value(PORT) for client in moved] == [rig.server.port] * 2
    changes = [line.split(" ", 1)[1] for line in proxy.output().splitlines() if "now get" in line]
    assert changes == [
        f"warning: new clients now get upstream 127.0.0.1:{rig.server.port}, as none before it accepts connections",
        f"info: new clients now get upstream 127.0.0.1:{first.port}"]
    assert proxy.stats()["upstream"] == {"ok": 1, "failures": 2, "cancel_requests": 0}


def test_a_server_that_is_shutting_down_is_passed_over(rig):
    first = rig.private()
    first.connect()  # keeps it from ending
    first.server.begin_shutdown()
    assert rig.proxy(settings=listing(first.server.port, rig.server.port)).connect().value(PORT) == rig.server.port
    client = Peer.to(rig, rig.proxy(settings=listing(free_port(), first.server.port)).port)
    assert errors(client.ask(LOGIN, "E"))[0]["M"] == "the database system is shutting down"


def test_a_rejected_login_is_not_taken_to_the_next(rig):
    spare = ScriptedUpstream(rig)
    proxy = rig.proxy(settings=listing(rig.server.port, spare.port))
    assert 'role "nobody" does not exist' in psql(f"host=127.0.0.1 port={proxy.port} user=nobody", "SELECT 1")
    spare.socket.setblocking(False)
    with pytest.raises(BlockingIOError):
        spare.socket.accept()


@pytest.mark.parametrize("answer", [
    b"", GREETING[:3], b"HTTP/1.1 400 Bad Request\r\n\r\n",
    message("v", bytes(8)) + message("E", b"SFATAL\0C57P03\0Mstarting up\0\0"), None,
], ids=["closes", "breaks_off", "is_no_server", "is_starting", "is_silent"])
def test_the_client_sees_nothing_of_an_upstream_that_failed(rig, answer):
    broken = ScriptedUpstream(rig)
    proxy = rig.proxy(settings=f"{listing(broken.port, rig.server.port)}\nupstream_sslmode = disable")
    client = Peer.to(rig, proxy.port)
    client.socket.sendall(LOGIN)
    server = broken.accept(LOGIN)
    if answer is not None:
        server.socket.sendall(answer)
        server.close()
    assert [kind for kind, _ in client.read()] == [kind for kind, _ in rig.connect().greeting]
    assert client.value(PORT) == rig.server.port


def test_when_none_accepts_the_last_is_named(rig):
    ports = free_port(), free_port()
    client = Peer.to(rig, rig.proxy(settings=listing(*ports)).port)
    client.socket.sendall(LOGIN)
    assert f"127.0.0.1:{ports[1]}, nor to any before it: Connection refused" in refusal(client, "08006")


def test_an_unknown_name_gives_way_to_a_unix_socket_where_sslmode_means_nothing(rig, tmp_path):
    home, port = rig.server.home, free_port()
    proxy = rig.proxy(settings=f"listen = {home}/.s.PGSQL.{port}\nupstream_sslmode = require\n"
                               f"upstream = db:5000, {home}/.s.PGSQL.{rig.server.port}",
                      launcher=Island(tmp_path).launcher)
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    assert psql(f"host={home} port={port} user=postgres", "SELECT 1") == "1"


@pytest.mark.threads
def test_a_cancel_finds_its_server_after_the_first_has_come_back(rig):
    first = rig.private().server
    first.stop()
    proxy = rig.proxy(settings=f"{listing(free_port(), first.port, rig.server.port)}\nworkers = 2")
    sleeper, canceller = proxy.connect(), Peer.to(rig, proxy.port)
    first.start()
    sleeper.socket.sendall(query("SELECT pg_sleep(60)"))
    wait_for(lambda: rig.server.value("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "sleep")
    canceller.socket.sendall(cancel_request(dict(sleeper.greeting)["K"]))
    assert last_words(canceller) == []
    assert errors(sleeper.read())[0]["C"] == "57014"


@pytest.mark.parametrize("consistency", ["exact", "keyset"])
def test_no_cutoff_or_count_crosses_servers(rig, consistency):
    """The two have the same history, and so the same OIDs and snapshots, but other rows."""
    servers = [rig.private(), rig.private()]
    for place, each in enumerate(servers):
        each.table("t")
        each.sql(f"DELETE FROM t WHERE id <= {10 + 70 * place}")
    assert len({each.sql("SELECT pg_current_snapshot(), 't'::regclass::oid") for each in servers}) == 1
    proxy = rig.proxy(f"[defaults]\nconsistency = {consistency}\nscope = shared\nreuse_counts = on",
                      listing(*(each.server.port for each in servers)))
    pairs = [Pair(servers[0].server, proxy.connect(), servers[0].connect())]
    servers[0].server.begin_shutdown()  # its clients stay
    pairs.append(Pair(servers[1].server, proxy.connect(), servers[1].connect()))
    with proxy.expect(cold=2, keyset=6):
        for offset in DEEP[:4]:
            for pair in pairs:
                pair.walk(BY_ID, [offset])
    for pair in pairs * 2:
        pair.ask("SELECT count(*) FROM t")
