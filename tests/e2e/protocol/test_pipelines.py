"""Batches, errors, portals and prepared statements, with rewritten pages among them."""

import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import assert_same
from harness.network import last_words
from harness.protocol import LISTING, NEXT, PAGE, CountedPair, kinds, page, simple_page, sqlstates
from harness.wire import (FLUSH, INT4, INT8, SYNC, bind, close, describe, execute, message, parse, query, statement,
                          values)

FAILURE = statement("SELECT 1 / 0")


@pytest.fixture
def pair(rig):
    return CountedPair(rig.proxy()).warm()


@pytest.mark.parametrize("form, until", [(page, "Z"), (lambda at: page(at) + SYNC, "Z" * 21), (simple_page, "Z" * 21)],
                         ids=["one batch", "a batch each", "simple"])
def test_a_pipelined_walk_is_keyset(pair, form, until):
    with pair.keyset(20):
        pair.ask(b"".join(map(form, range(NEXT, NEXT + 100, 5))) + SYNC, until)


def test_a_connection_may_open_with_a_pipeline(rig):
    pair = CountedPair(rig.proxy())
    with pair.keyset(9):
        pair.ask(b"".join(map(page, range(NEXT, NEXT + 50, 5))) + SYNC)


def test_a_pipeline_longer_than_any_buffer_keeps_moving(pair):
    padding = statement("SELECT length($1)", ["x" * 50000])
    request = b"".join(page(at) + padding + SYNC for at in range(NEXT, NEXT + 1500, 5))
    replies = []
    with pair.keyset(300), ThreadPoolExecutor() as pool:
        for connection in (pair.proxied, pair.direct):
            sending = pool.submit(connection.socket.sendall, request)
            replies.append(connection.read("Z" * 300))
            sending.result()
    assert_same(*replies, request)


def test_a_pipeline_is_answered_though_terminate_follows(pair):
    request = page(NEXT) + SYNC + simple_page(NEXT + 5) + message("X")
    with pair.keyset(2):
        for connection in (pair.proxied, pair.direct):
            connection.socket.sendall(request)
        assert_same(last_words(pair.proxied), last_words(pair.direct), request)


def test_flush_draws_each_answer_without_a_sync(pair):
    with pair.keyset(2):
        pair.ask(parse(PAGE) + describe("S") + FLUSH, "T")
        pair.ask(bind([NEXT]) + execute() + FLUSH, "C")
        pair.ask(page(NEXT + 5) + FLUSH, "C")
    pair.ask(bind([NEXT + 10]) + FLUSH, "2")
    pair.ask(describe() + FLUSH, "T")
    pair.ask(execute() + FLUSH, "C")
    pair.ask(FAILURE + page(NEXT) + FLUSH, "E")
    assert kinds(pair.ask(page(NEXT) + SYNC)) == "Z"


@pytest.mark.parametrize("failure", [parse("SELEC"), bind(name="none"), describe("S", "none"), execute("none"), FAILURE,
                                     statement(PAGE, ["ten"]), statement(PAGE, [-1]), statement(PAGE, []),
                                     statement(PAGE, [b"\1"]), statement(PAGE, [NEXT], results=[0, 0, 0]),
                                     statement(PAGE, [NEXT], results=[2]), statement(PAGE.replace("note", "no"), [5]),
                                     message("B", b"\0\0\0"), message("P", b"\0" + PAGE.encode())],
                         ids=range(14))
def test_an_error_skips_to_the_next_sync(pair, failure):
    with pair.keyset(2):
        replies = pair.ask(page(NEXT) + failure + page(NEXT + 5) + simple_page(NEXT) + SYNC + page(NEXT + 5) + SYNC,
                           "ZZ")
    assert len(sqlstates(replies)) == 1 and len(values(replies)) == 10


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize("ending, rows", [(b"", 2), (FAILURE, 0)], ids=["commit", "failure"])
def test_a_batch_stays_one_transaction(rig, is_warm, ending, rows):
    rig.table("t", 0)
    pair = CountedPair(rig.proxy("[defaults]\nconsistency = keyset"))
    if is_warm:
        pair.warm()
    insert = statement("INSERT INTO t VALUES (pg_backend_pid())")
    with pair.rewritten(2):
        pair.ask(insert + page(NEXT) + page(NEXT + 5) + ending + SYNC)
    assert rig.server.value("SELECT count(*) FROM t") == rows


