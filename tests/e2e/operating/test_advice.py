"""/advice.sql and /advice.ini: one paste makes the pages cheap, and then the advice is gone."""

import pytest

from harness import DEEP, pages
from harness.wire import query

JOINED = ("SELECT t.*, label FROM t JOIN kinds ON kinds.id = t.k LEFT JOIN labels ON labels.id = t.k"
          " WHERE shown AND body NOT LIKE 'a%' ORDER BY t.id")


def statements(proxy):
    return [line for line in proxy.get("/advice.sql").splitlines() if line and not line.startswith("--")]


def reasons(proxy):
    return [line for line in proxy.get("/advice.sql").splitlines() if line.startswith("-- Pages of")]


def walk_under_writes(rig, pair, sql, table="t"):
    for offset in DEEP[:7]:
        rig.server.run(f"DELETE FROM {table} WHERE id = (SELECT min(id) FROM {table})")
        pair.walk(sql, [offset])


def assert_cured(rig, proxy, sql, table="t"):
    pair = proxy.pair()
    walk_under_writes(rig, pair, sql, table)
    with proxy.expect(keyset=7):
        walk_under_writes(rig, pair, sql, table)
    assert statements(proxy) == []


@pytest.mark.parametrize("mode", ["rewrite", "observe"])
def test_one_paste_watches_each_table_and_column_that_decides_the_rows(scratch, mode):
    scratch.table("t")
    scratch.sql("CREATE TABLE kinds AS SELECT n AS id, n > 0 AS shown, 'x' AS body2 FROM generate_series(0, 6) n;"
                "ALTER TABLE kinds ADD PRIMARY KEY (id); CREATE TABLE labels (id int PRIMARY KEY, label text)")
    observer = scratch.proxy(f"[defaults]\nmode = {mode}")
    assert statements(observer) == []
    walk_under_writes(scratch, observer.pair(), JOINED)
    script = observer.get("/advice.sql")
    assert "scratch.t.body" in script and "scratch.kinds" in script and "labels" not in script
    scratch.sql(script + script)
    observer.pair().walk(JOINED, [25])
    assert statements(observer) == []
    assert_cured(scratch, scratch.proxy(), JOINED)


def test_an_observed_page_that_carries_its_total_gets_its_advice(scratch):
    scratch.table("t")
    observer, sql = scratch.proxy("[defaults]\nmode = observe"), "SELECT *, count(*) OVER () FROM t ORDER BY id"
    walk_under_writes(scratch, observer.pair(), sql)
    scratch.sql(observer.get("/advice.sql"))
    walk_under_writes(scratch, observer.pair(), sql)
    assert observer.reasons() == {"observed": 14} and observer.stats()["observed"]["keyset"] > 0
    assert_cured(scratch, scratch.proxy(), sql)


def test_a_column_that_the_journal_lacks_is_advised(scratch):
    scratch.table("t")
    scratch.watch("t")
    proxy, sql = scratch.proxy(), "SELECT * FROM t WHERE body > '1' ORDER BY id"
    walk_under_writes(scratch, proxy.pair(), sql)
    (advice,) = proxy.stats()["tables"][0]["advice"]
    assert (advice["kind"], advice["action"]) == ("watch_column", "pgkeyset watch scratch.t --columns scratch.t.body")
    scratch.sql(proxy.get("/advice.sql"))
    assert_cured(scratch, proxy, sql)


def test_the_tables_behind_a_view_are_advised(scratch):
    scratch.table("t")
    scratch.table("noise", 100)
    scratch.sql("CREATE VIEW inner_view AS SELECT * FROM t; CREATE VIEW v AS SELECT * FROM inner_view")
    proxy, sql = scratch.proxy("[table v]\nunique_key = id"), "SELECT * FROM v ORDER BY id"
    walk_under_writes(scratch, proxy.pair(), sql, "noise")
    assert reasons(proxy) == ["-- Pages of scratch.v depend on scratch.t, which is not watched."]
    scratch.sql(proxy.get("/advice.sql"))
    assert_cured(scratch, proxy, sql, "noise")


