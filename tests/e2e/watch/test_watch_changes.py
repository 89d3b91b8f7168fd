"""What pgkeyset.changes_since() and pgkeyset.moment() answer."""

import pytest

from watching import MARKER, TREE, UNCHANGED, changes, effect, entries, moment

pytestmark = pytest.mark.plain

GONE = [(-1, "10 1")]
READS = ("SELECT pg_stat_get_xact_tuples_returned('pgkeyset.entries'::regclass)"
         " + pg_stat_get_xact_tuples_returned('pgkeyset.entries_pkey'::regclass)")


@pytest.mark.parametrize("write, expected", [
    ("INSERT INTO t VALUES (1)", [(1, "1 0")]),
    ("UPDATE t SET k = 2 WHERE id = 10", [*GONE, (1, "10 2")]),
    ("UPDATE t SET body = ''", [UNCHANGED]),
    ("DELETE FROM t WHERE id = 10", GONE),
    ("TRUNCATE t", [MARKER]),
    ("COPY t (id) FROM STDIN;\n1\n2\n\\.\n", [(1, "1 0"), (1, "2 0")]),
    ("INSERT INTO t VALUES (10), (1) ON CONFLICT (id) DO UPDATE SET k = 9", [*GONE, (1, "1 0"), (1, "10 9")]),
    ("WITH gone AS (DELETE FROM t WHERE id = 10 RETURNING id) INSERT INTO t SELECT -id FROM gone",
     [*GONE, (1, "-10 0")]),
    ("CREATE VIEW v AS SELECT * FROM t; DELETE FROM v WHERE id = 10", GONE),
    ("DELETE FROM parent WHERE k = 1", [(-1, image) for image in sorted(f"{id} 1" for id in range(10, 1001, 70))]),
    ("TRUNCATE parent CASCADE", [MARKER]),
    ("SET session_replication_role = replica; UPDATE t SET body = ''", [MARKER]),
    ("SET session_replication_role = replica; TRUNCATE t", [MARKER]),
    ("SET session_replication_role = local; DELETE FROM t WHERE id = 10", GONE),
    ("BEGIN; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; DELETE FROM t WHERE id = 10; COMMIT", GONE),
    ("BEGIN; DELETE FROM t WHERE id = 10; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; COMMIT", GONE),
    ("BEGIN; DELETE FROM t WHERE id = 10; PREPARE TRANSACTION 'w'; COMMIT PREPARED 'w'", GONE),
    pytest.param("MERGE INTO t USING (VALUES (1), (10), (20)) v (id) ON t.id = v.id WHEN MATCHED AND k = 1 THEN DELETE"
                 " WHEN MATCHED THEN UPDATE SET k = 3 WHEN NOT MATCHED THEN INSERT VALUES (v.id)",
                 [*GONE, (-1, "20 2"), (1, "1 0"), (1, "20 3")], marks=pytest.mark.since(15)),
])
def test_every_kind_of_write_is_recorded(db, write, expected):
    db.sql("CREATE TABLE parent (k int PRIMARY KEY); INSERT INTO parent SELECT generate_series(0, 9);"
           "ALTER TABLE t ADD FOREIGN KEY (k) REFERENCES parent ON DELETE CASCADE")
    db.watch("t")
    assert effect(db, write) == expected


def test_nothing_else_is_recorded(db):
    db.table("u", 1)
    db.watch("t", "u")
    db.connect().rows("BEGIN; DELETE FROM t WHERE id = 20")
    assert effect(db, "BEGIN; DELETE FROM t WHERE id = 30; ROLLBACK; SELECT * FROM t WHERE id = 40 FOR UPDATE;"
                      "DELETE FROM u; UPDATE t SET k = 1 WHERE false; VACUUM ANALYZE t, pgkeyset.entries") == []


def test_a_row_that_moves_between_partitions_leaves_and_enters_the_root(db):
    db.sql(TREE + "INSERT INTO tree VALUES (1, 2), (3, 4)")
    db.watch("tree")
    assert effect(db, "UPDATE tree SET id = 500 WHERE id = 1", "tree") == [(-1, "1 2"), (1, "500 2")]
    db.sql("CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';"
           "CREATE TRIGGER swallow BEFORE INSERT ON other FOR EACH ROW EXECUTE FUNCTION swallow()")
    assert effect(db, "UPDATE tree SET id = 600 WHERE id = 3", "tree") == [(-1, "3 4")]
    assert effect(db, "TRUNCATE leaf", "tree") == [MARKER]


def test_a_statement_of_over_a_thousand_rows_is_one_marker(db):
    db.watch("t")
    assert len(effect(db, "INSERT INTO t SELECT generate_series(-1000, -1)")) == 1000
    for write in ("INSERT INTO t SELECT generate_series(2000, 3000)", "UPDATE t SET k = 1", "DELETE FROM t",
                  "SET session_replication_role = replica; INSERT INTO t SELECT generate_series(1, 5000)"):
        before = entries(db)
        assert effect(db, write) == [MARKER]
        assert entries(db) == before + 1


