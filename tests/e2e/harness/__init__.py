"""A throw-away PostgreSQL, the proxy in front of it, and side-by-side comparison of the two."""

from .pair import CHEAP, DEEP, Page, Pair, assert_same, pages
from .proxy import BINARY, Proxy
from .rig import Rig
from .server import HEAP_READS, SERVER_USER, Server, client_tool
from .system import free_port, listening, seeds, wait_for

__all__ = ["BINARY", "CHEAP", "DEEP", "HEAP_READS", "SERVER_USER", "Page", "Pair", "Proxy", "Rig", "Server",
           "assert_same", "client_tool", "free_port", "listening", "pages", "seeds", "wait_for"]
