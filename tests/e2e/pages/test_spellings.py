"""Every way to write LIMIT and OFFSET, and the text around them."""

import struct

import pytest

from harness.wire import INT4, INT8, SYNC, TEXT, bind, describe, execute, fields, parse, query
from paging import SHORT, outcomes, reasons, scratch

INT2, FLOAT8, NUMERIC = 21, 701, 1700
BY_ID = "SELECT id, status FROM orders ORDER BY id"
TEXTS = [
    BY_ID + " OFFSET {offset} LIMIT 25;;",
    BY_ID + " OFFSET {offset} ROWS FETCH NEXT 25 ROWS ONLY",
    BY_ID + " FETCH FIRST (20 + 5) ROW ONLY OFFSET {offset}",
    BY_ID + " OFFSET {offset} FETCH FIRST ROW ONLY",
    BY_ID + " LIMIT '25' OFFSET '{offset}'::bigint",
    BY_ID + " LIMIT CAST(25 AS integer) OFFSET ({offset})::numeric",
    BY_ID + " LIMIT 51 / 2 OFFSET ({page} + 1 - 1) * 25",
    "select\tID from ORDERS order\nby Id limit/**/25 offset--1\n{offset}",
    'SELECT"id"FROM"public"."orders"AS"order"ORDER BY"order"."id"DESC LIMIT(25)OFFSET({offset})',
    "/*+ hint /* nested */ */ SELECT id -- OFFSET 1\n FROM orders -- ORDER BY ref\n ORDER BY id -- DESC\n"
    " LIMIT 25 OFFSET {offset} /* page='{page}' */ -- end",
    "SELECT id AS limit, id \"offset\", o.id AS from, 'é' é FROM orders o ORDER BY \"limit\" LIMIT 25 OFFSET {offset}",
    "SELECT id, id IS DISTINCT FROM 3, extract(year FROM created_at), substring(note FROM 2 FOR 3) FROM orders"
    " ORDER BY id LIMIT 25 OFFSET {offset}",
    "SELECT ALL id FROM orders WHERE note NOT IN ('LIMIT 1'' --', E'\\' OFFSET', $x$ $$ /*$x$, U&'\\0041', 'a'\n'b')"
    " ORDER BY id LIMIT 25 OFFSET {offset}",
    "SELECT id FROM orders WHERE (status = 'new' OR total > 1) IS NOT NULL OR false ORDER BY id"
    " LIMIT 25 OFFSET {offset}",
    "(" + BY_ID + " LIMIT 25 OFFSET {offset})",
    "(" + BY_ID + ") LIMIT 25 OFFSET {offset}",
]
PARAMETERS = {  # the clauses, the declared types, and the values for an offset
    "untyped": ("LIMIT $1 OFFSET $2", [], lambda offset: [25, offset]),
    "reversed": ("OFFSET $2 ROWS FETCH FIRST $1 ROWS ONLY", [INT4, INT4], lambda offset: [25, offset]),
    "binary": ("LIMIT $1 OFFSET $2", [INT2, INT8], lambda offset: [struct.pack("!h", 25), struct.pack("!q", offset)]),
    "computed": ("LIMIT $1 OFFSET $1 * ($2 - 1)", [INT4, INT4], lambda offset: [25, offset // 25 + 1]),
    "cast": ("LIMIT $1::int OFFSET CAST($2 AS bigint)", [TEXT, TEXT], lambda offset: [25, offset]),
    "fractional": ("LIMIT $1 OFFSET $2", [FLOAT8, NUMERIC], lambda offset: [25, offset]),
    "one_literal": ("LIMIT 25 OFFSET $1", [], lambda offset: [offset]),
    "unused": ("LIMIT 25 OFFSET $2", [TEXT, INT4, TEXT], lambda offset: [offset, offset, None]),
}


@pytest.mark.parametrize("text", TEXTS)
def test_a_text_is_an_index_range(rig, text):
    rig.pair().cheap_walk(lambda offset: query(text.format(offset=offset, page=offset // 25)), SHORT)


@pytest.mark.parametrize("kind", PARAMETERS)
def test_parameters_are_an_index_range(rig, kind):
    clauses, types, values = PARAMETERS[kind]
    rig.pair().cheap_walk(lambda offset: parse(f"{BY_ID} {clauses}", types=types) + bind(values(offset), results=[1, 0])
                          + describe() + execute() + SYNC, SHORT)


@pytest.mark.parametrize("limit", ["", "LIMIT ALL", "LIMIT NULL"])
def test_a_page_without_a_limit_runs_to_the_end(rig, limit):
    rig.pair().cheap_walk(lambda offset: query(f"{BY_ID} {limit} OFFSET {offset}"), range(59900, 60050, 25))


def test_amounts_that_the_server_rounds_or_refuses_get_its_own_answer(rig):
    pair = rig.pair()
    for clauses in ("LIMIT 2 OFFSET 100", "LIMIT 2.5 OFFSET 101.5", "LIMIT 2 OFFSET 205 / 2.0", "LIMIT 0 OFFSET 102",
                    "LIMIT -1 OFFSET 102", "LIMIT 2 OFFSET 1 - 3", "LIMIT 2 OFFSET 1 / 0", "LIMIT 2 OFFSET NULL",
                    "LIMIT 2 OFFSET 2147483647 + 1", "LIMIT 2 OFFSET 40000::int2", "LIMIT 2 OFFSET '1e2'",
                    "LIMIT 2 OFFSET 9223372036854775807", "LIMIT 2 OFFSET 9223372036854775808", "LIMIT 2, 102",
                    "LIMIT 2 OFFSET (SELECT 102)", "LIMIT 2 OFFSET $1", "LIMIT 2 OFFSET 102 OFFSET 1",
                    "LIMIT 2 OFFSET 205::numeric / 2", "LIMIT 2 OFFSET '205' / 2", "LIMIT 2 OFFSET 102"):
        pair.ask(f"{BY_ID} {clauses}")


def test_names_that_need_quotes(rig):
    table, column = '"a ""b"" \'c\' \\ {0}.é"', '"x"", $1 --"'
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, f"CREATE TABLE {table} ({column} int PRIMARY KEY);"
                                     f"INSERT INTO {table} SELECT generate_series(1, 9)"))
    pair.walk(lambda offset: query(f"SELECT * FROM {table} ORDER BY 1 LIMIT 2 OFFSET {offset}"), [2, 4, 6])
    assert outcomes(proxy) == (2, 1, 0)


def test_a_page_in_a_string_or_a_comment_is_no_page(rig):
    proxy = rig.proxy()
    proxy.pair().ask(f"SELECT '{BY_ID} OFFSET 5' /* ORDER BY 1 OFFSET 5 */")
    assert outcomes(proxy) == (0, 0, 0) and not reasons(proxy)


def test_a_comment_asks_for_the_outcome_and_the_sql(rig):
    connection = rig.proxy().connect()

    def notice(sql):
        (body,) = (body for kind, body in connection.ask(query(f"/* pgkeyset:explain */ {sql}")) if kind == "N")
        return fields(body)

    assert "cold" in notice(f"{BY_ID} LIMIT 25 OFFSET 100")["M"]
    warm = notice(f"{BY_ID} LIMIT 25 OFFSET 125")
    assert "keyset" in warm["M"].partition(":")[2] and '"orders"."id"' in warm["D"] and "OFFSET" not in warm["D"]
    assert "order_not_unique" in notice("SELECT 1 FROM orders ORDER BY status OFFSET 59999")["M"]
