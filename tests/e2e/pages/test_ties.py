"""An ordering that no constraint makes unique: a page is rewritten unless it ties, and is then the client's own."""

import pytest

from harness import DEEP, pages, wait_for
from harness.wire import SYNC, bind, execute, parse, query
from paging import SHORT, framed, reasons

NEWEST = "SELECT * FROM posts ORDER BY at DESC"
FORMS = {
    "plain": framed(NEWEST),
    "nested": framed(f"SELECT json_agg(p) FROM ({NEWEST} {{limits}}) p"),
    "portal": lambda offset: (parse(f"{NEWEST} LIMIT 25 OFFSET $1") + bind([offset], portal="p") + execute("p", 9)
                              + execute("p") + SYNC),
    "distinct": framed("SELECT DISTINCT id, at FROM posts ORDER BY at"),
    "joined": framed("SELECT * FROM posts p JOIN kinds k ON k.id = p.id % 9 ORDER BY p.at"),
}


@pytest.fixture
def db(scratch):
    scratch.sql("CREATE TABLE posts (id int PRIMARY KEY, at timestamptz, body text);"
                "INSERT INTO posts SELECT n, timestamptz '2024-01-01' + n * 7919 % 30000 * interval '1 s', md5(n::text)"
                " FROM generate_series(1, 30000) n; CREATE INDEX ON posts (at);"
                "CREATE TABLE kinds AS SELECT generate_series(0, 8) AS id; VACUUM ANALYZE posts, kinds")
    return scratch


def twin(position):
    return f"INSERT INTO posts SELECT -{position}, at, 'twin' FROM posts ORDER BY at DESC OFFSET {position} LIMIT 1"


@pytest.mark.parametrize("form", FORMS)
def test_pages_without_ties_are_cheap_both_ways_and_under_writes(db, form):
    pair = db.pair()
    pair.cheap_walk(FORMS[form], [*SHORT, *reversed(SHORT)])
    db.watch("posts", "kinds")
    pair.walk(FORMS[form], DEEP[:1])
    for offset in DEEP[1:4]:
        db.sql(f"INSERT INTO posts VALUES (-{offset}, now(), ''), (-1 - {offset}, date '2000-01-01' + {offset}, '')")
        pair.cheap_walk(FORMS[form], [offset], warm=0)
    pair.ask(FORMS[form](40000))


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("form", ["plain", "nested", "portal"])
@pytest.mark.parametrize("position, tied", [(20060, 1), (20049, 2), (20075, 1)], ids=["inside", "across", "first"])
def test_only_the_pages_that_a_tie_touches_are_passed(db, form, watched, position, tied):
    db.sql(twin(position))
    if watched:
        db.watch("posts", "kinds")
    for offsets in (SHORT, reversed(SHORT)):
        proxy = db.proxy()
        with proxy.expect(cold=1, passed=tied):
            proxy.pair().walk(FORMS[form], offsets)
        assert reasons(proxy) == {"order_not_unique": tied}


def test_distinct_rows_are_counted_after_they_are_merged(scratch):
    scratch.sql("CREATE TABLE v AS SELECT n / 3 AS x, n / 3 % 4 + (n = 40)::int AS y FROM generate_series(0, 89) n")
    proxy = scratch.proxy()
    with proxy.expect(cold=1, passed=1):
        proxy.pair().walk(pages("SELECT DISTINCT x, y FROM v ORDER BY x", 4), range(0, 32, 4))


def test_a_landmark_that_ties_is_not_used(db):
    db.sql(";".join(twin(position) for position in range(1997, 20000, 1000)))
    db.pair().walk(NEWEST, [20000, *range(2010, 20000, 1000)])


@pytest.mark.parametrize("column, values", [
    ("numeric", "round(n / 2, n % 2)"), ("float8", "CASE n % 2 WHEN 0 THEN '-0' ELSE 0::float8 END"),
    ("interval", "CASE n % 2 WHEN 0 THEN interval '1 day' ELSE '24 h' END * (n / 2)"), ("int", "NULL")])
def test_values_that_are_equal_but_spelled_differently_tie(scratch, column, values):
    scratch.sql(f"CREATE TABLE v (id int PRIMARY KEY, x {column}); CREATE INDEX ON v (x);"
                f"INSERT INTO v SELECT n, {values} FROM generate_series(0, 19) n")
    proxy = scratch.proxy()
    with proxy.expect(passed=20):
        proxy.pair().walk(pages("SELECT * FROM v ORDER BY x", 1), range(20))


def test_a_listing_that_always_ties_is_soon_left_alone(rig):
    pair = rig.pair(options="-c log_statement=all")

    def is_left_alone():
        logged = len(rig.server.log())
        pair.ask(query("SELECT status FROM orders ORDER BY status LIMIT 25 OFFSET 50"))
        return "pgkeyset" not in rig.server.log()[logged:]

    wait_for(is_left_alone, "a tied page to cost nothing")
