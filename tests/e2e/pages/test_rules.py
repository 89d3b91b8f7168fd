"""The rules that say which pages are rewritten: mode, min_offset, unique_key, tiebreak, ordering and the limits."""

import time

import pytest

from harness import pages
from paging import SHORT, framed, is_unproven, outcomes, reasons, scratch

BY_ID = "SELECT * FROM orders ORDER BY id"
JOINED = "SELECT o.id FROM customers c JOIN orders o ON c.id = o.customer_id ORDER BY o.id"


@pytest.mark.parametrize("sql", [
    JOINED, "SELECT id FROM orders WHERE customer_id IN (SELECT id FROM customers) ORDER BY id",
    "SELECT (SELECT name FROM customers WHERE id = customer_id) FROM orders ORDER BY id"])
def test_off_on_any_table_of_the_statement_wins(rig, sql):
    proxy = rig.proxy("[table customers]\nmode = off")
    pair = proxy.pair()
    pair.walk(sql, [100, 125])
    pair.walk(BY_ID, [100, 125])
    assert reasons(proxy) == {"rule_off": 2} and outcomes(proxy) == (1, 1, 2)


@pytest.mark.parametrize("table, passed", [("orders", 2), ("customers", 0)])
def test_the_table_with_the_key_gives_the_other_rules(rig, table, passed):
    proxy = rig.proxy(f"[table {table}]\nmin_offset = 150")
    proxy.pair().walk(JOINED, [100, 125, 150, 175])
    assert outcomes(proxy) == (3 - passed, 1, passed)
    assert reasons(proxy).get("below_min_offset", 0) == passed


def test_a_rule_names_the_table_and_not_its_alias_or_a_cte(rig):
    proxy = rig.proxy("[table public.customers]\nmode = off")
    pair = proxy.pair()
    pair.walk("SELECT * FROM orders customers ORDER BY id", [100, 125])
    pair.walk("WITH customers AS (SELECT * FROM orders) SELECT * FROM customers ORDER BY id", [100, 125])
    assert outcomes(proxy) == (2, 2, 0)


def test_a_declared_key_stands_in_for_a_constraint(rig):
    path = scratch(rig, 'CREATE TABLE t AS SELECT n / 2 AS "A", nullif(n % 2, 0) AS b FROM generate_series(1, 20) n')
    proxy = rig.proxy('[table t]\nunique_key = "A", B')
    pair = proxy.pair(**path)
    pair.walk(pages('SELECT * FROM t ORDER BY "A" DESC, b', 1), range(20))
    pair.walk(pages('SELECT "A" FROM t ORDER BY "A"', 1), [1, 2])
    assert outcomes(proxy) == (19, 1, 2)


def test_a_declared_key_with_an_unknown_column_proves_nothing(rig):
    proxy = rig.proxy("[table orders]\nunique_key = status, nope")
    proxy.pair().walk("SELECT status FROM orders ORDER BY status", [100, 125])
    assert reasons(proxy) == {"order_not_unique": 2}


@pytest.mark.parametrize("sql, tiebreak", [
    ("SELECT * FROM orders ORDER BY created_at{} {{limits}}", ", id"),
    ("SELECT note FROM orders ORDER BY created_at DESC{} {{limits}}", ", id DESC"),
    ("SELECT -id AS id FROM orders ORDER BY status DESC, shipped_at NULLS FIRST{} {{limits}}", ", orders.id"),
    ("SELECT * FROM order_items ORDER BY quantity DESC{} {{limits}}", ", order_id DESC, line DESC"),
    ("SELECT o.id FROM customers c JOIN orders o ON c.id = o.customer_id ORDER BY c.name{} {{limits}}", ", o.id"),
    ("SELECT id, count(*) FROM orders JOIN order_items ON order_id = id GROUP BY id ORDER BY 2{} {{limits}}", ", id"),
    ("SELECT json_agg(p) FROM (SELECT id FROM orders ORDER BY status{} {{limits}}) p", ", id"),
    ("SELECT * FROM (SELECT id, status FROM orders) o ORDER BY status{} {{limits}}", ", id"),
])
def test_tiebreak_appends_the_key_to_every_page(rig, sql, tiebreak):
    proxy = rig.proxy("[defaults]\ntiebreak = on")
    pair = proxy.pair()
    for offset in (0, 25, 50, 20000, 20025):
        assert pair.proxied.ask(framed(sql.format(""))(offset)) == pair.direct.ask(framed(sql.format(tiebreak))(offset))
    assert outcomes(proxy) == (3, 2, 0)


@pytest.mark.parametrize("sql", ["SELECT DISTINCT status, length(note) FROM orders ORDER BY status",
                                 "SELECT status FROM orders GROUP BY status, customer_id ORDER BY status"])
def test_tiebreak_leaves_alone_what_has_no_key_to_append(rig, sql):
    proxy = rig.proxy("[defaults]\ntiebreak = on")
    proxy.pair().walk(pages(sql, 1), [1, 2])
    assert is_unproven(proxy.connect(), pages(sql, 1)(1))


@pytest.mark.parametrize("ordering, is_allowed", [
    ("id", True), ("o.id ASC NULLS LAST", True), ("1", True), ("id DESC", False), ("ref", False),
    ("created_at DESC, id DESC", True), ("created_at DESC, id", False), ("id DESC, created_at DESC", False),
    ("shipped_at NULLS FIRST, id", True), ("shipped_at, id", False),
    ("(o.total*10), id", True), ("total * 11, id", False),
])
def test_only_the_listed_orderings_are_rewritten(rig, ordering, is_allowed):
    proxy = rig.proxy("[table orders]\nordering = id\nordering = created_at desc, ID desc\n"
                      "ordering = shipped_at nulls first, id\nordering = total * 10, id")
    proxy.pair().walk(f"SELECT * FROM orders o ORDER BY {ordering}", [100, 125])
    assert reasons(proxy) == ({} if is_allowed else {"ordering_not_allowed": 2})


def test_a_listed_ordering_may_leave_its_tiebreak_out(rig):
    proxy = rig.proxy("[table orders]\nordering = created_at\ntiebreak = on")
    connection = proxy.connect()
    for offset in SHORT:
        connection.rows(f"SELECT id FROM orders ORDER BY created_at LIMIT 25 OFFSET {offset}")
    assert outcomes(proxy) == (len(SHORT) - 1, 1, 0)


def test_a_cutoff_does_not_outlive_max_age(rig):
    proxy = rig.proxy("[table orders]\nmax_age = 50ms")
    pair = proxy.pair()
    pair.walk(BY_ID, [100])
    time.sleep(0.1)
    pair.walk(BY_ID, [125])
    assert outcomes(proxy) == (0, 2, 0)


@pytest.mark.parametrize("max_pages, cold", [(2, 2), (1000, 1)])
def test_max_pages_forgets_the_oldest_pages(rig, max_pages, cold):
    proxy = rig.proxy(f"[table orders]\nmax_pages = {max_pages}")
    proxy.pair().walk(BY_ID, [*range(25, 300, 25), 50])
    assert outcomes(proxy) == (12 - cold, cold, 0)