@pytest.mark.parametrize("opening", [b"", query("BEGIN"), statement("SELECT 1")], ids=["alone", "block", "batch"])
@pytest.mark.parametrize("is_simple", [False, True])
def test_an_error_in_the_middle_of_a_page_follows_its_first_rows(rig, opening, is_simple):
    rig.table("t", 3000)
    pair, sql = rig.pair(), "SELECT 1 / (id - 20130) FROM t ORDER BY id LIMIT 5 OFFSET {}"
    pair.cheap_walk(lambda at: query(sql.format(at)), [2000, 2005])
    request = query(sql.format(2010)) if is_simple else statement(sql.format(2010)) + SYNC
    replies = pair.ask(opening + request, "EZ")
    assert "DDE" in kinds(replies)
    pair.ask("ROLLBACK")
    pair.cheap_walk(lambda at: query(sql.format(at)), [2000, 2005])


def test_the_unnamed_statement_outlives_pages_until_a_query(pair):
    pair.ask(parse(PAGE, "s") + parse("SELECT 42") + SYNC)
    with pair.keyset(2):
        pair.ask(bind([NEXT], "s") + execute() + SYNC)
        assert values(pair.ask(bind() + execute() + SYNC)) == [("42",)]
        pair.ask(simple_page(NEXT + 5))
    assert sqlstates(pair.ask(bind() + execute() + SYNC)) == ["26000"]


@pytest.mark.parametrize("ending", [query(""), parse("SELEC") + SYNC, close("S", "") + SYNC, simple_page(NEXT)],
                         ids=["query", "failed parse", "close", "page"])
def test_an_unnamed_page_that_has_ended_cannot_be_bound(pair, ending):
    with pair.keyset(1):
        pair.ask(bind([NEXT]) + execute() + SYNC)
    pair.ask(ending)
    assert sqlstates(pair.ask(bind([NEXT]) + execute() + SYNC)) == ["26000"]


def test_a_parse_that_failed_or_was_skipped_leaves_the_old_statement(pair):
    other = PAGE.replace("id, note", "total")
    pair.ask(parse(PAGE, "s") + SYNC)
    run = bind([NEXT], "s") + describe() + execute() + SYNC
    with pair.keyset(1):
        pair.ask(run)
    assert sqlstates(pair.ask(parse(other, "s") + run + run, "ZZ")) == ["42P05"]
    pair.ask(execute("none") + close("S", "s") + parse(other, "s") + SYNC + run, "ZZ")


@pytest.mark.parametrize("removal", [query("DEALLOCATE s"), query('SELECT 1; deallocate prepare "s"'),
                                     query("DEALLOCATE ALL"), query("DISCARD ALL"), statement("DEALLOCATE s") + SYNC,
                                     query("DO $$ BEGIN EXECUTE 'DEALLOC' || 'ATE ALL'; END $$"),
                                     close("S", "s") + SYNC], ids=range(7))
@pytest.mark.parametrize("successor", ["", "PREPARE s(int8) AS SELECT id, status FROM orders WHERE number = $1"],
                         ids=["gone", "replaced"])
def test_a_statement_is_what_the_server_has_under_its_name(pair, removal, successor):
    run = bind([NEXT], "s") + execute() + SYNC
    with pair.keyset(2):
        pair.ask(parse(PAGE, "s") + run + run, "ZZ")
    pair.ask(removal)
    pair.ask(successor)
    assert len(values(pair.ask(run))) == (1 if successor else 0)
    with pair.keyset(1):
        pair.ask(page(NEXT + 5) + SYNC)


@pytest.mark.parametrize("reset", ["DISCARD ALL", "DEALLOCATE ALL", "RESET ALL", "DISCARD PLANS", "CLOSE ALL"])
def test_a_reset_between_pages_keeps_the_cursor(pair, reset):
    with pair.keyset(6):
        for at in range(NEXT, NEXT + 30, 10):
            pair.ask(query(reset) + page(at) + SYNC, "ZZ")
            pair.ask(statement(reset) + SYNC + simple_page(at + 5), "ZZ")


def test_names_that_agree_in_their_first_63_bytes_are_one(pair):
    first, second = "n" * 63 + "a", "n" * 63 + "b"
    pair.ask(parse(PAGE, first) + bind([NEXT], second) + execute() + SYNC)
    pair.ask(close("S", second) + parse("SELECT 1::int8, $1::int8::text", second) + SYNC)
    assert len(values(pair.ask(bind([NEXT], first) + execute() + SYNC))) == 1


