"""What cannot be proven runs as the client sent it, and the reason is counted."""

import pytest

from harness import pages
from harness.wire import SYNC, errors, query, statement
from paging import framed, outcomes, reasons, scratch

LAB = """
CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL, at timestamptz NOT NULL, body text, cost float8);
INSERT INTO t SELECT n, n % 5, '2024-01-01'::date + n, '2024-01-0' || 1 + n % 9, n FROM generate_series(1, 30) n;
CREATE FUNCTION shaky(int) RETURNS int LANGUAGE plpgsql VOLATILE AS 'BEGIN RETURN $1; END';
CREATE FUNCTION shaky_field(t) RETURNS int LANGUAGE plpgsql VOLATILE AS 'BEGIN RETURN 1; END';
CREATE FUNCTION twice(t) RETURNS SETOF int LANGUAGE sql IMMUTABLE AS 'VALUES (1), (2)';
CREATE FUNCTION least_id() RETURNS int LANGUAGE sql STABLE AS 'SELECT min(id) FROM t';
CREATE FUNCTION beyond(int, int) RETURNS bool LANGUAGE sql STABLE AS 'SELECT $1 > $2 + least_id()';
CREATE FUNCTION add_least(int, int) RETURNS int LANGUAGE sql STABLE AS 'SELECT $2 + least_id()';
CREATE OPERATOR >>> (FUNCTION = beyond, LEFTARG = int, RIGHTARG = int);
CREATE AGGREGATE tally(int) (SFUNC = add_least, STYPE = int);
CREATE VIEW recent AS SELECT * FROM t WHERE at < now();
CREATE VIEW aged AS SELECT id, now() - at AS age FROM t;
CREATE VIEW until_today AS SELECT * FROM t WHERE at < LOCALTIMESTAMP;
CREATE VIEW parsed AS SELECT * FROM t WHERE body::date > '2000-01-01';
CREATE VIEW mine AS SELECT * FROM t WHERE current_setting(body, true) IS NULL;
CREATE VIEW my_session AS SELECT * FROM t WHERE current_schema <> '';
CREATE VIEW some_rows AS SELECT * FROM t LIMIT 20;
CREATE VIEW later_rows AS SELECT * FROM t OFFSET 2;
CREATE VIEW numbered AS SELECT *, row_number() OVER () FROM t;
CREATE VIEW shaken AS SELECT *, shaky(id) FROM t;
CREATE VIEW locked AS SELECT * FROM t FOR SHARE;
CREATE VIEW of_a_view AS SELECT * FROM mine;
CREATE VIEW of_the_catalog AS SELECT * FROM t WHERE EXISTS (SELECT FROM pg_class);
CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
CREATE FOREIGN TABLE far (id int) SERVER files OPTIONS (filename '/dev/null');
CREATE TABLE mixed (id int) PARTITION BY LIST (id); CREATE TABLE near PARTITION OF mixed DEFAULT;
CREATE FOREIGN TABLE far_part PARTITION OF mixed FOR VALUES IN (0) SERVER files OPTIONS (filename '/dev/null');
INSERT INTO mixed SELECT id FROM t;
"""
MANY_JOINS = "".join(f" JOIN t t{i} ON t{i}.id = t.id" for i in range(32))
PASSED = {
    "order_not_unique": [
        "SELECT k FROM t ORDER BY k",
        "SELECT a.id FROM t a JOIN t b ON b.k = a.k ORDER BY a.id",
        "SELECT id FROM t, generate_series(1, 2) ORDER BY id",
        "SELECT u.id FROM (SELECT id FROM t UNION ALL SELECT id FROM t) u ORDER BY u.id",
        "SELECT id FROM (SELECT id, generate_series(1, 2) FROM t) s ORDER BY id",
        "SELECT id FROM t LEFT JOIN LATERAL (SELECT count(*) OVER () FROM t b WHERE b.k = t.k) s ON true ORDER BY id",
        "SELECT k FROM t GROUP BY k, body ORDER BY k"],
    "no_order_by": ["SELECT * FROM t", "SELECT * FROM (SELECT * FROM t ORDER BY id) s WHERE k > 0"],
    "too_long": [f"SELECT id FROM t WHERE body <> '{'x' * 140000}' ORDER BY id"],
    "too_complex": [f"SELECT id {'+ 1' * 2000} FROM t ORDER BY id", f"SELECT {'(' * 90}id{')' * 90} FROM t ORDER BY id",
                    f"SELECT t.id FROM t{MANY_JOINS} ORDER BY t.id", f"SELECT id FROM t ORDER BY {'k, ' * 16} id"],
    "several_statements": ["DO $$ BEGIN END $$; SELECT id FROM t ORDER BY id"],
    "unsupported_shape": [
        "SELECT DISTINCT ON (id, k) * FROM t ORDER BY k, id",
        "SELECT * FROM t a FULL JOIN t b USING (id) ORDER BY id",
        "SELECT * FROM t a NATURAL JOIN t b ORDER BY id",
        "SELECT id FROM t GROUP BY ROLLUP (id) ORDER BY id",
        "SELECT id FROM t ORDER BY id USING >",
        "WITH RECURSIVE r(id) AS (SELECT 1 UNION SELECT id + 1 FROM r WHERE id < 20) SELECT * FROM r ORDER BY id",
        "WITH gone AS (DELETE FROM t WHERE false) SELECT id FROM t ORDER BY id",
        "SELECT a.id, b.id FROM t a, LATERAL (SELECT id FROM t WHERE id > a.id ORDER BY id {limits}) b ORDER BY 1, 2",
        "SELECT id FROM t a WHERE id - 1 IN (SELECT id FROM t WHERE k <> a.k ORDER BY id {limits}) ORDER BY id"],
    "unsupported_limit": ["SELECT id FROM t ORDER BY id OFFSET 3 FETCH FIRST 2 ROWS WITH TIES -- {limits}",
                          "SELECT id FROM t ORDER BY id {limits} + length('a')"],
    "set_operation": ["SELECT id FROM t UNION SELECT k FROM t ORDER BY 1"],
    "window_function": ["SELECT id, sum(k) OVER () FROM t ORDER BY id",
                        "SELECT id FROM t ORDER BY rank() OVER (ORDER BY k), id",
                        "SELECT id FROM (SELECT id, rank() OVER w FROM t WINDOW w AS (ORDER BY k)) s ORDER BY id"],
    "set_returning": ["SELECT id, unnest(ARRAY[1, 2]) FROM t ORDER BY id", "SELECT id, t.twice FROM t ORDER BY id"],
    "volatile_function": ["SELECT shaky(id) FROM t ORDER BY id", "SELECT t.shaky_field FROM t ORDER BY id",
                          "SELECT id FROM t WHERE random() < 2 ORDER BY id", "SELECT * FROM shaken ORDER BY id",
                          "SELECT id FROM t TABLESAMPLE SYSTEM (100) ORDER BY id", "SELECT * FROM locked ORDER BY id"],
    "locking_clause": ["SELECT id FROM t ORDER BY id {limits} FOR UPDATE",
                       "SELECT id FROM (SELECT id FROM t FOR SHARE) s ORDER BY id"],
    "unstable_listing": [
        "SELECT id FROM t WHERE current_setting(body, true) IS NULL ORDER BY id",
        "SELECT id FROM t WHERE beyond(id, 1) ORDER BY id",
        "SELECT add_least(0, k) AS x, id FROM t ORDER BY x, id",
        "SELECT *, add_least(0, k) FROM t ORDER BY 6, id",
        "SELECT id FROM t WHERE id >>> 1 ORDER BY id",
        "SELECT id FROM t GROUP BY id HAVING tally(k) > 0 ORDER BY id",
        "SELECT id FROM t WHERE current_schema <> '' ORDER BY id",
        "SELECT id FROM t ORDER BY ctid, id",
        "SELECT id FROM t WHERE id IN (SELECT id FROM t LIMIT 20) ORDER BY id",
        "SELECT id FROM t WHERE (SELECT body FROM t b WHERE b.k = t.k LIMIT 1) IS NOT NULL ORDER BY id",
        "SELECT id FROM t LEFT JOIN LATERAL (SELECT cost AS c FROM t b WHERE b.k = t.k LIMIT 1) s ON true"
        " ORDER BY c, id",
        "SELECT k FROM t GROUP BY k ORDER BY sum(cost), k",
        "SELECT cost FROM t GROUP BY cost ORDER BY cost::text, cost",
        "SELECT k FROM t GROUP BY k ORDER BY array_agg(id), k",
        *(f"SELECT * FROM {view} ORDER BY id"
          for view in ("mine", "my_session", "some_rows", "later_rows", "numbered", "of_a_view"))],
    "depends_on_clock": [
        *(f"SELECT id FROM t WHERE at < {time} ORDER BY id"
          for time in ("now()", "LOCALTIMESTAMP", "'Tomorrow 10:00'")),
        "SELECT id FROM t ORDER BY body::date, id",
        "SELECT id FROM t WHERE id IN (SELECT id FROM t b WHERE b.body::date > '2000-01-01') ORDER BY id",
        *(f"SELECT * FROM {view} ORDER BY id" for view in ("recent", "until_today", "parsed"))],
    "unsupported_relation": ["SELECT oid FROM pg_am ORDER BY oid", "SELECT * FROM of_the_catalog ORDER BY id",
                             "SELECT id FROM t WHERE id NOT IN (SELECT id FROM far) ORDER BY id",
                             "SELECT id FROM mixed ORDER BY id"],
    "unsupported_key_type": ["SELECT id FROM t ORDER BY ROW(k, body), id"],
}
HARMLESS = [  # near misses of the above
    "SELECT id, least_id(), current_setting('work_mem'), now() > at, ctid FROM t ORDER BY id",
    "SELECT id, (SELECT count(*) FROM far), (SELECT count(*) FROM mine) FROM t ORDER BY id",
    "SELECT id FROM t WHERE id > least_id() AND current_setting('work_mem') <> session_user ORDER BY id",
    "SELECT id FROM t WHERE at < CURRENT_DATE ORDER BY id",
    "SELECT id FROM t WHERE body NOT LIKE '%now%' AND body <> 'known' ORDER BY id",
    "SELECT id FROM t WHERE at::date > '2000-01-01' AND coalesce(at, '2001-01-01')::date > '2000-01-01' ORDER BY id",
    "SELECT id FROM t WHERE EXISTS (SELECT FROM t b WHERE b.id = t.id AND b.at::date > '2000-01-01') ORDER BY id",
    "SELECT id FROM t WHERE current_user <> '' AND to_char(at, 'YYYY') = '2024' ORDER BY date_trunc('week', at), id",
    "SELECT id FROM t GROUP BY id HAVING max(k) >= 0 ORDER BY id",  # although citext has a max of its own
    "SELECT cost FROM t GROUP BY id, cost ORDER BY cost::text, id",
    "SELECT id FROM (SELECT id FROM t OFFSET 0) s ORDER BY id {limits}",
]


