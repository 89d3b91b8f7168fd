"""Where PostgreSQL gives a trigger wrong rows for a MERGE, the journal has a marker."""

import pytest

from harness.wire import SYNC, errors, statement
from watching import MARKER, TREE, changes, effect, moment

pytestmark = [pytest.mark.plain, pytest.mark.since(15)]

FIXED = {15: 16, 16: 12, 17: 8, 18: 2}  # the minor releases from which a MERGE into a plain table is believed
AFTER_AN_INSERT = ("MERGE INTO tree USING (VALUES (2), (3)) v (n) ON id = n"
                   " WHEN MATCHED THEN UPDATE SET k = 5 WHEN NOT MATCHED THEN INSERT VALUES (n, 7)")
MOVING = "merge/* */into tree USING (SELECT) v ON id = 3 WHEN MATCHED THEN UPDATE SET id = 500"
UPDATE = "UPDATE tree SET k = 5 WHERE id = 3 AND 'merge' <> 'removed'"
IN_A_BLOCK = "DO $$BEGIN {}; END$$"


@pytest.fixture
def tree(db):
    db.sql(TREE + "INSERT INTO tree VALUES (1, 0), (3, 0)")
    db.watch("tree")
    return db


@pytest.mark.parametrize("merge", [AFTER_AN_INSERT, MOVING], ids=["after an insert", "moving"])
@pytest.mark.parametrize("frame", [
    "{}", IN_A_BLOCK, "DO $$BEGIN EXECUTE '{}'; END$$", "PREPARE m AS {}; EXECUTE m",
    "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS '{}; SELECT 1'; UPDATE t SET k = f() WHERE id = 10",
    "CREATE PROCEDURE p() LANGUAGE sql AS '{}'; DO $$BEGIN CALL p(); END$$"])
def test_a_merge_that_updates_a_partitioned_table_leaves_a_marker(tree, merge, frame):
    assert MARKER in effect(tree, frame.format(merge), "tree")


def test_a_prepared_merge_is_told_from_a_prepared_update(tree):
    writer = tree.connect()
    for write, expected in (UPDATE, [(-1, "3 0"), (1, "3 5")]), (MOVING, [MARKER]):
        since = moment(writer, "tree")
        assert not errors(writer.ask(statement(write) + SYNC))
        assert changes(writer, since, "tree") == expected


@pytest.mark.parametrize("frame", ["{}", IN_A_BLOCK])
def test_an_update_of_a_partitioned_table_keeps_its_images(tree, frame):
    assert effect(tree, frame.format(UPDATE), "tree") == [(-1, "3 0"), (1, "3 5")]


def test_a_long_message_is_not_searched(tree):
    assert effect(tree, f"{UPDATE} AND '{'x' * 65536}' <> ''", "tree") == [MARKER]


@pytest.mark.parametrize("merge, expected", [
    ("WITH other AS (INSERT INTO chain VALUES (3)) MERGE INTO chain USING (SELECT) v ON false"
     " WHEN NOT MATCHED THEN INSERT VALUES (4)", [(1, "3 -"), (1, "4 -")]),
    ("MERGE INTO chain USING (SELECT) v ON id = 1 WHEN MATCHED THEN DELETE", [(-1, "1 -"), (-1, "2 1")]),
], ids=["CTE", "cascade"])
def test_a_merge_beside_another_write_is_recorded_whole_or_leaves_a_marker(db, merge, expected):
    db.sql("CREATE TABLE chain (id int PRIMARY KEY, up int REFERENCES chain ON DELETE CASCADE);"
           "INSERT INTO chain VALUES (1, NULL), (2, 1)")
    db.watch("chain")
    major, minor = divmod(db.server.value("SHOW server_version_num"), 10000)
    assert effect(db, merge, "chain") == ([MARKER] if minor < FIXED.get(major, 0) else expected)
