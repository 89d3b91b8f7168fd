"""All that a page reads besides its rows is in the stamp, and reading it costs the client no lock and no right."""

import re

import pytest

from harness import pages, wait_for
from harness.peers import pgbouncer
from harness.system import ROOT
from harness.wire import SYNC, statement

FROZEN = "BEGIN ISOLATION LEVEL REPEATABLE READ"
SHARED = "[defaults]\nscope = shared"
TABLE = """
CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL, word varchar NOT NULL);
INSERT INTO t SELECT n, n % 7, (ARRAY['cat', 'cats'])[1 + n % 2] FROM generate_series(1, 200) n;
"""
BY_ID = "SELECT id FROM t ORDER BY id"
SHOWN = "FUNCTION {}(k {}) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN {}; END';"
WORDS = "CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);"
STEM = "ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH english_stem"
MATCH = "to_tsvector('words', word) @@ 'cat'::tsquery"
ANY_WORD = "CREATE FUNCTION any_word(varchar, varchar) RETURNS bool IMMUTABLE RETURN true;"


def shown(name, body, kind="int", verb="CREATE"):
    return f"{verb} {SHOWN.format(name, kind, body)}"


# What is there, a filter, and a change to the catalog alone that makes the filter keep other rows.
CHANGES = {
    "mapping": (WORDS, MATCH, STEM),
    "added_mapping": (f"{WORDS} ALTER TEXT SEARCH CONFIGURATION words DROP MAPPING FOR asciiword;",
                      f"(k > 2 OR {MATCH})", STEM.replace("ALTER MAPPING", "ADD MAPPING")),
    "dictionary": ("CREATE TEXT SEARCH DICTIONARY stems (TEMPLATE = snowball, LANGUAGE = russian);",
                   "ts_lexize('stems', word) = '{cat}'", "ALTER TEXT SEARCH DICTIONARY stems (LANGUAGE = english)"),
    "default_configuration": (WORDS, "word::text @@ 'cat'::tsquery", STEM),
    "text_search_in_a_view": (f"{WORDS} CREATE VIEW v AS SELECT id FROM t WHERE {MATCH};", "id IN (TABLE v)", STEM),
    "text_search_in_a_function": (f"{WORDS} CREATE FUNCTION f(word text) RETURNS bool IMMUTABLE RETURN {MATCH};",
                                  "f(word)", STEM),
    "callee": (shown("g", "k > 0") + shown("f", "G(k)"), "f(k)", shown("g", "k > 1", verb="CREATE OR REPLACE")),
    "callees_callee": (shown('"H h"', "k > 0") + shown("g", '"H h"(k)')
                       + "CREATE FUNCTION f(k int) RETURNS bool IMMUTABLE RETURN g(k);",
                       "f(k)", shown('"H h"', "k > 1", verb="CREATE OR REPLACE")),
    "overload": (shown("f", "k > 0", "bigint"), "f(k)", shown("f", "k > 1")),
    "overload_of_a_built_in": ("", "lower(word) = 'cat'",
                               "CREATE FUNCTION lower(varchar) RETURNS text IMMUTABLE RETURN 'cat'"),
    "operator": (ANY_WORD, "word = 'cat'",
                 "CREATE OPERATOR = (FUNCTION = any_word, LEFTARG = varchar, RIGHTARG = varchar)"),
    "swapped_schemas": (f"CREATE SCHEMA a; CREATE SCHEMA b; {shown('a.f', 'k > 0')} {shown('b.f', 'k > 1')}", "a.f(k)",
                        "ALTER SCHEMA a RENAME TO c; ALTER SCHEMA b RENAME TO a; ALTER SCHEMA c RENAME TO b"),
    "swapped_types": ("CREATE DOMAIN a AS text; CREATE DOMAIN b AS varchar(3);", "word::a = 'cat'",
                      "ALTER DOMAIN a RENAME TO c; ALTER DOMAIN b RENAME TO a"),
}
NEW_CAST = ("", "k::text <> '1'", "CREATE FUNCTION spell(int) RETURNS text IMMUTABLE RETURN 'x';"
                                  "CREATE CAST (int AS text) WITH FUNCTION spell")


