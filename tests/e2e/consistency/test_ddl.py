"""The schema changes between two pages. Whatever the rule, what was proven of the old one is not used."""

import pytest

from harness import pages
from harness.wire import SYNC, bind, execute, parse, query
from paging import is_unproven, outcomes, reasons, require_icu, scratch

LAB = """
CREATE TYPE size AS ENUM ('small', 'medium', 'large');
CREATE TYPE spot AS (x int, y int);
CREATE TABLE t (id int CONSTRAINT key PRIMARY KEY, k int NOT NULL, s size NOT NULL, p spot NOT NULL, w text NOT NULL);
INSERT INTO t SELECT n, n % 4, (enum_range(NULL::size))[1 + n % 3], (n % 5, n % 7)::spot, (ARRAY['a', 'B'])[1 + n % 2]
FROM generate_series(1, 40) n;
CREATE TABLE u (id int CONSTRAINT other_key PRIMARY KEY); INSERT INTO u SELECT generate_series(0, 3);
CREATE FUNCTION fold(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1 % 3';
CREATE VIEW v AS SELECT * FROM t;
"""
BY_K = "SELECT id, k FROM t ORDER BY k, id"
DUPLICATE = "ALTER TABLE u DROP CONSTRAINT other_key; INSERT INTO u TABLE u"

# After these the ordering has ties, so rows that tie are made to look alike.
UNPROVEN = {
    "dropped_key": (BY_K, "ALTER TABLE t DROP CONSTRAINT key; INSERT INTO t TABLE t", "order_not_unique"),
    "dropped_key_of_a_join": ("SELECT t.id FROM t JOIN u ON u.id = t.k ORDER BY t.id", DUPLICATE, "order_not_unique"),
    "dropped_key_of_an_embedded_row": ("SELECT * FROM t LEFT JOIN LATERAL (SELECT u.id AS n FROM u WHERE u.id = t.k) e"
                                       " ON true ORDER BY t.id", DUPLICATE, "order_not_unique"),
    "new_heir": (BY_K, "CREATE TABLE heir () INHERITS (t); INSERT INTO heir TABLE t", "order_not_unique"),
    "volatile_function": ("SELECT fold(id) FROM t ORDER BY id", "ALTER FUNCTION fold VOLATILE", "volatile_function"),
}
REORDERED = {
    "dropped_not_null": (BY_K, "ALTER TABLE t ALTER k DROP NOT NULL; UPDATE t SET k = NULL WHERE k > 1"),
    "changed_type": (BY_K, "ALTER TABLE t ALTER id TYPE text USING id::text"),
    "same_type_rewritten": (BY_K, "ALTER TABLE t ALTER k TYPE int USING -k"),
    "changed_collation": ("SELECT id FROM t ORDER BY w, id", 'ALTER TABLE t ALTER w TYPE text COLLATE "en-x-icu"'),
    "swapped_columns": (BY_K, "ALTER TABLE t RENAME k TO x; ALTER TABLE t RENAME id TO k; "
                              "ALTER TABLE t RENAME x TO id"),
    "new_first_column": ("SELECT * FROM t ORDER BY 2, 1", "ALTER TABLE t DROP k"),
    "new_last_column": ("SELECT * FROM t ORDER BY id", "ALTER TABLE t ADD z int DEFAULT 7"),
    "swapped_table": (BY_K, "ALTER TABLE t RENAME TO old; CREATE TABLE t (LIKE old INCLUDING ALL);"
                            "INSERT INTO t SELECT * FROM old WHERE id > 3"),
    "replaced_function": ("SELECT id FROM t ORDER BY fold(id), id",
                          "CREATE OR REPLACE FUNCTION fold(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1 % 2'"),
    "replaced_view": ("SELECT id FROM v ORDER BY id", "CREATE OR REPLACE VIEW v AS SELECT * FROM t WHERE id > 3"),
    "renamed_label": ("SELECT id FROM t ORDER BY s, id", "ALTER TYPE size RENAME VALUE 'small' TO 'tiny'"),
    "renamed_label_as_text": ("SELECT id FROM t ORDER BY s::text, id", "ALTER TYPE size RENAME VALUE 'small' TO 'a'"),
    "swapped_attributes": ("SELECT id FROM t ORDER BY (p).x, id",
                           "ALTER TYPE spot RENAME ATTRIBUTE x TO z; ALTER TYPE spot RENAME ATTRIBUTE y TO x"),
    "dropped_attribute": ("SELECT id FROM t ORDER BY p, id", "ALTER TYPE spot DROP ATTRIBUTE x"),
}
BEFORE, AFTER = [0, 3, 6], range(9, 45, 3)