def test_more_changes_than_asked_for_end_in_a_marker(db):
    db.watch("t")
    reader = db.connect()
    since = moment(reader)
    db.sql("DELETE FROM t WHERE id = 10; UPDATE t SET body = ''; UPDATE t SET k = 0 WHERE id = 20")
    assert len(changes(reader, since, most=4)) == 4 and MARKER not in changes(reader, since, most=4)
    assert changes(reader, since, most=3) == [*GONE, UNCHANGED, MARKER]


@pytest.mark.parametrize("since", [None, "4000000000:4000000000:"])
def test_a_missing_or_future_moment_gives_a_marker(db, since):
    db.watch("t")
    assert changes(db.connect(), since) == [MARKER]


def test_an_old_transaction_counts_once_it_commits(db):
    db.watch("t")
    slow, reader = db.connect(), db.connect()
    slow.rows("BEGIN; DELETE FROM t WHERE id = 10")
    db.sql("DELETE FROM t WHERE id = 20")
    (since,), = reader.rows("BEGIN READ ONLY; SELECT pg_current_snapshot()")
    assert changes(reader, since) == []
    slow.rows("COMMIT")
    assert changes(reader, since) == GONE


@pytest.mark.parametrize("on_standby", [False, True])
def test_a_reader_older_than_the_moment_gets_a_marker(rig, on_standby):
    primary = rig.private()
    primary.table("t", 100)
    primary.watch("t")
    side = primary.standby() if on_standby else primary
    oldest, slow, old, new = primary.connect(), primary.connect(), side.connect(), side.connect()

    def commit(write):
        primary.sql(write)
        if on_standby:
            side.server.catch_up(primary.server)

    oldest.rows("BEGIN; DELETE FROM t WHERE id = 30")
    slow.rows("BEGIN; DELETE FROM t WHERE id = 10")
    commit("DELETE FROM t WHERE id = 20")
    old.rows("BEGIN ISOLATION LEVEL REPEATABLE READ")
    early = moment(old)
    slow.rows("COMMIT")
    commit("SELECT")
    late = moment(new)
    assert early.split(":")[:2] == late.split(":")[:2], "only the running transactions tell them apart"
    assert (changes(old, early), changes(old, late)) == ([], [MARKER])
    assert (changes(new, early), changes(new, late)) == (GONE, [])


def test_a_standby_cannot_tell_the_moment_far_behind_an_open_transaction(rig):
    primary = rig.private()
    primary.table("t", 100)
    primary.watch("t")
    standby = primary.standby()
    primary.connect().rows("BEGIN; DELETE FROM t WHERE id = 30")
    primary.sql("DO 'BEGIN FOR n IN 1..5000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END'")
    for write, can_tell in (("CREATE TABLE u ()", True), ("DELETE FROM t WHERE id = 10", False)):
        primary.sql(write)
        standby.server.catch_up(primary.server)
        assert (moment(standby.connect()) is not None) == can_tell


def test_a_transaction_sees_its_own_changes_and_tells_no_moment_after_them(db):
    db.watch("t")
    mine, other = db.connect(), db.connect()
    mine.rows("BEGIN; SELECT pg_current_xact_id()")
    db.sql("DELETE FROM t WHERE id = 20")  # so that the snapshot's xmax is past its own id
    (careless,), = mine.rows("SELECT pg_current_snapshot()")
    since = moment(mine)
    mine.rows("SAVEPOINT s; DELETE FROM t WHERE id = 30")
    assert (moment(mine), changes(mine, since), changes(other, since)) == (None, [(-1, "30 3")], [])
    assert changes(mine, careless) == [MARKER]
    mine.rows("ROLLBACK TO s")
    since = moment(mine)
    mine.rows("DELETE FROM t WHERE id = 10; COMMIT")
    assert changes(other, since) == GONE


def test_the_readers_use_the_calling_statements_snapshot(db):
    db.watch("t")
    reader = db.connect()
    since = moment(reader)
    reader.rows("BEGIN; DECLARE c CURSOR FOR SELECT pgkeyset.moment(ARRAY['t'::regclass]),"
                f" (SELECT count(*) FROM pgkeyset.changes_since(ARRAY['t'::regclass], '{since}', 9))")
    db.sql("DELETE FROM t WHERE id = 10")
    assert reader.rows("FETCH c") == [(since, "0")]


@pytest.mark.parametrize("statistics", ["", "VACUUM ANALYZE pgkeyset.entries"])
def test_a_reader_reads_only_the_entries_that_it_returns(db, statistics):
    db.watch("t")
    db.sql(statistics)  # those of an empty table, on which the reader's plan is made
    slow, reader = db.connect(), db.connect()
    assert changes(reader, moment(reader)) == []
    slow.rows("BEGIN; DELETE FROM t WHERE id = 10")
    db.sql("DO 'BEGIN FOR n IN 1..2000 LOOP UPDATE t SET k = n WHERE id = 20; COMMIT; END LOOP; END'")
    since = moment(reader)
    slow.rows("COMMIT; INSERT INTO t VALUES (1)")
    for session in (reader, db.connect()):
        before = session.value(f"BEGIN; {READS}")
        assert changes(session, since) == [*GONE, (1, "1 0")]
        assert session.value(READS) - before == 2