def change_between_pages(db, case, before):
    setup, condition, change = case
    db.cleanup.callback(db.sql, "DROP SCHEMA IF EXISTS a, b CASCADE")
    db.sql(TABLE + setup)
    if not before:
        db.watch("t")
    proxy, page = db.proxy(), pages(f"SELECT id FROM t WHERE {condition} ORDER BY id", 10)
    pair = proxy.pair(**({"default_text_search_config": "scratch.words"} if WORDS in setup else {}))
    pair.ask(before)
    pair.walk(page, [10, 20])
    outcomes, unchanged = proxy.stats()["pages"], pair.direct.ask(page(30))
    db.sql(change)
    for client in (pair.proxied, pair.direct):  # a new lock makes a backend read its invalidations
        client.rows("SELECT FROM public.customers LIMIT 0")
    assert pair.ask(page(30)) != unchanged
    pair.walk(page, [40])
    return outcomes


@pytest.mark.parametrize("case", [*CHANGES, "cast"])
def test_a_watched_table_follows_what_its_filter_reads_in_the_catalog(scratch, case):
    assert change_between_pages(scratch, CHANGES.get(case, NEW_CAST), "")["keyset"] == 1


@pytest.mark.parametrize("case", CHANGES)
def test_a_frozen_snapshot_hides_no_change_to_the_catalog(scratch, case):
    outcomes = change_between_pages(scratch, CHANGES[case], FROZEN)
    assert outcomes["keyset"] == (0 if "TEXT SEARCH" in CHANGES[case][0] else 1)


def partitioned(count):
    return ("CREATE TABLE t (id int PRIMARY KEY) PARTITION BY RANGE (id);"
            + "".join(f"CREATE TABLE t{n} PARTITION OF t FOR VALUES FROM ({n}00) TO ({n + 1}00);" for n in range(count))
            + "INSERT INTO t SELECT generate_series(0, 199);")


EARLY = "CREATE TABLE early (LIKE t INCLUDING ALL); INSERT INTO early (id) VALUES (-1), (-2);"
ATTACH = "ALTER TABLE t ATTACH PARTITION early FOR VALUES FROM (MINVALUE) TO (0)"
PRUNED = "SELECT id FROM t WHERE id < 100 ORDER BY id"


@pytest.mark.parametrize("setup, listing, change, is_passed", [
    ("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(0, 199);"
     "CREATE TABLE former () INHERITS (t); DROP TABLE former;", BY_ID, "ALTER TABLE early INHERIT t", True),
    (partitioned(3), PRUNED, ATTACH, True),
    (partitioned(3), BY_ID, ATTACH, False),
    (partitioned(3) + "ALTER TABLE t ADD k int DEFAULT 1;", "SELECT id FROM t WHERE k > 0 ORDER BY id", ATTACH, False),
], ids=["heir", "pruned", "whole", "unpruned"])
@pytest.mark.parametrize("before", ["", FROZEN])
def test_a_table_that_joins_the_listing_is_counted(scratch, setup, listing, change, is_passed, before):
    scratch.sql(setup + EARLY)
    proxy = scratch.proxy()
    pair = proxy.pair()
    pair.ask(before)
    pair.walk(pages(listing, 10), [10, 20])
    assert proxy.reasons() == ({"frozen_snapshot": 2} if before and is_passed else {})
    scratch.sql(change)
    for client in (pair.proxied, pair.direct):
        client.rows("SELECT FROM public.customers LIMIT 0")
    pair.walk(pages(listing, 10), [30, 40])


def test_read_committed_is_rewritten_again_after_a_frozen_snapshot(scratch):
    scratch.sql(partitioned(3))
    proxy = scratch.proxy()
    pair = proxy.pair()
    for begin, outcome in ((FROZEN, "passed"), ("BEGIN", "keyset"), (FROZEN, "passed")):
        pair.ask(f"COMMIT; {begin}")
        pair.walk(pages(PRUNED, 10), [10])
        with proxy.expect(**{outcome: 1}):
            pair.walk(pages(PRUNED, 10), [20])


@pytest.mark.parametrize("begin", ["BEGIN", FROZEN])
@pytest.mark.parametrize("watched", [False, True])
def test_no_page_waits_for_a_partition_that_it_prunes(scratch, begin, watched):
    scratch.sql(partitioned(3))
    if watched:
        scratch.watch("t")
    scratch.connect().rows("BEGIN; LOCK t2")
    pair = scratch.pair()
    pair.ask(f"{begin}; SET LOCAL lock_timeout = '5s'")
    pair.walk(pages(PRUNED, 10), [10, 20, 30])
    pair.walk(pages("SELECT n FROM t s(n) WHERE n < 100 ORDER BY n", 10), [10, 20])
    for condition in ("1 = 0", "false"):
        pair.ask(f"SELECT id FROM t WHERE {condition} ORDER BY id LIMIT 10 OFFSET 10")
    assert scratch.server.value("SELECT count(*) FROM pg_locks WHERE relation = 't2'::regclass") == 1
    assert "lock timeout" not in scratch.server.log()


