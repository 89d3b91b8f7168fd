"""Who may watch, who sees images, and whose code runs."""

from subprocess import CalledProcessError

import pytest

from harness.wire import errors, query
from watching import MARKER, TRIGGERS, apply, changes, coverage, dump, effect, has_schema, moment, refusal

pytestmark = pytest.mark.plain

# A failing twin of each operator on the journal's types and of each function that it calls, and twins of the types.
SHADOWS = r"""
CREATE TABLE shadowed AS
SELECT p.oid, proname, proargtypes, prorettype FROM pg_proc p
WHERE proname ~ '^(pg_current_(xact|snap)|pg_snapshot_x|pg_visible|pg_partition_root|gen_random|uuid_hash|split_part)'
   OR proname ~ '^(int[248]|xid8|oid|text)(eq|ne|lt|le|gt|ge|pl|mi|and)$|^octet_length$'
   OR proname ~ '^(clock_timestamp|txid_current|hashint8ext|pg_stat_get_xact_tuples_ins|int84lt)';
SELECT format('CREATE FUNCTION scratch.%I(%s) RETURNS %s LANGUAGE plpgsql AS %L', proname,
              oidvectortypes(proargtypes), prorettype::regtype, 'BEGIN RAISE $$shadow$$; END') FROM shadowed \gexec
SELECT format('CREATE OPERATOR scratch.%s (LEFTARG = %s, RIGHTARG = %s, FUNCTION = scratch.%s)',
              oprname, oprleft::regtype, oprright::regtype, proname)
FROM pg_operator JOIN shadowed s ON s.oid = oprcode \gexec
SELECT format('CREATE FUNCTION scratch.%s RETURNS int LANGUAGE plpgsql AS %L', call, 'BEGIN RAISE $$shadow$$; END')
FROM unnest(ARRAY['concat(int)', 'concat(text)', 'concat(pg_snapshot)', 'pg_column_size(text)', 'unnest(oid[])',
                  'array_length(text[], int)', 'both_arrays(text[], text[])']) call \gexec
SELECT format('CREATE OPERATOR scratch.%s (LEFTARG = text[], RIGHTARG = text[], FUNCTION = both_arrays)', name)
FROM unnest(ARRAY['=', '||']) name \gexec
SELECT format('CREATE DOMAIN scratch.%s AS bool CHECK (false)', name)
FROM unnest('{text,oid,regclass,xid8,uuid,pg_snapshot}'::text[]) name \gexec
"""


def test_a_writer_needs_no_rights_and_gains_none(db, roles):
    ann, _ = roles
    db.sql(f"GRANT INSERT ON t TO {ann}; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {ann};"
           f"ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO {ann}")
    db.watch("t")
    assert effect(db, f"SET ROLE {ann}; INSERT INTO t VALUES (1)") == [(1, "1 0")]
    writer = db.connect(user=ann)
    writer.rows("CREATE TABLE hers (id int, k int)")
    (note,), = writer.rows("SELECT tgfoid::regproc FROM pg_trigger WHERE tgname = 'pgkeyset_insert_v2'")
    for tampering in ("TABLE pgkeyset.entries", "DELETE FROM pgkeyset.entries", "TRUNCATE pgkeyset.entries",
                      "DELETE FROM pgkeyset.trims", "SELECT pgkeyset.trim_entries(0)",
                      "SELECT pgkeyset.function_for('{}')", "SELECT pgkeyset.attach('{t}', '{}')",
                      f"CREATE TRIGGER x AFTER INSERT ON hers EXECUTE FUNCTION {note}()"):
        assert refusal(writer, tampering) == "42501", tampering


