"""Writes by cascades, triggers and partitions, around the proxy, with and without `watch`. SEEDS sets how many."""

import random
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, takewhile
from threading import Event

import pytest

from harness import seeds, wait_for
from harness.wire import SYNC, errors, query, statement

RULES = "[table busy_items]\nunique_key = id"
FROZEN = "BEGIN ISOLATION LEVEL REPEATABLE READ"
WRITERS = 3  # each keeps to the shelves and items whose number leaves its own remainder, so none waits for another
SCHEMA = """
CREATE TABLE shelves (shelf int PRIMARY KEY, open bool NOT NULL DEFAULT true);
CREATE TABLE items (id int PRIMARY KEY, shelf int NOT NULL REFERENCES shelves ON DELETE CASCADE, score int)
    PARTITION BY HASH (id);
CREATE TABLE even PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE odd PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX ON items (score, id);
CREATE VIEW busy_items AS SELECT id, score FROM items JOIN shelves USING (shelf) WHERE open;
CREATE TABLE inbox (id int);
CREATE FUNCTION deliver() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO items VALUES (NEW.id, NEW.id % 30) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER deliver AFTER INSERT ON inbox INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION deliver();
INSERT INTO shelves SELECT generate_series(0, 29);
"""
FILL = "INSERT INTO items SELECT n, n % 30, nullif(n % 9, 0) FROM generate_series({}, 1500, 4) n ON CONFLICT DO NOTHING"
WRITES = [
    "INSERT INTO items VALUES ({id}, {shelf}, {score}) ON CONFLICT DO NOTHING",
    "UPDATE items SET score = {score} WHERE shelf = {shelf}",
    "UPDATE items SET id = -id WHERE shelf = {shelf} AND id < {id} AND -id NOT IN (SELECT id FROM items)",
    "DELETE FROM items WHERE shelf = {shelf} AND id < {id}",
    "DELETE FROM odd WHERE shelf = {shelf} AND id < {id}",
    "DELETE FROM shelves WHERE shelf = {shelf}; INSERT INTO shelves VALUES ({shelf})",
    "UPDATE shelves SET open = NOT open WHERE shelf = {shelf}",
    "INSERT INTO inbox VALUES ({id})",
    "SAVEPOINT s; DELETE FROM items WHERE shelf = {shelf}; ROLLBACK TO s",
    "SAVEPOINT s; DELETE FROM even WHERE shelf = {shelf}; RELEASE s",
]
LISTINGS = [
    "SELECT id FROM items ORDER BY id",
    "SELECT id, score FROM items ORDER BY score DESC, id",
    "SELECT id FROM odd ORDER BY id DESC",
    "SELECT id FROM items JOIN shelves USING (shelf) WHERE open ORDER BY score NULLS FIRST, id",
    "SELECT id FROM items i WHERE EXISTS (SELECT FROM shelves s WHERE s.shelf = i.shelf AND open) ORDER BY id",
    "SELECT id FROM busy_items ORDER BY score, id",
    "SELECT shelf, score, count(*) FROM items GROUP BY shelf, score ORDER BY 3 DESC, 1, 2",
]
FORMS = [
    lambda listing, limit, offset: query(f"{listing} LIMIT {limit} OFFSET {offset}"),
    lambda listing, limit, offset: statement(f"{listing} LIMIT $1 OFFSET $2", [limit, offset]) + SYNC,
    lambda listing, limit, offset: query(f"SELECT json_agg(p) FROM ({listing} LIMIT {limit} OFFSET {offset}) p"),
]


@pytest.fixture(params=["unwatched", "watched"])
def db(scratch, request):
    scratch.sql(f"{SCHEMA} {FILL.format(1)}; ANALYZE items, shelves")
    if request.param == "watched":
        scratch.watch("items", "shelves")
    return scratch


