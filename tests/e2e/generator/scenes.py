"""Readers that walk random listings through the proxy and past it, while writers of every kind run around both."""

import re
import time
from itertools import cycle
from random import Random

from harness import assert_same
from harness.wire import errors, query

from .envelopes import ON_PURPOSE
from .forms import TENANT, draw_form
from .listings import draw_listing, with_literals
from .tables import TYPES, World
from .walks import draw_moves, draw_walk
from .writers import Write, Writer

SETTINGS = ("enable_seqscan=off", "enable_hashjoin=off", "enable_sort=off", "enable_hashagg=off",
            "extra_float_digits=-3", "TimeZone=Europe/Berlin", "DateStyle=German", "IntervalStyle=sql_standard",
            "plan_cache_mode=force_generic_plan")
FIRST, MOSTLY_FIRST, ALL = [0], [0] * 8 + [1, 2], [0, 1, 2]  # the tables that are written


def check_errors(replies):
    assert all(ON_PURPOSE in error["M"] for error in errors(replies)), errors(replies)


class Scene:
    """A world, three writers, and readers that share the proxy's cursors. The readers are on `readers`' server."""

    def __init__(self, rig, seed, rows, linear, watched=3, readers=None, rules=""):
        self.rng = rng = Random(seed)
        self.rig, self.readers, self.linear, version = rig, readers or rig, linear, rig.server.version
        types = tuple(kind for kind in TYPES if kind.is_kept(version) or not linear)
        self.world = world = World(rng, "scratch", rig.server.has_icu, rows, types)
        rig.sql(f"DROP SCHEMA IF EXISTS scratch; SET search_path = public; {world.script}")
        for table in world.tables[:watched]:
            named = [c.name for c in table.columns if c.type.is_kept(version) and (linear or rng.random() < 0.7)]
            rig.watch("--columns", ",".join(named or ["id"]), table.name)
        common = "-c jit=off -c search_path=public -c max_parallel_workers_per_gather=0"
        self.quick, *self.slow = (Writer(rng, world, rig.connect(options=common), version).set_up() for _ in range(3))
        self.ties, self.pace = True, (0, 1, 1, 2, 3)  # the writes after a request
        self.replayer = readers and readers.connect()
        self.catch_up()
        self.proxy, self.log_start = self.readers.proxy(self.rules() + rules), len(self.readers.server.log())
        self.options = common + "".join(f" -c {setting}" for setting in rng.sample(SETTINGS, rng.randrange(3)))
        self.pairs = [self.proxy.pair(options=self.options) for _ in range(2)]

    def rules(self):
        return self.world.rules

    def catch_up(self):
        if self.replayer:
            (flushed,), = self.quick.connection.rows("SELECT pg_current_wal_flush_lsn()")
            while not self.replayer.value(f"SELECT (pg_last_wal_replay_lsn() >= '{flushed}')::int"):
                time.sleep(0.0005)

    def write(self):
        """At most one commit."""
        if self.rng.random() < 0.35:
            self.rng.choice(self.slow).step()
        else:
            self.quick.commit_one()
        self.catch_up()

    @staticmethod
    def compare(pair, step):
        assert_same(got := pair.proxied.ask(step.request), pair.direct.ask(step.oracle or step.request), step.request)
        return got

    def race(self, pair, step):
        """Writers commit while the proxy is at work. Its reply must be the server's at one of those moments."""
        answers = [pair.direct.ask(request := step.oracle or step.request)]
        pair.proxied.socket.sendall(step.request)
        for _ in range(2):
            self.write()
            answers.append(pair.direct.ask(request))
        if (got := pair.proxied.read()) not in answers:
            assert_same(got, answers[0], step.request)
        return got

    def listing(self):
        while True:
            listing = draw_listing(self.rng, self.world, ties=self.ties, linear=self.linear)
            rows = self.pairs[0].direct.value(listing.count())
            if self.world.tables[0].rows // (2 if self.linear == 1 else 8) <= rows <= 10000:
                print(listing.statement("LIMIT ..."))
                return listing, rows

    def walk(self, pages, written):
        self.walk_through(*self.listing(), pages, written)

    def walk_through(self, listing, rows, pages, written, counts=(0, 0.3, 1)):
        """Both readers walk one listing, by turns. One may hold an older snapshot than the other."""
        rng = self.rng
        for writer in (self.quick, *self.slow):
            writer.tables = [self.world.tables[number] for number in written] or writer.tables
        # An open portal pins a buffer. A standby's replay would wait for that, and the readers for the replay.
        walks = {pair: draw_walk(rng, listing, rows, pages, counts=rng.choice(counts), keeps_portals=not self.replayer)
                 for pair in self.pairs}
        while walks:
            pair = rng.choice(list(walks))
            if not (step := next(walks[pair], None)):
                del walks[pair]
            elif not written:
                check_errors(self.compare(pair, step))
            elif step.is_fresh and rng.random() < 0.15:
                assert not errors(self.race(pair, step))
            else:
                check_errors(self.compare(pair, step))
                for _ in range(rng.choice(self.pace)):
                    self.write()
                if rng.random() < 0.003 and not self.replayer:  # it gives up if anyone holds a lock
                    self.quick.send(self.quick.draw().truncate())
        self.check_log(listing)

    def throng(self, readers, pages):
        """Long walks, each reader through a listing of its own, at the least cost for a page.

        Planning is most of what a short walk costs, so these listings are small and their plans are kept. One round
        of writes lies between two pages of every reader's.
        """
        rng, walks, listings, kinds = self.rng, {}, [], dict(self.quick.kinds)
        for writer in (self.quick, *self.slow):
            writer.tables = self.world.tables[:1]
        while len(walks) < readers:
            listing, rows = self.listing()
            if not listing.is_nested() and listing.selects[0].count("scratch.t") <= rng.choice((1, 1, 2)):
                listings.append(listing)
                pair = self.proxy.pair(options=f"{self.options} -c plan_cache_mode=force_generic_plan")
                walks[pair] = draw_walk(rng, listing.with_literals(), rows, pages, is_steady=True,
                                        counts=rng.choice((0, 0, 0.1, 0.5)))
        for tide in cycle([Write.delete] * 2 + [Write.insert] * 4):  # or gains and losses would often cancel out
            self.quick.kinds.update({Write.delete: 0, Write.insert: 0, tide: 400})
            self.quick.commit_one()
            if rng.random() < 0.2:
                self.write()
            for pair, walk in list(walks.items()):
                if not (step := next(walk, None)):
                    del walks[pair]
                elif step.is_fresh and rng.random() < 0.01:
                    assert not errors(self.race(pair, step))
                else:
                    assert not errors(pair.ask(step.request))
            if not walks:
                break
        self.quick.kinds = kinds
        self.check_log(*listings)

    def walk_and_write(self, pages):
        """A reader that writes. No other connection has its snapshot, so it also asks in a form that is passed."""
        rng, (listing, rows), client = self.rng, self.listing(), self.pairs[0].proxied
        own = Writer(rng, self.world, client, self.rig.server.version).set_up()
        own.tables = self.quick.tables = [self.world.tables[number] for number in MOSTLY_FIRST]
        client.rows("RESET log_min_messages; RESET lock_timeout; BEGIN")
        for limit, offset in draw_moves(rng, rows, pages):
            for sql in (listing.count(), with_literals(listing.statement(f"LIMIT {limit} OFFSET {offset}"))):
                got = client.ask(query(sql))
                assert_same(got, client.ask(query(f"/* pgkeyset:off */ {sql}")), query(sql))
                assert not errors(got)
            if rng.random() < 0.3:
                client.rows(f"{rng.choice(('COMMIT', 'COMMIT', 'ROLLBACK'))}; BEGIN")
            if rng.random() < 0.5:
                client.rows("SET lock_timeout = 1; SET log_min_messages = panic")
                own.write()
                client.rows("RESET lock_timeout; RESET log_min_messages")
            self.write()
        client.rows("COMMIT")
        self.check_log(listing)

    def check_log(self, *listings):
        """No statement of the proxy's may fail, unless the client's filter fails on a row that is gone."""
        log = self.readers.server.log()
        news, self.log_start = log[self.log_start:], len(log)
        divides = any("6 / " in listing.frame + listing.selects[0] + "".join(listing.set_up) for listing in listings)
        for error in re.finditer(r"ERROR: +(.*)", news):
            assert (error[1] == "division by zero" and divides) or ON_PURPOSE in error[1], news[error.start():][:6000]

    def finish(self, total):
        """Pages that a slow machine made the proxy pass are left out of `tried`."""
        for writer in self.slow:
            writer.finish()
        stats = self.proxy.stats()
        pages = sum(stats["pages"].values())
        total.update(stats["pages"], pages=pages, tried=pages - stats["reasons"]["not_cheaper"],
                     shifted=stats["shifted"]["pages"], counts=sum(stats["counts"].values()),
                     shifted_counts=stats["shifted"]["counts"])
        print("So far:", dict(total), stats["ended"], self.proxy.reasons())
        return total


