"""How a connection opens: startup packets, cancel requests, limits and the way to the upstream."""

import os
import resource
import socket
import struct
from pathlib import Path

import pytest

from harness import free_port, wait_for
from harness.network import (GREETING, GSS_REQUEST, LOGIN, SSL_REQUEST, Island, Peer, ScriptedUpstream,
                             authentication, cancel_request, last_words, psql, refusal)
from harness.wire import errors, message, query, values


def packet(version, body):
    return struct.pack("!ii", 8 + len(body), version) + body


def without_key(greeting):
    return [reply for reply in greeting if reply[0] != "K"]


def open_files(proxy):
    return len(list(Path(f"/proc/{proxy.process.pid}/fd").iterdir()))


def test_the_greeting_is_the_servers(rig):
    proxy = rig.proxy()
    greeting = proxy.connect(preamble=(GSS_REQUEST, SSL_REQUEST), application_name="shop").greeting
    assert without_key(greeting) == without_key(rig.connect(application_name="shop").greeting)


def test_a_startup_packet_may_come_byte_by_byte(rig):
    client = Peer.to(rig, rig.proxy().port)
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in LOGIN:
        client.socket.sendall(bytes([byte]))
    assert not errors(client.read())


def test_a_whole_conversation_may_come_at_once_and_end_with_a_half_close(rig):
    replies = []
    for port in (rig.proxy().port, rig.server.port):
        client = Peer.to(rig, port)
        client.socket.sendall(LOGIN + query("SELECT 1") + query("SELECT 2 FROM pg_sleep(0.1)"))
        client.socket.shutdown(socket.SHUT_WR)
        replies.append(without_key(last_words(client)))
    assert replies[0] == replies[1] and values(replies[0]) == [("1",), ("2",)]


def test_a_newer_minor_version_is_negotiated_by_the_server(rig):
    request = packet(3 << 16 | 9, b"user\0postgres\0_pq_.novelty\0on\0\0")
    proxied, direct = (without_key(Peer.to(rig, port).ask(request)) for port in (rig.proxy().port, rig.server.port))
    assert proxied == direct and proxied[0][0] == "v"


@pytest.mark.parametrize("user, database", [("postgres", "missing"), ("nobody", "postgres"), ("", "")])
def test_the_servers_refusal_arrives_unchanged(rig, user, database):
    request = packet(3 << 16, f"user\0{user}\0database\0{database}\0\0".encode())
    proxied, direct = (Peer.to(rig, port).ask(request, "E") for port in (rig.proxy().port, rig.server.port))
    assert proxied == direct


@pytest.mark.parametrize("request_bytes, sqlstate, words", [
    (b"GET / HTTP/1.1\r\n\r\n", "08P01", "admin port"),
    (struct.pack("!i", 3), "08P01", "length"),
    (struct.pack("!i", 10005), "08P01", "length"),
    (packet(2 << 16, b"\0"), "0A000", "protocol 2.0"),
    (packet(3 << 16, b"user\0postgres"), "08P01", "layout"),
    (cancel_request(b"x" * 261), "08P01", "cancel"),
    (SSL_REQUEST + LOGIN, "08P01", "unencrypted"),
    (b"\x16\x03\x01", "08P01", "tls_cert"),
])
def test_a_bad_opening_is_refused_and_harms_nobody(rig, request_bytes, sqlstate, words):
    proxy = rig.proxy()
    bystander, client = proxy.connect(), Peer.to(rig, proxy.port)
    client.socket.sendall(request_bytes)
    assert words in refusal(client, sqlstate)
    assert bystander.value("SELECT 1") == 1


def test_encryption_may_be_asked_for_once(rig):
    client = Peer.to(rig, rig.proxy().port)
    client.socket.sendall(SSL_REQUEST)
    assert client.input.read(1) == b"N"
    client.socket.sendall(SSL_REQUEST)
    assert "repeated" in refusal(client, "08P01")


def test_a_replication_connection_is_relayed(rig):
    proxied = rig.proxy().connect(replication="true").rows("IDENTIFY_SYSTEM")
    assert proxied[0][0] == rig.connect(replication="true").rows("IDENTIFY_SYSTEM")[0][0]


