"""pgkeyset assess, against pg_stat_statements."""

import json
from contextlib import ExitStack, closing

import pytest

from harness import Rig, Server, free_port

WALKS = {
    "SELECT * FROM t WHERE body <> 'x4711x' ORDER BY k DESC, id": None,
    "SELECT * FROM v WHERE date '2020-01-01' + id > date '2020-01-02' ORDER BY id": None,
    "SELECT id, random() FROM t ORDER BY id": "volatile_function",
    "SELECT * FROM t ORDER BY id FOR UPDATE": "locking_clause",
}


@pytest.fixture(scope="module")
def used():
    """A server on which each of WALKS, and a count, has run three times."""
    with ExitStack() as cleanup:
        server = Server(rows=0, settings="shared_preload_libraries = pg_stat_statements")
        rig = Rig(cleanup.enter_context(closing(server)), cleanup)
        rig.table("t")
        rig.sql('CREATE VIEW v AS TABLE t; CREATE ROLE stranger LOGIN; CREATE ROLE monitor LOGIN IN ROLE pg_monitor;'
                'CREATE SCHEMA "Odd"; GRANT USAGE ON SCHEMA "Odd" TO PUBLIC;'
                'CREATE EXTENSION pg_stat_statements SCHEMA "Odd"; SELECT "Odd".pg_stat_statements_reset()')
        for offset in (100, 200, 300):
            server.run("SELECT count(*) FROM t", "SELECT * FROM t ORDER BY id LIMIT 1",
                       *(f"{sql} LIMIT 25 OFFSET {offset}" for sql in WALKS))
        yield rig


def assess(rig, *options, user="postgres", database="postgres"):
    return rig.run("assess", f"host=127.0.0.1 port={rig.server.port} user={user} dbname={database}", *options)


@pytest.mark.parametrize("user", ["postgres", "monitor"])
def test_it_decides_as_the_proxy_does_and_writes_nothing(used, user):
    before = used.server.run("SELECT pg_current_snapshot()::text")
    done = assess(used, "--json", user=user)
    assert (done.returncode, done.stderr) == (0, "") and "x4711x" not in done.stdout
    assert used.server.run("SELECT pg_current_snapshot()::text") == before
    found = json.loads(done.stdout)["statements"]
    assert [item["total_ms"] for item in found] == sorted((item["total_ms"] for item in found), reverse=True)
    assert sorted((item["kind"], item["calls"], str(item["reason"])) for item in found) == [
        ("count", 3, "None"), *sorted(("page", 3, str(reason)) for reason in WALKS.values())]
    assert [item["table"] for item in found if item["lacks_index"]] == ["public.t"]


def test_a_missing_extension_right_or_server_is_explained(used):
    for done, remedy in ((assess(used, database="template1"), "CREATE EXTENSION pg_stat_statements"),
                         (assess(used, user="stranger"), "GRANT pg_read_all_stats"),
                         (used.run("assess", f"host=127.0.0.1 port={free_port()}"), "Connection refused"),
                         (used.run("assess", "--json"), "assess needs a database")):
        assert done.returncode != 0 and done.stdout == "" and remedy in done.stderr


@pytest.mark.parametrize("conninfo", ["postgresql://u:hunter%zz@127.0.0.1:{}/x", "postgresql://u:hunter@[::1:{}/x",
                                      "postgresql://127.0.0.1:hunter/2@127.0.0.1:{}/x",
                                      "postgresql://u:2@hunter@db:{}/x?hostaddr=none",
                                      "host=127.0.0.1 port={} password=my hunter"])
def test_a_malformed_connection_string_is_not_repeated(used, conninfo):
    done = used.run("assess", conninfo.format(free_port()))
    assert done.returncode != 0 and "connection string is malformed" in done.stderr and "hunter" not in done.stderr


def test_what_it_prints_can_be_run_and_leaves_nothing_to_advise(used):
    printed = assess(used).stdout
    assert "Would be passed as volatile_function" in printed and "CREATE INDEX CONCURRENTLY" in printed
    used.sql(printed)
    assert "pgkeyset has no SQL to advise" in assess(used).stdout