@pytest.fixture
def lab(rig):
    proxy = rig.proxy("[table lab.*]\nunique_key = id")
    return proxy, proxy.pair(**scratch(rig, LAB), options="-c join_collapse_limit=1")


@pytest.mark.parametrize("reason", PASSED)
def test_a_page_is_passed_for_its_reason(lab, reason):
    proxy, pair = lab
    for done, sql in enumerate(PASSED[reason], 1):
        pair.walk(framed(sql, 3), [1, 4])
        assert reasons(proxy) == {reason: 2 * done}, sql[:200]


def test_what_only_resembles_those_is_rewritten(lab):
    proxy, pair = lab
    for sql in HARMLESS:
        pair.walk(framed(sql, 3), [1, 4])
        assert not reasons(proxy), sql


def test_a_volatile_function_is_called_for_the_skipped_rows(rig):
    connection = rig.proxy().connect(**scratch(rig, "CREATE SEQUENCE s"))
    sql = "SELECT nextval('s') FROM orders ORDER BY id LIMIT 1 OFFSET"
    last = [connection.rows(f"{sql} {offset}") for offset in (9, 10)]
    assert last == [[("10",)], [("21",)]]


def test_a_parameter_that_names_the_clock(lab):
    proxy, pair = lab
    for value in ("now", "2025-01-01"):
        pair.walk(lambda offset: statement("SELECT id FROM t WHERE at < $1 ORDER BY id LIMIT 3 OFFSET $2",
                                           [value, offset]) + SYNC, [3, 6])
    assert reasons(proxy) == {"depends_on_clock": 2} and outcomes(proxy) == (1, 1, 2)


