"""Settings, functions of the session and row security are stamped by value: each tenant has its own cursor."""

import pytest

from harness import pages
from harness.wire import SYNC, bind, errors, execute, parse, query, statement

TENANT = "current_setting('app.tenant')::int"
FUNCTIONS = f"""
CREATE FUNCTION uid() RETURNS int STABLE LANGUAGE sql AS $$SELECT {TENANT}$$;
CREATE TABLE members AS SELECT k, k % 2 AS who FROM generate_series(0, 6) k;
CREATE FUNCTION keys_of(int) RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT k FROM members WHERE who = $1';
CREATE FUNCTION key_list() RETURNS int[] STABLE LANGUAGE sql AS 'SELECT ARRAY(SELECT keys_of(uid()))';
CREATE FUNCTION is_mine(bigint) RETURNS bool STABLE LANGUAGE sql AS 'SELECT $1 % 2 = uid()';
GRANT SELECT ON t, members TO PUBLIC;
"""
MINE = f"SELECT id FROM t WHERE k % 2 = {TENANT} ORDER BY id"
OFFSETS = [10, 20, 30, 40]


@pytest.fixture
def db(scratch):
    scratch.table("t", 700)
    scratch.server.run(f"CREATE ROLE tenant_app LOGIN; CREATE ROLE tenant_staff; {FUNCTIONS}")
    yield scratch
    scratch.server.evict()
    scratch.server.run("DROP OWNED BY tenant_app, tenant_staff CASCADE; DROP ROLE tenant_app, tenant_staff")


def tenant(proxy, number, **params):
    pair = proxy.pair(user="tenant_app", **params)
    pair.ask(f"SET app.tenant = {number}")
    return pair


def take_turns(proxy, page, offsets=OFFSETS):
    """Two tenants on one connection, each of whom asks for the page that the other has just had."""
    pair = tenant(proxy, 0)
    for offset in offsets:
        replies = []
        for number in (0, 1):
            pair.ask(f"BEGIN; SET LOCAL app.tenant = {number}")
            replies.append(pair.ask(page(offset)))
            pair.ask("COMMIT")
        assert replies[0] != replies[1] and not errors(replies[0])


@pytest.mark.parametrize("rules", ["", "[defaults]\nconsistency = keyset"], ids=["exact", "keyset"])
def test_tenants_of_a_filter_each_have_a_cursor(db, rules):
    proxy = db.proxy(rules)
    for listing in (MINE, "SELECT id FROM t WHERE k % 2 = (SELECT scratch.uid()) ORDER BY id",
                    "SELECT id FROM t WHERE k IN (SELECT keys_of(uid())) ORDER BY id",
                    "SELECT id FROM t WHERE k = ANY (key_list()) ORDER BY id",
                    "SELECT id FROM t JOIN keys_of(uid()) m(k) USING (k) ORDER BY id",
                    "SELECT id FROM t ORDER BY k % 2 = uid(), id"):
        with proxy.expect(cold=2, keyset=6):
            take_turns(proxy, pages(listing, 10))


def test_a_value_may_read_the_clients_parameter(db):
    proxy = db.proxy()
    sql = "SELECT id FROM t WHERE k IN (SELECT keys_of((uid() + $1) % 2)) ORDER BY id LIMIT 10 OFFSET $2"
    with proxy.expect(cold=4, keyset=12):
        for other in (0, 1):
            take_turns(proxy, lambda offset: statement(sql, [other, offset]) + SYNC)


def test_a_total_in_the_page_is_the_tenants_own(db):
    proxy = db.proxy()
    with proxy.expect(cold=2, keyset=6):
        take_turns(proxy, pages(MINE.replace("id FROM", "id, count(*) OVER () FROM").replace("% 2 =", "% 5 ="), 10))
    with proxy.expect(cold=1, keyset=7):
        take_turns(proxy, pages(f"SELECT id, (SELECT count(*) FROM t WHERE k <= {TENANT}) FROM t ORDER BY id", 10))


