"""The SQL that `pgkeyset watch` and `unwatch` print. No proxy runs here."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import BINARY, client_tool, wait_for
from harness.wire import Connection, errors, query

LEVELS = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"]
SLOTS = 8  # in the smallest ring
TRIGGERS = ("SELECT tgrelid::regclass, tgname, tgenabled FROM pg_trigger WHERE tgname LIKE 'pgkeyset%'"
            " ORDER BY tgrelid::regclass::text, 2")
TREE = """
CREATE TABLE tree (id int, k int) PARTITION BY RANGE (id);
CREATE TABLE branch PARTITION OF tree FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (id);
CREATE TABLE leaf PARTITION OF branch FOR VALUES FROM (0) TO (100);
CREATE TABLE other PARTITION OF tree DEFAULT;
"""
# A failing twin of each operator on integers and times, and of each function on transactions.
SHADOWS = r"""
SELECT format('CREATE FUNCTION scratch.%I(%s) RETURNS %s LANGUAGE plpgsql AS %L', proname,
              oidvectortypes(proargtypes), prorettype::regtype, 'BEGIN RAISE $$shadow$$; END')
FROM pg_proc WHERE proname ~ '^(now$|pg_current_(xact|snap)|pg_snapshot_x|int(8|48|84)|timestamptz_ne$)'
    AND NOT EXISTS (SELECT FROM pg_type WHERE oid = ANY (proargtypes || prorettype) AND typtype = 'p') \gexec
SELECT format('CREATE OPERATOR scratch.%s (LEFTARG = %s, RIGHTARG = %s, FUNCTION = scratch.%s)',
              oprname, oprleft::regtype, oprright::regtype, proname)
