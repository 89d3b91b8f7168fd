"""Which columns the journal keeps, that they read back exactly, and what the catalog lookup says of them."""

import pytest

from watching import MARKER, TREE, apply, changes, coverage, effect, literal, lookup, moment, oids

pytestmark = pytest.mark.plain

VALUES = {
    "bool": ["true"], "int2": ["-32768"], "int4": ["-2147483648"], "int8": ["9223372036854775807"],
    "oid": ["4294967295"], "float4": ["0.1", "1.17549435e-38", "16777215", "-0", "NaN"],
    "float8": ["0.30000000000000004", "5e-324", "-Infinity"], "numeric": ["1.500", "1e-30", "NaN"],
    "numeric(12, 2)": ["1.5"], "text": ["", "NULL", ' {a,"b"}\\ ', "é\n"], 'text COLLATE "POSIX"': ["a"],
    "varchar(5)": ["a  "], "char(5)": ["a"], "bpchar": ["abc "], "name": ["a b"],
    "uuid": ["00000000-0000-0000-0000-000000000001"], "date": ["2024-02-01", "0001-02-03 BC", "infinity"],
    "time(3)": ["24:00"], "timetz": ["01:02:03.456789-15:59:59"], "timestamp(0)": ["0012-02-01 03:04:05"],
    "timestamptz": ["2024-02-01 00:00:00.000001+00", "4714-11-24 00:00+00 BC", "294276-12-31 23:59:59.999999+00"],
    "bytea": ["\\x005c27ff"], "inet": ["10.0.0.1", "::1/64"], "cidr": ["10.0.0.0/8"], "macaddr": ["08:00:2b:01:02:03"],
    "macaddr8": ["08:00:2b:01:02:03:04:05"], "bit(3)": ["101"], "varbit": ["", "10"], "pg_lsn": ["1/2"],
    "jsonb": ['{"a": [1.50, null]}', "null"],
    "interval": ["-1 day 2 hours", "-1 year -1 day -0.000001 s", "24 hours", "2562047788:00:54.775807"],
    "interval day to second(1)": ["1 day 0.5 s"],
}
SETTINGS = [
    "SET DateStyle = 'SQL, DMY'; SET TimeZone = 'UTC+100'; SET IntervalStyle = sql_standard;"
    "SET extra_float_digits = -15; SET bytea_output = escape; SET array_nulls = off;",
    "SET DateStyle = 'Postgres, YMD'; SET TimeZone = 'Europe/Amsterdam'; SET IntervalStyle = postgres_verbose;",
]


@pytest.mark.parametrize("writers, readers", [SETTINGS, SETTINGS[::-1]], ids=["one", "other"])
def test_every_kept_type_reads_back_exactly_under_any_settings(db, writers, readers):
    kinds = [kind for kind in VALUES if db.server.version >= 15 or not kind.startswith("interval")]
    tables = [f"k{n}" for n in range(len(kinds))]
    db.sql("".join(f"CREATE TABLE {table} (v {kind}); CREATE TABLE {table}_source (v {kind});"
                   f"INSERT INTO {table}_source VALUES (NULL), ({'), ('.join(map(literal, VALUES[kind]))});"
                   for table, kind in zip(tables, kinds)))
    db.watch("--columns", "v", *tables)
    reader = db.connect()
    since = moment(reader)
    db.sql(writers + "".join(f"INSERT INTO {table} TABLE {table}_source;" for table in tables))
    reader.rows(readers)
    for table, kind in zip(tables, kinds):
        value = coverage(reader, table).kept["v"]
        reader.rows(f"CREATE TABLE {table}_back AS SELECT {value} AS v"
                    f" FROM pgkeyset.changes_since({oids(table)}, '{since}', 99)")
        stored, back = (reader.rows(f"SELECT record_send(ROW(v)), atttypmod, attcollation FROM {name}, pg_attribute"
                                    f" WHERE attrelid = '{name}'::regclass AND attnum = 1 ORDER BY 1")
                        for name in (table, f"{table}_back"))
        assert back == stored and len(back) == len(VALUES[kind]) + 1, kind


def test_a_domain_reads_back_as_its_base_type(db):
    db.sql("CREATE DOMAIN code AS varchar(3) COLLATE \"C\" CHECK (VALUE <> ''); CREATE TABLE u (c code UNIQUE)")
    db.watch("u")
    assert coverage(db.connect(), "u").kept == {"c": '(image[1]::character varying(3) COLLATE pg_catalog."C")'}


def test_a_change_that_a_collation_ignores_is_still_a_change(db):
    if not db.server.has_icu:
        pytest.skip("needs ICU")
    db.sql("CREATE COLLATION loose (provider = icu, locale = '@colStrength=secondary', deterministic = false);"
           "CREATE TABLE u (a text COLLATE loose, b text COLLATE \"C\"); INSERT INTO u VALUES ('x', 'y')")
    db.watch("--columns", "a,b", "u")
    assert effect(db, "UPDATE u SET a = 'X'", "u") == [(-1, "x y"), (1, "X y")]