class Writer:
    """Takes one step of a transaction at a time."""

    def __init__(self, connection, number, dice):
        self.connection, self.number, self.dice, self.state = connection, number, dice, "idle"

    def write(self):
        id = self.dice.randrange(500) * WRITERS + self.number
        return self.dice.choice(WRITES).format(id=id, shelf=id % 30, score=self.dice.choice(["NULL", *range(9)]))

    def step(self):
        name = f"'writer {self.number}'"
        sql, self.state = self.dice.choice({
            "idle": [(f"BEGIN; {self.write()}; COMMIT", "idle"), (f"BEGIN; {self.write()}", "open")],
            "open": [(self.write(), "open"), ("COMMIT", "idle"), ("COMMIT", "idle"), ("ROLLBACK", "idle"),
                     (f"PREPARE TRANSACTION {name}", "prepared")],
            "prepared": [(f"COMMIT PREPARED {name}", "idle")] * 3 + [(f"ROLLBACK PREPARED {name}", "idle")],
        }[self.state])
        self.connection.rows(sql)

    def finish(self):
        while self.state != "idle":
            self.step()


@pytest.mark.parametrize("seed", seeds("1"))
def test_pages_and_counts_equal_offsets_between_any_two_steps_of_the_writers(db, seed):
    dice, proxy = random.Random(seed), db.proxy(RULES)
    writers = [Writer(db.connect(), number, dice) for number in range(WRITERS)]
    pairs = [proxy.pair() for _ in range(3)]
    for _ in range(14):
        listing, offset = dice.choice(LISTINGS), dice.randrange(100)
        for _ in range(25):
            pair, limit, luck = dice.choice(pairs), dice.choice([1, 5, 10]), dice.random()
            if luck < 0.25:
                dice.choice(writers).step()
            elif luck < 0.35:
                pair.ask("COMMIT;" + dice.choice(["", "", "", "BEGIN", FROZEN]))
            elif luck < 0.45:
                assert not errors(pair.ask(f"SELECT count(*) FROM ({listing}) s"))
            assert not errors(pair.ask(dice.choice(FORMS)(listing, limit, offset)))
            offset = max(0, offset + dice.choice([limit] * 6 + [0, -limit, -20, 40]))
        if dice.random() < 0.3:
            for writer in writers:
                writer.finish()
            for pair in pairs:  # a snapshot that outlives the TRUNCATE, but holds no lock
                pair.ask(f"COMMIT; {FROZEN}; SELECT 1" if dice.random() < 0.3 else "COMMIT")
            db.sql(f"TRUNCATE {dice.choice(['items', 'odd'])}; {FILL.format(dice.randrange(4))}")
    outcomes = proxy.stats()["pages"]
    assert outcomes["keyset"] > sum(outcomes.values()) / 3, proxy.reasons()


@pytest.mark.threads
@pytest.mark.parametrize("level", ["read committed", "repeatable read"])
def test_each_row_has_its_own_rank_while_writers_race_the_pages(db, level):
    """No second connection has a page's snapshot, so each row reports how many rows that snapshot has before it."""
    proxy, served, done = db.proxy(RULES, "workers = 3"), [], Event()
    ranks = "SELECT (SELECT count(*) FROM items b WHERE b.id < a.id) FROM items a ORDER BY a.id"

    def read(client):
        client.rows(f"SET default_transaction_isolation = '{level}'")
        for offset in takewhile(lambda _: not done.is_set(), cycle(range(5, 105, 5))):
            rows = client.rows(f"{ranks} LIMIT 5 OFFSET {offset}")
            assert [int(rank) for rank, in rows] == list(range(offset, offset + 5))
            served.append(offset)

    writer = db.connect()
    with ThreadPoolExecutor(3) as threads:
        readers = [threads.submit(read, proxy.connect()) for _ in range(3)]
        try:
            for id in range(15):
                writer.rows(f"INSERT INTO items VALUES (-{id}, 0)")
                due = len(served) + 12  # paced by the readers, so that some cutoffs last on any machine
                wait_for(lambda: len(served) >= due or any(reader.done() for reader in readers), "more pages")
        finally:
            done.set()
    for reader in readers:
        reader.result()
    stats = proxy.stats()
    assert stats["pages"]["keyset"] > 0 and stats["stale"] + stats["shifted"]["pages"] > 0
