"""Every unique ordering is right at every cutoff, and an index range where an index has it."""

from itertools import product

import pytest

from harness import pages
from paging import SHORT, is_unproven, outcomes, require_icu, scratch

WAYS = ["ASC", "DESC", "ASC NULLS FIRST", "DESC NULLS LAST"]


def around(position):
    """Pages that start before a position, reach it, and go past it."""
    return range(position - 75, position + 75, 25)


CHEAP = {  # a quarter of shipped_at is NULL, and each status has a third of the 60,000 orders
    "id DESC": SHORT,
    "ref": SHORT,
    "created_at, id": SHORT,
    "customer_id DESC, number DESC": SHORT,
    "status, id DESC": around(40000),
    "status DESC, id": around(40010),
    "status, created_at DESC, id": around(20000),
    "created_at DESC, id ASC": SHORT,  # the index has only the first key
    "customer_id, id DESC": range(1000, 1150, 25),
    "shipped_at, id": around(45000),
    "shipped_at DESC, id DESC": around(15000),
    "shipped_at NULLS FIRST, id": around(15010),  # the index has its NULLs last
    "shipped_at DESC NULLS LAST, id DESC": around(45010),
    "shipped_at, id DESC": range(50000, 50150, 25),
    "created_at DESC NULLS LAST, id DESC NULLS LAST": SHORT,  # neither can be NULL
    "id NULLS FIRST": SHORT,
    "total * 10, id": SHORT,
    "(orders.total * 10) DESC, id DESC": SHORT,
    "6, 1": SHORT,
    "created_at, created_at DESC, id, id DESC": SHORT,
    "id, note DESC": SHORT,
}
CHEAP_GIVEN_THE_REST = [
    "SELECT * FROM orders WHERE customer_id = 1 ORDER BY number DESC",
    "SELECT * FROM orders WHERE 1 = customer_id AND total > 1 ORDER BY customer_id, number",
    "SELECT * FROM orders WHERE customer_id IN ('1'::int) ORDER BY number",
    "SELECT o.* FROM orders o JOIN customers c ON c.id = o.customer_id WHERE c.id = 1 ORDER BY o.number",
    "SELECT * FROM orders WHERE shipped_at IS NOT NULL ORDER BY shipped_at DESC NULLS LAST, id DESC",
    "SELECT id AS created_at, created_at AS id FROM orders ORDER BY id, 1",
    "SELECT total * 10 AS tenfold, id FROM orders ORDER BY tenfold, id",
    "SELECT * FROM orders AS o(k, c) ORDER BY k",
]


@pytest.mark.parametrize("ordering", CHEAP)
def test_an_ordering_is_an_index_range(rig, ordering):
    rig.pair().cheap_walk(f"SELECT * FROM orders ORDER BY {ordering}", CHEAP[ordering])


@pytest.mark.parametrize("sql", CHEAP_GIVEN_THE_REST)
def test_an_ordering_is_read_with_the_rest_of_its_statement(rig, sql):
    rig.pair().cheap_walk(sql, SHORT)


@pytest.mark.parametrize("rest", ["WHERE created_at > '2024-01-02' ORDER BY created_at, id",
                                  "WHERE (created_at, id) > ('2024-01-02', 5) ORDER BY created_at, id",
                                  "WHERE customer_id IN (1, 2) ORDER BY customer_id, number"])
def test_the_scan_starts_at_the_cutoff_and_not_at_the_filters_own_bound(rig, rest):
    """Index entries that a scan passes over are not counted as read, so this counts blocks."""
    blocks = "SELECT idx_blks_hit + idx_blks_read FROM pg_statio_user_tables WHERE relid = 'orders'::regclass"
    pair = rig.pair()
    pair.walk(f"SELECT * FROM orders {rest}", [25000])
    before = rig.server.rows_read(pair.proxied, pair.direct, counter=blocks)
    rows = pair.proxied.ask(request := pages(f"SELECT * FROM orders {rest}")(25025))
    assert rig.server.rows_read(pair.proxied, counter=blocks) - before < 30
    assert rows == pair.direct.ask(request)


def test_the_end_of_a_group_is_not_sought_along_the_primary_key(rig):
    """Each status has one run of ids, so a scan of the primary key for more of one would read all the others."""
    path = scratch(rig, "CREATE TABLE t (id int PRIMARY KEY, status text NOT NULL, body text);"
                        "INSERT INTO t SELECT n, 3 - n / 20000, md5(n::text) FROM generate_series(0, 59999) n;"
                        "CREATE INDEX ON t (status, id DESC); VACUUM ANALYZE t")
    rig.pair(**path).cheap_walk("SELECT * FROM t ORDER BY status, id DESC", around(20010))


