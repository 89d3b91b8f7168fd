"""Values that depend on the plan, the clock or the login are passed, however they are spelled or wrapped."""

import pytest

from harness import pages
from harness.wire import SYNC, bind, errors, execute, parse, statement, values
from paging import scratch

TEXT = 25
LAB = """
CREATE DOMAIN moment AS timestamptz;
CREATE TYPE stay AS (since date);
CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL, x float8 NOT NULL, d numeric NOT NULL, at timestamptz NOT NULL,
                day text NOT NULL, name citext NOT NULL, opens timetz NOT NULL, visit stay);
INSERT INTO t SELECT n, n % 20, n % 20, n % 20, date '2024-01-01' + n, '2024-01-01', 'a', '10:00+00',
                     ROW('2024-01-01')::stay
FROM generate_series(1, 60) n;
CREATE TABLE refs (id int PRIMARY KEY, target regclass); INSERT INTO refs SELECT id, 't' FROM t;
CREATE AGGREGATE product(int) (SFUNC = int4larger, STYPE = int);
CREATE VIEW float_sums AS SELECT k, sum(x)::numeric AS total FROM t GROUP BY k;
CREATE VIEW lists AS SELECT k, string_agg(day, '') AS total FROM t GROUP BY k;
CREATE VIEW arrays AS SELECT id AS k, ARRAY(SELECT b.k / 100 FROM t b) AS total FROM t;
CREATE VIEW exact_sums AS SELECT k, sum(d) AS total, max(x), count(*) FROM t GROUP BY k;
CREATE VIEW ranged AS SELECT id AS k FROM t WHERE at <@ concat('[', day, ',)')::tstzrange;
CREATE FUNCTION dynamic(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN EXECUTE ''SELECT 1''; RETURN $1; END';
"""
SUMS = "(SELECT k, sum(x) AS total FROM t GROUP BY k)"
GROUPS = "SELECT k FROM t GROUP BY k"
PASSED = {
    "unstable_listing": [
        f"WITH s AS {SUMS} SELECT k FROM s ORDER BY total, k",
        f"SELECT k FROM (SELECT k, total AS renamed FROM {SUMS} a) b ORDER BY renamed::int, k",
        f"SELECT k FROM (SELECT * FROM {SUMS} a) b WHERE total >= 0 ORDER BY k",
        f"SELECT a FROM {SUMS} s(a, b) ORDER BY b, a",
        f"SELECT * FROM {SUMS} s ORDER BY 2, 1",
        f"SELECT k FROM {SUMS} s WHERE s::text <> '' ORDER BY k",
        f"SELECT id FROM t JOIN {SUMS} s ON s.k = t.k AND s.total >= 0 ORDER BY id",
        f"{GROUPS} HAVING avg(x) >= 0 ORDER BY k",
        f"{GROUPS} ORDER BY sum(x)::numeric, k",
        f"{GROUPS} ORDER BY sum(k * x), k",
        f"{GROUPS} ORDER BY sum(sqrt(k)), k",
        f"{GROUPS} ORDER BY stddev(x), k",
        f"{GROUPS} ORDER BY corr(id, k), k",
        f"{GROUPS} ORDER BY product(id), k",
        f"{GROUPS} HAVING (array_agg(k))[1] >= 0 ORDER BY k",
        f"{GROUPS} ORDER BY max(d)::text, k",
        f"{GROUPS} ORDER BY min(name)::text, k",
        "SELECT id FROM t ORDER BY (SELECT sum(x) FROM t b WHERE b.k = t.k), id",
        "SELECT id FROM t WHERE x * 3 IN (SELECT sum(x) FROM t GROUP BY k) ORDER BY id",
        "SELECT id FROM t WHERE ARRAY(SELECT k FROM t) <> '{}' ORDER BY id",
        "SELECT id FROM t ORDER BY (SELECT sum(v) FROM (SELECT k AS v FROM t UNION ALL SELECT x FROM t) u), id",
        "SELECT d FROM (SELECT DISTINCT d FROM t) s ORDER BY d::text, d",
        "SELECT d FROM (SELECT d FROM t GROUP BY d) s WHERE scale(d) = 0 ORDER BY d",
        *(f"SELECT k FROM {view} ORDER BY total, k" for view in ("float_sums", "lists", "arrays")),
        "SELECT id FROM t WHERE (day).date < '2030-01-01' ORDER BY id",
        "SELECT id FROM t WHERE ('work_mem'::text).current_setting <> '' ORDER BY id",
        "SELECT id FROM t WHERE tableoid = ANY ('{t}'::_regclass) ORDER BY id",
        "SELECT id FROM refs ORDER BY target::text, id",
        "SELECT id FROM t WHERE pg_partition_root(tableoid) IS NULL ORDER BY id",
        "SELECT id FROM t ORDER BY dynamic(k), id"],
    "depends_on_clock": [f"SELECT id FROM t WHERE {condition} ORDER BY id" for condition in (
        "at > timestamptz(day)", "at > date(day)", "at > day::moment", "at >= ALL (ARRAY[day]::date[])",
        "at <@ tstzrange('[' || day || ',)')", "(concat('(', day, ')')::stay).since < at",
        "at > (SELECT v::date FROM (SELECT max(day) AS v FROM t) s)",
        "at > (SELECT at::date FROM (SELECT max(day) AS at FROM t) s)",
        "at > (SELECT v FROM jsonb_to_record(jsonb_build_object('v', day)) r(v date))",
        "at < '%now%'", r"at < E'n\157w'", r"at < U&'\006Eow'", "at < 'n'\n'ow'", """at <@ '(,n"ow")'::tstzrange""",
        "opens <> '11:00'", "at::time::timetz IS NOT NULL", "id IN (SELECT k FROM ranged)")],
    "unsupported_shape": ["SELECT NULL AS rank, id FROM t ORDER BY rank, id", "SELECT (NULL), id FROM t ORDER BY 1, 2"],
    "too_complex": [f"SELECT {', '.join(['id'] * 1664)} FROM t ORDER BY id"],
}
STEADY = [
    f"SELECT * FROM {SUMS} s ORDER BY k",
    "SELECT id, (SELECT sum(x) FROM t b WHERE b.k = t.k) FROM t ORDER BY id",
    "SELECT k FROM (SELECT k, json_agg(day) AS days, count(*) AS n FROM t GROUP BY 1) s ORDER BY n, k",
    "SELECT id FROM (SELECT id, (SELECT json_agg(day) FROM t) AS days FROM t) s"
    " WHERE id IN (SELECT id FROM t) ORDER BY id",
    f"{GROUPS} ORDER BY sum(d * 1.5), avg(id), max(x), sum(x::numeric), sum(round(d)), k",
    f"{GROUPS} ORDER BY coalesce(max(d), 0), min(name), max(at)::date, sum(length(day)), k",
    f"{GROUPS} HAVING array_agg(k) @> ARRAY[k] AND k = ANY (array_agg(k)) ORDER BY k",
    "SELECT id FROM t WHERE k = ANY (ARRAY(SELECT k FROM t)) ORDER BY id",
    "SELECT k FROM exact_sums ORDER BY total, k",
    "SELECT id FROM t WHERE date(at) > '2000-01-01' AND day NOT LIKE lower('%now%') AND (visit).since < at ORDER BY id",
    "SELECT id FROM t WHERE (at AT TIME ZONE 'UTC' + interval '1 day')::date > '2000-01-01' ORDER BY opens, id",
    "SELECT id, NULL, 'text', NULL::int AS rank FROM t ORDER BY rank, k DESC, id",
    "SELECT id, target FROM refs WHERE id > 0 ORDER BY target, id",
]


