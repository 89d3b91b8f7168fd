"""The life of the process: the command line, reloads, draining and takeovers."""

import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import free_port, listening, wait_for
from harness.network import LOGIN, Peer, last_words, psql, refusal
from harness.wire import PATIENCE, SYNC, Connection, errors, query, statement, values


def send(proxy, number, logged):
    seen = proxy.output().count(logged)
    proxy.process.send_signal(number)
    wait_for(lambda: proxy.output().count(logged) > seen, logged)


def started(rig, settings):
    proxy = rig.proxy(settings=settings)
    wait_for(lambda: "listening" in proxy.output() or proxy.process.poll() is not None, "the proxy")
    assert proxy.process.poll() is None, proxy.output()
    return proxy


def same_ports(proxy):
    return f"listen = 127.0.0.1:{proxy.port}\nadmin = 127.0.0.1:{proxy.admin}\n"


def test_help_version_and_a_mistake(rig):
    assert "--upstream" in rig.run("--help").stdout
    assert rig.run("--version").stdout.startswith("pgkeyset ")
    mistake = rig.run("--nonsense")
    assert mistake.returncode == 2 and "--nonsense" in mistake.stderr and not mistake.stdout


@pytest.mark.threads
def test_a_reload_changes_settings_and_keeps_connections(rig):
    proxy = rig.proxy(settings="max_connections = 1\nworkers = 2")
    earlier = proxy.connect()
    proxy.configure("", "max_connections = 3\nworkers = 2")
    send(proxy, signal.SIGHUP, "reloaded")
    assert proxy.connect().value("SELECT 1") == 1
    proxy.configure("", "max_connections = 1\nnonsense = 1")
    send(proxy, signal.SIGHUP, "reload failed")
    assert proxy.connect().value("SELECT 1") == earlier.value("SELECT 1") == 1
    assert f"{proxy.config}:6" in proxy.output() and "restart" not in proxy.output()


def test_a_reload_moves_new_clients_to_a_new_upstream(rig):
    proxy, port = rig.proxy(), free_port()
    earlier = proxy.connect()
    proxy.configure("", f"upstream = 127.0.0.1:{port}")
    send(proxy, signal.SIGHUP, "reloaded")
    assert f"upstream 127.0.0.1:{port}" in psql(f"host=127.0.0.1 port={proxy.port} user=postgres", "SELECT 1")
    assert earlier.value("SELECT 1") == 1


def test_a_reload_names_what_needs_a_restart(rig):
    proxy = rig.proxy()
    proxy.configure("", f"workers = 2\nlisten = 127.0.0.1:{free_port()}")
    send(proxy, signal.SIGHUP, "a restart is needed to change listen, workers")
    assert proxy.connect().value("SELECT 1") == 1


@pytest.mark.threads
def test_a_drain_ends_the_idle_and_waits_for_the_busy(rig):
    rig.table("t", 1)
    proxy = rig.proxy(settings="workers = 2")
    idle, explicit, implicit = proxy.connect(), proxy.connect(), proxy.connect()
    silent = Peer.to(rig, proxy.port)
    idle.value("SELECT 1")
    explicit.rows("BEGIN; INSERT INTO t VALUES (1)")
    implicit.ask(statement("INSERT INTO t VALUES (2)") + b"H\0\0\0\4", "C")
    send(proxy, signal.SIGTERM, "draining")
    assert "shutting down" in refusal(idle, "57P01")
    assert "shutting down" in refusal(silent, "57P03")
    assert not listening(proxy.port)
    for client, request in ((explicit, query("COMMIT")), (implicit, SYNC)):
        assert not errors(client.ask(request))
        assert "shutting down" in refusal(client, "57P01")
    assert proxy.process.wait(PATIENCE) == 0 and rig.server.value("SELECT count(*) FROM t") == 3


def test_a_drain_delivers_a_running_statement(rig):
    proxy, holder = rig.proxy(), rig.connect()
    holder.rows("SELECT pg_advisory_lock(1)")
    client = proxy.connect()
    client.socket.sendall(query("SELECT repeat('x', 20000000) FROM pg_advisory_lock(1)"))
    wait_for(lambda: holder.value("SELECT count(*) FROM pg_locks WHERE NOT granted"), "the statement")
    send(proxy, signal.SIGTERM, "draining")
    holder.close()
    replies = last_words(client)
    assert len(values(replies)[0][0]) == 20000000 and [kind for kind, _ in replies] == list("TDCZE")


