"""Joins, groups, subqueries and nested pages, as people and ORMs write them. Each must be an index range."""

import json
import re
from pathlib import Path

import pytest

from harness import pages
from harness.wire import SYNC, statement
from paging import SHORT, framed, is_unproven, outcomes, scratch

TO_ONE = "orders o JOIN customers c ON c.id = o.customer_id"
TO_MANY = "orders o LEFT JOIN order_items i ON i.order_id = o.id"
NEWEST = "ORDER BY o.created_at DESC, o.id DESC"
PAGE = "SELECT id, status FROM orders ORDER BY status, id DESC {limits}"

SHAPES = {
    "inner_join": f"SELECT o.*, c.name FROM {TO_ONE} WHERE c.active {NEWEST}",
    "join_in_where": "SELECT * FROM customers c, orders o WHERE c.id = o.customer_id ORDER BY o.id",
    "left_join": f"SELECT * FROM orders o LEFT JOIN customers c ON c.id = o.customer_id AND c.active {NEWEST}",
    "right_join": "SELECT * FROM customers c RIGHT JOIN orders o ON c.id = o.customer_id ORDER BY o.id",
    "one_to_one": "SELECT * FROM orders a JOIN orders b USING (id) ORDER BY id",
    "one_to_one_left": "SELECT * FROM orders a LEFT JOIN orders b ON b.id = a.id LEFT JOIN orders c ON c.id = b.id"
                       " ORDER BY a.id",
    "one_to_one_left_using": "SELECT * FROM orders a LEFT JOIN orders b USING (id) ORDER BY id",
    "join_to_a_composite_key": f"SELECT * FROM {TO_MANY} AND i.line = 1 ORDER BY o.id",
    "child_to_parent": "SELECT * FROM order_items i JOIN orders o ON o.id = i.order_id ORDER BY i.order_id, i.line",
    "keys_of_two_tables": f"SELECT * FROM {TO_MANY} ORDER BY o.id, i.line",
    "keys_of_two_tables_by_time": f"SELECT * FROM {TO_MANY} {NEWEST}, i.line",
    "mixed_directions_joined": f"SELECT * FROM {TO_MANY} AND i.line = 1 ORDER BY o.status, o.id DESC",
    "lateral_aggregate": "SELECT o.id, s.* FROM orders o, LATERAL (SELECT count(*), sum(quantity) FROM order_items"
                         f" WHERE order_id = o.id) s {NEWEST}",
    "lateral_in_the_filter": "SELECT o.id FROM orders o LEFT JOIN LATERAL (SELECT sum(quantity) AS n FROM order_items"
                             " WHERE order_id = o.id) s ON true WHERE s.n > 1 ORDER BY o.id",
    "first_child": "SELECT o.id, s.sku FROM orders o, LATERAL (SELECT sku FROM order_items WHERE order_id = o.id"
                   " ORDER BY line DESC LIMIT 1) s ORDER BY o.id",
    "join_to_groups": "SELECT o.id, s.n FROM orders o LEFT JOIN (SELECT order_id, count(*) AS n FROM order_items"
                      " GROUP BY 1) s ON s.order_id = o.id ORDER BY o.id",
    "subquery_in_the_output": "SELECT id, (SELECT sku FROM order_items WHERE order_id = o.id ORDER BY line LIMIT 1)"
                              f" FROM orders o {NEWEST}",
    "exists": "SELECT * FROM orders o WHERE EXISTS (SELECT 1 FROM order_items i WHERE i.order_id = o.id"
              " AND quantity > 1 LIMIT 1) ORDER BY id",
    "not_exists": "SELECT * FROM orders o WHERE NOT EXISTS (SELECT FROM order_items WHERE order_id = o.id"
                  " AND quantity = 1) ORDER BY id DESC",
    "in": "SELECT * FROM orders WHERE id IN (SELECT order_id FROM order_items) ORDER BY id",
    "any_of_a_join": "SELECT * FROM orders WHERE id = ANY (SELECT u.id FROM orders u JOIN order_items i"
                     " ON i.order_id = u.id WHERE quantity > 1) ORDER BY id",
    "in_a_small_table": f"SELECT * FROM orders o WHERE customer_id IN (SELECT id FROM customers WHERE active) {NEWEST}",
    "group_by": "SELECT order_id, sum(quantity) FROM order_items GROUP BY 1 ORDER BY 1",
    "having": "SELECT order_id AS k, count(*) FROM order_items GROUP BY k HAVING sum(quantity) > 1 ORDER BY k DESC",
    "groups_of_a_join": f"SELECT o.*, count(i.line) FROM {TO_MANY} GROUP BY o.id HAVING count(*) > 0 ORDER BY o.id",
    "groups_by_time": f"SELECT o.*, count(i.line) FROM {TO_MANY} GROUP BY o.id {NEWEST}, count(*)",
    "groups_in_mixed_directions": f"SELECT o.id, max(sku) FROM {TO_MANY} GROUP BY o.id, o.status"
                                  " ORDER BY o.status, o.id DESC",
    "groups_by_time_with_having": f"SELECT o.*, count(i.line) FROM {TO_MANY} GROUP BY o.id"
                                  f" HAVING sum(i.quantity) > 1 {NEWEST}",
    "distinct": "SELECT DISTINCT order_id FROM order_items ORDER BY 1",
    "distinct_of_a_join": f"SELECT DISTINCT o.* FROM {TO_MANY} WHERE i.quantity > 1 ORDER BY o.id",
    "distinct_by_time": f"SELECT DISTINCT o.created_at AS alias_0, o.id AS alias_1, o.id FROM {TO_MANY} {NEWEST}",
    "subquery": f"SELECT * FROM (SELECT id, created_at FROM orders WHERE total > 1) o {NEWEST}",
    "subquery_with_nulls": "SELECT k FROM (SELECT id, shipped_at FROM orders) o(k, t) ORDER BY t NULLS FIRST, k",
    "subquery_of_a_join": f"SELECT * FROM (SELECT o.id, i.sku FROM {TO_MANY} AND i.line = 1) o ORDER BY id",
    "subquery_of_groups": "SELECT * FROM (SELECT order_id, count(*) FROM order_items GROUP BY 1) s ORDER BY order_id",
    "cte": "WITH orders AS (SELECT * FROM orders WHERE total > 1) SELECT * FROM orders ORDER BY status, id DESC",
    "cte_of_a_join": f"WITH o AS (SELECT o.id, i.sku FROM {TO_MANY} AND i.line = 1) SELECT * FROM o ORDER BY id",
    "wrapped": "SELECT t.* FROM (SELECT id, note FROM orders ORDER BY id) AS t",
    "wrapped_cte": "WITH a AS (SELECT * FROM orders), b AS (SELECT id FROM a ORDER BY status, id DESC) SELECT * FROM b",
    "wrapped_with_named_columns": "SELECT t.note, id AS k FROM (SELECT id, note FROM orders ORDER BY id) AS t",
    "joined_to_children": f"SELECT p.*, i.sku FROM ({PAGE}) p LEFT JOIN order_items i ON i.order_id = p.id"
                          " ORDER BY p.status, p.id DESC, i.line",
    "deferred_join": f"SELECT o.* FROM orders o JOIN ({PAGE}) p USING (id) ORDER BY o.id",
    "ids_by_in": "SELECT * FROM orders WHERE id IN (SELECT id FROM orders ORDER BY ref {limits}) ORDER BY ref",
    "ids_by_array": "SELECT * FROM orders WHERE id = ANY (ARRAY(SELECT id FROM orders ORDER BY id {limits}))"
                    " ORDER BY id",
    "under_json_agg": f"SELECT json_agg(p) FROM ({PAGE}) p",
    "in_the_output": f"SELECT json_build_object('rows', (SELECT json_agg(p) FROM ({PAGE}) p))",
    "over_an_earlier_cte": "WITH a AS (SELECT * FROM orders), p AS (SELECT id FROM a ORDER BY status, id DESC {limits})"
                           " SELECT array_agg(id) FROM p",
}