def test_a_watch_that_a_migration_lost_is_advised_at_once(scratch):
    scratch.table("t")
    scratch.watch("--columns", "body", "t")
    proxy, sql = scratch.proxy(), "SELECT * FROM t WHERE body > '1' ORDER BY id"
    proxy.pair().walk(sql, [25])
    scratch.table("t")
    proxy.pair().walk(sql, [25])
    assert reasons(proxy) == ["-- Pages of scratch.t depend on scratch.t, which has lost its watch."]
    scratch.sql(proxy.get("/advice.sql"))
    assert_cured(scratch, proxy, sql)


def test_a_small_table_gets_no_advice_even_beside_a_large_one(scratch):
    scratch.table("t", 500)
    proxy = scratch.proxy()
    pair = proxy.pair()
    for offset in range(25, 250, 25):
        scratch.server.run("UPDATE t SET k = k WHERE id = 10")
        pair.walk("SELECT * FROM t ORDER BY body, id", [offset])
    assert statements(proxy) == []
    pair.walk("SELECT t.* FROM t JOIN public.orders ON orders.id = t.id ORDER BY body, t.id", [25, 50])
    assert statements(proxy) == []


def test_a_partitioned_table_gets_its_index_partition_by_partition(scratch):
    scratch.sql("CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL) PARTITION BY HASH (id);"
                "CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);"
                "CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);"
                "INSERT INTO t SELECT n, n % 97 FROM generate_series(1, 30000) n; ANALYZE t")
    proxy, sql = scratch.proxy(), "SELECT * FROM t ORDER BY k DESC, id"
    walk_under_writes(scratch, proxy.pair(), sql)
    scratch.sql(proxy.get("/advice.sql") * 2)
    assert scratch.server.run("SELECT count(*) FROM pg_indexes WHERE indexname ^@ 'pgkeyset_t_'") == [("3",)]
    assert_cured(scratch, proxy, sql)


@pytest.mark.parametrize("name", ["a\nDROP TABLE canary; --\r\\! false", "$pgkeyset$ :USER 'é\"] ; x.y,*"])
def test_any_name_stays_a_name(scratch, name):
    quoted = '"' + name.replace('"', '""') + '"'
    scratch.table(quoted)
    scratch.server.run(f"ALTER TABLE {quoted} RENAME body TO {quoted}; CREATE TABLE canary ()")
    proxy, sql = scratch.proxy("[defaults]\nscope = connection"), f"SELECT id FROM {quoted} t ORDER BY {quoted}, id"
    walk_under_writes(scratch, proxy.pair(), sql, quoted)
    scratch.sql(proxy.get("/advice.sql"))
    assert_cured(scratch, proxy, sql, quoted)
    scratch.sql("TABLE canary")
    for offset in DEEP:
        proxy.pair().walk(sql, [offset])
    rules = proxy.get("/advice.ini")
    assert ("\n;scope = shared" if "\n" in name else "\nscope = shared") in rules
    scratch.proxy(rules)


def test_the_script_visits_each_database(rig):
    rig = rig.private()
    names = ["postgres", "it's \"é\" /?%41"]
    rig.server.run('CREATE DATABASE "it\'s ""é"" /?%41"')
    proxy, sql = rig.proxy(), "SELECT * FROM t ORDER BY k, id"
    pairs = [proxy.pair(database=name) for name in names]
    for pair in pairs:
        pair.direct.ask(query("CREATE TABLE t AS SELECT n AS id, n % 97 AS k FROM generate_series(1, 30000) n;"
                              "ALTER TABLE t ADD PRIMARY KEY (id); ANALYZE t"))
        pair.walk(sql, [25])
    stats = proxy.stats()
    for listed in ("tables", "queries", "logins"):
        assert {item["database"]: item["pages"]["cold"] for item in stats[listed]} == dict.fromkeys(names, 1)
    rig.sql(proxy.get("/advice.sql"))
    for pair in pairs:
        pair.walk(sql, [25])
    assert statements(proxy) == []


def test_advised_rules_say_what_they_can_change_and_go_once_loaded(rig):
    proxy, tied = rig.proxy(), pages("SELECT status FROM orders ORDER BY status")
    proxy.pair().walk(tied)
    rules = proxy.get("/advice.ini")
    assert '[table "public"."orders" in "postgres"]' in rules
    assert "; This can change a result: rows that tie may come in another order.\ntiebreak = on\n" in rules
    followed = rig.proxy(rules)
    followed.pair().walk(tied)
    assert "tiebreak" not in followed.get("/advice.ini") and "order_not_unique" not in followed.reasons()