@pytest.mark.parametrize("timeout, signals", [("200ms", [signal.SIGTERM]), ("1h", [signal.SIGINT] * 2)])
def test_a_drain_is_cut_short_by_its_timeout_or_a_second_interrupt(rig, timeout, signals):
    rig.table("t", 1)
    proxy = rig.proxy(settings=f"shutdown_timeout = {timeout}")
    client = proxy.connect()
    client.rows("BEGIN; INSERT INTO t VALUES (1)")
    for number, logged in zip(signals, ("draining", "stopped")):
        send(proxy, number, logged)
    assert "shutdown_timeout" in refusal(client, "57P01")
    assert proxy.process.wait(PATIENCE) == 0 and rig.server.value("SELECT count(*) FROM t") == 1


@pytest.mark.parametrize("successor_first", [True, False])
def test_a_new_process_takes_over_both_ports(rig, successor_first):
    old = rig.proxy()
    client = old.connect()
    client.rows("BEGIN")
    if successor_first:
        assert "takeover" in started(rig, same_ports(old)).output()
    send(old, signal.SIGTERM, "draining")
    if not successor_first:
        started(rig, same_ports(old))
    assert all(old.connect().value("SELECT 1") == 1 for _ in range(10))
    wait_for(lambda: "the admin port has passed" in old.output(), "the admin port to pass")
    assert all(old.get("/health") for _ in range(10))
    assert not errors(client.ask(query("COMMIT")))
    assert old.process.wait(PATIENCE) == 0


def test_a_takeover_of_a_unix_socket_fails_no_client(rig):
    path, stopping = rig.server.home / "takeover.sock", threading.Event()
    settings = f"listen = {path}\nadmin = {path}.admin"

    def visit():
        client = Connection.__new__(Connection)
        client.socket = socket.socket(socket.AF_UNIX)
        client.socket.settimeout(PATIENCE)
        client.input = client.socket.makefile("rb")
        with closing(client):
            client.socket.connect(str(path))
            return values(client.ask(LOGIN + query("SELECT 1"), "ZZ"))

    def keep_visiting():
        while not stopping.is_set():
            assert visit() == [("1",)]

    old = started(rig, settings)
    with ThreadPoolExecutor() as pool:
        visiting = pool.submit(keep_visiting)
        try:
            for _ in range(3):
                new = started(rig, settings)
                old.stop()
                old = new
        finally:
            stopping.set()
        visiting.result()
    assert visit() == [("1",)]


@pytest.mark.parametrize("clash", ["listen", "admin", "unix"])
def test_an_unrelated_proxy_cannot_share_a_port(rig, clash):
    listen = f"{rig.server.home}/clash.sock" if clash == "unix" else f"127.0.0.1:{free_port()}"
    first = started(rig, f"listen = {listen}")
    done = rig.run("--listen", f"127.0.0.1:{free_port()}" if clash == "admin" else listen,
                   "--admin", f"127.0.0.1:{first.admin if clash == 'admin' else free_port()}",
                   "--upstream", f"127.0.0.1:{free_port()}")
    assert done.returncode == 1 and "already in use" in done.stderr


def test_a_file_that_is_no_socket_is_left_alone(rig, tmp_path):
    (path := tmp_path / "precious").write_text("data")
    done = rig.run("--listen", str(path), "--admin", f"127.0.0.1:{free_port()}",
                   "--upstream", f"127.0.0.1:{rig.server.port}")
    assert done.returncode == 1 and "File exists" in done.stderr and path.read_text() == "data"


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_of_each_change(rig, abstract):
    name = f"{'@' * abstract}{rig.server.home}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(PATIENCE)
        proxy = rig.proxy(env={"NOTIFY_SOCKET": name})
        assert systemd.recv(100) == b"READY=1"
        proxy.process.send_signal(signal.SIGHUP)
        assert systemd.recv(100).startswith(b"RELOADING=1\nMONOTONIC_USEC=") and systemd.recv(100) == b"READY=1"
        proxy.stop()
        assert systemd.recv(100) == b"STOPPING=1"