@pytest.fixture(params=["snapshot", "watched"])
def lab(rig, request):
    """Under `watched` a commit alone ends no cutoff, so only the check of the catalog can."""
    path = scratch(rig, LAB)
    if request.param == "watched":
        rig.watch("lab.t", "lab.u")
    proxy = rig.proxy("[table v]\nunique_key = id")
    return proxy, proxy.pair(**path)


def change(rig, script):
    """Leaves out the view, which would stand in the way of most changes."""
    rig.sql(f"SET search_path = lab; {'' if 'VIEW' in script else 'DROP VIEW v;'} {script}")


@pytest.mark.parametrize("case", UNPROVEN)
def test_a_proof_ends_with_its_grounds(rig, lab, case):
    (proxy, pair), (sql, script, reason) = lab, UNPROVEN[case]
    pair.walk(pages(sql, 3), BEFORE)
    change(rig, script)
    pair.walk(pages(sql, 3), AFTER)
    assert outcomes(proxy) == (2, 1, len(AFTER)) and reasons(proxy) == {reason: len(AFTER)}


@pytest.mark.parametrize("case", REORDERED)
def test_a_walk_starts_afresh_on_the_new_schema(rig, lab, case):
    if case == "changed_collation":
        require_icu(rig)
    (proxy, pair), (sql, script) = lab, REORDERED[case]
    pair.walk(pages(sql, 3), BEFORE)
    change(rig, script)
    pair.walk(pages(sql, 3), AFTER)
    assert outcomes(proxy) == (len(AFTER) + 1, 2, 0)


@pytest.mark.parametrize("case", ["changed_type", "dropped_attribute", "renamed_label", "new_last_column"])
@pytest.mark.parametrize("begin", ["BEGIN", ""])
def test_a_prepared_page_gets_the_servers_answer_and_its_transaction_goes_on(rig, lab, case, begin):
    (_, pair), (sql, script) = lab, REORDERED[case]
    pair.ask(parse(f"{sql} LIMIT 3 OFFSET $1", "page") + SYNC)

    def page(offset):
        return query(begin) + bind([offset], "page") + execute() + SYNC + query("SELECT 1; COMMIT" if begin else "")

    pair.walk(page, BEFORE, "ZZZ")
    change(rig, script)
    for offset in AFTER[:3]:
        pair.ask(page(offset), "ZZZ")
        if begin:
            pair.ask("ROLLBACK")


def test_a_new_key_is_noticed(rig):
    proxy = rig.proxy()
    pair = proxy.pair(**scratch(rig, "CREATE TABLE t AS SELECT generate_series(1, 40) AS id"))
    pair.walk(pages("SELECT id FROM t ORDER BY id", 3), BEFORE)
    rig.sql("ALTER TABLE lab.t ADD PRIMARY KEY (id)")
    pair.walk(pages("SELECT id FROM t ORDER BY id", 3), AFTER)
    assert outcomes(proxy) == (len(BEFORE) + len(AFTER) - 2, 2, 0)
    assert not is_unproven(pair.proxied, pages("SELECT id FROM t ORDER BY id", 3)(3))


def test_a_temporary_table_takes_the_name_and_gives_it_back(lab):
    proxy, pair = lab

    def walk(offsets):  # a RowDescription would name each connection's own table
        for sql in (f"{BY_K} LIMIT 3 OFFSET {offset}" for offset in offsets):
            assert pair.proxied.rows(sql) == pair.direct.rows(sql)

    walk(BEFORE)
    pair.ask("CREATE TEMPORARY TABLE t (id text PRIMARY KEY, k date); INSERT INTO t SELECT id FROM lab.t")
    walk([9, 12])
    pair.ask("DROP TABLE pg_temp.t")
    walk([15, 18])
    assert outcomes(proxy)[0] >= 4 and not reasons(proxy)


def test_a_transactions_own_ddl_and_its_rollback(rig):
    connection = rig.proxy("[defaults]\nconsistency = keyset").connect(**scratch(rig, LAB))

    def ids(offset):
        return [row[0] for row in connection.rows(f"SELECT id FROM t ORDER BY id LIMIT 2 OFFSET {offset}")]

    assert [ids(2), ids(4)] == [["3", "4"], ["5", "6"]]
    connection.rows("BEGIN; DROP VIEW v; ALTER TABLE t ALTER id TYPE text USING id::text")
    assert [ids(6), ids(8)] == [["15", "16"], ["17", "18"]]
    connection.rows("ROLLBACK")
    assert ids(10) == ["11", "12"]


def test_a_dropped_table_gives_the_servers_error(rig, lab):
    _, pair = lab
    pair.walk(pages(BY_K, 3), BEFORE)
    change(rig, "DROP TABLE t")
    assert pair.ask(pages(BY_K, 3)(9))[0][0] == "E"
