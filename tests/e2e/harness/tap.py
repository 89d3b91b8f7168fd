"""A relay between the proxy and the server that sees each of the server's messages before the proxy does."""

import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress

from .proxy import Proxy
from .rig import Rig


class Tap:
    """`on_reply` gets each whole message, on a thread of the tap's. Bytes that it returns are sent in the message's
    place, and then the line is cut.
    """

    def __init__(self, rig: Rig):
        self.rig = rig
        self.on_reply: Callable[[bytes], bytes | None] = lambda reply: None
        self.listener = rig.cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        rig.cleanup.callback(self.listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self.accept, daemon=True).start()

    def proxy(self, rules: str = "") -> Proxy:
        return self.rig.proxy(rules, "upstream_sslmode = disable", self.listener.getsockname()[1])

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self.serve, args=[self.listener.accept()[0]], daemon=True).start()

    def serve(self, proxy: socket.socket) -> None:
        with proxy, socket.create_connection(("127.0.0.1", self.rig.server.port)) as server:
            for end in (proxy, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            requests = threading.Thread(target=self.pass_requests, args=[proxy, server], daemon=True)
            requests.start()
            with suppress(OSError), server.makefile("rb") as replies:
                while len(head := replies.read(5)) == 5:
                    reply = head + replies.read(struct.unpack("!I", head[1:])[0] - 4)
                    if (last := self.on_reply(reply)) is not None:
                        proxy.sendall(last)
                        break
                    proxy.sendall(reply)
            with suppress(OSError):
                proxy.shutdown(socket.SHUT_RDWR)
            requests.join()

    @staticmethod
    def pass_requests(proxy: socket.socket, server: socket.socket) -> None:
        with suppress(OSError):
            while data := proxy.recv(65536):
                server.sendall(data)
        with suppress(OSError):
            server.shutdown(socket.SHUT_WR)
