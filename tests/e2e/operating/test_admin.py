"""The admin port's two protocols. What it says about pages is in test_admin_pages.py."""

import base64
import http.client
import json
import os
import socket
import struct
import subprocess
from contextlib import closing

import pytest

from harness import client_tool, wait_for
from harness.wire import (FLUSH, PATIENCE, SYNC, Connection, bind, close, describe, errors, execute, message, parse,
                          query, startup, statement, values)

PASSWORD = "pä\N{NO-BREAK SPACE}ss:ⅸ"  # SASLprep changes the space and the numeral


def console(rig, proxy, **params):
    return rig.cleanup.enter_context(closing(Connection(proxy.admin, **params)))


def dial(rig, proxy):
    return rig.cleanup.enter_context(socket.create_connection(("127.0.0.1", proxy.admin), timeout=PATIENCE))


def read_to_end(peer):
    with peer.makefile("rb") as stream:
        return stream.read()


def request(proxy, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", proxy.admin, timeout=PATIENCE)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode(), reply.headers


def psql(port, sql, host="127.0.0.1", password=""):
    return subprocess.run([client_tool("psql"), "-XwAt", f"host={host} port={port} user=admin", "-c", sql],
                          capture_output=True, encoding="utf-8", timeout=PATIENCE,
                          env={"PATH": os.environ["PATH"], "PGPASSWORD": password})


def kinds(replies):
    return "".join(kind for kind, _ in replies)


def test_psql_runs_every_show_that_help_lists(rig):
    proxy = rig.proxy()
    commands = [line.split("|")[0] for line in psql(proxy.admin, "show help").stdout.splitlines()]
    assert {"SHOW STATS", "SHOW TABLES", "SHOW QUERIES", "RELOAD", "RESET CURSORS", "SHUTDOWN"} <= set(commands)
    shown = {name: psql(proxy.admin, name) for name in commands if name.startswith("SHOW")}
    assert {(done.returncode, done.stderr) for done in shown.values()} == {(0, "")}
    assert "connections.max|1000\n" in shown["SHOW STATS"].stdout
    assert shown["SHOW VERSION"].stdout == rig.run("--version").stdout


def test_each_command_of_a_query_gets_its_answer(rig):
    replies = console(rig, rig.proxy()).ask(query("SHOW VERSION;\nRESET STATS; SHOW VERSION"))
    assert kinds(replies) == "TDCCTDCZ"


def test_commands_take_any_case_spacing_and_comments(rig):
    admin = console(rig, rig.proxy())
    assert admin.rows(" ;/* a; b */ sHoW\n\tVersion -- c\n;; ") == admin.rows("SHOW VERSION")
    assert kinds(admin.ask(query("-- ping"))) == "IZ"
    assert kinds(admin.ask(query("BEGIN; SET application_name = 'a;b'; COMMIT"))) == "CCCZ"
    assert admin.rows("SELECT pg_advisory_unlock_all();\nCLOSE ALL;\nUNLISTEN *;\nRESET ALL;") == []  # asyncpg's pool


def test_a_mistaken_command_is_explained_and_nothing_runs(rig):
    proxy = rig.proxy()
    admin = console(rig, proxy)
    assert "SHOW TABLES" in errors(admin.ask(query("RELOAD; show tabels")))[0]["H"]
    assert errors(admin.ask(query("SHUTDOWN later")))[0]["C"] == "42601"
    assert "RELOAD" in errors(admin.ask(query("SET max_connections=5")))[0]["H"]
    assert errors(admin.ask(query("RELOAD;" * 17)))[0]["C"] == "54000"
    assert (proxy.stats()["reloads"]["ok"], proxy.stats()["draining"]) == (0, 0)


def test_the_extended_protocol_gives_the_same_rows(rig):
    admin = console(rig, rig.proxy())
    expected = admin.rows("SHOW REASONS")
    assert values(admin.ask(statement("SHOW REASONS") + SYNC)) == expected
    assert kinds(admin.ask(parse("SHOW REASONS", "s") + describe("S", "s") + FLUSH, "T")) == "1tT"
    first = admin.ask(bind(name="s", portal="p") + execute("p", 2) + SYNC)
    assert kinds(first) == "2DDsZ"
    assert values(first + admin.ask(execute("p") + SYNC)) == expected
    failed = admin.ask(close("S", "s") + bind(name="s") + execute() + SYNC)
    assert (kinds(failed), errors(failed)[0]["C"]) == ("3EZ", "26000")

    binary = admin.ask(statement("SHOW STATS", results=[1]) + SYNC)
    assert any(body.endswith(b"connections.max" + struct.pack("!iq", 8, 1000)) for _, body in binary)


def test_prepared_statements_are_capped(rig):
    admin = console(rig, rig.proxy())
    replies = admin.ask(b"".join(parse("SHOW STATS", f"s{n}") for n in range(200)) + SYNC)
    assert kinds(replies) == "1" * 128 + "EZ"


def test_a_newer_client_is_told_the_protocol_version(rig):
    peer = dial(rig, rig.proxy())
    packet = startup(**{"user": "a", "_pq_.x": "1"})
    peer.sendall(packet[:7] + b"\2" + packet[8:] + message("X"))
    assert read_to_end(peer).startswith(message("v", struct.pack("!ii", 3 << 16, 1) + b"_pq_.x\0") + b"R")


def test_show_clients_lists_them(rig):
    proxy = rig.proxy()
    proxy.connect(application_name="shop")
    admin, wanted = console(rig, proxy), [("postgres", "postgres", "shop", "idle")]
    wait_for(lambda: [client[2:6] for client in admin.rows("SHOW CLIENTS")] == wanted, "the idle client")


def test_reload_applies_a_good_file_and_reports_a_bad_one(rig):
    proxy = rig.proxy()
    admin = console(rig, proxy)
    proxy.configure("[table t]\nmax_age = 90s")
    admin.rows("RELOAD")
    proxy.configure("[table t]\nmax_agee = 1s")
    assert f"{proxy.config}:7: unknown key" in errors(admin.ask(query("RELOAD")))[0]["M"]
    assert ("table t", "max_age", "90s", "10min") in admin.rows("SHOW CONFIG")
    assert proxy.stats()["reloads"] == {"ok": 1, "failed": 1}


def test_shutdown_drains_and_health_says_so(rig):
    proxy = rig.proxy()
    client = proxy.connect()
    client.rows("BEGIN")
    assert json.loads(proxy.get("/health")) == {"status": "ok", "upstream": "ok"}
    assert psql(proxy.admin, "SHUTDOWN").stdout == "SHUTDOWN\n"
    assert request(proxy, "/health")[0] == 503
    client.rows("COMMIT")
    wait_for(lambda: proxy.process.poll() == 0, "a clean exit")


def test_the_console_asks_for_the_password_by_scram(rig):
    proxy = rig.proxy(settings=f"admin_password = {PASSWORD}")
    shown = psql(proxy.admin, "SHOW CONFIG", password=PASSWORD).stdout
    assert "admin_password|********" in shown and PASSWORD not in shown
    assert "password authentication failed" in psql(proxy.admin, "SHUTDOWN", password=PASSWORD + "x").stderr

    peer = dial(rig, proxy)
    peer.sendall(startup(user="a") + query("SHUTDOWN"))
    assert read_to_end(peer).startswith(message("R", struct.pack("!i", 10) + b"SCRAM-SHA-256\0\0") + b"E")
    assert request(proxy, "/health")[0] == 200
    assert "wrong password" in proxy.output() and PASSWORD not in proxy.output()


@pytest.mark.parametrize("password", [PASSWORD, "a", "ab", "abc"])
def test_http_takes_the_password_as_basic_or_bearer(rig, password):
    proxy = rig.proxy(settings=f"admin_password = {password}")

    def status(header):
        return request(proxy, "/stats", Authorization=header, Host="db.example")[0]

    def basic(text):
        return b"Basic " + base64.b64encode(text.encode())

    assert status(basic(f"anyone:{password}")) == status(f"bearer {password}".encode()) == 200
    wrong = [basic(f"u:{password[:-1]}"), basic(f"u:{password}x"), basic(f"{password}:"), "Bearer", "Basic ====", ""]
    assert [status(header) for header in wrong] == [401] * len(wrong)
    assert [request(proxy, path)[0] for path in ("/", "/stats", "/metrics", "/health")] == [401, 401, 401, 200]
    assert request(proxy, "/")[2]["WWW-Authenticate"].startswith("Basic")


def test_without_a_password_a_foreign_host_name_is_refused(rig):
    proxy = rig.proxy()
    expected = {"LOCALHOST:1": 200, "[::1]:7433": 200, "rebound.example": 403, "127.0.0.1.example:7433": 403,
                "localhost.example": 403}
    assert {name: request(proxy, "/stats", Host=name)[0] for name in expected} == expected


def test_http_only_reads(rig):
    proxy = rig.proxy()
    assert request(proxy, "/stats", "POST")[0] == 405
    assert request(proxy, "/reload")[0] == 404
    assert request(proxy, "/stats?limit=x")[0] == 400
    assert request(proxy, "/stats", Cookie="c" * 40000)[0] == 431
    peer = dial(rig, proxy)
    peer.sendall(b"HEAD /stats HTTP/1.0\r\n\r\n")
    reply = read_to_end(peer)
    assert reply.startswith(b"HTTP/1.1 200") and reply.endswith(b"\r\n\r\n")


def test_a_unix_socket_serves_both_protocols(rig, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / ".s.PGSQL.7433"
    rig.proxy(settings=f"admin = {path}")
    assert psql(7433, "SHOW VERSION", host=path.parent).stdout.startswith("pgkeyset")
    with socket.socket(socket.AF_UNIX) as peer:
        peer.connect(str(path))
        peer.sendall(b"GET /stats HTTP/1.1\r\nHost: any\r\n\r\n")
        assert read_to_end(peer).startswith(b"HTTP/1.1 200")


@pytest.mark.parametrize("garbage, answer", [
    (b"\x16\x03\x01\x02\x00", b"400 Bad Request"),
    (b"\0\xff\xff\xff", b"08P01"),
    (b"\0\0\0\x08\0\2\0\0", b"protocol 3 only"),
    (startup(user="a") + b"Q\0\0\0\0", b"08P01"),
    (startup(user="a") + message("?"), b"08P01"),
])
def test_garbage_ends_only_its_own_connection(rig, garbage, answer):
    proxy = rig.proxy()
    admin, peer = console(rig, proxy), dial(rig, proxy)
    peer.sendall(garbage)
    assert answer in read_to_end(peer)
    assert admin.rows("SHOW VERSION")


def test_an_unfinished_request_times_out_but_a_console_does_not(rig):
    proxy = rig.proxy(settings="login_timeout = 1s")
    admin, peer = console(rig, proxy), dial(rig, proxy)
    peer.sendall(b"GET /stats HT")
    assert read_to_end(peer) == b""
    assert admin.rows("SHOW VERSION")


def test_silent_connections_cannot_lock_the_operator_out(rig):
    proxy = rig.proxy()
    admin = console(rig, proxy)
    for _ in range(200):
        dial(rig, proxy)
    assert proxy.stats()["draining"] == 0 and admin.rows("SHOW VERSION")
    assert len(os.listdir(f"/proc/{proxy.process.pid}/fd")) < 120


@pytest.mark.plain
def test_a_console_that_does_not_read_piles_up_no_answers(rig):
    proxy = rig.proxy()
    admin, before = console(rig, proxy), proxy.peak_mib()
    admin.socket.sendall(query("SHOW REASONS;" * 16) * 300)
    assert proxy.stats()["draining"] == 0
    assert kinds(admin.read("Z" * 300)).count("C") == 16 * 300
    assert proxy.peak_mib() - before < 2
