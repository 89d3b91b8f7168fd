"""A page among other statements in one Query: the same replies, and the same session afterwards."""

import pytest
from harness.protocol import LISTING, NEXT, CountedPair, kinds, sqlstates
from harness.wire import SYNC, bind, describe, execute, parse, query

PAGE = LISTING + " OFFSET {0}"
BY_ID = "SELECT id FROM t ORDER BY id LIMIT 5 OFFSET {0}"
FAILING = "SELECT id, 1 / (id - 130) FROM t ORDER BY id LIMIT 5 OFFSET 10"
# What a message may have left behind. Outside a block, the savepoint is an error on both sides.
AFTERWARDS = ["SHOW work_mem", "SHOW TimeZone", "SELECT count(*) FROM notes", "ROLLBACK TO s", "ROLLBACK",
              "SHOW work_mem", "SELECT count(*) FROM notes"]
# Each connection has notes of its own, and a negative one fails the commit.
FUNCTIONS = """
CREATE OR REPLACE FUNCTION note(int) RETURNS int LANGUAGE plpgsql AS
    $$ BEGIN RAISE NOTICE 'noted'; INSERT INTO notes VALUES ($1); RETURN $1; END $$;
CREATE OR REPLACE FUNCTION refuse_note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused'; END $$"""
NOTES = """
CREATE TEMP TABLE notes (n int);
CREATE CONSTRAINT TRIGGER refusal AFTER INSERT ON notes INITIALLY DEFERRED
    FOR EACH ROW WHEN (new.n < 0) EXECUTE FUNCTION refuse_note()"""


@pytest.fixture
def pair(rig):
    rig.table("t", 100)
    rig.server.run(FUNCTIONS)
    made = CountedPair(rig.proxy())
    made.ask(NOTES)
    return made


def ask(pair, sql):
    replies = pair.ask(sql)
    for question in AFTERWARDS:
        pair.ask(question)
    return replies


@pytest.mark.parametrize("opening, sql", [
    ("", f"BEGIN; SET LOCAL statement_timeout = '9s'; {PAGE}; COMMIT"),
    ("", f"BEGIN;{PAGE}"),
    ("", f"START TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {PAGE}; ROLLBACK;"),
    ("", f"SET work_mem = '5MB'; BEGIN; SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; {PAGE}; END; SELECT 2"),
    ("", f"BEGIN; SET LOCAL TimeZone = 'Japan'; SET LOCAL application_name = 'x'; {PAGE}; COMMIT"),
    ("", f"BEGIN; SET TimeZone = 'Japan'; {PAGE}"),
    ("", f"SET LOCAL work_mem = '5MB'; {PAGE}"),
    ("", f"SET LOCAL work_mem = '5MB'; {PAGE}; SHOW work_mem"),
    ("", f"SELECT set_config('work_mem', '5MB', true); {PAGE}; SELECT current_setting('work_mem') -- end"),
    ("", f"{PAGE};; INSERT INTO notes SELECT 1 WHERE false RETURNING n + 0"),
    ("", f"/* é */ BEGIN; SAVEPOINT \"ü\"; {PAGE}; SELECT 'ß\\'"),
    ("BEGIN", f"SAVEPOINT s;{PAGE}"),
    ("BEGIN", f"BEGIN; LOCK notes IN SHARE MODE; {PAGE}; RESET ALL"),
    ("BEGIN; SAVEPOINT s", f"RELEASE s;SAVEPOINT s;{PAGE};RELEASE s"),
    ("BEGIN; DECLARE b BINARY CURSOR FOR SELECT 7", f"{PAGE}; FETCH b"),
])
def test_a_page_among_known_statements_is_rewritten(pair, opening, sql):
    for offset in (NEXT, NEXT + 5, NEXT + 10):
        pair.ask(opening)
        with pair.rewritten(1) if offset == NEXT else pair.keyset(1):
            assert not sqlstates(ask(pair, sql.format(offset)))


def test_a_count_and_two_pages_in_one_message_are_all_cheap(rig):
    sql = f"SELECT count(*) FROM orders; {PAGE}; SELECT 1; SELECT id FROM orders ORDER BY id LIMIT 5 OFFSET {{0}}"
    rig.pair().cheap_walk(lambda offset: query(sql.format(offset)), range(20000, 20030, 5))


def test_a_walk_ends_and_follows_writes(rig, pair):
    for offset in range(80, 115, 5):
        rig.sql(f"DELETE FROM t WHERE id = {offset * 2}")
        for sql in (f"SELECT 1; {BY_ID}", f"BEGIN; {BY_ID}; COMMIT", f"BEGIN; {BY_ID}"):
            ask(pair, sql.format(offset))
    assert pair.proxy.stats()["pages"]["keyset"] > 0


