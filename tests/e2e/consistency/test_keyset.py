"""consistency = keyset: a page starts after the last row seen, whatever was written since."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, cycle

import pytest

from harness import DEEP, seeds
from harness.wire import SYNC, bind, describe, errors, execute, parse, query, statement, values

KEYSET = "[defaults]\nconsistency = keyset"
BOUNDED = f"{KEYSET}\nrevisit = bounded"
BY_ID = "SELECT id FROM t ORDER BY id"


def page(connection, offset, limit=10, listing=BY_ID):
    """As ORMs page: the first page has no OFFSET."""
    rows = connection.rows(f"{listing} LIMIT {limit}" + (f" OFFSET {offset}" if offset else ""))
    return [int(row[0]) for row in rows]


def ids(first, last):
    return list(range(first, last + 1, 10))


@pytest.fixture
def db(scratch):
    scratch.table("t", 100)
    return scratch


def test_a_deep_walk_stays_cheap_under_writes(scratch):
    scratch.table("t")
    pair = scratch.pair(KEYSET)
    pair.walk(BY_ID, DEEP[:1])
    for offset in DEEP[1:4]:
        scratch.sql("UPDATE t SET k = k + 1 WHERE id = 10")
        pair.cheap_walk(BY_ID, [offset], warm=0)


@pytest.mark.parametrize("write", ["INSERT INTO t VALUES (1), (2)", "DELETE FROM t WHERE id <= 30",
                                   "DELETE FROM t WHERE id = 100", "DELETE FROM t WHERE id <= 100"])
def test_page_two_follows_a_first_page_without_offset(db, write):
    client = db.proxy(KEYSET).connect()
    for _ in range(20):  # under exact, so many lone first pages would be left alone
        assert page(client, 0) == ids(10, 100)
    db.sql(write)
    assert page(client, 10) == ids(110, 200)


def test_a_walk_ends_with_an_empty_page_although_offset_would_repeat_rows(db):
    client = db.proxy(KEYSET).connect()
    assert page(client, 0, 50) + page(client, 50, 50) == ids(10, 1000)
    db.sql("INSERT INTO t VALUES (1), (2)")
    assert page(client, 100, 50) == []
    db.sql("INSERT INTO t VALUES (1001)")
    assert page(client, 100, 50) == [1001]


@pytest.mark.parametrize("rules", [KEYSET, BOUNDED, f"{KEYSET}\nmin_offset = 20"],
                         ids=["limit", "bounded", "min_offset"])
def test_a_restart_from_page_one_drops_the_cutoffs(db, rules):
    proxy = db.proxy(rules)
    pair = proxy.pair()
    pair.walk(BY_ID, [0, 25, 50, 75])
    db.sql("DELETE FROM t WHERE id <= 30")
    assert page(pair.proxied, 0, 25) == ids(40, 280)
    with proxy.expect(passed=0):
        pair.walk(BY_ID, [75, 50])


def test_a_restart_on_an_emptied_listing_drops_the_cutoffs(db):
    client = db.proxy(KEYSET).connect()
    assert page(client, 0) == ids(10, 100)
    db.sql("TRUNCATE t")
    assert page(client, 0) == []
    db.sql("INSERT INTO t SELECT generate_series(1, 30)")
    assert page(client, 10) == list(range(11, 21))


def test_a_revisited_page_keeps_its_limit_and_the_next_goes_on_from_it(db):
    client = db.proxy(KEYSET).connect()
    for offset in (0, 10, 20, 30):
        page(client, offset)
    db.sql("INSERT INTO t VALUES (1), (155)")
    assert page(client, 10) == sorted([*ids(110, 190), 155])
    assert page(client, 20) + page(client, 30) == ids(200, 390)


@pytest.mark.parametrize("write, wanted", [
    ("INSERT INTO t VALUES (1), (105), (155), (205)", sorted([*ids(110, 200), 105, 155])),
    ("DELETE FROM t WHERE id IN (100, 150, 200)", [*ids(110, 140), *ids(160, 190)]),
    ("DELETE FROM t WHERE id BETWEEN 110 AND 200", []),
], ids=["more", "fewer", "none"])
def test_a_bounded_revisit_gives_all_between_its_cutoffs_and_keeps_later_pages(db, write, wanted):
    client = db.proxy(BOUNDED).connect()
    for offset in (0, 10, 20, 30):
        page(client, offset)
    db.sql(write)
    assert page(client, 10) == page(client, 10) == wanted
    assert page(client, 30) + page(client, 40) == ids(310, 500)


@pytest.mark.parametrize("ordering", ["k, id", "k DESC, id", "body, id DESC", "body DESC NULLS LAST, id"])
def test_bounded_pages_still_cover_the_listing_once(db, ordering):
    db.sql(f"UPDATE t SET body = CASE WHEN k > 2 THEN k END; CREATE INDEX ON t ({ordering})")
    pair, listing = db.pair(BOUNDED), f"SELECT id FROM t ORDER BY {ordering}"
    first = [page(pair.proxied, offset, listing=listing) for offset in range(0, 100, 10)][0]
    db.sql("INSERT INTO t SELECT id + 1, k, body FROM t WHERE id % 30 = 0; DELETE FROM t WHERE id % 40 = 0")
    again = [row for offset in range(10, 110, 10) for row in page(pair.proxied, offset, listing=listing)]
    today = page(pair.direct, 0, 1000, listing)
    assert again == today[-len(again):]
    assert {row for row in today if row % 10 == 0} - set(again) == {row for row in first if row % 40}


def test_the_previous_page_ends_before_the_first_row_seen(db):
    client = db.proxy(KEYSET).connect()
    assert page(client, 50) == ids(510, 600)
    db.sql("INSERT INTO t VALUES (1), (2)")
    assert page(client, 40) == ids(410, 500)


def test_a_cutoff_older_than_max_age_is_not_used(db):
    proxy = db.proxy(f"{KEYSET}\nmax_age = 50ms")
    pair = proxy.pair()
    pair.walk(BY_ID, [0])
    db.sql("INSERT INTO t VALUES (1)")
    time.sleep(0.1)
    with proxy.expect(cold=1):
        pair.walk(BY_ID, [25])


def test_a_transaction_may_delete_each_page_that_it_reads(db):
    client, seen = db.proxy(KEYSET).connect(), []
    client.rows("BEGIN")
    for offset in range(0, 100, 10):
        seen += page(client, offset)
        client.rows(f"DELETE FROM t WHERE id <= {seen[-1]}")
    assert seen == ids(10, 1000)


def test_a_filter_may_read_the_clock(db):
    client = db.proxy(KEYSET).connect()
    listing = "SELECT id FROM t WHERE to_timestamp(id) < now() ORDER BY id"
    page(client, 0, listing=listing)
    db.sql("INSERT INTO t VALUES (1)")
    assert page(client, 10, listing=listing) == ids(110, 200)


def test_broken_ties_keep_the_promise(db):
    client, seen = db.proxy(f"{KEYSET}\ntiebreak = on").connect(), []
    for offset in range(0, 100, 10):
        seen += page(client, offset, listing="SELECT id FROM t ORDER BY k DESC")
        db.sql(f"UPDATE t SET body = '' WHERE id % 30 = 0; INSERT INTO t VALUES (-{offset + 1}, 9)")
    assert seen == sorted(ids(10, 1000), key=lambda id: (id // 10 % 7, id), reverse=True)


@pytest.mark.parametrize("change", ["ALTER id TYPE bigint", "ALTER id TYPE real", "ALTER id TYPE text"])
def test_a_key_of_another_type_is_not_used(db, change):
    proxy = db.proxy(KEYSET)
    pair = proxy.pair()
    pair.walk(BY_ID, [0, 25])
    db.sql(f"ALTER TABLE t {change}")
    pair.ask("BEGIN")
    with proxy.expect(cold=1, keyset=1):
        pair.walk(BY_ID, [50, 75])


def test_a_table_that_takes_over_the_name_starts_afresh(db):
    pair = db.pair(KEYSET)
    pair.walk(BY_ID, [0, 25])
    db.sql("ALTER TABLE t RENAME TO old; CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT id + 300 FROM old")
    pair.walk(BY_ID, [50, 75])


# Each ordering, and the same order for a row (id, k, body) of the model.
ORDERINGS = {
    "id": lambda id, k, body: id,
    "k DESC, id DESC": lambda id, k, body: (-k, -id),
    "k, id DESC": lambda id, k, body: (k, -id),
    "body, id": lambda id, k, body: (body is None, body or "", id),
    "k DESC, body NULLS FIRST, id": lambda id, k, body: (-k, body is not None, body or "", id),
}


def simple(listing, limit, offset):
    return query(f"{listing} LIMIT {limit}" + (f" OFFSET {offset}" if offset else ""))


def bound(listing, limit, offset):
    if not offset:
        return statement(f"{listing} LIMIT $1", [limit]) + SYNC
    return statement(f"{listing} LIMIT $1 OFFSET $2", [limit, offset]) + SYNC


def one_more(listing, limit, offset):
    return simple(listing, limit + 1, offset)


def portal(listing, limit, offset):
    return (parse(f"{listing} LIMIT $1 OFFSET $2") + bind([limit, offset], portal="p") + execute("p", 2)
            + execute("p") + SYNC)


def capped(listing, limit, offset):
    return parse(f"{listing} OFFSET $1") + bind([offset]) + execute(rows=limit) + SYNC


def executed_later(listing, limit, offset):
    return parse(f"{listing} LIMIT $1 OFFSET $2") + bind([limit, offset]) + describe("S") + execute() + SYNC


def in_batch(listing, limit, offset):
    return statement("SET jit = off") + bound(listing, limit, offset)


def nested(listing, limit, offset):
    return query(f"SELECT id FROM ({listing} LIMIT {limit}" + (f" OFFSET {offset}) p" if offset else ") p"))


class Model:
    """The table t in Python, and random writes to both."""

    def __init__(self, db, dice):
        self.writer, self.dice, self.rows = db.connect(), dice, {}
        self.unused = dice.sample(range(10000), 1000)
        self.writer.rows("TRUNCATE t")
        self.put(*(self.unused.pop() for _ in range(80)))
        self.settled = set(self.rows)  # the rows that have kept their place from the start

    def put(self, *new):
        rows = [(id, self.dice.randrange(4), self.dice.choice([None, "a", "b", "c"])) for id in new]
        self.rows |= {row[0]: row for row in rows}
        self.writer.rows(f"INSERT INTO t VALUES {str(rows)[1:-1].replace('None', 'NULL')}"
                         " ON CONFLICT (id) DO UPDATE SET k = excluded.k, body = excluded.body")

    def write(self, last_seen):
        kind = self.dice.choice(["insert", "move", "touch", "delete", "delete the cutoff"])
        id = last_seen if kind == "delete the cutoff" else self.dice.choice(list(self.rows))
        if kind == "insert":
            self.put(self.unused.pop(), self.unused.pop())
        elif kind == "touch":
            self.writer.rows(f"UPDATE t SET k = k WHERE id = {id}")
        elif kind == "move":
            self.put(id)
            self.settled.discard(id)
        else:
            self.writer.rows(f"DELETE FROM t WHERE id = {id}")
            self.rows.pop(id, None)
            self.settled.discard(id)

    def after(self, order, key):
        return sorted((row for row in self.rows.values() if key is None or order(*row) > key),
                      key=lambda row: order(*row))


def walk_beside_the_model(model, clients, ordering, form):
    order, key, offset, seen = ORDERINGS[ordering], None, 0, []
    while True:
        limit = model.dice.randint(1, 12)
        replies = next(clients).ask(form(f"SELECT id FROM t ORDER BY {ordering}", limit, offset))
        got, wanted = [int(id) for id, in values(replies)][:limit], model.after(order, key)[:limit]
        assert not errors(replies) and got == [row[0] for row in wanted], (ordering, limit, offset)
        seen += got
        if len(got) < limit:
            return seen
        key, offset = order(*wanted[-1]), offset + limit
        for _ in range(model.dice.randrange(4)):
            model.write(got[-1])


@pytest.mark.parametrize("seed", seeds("1"))
@pytest.mark.parametrize("form", [simple, bound, one_more, portal, capped, executed_later, in_batch, nested])
def test_a_walk_never_repeats_or_skips_a_row_that_kept_its_place(db, form, seed):
    dice = random.Random(f"{form.__name__} {seed}")
    proxy = db.proxy(f"{KEYSET}\nscope = shared\nrevisit = {dice.choice(['limit', 'bounded'])}")
    clients = cycle([proxy.connect() for _ in range(3)])
    for ordering in dice.sample(list(ORDERINGS), 3):
        db.sql(f"CREATE INDEX ON t ({ordering})")
    for ordering in [*ORDERINGS] * 2:  # the second walk meets the cutoffs of the first
        model = Model(db, dice)
        seen = walk_beside_the_model(model, clients, ordering, form)
        assert sorted(id for id in seen if id in model.settled) == sorted(model.settled) != []
    assert proxy.reasons() == {}


@pytest.mark.threads
def test_walks_across_threads_keep_the_promise_under_a_racing_writer(scratch):
    scratch.table("t", 2100)
    proxy, writer = scratch.proxy(f"{KEYSET}\nscope = shared", "workers = 4"), scratch.connect()

    def walk(k, clients):
        seen, listing = [], f"SELECT id FROM t WHERE k = {k} ORDER BY id"
        for offset, client in zip(count(0, 10), cycle(clients)):
            seen += (rows := page(client, offset, listing=listing))
            if len(rows) < 10:
                return [id for id in seen if id % 10 == 0]

    with ThreadPoolExecutor(7) as threads:
        walks = [threads.submit(walk, k, [proxy.connect() for _ in range(3)]) for k in range(7)]
        dice = random.Random(0)
        while not all(running.done() for running in walks):
            writer.rows(f"DELETE FROM t WHERE id % 10 = 1; INSERT INTO t SELECT id + 1, k FROM t"
                        f" WHERE id < {dice.randrange(1000)}")
    for k, done in enumerate(walks):
        assert done.result() == [id for id in ids(10, 21000) if id // 10 % 7 == k]
