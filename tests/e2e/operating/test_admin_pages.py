"""What the admin port says about real pages."""

import struct
import subprocess
from contextlib import closing

import pytest

from harness import DEEP
from harness.wire import SYNC, Connection, query, statement, values

BY_ID = "SELECT * FROM orders ORDER BY id"


def ask(proxy, request):
    with closing(Connection(proxy.admin)) as admin:
        return admin.ask(request)


def show(proxy, what):
    """The rows as dictionaries."""
    replies = ask(proxy, query(f"SHOW {what}"))
    description, names = replies[0][1][2:], []
    while description:
        name, _, rest = description.partition(b"\0")
        names, description = [*names, name.decode()], rest[18:]
    return [dict(zip(names, row)) for row in values(replies)]


def advice(proxy):
    (table,) = proxy.stats()["tables"]
    return {item["kind"]: item["action"] for item in table["advice"]}


def test_every_view_tells_the_same_story(rig):
    proxy = rig.proxy()
    pair = proxy.pair()
    pair.walk(BY_ID)
    pair.walk("SELECT status FROM orders ORDER BY status", [100])
    stats, metrics, warm = proxy.stats(), proxy.get("/metrics"), len(DEEP) - 1
    assert list(stats)[:2] == ["pages", "reasons"]
    assert stats["pages"] == stats["tables"][0]["pages"] == {"keyset": warm, "cold": 1, "passed": 1}
    assert stats["queries"][0]["pages"] == {"keyset": warm, "cold": 1, "passed": 0}
    assert stats["rows_not_read"] == pytest.approx(sum(DEEP[1:]), rel=0.01)
    assert stats["latency"]["keyset"]["pages"] == warm
    assert stats["reasons"] == {row["reason"]: int(row["pages"]) for row in show(proxy, "REASONS")}
    assert {"name": "pages.keyset", "value": str(warm)} in show(proxy, "STATS")
    (table,) = show(proxy, "TABLES")
    assert (table["table"], table["keyset"], table["reasons"]) == ("public.orders", str(warm), "order_not_unique=1")
    assert show(proxy, "QUERIES")[0]["statement"] == stats["queries"][0]["statement"]
    mean = struct.pack("!d", float(table["keyset_ms"]))
    assert any(mean in body for _, body in ask(proxy, statement("SHOW TABLES", results=[1]) + SYNC))
    for line in (f'pgkeyset_pages_total{{outcome="keyset"}} {warm}',
                 'pgkeyset_reasons_total{reason="order_not_unique"} 1',
                 'pgkeyset_table_pages_total{database="postgres",table="public.orders",outcome="cold"} 1',
                 f'pgkeyset_page_duration_seconds_bucket{{outcome="keyset",le="+Inf"}} {warm}'):
        assert line in metrics.splitlines()
    assert proxy.get("/stats?limit=1").count('"statement"') == 1


def test_promtool_accepts_the_metrics_whatever_a_table_is_called(rig):
    name = '"a ""b""\\\n{é}"'
    rig.table(name, 100)
    proxy = rig.proxy()
    proxy.pair().walk(f"SELECT * FROM {name} ORDER BY id", [25, 50])
    metrics = proxy.get("/metrics")
    assert "{é}" in metrics
    checked = subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")


@pytest.mark.parametrize("sql", [
    "SELECT * FROM orders WHERE note <> 'x4711x' AND id <> 47114711 ORDER BY id",
    "SELECT $$x4711x$$, E'x4711x' /* x4711x */ FROM orders -- x4711x\n ORDER BY id",
    "SELECT * FROM orders ORDER BY coalesce(note, 'x4711x'), id",
    "SELECT * FROM orders WHERE note <> 'x4711x' ORDER BY status || 'x4711x'",
])
def test_no_literal_is_shown(rig, sql):
    proxy = rig.proxy("[defaults]\ntiebreak = on")
    connection = proxy.connect()  # a tiebreak may differ from a direct connection
    for offset in (100, 125):
        assert len(connection.rows(f"{sql} LIMIT 25 OFFSET {offset}")) == 25
    shown = proxy.get("/stats") + proxy.get("/metrics") + proxy.output() + str(show(proxy, "QUERIES"))
    assert "ORDER BY" in shown and "x4711x" not in shown and "47114711" not in shown


def test_resets_forget_counts_and_cursors_separately(rig):
    proxy = rig.proxy()
    pair = proxy.pair()
    pair.walk(BY_ID, [100])
    ask(proxy, query("RESET STATS"))
    pair.walk(BY_ID, [125])
    assert proxy.stats()["pages"] == {"keyset": 1, "cold": 0, "passed": 0}
    ask(proxy, query("RESET CURSORS"))
    assert proxy.stats()["cursors"]["cutoffs"] == 0
    pair.walk(BY_ID, [150])
    assert proxy.stats()["pages"] == {"keyset": 1, "cold": 1, "passed": 0}


def test_observe_shows_the_gain_apart_from_real_savings(rig):
    proxy = rig.proxy("[defaults]\nmode = observe")
    proxy.pair().walk(BY_ID)
    stats = proxy.stats()
    assert (stats["pages"]["keyset"], stats["rows_not_read"], stats["reasons"]["observed"]) == (0, 0, len(DEEP))
    assert stats["observed"].pop("spared_us") > 0 == stats["spared_us"]
    assert stats["observed"] == {"keyset": len(DEEP) - 1, "rows_not_read": pytest.approx(sum(DEEP[1:]), rel=0.01)}
    assert advice(proxy) == {"rewrite": "mode = rewrite"}


def test_counts_are_not_pages(rig):
    proxy = rig.proxy("[defaults]\nreuse_counts = on")
    pair = proxy.pair()
    for _ in range(3):
        pair.ask("SELECT count(*) FROM orders")
    stats = proxy.stats()
    assert stats["counts"] == {"reused": 2, "run": 1} and not any(stats["pages"].values())


def test_the_advised_index_can_be_created_and_ends_the_advice(rig):
    rig.table('"Items"')
    proxy = rig.proxy()
    pair, listing = proxy.pair(), 'SELECT * FROM "Items" ORDER BY k DESC, id'
    pair.walk(listing)
    action = advice(proxy)["add_index"]
    assert action in show(proxy, "TABLES")[0]["advice"]
    rig.sql(action)
    proxy.pair().cheap_walk(listing)
    assert "add_index" not in advice(proxy)


def test_a_pool_is_advised_to_share_the_scope(rig):
    proxy = rig.proxy("[defaults]\nscope = connection")
    for offset in DEEP:
        proxy.pair().walk(BY_ID, [offset])
    assert advice(proxy) == {"share_scope": "scope = shared"}


def test_a_busy_cluster_is_advised_to_watch(rig):
    rig.table("elsewhere", 1)
    proxy = rig.proxy()
    pair = proxy.pair()
    for offset in DEEP:
        rig.sql("UPDATE elsewhere SET k = k + 1")
        pair.walk(BY_ID, [offset])
    assert advice(proxy) == {"watch": "pgkeyset watch public.orders"}