def test_max_connections_refuses_a_client_but_not_a_cancel(rig):
    proxy = rig.proxy(settings="max_connections = 1")
    sleeper, extra, canceller = proxy.connect(), Peer.to(rig, proxy.port), Peer.to(rig, proxy.port)
    extra.socket.sendall(LOGIN)
    assert "max_connections" in refusal(extra, "53300")
    sleeper.socket.sendall(query("SELECT pg_sleep(60)"))
    wait_for(lambda: rig.server.value("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "sleep")
    canceller.socket.sendall(cancel_request(dict(sleeper.greeting)["K"]))
    assert last_words(canceller) == []
    assert errors(sleeper.read())[0]["C"] == "57014"


def test_a_client_that_leaves_frees_its_place_at_once(rig):
    proxy = rig.proxy(settings="max_connections = 1")
    for turn in range(30):
        client = proxy.connect()
        assert client.value("SELECT 1") == 1
        client.socket.sendall(message("X") * (turn % 2))
        client.close()


def test_a_long_cancel_key_is_relayed_though_its_sender_has_gone(rig):
    upstream, request = ScriptedUpstream(rig), cancel_request(bytes(range(256)) + b"four")
    client = Peer.to(rig, upstream.proxy().port)
    client.socket.sendall(request)
    client.close()
    upstream.accept(request).close()


def test_login_timeout_ends_a_silent_client_only(rig):
    proxy = rig.proxy(settings="login_timeout = 2s")
    served, silent = proxy.connect(), Peer.to(rig, proxy.port)
    assert "login_timeout" in refusal(silent, "57014")
    assert served.value("SELECT 1") == 1


@pytest.mark.plain
def test_silent_sockets_cannot_lock_clients_out(rig):
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    proxy = rig.proxy()
    silent = [Peer.to(rig, proxy.port) for _ in range(1024)]
    assert proxy.connect().value("SELECT 1") == 1
    assert "not begun to log in" in refusal(silent[0], "53300")
    assert silent[1].log_in().value("SELECT 1") == 1


@pytest.mark.plain
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("limit", [48, 49])
def test_running_out_of_descriptors_refuses_newcomers_only(rig, limit, host):
    proxy = rig.proxy(settings=f"upstream = {host}:{rig.server.port}", launcher=["prlimit", f"--nofile={limit}"])
    served = []
    while open_files(proxy) < limit - 1:
        served.append(proxy.connect())
    assert "ulimit -n" in psql(f"host=127.0.0.1 port={proxy.port} user=postgres sslmode=prefer", "SELECT 1")
    wait_for(lambda: open_files(proxy) < limit, "that client to be gone")
    silent = [Peer.to(rig, proxy.port) for _ in range(3)]  # they take all that is held in reserve for clients
    assert "ulimit -n" in refusal(silent[-1], "53300")
    assert '"ok"' in proxy.get("/health")
    assert all(client.value("SELECT 1") == 1 for client in served)
    for client in (*silent, *served[:2]):
        client.close()
    wait_for(lambda: open_files(proxy) < limit - 3, "descriptors to be freed")
    assert proxy.connect().value("SELECT 1") == 1
    assert "open files" in proxy.output()


@pytest.mark.plain
def test_the_limit_on_open_files_is_raised(rig):
    proxy = rig.proxy(launcher=["prlimit", "--nofile=64:512"])
    assert Path(f"/proc/{proxy.process.pid}/limits").read_text().split("open files")[1].split()[0] == "512"


@pytest.mark.parametrize("setting, timers", [("30s", {"02"}), ("off", {"00"})])
def test_keepalive_is_set_on_both_sides(rig, setting, timers):
    proxy = rig.proxy(settings=f"tcp_keepalive = {setting}")
    proxy.connect().value("SELECT 1")
    owned = {os.readlink(fd) for fd in Path(f"/proc/{proxy.process.pid}/fd").iterdir()}

    def running():
        sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        return {entry[9]: entry[5][:2] for entry in sockets if entry[3] == "01" and f"socket:[{entry[9]}]" in owned}

    wait_for(lambda: len(found := running()) == 2 and set(found.values()) == timers, "the kernel's timers")


def test_an_upstream_that_is_down_is_named(rig):
    port = free_port()
    client = Peer.to(rig, rig.proxy(upstream=port).port)
    client.socket.sendall(LOGIN)
    assert f"upstream 127.0.0.1:{port}: Connection refused" in refusal(client, "08006")


def test_an_upstream_that_never_answers_is_named(rig):
    upstream = ScriptedUpstream(rig)
    client = Peer.to(rig, upstream.proxy("login_timeout = 1s", "prefer").port)
    client.socket.sendall(LOGIN)
    assert f"upstream 127.0.0.1:{upstream.port} did not answer" in refusal(client, "08006")


@pytest.mark.parametrize("answer, sqlstate", [
    (b"", "08006"),
    (GREETING[:7], "08006"),
    (b"HTTP/1.1 400 Bad Request\r\n\r\n", "08P01"),
    (message("Z", b"I"), "08P01"),
    (message("R", b"\0"), "08P01"),
    (authentication(0) + b"Z\0\0\0\1", "08P01"),
])
def test_an_upstream_that_is_not_postgresql_is_blamed(rig, answer, sqlstate):
    upstream = ScriptedUpstream(rig)
    client = Peer.to(rig, upstream.proxy().port)
    client.socket.sendall(LOGIN)
    server = upstream.accept(LOGIN)
    server.socket.sendall(answer)
    server.close()
    assert "upstream" in refusal(client, sqlstate)


def test_unix_sockets_on_both_sides(rig):
    home, port = rig.server.home, free_port()
    path = home / f".s.PGSQL.{port}"
    with socket.socket(socket.AF_UNIX) as dead:  # as a crash leaves it
        dead.bind(str(path))
    proxy = rig.proxy(settings=f"listen = {path}\nupstream = {home}/.s.PGSQL.{rig.server.port}\n"
                               "upstream_sslmode = require")
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    assert psql(f"host={home} port={port} user=postgres", "SELECT inet_client_addr() IS NULL") == "t"
    proxy.stop()
    assert not list(home.glob(f"{path.name}*"))


def test_ipv6_and_host_names(rig):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6")
    port = free_port()
    inner = rig.proxy(settings=f"listen = [::1]:{port}\nupstream = localhost:{rig.server.port}")
    inner.wait_until_listening(port)
    assert rig.proxy(settings=f"upstream = [::1]:{port}").connect().value("SELECT 1") == 1


def island_proxy(rig, island, settings):
    """Reached by a Unix socket, which crosses namespaces. Returns it with its conninfo."""
    port = free_port()
    proxy = rig.proxy(settings=f"listen = {rig.server.home}/.s.PGSQL.{port}\n{settings}", launcher=island.launcher)
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    return proxy, f"host={rig.server.home} port={port} user=postgres"


@pytest.mark.parametrize("alive", ["127.0.0.2", "127.0.0.3", "127.0.0.4"])
def test_each_address_of_a_name_is_tried(rig, tmp_path, alive):
    island = Island(tmp_path, "".join(f"127.0.0.{n} db\n" for n in (2, 3, 4)))
    outer, conninfo = island_proxy(rig, island, "upstream = db:5000")
    inner = rig.proxy(settings=f"listen = {alive}:5000\nupstream = {rig.server.home}/.s.PGSQL.{rig.server.port}",
                      launcher=island.entrance(outer))
    wait_for(lambda: "listening" in inner.output(), "the inner proxy")
    assert psql(conninfo, "SELECT 1") == "1"


def test_an_unknown_host_name_is_named(rig, tmp_path):
    _, conninfo = island_proxy(rig, Island(tmp_path), "upstream = db:5000")
    assert "cannot connect to upstream db:5000" in psql(conninfo, "SELECT 1")


def test_a_lookup_that_hangs_does_not_stall_the_worker(rig, tmp_path):
    os.mkfifo(tmp_path / "hosts")  # opening it blocks
    island = Island(tmp_path)
    _, conninfo = island_proxy(rig, island, "upstream = db:5000\nlogin_timeout = 1s")
    try:
        assert "did not answer within login_timeout" in psql(conninfo, "SELECT 1")
    finally:
        rig.cleanup.enter_context(island.hosts.open("r+b", buffering=0))
