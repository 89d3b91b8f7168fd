"""What tests of the connection itself need: certificates, bare sockets, a scripted upstream, a private network."""

import os
import socket
import ssl
import struct
import subprocess
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest

from .proxy import Proxy
from .rig import Rig
from .server import Server, client_tool
from .wire import PATIENCE, Connection, Message, errors, message, startup

SSL_REQUEST, GSS_REQUEST = struct.pack("!ii", 8, 80877103), struct.pack("!ii", 8, 80877104)
LOGIN = startup(user="postgres", database="postgres")
REMOTE = "198.51.100.1"  # exists only inside an Island


def cancel_request(key: bytes) -> bytes:
    return struct.pack("!ii", 8 + len(key), 80877102) + key


def authentication(request: int, data: bytes = b"") -> bytes:
    return message("R", struct.pack("!i", request) + data)


GREETING = authentication(0) + message("Z", b"I")


class Certificate(NamedTuple):
    cert: Path
    key: Path

    @classmethod
    def make(cls, folder: Path, name: str, names: str = "DNS:localhost,IP:127.0.0.1") -> "Certificate":
        made = cls(folder / f"{name}.crt", folder / f"{name}.key")
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                        "-subj", f"/CN={name}", "-addext", f"subjectAltName={names}", "-keyout", str(made.key),
                        "-out", str(made.cert)], check=True, capture_output=True)
        return made

    def settings(self) -> str:
        return f"tls_cert = {self.cert}\ntls_key = {self.key}\n"


class Peer(Connection):
    """Either end of a connection on which nothing has been said yet."""

    def __init__(self, rig: Rig, connected: socket.socket):
        self.rig = rig
        self.use(connected)
        rig.cleanup.callback(self.close)

    def use(self, connected: socket.socket) -> None:
        connected.settimeout(PATIENCE)
        self.socket, self.input = connected, connected.makefile("rb")

    @classmethod
    def to(cls, rig: Rig, port: int, host: str = "127.0.0.1") -> "Peer":
        return cls(rig, socket.create_connection((host, port), timeout=PATIENCE))

    def start_tls(self, trusted: Certificate, direct: bool = False, alpn: Sequence[str] = ()) -> "Peer":
        if not direct:
            self.socket.sendall(SSL_REQUEST)
            assert self.input.read(1) == b"S"
        context = ssl.create_default_context(cafile=trusted.cert)
        if alpn:
            context.set_alpn_protocols(alpn)
        self.input.close()
        self.use(context.wrap_socket(self.socket, server_hostname="localhost"))
        return self

    def log_in(self) -> "Peer":
        self.greeting = self.ask(LOGIN)
        return self

    def read_packet(self) -> bytes:
        """A startup packet, whole."""
        head = self.input.read(4)
        return head + self.input.read(struct.unpack("!i", head)[0] - 4)


def last_words(connection: Connection) -> list[Message]:
    """Every message until the other side closes."""
    replies = []
    try:
        while True:
            kind = connection.input.peek(1)[:1].decode()
            if not kind:
                break
            replies += connection.read(kind)
    except ConnectionResetError:
        pass
    return replies


def refusal(connection: Connection, sqlstate: str) -> str:
    """The cause and the cure in the FATAL with which the proxy closes."""
    replies = last_words(connection)
    assert replies and replies[-1][0] == "E", replies
    error = errors(replies)[-1]
    assert (error["S"], error["C"]) == ("FATAL", sqlstate), error
    return f"{error['M']} {error['H']}"


class ScriptedUpstream:
    """A listening socket whose connections the test answers itself, for what a real server never does."""

    def __init__(self, rig: Rig):
        self.rig = rig
        self.socket = rig.cleanup.enter_context(closing(socket.create_server(("127.0.0.1", 0))))
        self.socket.settimeout(PATIENCE)
        self.port: int = self.socket.getsockname()[1]

    def proxy(self, settings: str = "", sslmode: str = "disable") -> Proxy:
        return self.rig.proxy(settings=f"upstream_sslmode = {sslmode}\n{settings}", upstream=self.port)

    def accept(self, expected: bytes) -> Peer:
        peer = Peer(self.rig, self.socket.accept()[0])
        assert peer.read_packet() == expected
        return peer


def secure_server(certificate: Certificate, hba: str) -> Server:
    """A server with TLS, whose pg_hba.conf starts with `hba`."""
    server = Server(rows=0)
    try:
        server.stop("fast")
        for source, name in zip(certificate, ("server.crt", "server.key")):
            (server.data / name).write_bytes(source.read_bytes())
            (server.data / name).chmod(0o600)
            server.give(server.data / name)
        with (server.data / "postgresql.conf").open("a") as conf:
            conf.write("ssl = on\n")
        rules = server.data / "pg_hba.conf"
        rules.write_text(f"{hba}\n{rules.read_text()}")
        server.start()
    except BaseException:
        server.close()
        raise
    return server


def psql(conninfo: str, sql: str, password: str | bytes = "", launcher: Sequence[str] = ()) -> str:
    """What psql printed, on either stream."""
    secret = password.encode() if isinstance(password, str) else password
    done = subprocess.run([*launcher, str(client_tool("psql")), "-XwAt", f"dbname=postgres {conninfo}", "-c", sql],
                          env={b"PATH": os.environb[b"PATH"], b"PGPASSWORD": secret}, timeout=PATIENCE,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return done.stdout.decode(errors="replace").strip()


class Island:
    """Namespaces in which a proxy has the address REMOTE, `hosts` as its only name service, and no way out."""

    def __init__(self, folder: Path, hosts: str = ""):
        self.hosts, switch = folder / "hosts", folder / "nsswitch.conf"
        if not self.hosts.exists():
            self.hosts.write_text(hosts)
        switch.write_text("hosts: files\n")
        self.as_root = os.geteuid() == 0
        script = (f"ip link set lo up && ip address add {REMOTE}/32 dev lo && mount --bind {self.hosts} /etc/hosts"
                  f' && mount --bind {switch} /etc/nsswitch.conf && exec "$@"')
        self.launcher = ["unshare", "-mn" if self.as_root else "-rmn", "sh", "-c", script, "sh"]
        if subprocess.run([*self.launcher, "true"], capture_output=True).returncode != 0:
            pytest.skip("needs the right to make network and mount namespaces")

    def entrance(self, proxy: Proxy) -> list[str]:
        """A command that runs another in the proxy's network."""
        return ["nsenter", f"-t{proxy.process.pid}", "-n", *([] if self.as_root else ["-U", "--preserve-credentials"])]
