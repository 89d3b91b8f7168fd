"""Under concurrent writers of every kind, the rows at a moment plus the changes since are the rows now."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from harness import seeds
from harness.wire import errors, message, query
from watching import LEVELS, coverage, oids

pytestmark = pytest.mark.plain

WRITERS, TRANSACTIONS = 3, 150
SCHEMA = """
CREATE TABLE owners (id int PRIMARY KEY);
CREATE TABLE flat (id int PRIMARY KEY, owner int REFERENCES owners ON DELETE CASCADE ON UPDATE CASCADE,
                   above int REFERENCES flat ON DELETE SET NULL ON UPDATE CASCADE, at timestamptz, body text);
CREATE TABLE tree (LIKE flat INCLUDING ALL, FOREIGN KEY (owner) REFERENCES owners ON DELETE CASCADE ON UPDATE CASCADE)
PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF tree FOR VALUES FROM (MINVALUE) TO (100);
CREATE TABLE high (body text, at timestamptz, above int, owner int, id int NOT NULL);
ALTER TABLE tree ATTACH PARTITION high DEFAULT;
INSERT INTO owners SELECT generate_series(0, 9);
"""
WRITES = [
    "INSERT INTO {t} VALUES ({id}, {owner}, (SELECT max(id) FROM {t}), now()) ON CONFLICT DO NOTHING",
    "INSERT INTO {t} SELECT generate_series({id}, {id} + 9), {owner} ON CONFLICT (id) DO UPDATE SET at = now()",
    "UPDATE {t} SET id = {other} WHERE id = {id}",
    "UPDATE {t} SET owner = {owner}, at = NULL WHERE id BETWEEN {id} AND {id} + 5",
    "UPDATE {t} SET body = '{other}', above = CASE WHEN id % 2 = 0 THEN above END WHERE id BETWEEN {id} AND {id} + 5",
    "DELETE FROM {t} WHERE id BETWEEN {id} AND {id} + 3",
    "WITH gone AS (DELETE FROM {t} WHERE id = {id} RETURNING *) INSERT INTO {t} SELECT {other}, owner FROM gone",
    "UPDATE high SET at = now() WHERE id = {id}; DELETE FROM low WHERE id = {other}",
    "DELETE FROM owners WHERE id = {owner}; INSERT INTO owners VALUES ({owner})",
    "UPDATE owners SET id = -1 - id WHERE id = {owner}; DELETE FROM owners WHERE id < 0;"
    " INSERT INTO owners VALUES ({owner})",
    "SAVEPOINT s; DELETE FROM {t} WHERE id < {id}; ROLLBACK TO s",
    "SAVEPOINT s; DELETE FROM {t} WHERE id = {id}; RELEASE s",
    "COPY {t} (id) FROM STDIN",
]
MERGE = ("MERGE INTO {t} t USING generate_series({id}, {id} + 5) n ON t.id = n WHEN MATCHED AND n % 3 = 0 THEN DELETE"
         " WHEN NOT MATCHED THEN INSERT VALUES (n)")
MOVING_MERGE = MERGE + " WHEN MATCHED THEN UPDATE SET at = now(), id = (t.id + 100) % 200"  # a marker, on `tree`
MARKING = ["SET LOCAL session_replication_role = replica; UPDATE {t} SET at = now() WHERE id < {id}",
           "INSERT INTO {t} SELECT generate_series(1000, 2000); DELETE FROM {t} WHERE id >= 1000"]
# What the writers cause among themselves: keys that are taken or missing, locks, and serialization.
CLASHES = {"23505", "23503", "55P03", "40001", "40P01"}


def write(session, dice, has_merge):
    kinds = WRITES + [MERGE, MOVING_MERGE.replace("{t}", "flat")] * has_merge
    for turn in range(TRANSACTIONS):
        steps = [f"BEGIN ISOLATION LEVEL {dice.choice(LEVELS)}", *dice.choices(kinds, k=dice.randint(1, 3))]
        steps += dice.choices(MARKING + [MOVING_MERGE] * has_merge, k=int(dice.random() < 0.02))
        name = f"'{id(session)} {turn}'"
        in_two_phases = [f"PREPARE TRANSACTION {name}", f"COMMIT PREPARED {name}"]
        steps += dice.choice([["COMMIT"]] * 4 + [["ROLLBACK"], in_two_phases])
        for step in steps:
            sql = step.format(t=dice.choice(["flat", "tree"]), id=dice.randrange(200), other=dice.randrange(200),
                              owner=dice.randrange(10))
            data = message("d", b"%d\n" % dice.randrange(200)) + message("c") if sql.startswith("COPY") else b""
            if failed := errors(session.ask(query(sql) + data)):
                assert failed[0]["C"] in CLASHES, failed
                session.rows("ROLLBACK")
                break


class Reader:
    """Keeps a few moments of one table with their rows, and checks one of them in each statement."""

    def __init__(self, session, table, dice, may_write):
        self.session, self.table, self.dice, self.may_write = session, table, dice, may_write
        self.kept = coverage(session, table).kept
        self.known, self.outcomes = [], Counter()

    def read(self, since):
        rows = self.session.rows(
            f"SELECT 'moment', 0, pgkeyset.moment({oids(self.table)})::text"
            f" UNION ALL SELECT 'row', 1, ROW({', '.join(self.kept)})::text FROM {self.table}"
            f" UNION ALL SELECT 'change', sign, ROW({', '.join(self.kept.values())})::text"
            f" FROM pgkeyset.changes_since({oids(self.table)}, {since}, 10000)")
        return (next(text for kind, _, text in rows if kind == "moment"),
                Counter(text for kind, _, text in rows if kind == "row"),
                [(sign, text) for kind, sign, text in rows if kind == "change"])

    def check(self):
        since, then = self.dice.choice(self.known) if self.known else (None, None)
        moment, now, changes = self.read(f"'{since}'" if since else "NULL")
        if any(sign is None for sign, _ in changes):
            self.outcomes["marker"] += 1
        else:
            expected = Counter(then)
            for sign, text in changes:
                expected[text] += int(sign)
            assert expected == now, (since, moment)
            self.outcomes["shifted" if changes else "still"] += 1
        if moment:
            self.known = [*self.known[-3:], (moment, now)]

    def step(self):
        self.session.rows(f"BEGIN ISOLATION LEVEL {self.dice.choice(LEVELS[:2])}")
        if self.may_write and self.dice.random() < 0.3:
            self.session.rows("SELECT pg_current_xact_id()")
        self.check()
        if self.may_write and self.dice.random() < 0.3:
            self.session.rows(f"INSERT INTO {self.table} VALUES (-1)")
        self.check()
        self.session.rows("ROLLBACK")


@pytest.mark.parametrize("on_standby", [False, True], ids=["primary", "standby"])
@pytest.mark.parametrize("seed", seeds("1"))
def test_the_rows_at_a_moment_plus_the_changes_are_the_rows_now(rig, seed, on_standby):
    primary = rig.private()
    primary.sql(SCHEMA)
    primary.watch("flat", "tree")
    side = primary.standby() if on_standby else primary
    merges = primary.server.version >= 15
    readers = [Reader(side.connect(), table, Random(f"{seed} {table}"), not on_standby) for table in ("flat", "tree")]
    if seed % 2:
        primary.connect().rows("BEGIN; INSERT INTO flat VALUES (-9)")  # holds xmin back

    with ThreadPoolExecutor(WRITERS) as pool:
        jobs = [pool.submit(write, primary.connect(options="-c lock_timeout=20ms"), Random(f"{seed} {n}"), merges)
                for n in range(WRITERS)]
        while not all(job.done() for job in jobs):
            for reader in readers:
                reader.step()
        for job in jobs:
            job.result()
    for reader in readers:
        print(reader.outcomes)
        assert reader.outcomes["shifted"] > reader.outcomes["marker"], reader.outcomes