@pytest.mark.parametrize("rest, is_passed", [
    ("t ORDER BY now() - at, id", True),
    ("t ORDER BY CURRENT_TIMESTAMP - at, id", True),
    ("(SELECT id, now() - at AS age FROM t) s ORDER BY -age, id", True),
    ("aged ORDER BY age, id", True),
    ("t WHERE at < now() ORDER BY lower(body), id", False),
    ("recent ORDER BY at, id", False)])
def test_under_keyset_only_a_key_must_not_follow_the_clock(rig, rest, is_passed):
    proxy = rig.proxy("[defaults]\nconsistency = keyset\n[table lab.*]\nunique_key = id")
    proxy.pair(**scratch(rig, LAB)).walk(pages(f"SELECT id FROM {rest}", 3), [3, 6, 9])
    assert reasons(proxy) == ({"depends_on_clock": 3} if is_passed else {})


def test_shallow_pages_of_a_large_table_without_an_index(rig):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, "CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL);"
                                     "INSERT INTO t SELECT n, n % 999 FROM generate_series(1, 110000) n; ANALYZE t"))
    pair.walk("SELECT * FROM t ORDER BY k, id", [4950, 4975, 5000, 5025])
    pair.walk("SELECT * FROM t ORDER BY id", [25, 50])
    assert reasons(proxy) == {"no_index": 2} and outcomes(proxy) == (2, 2, 2)


