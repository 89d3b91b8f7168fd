"""scope = shared: cursors follow a client across connections and threads, and never reach a stranger."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import DEEP, pages
from harness.wire import Connection

SHARED = "[defaults]\nscope = shared"
WORKERS = "workers = 4"
BY_ID = "SELECT id FROM t ORDER BY id"
NEWEST = "SELECT * FROM orders ORDER BY created_at DESC, id DESC"
OFFSETS = range(10, 70, 10)


@pytest.fixture(params=["exact", "keyset"])
def rules(request):
    return f"{SHARED}\nreuse_counts = on\nconsistency = {request.param}"


@pytest.fixture
def db(scratch):
    scratch.table("t", 700)
    scratch.server.run("CREATE ROLE share_ann LOGIN; CREATE ROLE share_bob LOGIN; GRANT SELECT ON t TO PUBLIC")
    yield scratch
    scratch.server.evict()
    scratch.server.run("DROP OWNED BY share_ann, share_bob CASCADE; DROP ROLE share_ann, share_bob")


def take_turns(first, second, listing=BY_ID):
    """Two clients ask for each other's next page. Their listings must differ, or nothing is shown.

    Each is a pair, with the statements to run before and after its page.
    """
    page, count = pages(listing, 10), f"SELECT count(*) FROM ({listing}) s"

    def ask(client, offset):
        pair, before, after = client
        pair.ask(before)
        replies = pair.ask(page(offset)), pair.ask(count)
        pair.ask(after)
        return replies

    for offset, client in zip(OFFSETS, [first, second] * len(OFFSETS)):
        ask(client, offset)
    assert ask(first, 50)[0] != ask(second, 50)[0]


@pytest.mark.threads
def test_cursors_follow_one_connection_per_request(rig, rules):
    proxy = rig.proxy(rules, WORKERS)
    proxy.pair().walk(NEWEST, DEEP[:1])
    for offset in DEEP[1:5]:
        pair = proxy.pair(application_name=f"request {offset}")
        pair.cheap_walk(NEWEST, [offset], warm=0)
        pair.proxied.close()


def test_by_default_connections_share_cursors_and_counts(rig):
    proxy = rig.proxy()
    with proxy.expect(cold=1, keyset=3):
        for offset in DEEP[:4]:
            pair = proxy.pair()
            pair.ask("SELECT count(*) FROM orders")
            pair.walk(NEWEST, [offset])
    assert proxy.stats()["counts"] == {"run": 1, "reused": 3}


@pytest.mark.parametrize("rule", ["scope = connection", "consistency = keyset"])
def test_a_connection_can_keep_its_cursors_to_itself(rig, rule):
    proxy = rig.proxy(f"[defaults]\n{rule}")
    with proxy.expect(cold=4):
        for offset in DEEP[:4]:
            proxy.pair().walk(NEWEST, [offset])
    assert proxy.stats()["unshared"] == 4


def test_a_pools_resets_cost_no_cursor(rig):
    proxy = rig.proxy(SHARED)
    pool = [proxy.pair(), proxy.pair()]
    with proxy.expect(cold=1, passed=0):
        for turn, reset in enumerate(["RESET ALL", "DISCARD ALL", "DEALLOCATE ALL", "ROLLBACK"] * 3):
            pair = pool[turn % 2]
            pair.ask("SET TimeZone = 'Asia/Tokyo'")
            pair.walk(NEWEST, [100 + 25 * turn])
            pair.ask(reset)


@pytest.mark.threads
def test_many_threads_share_one_small_store_through_resets(db):
    proxy = db.proxy(f"{SHARED}\nreuse_counts = on\nmax_pages = 5", f"{WORKERS}\ncursor_memory = 4kB")

    def walk(k, pair):
        for _ in range(3):
            pair.ask(f"SELECT count(*) FROM t WHERE k <> {k}")
            pair.walk(pages(f"SELECT id FROM t WHERE k <> {k} ORDER BY id", 10), range(0, 300, 10))

    with ThreadPoolExecutor(8) as threads, closing(Connection(proxy.admin)) as admin:
        walks = [threads.submit(walk, client % 4, proxy.pair()) for client in range(8)]
        for command in ("RESET CURSORS", "RELOAD", "SHOW TABLES", "SHOW CLIENTS") * 3:
            admin.rows(command)
            assert proxy.stats()["cursors"]["bytes"] <= 4096
        for running in walks:
            running.result()
    assert proxy.stats()["pages"]["keyset"] > 0 and proxy.reasons() == {}


@pytest.mark.threads
def test_databases_share_nothing_although_their_tables_have_one_oid(rig, rules):
    databases = "share_one", "share_two"
    for name in databases:
        rig.cleanup.callback(rig.sql, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
    rig.sql("CREATE DATABASE share_one")
    rig.sql("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(1, 300)", "-dshare_one")
    rig.sql("CREATE DATABASE share_two TEMPLATE share_one")
    rig.sql("DELETE FROM t WHERE id < 4", "-dshare_two")
    proxy = rig.proxy(rules, WORKERS)
    take_turns(*((proxy.pair(database=name), "", "") for name in databases))
    assert proxy.stats()["pages"]["cold"] == 2


@pytest.mark.threads
@pytest.mark.parametrize("switch", [None, "SET ROLE", "SET SESSION AUTHORIZATION"])
def test_roles_share_nothing(db, rules, switch):
    db.sql("UPDATE t SET body = CASE WHEN k < 3 THEN 'share_ann' ELSE 'share_bob' END")
    proxy, roles = db.proxy(rules, WORKERS), ("share_ann", "share_bob")
    clients = [(proxy.pair(), f"{switch} {role}", "") if switch else (proxy.pair(user=role), "", "") for role in roles]
    take_turns(*clients, "SELECT id FROM t WHERE body = current_user ORDER BY id")


def test_sessions_of_two_users_in_one_role_share_nothing(db, rules):
    db.sql("UPDATE t SET body = CASE WHEN k < 3 THEN 'share_ann' ELSE 'postgres' END; GRANT share_bob TO share_ann")
    proxy = db.proxy(rules)
    take_turns(*((proxy.pair(), f"SET SESSION AUTHORIZATION {user}; SET ROLE share_bob", "")
                 for user in ("share_ann", "postgres")), "SELECT id FROM t WHERE body = session_user ORDER BY id")


@pytest.mark.threads
@pytest.mark.parametrize("before, after, key", [
    ("SET search_path = {}", "", "int"),
    ("BEGIN; SET LOCAL search_path = {}", "COMMIT", "text"),
    ("SELECT set_config('search_path', '{}', false)", "RESET ALL", "text"),
], ids=["set", "set_local", "set_config"])
def test_tenants_by_search_path_share_nothing(db, rules, before, after, key):
    db.sql(f"CREATE SCHEMA AUTHORIZATION share_ann CREATE TABLE t (id {key} PRIMARY KEY);"
           "INSERT INTO share_ann.t SELECT id + 33 FROM t")
    proxy = db.proxy(rules, WORKERS)
    pair = proxy.pair()
    take_turns((pair, before.format("scratch"), after), (pair, before.format("share_ann"), after))
    assert proxy.stats()["pages"]["cold"] == 2


@pytest.mark.parametrize("setup, listing", [
    ("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON t USING (k = current_setting('app.k')::int)",
     BY_ID),
    ("", "SELECT id FROM t WHERE k = current_setting('app.k')::int ORDER BY id"),
    ("CREATE VIEW v AS SELECT id FROM t WHERE k = current_setting('app.k')::int; GRANT SELECT ON v TO PUBLIC",
     "SELECT id FROM v ORDER BY id"),
    ("CREATE FUNCTION tenant() RETURNS int STABLE LANGUAGE sql AS $$SELECT current_setting('app.k')::int$$",
     "SELECT id FROM t WHERE k = tenant() ORDER BY id"),
], ids=["row_security", "filter", "view", "function"])
def test_tenants_by_a_setting_share_nothing(db, rules, setup, listing):
    db.sql(setup)
    proxy = db.proxy(f"{rules}\n[table v]\nunique_key = id")
    take_turns(*((proxy.pair(user="share_ann"), f"SET app.k = {k}", "") for k in (1, 2)), listing)
    assert (proxy.stats()["pages"]["cold"], proxy.stats()["pages"]["keyset"]) == (2, 6)


def test_row_security_that_begins_during_a_walk_ends_its_cutoffs(db):
    pair = db.pair(user="share_ann")
    pair.walk(BY_ID, [0, 25])
    db.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON t USING (k = 1)")
    with db.proxies[0].expect(cold=1):
        pair.walk(BY_ID, [80])


@pytest.mark.parametrize("key, rival", [
    ("text", ""), ("int", "CREATE TEMP TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT id FROM scratch.t"),
], ids=["lasting", "temporary"])
def test_a_temporary_table_shares_nothing_with_its_namesake(db, rules, key, rival):
    proxy = db.proxy(rules)
    first, second = proxy.pair(), proxy.pair()
    first.ask(f"CREATE TEMP TABLE t (id {key} PRIMARY KEY); INSERT INTO t SELECT id + 33 FROM scratch.t")
    second.ask(rival)
    take_turns((first, "BEGIN", "COMMIT"), (second, "", ""),
               "SELECT concat(id) FROM t ORDER BY id")  # no column, whose table each session would describe as its own
    assert proxy.stats()["pages"]["cold"] == 2


def test_time_zones_share_nothing(db, rules):
    proxy = db.proxy(rules)
    take_turns(*((proxy.pair(TimeZone=zone), "", "") for zone in ("UTC", "Asia/Tokyo")),
               "SELECT id FROM t WHERE to_timestamp(id * 60) > '1970-01-01 12:00' ORDER BY id")
    assert proxy.stats()["pages"]["cold"] == 2