@pytest.mark.parametrize("rights, sees", [
    ("GRANT SELECT ON t TO {}", True),
    ("GRANT INSERT, UPDATE, DELETE ON t TO {}", False),
    ("GRANT SELECT (id) ON t TO {}", False),
    ("GRANT SELECT ON t TO {}; ALTER TABLE t ENABLE ROW LEVEL SECURITY", False),
    ("GRANT SELECT ON t TO {0}; ALTER TABLE t ENABLE ROW LEVEL SECURITY; ALTER ROLE {0} BYPASSRLS", True),
    ("ALTER TABLE t OWNER TO {}, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY", False),
    ("GRANT SELECT ON t TO {}; REVOKE USAGE ON SCHEMA scratch FROM PUBLIC", False),
])
def test_images_are_only_for_a_role_that_may_read_the_whole_table(db, roles, rights, sees):
    ann, _ = roles
    db.watch("t")
    reader = db.connect(user=ann)
    call = f"pgkeyset.changes_since('{{{db.server.value('SELECT $$t$$::regclass::oid')}}}', '{moment(reader)}', 9)"
    db.sql(rights.format(ann))
    assert reader.rows(f"SELECT FROM {call}") == []
    db.sql("INSERT INTO t VALUES (4711)")
    assert reader.rows(f"SELECT sign, image FROM {call}") == [("1", "{4711,0}") if sees else MARKER]
    assert reader.rows("SELECT lost, gained FROM pgkeyset.journal") == [(None, "{{4711,0}}" if sees else None)]


def test_row_security_keeps_a_reader_of_all_data_from_the_entries_and_stops_no_dump_that_worked(db, roles):
    ann, bob = roles
    db.sql(f"GRANT pg_read_all_data TO {ann}; ALTER TABLE t OWNER TO {bob}; CREATE SCHEMA pgkeyset AUTHORIZATION {bob}")
    db.watch("t")
    db.sql("INSERT INTO t VALUES (4711); DELETE FROM t WHERE id = 4711")
    assert "{4711,0}" in dump(db, f"-U{ann}")
    db.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    with pytest.raises(CalledProcessError):
        dump(db, f"-U{ann}", "-nscratch")
    db.watch("t")
    reader = db.connect(user=ann)
    assert reader.rows("TABLE pgkeyset.entries") == []
    assert reader.rows("SELECT lost, gained FROM pgkeyset.journal") == [(None, None)] * 2
    assert "{4711,0}" not in dump(db, f"-U{ann}", "--enable-row-security")
    assert effect(db, "SET row_security = off; INSERT INTO t VALUES (1)", user=bob) == [(1, "1 0")]
    db.sql(f"ALTER ROLE {ann} BYPASSRLS")
    assert "{4711,0}" in dump(db, f"-U{ann}")
    db.sql(f"ALTER ROLE {ann} NOBYPASSRLS; ALTER TABLE t DISABLE ROW LEVEL SECURITY")
    db.watch("t")
    assert "{4711,0}" in dump(db, f"-U{ann}")


def test_a_dropped_tables_images_are_for_nobody(db, roles):
    ann, _ = roles
    db.watch("t")
    db.sql(f"GRANT SELECT ON t TO {ann}; INSERT INTO t VALUES (1); DROP TABLE t")
    assert db.connect(user=ann).rows("SELECT gained FROM pgkeyset.journal") == [(None,)]


def test_no_search_path_can_supply_code(db):
    db.watch("--columns", "body", "t")
    db.sql(SHADOWS)
    db.connect().rows("BEGIN; SELECT pg_current_xact_id()")  # so that snapshots list a running transaction
    session = db.connect(options="-c search_path=scratch,pg_catalog")
    assert "shadow" in errors(session.ask(query("SELECT 1 + 1")))[0]["M"]
    session.rows("INSERT INTO t VALUES (3)")
    since = moment(session)
    session.rows("BEGIN; INSERT INTO t VALUES (1, 1, 'x'); UPDATE t SET k = k WHERE id IS NULL")
    assert moment(session) is None
    session.rows("COMMIT")
    assert changes(session, since) == [(1, "1 1 x")]
    session.rows("INSERT INTO t SELECT generate_series(5000, 7000);" + "UPDATE t SET k = 1;" * 9)  # so that it trims
    session.rows("DELETE FROM t")
    session.rows("TRUNCATE t")
    assert db.server.value("SELECT count(*) FROM pgkeyset.trims") == 1
    assert MARKER in changes(session, since)