def test_a_page_inside_copy_is_the_tenants_own(db):
    proxy = db.proxy()
    with proxy.expect(cold=2, keyset=6):
        take_turns(proxy, lambda offset: query(f"COPY ({MINE} LIMIT 10 OFFSET {offset}) TO STDOUT"))


def test_a_count_is_reused_only_by_its_tenant(db):
    proxy = db.proxy()
    pairs = [tenant(proxy, number) for number in (1, 2)]
    for pair in pairs * 2:
        pair.ask(f"SELECT count(*) FROM t WHERE k <= {TENANT}")
    pairs[0].ask("SET app.tenant = 2")
    pairs[0].ask(f"SELECT count(*) FROM t WHERE k <= {TENANT}")
    assert proxy.stats()["counts"] == {"run": 2, "reused": 3}


def test_a_token_that_changes_still_names_one_tenant(db):
    proxy = db.proxy()
    pair, page = proxy.pair(), pages("SELECT id FROM t WHERE k = (current_setting('app.token')::json ->> 'k')::int"
                                     " ORDER BY id", 10)
    with proxy.expect(cold=1, keyset=3):
        for offset in OFFSETS:
            pair.ask(f"""SET app.token = '{{"k": 1, "nonce": {offset}}}'""")
            pair.walk(page, [offset])


def test_values_that_print_alike_are_told_apart(db):
    db.sql("CREATE FUNCTION bound() RETURNS float8 STABLE LANGUAGE sql AS $$SELECT current_setting('app.b')::float8$$")
    pair = db.pair(extra_float_digits="-14")
    for bound, offset in (("1000.4", 10), ("1040.4", 20)):
        pair.ask(f"SET app.b = {bound}")
        pair.walk(pages("SELECT id FROM t WHERE id > bound() ORDER BY id", 10), [offset])


def test_a_function_of_a_column_or_an_aggregate_is_passed(db):
    proxy = db.proxy()
    listings = ["SELECT id FROM t WHERE is_mine(k) ORDER BY id",
                'SELECT id FROM t WHERE is_mine("t".k::int) ORDER BY id',
                "SELECT id FROM t WHERE is_mine((SELECT t.k)) ORDER BY id",
                "SELECT id FROM t WHERE is_mine(1) OR is_mine(k) ORDER BY id",
                "SELECT id / 20 FROM t GROUP BY 1 HAVING is_mine(count(*)) ORDER BY 1",
                "SELECT id / 20 FROM t GROUP BY 1 HAVING is_mine(sum(1)) ORDER BY 1"]
    for listing in listings:
        take_turns(proxy, pages(listing, 5), [0, 5])
    assert set(proxy.reasons()) == {"unstable_listing"} and proxy.stats()["cursors"]["cutoffs"] == 0


def test_an_empty_page_is_not_taken_for_another_tenants(db):
    proxy = db.proxy()
    pair, page = tenant(proxy, 1), pages(f"SELECT id FROM t WHERE k <= {TENANT} ORDER BY id", 10)
    pair.walk(page, [180, 190, 200, 210])
    pair.ask("SET app.tenant = 5")
    pair.walk(page, [200, 210])
    assert proxy.reasons() == {}


def test_a_value_that_moves_under_a_page_changes_no_row(db):
    """`flag` decides nothing, so every page has one right answer, but it fails any guard at any time."""
    db.sql("CREATE FUNCTION flag() RETURNS int STABLE LANGUAGE sql"
           " AS 'SELECT extract(microseconds FROM statement_timestamp())::int / 10 % 2'")
    db.pair().walk(pages("SELECT id FROM t WHERE id > flag() ORDER BY id", 5), range(0, 300, 5))


def test_a_value_that_never_comes_back_is_soon_passed(db):
    db.sql("CREATE FUNCTION moment() RETURNS timestamptz STABLE LANGUAGE sql AS 'SELECT now()'")
    proxy = db.proxy()
    proxy.pair().walk(pages("SELECT id FROM t WHERE to_timestamp(id) < moment() ORDER BY id", 5), range(5, 125, 5))
    assert proxy.reasons()["unstable_listing"] >= 7 and proxy.stats()["pages"]["keyset"] == 0


