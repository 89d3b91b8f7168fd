"""All else that a connection may do between two pages, and input that the proxy must leave alone."""

import struct
import time

import pytest

from harness import assert_same, wait_for
from harness.network import last_words
from harness.protocol import LISTING, NEXT, PAGE, CountedPair, cancel, kinds, page, simple_page, sqlstates
from harness.wire import FLUSH, SYNC, bind, execute, fields, message, parse, query, statement, values

COPY_DONE, COPY_FAIL = message("c"), message("f", b"no more\0")
GOOD_LINE, BAD_LINE = message("d", b"1\n"), message("d", b"one\n")
BACKENDS = "SELECT count(*) FROM pg_stat_activity WHERE "
MEGABYTE = 1 << 20


@pytest.fixture
def pair(rig):
    return CountedPair(rig.proxy()).warm()


@pytest.fixture
def copier(rig):
    """Its cutoffs outlast its writes to the table c."""
    pair = CountedPair(rig.proxy("[defaults]\nconsistency = keyset"))
    pair.ask("CREATE TEMP TABLE c (n int)")
    return pair.warm()


@pytest.mark.parametrize("begin", ["BEGIN", "BEGIN READ ONLY", "BEGIN ISOLATION LEVEL REPEATABLE READ"])
def test_pages_inside_a_transaction(pair, begin):
    with pair.keyset(4):
        pair.ask(statement(begin) + page(NEXT) + SYNC)
        assert pair.ask(simple_page(NEXT + 5))[-1] == ("Z", b"T")
        pair.ask(statement("COMMIT AND CHAIN") + page(NEXT + 10) + statement("COMMIT") + page(NEXT + 15) + SYNC)


def test_a_failed_transaction_refuses_pages_until_it_is_mended(pair):
    pair.ask(parse(PAGE, "s") + SYNC)
    pair.ask("BEGIN; SAVEPOINT a; SELECT 1 / 0")
    for request in (simple_page(NEXT), page(NEXT) + SYNC, bind([NEXT], "s") + execute() + SYNC):
        replies = pair.ask(request)
        assert sqlstates(replies) == ["25P02"] and replies[-1] == ("Z", b"E")
    with pair.keyset(2):
        pair.ask(query("ROLLBACK TO a") + page(NEXT) + SYNC, "ZZ")
        pair.ask("SELECT 1 / 0")
        pair.ask(query("ROLLBACK") + simple_page(NEXT + 5), "ZZ")


def test_a_failed_page_fails_the_transaction(pair):
    pair.ask("BEGIN")
    assert pair.ask(statement(PAGE, ["ten"]) + SYNC)[-1] == ("Z", b"E")
    assert ("C", b"ROLLBACK\0") in pair.ask("COMMIT")


def test_savepoints_enclose_pages(copier):
    with copier.keyset(3):
        copier.ask("BEGIN; INSERT INTO c VALUES (1); SAVEPOINT a; INSERT INTO c VALUES (2)")
        copier.ask(page(NEXT) + statement("SAVEPOINT b") + page(NEXT + 5) + statement("ROLLBACK TO a") + SYNC)
        copier.ask(simple_page(NEXT + 10) + query("RELEASE a; COMMIT"), "ZZ")
    assert values(copier.ask("SELECT sum(n) FROM c")) == [("1",)]


def test_a_block_is_still_known_after_a_query_in_mid_batch(pair):
    """JDBC's autosave sends this."""
    with pair.keyset(2):
        pair.ask(statement("BEGIN") + query("SAVEPOINT a") + page(NEXT) + SYNC, "ZZ")
        pair.ask(statement("SELECT 1") + query("SAVEPOINT b") + page(NEXT + 5) + SYNC, "ZZ")


@pytest.mark.parametrize("ending", ["COMMIT", "ROLLBACK", "COMMIT; SELECT 1"])
def test_a_block_that_ends_in_mid_batch_takes_no_savepoint(pair, ending):
    pair.ask("BEGIN")
    replies = pair.ask(statement("SELECT 1") + query(ending) + statement("SELECT 2") + query("SELECT 3")
                       + page(NEXT) + SYNC, "ZZZ")
    assert not sqlstates(replies) and replies[-1] == ("Z", b"I")


@pytest.mark.parametrize("is_warm", [False, True])
def test_a_page_leaves_no_subtransaction_open(rig, is_warm):
    pair = CountedPair(rig.proxy())
    if is_warm:
        pair.warm()
    pair.ask("BEGIN; SET LOCAL work_mem = '5MB'")
    with pair.rewritten(1):
        pair.ask(simple_page(NEXT))
    assert values(pair.ask("SELECT pg_export_snapshot() > '', current_setting('work_mem')")) == [("t", "5MB")]


