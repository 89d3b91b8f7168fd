"""Joins, groups, subqueries and nested pages, as people and ORMs write them. Each must be an index range."""

import pytest

from harness import pages
from harness.wire import SYNC, statement
from paging import SHORT, framed, outcomes, reasons, scratch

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
    "join_to_groups": "SELECT o.id, s.n FROM orders o LEFT JOIN (SELECT order_id, count(*) AS n FROM order_items"
                      " GROUP BY 1) s ON s.order_id = o.id ORDER BY o.id",
    "subquery_in_the_output": "SELECT id, (SELECT sku FROM order_items WHERE order_id = o.id ORDER BY line LIMIT 1)"
                              f" FROM orders o {NEWEST}",
    "exists": "SELECT * FROM orders o WHERE EXISTS (SELECT 1 FROM order_items i WHERE i.order_id = o.id"
              " AND quantity > 1 LIMIT 1) ORDER BY id",
    "not_exists": "SELECT * FROM orders o WHERE NOT EXISTS (SELECT FROM order_items WHERE order_id = o.id"
                  " AND quantity = 1) ORDER BY id DESC",
    "in": "SELECT * FROM orders WHERE id IN (SELECT order_id FROM order_items) ORDER BY id",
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
    "ids_by_array": "SELECT * FROM orders WHERE id = ANY (ARRAY(SELECT id FROM orders ORDER BY id {limits})) ORDER BY id",
    "under_json_agg": f"SELECT json_agg(p) FROM ({PAGE}) p",
    "in_the_output": f"SELECT json_build_object('rows', (SELECT json_agg(p) FROM ({PAGE}) p))",
    "over_an_earlier_cte": "WITH a AS (SELECT * FROM orders), p AS (SELECT id FROM a ORDER BY status, id DESC {limits})"
                           " SELECT array_agg(id) FROM p",
}

