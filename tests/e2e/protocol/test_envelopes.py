"""A page inside COPY or DECLARE: the server's own bytes, from a cutoff."""

import math

import pytest
from harness.peers import pgbouncer
from harness.protocol import LISTING, NEXT, CountedPair, kinds, sqlstates
from harness.wire import INT8, SYNC, bind, close, describe, execute, parse, query, statement

PAGE = LISTING + " OFFSET {0}"
BY_ID = "SELECT id, body FROM t ORDER BY id LIMIT 5 OFFSET {0}"
FAILING = "SELECT id, 1 / (id - 140) FROM t ORDER BY id LIMIT 5 OFFSET 10"
COPY = "COPY ({}) TO STDOUT (FORMAT csv, HEADER)"
DECLARE = "DECLARE c CURSOR FOR {}"
FORMS = pytest.mark.parametrize("form", [query, lambda sql: statement(sql) + SYNC], ids=["simple", "extended"])


@pytest.fixture
def pair(rig):
    rig.table("t", 100)
    return CountedPair(rig.proxy())


def walk(pair, ask):
    with pair.rewritten(1):
        ask(NEXT)
    with pair.keyset(2):
        return [ask(NEXT + 5), ask(NEXT + 10)][-1]


@FORMS
@pytest.mark.parametrize("opening", ["", "BEGIN"])
def test_copy_takes_any_options(pair, form, opening):
    pair.ask(opening)
    for options in ("", "(FORMAT binary)", "csv HEADER DELIMITER E'\\t' FORCE QUOTE note;",
                    "WITH (FORMAT csv, FORCE_QUOTE *, NULL '$1', ENCODING 'LATIN1') -- end"):
        replies = walk(pair, lambda offset: pair.ask(form(f"copy ({PAGE.format(offset)} -- x\n) to stdout {options}")))
        assert ("C", b"COPY 5\0") in replies


@pytest.mark.parametrize("options", ["", "(FORMAT binary)", "(FORMAT csv, HEADER)"])
def test_a_short_or_empty_copy_is_told_from_a_failed_guard(rig, pair, options):
    for offset in (88, 93, 96, 97, 98, 99, 100, 105):
        for write in ("SELECT", f"DELETE FROM t WHERE id = 10; INSERT INTO t VALUES ({offset * 10 - 5})"):
            with pair.rewritten(1):
                pair.ask(f"COPY ({BY_ID.format(offset)}) TO STDOUT {options}")
            rig.server.run(write)
        rig.server.run("DELETE FROM t WHERE id % 10 = 5; INSERT INTO t VALUES (10)")


def test_long_rows_of_a_copy_are_streamed(pair):
    sql = COPY.format("SELECT repeat(body, 50000) FROM t ORDER BY id LIMIT 3 OFFSET {0}")
    with pair.rewritten(2):
        assert all(kinds(pair.ask(sql.format(offset))) == "HddddcCZ" for offset in (10, 13))


@pytest.mark.parametrize("key, setting, first_to_rewrite", [
    ("n || E'\\'; $1 \\\\ é'", "", 14),
    ("n::text::char(9)", "", 14),
    ("n::bit(12)", "", 14),
    ("ARRAY[n / 9, n]", "", 14),
    ("ARRAY[(enum_range(NULL::scratch.size))[1 + n % 2]]", "", 14),
    ("CASE WHEN n < 22 THEN n END", "", 14),
    ("n * interval '-25 hours'", "IntervalStyle = sql_standard", 14),
    ("1 + n * 1e-15::float8", "extra_float_digits = 1", 14),
    ("1 + n * 1e-16::float8 + n / 7.0", "extra_float_digits = -3", math.inf),
    # Its abbreviation, IST, is read as Israel's before PostgreSQL 18.
    ("timestamptz '2024-01-01' + n * interval '1 min'", "DateStyle = SQL; SET TimeZone = 'Asia/Kolkata'", 18),
], ids=lambda value: str(value)[:30])
def test_a_key_enters_a_copy_only_as_the_same_value(scratch, key, setting, first_to_rewrite):
    rig = scratch
    rig.sql("CREATE TYPE size AS ENUM ('small', 'large');"
            f"CREATE TABLE t AS SELECT n id, {key} k FROM generate_series(1, 60) n;"
            "ALTER TABLE t ADD PRIMARY KEY (id); CREATE INDEX ON t (k, id)")
    pair = CountedPair(rig.proxy())
    pair.ask(setting and f"SET {setting}")
    with pair.rewritten(4) if rig.server.version >= first_to_rewrite else pair.passed("unsupported_key_type", 4):
        for offset in (15, 20, 25, 30):
            pair.ask(COPY.format(f"SELECT * FROM t ORDER BY k, id LIMIT 5 OFFSET {offset}"))


@FORMS
@pytest.mark.parametrize("head", ["c CURSOR", "C BINARY NO SCROLL CURSOR WITHOUT HOLD",
                                  '"c" INSENSITIVE SCROLL CURSOR WITH HOLD'])