@pytest.mark.parametrize("sql", ["VACUUM customers", "DISCARD ALL", "BEGIN ISOLATION LEVEL SERIALIZABLE"])
def test_what_cannot_follow_a_statement_cannot_follow_a_page(pair, sql):
    with pair.keyset(1):
        pair.ask(page(NEXT) + statement(sql) + SYNC)


@pytest.mark.parametrize("data", [GOOD_LINE * 3 + COPY_DONE, COPY_DONE, GOOD_LINE + COPY_FAIL,
                                  BAD_LINE + GOOD_LINE + COPY_DONE, GOOD_LINE + FLUSH + SYNC + COPY_DONE],
                         ids=["rows", "empty", "given up", "bad row", "with a sync"])
@pytest.mark.parametrize("start, ending", [(query("COPY c FROM STDIN"), b""),
                                           (statement("COPY c FROM STDIN") + SYNC, SYNC),
                                           (statement("COPY c FROM STDIN") + FLUSH, SYNC)],
                         ids=["simple", "sync", "flush"])
def test_copy_in_between_pages(copier, start, data, ending):
    with copier.keyset(4):
        copier.ask(page(NEXT) + SYNC + start, "ZG")
        copier.ask(data + ending + page(NEXT + 5) + SYNC, "ZZ")
        copier.ask(simple_page(NEXT + 10) + start + data + ending + simple_page(NEXT + 15), "ZZZ")
    copier.ask("SELECT count(*) FROM c")


def test_copy_in_shares_a_batch_with_pages(copier):
    with copier.keyset(2):
        copier.ask(page(NEXT) + statement("COPY c FROM STDIN") + SYNC + GOOD_LINE + COPY_DONE + page(NEXT + 5) + SYNC)
    assert values(copier.ask("SELECT count(*) FROM c")) == [("1",)]


def test_two_copies_in_one_query(copier):
    with copier.keyset(1):
        copier.ask(query("COPY c FROM STDIN; COPY c FROM STDIN") + (GOOD_LINE + SYNC + COPY_DONE) * 2
                   + simple_page(NEXT), "ZZ")


@pytest.mark.parametrize("start", [query("COPY c FROM STDIN"), statement("COPY c FROM STDIN")], ids=["simple", "batch"])
def test_a_sync_counts_once_a_copy_has_failed(copier, start):
    """Only the server's answer tells whether COPY swallowed it."""
    copier.ask(start + BAD_LINE + SYNC + COPY_DONE + SYNC + page(NEXT) + SYNC, "CZ")
    copier.ask(simple_page(NEXT + 5))
    with copier.keyset(1):
        copier.ask(page(NEXT) + SYNC)


def test_a_copy_that_never_starts_swallows_no_sync(pair):
    with pair.keyset(1):
        pair.ask(statement("COPY nowhere FROM STDIN") + SYNC + GOOD_LINE + COPY_DONE + SYNC + page(NEXT) + SYNC, "ZZZ")


@pytest.mark.parametrize("request_bytes", [simple_page(NEXT), page(NEXT) + SYNC], ids=["simple", "extended"])
def test_a_page_in_the_middle_of_a_copy_is_the_servers_to_refuse(copier, request_bytes):
    for connection in (copier.proxied, copier.direct):
        connection.socket.sendall(query("COPY c FROM STDIN") + request_bytes + message("X"))
    words = last_words(copier.proxied)
    assert_same(words, last_words(copier.direct), request_bytes)
    assert "08P01" in sqlstates(words)


@pytest.mark.parametrize("source", ["customers", "(SELECT 1 / (3 - n) FROM generate_series(1, 5) n)",
                                    f"({LISTING} OFFSET {NEXT})"], ids=["table", "failing", "page"])
def test_copy_out_between_pages(pair, source):
    copy = f"COPY {source} TO STDOUT"
    with pair.keyset(4 if "OFFSET" in source else 3):  # the COPY that is a Query, if it holds a page
        replies = pair.ask(page(NEXT) + statement(copy) + SYNC + simple_page(NEXT + 5) + query(copy)
                           + simple_page(NEXT + 10), "ZZZZ")
    assert kinds(replies).count("Hdd") == 2


def test_a_function_call_between_pages(pair):
    int4abs = message("F", struct.pack("!ihhi", 1251, 0, 1, 2) + b"-7" + bytes(2))
    with pair.keyset(1 if pair.server.version >= 18 else 2):  # 18 then reports a block that takes no savepoint
        assert "V" in kinds(pair.ask(page(NEXT) + int4abs + page(NEXT + 5) + SYNC, "ZZ"))


