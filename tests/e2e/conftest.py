"""The fixtures. A test takes `rig`; harness/rig.py shows what that offers."""

from contextlib import ExitStack, closing

import pytest

from harness import BINARY, Rig, Server

SANITIZED = BINARY.exists() and any(mark in BINARY.read_bytes() for mark in (b"__asan_init", b"__tsan_init"))


def pytest_runtest_setup(item):
    if SANITIZED and item.get_closest_marker("plain"):
        pytest.skip("needs a build without sanitizers")


@pytest.fixture(scope="session")
def cluster_with_shop():
    # A parallel plan orders ties by chance, which would make the oracle differ from itself.
    with closing(Server(settings="max_parallel_workers_per_gather = 0")) as shared:
        shared.sql("CREATE DATABASE pristine TEMPLATE postgres ALLOW_CONNECTIONS false", "-dtemplate1")
        yield shared


@pytest.fixture(scope="module")
def server(cluster_with_shop):
    """The PostgreSQL that a file's tests share. Leave its shop tables and its settings as they are.

    Each file gets a new database, so that none depends on which files its worker ran before.
    """
    yield cluster_with_shop
    cluster_with_shop.evict()
    copy = "STRATEGY file_copy" * (cluster_with_shop.version >= 15)
    cluster_with_shop.sql(f"DROP DATABASE postgres; CREATE DATABASE postgres TEMPLATE pristine {copy}", "-dtemplate1")


@pytest.fixture
def rig(server, request):
    if (needed := request.node.get_closest_marker("since")) and server.version < needed.args[0]:
        pytest.skip(f"needs PostgreSQL {needed.args[0]}")
    server.evict()
    with ExitStack() as cleanup:
        yield (handed := Rig(server, cleanup))
        for proxy in handed.proxies:  # pytest shows this if the test failed
            print(proxy.output()[-4000:])


@pytest.fixture
def scratch(rig):
    """The rig with nothing watched. What a test creates lands in the schema scratch, which goes with the test."""
    drop = "DROP SCHEMA IF EXISTS pgkeyset, scratch CASCADE;"
    rig.server.run(f"{drop} CREATE SCHEMA scratch; GRANT ALL ON SCHEMA scratch TO PUBLIC;"
                   "ALTER DATABASE postgres SET search_path = scratch")
    yield rig
    rig.server.evict()
    prepared = rig.server.run("SELECT format('ROLLBACK PREPARED %L', gid) FROM pg_prepared_xacts")
    rig.server.run(*(undo for undo, in prepared), f"{drop} ALTER DATABASE postgres RESET search_path")