def test_a_cursor_has_the_rows_and_the_description_of_the_clients(pair, form, head):
    def fetch(offset):
        pair.ask("BEGIN")
        pair.ask(form(f"DECLARE {head} FOR {PAGE.format(offset)}"))
        pair.ask(describe("P", "c") + execute("c", 1) + SYNC)
        replies = pair.ask("FETCH 9 c")
        for sql in ("FETCH BACKWARD 2 c", "COMMIT", "FETCH FIRST c", "CLOSE ALL"):
            pair.ask(sql)
        return replies

    assert kinds(walk(pair, fetch)) == "TDDDDCZ"


def declared(sql):
    return lambda offset: query(f"BEGIN; DECLARE c CURSOR FOR {sql} LIMIT 5 OFFSET {offset}; FETCH 9 c;"
                                "FETCH BACKWARD 2 c; END")


@pytest.mark.parametrize("sql, first", [
    ("id, note FROM orders ORDER BY shipped_at, id", 44985),
    ("id FROM orders ORDER BY shipped_at DESC, id DESC", 14985),
    ("* FROM orders WHERE total >= 0 ORDER BY status, created_at DESC, id", 19985),
    ("o.id, name FROM orders o JOIN customers c ON c.id = customer_id ORDER BY shipped_at, o.id", 44985),
])
def test_a_cursor_over_several_ranges_keeps_its_columns_origins(rig, sql, first):
    rig.pair().cheap_walk(declared(f"SELECT {sql}"), range(first, first + 30, 4))


def test_so_does_one_whose_rows_no_column_can_name(rig, pair):
    rig.sql("ALTER TABLE t DROP CONSTRAINT t_pkey; CREATE INDEX ON t (k DESC, body)")
    with pair.rewritten(3):
        pair.walk(declared("SELECT * FROM t ORDER BY k DESC, body"), (9, 14, 19))


def test_a_cursor_takes_parameters(pair):
    sql = "DECLARE c CURSOR FOR SELECT id FROM orders WHERE status <> $1 ORDER BY id LIMIT 5 OFFSET $2"
    pair.ask("BEGIN ISOLATION LEVEL REPEATABLE READ")
    walk(pair, lambda offset: pair.ask(parse(sql, types=[0, INT8]) + bind(["new", offset], portal="p") + execute("p")
                                       + close("P", "p") + SYNC + query("FETCH 9 c; CLOSE c"), "ZZ"))


@pytest.mark.parametrize("sql", ["DECLARE c CURSOR WITH HOLD FOR {}", "DECLARE c CURSOR FOR {}; FETCH 3 c",
                                 "BEGIN;DECLARE c CURSOR WITH HOLD FOR {};FETCH 3 IN c;END",
                                 "BEGIN; COPY ({}) TO STDOUT DELIMITER E'\\t'; COMMIT",
                                 "SELECT 1; COPY ({}) TO STDOUT"])
def test_an_envelope_may_stand_among_other_statements_or_outside_a_block(pair, sql):
    walk(pair, lambda offset: [pair.ask(each) for each in (sql.format(PAGE.format(offset)), "FETCH 9 c", "CLOSE ALL")])


def test_a_cursor_whose_name_has_escapes_is_left_alone(rig, pair):
    logged = len(rig.server.log())
    pair.ask("BEGIN")
    for offset in (10, 15, 20):
        pair.ask(f'DECLARE U&"escaped" CURSOR FOR {BY_ID.format(offset)}')
        assert kinds(pair.ask("FETCH 9 escaped; CLOSE escaped")) == "TDDDDDCCZ"
    assert 'scaped" does not exist' not in rig.server.log()[logged:]


def test_a_cursor_keeps_the_snapshot_of_its_declare_and_follows_writes(rig, pair):
    pair.ask("BEGIN")
    for offset in range(75, 105, 5):
        pair.ask(DECLARE.format(BY_ID.format(offset)))
        if offset % 2:
            rig.server.run(f"DELETE FROM t WHERE id = {offset * 2}")
        pair.ask("FETCH ALL c; CLOSE c")
    assert pair.proxy.stats()["pages"]["passed"] == 0


@pytest.mark.parametrize("sql", [COPY, f"BEGIN; {DECLARE}; FETCH 30 c; END", "BEGIN; SAVEPOINT s; {}; END"])
def test_envelopes_stay_cheap_while_a_watched_table_is_written(scratch, sql):
    scratch.table("t")
    scratch.watch("t")
    pair = CountedPair(scratch.proxy())
    pair.ask(sql.format(BY_ID.format(20000)))
    with pair.keyset(6):
        for offset in range(20005, 20035, 5):
            scratch.server.run(f"DELETE FROM t WHERE id = {offset * 2}" if offset % 2 else
                               f"INSERT INTO t VALUES ({offset + 1}), ({offset + 2})")
            pair.ask(sql.format(BY_ID.format(offset)))


@FORMS
@pytest.mark.parametrize("opening", ["", "BEGIN; DECLARE taken CURSOR FOR SELECT 7; SAVEPOINT s"],
                         ids=["idle", "block"])