@pytest.mark.parametrize("is_simple", [False, True])
def test_a_notice_from_the_parser_comes_once(pair, is_simple):
    sql = LISTING.replace("note", "note AS " + "n" * 70)
    with pair.rewritten(3):
        for at in (NEXT, NEXT + 5, NEXT + 10):
            request = query(f"{sql} OFFSET {at}") if is_simple else statement(f"{sql} OFFSET $1", [at]) + SYNC
            assert kinds(pair.ask(request)).count("N") == 1


def test_notices_keep_their_place_among_a_pages_rows(rig):
    rig.table("t", 3000)
    rig.sql("CREATE OR REPLACE FUNCTION loud(n int) RETURNS int STABLE LANGUAGE plpgsql AS"
            " $$ BEGIN IF n > 20100 THEN RAISE NOTICE 'row %', n; END IF; RETURN n; END $$")
    pair = CountedPair(rig.proxy())
    with pair.keyset(2):
        for at in (2000, 2005, 2010):
            replies = pair.ask(f"SELECT loud(id) FROM t ORDER BY id LIMIT 5 OFFSET {at}")
    assert kinds(replies).count("N") == 5


def test_notifications_come_when_idle_and_after_a_transaction(rig, pair):
    pair.ask("LISTEN news")
    rig.sql("NOTIFY news, 'first'")
    assert pair.proxied.read("A") == pair.direct.read("A")
    pair.ask("BEGIN")
    rig.sql("NOTIFY news, 'second'")
    with pair.rewritten(2):
        assert "A" not in kinds(pair.ask(page(NEXT) + SYNC + simple_page(NEXT + 5), "ZZ"))
    assert "A" in kinds(pair.ask("COMMIT"))


def test_a_changed_setting_is_reported_around_a_page(pair):
    with pair.rewritten(2):
        assert "S" in kinds(pair.ask(statement("SET DateStyle = 'German'") + page(NEXT) + SYNC))
        assert "S" in kinds(pair.ask(query("RESET DateStyle") + simple_page(NEXT + 5), "ZZ"))


def test_a_cancel_ends_the_statement_between_two_pages(rig, pair):
    with pair.keyset(2):
        pair.proxied.socket.sendall(page(NEXT) + SYNC + query("SELECT pg_sleep(60)") + simple_page(NEXT + 5))
        wait_for(lambda: rig.server.value(BACKENDS + "wait_event = 'PgSleep'"), "the sleep")
        cancel(rig, pair.proxy, pair.proxied)
        replies = pair.proxied.read("ZZZ")
    assert sqlstates(replies) == ["57014"]
    assert values(replies) == values(pair.direct.ask(page(NEXT) + page(NEXT + 5) + SYNC))


def test_a_replication_connection_streams_and_is_never_rewritten(rig):
    proxy = rig.proxy()
    logical = proxy.pair(replication="database")
    logical.walk(simple_page, [NEXT, NEXT + 5])
    physical = proxy.connect(replication="true")
    position = physical.rows("IDENTIFY_SYSTEM")[0][2]
    physical.ask(query(f"START_REPLICATION {position}"), "W")
    rig.table("t", 10)
    rig.sql("CHECKPOINT")
    while not physical.read("d")[-1][1].startswith(b"w"):
        pass
    assert "c" in kinds(physical.ask(message("d", b"r" + bytes(32) + b"\1") + COPY_DONE))
    assert proxy.stats()["pages"]["cold"] == 0


@pytest.mark.parametrize("request_bytes", [simple_page(NEXT), page(NEXT) + SYNC], ids=["simple", "extended"])
def test_input_may_be_cut_at_any_byte(pair, request_bytes):
    wanted = pair.direct.ask(request_bytes)
    with pair.keyset(len(request_bytes) - 1):
        for cut in range(1, len(request_bytes)):
            pair.proxied.socket.sendall(request_bytes[:cut])
            time.sleep(0.002)  # only makes two reads likely
            assert_same(pair.proxied.ask(request_bytes[cut:]), wanted, request_bytes[:cut])


@pytest.mark.plain
def test_a_40_mb_row_of_a_keyset_page_streams_to_a_slow_reader(rig, pair):
    sql = "SELECT repeat('x', CASE WHEN id > 6030 THEN 40000000 END) FROM orders ORDER BY id LIMIT 2 OFFSET {}"
    pair.ask(sql.format(2008))
    with pair.keyset(1):
        pair.proxied.socket.sendall(query(sql.format(2010)))
        wait_for(lambda: rig.server.value(BACKENDS + "wait_event = 'ClientWrite'"), "the server to block")
        replies = pair.proxied.read()
    assert replies == pair.direct.ask(query(sql.format(2010))) and len(replies[1][1]) > 40000000
    assert pair.proxy.peak_mib() < 32