def test_catalog_work_is_linear_in_the_partitions_at_first_and_then_none(rig):
    db, count = rig.private(), 400
    db.sql(partitioned(count) + "ANALYZE t0, pg_inherits, pg_class")
    proxy = db.proxy("[defaults]\nconsistency = keyset")
    pair, page = proxy.pair(), pages(PRUNED, 5)

    def extra_reads(offsets):
        counter, spent = "SELECT tup_returned FROM pg_stat_database WHERE datname = 'postgres'", []
        for connection in (pair.proxied, pair.direct):
            before = db.server.rows_read(pair.proxied, pair.direct, counter=counter)
            for offset in offsets:
                connection.ask(page(offset))
            spent.append(db.server.rows_read(connection, counter=counter) - before)
        return spent[0] - spent[1]

    assert extra_reads([5]) < 100 * count
    pair.walk(page, range(10, 50, 5))
    with proxy.expect(keyset=10):
        assert extra_reads(range(50, 100, 5)) < 10 * count / 2


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("swap", ["DROP DATABASE postgres WITH (FORCE); CREATE DATABASE postgres TEMPLATE seed",
                                  "ALTER DATABASE postgres RENAME TO old; ALTER DATABASE twin RENAME TO postgres"],
                         ids=["cloned", "renamed"])
def test_another_database_of_the_same_name_has_cutoffs_of_its_own(rig, swap, pooled):
    db = rig.private()
    db.sql(TABLE)
    db.watch("t")
    db.sql("CREATE DATABASE seed TEMPLATE postgres; CREATE DATABASE twin TEMPLATE postgres", "-dtemplate1")
    db.sql("DELETE FROM t WHERE id = 200")
    upstream = pgbouncer(db, db.server.port, "pool_mode = transaction\nserver_login_retry = 0.01").port if pooled else 0
    proxy, page = db.proxy(SHARED, upstream=upstream), pages(BY_ID, 10)
    pair = proxy.pair()
    with proxy.expect(keyset=1):
        pair.walk(page, [10, 20])
    db.server.evict()
    db.sql(swap, "-dtemplate1")
    db.sql("DELETE FROM t WHERE id = 1")
    client = pair.proxied if pooled else proxy.connect()
    assert client.ask(page(30)) == db.connect().ask(page(30))


def test_every_crash_ends_the_cutoffs_although_no_client_sees_it(rig):
    db = rig.private(settings="wal_writer_delay = 10s\nbgwriter_delay = 10s")
    db.sql(TABLE + "CHECKPOINT")
    proxy, unflushed = db.proxy(SHARED), "SET synchronous_commit = off; DELETE FROM t WHERE id = "
    for lost, offset in ((1, 10), (200, 30), (1, 50)):  # each takes the id of the one before
        db.sql(f"{unflushed} {lost}")
        pair = proxy.pair()
        with proxy.expect(cold=1, keyset=1):
            pair.walk(pages(BY_ID, 10), [offset, offset + 10])
        pair.proxied.close()
        wait_for(lambda: proxy.stats()["connections"]["open"] == 0, "the client to go")
        db.server.crash()


GRADE = ("CREATE TYPE grade AS ENUM ('fair'); ALTER TABLE t ADD grade grade;"
         "CREATE FUNCTION to_grade(int) RETURNS grade VOLATILE RETURN 'fair'::grade;"
         "CREATE CAST (int AS grade) WITH FUNCTION to_grade AS IMPLICIT;")
READER = "SET ROLE catalog_reader"

# A cause, a filter that it refuses, the reason, and what ends the cause.
CAUSES = {
    "cast": (GRADE, "grade::text IS NULL", "volatile_function",
             "DROP CAST (int AS grade)"),
    "operator": (ANY_WORD.replace("IMMUTABLE", "STABLE")
                 + "CREATE OPERATOR > (FUNCTION = any_word, LEFTARG = varchar, RIGHTARG = varchar);", "k > 0",
                 "unstable_listing", "DROP OPERATOR > (varchar, varchar)"),
    "aggregates_part": ("CREATE FUNCTION step(uuid, uuid) RETURNS uuid STABLE RETURN $2;"
                        "CREATE AGGREGATE max(uuid) (SFUNC = step, STYPE = uuid);", "k < (SELECT max(k) FROM t)",
                        "unstable_listing", "ALTER FUNCTION step IMMUTABLE"),
    "row_security": ("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY some_rows ON t USING (random() < 2);",
                     "k > 0", "volatile_function", "ALTER ROLE catalog_reader BYPASSRLS"),
}


