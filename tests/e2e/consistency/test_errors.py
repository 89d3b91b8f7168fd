"""An error in a rewritten page leaves the transaction as the client's own statement would, and the proxy adds none."""

import pytest

from harness import pages, wait_for
from harness.wire import SYNC, errors, query, statement

NAP = "CREATE FUNCTION nap(id int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(%s); RETURN id; END'"
OPENINGS = {"alone": b"", "block": query("BEGIN"), "batch": statement("SELECT 1")}
SLEEPERS = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"


def in_place(opening, sql):
    """The request, and the replies to wait for."""
    closing = query("COMMIT") if opening == "block" else b""
    return OPENINGS[opening] + statement(sql) + SYNC + closing, "ZZZ" if closing else "Z"


@pytest.mark.parametrize("ordering", ["id", "1000 / id DESC, id"], ids=["safe_key", "key_that_may_fail"])
@pytest.mark.parametrize("first_sleeper", [0, 230], ids=["before_any_row", "after_a_row"])
def test_a_timeout_frees_the_transactions_locks(scratch, ordering, first_sleeper):
    scratch.table("t", 100)
    scratch.table("earlier", 1)
    scratch.sql(NAP % "CASE WHEN id >= current_setting(''app.first'')::int THEN 30 END")
    page = pages(f"SELECT nap(id) FROM t ORDER BY {ordering}", 10)
    proxy, other = scratch.proxy(), scratch.connect()
    client = proxy.connect(options="-c app.first=9999")
    client.ask(page(10))
    client.rows(f"BEGIN; SELECT FROM earlier; SET app.first = {first_sleeper}; SET statement_timeout = '1s'")
    replies = client.ask(page(20))
    assert [error["C"] for error in errors(replies)] == ["57014"] and replies[-1] == ("Z", b"E")
    other.rows("BEGIN; LOCK earlier NOWAIT; COMMIT")
    assert errors(client.ask(query("ROLLBACK TO pgkeyset")))[0]["C"] == "3B001"
    assert proxy.stats()["pages"]["keyset"] == 1


def test_a_recovery_conflict_is_an_error_and_leaves_the_connection(scratch):
    scratch.table("t", 100)
    scratch.sql(NAP % 30)
    standby = scratch.standby()
    standby.server.run("ALTER SYSTEM SET max_standby_streaming_delay = '100ms'", "SELECT pg_reload_conf()")
    pair, watcher = standby.pair(), standby.connect()
    pair.ask("BEGIN")
    for client in (pair.proxied, pair.direct):
        client.socket.sendall(pages("SELECT nap(id) FROM t ORDER BY id", 10)(10))
    wait_for(lambda: watcher.value(SLEEPERS) == 2, "both pages to run")
    scratch.sql("ALTER TABLE t ADD extra int")
    for client in (pair.proxied, pair.direct):
        assert [(error["V"], error["C"]) for error in errors(client.read())] == [("ERROR", "40001")]
    pair.ask("ROLLBACK")


@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("sql, offsets", [
    ("SELECT a.id FROM t a JOIN kinds ON kinds.k = a.k ORDER BY a.id / 100, 7 / a.k DESC, a.id", range(0, 80, 10)),
    ("SELECT 7 / (id - 450) FROM t ORDER BY id", [20, 10]),
    ("SELECT id FROM t WHERE 7 / (id - 250) < 9 ORDER BY id", [0, 10])],
    ids=["key_of_a_dropped_row", "output_beyond_the_page", "filter_beyond_the_page"])
def test_a_row_that_the_clients_statement_never_computes_raises_nothing(scratch, opening, sql, offsets):
    scratch.table("t", 3000)
    scratch.sql("CREATE TABLE kinds AS SELECT generate_series(1, 6) AS k; ALTER TABLE kinds ADD PRIMARY KEY (k)")
    pair = scratch.pair()
    for offset in offsets:
        assert not errors(pair.ask(*in_place(opening, f"{sql} LIMIT 10 OFFSET {offset}")))


@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("sql", ["SELECT id FROM t WHERE 70 / (k + 1) > 10 ORDER BY id LIMIT 10 OFFSET 100",
                                 "SELECT count(*) FROM t WHERE 70 / (k + 1) > 10"], ids=["page", "count"])
def test_a_filter_that_fails_on_a_row_that_is_gone_raises_nothing(scratch, opening, sql):
    scratch.table("t", 3000)
    scratch.watch("t")
    pair = scratch.pair()
    for _ in range(3):
        assert not errors(pair.ask(*in_place(opening, sql)))
        scratch.sql("INSERT INTO t VALUES (1, -1); DELETE FROM t WHERE id <= (SELECT min(id) FROM t WHERE id > 1)")


def test_facts_that_were_read_under_an_unseen_search_path_serve_nobody_else(scratch):
    scratch.table("t", 700)
    scratch.sql("""CREATE FUNCTION public.shown(k int) RETURNS bool IMMUTABLE RETURN true;
                   CREATE FUNCTION shown(k int) RETURNS bool STABLE RETURN k <= current_setting('app.level')::int""")
    scratch.cleanup.callback(scratch.sql, "DROP FUNCTION public.shown")
    proxy, page = scratch.proxy(), pages("SELECT id FROM scratch.t WHERE shown(k) ORDER BY id", 10)
    pair, other = proxy.pair(), proxy.pair()
    pair.walk("SELECT id FROM t ORDER BY id", [10])
    pair.ask("SELECT set_config('search_path', 'public', false)")
    pair.walk(page, [10])
    for level, offset in enumerate([10, 20, 30]):
        other.ask(f"SELECT set_config('app.level', '{level}', false)")
        other.walk(page, [offset])


def test_offset_zero_without_limit_is_no_page(scratch):
    scratch.table("t", 100)
    proxy = scratch.proxy("[defaults]\ntiebreak = on")
    pair = proxy.pair()
    pair.ask("SELECT id FROM t ORDER BY k OFFSET 0")
    pair.ask("SELECT * FROM (SELECT id FROM t ORDER BY k OFFSET 0) fenced WHERE id > 5")
    pair.ask(statement("SELECT id FROM t ORDER BY k LIMIT $1 OFFSET $2", [None, 0]) + SYNC)
    assert sum(proxy.stats()["pages"].values()) == 0


def test_a_reader_whose_snapshot_is_frozen_costs_the_others_nothing(scratch):
    scratch.table("t", 100)
    proxy, page = scratch.proxy(), pages("SELECT id FROM t WHERE to_tsvector('simple', body) <> '' ORDER BY id", 5)
    frozen, fresh = proxy.pair(), proxy.pair()
    frozen.ask("BEGIN ISOLATION LEVEL REPEATABLE READ")
    for offset in range(5, 30, 5):
        frozen.walk(page, [offset])
        fresh.walk(page, [offset])
    assert proxy.reasons() == {"frozen_snapshot": 5} and proxy.stats()["pages"]["keyset"] == 4