def test_a_value_that_the_client_never_computes_raises_no_error(db):
    db.sql("CREATE FUNCTION fails() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RAISE ''never''; END'")
    page = pages("SELECT id FROM t WHERE CASE WHEN id > 0 THEN true ELSE fails() IS NULL END ORDER BY id", 10)
    in_batch = lambda offset: statement("SELECT 1") + statement(page(offset)[5:-1].decode()) + SYNC  # noqa: E731
    for opening, request, reason in (("", page, "statement_failed"), ("BEGIN", page, "statement_failed"),
                                     ("", in_batch, "protocol_state")):
        proxy = db.proxy()
        pair = proxy.pair()
        pair.ask(opening)
        assert not any(errors(pair.ask(request(offset))) for offset in OFFSETS)
        assert proxy.reasons() == {reason: 4}


def test_a_value_that_starts_to_fail_is_undone(db):
    pair = tenant(db.proxy(), 1)
    page = pages(f"SELECT id FROM t WHERE CASE WHEN id > 0 THEN true ELSE k = (1 / {TENANT}) END ORDER BY id", 10)
    pair.walk(page, [10, 20])
    pair.ask("BEGIN; SET LOCAL app.tenant = 0")
    assert not errors(pair.ask(page(30)) + pair.ask("SELECT 1"))


def test_a_portal_reads_the_tenant_of_the_time_when_it_runs(db):
    pair = tenant(db.proxy(), 0)
    pair.walk(pages(MINE, 10), [10, 20])
    pair.ask("BEGIN")
    pair.ask(parse(f"{MINE} LIMIT 10 OFFSET 30", "s") + bind([], "s", "p") + SYNC)
    pair.ask("SET app.tenant = 1")
    assert not errors(pair.ask(execute("p") + SYNC))


def test_the_date_is_stamped_and_the_time_is_passed(db):
    proxy = db.proxy()
    for moment in ("CURRENT_DATE - 30", "now()"):
        proxy.pair().walk(pages(f"SELECT id FROM t WHERE to_timestamp(id) < {moment} ORDER BY id", 10), OFFSETS)
    assert proxy.stats()["pages"]["keyset"] == 3 and proxy.reasons() == {"depends_on_clock": 4}
    assert "ROW(CURRENT_DATE)" in explained(proxy.connect(), "SELECT id FROM t WHERE to_timestamp(id) < CURRENT_DATE")


def explained(connection, listing):
    """What the proxy says of the second of two pages."""
    for offset in (10, 20):
        replies = connection.ask(query(f"/* pgkeyset:explain */ {listing} ORDER BY id LIMIT 10 OFFSET {offset}"))
    return b"".join(body for kind, body in replies if kind == "N").decode()


def test_a_tenants_shifted_pages_stay_exact(db):
    db.watch("t")
    proxy = db.proxy()
    with proxy.expect(cold=2, keyset=6):
        for offset in OFFSETS:
            db.sql(f"DELETE FROM t WHERE id = {offset}")
            take_turns(proxy, pages(MINE, 10), [offset])


def test_no_value_reaches_the_log_the_stats_or_a_notice(db):
    proxy = db.proxy(settings="log_level = debug")
    connection = proxy.connect()
    connection.rows("SET app.secret = 'swordfish'")
    notice = explained(connection, "SELECT id FROM t WHERE body <> current_setting('app.secret')")
    assert "keyset" in notice and proxy.stats()["pages"]["keyset"] == 1
    assert "swordfish" not in notice + proxy.output() + proxy.get("/stats") + proxy.get("/metrics")


ALL = pages("SELECT id FROM t ORDER BY id", 10)
SECURE = "ALTER TABLE t ENABLE ROW LEVEL SECURITY;"
BY_MEMBERS = "k IN (SELECT m.k FROM members m WHERE who = (SELECT uid()))"