class FormScene(Scene):
    """The listings are of a `Style`, and the readers have a role to which policies apply.

    If `is_bare`, the first table loses its key, so that writers now and then add a second row with some id.
    """

    ROLE = "form_reader"

    def __init__(self, rig, seed, rows, linear, watched=3, is_bare=False, is_unordered=False):
        self.is_unordered = is_unordered
        super().__init__(rig, seed, rows, linear, watched)
        first, second, _ = self.world.tables
        rig.server.run(f"""
            CREATE FUNCTION scratch.tenant() RETURNS int STABLE LANGUAGE sql AS $$SELECT {TENANT}$$;
            CREATE FUNCTION scratch.ids_of(int) RETURNS SETOF int STABLE LANGUAGE sql
                AS 'SELECT id FROM {second.name} WHERE line = $1';
            GRANT USAGE ON SCHEMA scratch TO PUBLIC; GRANT SELECT ON ALL TABLES IN SCHEMA scratch TO PUBLIC""")
        if is_bare:
            (key,), = rig.server.run(f"SELECT conname FROM pg_constraint WHERE conrelid = '{first.name}'::regclass"
                                     " AND conkey[1] = 1 AND contype IN ('p', 'u')")
            rig.server.run(f"ALTER TABLE {first.name} DROP CONSTRAINT {key}; CREATE INDEX ON {first.name} (id, line)")
            for writer in (self.quick, *self.slow):
                del writer.kinds[Write.upsert]
        plans = self.rng.choice(("custom", "generic"))  # ties fall as the plan has them, so both sides must plan alike
        path = "scratch" if linear else self.rng.choice(("scratch", "public"))  # there, citext overloads min()
        options = f"{self.options} -c plan_cache_mode=force_{plans}_plan -c search_path={path} -c app.tenant=0"
        self.pairs = [self.proxy.pair(user=self.ROLE, options=options) for _ in range(2)]

    def rules(self):
        first = self.world.tables[0]
        key = f"unique_key = {', '.join(first.key)}" * (first.constraint != "PRIMARY KEY")
        return f"[table {first.name}]\nunordered = primary_key\n{key}" * self.is_unordered

    def form(self, style, sizes=range(15, 2001)):
        """A listing of that style and its size. It waits for the writers, since a policy needs the table's lock."""
        for writer in self.slow:
            writer.finish()
        name, owner = self.world.tables[0].name, self.quick.connection
        for _ in range(200):
            listing = draw_form(self.rng, self.world, style, self.linear)
            if owner.value(f"SELECT relrowsecurity::int FROM pg_class WHERE oid = '{name}'::regclass"):
                owner.rows(f"ALTER TABLE {name} DISABLE ROW LEVEL SECURITY; DROP POLICY p0 ON {name};"
                           f"DROP POLICY IF EXISTS p1 ON {name}")
            if listing.set_up:
                self.rig.server.run(";".join(["SET search_path = public", *listing.set_up]))
            if (rows := self.pairs[0].direct.value(listing.count())) in sizes:
                print(style, *listing.set_up, listing.statement("LIMIT ..."), sep="\n")
                return listing, rows
        raise AssertionError(f"no listing of {style} has enough rows")
