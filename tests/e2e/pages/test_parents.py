"""A LATERAL page under a few parents: each long listing starts from a cutoff of its own."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from harness.wire import SYNC, bind, errors, execute, parse, query, statement
from paging import framed, outcomes, reasons

# Parents 1 and 2 have 12,000 children, 3 has 6,100, 4 has 40 and 5 has none. They are not stored in order.
FAMILY = """
CREATE TABLE p (id int PRIMARY KEY, code text NOT NULL UNIQUE, kind int NOT NULL);
CREATE TABLE c (id serial PRIMARY KEY, p bigint NOT NULL, n int NOT NULL, at int, k int NOT NULL, UNIQUE (p, n));
INSERT INTO p SELECT id, 'p' || id, id % 2 FROM unnest('{4,2,5,1,3}'::int[]) id;
INSERT INTO c (p, n, at, k) SELECT p, n * 10, nullif(n, 7), n % 7
FROM generate_series(1, 12000) n, unnest('{12000,12000,6100,40}'::int[]) WITH ORDINALITY s(size, p) WHERE n <= size;
CREATE INDEX ON c (p, at);
ANALYZE p, c;
"""
PAGE = "SELECT * FROM c WHERE c.p = p.id ORDER BY c.n {limits}"
WALK = range(10000, 10100, 25)


def family(where="p.id IN (1, 2, 4)", page=PAGE, order="ORDER BY p.id, s.n", join="LEFT JOIN LATERAL ({}) s ON true",
           shown="p.id, p.code, s.*"):
    return f"SELECT {shown} FROM p {join.format(page)} WHERE {where} {order}"


def aggregated(page=PAGE):
    return f"SELECT coalesce(json_agg(x), '[]') AS children FROM ({page}) x"


NEWEST = family(page=PAGE.replace("c.n", "c.n DESC"), order="ORDER BY p.id, s.n DESC")
CHEAP = [
    family(),
    family("p.id IN (2, NULL, 2, '2', 5, 99, 1, 2.5)"),
    family("p.kind IN (0, 1) AND p.code IN ('p1', 'p2') AND p.id < 2", order="ORDER BY 2 DESC, s.n"),
    family("p.id = ANY (ARRAY[4, 1::bigint])", join="CROSS JOIN LATERAL ({}) s", order=""),
    family(join="JOIN LATERAL ({}) s ON true", shown="s.n AS place, p.id", order="ORDER BY place DESC, id"),
    family(page=aggregated(), join=", LATERAL ({}) s", order="ORDER BY p.id DESC"),
    family(page=aggregated("SELECT n, code FROM c WHERE p.id = c.p AND k <> p.kind ORDER BY at DESC {limits}"),
           order=""),
    family(page="SELECT n, 1 / (k - 3) AS unread FROM c WHERE c.p = p.id ORDER BY at, n {limits}", shown="s.n",
           order=""),
]
PASSED = [
    (family(order="ORDER BY p.id"), "unsupported_shape"),
    (family(order="ORDER BY s.n"), "unsupported_shape"),
    (family(order="ORDER BY p.id, s.k"), "unsupported_shape"),
    (family(shown="p.id, s.k AS n", order="ORDER BY id, n"), "unsupported_shape"),
    (family(shown="DISTINCT s.k", order=""), "unsupported_shape"),
    (family("p.kind IN (0, 1)", order=""), "unsupported_shape"),
    (family("p.id NOT IN (3, 4)"), "unsupported_shape"),
    (family("p.id IN (1, 4) OR p.kind = 0"), "unsupported_shape"),
    (family(f"p.id IN {tuple(range(17))}"), "unsupported_shape"),
    (family(page=PAGE.replace("c.n", "c.at"), order="ORDER BY p.id, s.at"), "order_not_unique"),
    (family("p.id IN (4, 5)"), "below_min_offset"),
]


@pytest.fixture
def db(scratch):
    scratch.sql(FAMILY)
    return scratch


def test_each_spelling_is_cheap(db):
    proxy = db.proxy()
    pair = proxy.pair()
    for sql in CHEAP:
        pair.cheap_walk(framed(sql), WALK)
    assert outcomes(proxy)[0] >= len(CHEAP) * (len(WALK) - 1) and not reasons(proxy)


def test_what_is_not_proven_is_passed(db):
    proxy = db.proxy()
    pair = proxy.pair()
    for sql, reason in PASSED:
        before = reasons(proxy).get(reason, 0)
        pair.walk(framed(sql), WALK[:2])
        assert reasons(proxy).get(reason) == before + 2, sql


def test_parameters_name_the_parents(db):
    pair = db.pair()
    sql = family("p.id IN ($3, $1, $4)").format(limits="LIMIT $2 OFFSET $5")
    pair.ask(parse(sql, "typed", [20, 20, 21, 23, 20]) + SYNC)
    for first, second, third in (1, 2, 4), (2, None, 2), (5, 4, 1):
        pair.cheap_walk(lambda at, values=(first, 25, second, third): statement(sql, [*values, at]) + SYNC, WALK)
        pair.cheap_walk(lambda at, values=(first, 25, second, third): bind([*values, at], "typed") + execute() + SYNC,
                        WALK)
    assert errors(pair.ask(statement(sql, [1, 25, "x", 2, WALK[0]]) + SYNC))


def test_a_walk_passes_the_end_of_each_listing(db):
    proxy = db.proxy()
    pair = proxy.pair()
    for join in "LEFT JOIN LATERAL ({}) s ON true", "CROSS JOIN LATERAL ({}) s":
        page = framed(family("p.id IN (1, 2, 3)", join=join))
        pair.walk(page, [6050, 6075, 6090, 6100, 6116, 6125, 6025, 11990, 12000, 12025, 50000, 5000])
        pair.cheap_walk(page, range(11000, 11100, 25))
    assert not reasons(proxy)


def test_a_tied_page_keeps_the_clients_own_rows(db):
    db.sql("UPDATE c SET at = 10060 WHERE p = 2 AND at BETWEEN 10060 AND 10080")
    proxy = db.proxy()
    pair, page = proxy.pair(), framed(family(page=aggregated(PAGE.replace("c.n", "c.at")), order=""))
    pair.cheap_walk(page, [10000, 10025])
    with proxy.expect(cold=1):
        pair.ask(page(10050))
    pair.ask(page(10075))
    pair.cheap_walk(page, [10100, 10125])


def test_watched_listings_stay_cheap_under_writes(db):
    db.watch("p", "c")
    pair = db.pair()
    pair.ask(framed(NEWEST)(WALK[0]))
    for step, write in enumerate(["INSERT INTO c (p, n, k) SELECT 1, 200000 + n, 0 FROM generate_series(1, 3) n",
                                  "DELETE FROM c WHERE p = 2 AND n > 119900",
                                  "UPDATE c SET p = 2, n = n + 1 WHERE p = 1 AND n BETWEEN 19000 AND 19300",
                                  "UPDATE c SET k = 9 WHERE n = 50000"], 1):
        db.sql(write)
        pair.cheap_walk(framed(NEWEST), [WALK[0] + 25 * step], warm=0)


@pytest.mark.parametrize("watched", [(), ("p", "c")])
def test_any_write_leaves_the_rows_right(db, watched):
    if watched:
        db.watch(*watched)
    pair, page = db.pair(), framed(family("p.code IN ('p1', 'p2', 'p4')", order="ORDER BY p.code, s.n"))
    for write in ["", "UPDATE p SET code = code || 'x' WHERE id = 2; UPDATE p SET code = 'p2' WHERE id = 3",
                  "UPDATE c SET p = 4, n = n + 1 WHERE p = 2", "DELETE FROM c WHERE p = 1 AND n < 900",
                  "ALTER TABLE c ADD extra int DEFAULT 7", "ALTER TABLE c ALTER n TYPE numeric",
                  "ALTER TABLE p DROP CONSTRAINT p_code_key; UPDATE p SET code = 'p1' WHERE id = 5"]:
        db.sql(write)
        pair.walk(page, [6000, 6025])
    page = framed(family())
    pair.ask(page(6000))
    pair.ask(query("BEGIN; DELETE FROM c WHERE n = 1000") + page(6025) + page(6050) + query("ROLLBACK"), "ZZZZ")


def test_a_write_between_the_cutoffs_and_the_page_is_accounted_for(db):
    """Each write inserts or deletes one child before the page, so the page says how many there then were."""
    db.watch("p", "c")
    proxy, stop = db.proxy(), Event()
    proxied, writer = proxy.connect(), db.connect()
    shown = "p.id, s.n, (SELECT count(*) FROM c WHERE c.p = p.id AND c.n < 0)"

    def write():
        for step in range(1, 100000):
            writer.rows(f"INSERT INTO c (p, n, k) VALUES (1 + {step} % 2, -{step}, 0)" if step % 3
                        else f"DELETE FROM c WHERE n = 1 - {step}")
            if stop.wait(0.002):
                return

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(write)
        try:
            for offset in range(10000, 10060, 2):
                rows = proxied.rows(family("p.id IN (1, 2)", shown=shown).format(limits=f"LIMIT 2 OFFSET {offset}"))
                assert [int(n) // 10 - 1 + int(added) for _, n, added in rows] == [offset, offset + 1] * 2
        finally:
            stop.set()
        writing.result()
    assert outcomes(proxy)[0] > 0


def test_a_value_that_only_the_list_can_read_raises_no_error(db):
    pair, page = db.pair(), framed(family("p.id IN ('1.0', 2.0)"))
    assert not errors(pair.ask(page(WALK[0])))
    assert not errors(pair.ask(query("BEGIN") + page(WALK[0]) + query("COMMIT"), "ZZZ"))
    assert not errors(pair.ask(statement("SELECT 1") + statement(page(WALK[0])[5:-1].decode()) + SYNC))


def test_a_transaction_and_a_portal_get_the_same_rows(db):
    proxy = db.proxy()
    pair, sql = proxy.pair(), family().format(limits="LIMIT 25 OFFSET $1")
    pair.cheap_walk(lambda at: query("BEGIN") + statement(sql, [at]) + SYNC + query("COMMIT"), WALK, until="ZZZ")
    pair.ask(parse(sql) + bind([WALK[0]]) + execute(rows=30) + execute() + SYNC)
    assert reasons(proxy) == {"protocol_state": 1}


@pytest.mark.parametrize("rule, reason", [("mode = verify", "verified"), ("mode = observe", "observed"),
                                          ("consistency = keyset", "unsupported_shape")])
def test_other_rules_give_the_servers_own_answer(db, rule, reason):
    proxy = db.proxy(f"[table c]\n{rule}")
    proxy.pair().walk(framed(family()), WALK)
    assert reasons(proxy) == {reason: len(WALK)}
    assert proxy.stats()["verified"] == {"equal": len(WALK) * (reason == "verified"), "different": 0}
