"""Bytes in flight: backpressure, the ways a connection ends, memory and workers."""

import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import client_tool, wait_for
from harness.network import GREETING, LOGIN, Peer, ScriptedUpstream, last_words, refusal
from harness.wire import errors, message, query

MEGABYTE = 1 << 20
BACKENDS = "SELECT count(*) FROM pg_stat_activity WHERE "


def send_until_blocked(connection, chunk, limit):
    """How many bytes were taken before a second passed without progress."""
    sent, patience = 0, connection.socket.gettimeout()
    connection.socket.settimeout(1)
    try:
        while sent < limit:
            sent += connection.socket.send(chunk[sent % len(chunk):])
    except TimeoutError:
        pass
    connection.socket.settimeout(patience)
    return sent


@pytest.mark.plain
def test_a_slow_reader_holds_the_server_back(rig):
    proxy = rig.proxy()
    slow, other = proxy.connect(), proxy.connect()
    slow.socket.sendall(query(f"SELECT repeat('x', {40 * MEGABYTE}) FROM generate_series(1, 3)"))
    wait_for(lambda: other.value(BACKENDS + "wait_event = 'ClientWrite'"), "the server to block")
    assert [len(body) for kind, body in slow.read() if kind == "D"] == [40 * MEGABYTE + 6] * 3
    assert proxy.peak_mib() < 32


@pytest.mark.plain
def test_a_busy_server_holds_the_client_back(rig):
    proxy, holder = rig.proxy(), rig.connect()
    rig.sql("DROP TABLE IF EXISTS sink; CREATE UNLOGGED TABLE sink (line text)")
    holder.rows("BEGIN; LOCK sink")
    client, row = proxy.connect(), message("d", b"x" * 1018 + b"\n")
    client.socket.sendall(query("COPY sink FROM STDIN"))
    sent = send_until_blocked(client, row * 64, 200 * MEGABYTE)
    assert sent < 100 * MEGABYTE and proxy.peak_mib() < 32
    holder.rows("COMMIT")
    replies = client.ask(row[sent % len(row):] + message("c"))
    assert ("C", b"COPY %d\0" % (sent // len(row) + 1)) in replies


def test_both_directions_flow_at_once(rig):
    client, text = rig.proxy().connect(), "y" * 100000
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(client.socket.sendall, query(f"SELECT '{text}'") * 300)
        replies = client.read("Z" * 300)
        sending.result()
    assert [body[6:] for kind, body in replies if kind == "D"] == [text.encode()] * 300


def test_the_servers_last_fatal_is_delivered(rig):
    proxy = rig.proxy()
    proxied, direct = proxy.connect(), rig.connect()
    for victim in (proxied, direct):
        rig.sql(f"SELECT pg_terminate_backend({victim.value('SELECT pg_backend_pid()')})")
    words = last_words(proxied)
    assert words == last_words(direct) and errors(words)[0]["C"] == "57P01"


def test_the_last_fatal_reaches_a_client_that_is_still_writing(rig):
    client = rig.proxy().connect()
    pid = client.value("SELECT pg_backend_pid()")
    client.socket.sendall(query("SELECT pg_sleep(60)"))
    send_until_blocked(client, query("SELECT 1" + " " * 60000), 200 * MEGABYTE)
    rig.sql(f"SELECT pg_terminate_backend({pid})")
    assert errors(last_words(client))[0]["C"] == "57P01"


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("sql", ["BEGIN", "SELECT generate_series(1, 1000000000)"])
def test_a_client_that_vanishes_takes_its_backend_along(rig, reset, sql):
    client = rig.proxy().connect(application_name="vanishing")
    client.socket.sendall(query(sql))
    client.input.read(1)
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
    client.close()
    wait_for(lambda: rig.server.value(BACKENDS + "application_name = 'vanishing'") == 0, "the backend to end")


def test_an_impossible_length_ends_that_connection_only(rig):
    proxy = rig.proxy()
    client, other = proxy.connect(), proxy.connect()
    client.socket.sendall(b"Q\0\0\0\2")
    assert "invalid message length" in refusal(client, "08P01")
    assert other.value("SELECT 1") == 1


@pytest.mark.plain
@pytest.mark.parametrize("at_once", [1, 400])
def test_an_idle_connection_takes_under_4_kib(rig, at_once):
    upstream, count = ScriptedUpstream(rig), 400
    upstream.socket.listen(count)
    proxy = upstream.proxy()

    def add_idle_connections(number):
        clients = [Peer.to(rig, proxy.port) for _ in range(number)]
        for client in clients:
            client.socket.sendall(LOGIN + query("SELECT 1"))
        servers = [upstream.accept(LOGIN) for _ in clients]
        for server in servers:
            server.ask(GREETING, until="Q")
            server.socket.sendall(message("D", bytes(20000)) + message("Z", b"I"))
        for client in clients:
            client.read("ZZ")
            client.socket.sendall(query("SELECT" + " " * 20000))
        for server in servers:
            server.read("Q")

    add_idle_connections(1)
    before = proxy.memory_kib("RssAnon")
    for _ in range(count // at_once):
        add_idle_connections(at_once)
    assert proxy.memory_kib("RssAnon") - before <= 4 * count


@pytest.mark.threads
def test_clients_are_spread_evenly_over_the_workers(rig):
    proxy = rig.proxy(settings="workers = 3")
    for _ in range(9):
        proxy.connect().value("SELECT 1")
    watched = [info.read_text().count("tfd:") for info in Path(f"/proc/{proxy.process.pid}/fdinfo").iterdir()]
    busiest = sorted(watched)[-3:]
    assert busiest[0] == busiest[2] >= 6


@pytest.mark.threads
@pytest.mark.parametrize("options", [["-Msimple", "-C", "-t20"], ["-Mprepared", "-t300"]])
def test_workers_serve_a_crowd(rig, tmp_path, options):
    proxy = rig.proxy(settings="workers = 4")
    (script := tmp_path / "check.sql").write_text(
        "\\set n random(1, 1000000)\nSELECT :n::int + 1 AS next \\gset\n\\if :next != :n + 1\nSELECT 1 / 0;\n\\endif\n")
    done = subprocess.run([client_tool("pgbench"), "-n", "-c8", "-f", script, *options, "-h127.0.0.1",
                           f"-p{proxy.port}", "-Upostgres", "postgres"],
                          capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