def test_indexed_and_small_columns_are_kept_and_named_ones_stay(db):
    db.sql("CREATE TYPE mood AS ENUM ('calm');"
           "CREATE TABLE u (a int, b text UNIQUE, c text, d text, e text, f jsonb, g mood, h money, i int[], j text);"
           "CREATE INDEX ON u (lower(c)) WHERE d <> ''; CREATE INDEX ON u ((f ->> 'x'), g, h, i);"
           "CREATE INDEX ON u USING hash (j)")
    session = db.connect()
    for words, expected in ([], "abcd"), (["--columns=E,f"], "abcdef"), ([], "abcdef"), (["--columns", "j"], "abcdefj"):
        db.watch(*words, "u", "t")
        assert "".join(coverage(session, "u").kept) == expected


@pytest.mark.parametrize("column, complaint", [("missing", "has a column missing"), ("ctid", "has a column ctid"),
                                               ("u.k", "has a column u.k"), ("tags", "cannot keep column tags")])
def test_a_column_that_cannot_be_kept_is_refused(db, column, complaint):
    db.sql("ALTER TABLE t ADD tags text[]")
    assert complaint in apply(db, "watch", "--columns", column, "t").stderr


@pytest.mark.since(18)
@pytest.mark.parametrize("migration", ["DROP k, ADD k int GENERATED ALWAYS AS (id + 1) VIRTUAL",
                                       "RENAME k TO x; ALTER TABLE t RENAME v TO k"])
def test_a_virtual_column_under_a_kept_name_gives_markers_and_fails_no_write(db, migration):
    db.sql("ALTER TABLE t ADD v int GENERATED ALWAYS AS (id + 1) VIRTUAL")
    db.watch("t")
    planned, old = db.connect(), db.connect()
    planned.rows("INSERT INTO t VALUES (1); UPDATE t SET id = 2 WHERE id = 1; DELETE FROM t WHERE id = 2")
    old.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")  # its catalog will not show the migration
    db.sql(f"ALTER TABLE t {migration}")
    assert list(coverage(planned).kept) == ["id"]
    for writer in (old, planned):
        for write in ("INSERT INTO t VALUES (1)", "UPDATE t SET id = 2 WHERE id = 1", "DELETE FROM t WHERE id = 2"):
            since = moment(planned)
            writer.rows(write + "; COMMIT")
            assert changes(planned, since) == [MARKER]
    db.watch("t")
    assert effect(db, "INSERT INTO t VALUES (1)")[0][0] == 1


def test_at_most_32_columns_are_kept_and_indexed_ones_come_first(db):
    names = [f"c{n}" for n in range(40)]
    db.sql(f"CREATE TABLE wide ({' int, '.join(names)} int UNIQUE)")
    db.watch("--columns", "c38", "wide")
    assert list(coverage(db.connect(), "wide").kept) == names[:30] + names[38:]
    assert "at most 32 columns" in apply(db, "watch", "--columns", ",".join(names[:32]), "wide").stderr


def test_a_table_without_a_kept_column_still_counts_its_rows(db):
    db.sql("CREATE TABLE u (body text)")
    db.watch("u")
    assert coverage(db.connect(), "u") == (["u"], True, {})
    assert effect(db, "INSERT INTO u VALUES ('a'), ('b')", "u") == [(1, "-")] * 2


@pytest.mark.parametrize("size, expected", [(1024, [(1, "1 0 " + "x" * 1024)]), (1025, [MARKER]), (9000, [MARKER]),
                                            (10 ** 7, [MARKER])], ids=str)
def test_a_long_value_gives_a_marker(db, size, expected):
    db.watch("--columns", "body", "t")
    assert effect(db, f"INSERT INTO t VALUES (1, 0, repeat('x', {size}))") == expected
    assert db.server.value("SELECT max(pg_column_size(gained)) FROM pgkeyset.entries") < 1100


@pytest.mark.parametrize("migration, kept, image", [
    ("RENAME k TO kind", ["id"], "20 -"),
    ("DROP k", ["id"], "20 -"),
    ("DROP k, ADD k int DEFAULT 7", ["id", "k"], "20 7"),
    ("DROP k, ADD k date DEFAULT 'infinity'", ["id"], "20 infinity"),
    ("RENAME k TO x; ALTER TABLE t RENAME id TO k; ALTER TABLE t RENAME x TO id", ["id", "k"], "2 20"),
    ("ALTER k TYPE numeric(3, 1)", ["id"], "20 2.0"),
    ("ADD extra int DEFAULT 1", ["id", "k"], "20 2"),
    ("RENAME TO u; ALTER TABLE u RENAME TO t", ["id", "k"], "20 2"),
])
def test_a_migration_fails_no_write_and_the_lookup_names_what_is_still_kept(db, migration, kept, image):
    db.watch("t")
    session = db.connect()
    session.rows("DELETE FROM t WHERE body = md5('1')")  # so that the trigger has a plan
    db.sql(f"ALTER TABLE t {migration}")
    since = moment(session)
    session.rows("DELETE FROM t WHERE body = md5('2')")
    assert (list(coverage(session).kept), changes(session, since)) == (kept, [(-1, image)])