@pytest.fixture
def lab(rig):
    views = ("float_sums", "lists", "arrays", "exact_sums")
    proxy = rig.proxy("".join(f"[table lab.{view}]\nunique_key = k\n" for view in views))
    return proxy, proxy.pair(**scratch(rig, LAB))


def walk_in_a_batch(pair, sql):
    """Behind another statement, nothing could undo an error of the proxy's."""
    for offset in (3, 6):
        replies = pair.ask(statement("SELECT 1") + statement(f"{sql} LIMIT 3 OFFSET {offset}") + SYNC)
        assert not errors(replies) and len(values(replies)) == 1 + 3, sql[:200]


@pytest.mark.parametrize("reason", PASSED)
def test_a_value_that_may_differ_without_a_write_is_passed(lab, reason):
    proxy, pair = lab
    for done, sql in enumerate(PASSED[reason], 1):
        walk_in_a_batch(pair, sql)
        assert proxy.reasons() == {reason: 2 * done}, sql[:200]


def test_a_value_that_only_resembles_those_is_rewritten(lab):
    proxy, pair = lab
    for sql in STEADY:
        pair.walk(pages(sql, 3), [3, 6])
        assert not proxy.reasons(), sql


def test_a_float_sum_behind_a_cte_pages_alike_under_any_plan(rig):
    pair = rig.pair(**scratch(rig, """
        CREATE TABLE f AS SELECT n % 100 AS k, n % 100 + sin(n) / 100 AS x FROM generate_series(1, 20000) n;
        CREATE INDEX ON f (k, x); ANALYZE f"""))
    page = pages("WITH s AS (SELECT k, sum(x) AS total FROM f GROUP BY k) SELECT k FROM s ORDER BY total, k", 5)
    for offset in range(0, 100, 5):
        pair.ask("".join(f"SET enable_{way} = {offset % 2};" for way in ("seqscan", "bitmapscan", "sort")))
        pair.walk(page, [offset])