def test_tenants_of_a_policy_each_have_a_cursor(db):
    db.sql(f"{SECURE} CREATE POLICY mine ON t USING (true); CREATE POLICY writes ON t FOR UPDATE USING (is_mine(k));"
           "CREATE POLICY others ON t TO tenant_staff USING (is_mine(k))")
    proxy = db.proxy()
    for policy in (f"k % 2 = {TENANT}", BY_MEMBERS, "k IN (SELECT keys_of(uid()))", "k = ANY (key_list())"):
        db.sql(f"ALTER POLICY mine ON t USING ({policy})")
        with proxy.expect(cold=2, keyset=6):
            take_turns(proxy, ALL)


def test_a_policy_of_a_table_that_a_policy_reads_is_stamped(db):
    db.sql(f"{SECURE} CREATE POLICY mine ON t USING (k IN (SELECT k FROM members));"
           "ALTER TABLE members ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON members USING (who = uid())")
    proxy = db.proxy()
    with proxy.expect(cold=2, keyset=6):
        take_turns(proxy, ALL)


@pytest.mark.parametrize("watched", [("t",), ("t", "members")], ids=["table", "both"])
def test_whatever_changes_a_tenants_rows_ends_its_cutoffs(db, watched):
    db.sql(f"{SECURE} CREATE POLICY mine ON t USING ({BY_MEMBERS});"
           "CREATE POLICY staff ON t TO tenant_staff USING (k = 1)")
    db.watch(*watched)
    proxy = db.proxy()
    pair = tenant(proxy, 0)
    pair.walk(ALL, [0])
    for step, change in enumerate([
            "DELETE FROM members WHERE k = 2", "DELETE FROM t WHERE id = 40", "GRANT tenant_staff TO tenant_app",
            "ALTER ROLE tenant_app BYPASSRLS", "ALTER ROLE tenant_app NOBYPASSRLS",
            "CREATE POLICY few ON t AS RESTRICTIVE USING (id > 100)", "ALTER POLICY few ON t USING (id > 300)",
            "ALTER TABLE t OWNER TO tenant_app", "ALTER TABLE t FORCE ROW LEVEL SECURITY", "DROP POLICY few ON t",
            "CREATE OR REPLACE FUNCTION uid() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1'"]):
        db.sql(change)
        with proxy.expect(cold=1, keyset=1):
            pair.walk(ALL, [10 + 20 * (step % 4), 20 + 20 * (step % 4)])


def test_a_policy_that_cannot_be_stamped_is_passed(db):
    db.sql(f"{SECURE} CREATE POLICY mine ON t USING (true); CREATE VIEW owners AS SELECT id FROM t;"
           "GRANT SELECT ON owners TO PUBLIC")
    proxy = db.proxy()
    pair = tenant(proxy, 0)
    for policy in ("is_mine(k)", "to_timestamp(id) < now()", "random() < 2"):
        db.sql(f"ALTER POLICY mine ON t USING ({policy})")
        pair.walk(ALL, [10])
    db.sql("ALTER POLICY mine ON t USING (k % 2 = uid())")
    pair.walk(pages("SELECT id FROM owners ORDER BY id", 10), [10])
    pair.ask("BEGIN ISOLATION LEVEL REPEATABLE READ")
    pair.walk(ALL, [10])
    assert proxy.reasons() == dict.fromkeys(
        ["unstable_listing", "depends_on_clock", "volatile_function", "row_security", "frozen_snapshot"], 1)


@pytest.mark.since(15)
def test_a_view_shows_each_tenant_its_own_rows(db):
    db.sql("CREATE VIEW filtered AS SELECT k * 100 + n AS id FROM members, generate_series(0, 99) n WHERE who = uid();"
           "CREATE VIEW invoked WITH (security_invoker) AS SELECT id FROM t;"
           f"GRANT SELECT ON filtered, invoked TO PUBLIC; {SECURE} CREATE POLICY mine ON t USING (k % 2 = uid())")
    proxy = db.proxy("[table scratch.*]\nunique_key = id")
    for view in ("filtered", "invoked"):
        with proxy.expect(cold=2, keyset=6):
            take_turns(proxy, pages(f"SELECT id FROM {view} ORDER BY id", 10))
