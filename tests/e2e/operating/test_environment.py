"""What the proxy takes from whatever starts it: variables, a password file and listening sockets."""

import signal
import socket
import subprocess
from contextlib import closing

import pytest

from harness import BINARY, free_port, listening, wait_for
from harness.network import LOGIN, Peer, psql, refusal
from harness.wire import PATIENCE, Connection, query, values


def console(proxy, password):
    return psql(f"host=127.0.0.1 port={proxy.admin} user=admin", "SHOW VERSION", password)


def reload(proxy, logged):
    proxy.process.send_signal(signal.SIGHUP)
    wait_for(lambda: logged in proxy.output(), logged)


def test_the_environment_overrides_the_file_also_after_a_reload(rig):
    proxy = rig.proxy(settings="max_connections = 1", upstream=free_port(), env={
        "PGKEYSET_UPSTREAM": f"127.0.0.1:{rig.server.port}", "PGKEYSET_MAX_CONNECTIONS": "7",
        "PGKEYSET_PORT": "tcp://10.0.0.1:7432", "PGKEYSET_ADMIN_PORT": "tcp://10.0.0.1:7433"})
    reload(proxy, "reloaded")
    assert proxy.connect().value("SELECT 1") == 1 and proxy.stats()["connections"]["max"] == 7


def test_a_reload_reads_the_password_file_again_and_a_bad_one_keeps_the_old(rig, tmp_path):
    (secret := tmp_path / "password").write_text("first; #4711\nsecond line\n")
    proxy = rig.proxy(settings=f"admin_password_file = {secret}")
    assert console(proxy, "first; #4711").startswith("pgkeyset ")
    for content, logged in (("next-4711", "reloaded"), ("\nlate-4711", "first line is empty")):
        secret.write_text(content)
        reload(proxy, logged)
        assert console(proxy, "next-4711").startswith("pgkeyset ") and "FATAL" in console(proxy, "first; #4711")
    shown = psql(f"host=127.0.0.1 port={proxy.admin} user=admin", "SHOW CONFIG", "next-4711")
    assert str(secret) in shown and "-4711" not in shown + proxy.output()


@pytest.mark.parametrize("encoding, end", [("utf-8", ""), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_password_file_may_come_from_any_editor(rig, tmp_path, encoding, end):
    (secret := tmp_path / "password").write_bytes(f"'pässword' {end}".encode(encoding))
    proxy = rig.proxy(settings="admin_password = replaced", env={"PGKEYSET_ADMIN_PASSWORD_FILE": str(secret)})
    assert console(proxy, "'pässword' ").startswith("pgkeyset ")


def handing_over(*sockets, pid="$$"):
    """The options with which a proxy gets the sockets as systemd gives them."""
    moves = " ".join(f"{3 + place}<&{each.fileno()}" for place, each in enumerate(sockets))
    return {"launcher": ["bash", "-c", f'LISTEN_PID={pid} LISTEN_FDS={len(sockets)} exec "$@" {moves}', "bash"],
            "pass_fds": [each.fileno() for each in sockets]}


def activated(rig, settings, *sockets, env=None):
    proxy = rig.proxy(settings=settings, env=env, **handing_over(*sockets))
    wait_for(lambda: "listening" in proxy.output() or proxy.process.poll() is not None, "the proxy")
    return proxy


def tcp_socket(rig):
    made = rig.cleanup.enter_context(socket.create_server(("127.0.0.1", free_port())))
    return made, made.getsockname()[1]


def test_a_client_that_comes_during_a_restart_waits_and_is_served(rig):
    (clients, port), (admins, admin) = tcp_socket(rig), tcp_socket(rig)
    settings = f"listen = 127.0.0.1:{port}\nadmin = 127.0.0.1:{admin}"
    old = activated(rig, settings, clients, admins)
    busy = Peer.to(rig, port).log_in()
    busy.rows("BEGIN")
    old.process.terminate()
    wait_for(lambda: "draining" in old.output(), "the drain")
    waiting = [Peer.to(rig, port)]
    busy.rows("COMMIT")
    assert "shutting down" in refusal(busy, "57P01") and old.process.wait(PATIENCE) == 0
    waiting.append(Peer.to(rig, port))
    for client in waiting:
        client.socket.sendall(LOGIN + query("SELECT 2"))
    activated(rig, settings, clients, admins)
    assert [values(client.read("ZZ")) for client in waiting] == [[("2",)]] * 2
    with closing(Connection(admin)) as admin_console:
        assert len(admin_console.rows("SHOW CLIENTS")) == 2


def test_an_inherited_unix_socket_outlives_the_process(rig):
    home, port = rig.server.home, free_port()
    path = home / f".s.PGSQL.{port}"
    inherited = rig.cleanup.enter_context(socket.create_server(str(path), family=socket.AF_UNIX))
    inode = path.stat().st_ino
    proxy = activated(rig, f"listen = {path}", inherited)
    assert psql(f"host={home} port={port} user=postgres", "SELECT 1") == "1"
    proxy.stop()
    assert path.stat().st_ino == inode


def test_other_sockets_serve_beside_the_configured_addresses(rig):
    (clients, port), (admins, admin) = tcp_socket(rig), tcp_socket(rig)
    proxy = activated(rig, "", clients, admins, env={"LISTEN_FDNAMES": "pgkeyset.socket:admin"})
    for each in (port, proxy.port):
        assert Peer.to(rig, each).log_in().value("SELECT 1") == 1
    for each in (admin, proxy.admin):
        assert Peer.to(rig, each).log_in().rows("SHOW VERSION")[0][0].startswith("pgkeyset ")


def test_sockets_that_were_meant_for_another_process_are_ignored(rig):
    unusable = rig.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    assert rig.proxy(**handing_over(unusable, pid="1")).connect().value("SELECT 1") == 1


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM])
def test_a_socket_that_does_not_listen_stops_the_start(rig, kind):
    options, port = handing_over(rig.cleanup.enter_context(socket.socket(type=kind))), free_port()
    done = subprocess.run([*options["launcher"], BINARY, f"--listen=127.0.0.1:{port}",
                           f"--admin=127.0.0.1:{free_port()}", f"--upstream=127.0.0.1:{rig.server.port}"],
                          pass_fds=options["pass_fds"], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1 and "descriptor 3 of LISTEN_FDS is not a listening" in done.stderr
    assert not listening(port)