FROM pg_operator JOIN pg_proc ON pg_proc.oid = oprcode
WHERE proname ~ '^(int(8|48|84)|timestamptz_ne$)' AND oprkind = 'b' \gexec
"""


@pytest.fixture
def db(scratch):
    scratch.table("t", 100)
    return scratch


@pytest.fixture
def roles(db):
    db.sql("CREATE ROLE watch_ann LOGIN; CREATE ROLE watch_bob LOGIN")
    yield "watch_ann", "watch_bob"
    db.server.evict()
    db.sql("DROP OWNED BY watch_ann, watch_bob CASCADE; DROP ROLE watch_ann, watch_bob")


def stamp(rig, *tables):
    ids = ", ".join(f"'{table}'::regclass" for table in tables or ["t"])
    return rig.server.value(f"SELECT sum(weight) FROM pgkeyset.changes WHERE relation IN ({ids})")


def log_rows(rig):
    return rig.server.value("SELECT count(*) FROM pgkeyset.changes")


def has_schema(rig):
    return rig.server.value("SELECT count(to_regnamespace('pgkeyset'))") == 1


def apply(rig, command, *tables, user="postgres"):
    return rig.server.psql(rig.run(command, *tables).stdout, f"-U{user}")


@pytest.mark.parametrize("write", [
    "INSERT INTO t VALUES (1)",
    "UPDATE t SET k = 1 WHERE id = 10",
    "DELETE FROM t WHERE id = 10",
    "TRUNCATE t",
    "COPY t (id) FROM STDIN;\n1\n\\.\n",
    "INSERT INTO t VALUES (10) ON CONFLICT (id) DO UPDATE SET k = 9",
    "WITH gone AS (DELETE FROM t WHERE id = 10 RETURNING id) SELECT * FROM gone",
    "CREATE VIEW v AS SELECT * FROM t; DELETE FROM v WHERE id = 10",
    "DELETE FROM parent WHERE k = 1",
    "TRUNCATE parent CASCADE",
    "SET session_replication_role = replica; UPDATE t SET body = ''",
    "BEGIN; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; DELETE FROM t WHERE id = 10; COMMIT",
    "BEGIN; DELETE FROM t WHERE id = 10; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; COMMIT",
    "BEGIN; DELETE FROM t WHERE id = 10; PREPARE TRANSACTION 'w'; COMMIT PREPARED 'w'",
    pytest.param("MERGE INTO t USING parent p ON t.k = p.k WHEN MATCHED THEN DELETE", marks=pytest.mark.since(15)),
])
def test_every_kind_of_write_raises_the_sum(db, write):
    db.sql("CREATE TABLE parent (k int PRIMARY KEY); INSERT INTO parent SELECT generate_series(0, 9);"
           "ALTER TABLE t ADD FOREIGN KEY (k) REFERENCES parent ON DELETE CASCADE")
    db.watch("t")
    db.sql(write)
    assert stamp(db) == 1


def test_nothing_else_moves_the_sum(db):
    db.table("u", 1)
    db.watch("t", "u")
    db.sql("DELETE FROM t WHERE id = 10")
    db.connect().rows("BEGIN; DELETE FROM t WHERE id = 20")
    db.sql("BEGIN; DELETE FROM t WHERE id = 30; ROLLBACK; SELECT * FROM t WHERE id = 40 FOR UPDATE;"
           "DELETE FROM u; VACUUM ANALYZE t, pgkeyset.changes")
    db.unwatch("u")
    assert (stamp(db), log_rows(db)) == (1, 1)


def test_a_whole_tree_is_watched_from_any_member(db):
    db.sql(TREE)
    db.watch("leaf")
    statement, row = "pgkeyset_watch_v1|A", "pgkeyset_watch_rows_v1|R"
    assert db.sql(TRIGGERS).split() == [f"branch|{statement}", f"leaf|{row}", f"leaf|{statement}",
                                        f"other|{row}", f"other|{statement}", f"tree|{statement}"]
    for done, table in enumerate(["tree", "branch", "leaf"], 1):
        db.sql(f"INSERT INTO {table} VALUES (1)")
        assert stamp(db, "tree", "branch", "leaf", "other") == done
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
           "DROP TABLE other; CREATE TABLE other PARTITION OF tree DEFAULT;"
           "REVOKE ALL ON pgkeyset.changes FROM PUBLIC")
    db.watch("t", "tree")
    assert db.sql(TRIGGERS) == whole
    assert db.sql("SELECT has_table_privilege('public', 'pgkeyset.changes', 'SELECT')") == "t\n"


def test_the_callers_settings_survive(db):
    script = db.run("watch", "t").stdout
    assert db.sql(f"BEGIN; {script} SHOW search_path; SHOW lock_timeout").split() == ["scratch", "0"]


def test_the_schema_goes_with_the_last_table(db):
    db.table("u", 1)
    db.watch("t", "u")
    db.unwatch("t")
    assert has_schema(db) and "t|" not in db.sql(TRIGGERS)
    db.sql("DROP TABLE u")
    for _ in range(2):
        db.unwatch("u")
        assert not has_schema(db)


def test_unwatch_drops_nothing_that_it_did_not_create(db):
    db.watch("t")
    db.sql("CREATE TABLE pgkeyset.mine ()")
    assert "schema pgkeyset stays" in apply(db, "unwatch", "t").stderr
    assert db.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'pgkeyset'") == "mine\n"


@pytest.mark.parametrize("command", ["watch", "unwatch"])
def test_a_newer_format_is_refused(db, command):
    db.watch("t")
    db.sql("ALTER FUNCTION pgkeyset.note_change_v1 RENAME TO note_change_v2")
    assert "has format version 2" in apply(db, command, "t").stderr
    assert db.sql(TRIGGERS)


@pytest.mark.parametrize("name", ["Mixed Case", "a.b", "it's", 'say "x"', "back\\slash\\", "$pgkeyset$; DROP TABLE t",
                                  "two\nlines", "%s %I", ":PORT", "заказы", "select"])
def test_any_name_is_only_a_name(db, name):
    quoted = '"' + name.replace('"', '""') + '"'
    db.sql(f"CREATE TABLE {quoted} (id int)")
    db.sql("SET standard_conforming_strings = off;" + db.run("watch", f"scratch.{quoted}").stdout)
    db.sql(f"INSERT INTO {quoted} VALUES (1)")
    assert log_rows(db) == 1
    db.unwatch(quoted)
    assert not has_schema(db)


@pytest.mark.parametrize("name, complaint", [("missing", "does not exist"), ("v", "cannot be watched"),
                                             ("t_pkey", "cannot be watched"), ("pg_class", "permission denied")])
def test_one_bad_table_stops_the_whole_script(db, name, complaint):
    db.sql("CREATE VIEW v AS SELECT 1")
    assert complaint in apply(db, "watch", "t", name).stderr
    assert not has_schema(db)


@pytest.mark.parametrize("names", [[], [""], ["t", "--all"]])
def test_a_bad_command_line_prints_no_sql(rig, names):
    done = rig.run("watch", *names)
    assert (done.returncode, done.stdout) == (2, "") and "watch" in done.stderr


def test_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        assert subprocess.run([BINARY, "watch", "t"], stdout=full, stderr=subprocess.DEVNULL).returncode == 1


def test_a_writer_needs_no_rights_and_gains_none(db, roles):
    ann, _ = roles
    db.sql(f"GRANT INSERT ON t TO {ann}; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {ann}")
    db.watch("t")
    writer = db.connect(user=ann)
    writer.rows("INSERT INTO t VALUES (1)")
    assert writer.value("SELECT sum(weight) FROM pgkeyset.changes") == 1
    for tampering in ("UPDATE pgkeyset.changes SET weight = 0", "TRUNCATE pgkeyset.changes"):
        assert errors(writer.ask(query(tampering)))[0]["C"] == "42501"


def test_the_writers_search_path_cannot_supply_code(db):
    db.watch("t")
    db.sql(SHADOWS)
    db.connect().rows("BEGIN; INSERT INTO t VALUES (1)")  # so that later writers must search for a slot
    writer = db.connect(options="-c search_path=scratch,pg_catalog")
    assert "shadow" in errors(writer.ask(query("SELECT 1::bigint + 1")))[0]["M"]
    for row in range(3 * SLOTS):
        writer.rows(f"INSERT INTO t VALUES ('{-row}')")
    assert stamp(db) == 3 * SLOTS


def test_an_owner_who_may_create_schemas_needs_no_superuser(db, roles):
    ann, _ = roles
    db.sql(f"ALTER TABLE t OWNER TO {ann}; GRANT CREATE ON DATABASE postgres TO {ann}")
    assert apply(db, "watch", "t", user=ann).stderr == ""
    db.sql("DELETE FROM t")
    assert stamp(db) == 1
    assert apply(db, "unwatch", "t", user=ann).stderr == ""
    assert not has_schema(db)


def test_any_owner_can_use_a_superusers_schema(db, roles):
    ann, _ = roles
    db.sql(f"CREATE TABLE hers (); ALTER TABLE hers OWNER TO {ann}")
    db.watch("t")
    assert apply(db, "watch", "hers", user=ann).stderr == ""
    db.unwatch("t")
    assert "pgkeyset.changes stays" in apply(db, "unwatch", "hers", user=ann).stderr
    assert not db.sql(TRIGGERS)


def test_a_strangers_schema_is_refused(db, roles):
    ann, bob = roles
    db.sql(f"ALTER TABLE t OWNER TO {ann}; CREATE SCHEMA pgkeyset AUTHORIZATION {bob}")
    assert f"controlled by {bob}" in apply(db, "watch", "t").stderr


@pytest.mark.parametrize("level", LEVELS)
def test_open_and_prepared_writers_do_not_wait_for_each_other(db, level):
    db.watch("t")
    writers = [db.connect(options="-c lock_timeout=1s") for _ in range(5 * SLOTS)]
    for turn in range(2):  # the second turn finds the slots' rows there
        for at, writer in enumerate(writers):
            writer.rows(f"BEGIN ISOLATION LEVEL {level}; INSERT INTO t VALUES ({-turn * 100 - at})")
            if at < 5:
                writer.rows(f"PREPARE TRANSACTION 'w{at}'")
        for at, writer in enumerate(writers):
            writer.rows(f"COMMIT PREPARED 'w{at}'" if at < 5 else "COMMIT")
    assert stamp(db) == 2 * len(writers)


@pytest.mark.parametrize("level", LEVELS[1:])
def test_a_writer_with_an_old_snapshot_does_not_fail(db, level):
    db.watch("t")
    old, busy = db.connect(), db.connect()
    old.rows(f"BEGIN ISOLATION LEVEL {level}; SELECT 1")
    for at in range(4 * SLOTS):
        busy.rows(f"INSERT INTO t VALUES ({-at})")
    old.rows("INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)")
    assert busy.value("SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'") == 0
    old.rows("COMMIT")
    assert stamp(db) == 4 * SLOTS + 1


def test_serializable_writers_of_many_tables_hold_no_predicate_lock(db):
    tables = [f"t{n}" for n in range(5)]
    db.sql("".join(f"CREATE TABLE {table} ();" for table in tables))
    db.watch(*tables)
    writer = db.connect()
    for _ in range(3 * SLOTS):
        writer.rows("BEGIN ISOLATION LEVEL SERIALIZABLE;" + "".join(f"INSERT INTO {t} DEFAULT VALUES;" for t in tables))
        assert writer.value("SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'") == 0
        writer.rows("COMMIT")


def test_an_idle_transaction_adds_few_rows(db):
    db.watch("t")
    db.connect().rows("BEGIN; INSERT INTO t VALUES (1)")
    db.sql("DO 'BEGIN FOR n IN 1..2000 LOOP UPDATE t SET k = n WHERE id = 10; COMMIT; END LOOP; END'")
    assert stamp(db) == 2000
    assert log_rows(db) <= 3 * SLOTS


@pytest.mark.parametrize("level", LEVELS)
def test_concurrent_writers_are_all_counted_in_a_small_log(db, level):
    def write(client):
        for burst in range(20):
            with closing(Connection(db.server.port)) as writer:
                for row in range(10):
                    writer.rows(f"BEGIN ISOLATION LEVEL {level};"
                                f"INSERT INTO t VALUES ({-1000 * client - 10 * burst - row}); COMMIT")

    db.watch("t")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, range(6)))
    assert stamp(db) == 6 * 200
    assert log_rows(db) <= 200


@pytest.mark.parametrize("level", LEVELS)
def test_a_long_transaction_counts_once(db, level):
    db.watch("t")
    db.sql(f"BEGIN ISOLATION LEVEL {level};"
           "DO 'BEGIN FOR n IN 1..5000 LOOP INSERT INTO t VALUES (-n); END LOOP; END'; COMMIT")
    assert stamp(db) == 1


def test_the_log_keeps_its_size_without_vacuum(rig):
    alone = rig.private()  # another test's open snapshot would keep old row versions alive
    alone.table("t", 1)
    alone.watch("t")
    alone.sql("DO 'BEGIN FOR n IN 1..5000 LOOP UPDATE t SET k = n; COMMIT; END LOOP; END'")
    assert stamp(alone) == 5000
    assert alone.server.value("SELECT pg_relation_size('pgkeyset.changes')") <= 2 * 8192


def test_a_restored_dump_is_still_watched(rig):
    source, target = rig.private(), rig.private()
    source.table("t", 10)
    source.watch("t")
    source.sql("DELETE FROM t WHERE id = 10")
    dump = subprocess.run([client_tool("pg_dump"), "-h127.0.0.1", f"-p{source.server.port}", "-Upostgres"],
                          capture_output=True, text=True, check=True)
    target.sql(dump.stdout)
    assert target.sql(TRIGGERS) == source.sql(TRIGGERS)
    before = stamp(target)
    target.sql("DELETE FROM t WHERE id = 20")
    assert stamp(target) == before + 1


def test_a_subscriber_counts_replicated_writes_in_a_log_of_its_own(rig):
    publisher, subscriber = rig.private(settings="wal_level = logical"), rig.private()
    for side in (publisher, subscriber):
        side.table("t", 0)
    publisher.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    assert "a publication of all tables" in apply(publisher, "watch", "t").stderr
    subscriber.watch("t")
    subscriber.sql(f"CREATE SUBSCRIPTION copy CONNECTION 'host=127.0.0.1 port={publisher.server.port} user=postgres'"
                   " PUBLICATION everything")
    wait_for(lambda: subscriber.server.value("SELECT count(*) FROM pg_subscription_rel WHERE srsubstate <> 'r'") == 0,
             "the first copy")
    before = stamp(subscriber)
    publisher.sql("INSERT INTO t SELECT generate_series(1, 100);" + "UPDATE t SET k = k + 1;" * 40
                  + "DELETE FROM t WHERE id = 1; TRUNCATE t; INSERT INTO t VALUES (-1)")
    wait_for(lambda: subscriber.server.value("SELECT min(id) FROM t") == -1, "replication")
    assert subscriber.server.value("SELECT sum(weight) FROM pgkeyset.changes") == before + 44