ORMS = {name: (sql, json.loads(values)) for name, values, sql in re.findall(
    r"^-- (\w+): (\[.*?\])\n(.*?)(?=\n\n|\Z)", Path(__file__).with_name("orm_pages.sql").read_text(), re.M | re.S)}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_an_index_range(rig, shape):
    rig.pair().cheap_walk(framed(SHAPES[shape]), SHORT)


@pytest.mark.parametrize("orm", ORMS)
def test_an_orms_statement_is_an_index_range(rig, orm):
    sql, values = ORMS[orm]
    sql = sql.replace("{limits}", f"LIMIT ${len(values) + 1} OFFSET ${len(values) + 2}")
    pair = rig.pair(max_parallel_workers_per_gather="2")  # the default; without it typeorm_by_time gets a dear plan
    pair.cheap_walk(lambda offset: statement(sql, [*values, 25, offset]) + SYNC, range(20000, 20250, 25))


@pytest.mark.parametrize("scheme, one, other", [
    ("RANGE", "FROM (0) TO (20060)", "FROM (20060) TO (MAXVALUE)"),
    ("HASH", "WITH (MODULUS 2, REMAINDER 0)", "WITH (MODULUS 2, REMAINDER 1)")], ids=["range", "hash"])
def test_a_partitioned_table(rig, scheme, one, other):
    path = scratch(rig, f"CREATE TABLE t (id int PRIMARY KEY, k int) PARTITION BY {scheme} (id);"
                        f"CREATE TABLE one PARTITION OF t FOR VALUES {one};"
                        f"CREATE TABLE other PARTITION OF t FOR VALUES {other};"
                        "CREATE INDEX ON t (k DESC, id);"
                        "INSERT INTO t SELECT n, n % 3 FROM generate_series(1, 40000) n; VACUUM ANALYZE t")
    for ordering in ("id", "k DESC, id"):
        rig.pair(**path).cheap_walk(f"SELECT * FROM t ORDER BY {ordering}", SHORT)