# In the manner of each ORM, with the parameters that come before LIMIT and OFFSET.
ORMS = {
    "django": ('SELECT DISTINCT "orders"."id", "orders"."created_at", COUNT(DISTINCT "order_items"."sku") AS "n" '
               'FROM "orders" LEFT OUTER JOIN "order_items" ON ("orders"."id" = "order_items"."order_id") '
               'WHERE (("orders"."created_at" AT TIME ZONE \'UTC\')::date >= \'2024-01-01\'::date AND NOT '
               '(UPPER("orders"."note"::text) LIKE UPPER(\'%abcd%\'))) GROUP BY 1 ORDER BY 2 DESC, "orders"."id" DESC', []),
    "drizzle": ('select "o"."id", "o_c"."data" as "customer", "o_i"."data" as "items" from "orders" "o" left join lateral '
                '(select json_build_array("o_c"."name") as "data" from (select * from "customers" "o_c" where '
                '"o_c"."id" = "o"."customer_id" limit $1) "o_c") "o_c" on true left join lateral (select coalesce('
                'json_agg(json_build_array("o_i"."sku") order by "o_i"."line"), \'[]\'::json) as "data" from (select *, '
                'row_number() over (order by "o_i"."line") from "order_items" "o_i" where "o_i"."order_id" = "o"."id" '
                'order by "o_i"."line" limit $2) "o_i") "o_i" on true order by "o"."id" desc', [1, 5]),
    "ef_core": ('SELECT t.id, t.name, i.sku FROM (\n    SELECT o.id, c.name, c.id AS id0 FROM orders AS o\n'
                '    INNER JOIN customers AS c ON o.customer_id = c.id\n    WHERE o.status = ANY ($1)\n'
                '    ORDER BY o.created_at DESC NULLS LAST, o.id DESC NULLS LAST\n    {limits}\n) AS t\n'
                'LEFT JOIN order_items AS i ON t.id = i.order_id\nORDER BY t.id, t.id0, i.line', ["{new,paid}"]),
    "gorm": ('SELECT "orders"."id","Customer"."name" AS "Customer__name" FROM "orders" LEFT JOIN "customers" "Customer" '
             'ON "orders"."customer_id" = "Customer"."id" WHERE status <> $1 ORDER BY created_at desc,"orders"."id" DESC',
             ["lost"]),
    "hasura": ('SELECT coalesce(json_agg("root" ORDER BY "root.pg.id" DESC NULLS LAST), \'[]\') AS "root" FROM (SELECT '
               'row_to_json((SELECT "_e" FROM (SELECT "_root.base"."id" AS "id") AS "_e")) AS "root", "_root.base"."id" '
               'AS "root.pg.id" FROM (SELECT * FROM "public"."orders" WHERE (\'true\') ORDER BY "id" DESC NULLS LAST '
               '{limits}) AS "_root.base") AS "_root"', []),
    "hibernate": ("select o1_0.id,c1_0.name from orders o1_0 join customers c1_0 on c1_0.id=o1_0.customer_id where "
                  "($1::text is null or o1_0.status=$1) and lower(o1_0.note) like $2 escape '' "
                  "order by o1_0.created_at desc,o1_0.id desc", [None, "%a%"]),
    "jooq": ('select "public"."orders"."id", (select coalesce(jsonb_agg(jsonb_build_array("v0")), jsonb_build_array()) '
             'from (select "public"."order_items"."sku" as "v0" from "public"."order_items" where '
             '"public"."order_items"."order_id" = "public"."orders"."id" order by line) as t) from "public"."orders" '
             'where "public"."orders"."created_at" > cast($1 as timestamp with time zone) order by "public"."orders"."id"',
             ["2020-01-01"]),
    "laravel": ('select "orders".*, (select count(*) from "order_items" where "orders"."id" = "order_items"."order_id") '
                'as "items_count" from "orders" where exists (select * from "customers" where "orders"."customer_id" = '
                '"customers"."id" and "active" = $1) and "created_at"::date >= $2 order by "created_at" desc, "id" desc',
                [True, "2024-01-01"]),
    "postgrest": ('WITH pgrst_source AS ( SELECT "public"."orders".*, row_to_json("c".*) AS "customer" FROM '
                  '"public"."orders" LEFT JOIN LATERAL ( SELECT "c1"."name" FROM "public"."customers" AS "c1" WHERE '
                  '"c1"."id" = "public"."orders"."customer_id" LIMIT $1 OFFSET $2 ) AS "c" ON TRUE ORDER BY '
                  '"public"."orders"."id" DESC {limits} ) SELECT null::bigint AS total_result_set, '
                  "pg_catalog.count(_postgrest_t) AS page_total, coalesce(json_agg(_postgrest_t), '[]') AS body, "
                  "nullif(current_setting('response.status', true), '') AS response_status "
                  "FROM ( SELECT * FROM pgrst_source ) _postgrest_t", [1000, 0]),
    "prisma": ('SELECT "t1"."id", "C"."__prisma_data__" AS "customer" FROM "public"."orders" AS "t1" LEFT JOIN LATERAL '
               '(SELECT JSONB_BUILD_OBJECT(\'id\', "t2"."id") AS "__prisma_data__" FROM "public"."customers" AS "t2" '
               'WHERE "t1"."customer_id" = "t2"."id" LIMIT $1) AS "C" ON true WHERE (1=1 AND ("t1"."id") IN (SELECT '
               '"t3"."order_id" FROM "public"."order_items" AS "t3" WHERE "t3"."order_id" IS NOT NULL)) '
               'ORDER BY "t1"."id" ASC', [1]),
    "sequelize": ('SELECT "order".*, "items"."sku" AS "items.sku" FROM (SELECT "order"."id", "order"."created_at" AS '
                  '"createdAt" FROM "orders" AS "order" WHERE ( SELECT "order_id" FROM "order_items" AS "items" WHERE '
                  '("items"."quantity" > 1 AND "items"."order_id" = "order"."id") LIMIT 1 ) IS NOT NULL ORDER BY '
                  '"createdAt" DESC, "order"."id" DESC {limits}) AS "order" INNER JOIN "order_items" AS "items" ON '
                  '"order"."id" = "items"."order_id" ORDER BY "createdAt" DESC, "order"."id" DESC, "items"."line";', []),
    "typeorm": ('SELECT DISTINCT "distinctAlias"."o_id" AS "ids_o_id" FROM (SELECT "o"."id" AS "o_id", "i"."sku" AS '
                '"i_sku" FROM "orders" "o" LEFT JOIN "order_items" "i" ON "i"."order_id"="o"."id") "distinctAlias" '
                'ORDER BY "o_id" ASC', []),
    "typeorm_by_time": ('SELECT DISTINCT "distinctAlias"."o_id" AS "ids_o_id", "distinctAlias"."o_at" FROM (SELECT '
                        '"o"."id" AS "o_id", "o"."created_at" AS "o_at" FROM "orders" "o" LEFT JOIN "order_items" "i" ON '
                        '"i"."order_id"="o"."id") "distinctAlias" ORDER BY "distinctAlias"."o_at" DESC, "o_id" ASC', []),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_an_index_range(rig, shape):
    rig.pair().cheap_walk(framed(SHAPES[shape]), SHORT)


@pytest.mark.parametrize("orm", ORMS)
def test_an_orms_statement_is_an_index_range(rig, orm):
    sql, values = ORMS[orm]
    sql = sql if "{limits}" in sql else sql + " {limits}"
    sql = sql.replace("{limits}", f"LIMIT ${len(values) + 1} OFFSET ${len(values) + 2}")
    rig.pair().cheap_walk(lambda offset: statement(sql, [*values, 25, offset]) + SYNC, range(20000, 20250, 25))


@pytest.mark.parametrize("scheme", ["RANGE (id); CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (20060);"
                                    "CREATE TABLE high PARTITION OF t DEFAULT",
                                    "HASH (id); CREATE TABLE even PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);"
                                    "CREATE TABLE odd PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1)"],
                         ids=["range", "hash"])
def test_a_partitioned_table(rig, scheme):
    path = scratch(rig, f"CREATE TABLE t (id int PRIMARY KEY, k int) PARTITION BY {scheme}; CREATE INDEX ON t (k DESC, id);"
                        "INSERT INTO t SELECT n, n % 3 FROM generate_series(1, 40000) n; VACUUM ANALYZE t")
    for ordering in ("id", "k DESC, id"):
        rig.pair(**path).cheap_walk(f"SELECT * FROM t ORDER BY {ordering}", SHORT)


@pytest.mark.parametrize("key", ["id", "customer_id, number"])
@pytest.mark.parametrize("analyze", ["", "VACUUM ANALYZE m"])
def test_a_materialized_view_with_a_unique_index(rig, key, analyze):
    path = scratch(rig, f"CREATE MATERIALIZED VIEW m AS SELECT * FROM orders; CREATE UNIQUE INDEX ON m ({key}); {analyze}")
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
    proxy.pair(**path).walk("SELECT * FROM report ORDER BY id", [100, 125])
    assert reasons(proxy) == {"order_not_unique": 2}
    for ordering in ("id", "id DESC", "created_at, id", "created_at DESC, id DESC"):
        rig.pair("[table report]\nunique_key = id", **path).cheap_walk(f"SELECT * FROM report ORDER BY {ordering}", SHORT)


def test_an_ordering_by_an_aggregate_is_right_without_an_index(rig):
    proxy = rig.proxy()
    proxy.pair().walk(pages("SELECT sku, sum(quantity) FROM order_items WHERE order_id < 3000 GROUP BY sku"
                            " ORDER BY 2 DESC, sku", 50), range(0, 300, 50))
    assert outcomes(proxy) == (5, 1, 0)


def test_a_search_path_full_of_impostors_changes_nothing(rig):
    """The proxy's own SQL must not call what the client's schema defines."""
    trap = "RETURNS {} LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RAISE EXCEPTION ''impostor''; END';"
    script = "".join(f"CREATE FUNCTION t{i}({kind}, {kind}) {trap.format('bool')}" + "".join(
        f"CREATE OPERATOR {name} (FUNCTION = t{i}, LEFTARG = {kind}, RIGHTARG = {kind});"
        for name in ("=", "<", ">", "<=", ">=", "<>")) for i, kind in enumerate(("bigint", "text", "oid", "bytea", "name")))
    scratch(rig, script + f"CREATE FUNCTION current_setting(text) {trap.format('text')}"
                          "CREATE TABLE pg_class (); CREATE TABLE pg_index (); CREATE TABLE text ()")
    pair = rig.pair(search_path="lab, pg_catalog, public")
    pair.cheap_walk("SELECT * FROM orders ORDER BY status, id DESC", SHORT)
