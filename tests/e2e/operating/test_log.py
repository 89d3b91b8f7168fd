"""Telling clients apart: in the log, on the console and on the server."""

import re
import signal
from contextlib import closing

import pytest

from harness import wait_for
from harness.network import LOGIN, Peer, ScriptedUpstream, last_words
from harness.wire import Connection, startup


def address(client):
    return f"127.0.0.1:{client.socket.getsockname()[1]}"


def client_lines(proxy):
    """Without their times."""
    return re.findall(r"^\S+ (\w+: client .*)", proxy.output(), re.MULTILINE)


def fail_to_log_in(rig, proxy, **params):
    client = Peer.to(rig, proxy.port)
    client.socket.sendall(startup(**{"user": "postgres", "database": "postgres", **params}))
    assert last_words(client)[-1][0] == "E"
    return client


def test_by_default_a_good_connection_leaves_no_line(rig):
    proxy = rig.proxy()
    proxy.connect().close()
    proxy.stop()
    assert client_lines(proxy) == []


@pytest.mark.threads
def test_log_connections_gives_a_line_at_each_end(rig):
    proxy = rig.proxy(settings="log_connections = on\nworkers = 2")
    client = proxy.connect(application_name="shop")
    who = f'info: client 1 ({address(client)}): user "postgres", database "postgres"'
    pid = client.value("SELECT pg_backend_pid()")
    client.close()
    wait_for(lambda: "disconnected" in proxy.output(), "the end")
    first, last = client_lines(proxy)
    assert first == f'{who}: logged in: application "shop", backend pid {pid}, client TLS off, upstream TLS off'
    assert re.fullmatch(rf"{re.escape(who)}: disconnected after \d+ s", last)


@pytest.mark.parametrize("params, cause", [
    ({"user": "nobody"}, "pg_hba.conf or the role does not allow it (SQLSTATE 28000)"),
    ({"database": "missing"}, "no such database (SQLSTATE 3D000)"),
    ({"options": "-c work_mem=hunter2"}, "see the server's log (SQLSTATE 22023)"),
])
def test_a_login_that_fails_after_authentication_is_logged_as_failed(rig, params, cause):
    proxy = rig.proxy(settings="log_connections = on")
    client = fail_to_log_in(rig, proxy, **params)
    user, database = params.get("user", "postgres"), params.get("database", "postgres")
    assert client_lines(proxy) == [
        f'info: client 1 ({address(client)}): user "{user}", database "{database}": login failed: {cause}']


def test_a_name_cannot_forge_a_line_or_a_field(rig):
    proxy = rig.proxy()
    fail_to_log_in(rig, proxy, user='é\\", database "x": logged in\n%s%n', database=b"caf\xe9")
    (line,) = client_lines(proxy)
    assert r'user "é\x5c\x22, database \x22x\x22: logged in?%s%n", database "caf\xe9": login failed' in line


def test_log_level_drops_what_is_below_it_and_follows_a_reload(rig):
    proxy = rig.proxy(settings="log_level = warning\nlog_connections = on\nmax_connections = 1")
    fail_to_log_in(rig, proxy, user="nobody")
    proxy.connect()
    fail_to_log_in(rig, proxy, user="one_too_many")
    (line,) = proxy.output().splitlines()
    assert " warning: " in line and 'user "one_too_many"' in line and "too many clients" in line
    proxy.configure("", "log_level = debug")
    proxy.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "info: reloaded" in proxy.output(), "the reload")
    proxy.connect()
    assert client_lines(proxy)[-1].startswith("debug: ") and f":{rig.server.port}" in client_lines(proxy)[-1]


@pytest.mark.threads
def test_show_clients_has_each_backends_pid(rig):
    proxy = rig.proxy(settings="workers = 2")
    pids = {address(client): str(client.value("SELECT pg_backend_pid()"))
            for client in (proxy.connect(), proxy.connect())}
    pids[address(Peer.to(rig, proxy.port))] = None
    with closing(Connection(proxy.admin)) as console:
        wait_for(lambda: {row[1]: row[11] for row in console.rows("SHOW CLIENTS")} == pids, "all three clients")


@pytest.mark.parametrize("name, kept", [("shop", "shop"), (None, "app"), ("x" * 200, "x" * 45)],
                         ids=["short", "none", "long"])
def test_the_server_sees_the_clients_address_in_its_application_name(rig, name, kept):
    proxy = rig.proxy(settings="application_name_add_host = on")
    client = proxy.connect(options="-c work_mem=5MB", **({"application_name": name} if name else {}))
    client.rows("SET application_name = other; RESET application_name")
    assert client.rows("SELECT application_name, current_setting('work_mem') FROM pg_stat_activity"
                       " WHERE pid = pg_backend_pid()") == [(f"{kept} - {address(client)}", "5MB")]
    assert "N" not in dict(client.greeting)


@pytest.mark.parametrize("setting, packet", [
    ("off", LOGIN), ("on", startup(user="postgres", replication="true", application_name="standby1")),
], ids=["off", "replication"])
def test_a_startup_packet_is_otherwise_left_alone(rig, setting, packet):
    upstream = ScriptedUpstream(rig)
    Peer.to(rig, upstream.proxy(f"application_name_add_host = {setting}").port).socket.sendall(packet)
    assert upstream.accept(packet)
