"""Whether a page costs more when there is ten times as much of something."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, product
from random import Random

from harness import Rig
from libpq import Client
from measure import Result, Sample, Series, at_most, interleave
from stage import Stage, cpu_seconds, rewriting
from walking import OFF, PAGE, WARM_UP

ROWS = 100_000  # of the smaller table
BATCH = 200
CURSOR_MIB, STATEMENTS_MIB = 2, 16  # the latter is a worker's cap on parsed statements


def tenfold(stage: Stage, work: str, what: str, size: int, make: Callable[[int], Sample], per_round: int) -> Result:
    contenders = [make(10 * size), make(size)]
    large, small = interleave(contenders, stage.scaled(20, least=3), stage.scaled(per_round))
    return Result(f"{work}, {10 * size:,} {what}", large, f"{size:,} {what}", small, at_most(1.25))


def table(rig: Rig, name: str, rows: int) -> str:
    rig.table(name, rows)
    rig.cleanup.callback(rig.sql, f"DROP TABLE {name}")
    return name


def crowding(stage: Stage) -> Iterator[Result]:
    """The proxy's CPU for a warm page, at ten times the listings, the cutoffs and the connections."""
    sql = f"SELECT id FROM {table(stage.rig, 'listed', ROWS)} WHERE id > $1 ORDER BY id LIMIT 2 OFFSET $2"

    def load(connections: int, warm_up: int, move: Callable[[int], tuple[int, int, int]], rules: str = "") -> Sample:
        """A proxy of its own, filled by `warm_up` pages. `move` gives the nth page's connection, listing and number."""
        proxy, numbers = stage.rig.proxy(f"[defaults]\n{rules}"), count()
        clients = [stage.client(proxy.port, prepared=True) for _ in range(connections)]

        def read(pages: int) -> None:
            for _ in range(pages):
                client, listing, page = move(next(numbers))
                clients[client].run(sql, [listing, 2 * page])
                assert int(clients[client].last["id"]) == (listing // 10 + 2 * page + 2) * 10, "a wrong row"

        def sample() -> float:
            with rewriting(proxy, BATCH):
                before = cpu_seconds(proxy.process.pid)
                read(BATCH)
                return (cpu_seconds(proxy.process.pid) - before) / BATCH

        read(warm_up)
        return sample

    def listings(size: int) -> Sample:
        return load(1, size, lambda n: (0, n % size, n // size))

    def cutoffs(size: int) -> Sample:
        return load(1, size, lambda n: (0, 0, n), f"max_pages = {size}")

    def connections(size: int) -> Sample:
        return load(size, 3 * size, lambda n: (n % size, 0, n // size))

    for what, make, size in (("listings", listings, 3000), ("pages of cutoffs", cutoffs, 1000),
                             ("connections", connections, 8)):
        yield tenfold(stage, "Proxy CPU a warm page", what, stage.scaled(size), make, 1)


def assert_exact(client: Client, sql: str, values: Sequence[object]) -> None:
    client.run_plain("BEGIN ISOLATION LEVEL REPEATABLE READ")
    client.run(sql, values)
    got = client.last
    client.run(f"{OFF} {sql}", values)
    assert got and got == client.last, "the page differs from OFFSET's"
    client.run_plain("COMMIT")


def bulking(stage: Stage) -> Iterator[Result]:
    """A warm page of a watched table under writes, at ten times the rows, landmarks, partitions and journal."""
    rig, rows = stage.rig, stage.scaled(ROWS)
    readers: list[tuple[Client, str, Iterator[int]]] = []

    def pages(rig: Rig, name: str, first: int, offsets: Iterator[int], writes: bool = True) -> Sample:
        """On a proxy of its own, after one cold page. Each write adds a row among the table's first."""
        proxy, random = rig.proxy(), Random(len(readers))
        client, writer = stage.client(proxy.port, prepared=True), stage.client(rig.server.port, prepared=True)
        sql = f"SELECT * FROM {name} ORDER BY id LIMIT {PAGE} OFFSET $1"

        def sample() -> float:
            if writes:
                writer.run(f"INSERT INTO {name} VALUES ($1) ON CONFLICT DO NOTHING", [random.randrange(rows * 5)])
            return client.run(sql, [next(offsets)])

        client.run(sql, [first])
        with rewriting(proxy, WARM_UP // 2):  # a jump may be too shallow for a cutoff
            for _ in range(WARM_UP):
                sample()
        readers.append((client, sql, offsets))
        return sample

    def onward(rig: Rig, name: str, start: int, writes: bool = True) -> Sample:
        return pages(rig, name, start, count(start + PAGE, PAGE), writes)

    def of_rows(size: int) -> Sample:
        stage.watch(name := table(rig, f"rows_{size}", size))
        return onward(rig, name, size // 2)

    def of_landmarks(size: int) -> Sample:
        random = Random(0)
        return pages(rig, f"rows_{10 * rows}", size * 1000 - PAGE, (random.randrange(rows - PAGE) for _ in count()))

    def partitioned(size: int, writes: bool) -> Sample:
        name, width = f"parts_{size}_{writes:d}", rows * 10 // size + 1
        rig.sql(f"CREATE TABLE {name} (LIKE rows_{rows} INCLUDING ALL) PARTITION BY RANGE (id);"
                + "".join(f"CREATE TABLE {name}_{n} PARTITION OF {name} FOR VALUES FROM ({n * width})"
                          f" TO ({(n + 1) * width});" for n in range(size))
                + f"INSERT INTO {name} SELECT * FROM rows_{rows}; VACUUM ANALYZE {name}")
        rig.cleanup.callback(rig.sql, f"DROP TABLE {name}")
        if writes:
            stage.watch(name)
        return onward(rig, name, rows // 2, writes)

    def of_journal(size: int) -> Sample:
        own = rig.private()  # all tables of a database share one journal
        own.table("t", rows)
        own.watch("t")
        own.sql(f"DO $$ BEGIN FOR n IN 1..{size} LOOP INSERT INTO t VALUES (-n); COMMIT; END LOOP; END $$;"
                "VACUUM ANALYZE")
        return onward(own, "t", size + rows // 2)

    busy = "a write before each"
    for work, what, size, make in (
            (f"Next page, {busy}", "rows", rows, of_rows),
            (f"Random jump, {busy}", "landmarks", rows // 1000, of_landmarks),
            ("Next page, quiet and not watched", "partitions", stage.scaled(10, 2), lambda n: partitioned(n, False)),
            (f"Next page, {busy}", "partitions", stage.scaled(10, 2), lambda n: partitioned(n, True)),
            (f"Next page, {busy}", "changes in the journal", stage.scaled(10_000), of_journal)):
        yield tenfold(stage, work, what, size, make, 50)
        for client, sql, offsets in readers[-2:]:
            assert_exact(client, sql, [next(offsets)])


def tenancies(stage: Stage) -> Iterator[Result]:
    """A warm page under row security, at ten times the tenants that take turns on a connection."""
    rig, fewer = stage.rig, stage.scaled(100)
    rig.sql(f"""
        CREATE TABLE rented (tenant int, id int, PRIMARY KEY (tenant, id));
        INSERT INTO rented SELECT t, t * 1000 + n FROM generate_series(1, {10 * fewer}) t, generate_series(1, 200) n;
        CREATE ROLE renter; GRANT SELECT ON rented TO renter; ALTER TABLE rented ENABLE ROW LEVEL SECURITY;
        CREATE POLICY mine ON rented USING (tenant = current_setting('app.tenant')::int); VACUUM ANALYZE rented""")
    rig.cleanup.callback(rig.sql, "DROP TABLE rented; DROP ROLE renter")

    def tenants(size: int) -> Sample:
        proxy, numbers = rig.proxy(), count(2 * size)
        client = stage.client(proxy.port, prepared=True)
        client.run_plain("SET ROLE renter")

        def read(page: int, tenant: int) -> float:
            client.run_plain(f"SET app.tenant = {tenant + 1}")
            seconds = client.run("SELECT * FROM rented ORDER BY tenant, id LIMIT 5 OFFSET $1", [5 * page])
            assert int(client.last["id"]) == (tenant + 1) * 1000 + 5 * page + 5, "a wrong row"
            return seconds

        with rewriting(proxy, size - 1):  # the first change of tenant takes the proxy by surprise
            for tenant, page in product(range(size), range(2)):  # first pages alone would look like a clock's values
                read(page, tenant)
        return lambda: read(*divmod(next(numbers), size))

    yield tenfold(stage, "Next page under row security", "tenants", fewer, tenants, 100)


def memory(stage: Stage) -> Iterator[Result]:
    """The proxy's memory after many more listings, each a statement of its own, than its caps can hold."""
    name, listings = table(stage.rig, "listed", ROWS), stage.scaled(20_000)
    proxy = stage.rig.proxy(settings=f"cursor_memory = {CURSOR_MIB}MB")
    client = stage.client(proxy.port)

    def read(listing: int) -> None:
        client.run(f"SELECT id FROM {name} WHERE id > $1 ORDER BY id LIMIT 2 OFFSET 2", [10 * listing])
        assert int(client.last["id"]) == 10 * (listing + 4), "a wrong row"

    read(0)
    before = proxy.memory_kib()
    with proxy.expect(cold=listings):
        for listing in range(listings):
            read(listing + 1)
    for work, used, cap in (("Cursors", proxy.stats()["cursors"]["bytes"] / 2**20, CURSOR_MIB),
                            ("The proxy's growth", proxy.peak_mib() - before / 1024, CURSOR_MIB + STATEMENTS_MIB)):
        yield Result(f"{work}, {listings:,} listings", Series([[used]]), "its cap", Series([[cap]]), at_most(1), "MiB")
