"""Random walks through random listings of random tables, through the proxy and straight to the server.

A long run:  SEEDS=1000-1999 python3 -m pytest tests/e2e/consistency/test_differential.py
"""

from random import Random

import pytest

from generator import World, Write, Writer, draw_listing, draw_walk
from harness import seeds
from harness.wire import errors

LISTINGS = 30
RULES = ("scope = connection\nreuse_counts = off", "", "watched",
         "consistency = keyset\nrevisit = bounded", "max_pages = 2")
SETTINGS = ("enable_seqscan = off", "enable_hashjoin = off", "enable_sort = off", "enable_hashagg = off",
            "extra_float_digits = -3", "TimeZone = 'Europe/Berlin'", "DateStyle = 'German'",
            "plan_cache_mode = force_generic_plan")


@pytest.mark.parametrize("seed", seeds("1-5"))
def test_random_walks_get_the_servers_own_replies(rig, seed):
    rng = Random(seed)
    size = 2500 if seed % 4 == 0 else 40  # long jumps take routes of their own
    world = World(rng, f"world{seed}", rig.server.has_icu, size)
    rig.sql(world.script)
    rig.cleanup.callback(rig.sql, f"DROP SCHEMA {world.schema} CASCADE")
    rules = RULES[seed % len(RULES)]
    if rules == "watched":
        rig.watch(*(table.name for table in world.tables))
    proxy = rig.proxy(f"{world.rules}[defaults]\n{rules.replace('watched', '')}")
    pair, log_start = proxy.pair(), len(rig.server.log())
    writer = Writer(rng, world, rig.connect(), rig.server.version).set_up()
    del writer.kinds[Write.in_passing]
    rig.cleanup.callback(pair.direct.close)  # a failure may leave a transaction that would hold up the DROP
    rig.cleanup.callback(pair.proxied.close)
    pair.ask("SET jit = off; " + "".join(f"SET {setting};" for setting in rng.sample(SETTINGS, seed % 3)))
    for _ in range(LISTINGS):
        listing = draw_listing(rng, world)
        print(listing.statement("LIMIT ..."))
        rows = pair.direct.value(listing.count())
        pair.ask(listing.count())
        for step in draw_walk(rng, listing, rows):
            assert not errors(pair.ask(step.request, step.until))
            if rng.random() < 0.04 and "keyset" not in rules:  # which equals OFFSET only while nothing changes
                writer.commit_one()
    stats = proxy.stats()
    pages, reasons = stats["pages"], {name: count for name, count in stats["reasons"].items() if count}
    print(pages, reasons)
    assert "statement_failed" not in reasons, rig.server.log()[log_start:][:4000]
    assert pages["keyset"] + pages["cold"] > pages["passed"] and pages["keyset"] > pages["cold"]
