"""What the scripts do to the catalog, and which names and command lines they take."""

import subprocess

import pytest

from harness import BINARY
from watching import TREE, TRIGGERS, apply, coverage, effect, entries, has_schema, quoted

NAMES = ["Mixed Case", "a.b", "it's", 'say "x"', "back\\slash\\000", "$pgkeyset$; DROP TABLE t", "$function$ $text$",
         "two\nlines", "%s %I %1$s", ":PORT", "заказы", "select", "a,b", " ", "new", "due", "tg_relid", "image", "r",
         "gone", "lost", "new_rows"]


def test_a_whole_tree_is_watched_from_any_member(db):
    db.sql(TREE)
    db.watch("leaf")
    for table in ("tree", "branch", "leaf"):
        assert effect(db, f"INSERT INTO {table} VALUES (1, 2)", "tree") == [(1, "1 2")]
    assert effect(db, "INSERT INTO other (id, k) VALUES (100, 2)", "tree") == [(1, "100 2")]
    db.unwatch("other")
    assert not db.sql(TRIGGERS)


def test_inheritance_is_followed_through_second_parents(db):
    db.sql("CREATE TABLE second (); CREATE TABLE child () INHERITS (t, second)")
    db.watch("t")
    assert {line.split("|")[0] for line in db.sql(TRIGGERS).split()} == {"t", "second", "child"}


def test_a_second_run_writes_nothing_and_waits_for_no_writer(db):
    db.sql(TREE)
    db.watch("t", "tree")
    db.connect().rows("BEGIN; DELETE FROM t")
    script = db.run("watch", "t", "tree").stdout
    assert db.sql(f"BEGIN; {script} SELECT pg_current_xact_id_if_assigned() IS NULL") == "t\n"


def test_a_second_run_mends_what_has_changed(db):
    db.sql(TREE)
    db.watch("t", "tree")
    whole = db.sql(TRIGGERS)
    db.sql("ALTER TABLE t DISABLE TRIGGER ALL; ALTER TABLE t ENABLE TRIGGER ALL;"
           "ALTER TRIGGER pgkeyset_insert_v2 ON t RENAME TO mine;"
           "DROP TABLE other; CREATE TABLE other PARTITION OF tree DEFAULT;"
           "REVOKE ALL ON pgkeyset.journal FROM PUBLIC")
    db.watch("t", "tree")
    assert db.sql(TRIGGERS) == whole
    assert db.sql("SELECT has_table_privilege('public', 'pgkeyset.journal', 'SELECT')") == "t\n"
    assert effect(db, "INSERT INTO t VALUES (1)") == [(1, "1 0")]


def test_a_script_gives_up_behind_a_long_writer(db):
    db.connect().rows("BEGIN; DELETE FROM t")
    assert "lock timeout" in db.server.psql("SET lock_timeout = 10;" + db.run("watch", "t").stdout).stderr
    assert not has_schema(db)


def test_the_callers_settings_survive(db):
    script = db.run("watch", "t").stdout
    shown = db.sql(f"BEGIN; SET jit = on; {script} SHOW search_path; SHOW lock_timeout; SHOW jit")
    assert shown.split() == ["scratch", "0", "on"]


def test_the_schema_goes_with_the_last_table(db):
    db.table("u", 1)
    db.watch("t", "u")
    db.unwatch("t")
    assert has_schema(db) and "t|" not in db.sql(TRIGGERS)
    db.sql("DROP TABLE u")
    for _ in range(2):
        db.unwatch("u")
        assert not has_schema(db)


def test_what_no_table_needs_is_removed(db):
    db.sql("CREATE TABLE u (a date); CREATE TABLE v (b int)")
    db.watch("t", "u", "v")
    db.sql("DELETE FROM t WHERE id = 10; INSERT INTO u VALUES (now()); INSERT INTO v VALUES (1); DROP TABLE v")
    db.unwatch("u")
    assert entries(db) == 1
    assert db.server.value("SELECT count(*) FROM pg_proc WHERE proname LIKE 'note_rows_v2%'") == 1


def test_unwatch_drops_nothing_that_it_did_not_create(db):
    db.watch("t")
    db.sql("CREATE TABLE pgkeyset.mine ()")
    assert "schema pgkeyset stays" in apply(db, "unwatch", "t").stderr
    assert db.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'pgkeyset'") == "mine\n"


@pytest.mark.parametrize("name", NAMES)
def test_any_name_is_only_a_name(db, name):
    table = column = quoted(name)
    db.sql(f"CREATE TABLE {table} (id int, {column} text)")
    db.sql("SET standard_conforming_strings = off;" + db.run("watch", "--columns", column, f"scratch.{table}").stdout)
    db.watch(table)
    assert set(coverage(db.connect(), table).kept) == {"id", name}
    assert effect(db, f"INSERT INTO {table} VALUES (1, 'x')", table) == [(1, "1 x")]
    assert effect(db, f"ALTER TABLE {table} DROP {column}; DELETE FROM {table}", table) == [(-1, "1 -")]
    db.unwatch(table)
    assert not has_schema(db)


@pytest.mark.parametrize("name, complaint", [("missing", "does not exist"), ("v", "cannot be watched"),
                                             ("t_pkey", "cannot be watched"), ("pg_class", "permission denied")])
def test_one_bad_table_stops_the_whole_script(db, name, complaint):
    db.sql("CREATE VIEW v AS SELECT 1")
    assert complaint in apply(db, "watch", "t", name).stderr
    assert not has_schema(db)


@pytest.mark.parametrize("words", [
    ["watch"], ["watch", ""], ["watch", "t", "--all"], ["watch", "t", "--columns"], ["watch", "--columns", "a"],
    ["watch", "--columns", "a,,b", "t"], ["watch", "--columns=a,", "t"], ["watch", "--columns=", "t"],
    ["watch", "--columnsa", "t"], ["unwatch", "--columns", "a", "t"]])
def test_a_bad_command_line_prints_no_sql(rig, words):
    done = rig.run(*words)
    assert (done.returncode, done.stdout) == (2, "") and "watch" in done.stderr


def test_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        assert subprocess.run([BINARY, "watch", "t"], stdout=full, stderr=subprocess.DEVNULL).returncode == 1