@pytest.mark.parametrize("condition, kind, value", [
    ("timestamptz($1)", TEXT, "now"), ("$1::moment", TEXT, "now"), ("$1", 0, "%now%"),
    ("ALL ($1::timestamptz[])", 0, r"{n\ow}")])
def test_a_parameter_that_spells_now_follows_the_clock(rig, lab, condition, kind, value):
    """Row 1 falls due after the first transaction has begun, and before the second."""
    _, pair = lab
    rig.sql("UPDATE lab.t SET at = now() + interval '1 day'")
    sql = f"SELECT id FROM t WHERE at > {condition} ORDER BY id LIMIT 3 OFFSET $2"

    def page(offset):
        return parse(sql, types=[kind]) + bind([value, offset]) + execute() + SYNC

    pair.ask("BEGIN")
    rig.sql("UPDATE lab.t SET at = now() WHERE id = 1")
    pair.walk(page, [3, 6])
    pair.ask("COMMIT")
    pair.walk(page, [9, 12])


def test_an_implicit_cast_may_read_text_as_a_time(rig, lab):
    proxy, pair = lab
    rig.sql("CREATE CAST (text AS timestamptz) WITH INOUT AS IMPLICIT")
    rig.cleanup.callback(rig.sql, "DROP CAST (text AS timestamptz)")
    pair.walk(pages("SELECT id FROM t WHERE at > day ORDER BY id", 3), [3, 6])
    assert proxy.reasons() == {"depends_on_clock": 2}


def test_a_column_name_that_the_clients_encoding_cannot_hold_fails_no_page(rig):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, 'CREATE TABLE t (id int PRIMARY KEY, "日" int); INSERT INTO t VALUES (1), (2)'),
                      client_encoding="LATIN1")
    assert not errors(pair.ask(statement("SELECT 1") + statement("SELECT id FROM t ORDER BY id OFFSET 1") + SYNC))
    assert proxy.reasons() == {"encoding": 1}