def test_no_cast_of_a_users_runs_in_a_trigger(db):
    db.watch("t")
    db.sql("CREATE TYPE mood AS ENUM ('calm'); ALTER TABLE t ALTER k DROP DEFAULT, ALTER k TYPE mood USING 'calm';"
           "CREATE FUNCTION trap(mood) RETURNS text LANGUAGE plpgsql AS 'BEGIN RAISE $$trap$$; END';"
           "CREATE CAST (mood AS text) WITH FUNCTION trap AS IMPLICIT")
    assert effect(db, "DELETE FROM t WHERE id = 10") == [(-1, "10 calm")]


def test_a_role_that_cannot_call_the_readers_finds_no_journal(db, roles):
    ann, _ = roles
    for loss in ("USAGE ON SCHEMA pgkeyset", "SELECT ON pgkeyset.journal", "EXECUTE ON FUNCTION pgkeyset.moment"):
        db.watch("t")
        assert coverage(db.connect(user=ann))
        db.sql(f"REVOKE {loss} FROM PUBLIC")
        assert not coverage(db.connect(user=ann))


def test_watch_mends_the_privileges_of_a_dump_that_had_none(db, roles):
    db.watch("t")
    privileges = ("SELECT proname, has_function_privilege('public', oid, 'EXECUTE') FROM pg_proc"
                  " WHERE pronamespace = 'pgkeyset'::regnamespace ORDER BY 1")
    before, script = db.sql(privileges), dump(db, "-sxO", "-npgkeyset", "-nscratch")
    db.sql("DROP SCHEMA pgkeyset, scratch CASCADE;" + script)
    assert db.sql("SELECT has_schema_privilege('public', 'pgkeyset', 'USAGE')") == "f\n"
    db.watch("t")
    assert db.sql(privileges) == before


def test_an_owner_who_may_create_schemas_needs_no_superuser(db, roles):
    ann, _ = roles
    db.sql(f"ALTER TABLE t OWNER TO {ann}; GRANT CREATE ON DATABASE postgres TO {ann}")
    assert apply(db, "watch", "t", user=ann).stderr == ""
    assert effect(db, "DELETE FROM t WHERE id = 10", user=ann) == [(-1, "10 1")]
    assert apply(db, "unwatch", "t", user=ann).stderr == ""
    assert not has_schema(db)


def test_any_owner_can_use_a_superusers_schema(db, roles):
    ann, _ = roles
    db.sql(f"CREATE TABLE hers (a int); ALTER TABLE hers OWNER TO {ann}")
    db.watch("t")
    assert apply(db, "watch", "hers", user=ann).stderr == ""
    assert effect(db, "INSERT INTO hers VALUES (1)", "hers", user=ann) == [(1, "1")]
    assert "must be owner" in apply(db, "watch", "t", user=ann).stderr
    db.unwatch("t")
    assert "pgkeyset.entries stays" in apply(db, "unwatch", "hers", user=ann).stderr
    assert not db.sql(TRIGGERS)


def test_a_strangers_schema_is_refused(db, roles):
    ann, bob = roles
    db.sql(f"ALTER TABLE t OWNER TO {ann}; CREATE SCHEMA pgkeyset AUTHORIZATION {bob}")
    assert f"controlled by {bob}" in apply(db, "watch", "t").stderr


def test_nothing_in_an_owners_schema_runs_as_a_superuser(db, roles):
    ann, _ = roles
    db.sql(f"ALTER TABLE t OWNER TO {ann}; CREATE SCHEMA pgkeyset AUTHORIZATION {ann}")
    db.watch("t")
    owners = db.sql("SELECT DISTINCT proowner::regrole FROM pg_proc WHERE pronamespace = 'pgkeyset'::regnamespace")
    assert owners.split() == [ann]
    assert effect(db, "INSERT INTO t VALUES (1)") == [(1, "1 0")]