@pytest.mark.parametrize("sql, sqlstate", [
    ("SELECT note(1); {page}; SELEC", "42601"),
    ("BEGIN; SAVEPOINT select; {page}", "42601"),
    ("BEGIN; SET work_mem = '5MB'; {page}; SELECT E'\\xff'", "22021"),
    ("BEGIN; SAVEPOINT s; SET work_mem = 'much'; {page}; COMMIT", "22023"),
    ("BEGIN; SAVEPOINT s; RELEASE other; {page}", "3B001"),
    ("SAVEPOINT s; BEGIN; {page}", "25P01"),
    ("{page}; SAVEPOINT s", "25P01"),
    ("SELECT 1; SELECT missing; {page}", "42703"),
    ("SELECT 1 / (3 - n) FROM generate_series(1, 5) n; {page}", "22012"),
    ("SELECT note(1); SET work_mem = '5MB'; {page}; SELECT missing; SELECT 2", "42703"),
    ("BEGIN; SAVEPOINT \"é€\"; {page}; SELECT 'é', missing", "42703"),
    ("BEGIN; /* é€ */ SAVEPOINT s; SELECT missing FROM t ORDER BY id LIMIT 5 OFFSET 10; COMMIT", "42703"),
    ("BEGIN; SAVEPOINT s; SET LOCAL search_path = ''; {page}; COMMIT", "42P01"),
    (f"SET TimeZone = 'Japan'; {FAILING}; SELECT 2", "22012"),
    (f"BEGIN; SAVEPOINT s; {FAILING}", "22012"),
    ("SELECT note(-1); {page}", "P0001"),
    ("{page}; SELECT 1; INSERT INTO notes VALUES (-1)", "P0001"),
    ("BEGIN; {page}; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "25001"),
    ("BEGIN; {page}; COMMIT; INSERT INTO notes VALUES (1); SELECT 1 / 0", "22012"),
    ("BEGIN; {page}; SELECT $1", "42P02"),
    ("SET LOCAL statement_timeout = 200; {page}; SELECT pg_sleep(20)", "57014"),
], ids=lambda value: value[:50])
def test_an_error_leaves_what_it_leaves_directly(pair, sql, sqlstate):
    for offset in (5, 10):
        assert sqlstates(ask(pair, sql.format(page=BY_ID.format(offset)))) == [sqlstate]


def test_a_timeout_that_the_message_sets_meets_its_page(rig, pair):
    sql = f"BEGIN; SET LOCAL lock_timeout = 20; {BY_ID}; COMMIT"
    ask(pair, sql.format(5))
    rig.connect().rows("BEGIN; LOCK t")
    assert sqlstates(ask(pair, sql.format(10))) == ["55P03"]


@pytest.mark.parametrize("sql", [
    "DO $$ BEGIN END $$; {page}",
    "INSERT INTO notes VALUES (1); {page}",
    "COMMIT; {page}",
    "{page}; COMMIT",
    "SET LOCAL work_mem = '5MB'; BEGIN; {page}",
    "BEGIN; DECLARE b BINARY CURSOR FOR SELECT 7; FETCH b; {page}",
    f"BEGIN; {{page}}; SELECT 1 AS {'long' * 16}",
    "BEGIN; SET standard_conforming_strings = off; {page}; SELECT 'a\\b'",
    "SELECT set_config('client_encoding', 'LATIN1', true); {page}; SELECT length('é')",
    "{page}; SELECT statement_timestamp() = now()",
    "{page}; SELECT current_query()",
    "SELECT 1;" * 32 + "{page}",
], ids=lambda value: value[:50])
def test_what_is_not_known_to_be_safe_is_passed(pair, sql):
    with pair.passed("several_statements"):
        ask(pair, sql.format(page=BY_ID.format(10)))


def test_a_page_that_is_refused_late_runs_in_its_place(pair):
    for sql in ("SELECT 1; {0}", "SELECT 1; {0}; SELECT missing", "BEGIN; {0}", "BEGIN; {0}; COMMIT"):
        with pair.passed("volatile_function"):
            ask(pair, sql.format("SELECT id FROM t WHERE random() < 2 ORDER BY id LIMIT 5 OFFSET 10"))


@pytest.mark.parametrize("sql", [f"SELECT 1; {BY_ID}", f"SELECT missing; {BY_ID}", f"BEGIN; {BY_ID}; COMMIT"])
def test_the_unnamed_statement_ends_and_later_messages_wait(pair, sql):
    before = parse("SELECT 1") + SYNC + query("SET client_encoding = 'LATIN1'")
    replies = pair.ask(before + query(sql.format(10)) + bind() + describe() + execute() + SYNC, "ZZZZ")
    assert kinds(replies).endswith("ZEZ") and sqlstates(replies)[-1] == "26000"
