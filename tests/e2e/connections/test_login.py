"""Logins and TLS, against a server that has a role for each method."""

import base64
import signal
import socket
import ssl
import struct
from contextlib import closing

import pytest

from harness import Rig, free_port, wait_for
from harness.network import (GREETING, LOGIN, REMOTE, SSL_REQUEST, Certificate, Island, Peer, ScriptedUpstream,
                             authentication, cancel_request, last_words, psql, refusal, secure_server)
from harness.wire import cstring, errors, message, query, startup, values

HBA = """
host all scram,odd all scram-sha-256
local all scram scram-sha-256
host all md5 all md5
host all clear all password
hostnossl all only_tls all reject
hostssl all only_plain all reject
host all banned all reject
"""
ROLES = """
CREATE ROLE scram LOGIN PASSWORD 'secret'; CREATE ROLE clear LOGIN PASSWORD 'secret';
CREATE ROLE odd LOGIN; CREATE ROLE only_tls LOGIN; CREATE ROLE only_plain LOGIN;
SET password_encryption = md5; CREATE ROLE md5 LOGIN PASSWORD 'secret';
"""
USES_TLS = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    return {"server": Certificate.make(folder, "server", "IP:127.0.0.1"), "proxy": Certificate.make(folder, "proxy")}


@pytest.fixture(scope="module")
def tls_server(certificates):
    with closing(secure_server(certificates["server"], HBA)) as made:
        made.sql(ROLES)
        yield made


@pytest.fixture
def secure(rig, tls_server):
    made = Rig(tls_server, rig.cleanup)
    made.proxies = rig.proxies
    return made


@pytest.fixture
def offer(certificates):
    return certificates["proxy"].settings()


def log_in(proxy, user, password="", extra="", sql="SELECT current_user"):
    return psql(f"host=127.0.0.1 port={proxy.port} user={user} {extra}", sql, password)


@pytest.mark.parametrize("user", ["scram", "md5", "clear"])
@pytest.mark.parametrize("auth, client, upstream", [
    ("relay", "disable", "disable"), ("relay", "disable", "require"), ("relay", "require", "disable"),
    ("password", "require", "disable"), ("password", "require", "require"),
])
def test_every_method_admits_the_right_password_only(secure, offer, user, auth, client, upstream):
    proxy = secure.proxy(settings=f"{offer}auth = {auth}\nupstream_sslmode = {upstream}")
    assert log_in(proxy, user, "secret", f"sslmode={client}") == user
    assert "password authentication failed" in log_in(proxy, user, "wrong", f"sslmode={client}")
    assert "secret" not in proxy.output()


def test_relayed_scram_between_two_certificates_explains_itself(secure, offer):
    proxy = secure.proxy(settings=offer)
    assert "auth = password" in log_in(proxy, "scram", "secret", "sslmode=require")
    assert log_in(proxy, "scram", "secret", "sslmode=require channel_binding=disable") == "scram"


@pytest.mark.threads
def test_a_client_that_falls_back_to_plain_text_is_warned_of(secure, offer):
    proxy = secure.proxy(settings=f"{offer}workers = 2")
    for extra in ("sslmode=disable", "sslmode=prefer channel_binding=disable"):
        assert log_in(proxy, "scram", "secret", extra) == "scram"
    assert "downgrade" not in proxy.output()
    assert log_in(proxy, "scram", "secret", "sslmode=prefer") == "scram"
    assert log_in(proxy, "scram", "secret", "sslmode=disable") == "scram"
    wait_for(lambda: "downgrade" in proxy.output(), "the log")
    (line,) = (line for line in proxy.output().splitlines() if "downgrade" in line)
    assert "warning" in line and 'user "scram"' in line and "client_sslmode = require" in line


def test_require_leaves_no_way_back_to_plain_text(secure, offer):
    proxy = secure.proxy(settings=f"{offer}client_sslmode = require")
    printed = log_in(proxy, "scram", "secret", "sslmode=prefer")
    assert "channel binding cannot be relayed" in printed and "TLS is required" in printed
    client = Peer.to(secure, proxy.port)
    client.socket.sendall(LOGIN)
    assert "client_sslmode" in refusal(client, "28000")
    assert proxy.stats()["connections"]["accepted"] == 0


