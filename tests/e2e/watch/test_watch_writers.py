"""Writers never wait or fail because of the journal, and it trims itself."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from watching import LEVELS, MARKER, TREE, changes, entries, moment

pytestmark = pytest.mark.plain

KEPT = 100  # statements of 1,000 rows; nearly each of them trims
PREDICATE_LOCKS = "SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'"


def batch(table="u"):
    return f"INSERT INTO {table} SELECT generate_series(1, 1000);"


def fill(session, batches, level="READ COMMITTED", table="u"):
    for _ in range(batches):
        session.rows(f"BEGIN ISOLATION LEVEL {level}; {batch(table)} COMMIT")


@pytest.fixture
def busy(db):
    db.sql("CREATE TABLE u (n int); CREATE TABLE v (n int)")
    db.watch("t", "u", "v")
    return db


@pytest.mark.parametrize("level", LEVELS)
def test_open_and_prepared_writers_do_not_wait_for_each_other(busy, level):
    writers = [busy.connect(options="-c lock_timeout=1s") for _ in range(12)]
    fill(writers[0], KEPT + 10)  # so that each of the writers below would trim
    since = moment(writers[0], "u")
    for at, writer in enumerate(writers):
        writer.rows(f"BEGIN ISOLATION LEVEL {level}; {batch()}")
        if at < 5:
            writer.rows(f"PREPARE TRANSACTION 'w{at}'")
    for at, writer in enumerate(writers):
        writer.rows(f"COMMIT PREPARED 'w{at}'" if at < 5 else "COMMIT")
    assert [sign for sign, _ in changes(writers[0], since, "u", 99999)] == [1] * 12000


@pytest.mark.parametrize("level", LEVELS[1:])
def test_a_writer_with_a_snapshot_older_than_a_trim_does_not_fail(busy, level):
    old, other = busy.connect(), busy.connect()
    fill(other, KEPT + 10)
    old.rows(f"BEGIN ISOLATION LEVEL {level}; SELECT 1")
    fill(other, 5)
    since = moment(other, "u")
    old.rows(batch() * 5)
    assert other.value(PREDICATE_LOCKS) == 0
    old.rows("COMMIT")
    assert len(changes(other, since, "u")) == 5000


def test_serializable_writers_of_many_tables_hold_no_predicate_lock(db):
    tables = [f"t{n}" for n in range(5)]
    db.sql("".join(f"CREATE TABLE {table} ();" for table in tables))
    db.watch(*tables)
    writer = db.connect()
    for _ in range(20):
        writer.rows("BEGIN ISOLATION LEVEL SERIALIZABLE; SAVEPOINT s;"
                    + "".join(f"INSERT INTO {table} DEFAULT VALUES;" for table in tables))
        assert writer.value(PREDICATE_LOCKS) == 0
        writer.rows("COMMIT")


def test_serializable_writers_that_trim_two_tables_both_commit(busy):
    one, other = busy.connect(), busy.connect()
    for table in "uv":
        fill(one, KEPT + 10, table=table)
    for _ in range(5):
        one.rows(f"BEGIN ISOLATION LEVEL SERIALIZABLE; {batch('u')}")
        other.rows(f"BEGIN ISOLATION LEVEL SERIALIZABLE; {batch('v')}")
        one.rows(batch("v"))
        other.rows(batch("u"))
        one.rows("COMMIT")
        other.rows("COMMIT")
    assert one.value("SELECT count(*) FROM u") == (KEPT + 20) * 1000


def test_a_serializable_trim_locks_neither_the_whole_journal_nor_its_index(busy):
    writer = busy.connect()
    writer.rows("DO 'BEGIN FOR n IN 1..1000 LOOP INSERT INTO u VALUES (n); END LOOP; END'")
    fill(writer, KEPT - 10)
    writer.rows("BEGIN ISOLATION LEVEL SERIALIZABLE;" + batch() * 30)
    assert writer.value("SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock' AND locktype <> 'page'") == 0
    writer.rows("COMMIT")
    assert entries(busy) < 200


@pytest.mark.parametrize("level", LEVELS)
def test_concurrent_writers_are_all_recorded(busy, level):
    def write(writer):
        for turn in range(60):
            rows = 1000 if turn % 6 == 0 else 1
            writer.rows(f"BEGIN ISOLATION LEVEL {level}; INSERT INTO u SELECT generate_series(1, {rows}); COMMIT")

    reader = busy.connect()
    fill(reader, KEPT)
    since = moment(reader, "u")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, [busy.connect() for _ in range(6)]))
    assert reader.rows(f"SELECT count(*), sum(sign) FROM pgkeyset.changes_since(ARRAY['u'::regclass], '{since}',"
                       " 99999)") == [("60300", "60300")]


@pytest.mark.parametrize("level", LEVELS)
def test_the_journal_trims_itself_and_only_older_moments_get_a_marker(busy, level):
    writer = busy.connect()
    old, quiet = moment(writer, "u"), moment(writer)
    writer.rows("DELETE FROM t WHERE id = 10")
    fill(writer, 2 * KEPT, level)
    recent = moment(writer, "u")
    fill(writer, 10, level)
    assert KEPT <= writer.value("SELECT count(gained) FROM pgkeyset.entries") <= 1.2 * KEPT
    assert entries(busy) <= 1.3 * KEPT
    assert changes(writer, old, "u", 10 ** 6)[-1] == MARKER
    assert [sign for sign, _ in changes(writer, recent, "u")] == [1] * 10000
    assert changes(writer, quiet) == [(-1, "10 1")]


def test_a_moment_that_missed_only_a_trimmed_transaction_gets_a_marker(busy):
    slow, writer = busy.connect(), busy.connect()
    slow.rows("BEGIN; INSERT INTO u VALUES (-1)")
    fill(writer, KEPT + 10)
    since = moment(writer, "u")
    slow.rows("COMMIT")
    assert changes(writer, since, "u") == [(1, "-1")]
    while writer.value("SELECT count(*) FROM pgkeyset.entries WHERE gained[1][1] = '-1'"):
        fill(writer, 1)
    assert changes(writer, since, "u", 10 ** 6)[-1] == MARKER
    assert entries(busy) <= 1.3 * KEPT


def test_vacuum_keeps_the_journals_files_from_growing(rig):
    alone = rig.private()  # another test's open snapshot would keep old row versions alive
    alone.sql("CREATE TABLE u (n int)")
    alone.watch("u")
    writer, sizes = alone.connect(), []
    for _ in range(6):
        fill(writer, KEPT)
        writer.rows("VACUUM pgkeyset.entries")
        sizes.append(writer.value("SELECT pg_total_relation_size('pgkeyset.entries')"))
    assert sizes[5] <= 1.2 * sizes[2], sizes


def test_a_writers_session_is_left_as_it_was(db):
    db.sql("CREATE TABLE u (id serial, at timestamptz DEFAULT now(), f float8)")
    db.watch("u")
    writer = db.connect()
    state = "SELECT lastval(), random(), current_setting('DateStyle'), current_setting('TimeZone'), current_user"
    writer.rows("SET DateStyle = German; SET TimeZone = 'Asia/Tokyo'; CREATE TABLE plain (id serial, f float8)")
    write = "SELECT setseed(0); INSERT INTO {} (f) SELECT generate_series(1, 1000);"
    assert writer.rows(write.format("u") + state) == writer.rows(write.format("plain") + state)


def test_enabling_all_triggers_adds_no_entry_and_no_work_for_each_row(db):
    db.watch("t")
    db.sql("ALTER TABLE t DISABLE TRIGGER ALL; ALTER TABLE t ENABLE TRIGGER ALL")
    writer = db.connect(options="-c track_functions=all")
    since = moment(writer)
    writer.rows("BEGIN; DELETE FROM t")
    assert writer.value("SELECT sum(calls) FROM pg_stat_xact_user_functions WHERE funcname ~ '^note_'") == 1
    assert [sign for sign, _ in changes(writer, since)] == [-1] * 100


@pytest.mark.parametrize("counts", ["on", "off"])
def test_a_transaction_of_many_statements_records_each_and_takes_no_further_id(busy, counts):
    writer = busy.connect(options=f"-c track_counts={counts}")
    since = moment(writer, "u")
    writer.rows("BEGIN; SAVEPOINT s;" + "INSERT INTO u VALUES (0);" * 3 + "ROLLBACK TO s; RELEASE s;"
                + "INSERT INTO u VALUES (1);" * 50)
    assert writer.value("SELECT count(*) FROM pgkeyset.entries WHERE xmin = xid(pg_current_xact_id())") == 50
    writer.rows("COMMIT")
    assert changes(writer, since, "u") == [(1, "1")] * 50


def test_the_key_tells_entries_apart_without_the_clock(busy):
    busy.sql("BEGIN; INSERT INTO u VALUES (1); SAVEPOINT s; INSERT INTO u VALUES (2); SAVEPOINT r; DELETE FROM u;"
             "ROLLBACK TO r; RELEASE s; UPDATE u SET n = 3; COMMIT")
    assert busy.server.value("SELECT count(DISTINCT number) FROM pgkeyset.entries") == 3


def test_a_statement_that_changes_no_row_takes_no_transaction_id(busy):
    assert busy.sql("BEGIN; DELETE FROM u; UPDATE u SET n = 1; INSERT INTO u TABLE v;"
                    "SELECT pg_current_xact_id_if_assigned() IS NULL") == "t\n"


def test_single_row_writes_to_a_partition_trim_its_root_once_in_about_a_thousand(db):
    db.sql(TREE)
    db.watch("tree")
    db.sql("DO 'BEGIN FOR n IN 1..20000 LOOP INSERT INTO leaf VALUES (1, n); END LOOP; END'")
    assert 1 <= db.server.value("SELECT cardinality(floors) FROM pgkeyset.trims WHERE relation = 'tree'::regclass") < 60