@pytest.mark.parametrize("portal", ["", "p"])
def test_a_page_may_be_fetched_in_parts(pair, portal):
    pair.ask("BEGIN")
    with pair.keyset(1):
        pair.ask(parse(PAGE) + bind([NEXT], portal=portal) + describe("P", portal) + execute(portal, 2) + SYNC)
        pair.ask(describe("P", portal) + execute(portal, 3) + SYNC)
        pair.ask(execute(portal, 3) + execute(portal) + close("P", portal) + SYNC)
    assert sqlstates(pair.ask(execute(portal) + SYNC)) == ["34000"]


def test_two_suspended_pages_and_a_third_take_turns(pair):
    pair.ask("BEGIN")
    pair.ask(parse(PAGE, "s") + bind([NEXT], "s", "a") + execute("a", 1) + bind([NEXT - 5], "s", "b")
             + execute("b", 1) + SYNC)
    with pair.keyset(1):
        pair.ask(execute("a", 1) + page(NEXT - 10) + execute("b", 1) + close("S", "s") + SYNC)
    assert len(values(pair.ask("FETCH 2 FROM a; MOVE 1 IN b; FETCH ALL FROM b"))) == 4
    assert sqlstates(pair.ask(parse(PAGE) + bind([NEXT], portal="a") + execute("a") + SYNC)) == ["42P03"]


@pytest.mark.parametrize("opening", ["", "BEGIN"])
def test_the_portal_of_a_finished_page_is_the_clients(pair, opening):
    pair.ask(opening)
    with pair.keyset(1):
        pair.ask(page(NEXT) + describe() + execute() + execute(rows=1) + SYNC)
    pair.ask(describe() + execute() + SYNC)


def test_a_simple_page_ends_the_unnamed_portal(pair):
    pair.ask("BEGIN")
    pair.ask(parse("SELECT generate_series(1, 9)") + bind() + execute(rows=1) + SYNC)
    with pair.keyset(2):
        pair.ask(parse(PAGE, "s") + bind([NEXT], "s", "p") + execute("p") + execute(rows=1) + SYNC)
        pair.ask(simple_page(NEXT))
    assert sqlstates(pair.ask(execute() + SYNC)) == ["34000"]


def test_a_bound_page_keeps_the_snapshot_of_its_bind(rig):
    rig.table("t", 3000)
    pair, sql = rig.pair(), "SELECT id FROM t ORDER BY id LIMIT 5 OFFSET $1"
    pair.cheap_walk(lambda at: statement(sql, [at]) + SYNC, [2000, 2005])
    pair.ask("BEGIN")
    pair.ask(parse(sql) + bind([2010], portal="p") + SYNC)
    rig.sql("DELETE FROM t WHERE id = 10")
    assert values(pair.ask(execute("p") + SYNC))[0] == ("20110",)


@pytest.mark.parametrize("results", [[], [0], [1], [1, 0], [0, 1], [1, 1]], ids=str)
def test_each_column_has_the_format_that_was_asked_for(pair, results):
    with pair.keyset(2):
        pair.ask(statement(PAGE, [NEXT], results) + SYNC)
        pair.ask(bind([NEXT + 5], results=results) + execute() + SYNC)


@pytest.mark.parametrize("oid, code", [(21, "h"), (INT4, "i"), (INT8, "q"), (0, "q")])
def test_an_offset_may_be_binary_of_any_width(pair, oid, code):
    with pair.keyset(1):
        pair.ask(parse(PAGE, types=[oid]) + bind([struct.pack(f"!{code}", NEXT)]) + describe() + execute() + SYNC)


def test_a_parameter_that_the_page_does_not_use_is_still_checked(pair):
    unused = parse(f"{LISTING} OFFSET $2", types=[INT4, INT8])
    with pair.keyset(1):
        pair.ask(unused + bind([1, NEXT]) + execute() + SYNC)
    assert sqlstates(pair.ask(unused + bind(["one", NEXT]) + execute() + SYNC)) == ["22P02"]
    assert sqlstates(pair.ask(PAGE)) == ["42P02"]


def test_a_prepared_page_fails_as_it_must_when_its_columns_change(rig):
    rig.table("t", 3000)
    pair, sql = rig.pair(), "SELECT * FROM t ORDER BY id LIMIT 5 OFFSET $1"
    pair.ask(parse(sql, "s") + SYNC)
    pair.cheap_walk(lambda at: bind([at], "s") + execute() + SYNC, [2000, 2005, 2010])
    rig.sql("ALTER TABLE t ADD extra int")
    assert sqlstates(pair.ask(bind([2015], "s") + execute() + SYNC)) == ["0A000"]
    pair.cheap_walk(lambda at: statement(sql, [at]) + SYNC, [2015, 2020])