def test_a_column_is_not_read_through_a_users_cast(db):
    db.watch("t")
    session = db.connect()
    session.rows("BEGIN; CREATE FUNCTION zero(text) RETURNS int RETURN 0; CREATE CAST (text AS int) WITH FUNCTION zero")
    assert coverage(session).kept == {}


@pytest.mark.parametrize("table, whole, relations, has_images", [
    ("t", True, ["t"], True), ("t", False, ["t"], True), ("tree", True, ["tree"], True),
    ("tree", False, ["tree"], False), ("branch", True, ["tree"], False), ("leaf", True, ["tree"], False),
    ("base", True, ["base", "heir", "second"], False), ("base", False, ["base"], False),
    ("heir", True, ["base", "heir", "second"], False), ("both_", True, ["t", "tree"], False),
    ("plain", True, None, None), ("half", True, None, None), ("frozen", True, None, None),
])
def test_the_lookup_names_the_entries_that_cover_a_mention(db, table, whole, relations, has_images):
    db.sql(TREE + "CREATE TABLE base (a int); CREATE TABLE second (); CREATE TABLE heir () INHERITS (base, second);"
           "CREATE VIEW both_ AS SELECT id FROM t WHERE k IN (SELECT k FROM leaf); CREATE TABLE plain ();"
           "CREATE VIEW half AS SELECT FROM both_, plain; CREATE MATERIALIZED VIEW frozen AS TABLE t")
    db.watch("t", "tree", "base")
    found = coverage(db.connect(), table, whole)
    assert found[:2] == (relations, has_images) and bool(found.kept) == has_images if relations else found is None


@pytest.mark.parametrize("change", [
    "ALTER TABLE leaf DISABLE TRIGGER pgkeyset_update_v2", "ALTER TABLE leaf ENABLE TRIGGER ALL",
    "ALTER TABLE leaf ENABLE REPLICA TRIGGER pgkeyset_insert_v2", "DROP TRIGGER pgkeyset_truncate_v2 ON branch",
    "ALTER TABLE leaf ENABLE TRIGGER pgkeyset_truncate_v2", "ALTER TABLE other ENABLE TRIGGER pgkeyset_replica_v2",
    "CREATE TABLE late PARTITION OF tree FOR VALUES FROM (100) TO (200)",
    "CREATE TABLE top (LIKE tree) PARTITION BY LIST (k); ALTER TABLE top ATTACH PARTITION tree DEFAULT",
])
def test_a_tree_with_a_gap_is_not_journaled_until_watch_runs_again(db, change):
    db.sql(TREE)
    db.watch("tree")
    db.sql(change)
    assert coverage(db.connect(), "tree") is None
    db.watch("tree")
    assert coverage(db.connect(), "tree")


def test_partitions_with_another_layout_give_no_images_and_a_detached_one_its_own(db):
    db.sql(TREE + "CREATE TABLE late (k int, id int)")
    db.watch("tree", "late")
    db.sql("ALTER TABLE tree ATTACH PARTITION late FOR VALUES FROM (100) TO (200)")
    assert coverage(db.connect(), "tree") == (["tree"], False, {})
    db.watch("tree")
    assert effect(db, "INSERT INTO late (id, k) VALUES (100, 1)", "tree") == [(1, "100 1")]
    db.sql("ALTER TABLE tree DETACH PARTITION late")
    assert coverage(db.connect(), "late") == (["late"], True, {"id": "(image[1]::pg_catalog.int4)",
                                                               "k": "(image[2]::pg_catalog.int4)"})
    assert effect(db, "DELETE FROM late", "late") == [(-1, "100 1")]


def test_the_lookup_locks_no_table_and_lists_what_readers_depend_on(db):
    db.sql(TREE)
    session = db.connect()
    assert lookup(session, "tree") == []
    db.watch("tree")
    assert lookup(session, "t") == []
    session.rows("BEGIN")
    listed = ",".join(row[1] for row in lookup(session, "tree") if row[0] in ("table", "routine"))
    assert session.value("SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND relation >= 16384") == 0
    names = session.rows(f"SELECT relname FROM pg_class WHERE oid IN ({listed})"
                         f" UNION SELECT substring(proname FROM '^[a-z_]+') FROM pg_proc WHERE oid IN ({listed})")
    assert {name for name, in names} >= {"entries", "journal", "changes_since", "moment", "note_rows_v"}
