"""A page under row security, beside hand-written keyset under the same policy."""

from collections.abc import Iterator

from libpq import Client
from measure import Result, at_most, interleave
from stage import Stage
from walking import BY_HAND, BY_TIME, MODES, WARM_UP, Contest, HandWalk, Walk, assert_same_rows, skip_to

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
        walks = (Walk(tenant(contest.proxy.port, prepared), BY_TIME, start),
                 HandWalk(tenant(contest.bouncer.port, prepared), BY_TIME, start))
        skip_to(walks[0].client, BY_TIME, start)
        before = contest.proxy.stats()["pages"]["keyset"]
        for walk in walks:
            walk.warm_up()
        assert contest.proxy.stats()["pages"]["keyset"] - before >= WARM_UP - 1, "not rewritten"
        ours, theirs = interleave([*walks], 30, stage.scaled(100))
        assert_same_rows(*walks)
        yield Result(f"Row security at {start:,}, {mode}", ours, BY_HAND, theirs, at_most(1.5))
