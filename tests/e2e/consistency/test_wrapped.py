"""A watched table inside a subquery that only filters it and picks columns is shifted like one that stands alone."""

import pytest

from harness import DEEP

WRITE = "DELETE FROM t WHERE id = {0}0; UPDATE t SET k = 3 WHERE id = 1{0}0; INSERT INTO t VALUES ({0}1, 1)"


def walk(scratch, sql):
    scratch.table("t")
    scratch.watch("t")
    proxy = scratch.proxy()
    pair = proxy.pair()
    for step, offset in enumerate(DEEP[:4], 1):
        scratch.sql(WRITE.format(step))
        pair.walk(sql, [offset])
    assert not proxy.reasons()
    return proxy.stats()


@pytest.mark.parametrize("sql", [
    "SELECT row_to_json(b) FROM (SELECT * FROM t WHERE k <> 3) b ORDER BY b.id",
    "SELECT t_id, t_body FROM (SELECT t.id AS t_id, t.k AS t_k, t.body AS t_body FROM t) AS anon_1"
    " WHERE anon_1.t_k <> 3 ORDER BY t_id DESC",
    "SELECT id FROM (SELECT k AS id, id AS k FROM t u) swapped WHERE id <> 3 ORDER BY k"])
def test_a_wrapped_table_is_shifted(scratch, sql):
    assert walk(scratch, sql)["pages"]["keyset"] == 3


@pytest.mark.parametrize("sql", [
    "SELECT id FROM (SELECT * FROM t) b WHERE k IN (SELECT k FROM t WHERE id < 15) OR k > 0 ORDER BY id",
    "SELECT id FROM (SELECT * FROM t) b WHERE b::text NOT LIKE '%,3,%' ORDER BY id",
    "SELECT id FROM (SELECT id, k + 1 AS n FROM t) b WHERE n <> 4 ORDER BY id"])
def test_a_table_that_is_read_in_other_ways_too_is_not(scratch, sql):
    assert walk(scratch, sql)["ended"]["unshiftable"] == 3