def test_text_that_does_not_parse_gets_the_servers_error(rig):
    proxy = rig.proxy()
    pair = proxy.pair()
    texts = ["SELECT id FROM orders ORDER id OFFSET 5", "SELECT 'id FROM orders ORDER BY id OFFSET 5",
             "SELECT id FROM orders ORDER BY id OFFSET 5 /*", "SELECT id)) FROM orders ORDER BY id OFFSET 5"]
    for sql in texts:
        assert errors(pair.ask(sql))
    assert reasons(proxy) == {"unparseable": len(texts)}


@pytest.mark.parametrize("piece", ["+ 1", "::int", " IS NULL", " AND NOT true", " BETWEEN 0 AND 1 AND id", "[1]",
                                   " UNION SELECT 1", " + CASE WHEN true THEN 1 END", ' COLLATE "C"', "+-+- 1"])
def test_a_chain_too_deep_for_the_parser_harms_nothing(rig, piece):
    proxy = rig.proxy()
    pair = proxy.pair()
    pair.ask(f"SELECT nope{piece * (120000 // len(piece))} FROM nope ORDER BY 1 OFFSET 1")
    pair.walk("SELECT id FROM orders ORDER BY id", [25, 50])
    assert outcomes(proxy) == (1, 1, 1)


@pytest.mark.parametrize("setting, sql, reason", [
    ("standard_conforming_strings = off", r"SELECT id FROM t WHERE body <> 'a\' ORDER BY k --'", "nonstandard_strings"),
    ("client_encoding = SJIS", "SELECT id FROM t", "encoding"),
])
def test_settings_that_change_how_text_is_read(lab, setting, sql, reason):
    proxy, pair = lab
    pair.ask(f"SET {setting}; SET escape_string_warning = off")
    pair.walk(pages(f"{sql}\nORDER BY id", 3), [3, 6])
    assert reasons(proxy) == {reason: 2}


def test_a_key_that_the_clients_encoding_cannot_hold(lab, rig):
    proxy, pair = lab
    rig.sql("UPDATE lab.t SET body = '日' || body")
    pair.ask("SET client_encoding = LATIN1")
    pair.walk(pages("SELECT id FROM t ORDER BY body, id", 3), [3, 6])
    pair.walk(pages("SELECT id FROM t ORDER BY at, id", 3), [3, 6])
    assert reasons(proxy) == {"encoding": 2} and outcomes(proxy) == (1, 1, 2)


@pytest.mark.parametrize("before, after", [(b"", b""), (query("BEGIN"), query("COMMIT")), (statement("SELECT 1"), b"")],
                         ids=["alone", "in_a_block", "in_a_batch"])
def test_a_key_that_cannot_be_computed_for_a_rejected_row(lab, before, after):
    """The server tests the cheaper condition first, and that may be the proxy's."""
    _, pair = lab
    sql = "SELECT id FROM t WHERE length(repeat('x', k) || '') + 0 > 0 ORDER BY 60 / k DESC, id LIMIT 3 OFFSET $1"
    for offset in range(3, 21, 3):
        assert not errors(pair.ask(before + statement(sql, [offset]) + SYNC + after, "ZZZ" if after else "Z"))
