"""Dumps, restores and logical replication."""

import pytest

from harness import wait_for
from watching import MARKER, TREE, TRIGGERS, apply, changes, coverage, dump, effect, entries, has_schema, moment

pytestmark = pytest.mark.plain

READY = "SET pgkeyset.subscribers_ready = on;"


@pytest.fixture
def linked(rig):
    """A publisher of all tables, and its subscriber."""
    publisher, subscriber = rig.private(settings="wal_level = logical"), rig.private()
    for side in (publisher, subscriber):
        side.table("t", 0)
    publisher.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    subscriber.sql(f"CREATE SUBSCRIPTION copy CONNECTION 'host=127.0.0.1 port={publisher.server.port} user=postgres'"
                   " PUBLICATION everything")
    return publisher, subscriber


def replicate(publisher, subscriber, row):
    wait_for(lambda: subscriber.server.value("SELECT count(*) FROM pg_subscription_rel WHERE srsubstate <> 'r'") == 0,
             "the first copy")
    publisher.sql(f"INSERT INTO t VALUES ({row})")
    wait_for(lambda: subscriber.server.value(f"SELECT count(*) FROM t WHERE id = {row}"), "replication")


@pytest.mark.parametrize("options", [[], ["--schema-only"], ["--schema-only", "--no-privileges", "--no-owner"]])
def test_a_restored_dump_is_still_watched(db, options):
    db.sql(TREE + "ALTER TABLE t DROP k, ADD at date")
    db.watch("--columns", "body", "t", "tree")
    db.sql("DELETE FROM t WHERE id = 10")
    triggers, script = db.sql(TRIGGERS), dump(db, "-npgkeyset", "-nscratch", *options)
    db.sql("DROP SCHEMA pgkeyset, scratch CASCADE;" + script)
    assert db.sql(TRIGGERS) == triggers
    assert list(coverage(db.connect()).kept) == ["id", "body", "at"]
    assert effect(db, "INSERT INTO t VALUES (1, 'x', '2024-02-01')") == [(1, "1 x 2024-02-01")]
    assert effect(db, "INSERT INTO other VALUES (2, 100)", "tree") == [(1, "100 2")]


def test_restored_entries_neither_count_nor_show(rig):
    source, target = rig.private(), rig.private()
    for side in (source, target):  # alike, so that the OIDs are equal
        side.table("t", 10)
        side.watch("t")
    source.sql("DO 'BEGIN FOR n IN 1..200 LOOP UPDATE t SET k = n; COMMIT; END LOOP; END'")
    reader = target.connect()
    since = moment(reader)
    target.sql(dump(source, "--data-only", "--disable-triggers", "-npgkeyset"))
    assert reader.value(f"SELECT count(*) FROM pgkeyset.entries WHERE relation = 't'::regclass"
                        f" AND NOT pg_visible_in_snapshot(writer, '{since}')") >= 190
    assert (changes(reader, since), reader.rows("TABLE pgkeyset.journal")) == ([], [])
    target.watch("t")
    assert entries(target) == 0


def test_a_dump_of_the_data_alone_can_be_loaded_where_it_came_from(db):
    db.watch("t")
    db.sql("DELETE FROM t WHERE id > 10")
    script = dump(db, "--data-only", "-npgkeyset", "-nscratch")
    assert effect(db, "DELETE FROM t;" + script) == [(-1, "10 1"), (1, "10 1")]
    assert entries(db) == 3


def test_watch_refuses_under_a_publication_of_all_tables_until_the_subscribers_are_ready(linked):
    publisher, subscriber = linked
    assert "on each subscriber first" in apply(publisher, "watch", "t").stderr
    assert not has_schema(publisher)
    replicate(publisher, subscriber, 1)
    subscriber.watch("t")
    publisher.sql(READY + publisher.run("watch", "t").stdout)
    replicate(publisher, subscriber, 2)
    publisher.watch("t")  # a later run adds no table
    assert "a subscription may still receive" in apply(subscriber, "unwatch", "t").stderr
    replicate(publisher, subscriber, 3)


@pytest.mark.since(15)
def test_watch_refuses_under_a_publication_of_its_schema(db):
    db.sql("CREATE SCHEMA pgkeyset; CREATE PUBLICATION mine FOR TABLES IN SCHEMA pgkeyset")
    db.cleanup.callback(db.sql, "DROP PUBLICATION mine")
    assert "publication mine would send" in apply(db, "watch", "t").stderr


def test_a_subscriber_marks_replicated_writes_in_a_journal_of_its_own(linked):
    publisher, subscriber = linked
    subscriber.watch("t")
    publisher.sql(READY + publisher.run("watch", "t").stdout + "INSERT INTO t VALUES (-2)")
    subscriber.sql("ALTER SUBSCRIPTION copy REFRESH PUBLICATION")
    replicate(publisher, subscriber, -3)
    reader, before = subscriber.connect(), entries(subscriber)
    since = moment(reader)
    publisher.sql("INSERT INTO t SELECT generate_series(1, 100);" + "UPDATE t SET k = k + 1;" * 40
                  + "DELETE FROM t WHERE id = 1; TRUNCATE t")
    replicate(publisher, subscriber, -1)
    assert entries(subscriber) == before + 44
    assert changes(reader, since) == [MARKER]


def test_a_later_publication_fails_no_writer_that_trims(db):
    db.sql("CREATE TABLE u (n int)")
    db.watch("u")
    db.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    db.cleanup.callback(db.sql, "DROP PUBLICATION everything")
    db.sql("INSERT INTO u SELECT generate_series(1, 1000);" * 150)
    assert entries(db) < 130
