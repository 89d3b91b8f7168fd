"""Writers of every kind. Each takes one step of a transaction at a time, so that a seed decides how they interleave."""

from random import Random

from harness.wire import Connection, errors, message, query

from .tables import Table, World

# One thread drives all the writers, so one that would wait for another must fail instead.
SETUP = "SET lock_timeout = 1; SET log_min_messages = panic; SET jit = off"
SETTINGS = ("extra_float_digits = -3", "DateStyle = 'SQL, DMY'", "TimeZone = 'Asia/Kathmandu'",
            "IntervalStyle = sql_standard", "bytea_output = escape")
CONFLICTS = {"55P03", "57014", "23505", "40001", "21000"}  # a lock, a duplicate, a newer row, a row changed twice
POISON = -1  # a `line` that only rows have which are gone before their transaction ends


class Write:
    """Random changes to a few rows of one table."""

    def __init__(self, rng: Random, world: World, table: Table):
        self.rng, self.world, self.table, self.name = rng, world, table, table.name
        self.numbers = rng.sample(range(table.rows * 4 // 3), rng.choice((1, 4, 6, 8)))
        self.ids = list(dict.fromkeys(table.id_of(number) for number in self.numbers))
        self.where = f"WHERE id = ANY (ARRAY{self.ids})" + f" AND line = {self.numbers[0] % 3}" * (len(table.key) > 1)
        self.column = rng.choice([table.columns[2], *table.columns[4:]])
        self.change = f"{self.column.name} = {table.value(rng, self.column)}"

    def rows(self) -> str:
        return ", ".join(self.table.row(self.rng, number) for number in self.numbers)

    def insert(self) -> str:
        return f"INSERT INTO {self.name} VALUES {self.rows()} ON CONFLICT DO NOTHING"

    def delete(self) -> str:
        return f"DELETE FROM {self.name} {self.where}"

    def update(self) -> str:
        return f"UPDATE {self.name} SET {self.change} {self.where}"

    def upsert(self) -> str:
        return (f"INSERT INTO {self.name} VALUES {self.rows()} ON CONFLICT ({', '.join(self.table.key)})"
                f" DO UPDATE SET {self.change}")

    def merge(self) -> str:
        number = self.numbers[0]
        if self.rng.random() < 0.2:
            there = Write(self.rng, self.world, self.table).ids[0]
            return (f"MERGE INTO {self.name} t USING (SELECT) s ON t.id = {self.ids[0]}"
                    f" WHEN MATCHED THEN UPDATE SET id = {there}, code = NULL")
        return (f"MERGE INTO {self.name} t USING unnest(ARRAY{self.ids}) s (n) ON t.id = n"
                f" WHEN MATCHED AND t.line = 1 THEN DELETE WHEN MATCHED THEN UPDATE SET {self.change}"
                f" WHEN NOT MATCHED AND n = {self.ids[0]} THEN INSERT VALUES {self.table.row(self.rng, number)}")

    def copy(self) -> bytes:
        lines = "".join(",".join(self.table.values(self.rng, number)) + "\n" for number in self.numbers)
        return (query(f"DELETE FROM {self.name} WHERE id = ANY (ARRAY{self.ids});"
                      f"COPY {self.name} FROM STDIN (FORMAT csv, QUOTE '''', NULL 'NULL')")
                + message("d", lines.encode()) + message("c"))

    def move(self) -> str:
        """Also from one partition to the other."""
        there = Write(self.rng, self.world, self.table).ids[0]
        return (f"UPDATE {self.name} SET id = {there}, code = NULL WHERE id = {self.ids[0]}"
                f" AND NOT EXISTS (SELECT FROM {self.name} WHERE id = {there})")

    def in_a_partition(self) -> str:
        part = self.name + ("_low" if self.ids[0] < 7 else "_high") * self.table.is_partitioned
        return self.rng.choice((self.delete, self.update))().replace(self.name, part)

    def with_a_detail(self) -> str:
        """Two tables gain, or lose, rows that join, in one statement."""
        other = self.rng.choice([table for table in self.world.tables if table is not self.table])
        if self.rng.random() < 0.4:
            return f"WITH gone AS ({self.delete()} RETURNING id) DELETE FROM {other.name} WHERE ref IN (TABLE gone)"
        id, line, _, *rest = other.values(self.rng, self.rng.randrange(other.rows * 4 // 3))
        return (f"WITH new AS ({self.insert()}) INSERT INTO {other.name}"
                f" VALUES ({', '.join([id, line, str(self.ids[0]), *rest])}) ON CONFLICT DO NOTHING")

    def undone(self) -> str:
        return f"SAVEPOINT s; {self.delete()}; ROLLBACK TO s; {self.insert()}; RELEASE s"

    def in_passing(self) -> str:
        _, _, ref, _, *rest = self.table.values(self.rng, 0)
        return (f"INSERT INTO {self.name} VALUES (-1, {POISON}, {ref}, NULL, {', '.join(rest)});"
                f"DELETE FROM {self.name} WHERE id = -1")

    def many(self) -> str:
        """More than a page's statement can take in its stride. On a large table, more than the journal keeps."""
        share = self.rng.choice((2, 3, 10, 30))
        return f"UPDATE {self.name} SET {self.change} WHERE id % {share} = 0"

    def unrecorded(self) -> str:
        return f"SET LOCAL session_replication_role = replica; {self.delete()}; RESET session_replication_role"

    def truncate(self) -> str:
        return (f"CREATE TEMP TABLE kept ON COMMIT DROP AS SELECT * FROM {self.name} WHERE id % 9 > 0;"
                f"TRUNCATE {self.name}; INSERT INTO {self.name} TABLE kept")


class Writer:
    """`tables` are those that it writes, mostly. A step commits at most once."""

    def __init__(self, rng: Random, world: World, connection: Connection, version: int):
        self.rng, self.world, self.connection, self.state = rng, world, connection, "idle"
        self.tables, self.name = world.tables, f"'writer {rng.getrandbits(32)}'"
        self.kinds = {Write.insert: 70, Write.delete: 40, Write.update: 20, Write.upsert: 15, Write.copy: 10,
                      Write.merge: 10 * (version >= 15), Write.move: 15, Write.in_a_partition: 8,
                      Write.with_a_detail: 8, Write.undone: 8, Write.in_passing: 5, Write.many: 1.5,
                      Write.unrecorded: 0.3}

    def set_up(self) -> "Writer":
        self.connection.rows(SETUP + "".join(f"; SET {setting}" for setting in self.rng.sample(SETTINGS, 3)))
        return self

    def send(self, request: str | bytes) -> bool:
        failures = errors(self.connection.ask(query(request) if isinstance(request, str) else request))
        assert all(failure["C"] in CONFLICTS for failure in failures), f"{request!r}: {failures}"
        return not failures

    def draw(self) -> Write:
        return Write(self.rng, self.world, self.rng.choice(self.tables))

    def write(self) -> None:
        """Within a transaction, which outlives a failure."""
        kind, = self.rng.choices(list(self.kinds), list(self.kinds.values()))
        self.send("SAVEPOINT write")
        self.send("RELEASE write" if self.send(kind(self.draw())) else "ROLLBACK TO write; RELEASE write")

    def commit_one(self) -> None:
        """Without a subtransaction, as most applications write."""
        kind, = self.rng.choices(list(self.kinds), list(self.kinds.values()))
        request = kind(self.draw())
        if isinstance(request, bytes):
            self.send(request)
        elif not self.send(f"BEGIN; {request}; COMMIT"):
            self.send("ROLLBACK")

    def step(self) -> None:
        level = self.rng.choice(("READ COMMITTED", "READ COMMITTED", "REPEATABLE READ"))
        sql, self.state = self.rng.choice({
            "idle": [(f"BEGIN ISOLATION LEVEL {level}", "open")],
            "open": [("", "open"), ("COMMIT", "idle"), ("COMMIT", "idle"), ("COMMIT", "idle"), ("ROLLBACK", "idle"),
                     (f"PREPARE TRANSACTION {self.name}", "prepared")],
            "prepared": [(f"COMMIT PREPARED {self.name}", "idle")] * 3 + [(f"ROLLBACK PREPARED {self.name}", "idle")],
        }[self.state])
        self.connection.rows(sql)
        if self.state == "open":
            self.write()

    def finish(self) -> None:
        while self.state != "idle":
            self.step()