def test_an_error_is_the_servers_own(pair, form, opening):
    page, missing = BY_ID.format(10), "SELECT missing FROM t ORDER BY id LIMIT 5 OFFSET 10"
    pair.ask(BY_ID.format(5))
    for sql in (COPY.format(FAILING), f"/* é */ {COPY.format(missing)}", f"COPY ({page}) TO STDOUT (FORMAT none)",
                f"COPY ({missing}) TO STDOUT (unknown)", f"COPY ({page}) TO STDOUT csv FORCE QUOTE k",
                f"COPY ({page}) TO STDOUT (", COPY.format(BY_ID.format("$1")), DECLARE.format(missing),
                f"DECLARE c SCROLL NO SCROLL CURSOR FOR {page}", f"DECLARE select CURSOR FOR {page}",
                f"DECLARE taken CURSOR FOR {page}"):
        pair.ask(opening)
        assert sqlstates(pair.ask(form(sql))), sql
        for afterwards in ("SELECT 1", "ROLLBACK TO s", "FETCH taken", "ROLLBACK"):
            pair.ask(afterwards)


@pytest.mark.parametrize("page", [FAILING, "SELECT id FROM t WHERE 1 / (id - 140) < 9 ORDER BY id LIMIT 5 OFFSET 10"])
def test_a_cursors_error_comes_when_the_row_is_fetched_or_held(pair, page):
    assert sqlstates(pair.ask(f"DECLARE c CURSOR WITH HOLD FOR {page}")) == ["22012"]
    assert kinds(pair.ask(f"BEGIN; {DECLARE.format(page)}; FETCH 1 c; FETCH 9 c")) == "CCTDCEZ"


@FORMS
@pytest.mark.parametrize("sql", [COPY, DECLARE])
def test_a_timeout_is_not_waited_for_twice(rig, pair, form, sql):
    pair.ask(BY_ID.format(5))
    rig.connect().rows("BEGIN; LOCK t")
    pair.ask("BEGIN; SET LOCAL lock_timeout = 20")
    assert sqlstates(pair.ask(form(sql.format(BY_ID.format(10))))) == ["55P03"]


@FORMS
def test_a_comment_on_the_envelope_counts_and_a_long_name_is_cut_once(pair, form):
    with pair.passed("opted_out"):
        pair.ask(form("/* pgkeyset:off */ " + COPY.format(BY_ID.format(10))))
    sql = COPY.format(f"SELECT id AS {'long' * 16} FROM t ORDER BY id LIMIT 5 OFFSET 10")
    assert kinds(pair.ask(form(sql))).count("N") == 1


def test_a_standby_has_envelopes_rewritten_only_outside_a_block(rig):
    primary = rig.private()
    primary.table("t", 100)
    pair = CountedPair(primary.standby().proxy())
    with pair.rewritten(1):
        pair.ask(query(COPY.format(BY_ID.format(10))))
    pair.ask("BEGIN")
    with pair.passed("protocol_state", 2):
        pair.ask(query(COPY.format(BY_ID.format(15))) + query(DECLARE.format(BY_ID.format(15))), "ZZ")


def test_envelopes_pass_through_a_transaction_pool_behind(rig):
    rig.table("t", 100)
    pool = pgbouncer(rig, rig.server.port, "pool_mode = transaction\nserver_reset_query_always = 1")
    pair = CountedPair(rig.proxy(upstream=pool.port))
    for sql in (COPY, f"BEGIN; {DECLARE}; FETCH 9 c; END", "SELECT 1; {}", "BEGIN; SAVEPOINT s; {}; SELECT missing"):
        walk(pair, lambda offset: [pair.ask(each) for each in (sql.format(PAGE.format(offset)), "ROLLBACK")])
    with pair.rewritten(1):
        assert sqlstates(pair.ask(f"SELECT 1; {FAILING}; SELECT 2")) == ["22012"]
    assert sqlstates(pair.ask(f"SELECT missing; {PAGE.format(NEXT)}")) == ["42703"]
    assert pair.proxied.rows("SELECT name FROM pg_prepared_statements UNION SELECT name FROM pg_cursors") == []


@pytest.mark.parametrize("sql", [COPY, f"BEGIN; {DECLARE}; FETCH 9 c; END", "/* é */ BEGIN; {}; END"])
def test_ties_and_totals_are_checked_inside_an_envelope_and_any_but_a_cursor_is_verified(rig, pair, sql):
    rig.sql("CREATE INDEX ON t (body); CREATE INDEX ON t (k)")
    with pair.keyset(1):
        for offset in (10, 15):
            pair.ask(sql.format(f"SELECT * FROM t ORDER BY body LIMIT 5 OFFSET {offset}"))
    with pair.passed("order_not_unique"):
        pair.ask(sql.format("SELECT * FROM t ORDER BY k LIMIT 5 OFFSET 3"))
    verifying = rig.proxy("[defaults]\nmode = verify")
    for offset in (10, 15):
        verifying.pair().ask(sql.format(BY_ID.format(offset)))
        pair.ask(sql.format(f"SELECT id, count(*) OVER () FROM t ORDER BY id LIMIT 5 OFFSET {offset}"))
    assert verifying.stats()["verified"] == {"equal": 0 if "DECLARE" in sql else 2, "different": 0}
