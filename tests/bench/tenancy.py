"""A page under row security, beside hand-written keyset under the same policy."""

from collections.abc import Iterator

from libpq import Client
from measure import Result, at_most
from stage import Stage
from walking import BY_HAND, BY_TIME, MODES, Contest, HandWalk, Walk

SECURE = """
CREATE ROLE bench_tenant; GRANT SELECT ON orders TO bench_tenant; ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY mine ON orders USING (customer_id % 2 = current_setting('app.tenant')::int)
"""
UNDO = """
DROP POLICY mine ON orders; ALTER TABLE orders DISABLE ROW LEVEL SECURITY;
DROP OWNED BY bench_tenant; DROP ROLE bench_tenant
"""


def tenants(stage: Stage) -> Iterator[Result]:
    """A warm page of one of two tenants, whom a policy tells apart by a setting."""
    stage.rig.sql(SECURE)
    stage.rig.cleanup.callback(stage.rig.sql, UNDO)
    contest, start = Contest(stage), stage.scaled(400_000)

    def tenant(port: int, prepared: bool) -> Client:
        client = stage.client(port, prepared)
        client.run_plain("SET ROLE bench_tenant; SET app.tenant = 1")
        return client

    for mode, prepared in MODES.items():
        contest.forget()
        ours = contest.warmed(Walk(tenant(contest.proxy.port, prepared), BY_TIME, start))
        theirs = HandWalk(tenant(contest.bouncer.port, prepared), BY_TIME, start)
        theirs.warm_up()
        series = contest.race(ours, theirs)
        yield Result(f"Row security at {start:,}, {mode}", series[0], BY_HAND, series[1], at_most(1.5))