def test_an_index_on_the_first_key_alone_is_enough_within_a_large_tie(rig):
    path = scratch(rig, "CREATE TABLE t (id int PRIMARY KEY, k int, body text); CREATE INDEX ON t (k);"
                        "INSERT INTO t SELECT n, nullif(n % 3, 0), md5(n::text) FROM generate_series(1, 45000) n;"
                        "VACUUM ANALYZE t")
    pair = rig.pair(**path)
    pair.cheap_walk("SELECT * FROM t ORDER BY k, id", SHORT)
    pair.cheap_walk("SELECT * FROM t ORDER BY k, id", range(35000, 35150, 25))  # among the NULLs


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON n (a)", "CREATE INDEX ON n (a, b DESC, id)"])
def test_every_direction_and_place_of_nulls_forward_and_backward(rig, index):
    path = scratch(rig, "CREATE TABLE n (id int PRIMARY KEY, a int, b text);"
                        "INSERT INTO n SELECT g, nullif(g % 3, 0), nullif(g % 4, 0)"
                        f" FROM generate_series(1, 24) g; {index}")
    proxy = rig.proxy()
    pair = proxy.pair(**path)
    for a, b in product(WAYS, WAYS):
        pair.walk(pages(f"SELECT * FROM n ORDER BY a {a}, b {b}, id", 1), range(24))
        pair.walk(pages(f"SELECT * FROM n ORDER BY a {a}, b {b}, id DESC", 1), range(23, 0, -1))
    assert outcomes(proxy) == (16 * (23 + 22), 16 * 2, 0)


TYPED = {  # a type, and the value of row n
    "enum": ("size", "(enum_range(NULL::size))[1 + n / 10001]"),
    "domain": ("rank", "1 + n / 7"),
    "domain_over_enum": ("fit", "(enum_range(NULL::size))[1 + n / 10001]"),
    "citext": ("citext", "CASE n % 2 WHEN 0 THEN upper(md5((n / 4)::text)) ELSE md5((n / 4)::text) END"),
    "varchar": ("varchar(40)", "md5((n / 4)::text)"),
    "icu": ('text COLLATE "en-x-icu"', "(ARRAY['a', 'B', 'é'])[1 + n % 3] || n / 9"),
    "array": ("int[]", "ARRAY[n / 90, nullif(n % 3, 0)]"),
    "float": ("float8", "CASE WHEN n > 20050 THEN 'NaN' ELSE n / 3 / 7.0::float8 END"),
    "boolean": ("boolean", "n > 20060"),
    "composite": ("spot", "ROW(n / 9, nullif(n % 3, 0))::spot"),
}


@pytest.mark.parametrize("kind", TYPED)
def test_a_key_of_any_type_is_an_index_range(rig, kind):
    if kind == "icu":
        require_icu(rig)
    name, value = TYPED[kind]
    path = scratch(rig, "CREATE TYPE size AS ENUM ('small', 'medium', 'large'); CREATE DOMAIN fit AS size;"
                        "CREATE DOMAIN rank AS int CHECK (VALUE > 0); CREATE TYPE spot AS (x int, y int);"
                        f"CREATE TABLE t (id int PRIMARY KEY, k {name} NOT NULL, body text);"
                        f"INSERT INTO t SELECT n, {value} FROM generate_series(1, 30000) n;"
                        "CREATE INDEX ON t (k, id); VACUUM ANALYZE t")
    pair = rig.pair(**path)
    pair.ask("SET extra_float_digits = -5")
    pair.cheap_walk("SELECT * FROM t ORDER BY k, id", SHORT)


def test_an_explicit_collation_is_an_index_range(rig):
    require_icu(rig)
    path = scratch(rig, "CREATE TABLE t (name text PRIMARY KEY); CREATE INDEX ON t (name COLLATE \"en-x-icu\");"
                        "INSERT INTO t SELECT (ARRAY['a', 'B'])[1 + n % 2] || n FROM generate_series(1, 30000) n;"
                        "VACUUM ANALYZE t")
    rig.pair(**path).cheap_walk('SELECT * FROM t ORDER BY name COLLATE "en-x-icu" DESC', SHORT)