@pytest.mark.plain
def test_a_40_mb_key_is_not_held(rig, pair):
    sql = ("SELECT id FROM customers WHERE id < 4"
           " ORDER BY repeat('x', CASE WHEN id = 2 THEN 40000000 ELSE 1 END), id LIMIT 1 OFFSET {}")
    for at in (1, 2, 3, 2):
        pair.ask(sql.format(at))
    assert pair.proxy.peak_mib() < 32


@pytest.mark.plain
def test_a_40_mb_statement_or_parameter_is_not_held(pair):
    text = "x" * 40 * MEGABYTE
    pair.ask(f"{LISTING} OFFSET {NEXT} -- {text}")
    pair.ask(statement("SELECT id FROM customers WHERE name <> $1 ORDER BY id LIMIT 5 OFFSET 5", [text]) + SYNC)
    assert pair.proxy.peak_mib() < 32


def ordered(expression):
    return f"SELECT {expression} FROM customers ORDER BY id LIMIT 1 OFFSET 1"


@pytest.mark.parametrize("reason, sql", [
    ("too_long", ordered("id") + " " * 200000),
    ("too_complex", ordered("id" + "+1" * 1000)),
    ("too_complex", ordered("id" + "+1" * 50000)),
    ("too_complex", ordered("(" * 20000 + "1" + ")" * 20000)),
    ("too_complex", ordered("NOT " * 20000 + "true")),
    ("too_complex", ordered("id" + "::int" * 20000)),
    ("too_complex", ordered("id" + " ISNULL" * 15000)),
    ("too_complex", ordered("name" + ' COLLATE "C"' * 10000)),
    ("too_complex", ordered("(SELECT " * 500 + "1" + ")" * 500)),
    ("too_complex", ordered("(SELECT 1" + " UNION SELECT 1" * 500 + ")")),
    ("too_complex", ordered("id IN (" + "1," * 30000 + "1)")),
    ("too_complex", ordered(" OR ".join(f"customers.c{number}" for number in range(3000)))),
    ("too_complex", ordered("id").replace("ORDER", "WHERE " + "id>1 AND " * 9000 + "true ORDER")),
    ("unparseable", ordered("id,")),
    ("unparseable", ordered("'id")),
    ("unparseable", ordered("/* /* */ id")),
    ("several_statements", f"{ordered('id')}; TABLE customers"),
], ids=lambda value: value[:24])
def test_sql_that_the_proxy_cannot_read_goes_untouched(pair, reason, sql):
    with pair.passed(reason):
        pair.ask(sql)
    pair.ask(statement(sql) + SYNC)
    with pair.keyset(1):
        pair.ask(page(NEXT) + SYNC)


@pytest.mark.parametrize("request_bytes", [query(ordered("'\xff'").encode("latin-1")),
                                           query(ordered("id").encode() + b" -- \xff"),
                                           message("Q", ordered("id").encode()),
                                           query(ordered("id") + "\0 and more")], ids=range(4))
def test_a_malformed_query_gets_the_servers_error(pair, request_bytes):
    pair.ask(ordered("id"))
    assert sqlstates(pair.ask(request_bytes))


def test_an_unknown_message_gets_the_servers_fatal(pair):
    for connection in (pair.proxied, pair.direct):
        connection.socket.sendall(page(NEXT) + SYNC + message("?"))
    words = last_words(pair.proxied)
    assert words == last_words(pair.direct) and sqlstates(words) == ["08P01"]


@pytest.mark.parametrize("is_simple", [False, True])
def test_explain_adds_one_notice_and_changes_nothing_else(rig, is_simple):
    pair = rig.pair()
    for sql, words in ((f"{LISTING} OFFSET {NEXT}", ["cold", "OFFSET"]),
                       (f"{LISTING} OFFSET {NEXT + 5}", ["keyset", "created_at", ">"]),
                       ("SELECT id FROM orders ORDER BY status LIMIT 1 OFFSET 1", ["passed", "order_not_unique"])):
        sql = f"/* pgkeyset:explain */ {sql}"
        request = query(sql) if is_simple else statement(sql) + SYNC
        replies = pair.proxied.ask(request)
        assert_same([reply for reply in replies if reply[0] != "N"], pair.direct.ask(request), request)
        (notice,) = (" ".join(fields(body).values()) for kind, body in replies if kind == "N")
        assert all(word in notice for word in words), notice
    pair.ask(ordered("'/* pgkeyset:explain */'"))