@pytest.mark.parametrize("certificate, settings, extra", [
    ("server", "upstream_sslmode = require", ""),
    ("proxy", "upstream_sslmode = require\nauth = password", ""),
    ("proxy", "upstream_sslmode = disable", ""),
    ("proxy", "upstream_sslmode = require", "channel_binding=disable"),
])
def test_each_documented_set_up_keeps_scram_clients_on_tls(secure, certificates, certificate, settings, extra):
    proxy = secure.proxy(
        settings=f"{certificates[certificate].settings()}client_sslmode = require\nlog_connections = on\n{settings}")
    assert log_in(proxy, "scram", "secret", extra) == "scram"
    assert "client TLS on" in proxy.output() and "warning: client" not in proxy.output()


def test_require_spares_a_unix_socket(rig):
    home, port = rig.server.home, free_port()
    proxy = rig.proxy(settings=f"listen = {home}/.s.PGSQL.{port}\nclient_sslmode = require")
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    assert psql(f"host={home} port={port} user=postgres", "SELECT 1") == "1"


def test_require_spares_a_cancel_request_which_older_clients_send_in_plain_text(rig, offer):
    upstream, request = ScriptedUpstream(rig), cancel_request(bytes(8))
    client = Peer.to(rig, upstream.proxy(f"{offer}client_sslmode = require").port)
    client.socket.sendall(request)
    upstream.accept(request).close()
    assert last_words(client) == []


@pytest.mark.parametrize("auth", ["relay", "password"])
@pytest.mark.parametrize("user, sqlstate", [("scram", "28P01"), ("clear", "28P01"), ("banned", "28000")])
def test_a_failed_login_is_logged_once_and_without_its_password(secure, offer, auth, user, sqlstate):
    proxy = secure.proxy(settings=f"{offer}auth = {auth}\nlog_level = debug")
    assert "FATAL" in log_in(proxy, user, "hunter2", "sslmode=require channel_binding=disable")
    wait_for(lambda: "login failed" in proxy.output(), "the log")
    (line,) = (line for line in proxy.output().splitlines() if "login failed" in line)
    assert "info: client 1 (127.0.0.1:" in line and f'user "{user}"' in line and sqlstate in line
    assert "hunter2" not in proxy.output()


def test_a_client_that_leaves_to_prompt_for_a_password_has_not_failed(secure):
    proxy = secure.proxy(settings="log_level = debug")
    assert "no password supplied" in log_in(proxy, "scram")
    wait_for(lambda: "broken off" in proxy.output(), "the client to leave")
    assert "login failed" not in proxy.output()


def test_the_second_attempt_and_the_certificates_name_are_those_of_the_upstream_that_answered(secure, certificates):
    upstreams = f"upstream = localhost:{free_port()}, 127.0.0.1:{secure.server.port}"
    assert log_in(secure.proxy(settings=upstreams), "only_plain", sql=USES_TLS) == "f"
    verifying = f"{upstreams}\nupstream_sslmode = verify-full\nupstream_ca = {certificates['server'].cert}"
    assert log_in(secure.proxy(settings=verifying), "postgres", sql=USES_TLS) == "t"


def test_channel_binding_is_relayed_with_the_servers_certificate(secure, certificates):
    proxy = secure.proxy(settings=certificates["server"].settings())
    assert log_in(proxy, "scram", "secret", "sslmode=require channel_binding=require") == "scram"


def test_a_password_is_never_asked_for_in_the_clear(secure, offer):
    client = Peer.to(secure, secure.proxy(settings=f"{offer}auth = password").port)
    client.socket.sendall(startup(user="scram", database="postgres"))
    replies = last_words(client)
    assert [kind for kind, _ in replies] == ["E"] and "TLS only" in errors(replies)[0]["M"]


def test_a_password_may_cross_a_unix_socket(secure):
    home, port = secure.server.home, free_port()
    proxy = secure.proxy(settings=f"listen = {home}/.s.PGSQL.{port}\nauth = password")
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    assert psql(f"host={home} port={port} user=scram", "SELECT 1", "secret") == "1"


@pytest.mark.parametrize("password", [
    "pässword", "pa\u0308ssword", "I\u00adX", "\u2168", "no\u00a0break", "zero\u200bwidth", "\u00ad", "bell\u0007ä",
    "\u0627\u0031", "\u2168\U0001f600", "\u2168\u0340", "\u2168\u2c7c", "\u05d0\u2122\u05d0", "ä" * 400,
    "\ufdfa" * 1000, "a,b=c",
])
def test_a_password_is_prepared_as_the_server_prepares_it(secure, offer, password):
    secure.sql(f"ALTER ROLE odd PASSWORD '{password}'")
    assert log_in(secure.proxy(settings=f"{offer}auth = password"), "odd", password, "sslmode=require") == "odd"


