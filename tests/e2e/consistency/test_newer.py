"""What only newer servers and extensions bring. `make test-versions` provides them."""

import pytest

from harness import pages
from harness.wire import SYNC, errors, statement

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
    if not scratch.server.value("SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'"):
        pytest.skip("needs a server with pgvector")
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