@pytest.mark.parametrize("key", ["id", "customer_id, number"])
@pytest.mark.parametrize("analyze", ["", "VACUUM ANALYZE m"])
def test_a_materialized_view_with_a_unique_index(rig, key, analyze):
    path = scratch(rig, "CREATE MATERIALIZED VIEW m AS SELECT * FROM orders;"
                        f"CREATE UNIQUE INDEX ON m ({key}); {analyze}")
    rig.pair(**path).cheap_walk(f"SELECT * FROM m ORDER BY {key}", SHORT)


def test_a_materialized_view_whose_key_gains_nulls(rig):
    path = scratch(rig, "CREATE TABLE t AS SELECT generate_series(1, 8) AS id;"
                        "CREATE MATERIALIZED VIEW m AS TABLE t; CREATE UNIQUE INDEX ON m (id)")
    proxy = rig.proxy("[defaults]\nconsistency = keyset")
    pair, listings = proxy.pair(**path), ["SELECT id FROM m ORDER BY id", "SELECT id FROM m ORDER BY id NULLS FIRST"]
    for sql in listings:
        pair.walk(pages(sql, 2), [0, 2, 4])
    assert outcomes(proxy) == (4, 2, 0)
    rig.sql("INSERT INTO lab.t VALUES (NULL), (NULL), (NULL); REFRESH MATERIALIZED VIEW CONCURRENTLY lab.m")
    for sql in (*listings, "SELECT DISTINCT id FROM m ORDER BY id DESC"):
        pair.walk(pages(sql, 2), range(6, 14, 2))
        pair.walk(pages(sql, 2), range(0, 6, 2))


def test_a_view_has_no_key_until_one_is_declared(rig):
    path = scratch(rig, f"CREATE VIEW report AS SELECT o.id, o.created_at, c.name FROM {TO_ONE}")
    proxy = rig.proxy()
    proxy.pair(**path).cheap_walk("SELECT * FROM report ORDER BY id", SHORT)
    assert is_unproven(proxy.connect(**path), pages("SELECT * FROM report ORDER BY id")(100))
    pair = rig.pair("[table report]\nunique_key = id", **path)
    for ordering in ("id", "id DESC", "created_at, id", "created_at DESC, id DESC"):
        pair.cheap_walk(f"SELECT * FROM report ORDER BY {ordering}", SHORT)


def test_an_ordering_by_an_aggregate_is_right_without_an_index(rig):
    proxy = rig.proxy()
    proxy.pair().walk(pages("SELECT sku, sum(quantity) FROM order_items WHERE order_id < 3000 GROUP BY sku"
                            " ORDER BY 2 DESC, sku", 50), range(0, 300, 50))
    assert outcomes(proxy) == (5, 1, 0)


def test_a_search_path_full_of_impostors_changes_nothing(rig):
    """The proxy's own SQL must not call what the client's schema defines."""
    trap = "RETURNS {} LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RAISE EXCEPTION ''impostor''; END';"
    script = ""
    for kind in ("bigint", "text", "oid", "bytea", "name"):
        script += f"CREATE FUNCTION trap({kind}, {kind}) {trap.format('bool')}"
        for name in ("=", "<", ">", "<=", ">=", "<>"):
            script += f"CREATE OPERATOR {name} (FUNCTION = trap, LEFTARG = {kind}, RIGHTARG = {kind});"
    scratch(rig, script + f"CREATE FUNCTION current_setting(text) {trap.format('text')}"
                          "CREATE TABLE pg_class (); CREATE TABLE pg_index (); CREATE TABLE text ()")
    pair = rig.pair(search_path="lab, pg_catalog, public")
    pair.cheap_walk("SELECT * FROM orders ORDER BY status, id DESC", SHORT)
