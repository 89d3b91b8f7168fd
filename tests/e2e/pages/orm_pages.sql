-- Pages in the manner of each ORM, for test_shapes.py. A heading gives a name, and the parameters that come before
-- those of LIMIT and OFFSET. {limits} stands for the two clauses.

-- django: []
SELECT DISTINCT "orders"."id", "orders"."created_at", COUNT(DISTINCT "order_items"."sku") AS "n" FROM "orders" LEFT
OUTER JOIN "order_items" ON ("orders"."id" = "order_items"."order_id") WHERE (("orders"."created_at" AT TIME ZONE
'UTC')::date >= '2024-01-01'::date AND NOT (UPPER("orders"."note"::text) LIKE UPPER('%abcd%'))) GROUP BY 1 ORDER BY 2
DESC, "orders"."id" DESC {limits}

-- drizzle: [1, 5]
select "o"."id", "o_c"."data" as "customer", "o_i"."data" as "items" from "orders" "o" left join lateral (select
json_build_array("o_c"."name") as "data" from (select * from "customers" "o_c" where "o_c"."id" = "o"."customer_id"
limit $1) "o_c") "o_c" on true left join lateral (select coalesce(json_agg(json_build_array("o_i"."sku") order by
"o_i"."line"), '[]'::json) as "data" from (select *, row_number() over (order by "o_i"."line") from "order_items"
"o_i" where "o_i"."order_id" = "o"."id" order by "o_i"."line" limit $2) "o_i") "o_i" on true order by "o"."id" desc
{limits}

-- ef_core: ["{new,paid}"]
SELECT t.id, t.name, i.sku FROM (
    SELECT o.id, c.name, c.id AS id0 FROM orders AS o
    INNER JOIN customers AS c ON o.customer_id = c.id
    WHERE o.status = ANY ($1)
    ORDER BY o.created_at DESC NULLS LAST, o.id DESC NULLS LAST
    {limits}
) AS t
LEFT JOIN order_items AS i ON t.id = i.order_id
ORDER BY t.id, t.id0, i.line

-- gorm: ["lost"]
SELECT "orders"."id","Customer"."name" AS "Customer__name" FROM "orders" LEFT JOIN "customers" "Customer" ON
"orders"."customer_id" = "Customer"."id" WHERE status <> $1 ORDER BY created_at desc,"orders"."id" DESC {limits}

-- hasura: []
SELECT coalesce(json_agg("root" ORDER BY "root.pg.id" DESC NULLS LAST), '[]') AS "root" FROM (SELECT
row_to_json((SELECT "_e" FROM (SELECT "_root.base"."id" AS "id") AS "_e")) AS "root", "_root.base"."id" AS
"root.pg.id" FROM (SELECT * FROM "public"."orders" WHERE ('true') ORDER BY "id" DESC NULLS LAST {limits}) AS
"_root.base") AS "_root"

-- hibernate: [null, "%a%"]
select o1_0.id,c1_0.name from orders o1_0 join customers c1_0 on c1_0.id=o1_0.customer_id where ($1::text is null or
o1_0.status=$1) and lower(o1_0.note) like $2 escape '' order by o1_0.created_at desc,o1_0.id desc {limits}

-- jooq: ["2020-01-01"]
select "public"."orders"."id", (select coalesce(jsonb_agg(jsonb_build_array("v0")), jsonb_build_array()) from (select
"public"."order_items"."sku" as "v0" from "public"."order_items" where "public"."order_items"."order_id" =
"public"."orders"."id" order by line) as t) from "public"."orders" where "public"."orders"."created_at" > cast($1 as
timestamp with time zone) order by "public"."orders"."id" {limits}

-- laravel: [true, "2024-01-01"]
select "orders".*, (select count(*) from "order_items" where "orders"."id" = "order_items"."order_id") as
"items_count" from "orders" where exists (select * from "customers" where "orders"."customer_id" = "customers"."id"
and "active" = $1) and "created_at"::date >= $2 order by "created_at" desc, "id" desc {limits}

-- postgrest: [1000, 0]
WITH pgrst_source AS ( SELECT "public"."orders".*, row_to_json("c".*) AS "customer" FROM "public"."orders" LEFT JOIN
LATERAL ( SELECT "c1"."name" FROM "public"."customers" AS "c1" WHERE "c1"."id" = "public"."orders"."customer_id" LIMIT
$1 OFFSET $2 ) AS "c" ON TRUE ORDER BY "public"."orders"."id" DESC {limits} ) SELECT null::bigint AS total_result_set,
pg_catalog.count(_postgrest_t) AS page_total, coalesce(json_agg(_postgrest_t), '[]') AS body,
nullif(current_setting('response.status', true), '') AS response_status FROM ( SELECT * FROM pgrst_source )
_postgrest_t

-- prisma: [1]
SELECT "t1"."id", "C"."__prisma_data__" AS "customer" FROM "public"."orders" AS "t1" LEFT JOIN LATERAL (SELECT
JSONB_BUILD_OBJECT('id', "t2"."id") AS "__prisma_data__" FROM "public"."customers" AS "t2" WHERE "t1"."customer_id" =
"t2"."id" LIMIT $1) AS "C" ON true WHERE (1=1 AND ("t1"."id") IN (SELECT "t3"."order_id" FROM "public"."order_items"
AS "t3" WHERE "t3"."order_id" IS NOT NULL)) ORDER BY "t1"."id" ASC {limits}

-- sequelize: []
SELECT "order".*, "items"."sku" AS "items.sku" FROM (SELECT "order"."id", "order"."created_at" AS "createdAt" FROM
"orders" AS "order" WHERE ( SELECT "order_id" FROM "order_items" AS "items" WHERE ("items"."quantity" > 1 AND
"items"."order_id" = "order"."id") LIMIT 1 ) IS NOT NULL ORDER BY "createdAt" DESC, "order"."id" DESC {limits}) AS
"order" INNER JOIN "order_items" AS "items" ON "order"."id" = "items"."order_id" ORDER BY "createdAt" DESC,
"order"."id" DESC, "items"."line";

-- typeorm: []
SELECT DISTINCT "distinctAlias"."o_id" AS "ids_o_id" FROM (SELECT "o"."id" AS "o_id", "i"."sku" AS "i_sku" FROM
"orders" "o" LEFT JOIN "order_items" "i" ON "i"."order_id"="o"."id") "distinctAlias" ORDER BY "o_id" ASC {limits}

-- typeorm_by_time: []
SELECT DISTINCT "distinctAlias"."o_id" AS "ids_o_id", "distinctAlias"."o_at" FROM (SELECT "o"."id" AS "o_id",
"o"."created_at" AS "o_at" FROM "orders" "o" LEFT JOIN "order_items" "i" ON "i"."order_id"="o"."id") "distinctAlias"
ORDER BY "distinctAlias"."o_at" DESC, "o_id" ASC {limits}