LOOK_ALIKES = """
CREATE TABLE t (nullable int UNIQUE, partial int NOT NULL, deferred int NOT NULL UNIQUE DEFERRABLE,
                word text NOT NULL UNIQUE, folded citext NOT NULL,
                big bigint NOT NULL, small int NOT NULL, invalid int NOT NULL, UNIQUE (big, small));
CREATE UNIQUE INDEX ON t (partial) WHERE partial > 5;
CREATE UNIQUE INDEX ON t (folded text_ops);
CREATE UNIQUE INDEX ON t (small) INCLUDE (word) WHERE false;
INSERT INTO t SELECT CASE WHEN n > 9 THEN n END, CASE WHEN n > 9 THEN n ELSE 1 END, n, w, w,
                     9007199254740992 + n % 2, n / 2, 1
FROM generate_series(0, 15) n, concat((ARRAY['a', 'A'])[1 + n % 2], n / 2) w;
CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE heir () INHERITS (parent);
INSERT INTO parent SELECT generate_series(1, 8); INSERT INTO heir SELECT generate_series(1, 8);
\\set ON_ERROR_STOP 0
CREATE UNIQUE INDEX CONCURRENTLY ON t (invalid);
"""
TIED = [
    *(f"SELECT * FROM t ORDER BY {key}" for key in ("nullable", "partial", "deferred", "folded", "invalid", "small")),
    "SELECT * FROM t ORDER BY lower(word)",
    "SELECT * FROM t WHERE big = 9007199254740992::float8 ORDER BY small",
    "SELECT * FROM t WHERE big = 9007199254740992 OR small < 9 ORDER BY small",
    "SELECT * FROM t WHERE big IN (9007199254740992, 9007199254740993) ORDER BY small",
    "SELECT small AS word FROM t ORDER BY word",
    "SELECT * FROM parent ORDER BY id",
    "SELECT * FROM t LEFT JOIN ONLY parent p ON p.id = t.nullable ORDER BY p.id",
    "SELECT * FROM t a LEFT JOIN t b ON a.big = 9007199254740992 AND b.word = a.word ORDER BY a.small",
]
CASELESS = """
\\set ON_ERROR_STOP 1
CREATE COLLATION caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
ALTER TABLE t ADD loose text COLLATE caseless NOT NULL DEFAULT ''; UPDATE t SET loose = word;
CREATE UNIQUE INDEX ON t (loose COLLATE "C");
"""
TIED_BY_CASE = [
    "SELECT * FROM t ORDER BY loose",
    "SELECT * FROM t ORDER BY word COLLATE caseless",
    "SELECT * FROM t WHERE word = 'a1' COLLATE caseless ORDER BY small",
    "SELECT * FROM t a JOIN t b ON b.word = a.loose ORDER BY a.word",
]


def assert_not_unique(rig, script, statements):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, script))
    for sql in statements:
        pair.walk(pages(sql, 3), range(0, 9, 3))
        assert is_unproven(pair.proxied, pages(sql, 3)(3)), sql


def test_what_only_looks_unique_is_checked_for_ties(rig):
    assert_not_unique(rig, LOOK_ALIKES, TIED)


def test_what_ties_under_a_caseless_collation_is_passed(rig):
    require_icu(rig)
    assert_not_unique(rig, LOOK_ALIKES + CASELESS, TIED_BY_CASE)


def test_a_filter_or_only_makes_such_a_key_unique(rig):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, LOOK_ALIKES))
    for sql in ("SELECT * FROM t WHERE nullable IS NOT NULL ORDER BY nullable", "SELECT * FROM ONLY parent ORDER BY id",
                "SELECT * FROM t WHERE big = 9007199254740992 ORDER BY small"):
        pair.walk(pages(sql, 2), range(0, 6, 2))
    assert outcomes(proxy) == (6, 3, 0)


@pytest.mark.since(15)
def test_an_index_that_allows_one_null_is_unique(rig):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, "CREATE TABLE t (a int, b int, UNIQUE NULLS NOT DISTINCT (a, b));"
                                     "INSERT INTO t SELECT nullif(n / 3, 0), nullif(n % 3, 0)"
                                     " FROM generate_series(0, 8) n"))
    pair.walk(pages("SELECT * FROM t ORDER BY a, b DESC", 1), range(9))
    assert outcomes(proxy) == (8, 1, 0)