def test_a_password_and_a_statement_may_follow_the_startup_packet_at_once(secure):
    client = Peer.to(secure, secure.proxy().port)
    request = startup(user="clear", database="postgres") + message("p", b"secret\0") + query("SELECT 7")
    assert values(client.ask(request, "ZZ")) == [("7",)]


def test_a_statement_is_no_answer_to_a_challenge(secure):
    client = Peer.to(secure, secure.proxy().port)
    client.socket.sendall(startup(user="clear", database="postgres") + query("SELECT 7"))
    assert "expected a password" in refusal(client, "08P01")


@pytest.mark.parametrize("setting, user, outcome", [
    ("off", "postgres", "allow_passwordless"), ("on", "postgres", "admitted"), ("off", "scram", "admitted"),
])
def test_a_remote_client_needs_a_password(secure, tmp_path, setting, user, outcome):
    island, server = Island(tmp_path), secure.server
    proxy = secure.proxy(settings=f"listen = [::]:5000\nupstream = {server.home}/.s.PGSQL.{server.port}\n"
                                  f"allow_passwordless = {setting}", launcher=island.launcher)
    wait_for(lambda: "listening" in proxy.output(), "the proxy")
    for host, expected in ((REMOTE, outcome), ("127.0.0.1", "admitted"), ("::1", "admitted")):
        assert expected in psql(f"host={host} port=5000 user={user}", "SELECT 'admitted'", "secret",
                                island.entrance(proxy))


@pytest.mark.parametrize("sslmode", ["disable", "allow", "prefer", "require"])
@pytest.mark.parametrize("user", ["postgres", "only_tls", "only_plain", "banned"])
def test_sslmode_chooses_as_libpq_does(secure, sslmode, user):
    direct = psql(f"host=127.0.0.1 port={secure.server.port} user={user} sslmode={sslmode}", USES_TLS)
    proxied = log_in(secure.proxy(settings=f"upstream_sslmode = {sslmode}"), user, sql=USES_TLS)
    assert proxied.split("FATAL")[-1] == direct.split("FATAL")[-1]


def test_a_second_attempt_does_not_negotiate_twice(secure):
    request = startup(**{"user": "only_plain", "database": "postgres", "_pq_.novelty": "on"})
    assert [kind for kind, _ in Peer.to(secure, secure.proxy().port).ask(request)][:2] == ["v", "R"]


@pytest.mark.parametrize("sslmode, host, authority, outcome", [
    ("verify-full", "127.0.0.1", "server", "t"),
    ("verify-full", "localhost", "server", "its certificate is not for localhost"),
    ("verify-ca", "localhost", "server", "t"),
    ("verify-ca", "127.0.0.1", "proxy", "its certificate is not trusted"),
    ("require", "127.0.0.1", "proxy", "its certificate is not trusted"),
    ("prefer", "127.0.0.1", "proxy", "f"),
])
def test_the_servers_certificate_is_verified(secure, certificates, sslmode, host, authority, outcome):
    proxy = secure.proxy(settings=f"upstream = {host}:{secure.server.port}\nupstream_sslmode = {sslmode}\n"
                                  f"upstream_ca = {certificates[authority].cert}")
    printed = log_in(proxy, "postgres", sql=USES_TLS)
    assert outcome in printed if len(outcome) > 1 else printed == outcome


def test_require_refuses_a_server_without_tls(rig):
    assert "does not offer TLS" in log_in(rig.proxy(settings="upstream_sslmode = require"), "postgres")


@pytest.mark.parametrize("answer", [b"S" + GREETING, b"N" + GREETING, message("E", b"Mforged\0\0")])
def test_plain_bytes_behind_the_servers_answer_are_refused(rig, answer):
    upstream = ScriptedUpstream(rig)
    client = Peer.to(rig, upstream.proxy(sslmode="prefer").port)
    client.socket.sendall(LOGIN)
    upstream.accept(SSL_REQUEST).socket.sendall(answer)
    assert "forged" not in refusal(client, "08006")


def test_plain_bytes_behind_the_clients_request_are_refused(rig, offer):
    client = Peer.to(rig, rig.proxy(settings=offer).port)
    client.socket.sendall(SSL_REQUEST + LOGIN)
    assert "unencrypted" in refusal(client, "08P01")


