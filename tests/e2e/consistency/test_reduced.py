"""What the random tests have found, each cut down to the least that shows it."""

import pytest

from harness.wire import SYNC, statement, values


@pytest.mark.parametrize("rule, order", [("unordered = primary_key", ""), ("tiebreak = on", "ORDER BY k")])
def test_a_cutoff_that_cannot_be_renewed_leaves_the_rules_order_in_force(scratch, rule, order):
    """Behind another statement, a filter that may fail must not be run on the journal's images."""
    scratch.table("t", 50)
    scratch.sql("UPDATE t SET k = 0 WHERE id > 250; UPDATE t SET k = 0 WHERE id <= 250")
    scratch.watch("t")
    proxy = scratch.proxy(f"[table t]\n{rule}")
    client = proxy.connect()
    page = f"SELECT id FROM t WHERE 6 / (k + 1) > 0 {order} LIMIT 2 OFFSET $1"
    for offset, first, gone in ((4, 50, 10), (6, 80, 20), (8, 110, 30)):
        replies = client.ask(statement("SELECT") + statement(page, [offset]) + SYNC)
        assert values(replies) == [(), (str(first),), (str(first + 10),)]
        scratch.sql(f"DELETE FROM t WHERE id = {gone}")
    assert not proxy.reasons()
