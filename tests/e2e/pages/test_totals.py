"""A total inside a page's statement is counted once, and is then as cheap as the page."""

import pytest

from harness import DEEP, wait_for
from harness.wire import SYNC, errors, statement
from paging import SHORT, framed

AS_JSON = "WITH page AS (SELECT id FROM t ORDER BY id {limits})%s SELECT %s AS total, json_agg(page) FROM page"
TOTALS = {
    "window": "SELECT id, count(*) OVER () FROM t WHERE k <> 3 ORDER BY id",
    "window_of_rows": "SELECT t.*, 1 + count(t.*) OVER () AS total FROM t ORDER BY id DESC",
    "window_of_groups": "SELECT id, max(k), count(*) OVER () AS n FROM t GROUP BY id ORDER BY id",
    "in_the_select_list": "SELECT id, (SELECT count(*) FROM t all_rows WHERE all_rows.k > 0) FROM t ORDER BY id",
    "beside_the_page": AS_JSON % ("", "(SELECT json_build_object('n', count(1)) FROM t)"),
    "of_a_second_cte": AS_JSON % (", everything AS (SELECT 1 FROM t)", "(SELECT count(*) FROM everything)"),
}


@pytest.fixture
def db(scratch):
    scratch.table("t")
    return scratch


@pytest.mark.parametrize("form", TOTALS)
def test_a_total_is_reused_and_follows_the_writes_to_a_watched_table(db, form):
    pair, page = db.pair(), framed(TOTALS[form])
    pair.cheap_walk(page, SHORT[:3])
    db.sql("DELETE FROM t WHERE id = 10")
    pair.walk(page, SHORT[3:])
    db.watch("t")
    pair.walk(page, DEEP[:1])
    for offset in DEEP[1:4]:
        db.sql(f"DELETE FROM t WHERE id = {offset * 2}; INSERT INTO t VALUES (-{offset}), ({offset} * 100)")
        pair.cheap_walk(page, [offset], warm=0)
    pair.ask(page(40000))


def test_under_keyset_a_total_that_is_reused_still_grows_old(db):
    client = db.proxy("[defaults]\nconsistency = keyset\nreuse_counts = on\nmax_age = 1s").connect()
    page = "SELECT count(*) OVER () FROM t ORDER BY id LIMIT 1"
    assert client.value(page) == 30000
    db.sql("DELETE FROM t WHERE id = 10")
    wait_for(lambda: client.value(page) == 29999, "the total to be counted again")


def test_each_filter_value_has_its_own_total(db):
    sql, pair = "SELECT id, count(*) OVER () AS n FROM t WHERE k > $1 ORDER BY id LIMIT $2 OFFSET $3", db.pair()
    pair.cheap_walk(lambda offset: statement(sql, [offset // 25 % 2, 25, offset]) + SYNC, SHORT, warm=2)


@pytest.mark.parametrize("sql", [
    "SELECT DISTINCT k, count(*) OVER () FROM t ORDER BY k",
    "SELECT id, count(*) OVER (PARTITION BY k) FROM t ORDER BY id",
    "SELECT id, count(*) OVER (), sum(k) OVER () FROM t ORDER BY id",
    "SELECT id, count(*) FILTER (WHERE k = 1) OVER () FROM t ORDER BY id",
    "SELECT id, count(nullif(k, 1)) OVER () AS n FROM t ORDER BY n, id",
    "WITH t AS (SELECT 1 AS id UNION SELECT 2) SELECT id, count(*) OVER () FROM t ORDER BY id",
    "SELECT id, (SELECT count(*) FROM t u WHERE u.id < t.id AND u.id < 90) FROM t ORDER BY id",
    "SELECT id, (SELECT count(*) FROM generate_series(1, k)) FROM t ORDER BY id",
    "SELECT id, (SELECT count(*) + sum(1) FROM t) FROM t ORDER BY id",
    "SELECT id, (SELECT count(*) FROM t GROUP BY k ORDER BY k LIMIT 1) FROM t ORDER BY id",
    "SELECT id FROM t WHERE id > (SELECT count(*) FROM t WHERE k = 1) ORDER BY id"])
def test_what_only_looks_like_a_total_stays_right(db, sql):
    pair = db.pair()
    for offset in range(3):
        assert not errors(pair.ask(framed(sql, 2)(offset)))
        db.sql(f"DELETE FROM t WHERE id <= {offset * 700}" if offset else "")