@pytest.mark.parametrize("case", CAUSES)
def test_a_refusal_ends_with_its_cause(scratch, case):
    cause, condition, reason, remedy = CAUSES[case]
    scratch.sql(f"{TABLE} {cause} CREATE ROLE catalog_reader; GRANT SELECT ON t TO PUBLIC")
    scratch.cleanup.callback(scratch.sql, "DROP ROLE catalog_reader")
    proxy, page = scratch.proxy(), pages(f"SELECT id FROM t WHERE {condition} ORDER BY id", 10)
    pair = proxy.pair()
    pair.ask(READER)
    pair.walk(page, [10, 20])
    scratch.sql(remedy)
    with proxy.expect(cold=1, keyset=1):
        pair.walk(page, [30, 40])
    assert proxy.reasons() == {reason: 2}


@pytest.mark.parametrize("condition, is_used", [
    ("", False), ("WHERE k = 1 AND lower(word) <> ''", False), ("WHERE k::grade = 'fair'", True),
    ("WHERE is_fair(k)", True)])
def test_an_implicit_cast_refuses_only_a_statement_that_may_use_it(scratch, condition, is_used):
    scratch.sql(f"{TABLE} {GRADE} CREATE FUNCTION is_fair(grade) RETURNS bool IMMUTABLE RETURN true")
    proxy = scratch.proxy()
    proxy.pair().walk(pages(f"SELECT id FROM t {condition} ORDER BY id", 5), [5, 10])
    assert proxy.reasons() == ({"volatile_function": 2} if is_used else {})


def catalog_names():
    """The functions and tables that the proxy's statements name, but for the two that ask about rights."""
    sources = [path for folder in ("rewrite", "proxy") for path in (ROOT / folder).rglob("*")
               if path.suffix in (".c", ".sql") and not {"watch", "admin", "assess"} & set(path.parts[-2:-1])]
    text = "".join(path.read_text() for path in sources)
    functions = set(re.findall(r"pg_catalog\.(\w+)\(", text)) | set(re.findall(r"'(to_reg\w+)'", text))
    tables = set(re.findall(r'(?:pg_catalog\.|")(pg_\w+)\s', text))
    return functions - {"has_table_privilege", "has_function_privilege"}, tables


def test_a_role_needs_no_right_on_anything_in_the_catalog(rig):
    db = rig.private()
    db.sql(f"{TABLE} CREATE ROLE confined LOGIN; GRANT SELECT ON t TO confined")
    functions, tables = catalog_names()
    grants = db.server.run(
        f"SELECT 'EXECUTE ON ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc"
        f" WHERE proname = ANY ('{{{','.join(functions)}}}') GROUP BY proname UNION ALL"
        f" SELECT 'SELECT ON ' || relname FROM pg_class WHERE relname = ANY ('{{{','.join(tables)}}}')")
    assert len(grants) > 70
    proxy = db.proxy()
    for done, (grant,) in enumerate(grants, 1):
        db.server.run(f"REVOKE {grant} FROM PUBLIC")
        pair = proxy.pair(user="confined")
        pair.walk(lambda offset: statement("SELECT 1") + statement(f"{BY_ID} OFFSET {offset}") + SYNC, [190])
        assert proxy.reasons() == {"unsupported_server": done}, f"rights.sql lacks {grant}"
        for connection in (pair.proxied, pair.direct):
            connection.close()
        db.server.run(f"GRANT {grant} TO PUBLIC")
    with proxy.expect(keyset=1):
        proxy.pair(user="confined").walk(pages(BY_ID, 10), [10, 20])


def test_a_function_is_judged_on_the_path_that_set_config_has_left(scratch):
    """`f` is immutable in one schema, and reads a setting in the other."""
    scratch.cleanup.callback(scratch.sql, "DROP SCHEMA IF EXISTS a CASCADE")
    scratch.sql(f"{TABLE} CREATE SCHEMA a; {shown('a.f', 'true')}"
                "CREATE FUNCTION f(k int) RETURNS bool STABLE RETURN k <= current_setting('app.level')::int")
    pair, page = scratch.pair(), pages("SELECT id FROM scratch.t WHERE f(k) ORDER BY id", 5)
    pair.walk(pages(BY_ID, 5), [5])
    pair.ask("SELECT set_config('search_path', 'a', false)")
    pair.walk(page, [5])
    pair.ask("SELECT set_config('search_path', 'scratch', false)")
    for level, offset in enumerate([5, 10, 15]):
        pair.ask(f"SELECT set_config('app.level', '{level}', false)")
        pair.walk(page, [offset])
