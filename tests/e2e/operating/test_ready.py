"""/ready, which asks the upstreams by itself."""

import json
import signal
import socket

import pytest

from harness import free_port, wait_for
from harness.network import Peer, ScriptedUpstream, authentication
from harness.wire import startup

PROBE = startup(user="pgkeyset", database="postgres")


def ask(rig, proxy):
    """Sends the request, and returns the function that waits for its status and its word."""
    peer = Peer.to(rig, proxy.admin)
    peer.socket.sendall(b"GET /ready HTTP/1.0\r\n\r\n")
    peer.socket.shutdown(socket.SHUT_WR)

    def answer():
        head, _, body = peer.input.read().partition(b"\r\n\r\n")
        peer.close()
        return int(head.split()[1]), json.loads(body)["status"]
    return answer


def test_it_follows_the_server_without_a_client_or_a_password(rig):
    private = rig.private()
    proxy = private.proxy(settings="admin_password = sesame")
    assert ask(rig, proxy)() == (200, "ready")
    private.server.stop()
    wait_for(lambda: ask(rig, proxy)() == (503, "no upstream"), "the stop to be noticed")
    assert json.loads(proxy.get("/health"))["upstream"] == "failing"
    private.server.start()
    wait_for(lambda: ask(rig, proxy)() == (200, "ready"), "the start to be noticed")
    assert proxy.output().count("not ready: ") == proxy.output().count("ready again") == 1


def test_a_server_that_listens_but_is_shutting_down_is_not_ready(rig):
    private = rig.private()
    private.connect()  # keeps it from ending
    private.server.begin_shutdown()
    assert ask(rig, private.proxy())() == (503, "no upstream")


def test_a_server_that_no_client_could_reach_is_not_ready(rig):
    proxy = rig.proxy(settings="upstream_sslmode = require")
    assert ask(rig, proxy)() == (503, "no upstream") and "does not offer TLS" in proxy.output()


def test_a_silent_server_is_not_ready_and_holds_up_nobody(rig):
    proxy = ScriptedUpstream(rig).proxy()
    answer = ask(rig, proxy)
    assert proxy.stats()["connections"]["open"] == 0
    assert answer() == (503, "no upstream") and "did not answer in time" in proxy.output()


def test_one_upstream_is_enough(rig):
    ports = free_port(), ScriptedUpstream(rig).port, rig.server.port
    proxy = rig.proxy(settings="upstream = " + ",".join(f"127.0.0.1:{port}" for port in ports))
    assert ask(rig, proxy)() == (200, "ready")


def test_requests_share_one_probe_and_nothing_else_starts_one(rig):
    upstream = ScriptedUpstream(rig)
    proxy = upstream.proxy()
    upstream.socket.setblocking(False)
    proxy.get("/health")
    with pytest.raises(BlockingIOError):
        upstream.socket.accept()
    answers = [ask(rig, proxy) for _ in range(20)]
    proxy.get("/health")
    upstream.socket.setblocking(True)
    upstream.accept(PROBE).socket.sendall(authentication(10, b"SCRAM-SHA-256\0\0"))
    assert [answer() for answer in answers] == [(200, "ready")] * 20
    upstream.socket.setblocking(False)
    with pytest.raises(BlockingIOError):
        upstream.socket.accept()


def test_a_reload_turns_a_waiting_request_to_the_new_upstream(rig):
    upstream = ScriptedUpstream(rig)
    proxy = upstream.proxy()
    answer = ask(rig, proxy)
    upstream.accept(PROBE)
    proxy.configure("", f"upstream = 127.0.0.1:{rig.server.port}")
    proxy.process.send_signal(signal.SIGHUP)
    assert answer() == (200, "ready")


def test_the_proxy_stops_cleanly_during_a_probe(rig):
    upstream = ScriptedUpstream(rig)
    proxy = upstream.proxy()
    ask(rig, proxy)
    probe = upstream.accept(PROBE)
    proxy.stop()
    assert probe.input.read() == b""


def test_a_draining_proxy_is_not_ready(rig):
    proxy = rig.proxy()
    client = proxy.connect()
    client.rows("BEGIN")
    proxy.process.terminate()
    wait_for(lambda: "draining" in proxy.output(), "the drain")
    assert ask(rig, proxy)() == (503, "draining")
    client.rows("COMMIT")
