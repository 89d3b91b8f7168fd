"""What only newer servers, extensions and poolers bring. `make test-versions` provides the servers.

PGBOUNCER names a PgBouncer 1.21 or later, if the one on PATH is older.
"""

import os
import re
import shutil
import subprocess
from contextlib import closing

import pytest

from harness import pages
from harness.pair import Pair
from harness.peers import pgbouncer
from harness.wire import SYNC, Connection, errors, statement

NEAR = "'[0.5,0.5,0.5,0.5]'"
VECTORS = f"""
CREATE EXTENSION vector;
CREATE TABLE items (id int PRIMARY KEY, embedding vector(4) NOT NULL);
INSERT INTO items SELECT n, ARRAY[sin(n), sin(n * 2), sin(n * 3), sin(n * 5)] FROM generate_series(1, 5000) n;
CREATE INDEX ON items USING hnsw (embedding vector_l2_ops) WITH (m = 4, ef_construction = 8);
CREATE VIEW distances AS SELECT id, embedding <-> {NEAR} AS distance FROM items;
CREATE FUNCTION distance(v vector) RETURNS float8 IMMUTABLE LANGUAGE sql AS $$ SELECT v<->{NEAR} $$;
ANALYZE items;
"""


@pytest.fixture
def vectors(scratch):
    if not scratch.server.value("SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'"
                                " AND string_to_array(default_version, '.')::int[] >= '{0,5}'"):
        pytest.skip("needs a server with pgvector 0.5 or later, for its HNSW index")
    scratch.sql(VECTORS)
    return scratch.proxy("[table distances]\nunique_key = id")


@pytest.mark.parametrize("rest", [
    f"items ORDER BY embedding <-> {NEAR}", "distances ORDER BY distance", "items ORDER BY distance(embedding)",
    f"(SELECT id, embedding <-> {NEAR} AS d FROM items) s ORDER BY d"], ids=["plain", "view", "function", "subquery"])
def test_an_approximate_index_cuts_no_deep_page_short(vectors, rest):
    """At this depth OFFSET sorts the table, and is exact."""
    vectors.pair().walk(pages(f"SELECT id FROM {rest}, id", 10), [3000, 3010, 3020])
    assert vectors.reasons() == {"approximate_index": 3}


def test_a_distance_that_is_only_shown_is_rewritten(vectors):
    with vectors.expect(keyset=1):
        vectors.pair().walk(pages(f"SELECT id, embedding <-> {NEAR} FROM items WHERE id > 0 ORDER BY id"), [25, 50])


@pytest.mark.since(16)
@pytest.mark.parametrize("condition", [
    "system_user IS NULL", "id IN (TABLE mine)", "k >= (SELECT any_value(k * 0) FROM t)", "id IN (TABLE some_value)"])
def test_the_login_and_an_arbitrary_value_are_passed(scratch, condition):
    scratch.table("t", 100)
    scratch.sql("CREATE VIEW mine AS SELECT id FROM t WHERE system_user IS NULL;"
                "CREATE VIEW some_value AS SELECT any_value(id) FROM t GROUP BY id")
    proxy = scratch.proxy()
    proxy.pair().walk(f"SELECT id FROM t WHERE {condition} ORDER BY id", [25, 50])
    assert proxy.reasons() == {"unstable_listing": 2}


@pytest.mark.since(17)
def test_a_view_that_reads_json_as_a_time_is_passed(scratch):
    scratch.table("t", 100)
    scratch.sql("""CREATE VIEW v AS SELECT id FROM t
                   WHERE JSON_VALUE('"now"', '$' RETURNING timestamptz) > '2000-01-01'""")
    proxy = scratch.proxy("[table v]\nunique_key = id")
    proxy.pair().walk("SELECT id FROM v ORDER BY id", [25, 50])
    assert proxy.reasons() == {"unstable_listing": 2}


@pytest.mark.since(18)
def test_a_virtual_column_is_computed_for_no_row_that_the_filter_drops(scratch):
    scratch.sql("""
        CREATE TABLE lots (id int PRIMARY KEY, total int, units int, price int GENERATED ALWAYS AS (total / units));
        INSERT INTO lots SELECT n, n * 37 % 1000, n % 10 FROM generate_series(1, 300) n;
        CREATE TABLE stocked AS SELECT id FROM lots WHERE units > 0; ANALYZE lots, stocked""")
    pair = scratch.pair()
    sql = "SELECT id FROM lots WHERE id IN (TABLE stocked) ORDER BY price, id LIMIT 10 OFFSET $1"
    for offset in (10, 20, 30):
        assert not errors(pair.ask(statement("SELECT 1") + statement(sql, [offset]) + SYNC))


@pytest.mark.since(18)
def test_a_key_counts_once_its_not_null_is_validated(scratch):
    scratch.sql("CREATE TABLE t (id int UNIQUE); INSERT INTO t SELECT generate_series(1, 200);"
                "ALTER TABLE t ADD CONSTRAINT filled NOT NULL id NOT VALID")
    proxy = scratch.proxy()
    pair = proxy.pair()
    pair.walk("SELECT id FROM t ORDER BY id", [25, 50])
    scratch.sql("ALTER TABLE t VALIDATE CONSTRAINT filled")
    with proxy.expect(cold=1, keyset=1):
        pair.walk("SELECT id FROM t ORDER BY id", [75, 100])


@pytest.fixture
def pooled(scratch, monkeypatch):
    """Makes pairs of clients, one of the proxy and one of the pooler behind it, which share one backend."""
    program = shutil.which(os.environ.get("PGBOUNCER", "pgbouncer"), path=f"{os.environ['PATH']}:/usr/sbin")
    version = subprocess.check_output([program, "--version"], text=True) if program else "0.0"
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < (1, 21):
        pytest.skip("needs PgBouncer 1.21 or later: set PGBOUNCER to its file, named pgbouncer")
    monkeypatch.setenv("PATH", os.path.dirname(os.path.abspath(program)), prepend=os.pathsep)
    port = pgbouncer(scratch, scratch.server.port,
                     "pool_mode = transaction\ndefault_pool_size = 1\nmax_prepared_statements = 200").port
    proxy = scratch.proxy(upstream=port)
    keep = scratch.cleanup.enter_context
    return proxy, lambda: Pair(scratch.server, proxy.connect(), keep(closing(Connection(port))))


def test_pooled_clients_read_a_literal_in_their_own_time_zone(pooled):
    proxy, new_pair = pooled
    for zone in ("UTC", "Asia/Tokyo"):
        pair = new_pair()
        pair.ask(f"SET TimeZone = '{zone}'")
        with proxy.expect(keyset=2):
            pair.walk("SELECT id FROM public.orders WHERE created_at > '2024-01-02' ORDER BY id", [100, 125, 150])


def test_a_pooled_page_in_a_batch_survives_a_new_column(scratch, pooled):
    scratch.table("t", 100)
    pair = pooled[1]()
    for change in ("", "ALTER TABLE t ADD extra int"):
        scratch.sql(change)
        for offset in (0, 10, 20):
            page = statement("SELECT * FROM t ORDER BY id LIMIT 10 OFFSET $1", [offset])
            assert not errors(pair.ask(statement("SELECT 1") + page + SYNC))
