"""A foreign partition or child that a watched table gains fails no write."""

import pytest

from watching import MARKER, apply, coverage, dump, effect, has_schema

pytestmark = pytest.mark.plain

TABLES = """
CREATE TABLE remote (id int, k int);
CREATE TABLE base (id int, k int);
CREATE TABLE heir () INHERITS (base);
CREATE TABLE keyless (id int, k int) PARTITION BY RANGE (id);
CREATE TABLE branch PARTITION OF keyless FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (id);
CREATE TABLE near PARTITION OF keyless DEFAULT;
CREATE TABLE keyed (id int PRIMARY KEY, k int) PARTITION BY RANGE (id);
CREATE TABLE keyed_near PARTITION OF keyed FOR VALUES FROM (100) TO (200);
"""
FAR = "SERVER here OPTIONS (table_name 'remote')"
PARTITION = f"CREATE FOREIGN TABLE far PARTITION OF branch DEFAULT {FAR}"
LOOSE = f"CREATE FOREIGN TABLE far (id int, k int) {FAR};"
EVENT_TRIGGERS = "SELECT count(*) FROM pg_event_trigger"


@pytest.fixture
def wrapped(db):
    """A database with a foreign server, which is the database itself."""
    db.sql(TABLES + "CREATE EXTENSION postgres_fdw; CREATE SERVER here FOREIGN DATA WRAPPER postgres_fdw"
           f" OPTIONS (host '127.0.0.1', port '{db.server.port}', dbname 'postgres');"
           "CREATE USER MAPPING FOR postgres SERVER here")
    return db


def write_through(db, parent):
    session = db.connect()
    session.rows(f"INSERT INTO {'far' if parent == 'base' else parent} VALUES (1, 0), (2, 0)")
    session.rows(f"UPDATE {parent} SET k = 7; DELETE FROM {parent} WHERE id = 2")
    assert session.rows("TABLE remote") == [("1", "7")]
    assert coverage(session, parent) is None


@pytest.mark.parametrize("parent, migration", [
    ("keyless", PARTITION),
    ("keyless", "SET session_replication_role = replica;" + PARTITION),
    ("keyed", LOOSE + "ALTER TABLE far ALTER id SET NOT NULL;"
     "ALTER TABLE keyed DROP CONSTRAINT keyed_pkey; ALTER TABLE keyed ATTACH PARTITION far DEFAULT"),
    ("base", f"CREATE FOREIGN TABLE far () INHERITS (heir) {FAR}"),
    ("base", LOOSE + "ALTER FOREIGN TABLE far INHERIT base"),
], ids=["partition", "replica mode", "attached", "grandchild", "adopted"])
def test_a_foreign_member_fails_no_write_and_watch_mends_the_tree_once_it_is_gone(wrapped, parent, migration):
    wrapped.watch(parent, "t")
    wrapped.sql(migration)
    write_through(wrapped, parent)
    assert effect(wrapped, "DELETE FROM t WHERE id = 10") == [(-1, "10 1")]
    wrapped.sql("DROP FOREIGN TABLE far")
    assert effect(wrapped, f"INSERT INTO {parent} VALUES (100, 1)", parent) == [MARKER]
    wrapped.watch(parent)
    assert effect(wrapped, f"DELETE FROM {parent}", parent) == [(-1, "100 1")]


def test_without_a_superuser_a_table_that_may_gain_a_foreign_partition_gets_markers(wrapped, roles):
    ann, _ = roles
    wrapped.sql(f"GRANT CREATE ON DATABASE postgres TO {ann};" + "".join(
        f"ALTER TABLE {table} OWNER TO {ann};" for table in ("keyless", "branch", "near", "keyed", "keyed_near")))
    done = apply(wrapped, "watch", "keyless", "keyed", user=ann)
    assert done.returncode == 0 and "keyless may gain a foreign partition" in done.stderr
    assert wrapped.server.value(EVENT_TRIGGERS) == 0
    assert effect(wrapped, "INSERT INTO keyed VALUES (100, 1)", "keyed") == [(1, "100 1")]
    assert effect(wrapped, "INSERT INTO keyless VALUES (100, 1)", "keyless") == [MARKER]
    wrapped.sql(PARTITION)
    write_through(wrapped, "keyless")


def test_the_event_trigger_exists_only_beside_a_wrapper_and_a_watched_table(wrapped):
    for change, command, expected in (("SELECT", "watch", 1), ("DROP EXTENSION postgres_fdw CASCADE", "watch", 0),
                                      ("CREATE EXTENSION postgres_fdw", "watch", 1), ("SELECT", "unwatch", 0)):
        wrapped.sql(change)
        wrapped.watch("t", command=command)
        assert wrapped.server.value(EVENT_TRIGGERS) == expected
    assert not has_schema(wrapped)


def test_a_restored_dump_still_admits_a_foreign_partition(wrapped):
    wrapped.watch("keyless")
    wrapped.sql("DROP TABLE keyed")  # --clean cannot drop its key
    wrapped.sql(dump(wrapped, "--clean"))
    wrapped.sql(PARTITION)
    write_through(wrapped, "keyless")


def test_the_schemas_owner_cannot_supply_the_event_triggers_code_but_can_unwatch(wrapped, roles):
    ann, _ = roles
    wrapped.sql(f"ALTER TABLE t OWNER TO {ann}; CREATE SCHEMA pgkeyset AUTHORIZATION {ann}; SET ROLE {ann};"
                "CREATE FUNCTION pgkeyset.admit_foreign() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END'")
    wrapped.watch("t")
    owner = wrapped.sql("SELECT proowner::regrole FROM pg_event_trigger JOIN pg_proc p ON p.oid = evtfoid")
    assert owner == "postgres\n"
    apply(wrapped, "unwatch", "t", user=ann)
    assert not has_schema(wrapped) and wrapped.server.value(EVENT_TRIGGERS) == 0
