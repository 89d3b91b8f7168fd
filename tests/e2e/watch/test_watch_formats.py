"""Format version 1, a stored sample of version 2, and versions to come."""

from pathlib import Path

import pytest

from watching import TREE, TRIGGERS, apply, coverage, effect, has_schema

pytestmark = pytest.mark.plain

VERSION_1 = (Path(__file__).parents[1] / "released/watch_v1.sql").read_text()  # each watches the table t
VERSION_2 = Path(__file__).with_name("watch_v2.sql").read_text()
OLD_OBJECTS = ("SELECT (SELECT count(*) FROM pg_proc WHERE proname IN ('note_change_v1', 'free_slot', 'skip_row'))"
               " + count(to_regclass('pgkeyset.changes'))")


def old_watch(rig, *tables):
    rig.sql(VERSION_1.replace("E't'", ", ".join(f"'{table}'" for table in tables)))


def test_watch_upgrades_every_old_table_and_removes_the_old_objects(db):
    db.sql(TREE + "CREATE TABLE u (n int)")
    old_watch(db, "t", "tree")
    db.watch("u")
    assert "_v1" not in db.sql(TRIGGERS) and db.server.value(OLD_OBJECTS) == 0
    assert all(coverage(db.connect(), table).has_images for table in ("t", "tree", "u"))
    assert effect(db, "DELETE FROM t WHERE id = 10") == [(-1, "10 1")]


def test_an_old_table_that_the_role_may_not_upgrade_keeps_counting(db, roles):
    ann, _ = roles
    db.sql(f"CREATE TABLE hers (n int); ALTER TABLE hers OWNER TO {ann}; CREATE TABLE u ();"
           "CREATE FOREIGN DATA WRAPPER nowhere; CREATE SERVER nowhere FOREIGN DATA WRAPPER nowhere")
    db.cleanup.callback(db.sql, "DROP FOREIGN DATA WRAPPER nowhere CASCADE")
    old_watch(db, "t", "hers")
    assert "owner must make the first run" in apply(db, "watch", "hers", user=ann).stderr
    db.sql("CREATE FOREIGN TABLE far () INHERITS (t) SERVER nowhere")
    db.watch("u")
    assert coverage(db.connect(), "hers") and not coverage(db.connect(), "t")
    assert apply(db, "watch", "hers", user=ann).stderr == ""
    db.sql("DELETE FROM ONLY t")
    assert db.server.value("SELECT sum(weight) FROM pgkeyset.changes") == 1
    db.unwatch("t", "u", "hers")
    assert not has_schema(db)


def test_unwatch_removes_old_objects(db):
    old_watch(db, "t")
    db.unwatch("t")
    assert not db.sql(TRIGGERS) and not has_schema(db)


def test_the_old_script_refuses_the_new_format(db):
    db.watch("t")
    assert "has format version 2" in db.server.psql(VERSION_1).stderr


@pytest.mark.parametrize("command", ["watch", "unwatch"])
def test_a_newer_format_is_refused(db, command):
    db.watch("t")
    db.sql("ALTER FUNCTION pgkeyset.note_change_v2 RENAME TO note_change_v3")
    assert "has format version 3" in apply(db, command, "t").stderr
    assert db.sql(TRIGGERS)


def test_the_stored_sample_of_version_2_still_works(db):
    db.sql(VERSION_2 + "CREATE TABLE u (n int)")
    assert list(coverage(db.connect()).kept) == ["id", "k", "body"]
    assert effect(db, "INSERT INTO t VALUES (1, 2, 'x')") == [(1, "1 2 x")]
    db.watch("t", "u")
    assert effect(db, "DELETE FROM t WHERE id = 1") == [(-1, "1 2 x")]
    assert effect(db, "INSERT INTO u VALUES (1)", "u") == [(1, "1")]
    db.unwatch("t", "u")
    assert not has_schema(db)