def test_direct_tls_needs_the_right_alpn(rig, certificates, offer):
    port, trusted = rig.proxy(settings=offer).port, certificates["proxy"]
    client = Peer.to(rig, port).start_tls(trusted, direct=True, alpn=["h2", "postgresql"])
    assert client.socket.selected_alpn_protocol() == "postgresql" and client.log_in().value("SELECT 1") == 1
    assert "ALPN" in refusal(Peer.to(rig, port).start_tls(trusted, direct=True), "08P01")
    with pytest.raises(ssl.SSLError, match="(?i)no.application.protocol"):
        Peer.to(rig, port).start_tls(trusted, direct=True, alpn=["h2"])


@pytest.mark.threads
def test_bulk_data_and_a_cancel_cross_tls_on_both_sides(secure, certificates, offer):
    port = secure.proxy(settings=f"{offer}upstream_sslmode = require\nworkers = 2").port
    client, canceller = (Peer.to(secure, port).start_tls(certificates["proxy"]) for _ in range(2))
    text = "".join(map(str, range(1000000)))
    assert client.log_in().rows(f"SELECT '{text}' FROM generate_series(1, 3)") == [(text,)] * 3
    client.socket.sendall(query("SELECT pg_sleep(60)"))
    wait_for(lambda: secure.server.value("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "it")
    canceller.socket.sendall(cancel_request(dict(client.greeting)["K"]))
    assert errors(client.read())[0]["C"] == "57014"


def test_certificates_reload_and_a_bad_one_keeps_the_old(rig, tmp_path):
    certificate = Certificate.make(tmp_path, "proxy")
    proxy = rig.proxy(settings=certificate.settings())
    earlier = Peer.to(rig, proxy.port).start_tls(certificate).log_in()
    Certificate.make(tmp_path, "proxy")
    with pytest.raises(ssl.SSLCertVerificationError):
        Peer.to(rig, proxy.port).start_tls(certificate)
    for logged in ("reloaded", "reload failed"):
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: logged in proxy.output(), logged)
        assert Peer.to(rig, proxy.port).start_tls(certificate).log_in().value("SELECT 1") == 1
        certificate.key.write_text("not a key")
    assert earlier.value("SELECT 1") == 1


@pytest.mark.parametrize("lines, line, words", [
    ("tls_cert = {proxy.cert}\ntls_key = {server.key}", 3, "tls_key"),
    ("tls_cert = {proxy.cert}.missing\ntls_key = {proxy.key}", 2, "No such file"),
    ("upstream_ca = {proxy.key}", 2, "upstream_ca"),
    ("upstream_sslmode = verify-full", 2, "upstream_ca"),
    ("upstream_sslmode = verify-ca\nupstream_ca = system", 3, "verify-full"),
])
def test_check_tries_the_certificates(rig, certificates, tmp_path, lines, line, words):
    (config := tmp_path / "tls.ini").write_text(f"[proxy]\n{lines.format(**certificates)}\n")
    done = rig.run("--check", "-c", str(config))
    assert done.returncode == 1 and done.stderr.startswith(f"{config}:{line}: ") and words in done.stderr


def challenged(rig, certificate, iterations):
    """A password login up to the scripted server's SCRAM challenge."""
    upstream = ScriptedUpstream(rig)
    proxy = upstream.proxy(f"{certificate.settings()}auth = password")
    client = Peer.to(rig, proxy.port).start_tls(certificate)
    client.socket.sendall(LOGIN + message("p", cstring("secret")))
    server = upstream.accept(LOGIN)
    nonce = server.ask(authentication(10, b"SCRAM-SHA-256\0\0"), "p")[0][1].split(b"r=", 1)[1]
    server.socket.sendall(authentication(11, b"r=%bmore,s=c2FsdA==,i=%d" % (nonce, iterations)))
    assert client.read("R") == [("R", struct.pack("!i", 3))]
    return client, server


@pytest.mark.parametrize("ending", [b"", authentication(12, b"v=" + base64.b64encode(bytes(32)))])
def test_a_server_must_prove_that_it_knows_the_password(rig, certificates, ending):
    client, server = challenged(rig, certificates["proxy"], 4096)
    server.read("p")
    server.socket.sendall(ending + GREETING)
    assert "cannot log in to the upstream" in refusal(client, "08P01")


def test_the_iteration_count_is_bounded(rig, certificates):
    assert "iteration count" in refusal(challenged(rig, certificates["proxy"], 2 ** 31 - 1)[0], "08P01")


@pytest.mark.threads
def test_a_client_may_vanish_while_its_key_is_derived(rig, certificates):
    client, server = challenged(rig, certificates["proxy"], 1000000)
    socket.socket.sendall(client.socket, b"not a TLS record")
    assert last_words(server) == []
