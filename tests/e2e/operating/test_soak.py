"""Memory levels off at the caps, however many listings and statements go by. `make soak` runs these at full size."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.wire import SYNC, bind, errors, execute, parse, query, values

LISTINGS = int(os.environ.get("SOAK_LISTINGS", 16000))
STATEMENTS = int(os.environ.get("SOAK_STATEMENTS", 6000))
PAGE = "SELECT id AS {label} FROM t WHERE id <> -{number} ORDER BY id LIMIT 1 OFFSET {offset}"
BATCH = 100
CURSOR_MIB, CACHE_MIB, STATS_MIB, SLACK_MIB = 1, 16, 4, 8

pytestmark = pytest.mark.plain


def soak(rig, request, count):
    """Sends `count` distinct pages, and compares the proxy's memory after each quarter of them."""
    rig.table("t", 100)
    proxy = rig.proxy(settings=f"cursor_memory = {CURSOR_MIB}MB")
    client, at_start, marks = proxy.connect(), proxy.memory_kib("RssAnon"), []
    with ThreadPoolExecutor() as pool:
        for first in range(0, count, BATCH):
            pool.submit(client.socket.sendall, b"".join(map(request, range(first, first + BATCH))))
            replies = client.read("Z" * BATCH)
            assert values(replies) == [("30",)] * BATCH, errors(replies)[:1]
            if (first + BATCH) * 4 // count > len(marks):
                marks.append(round((proxy.memory_kib("RssAnon") - at_start) / 1024, 1))
    print(f"MiB gained after each quarter of {count}: {marks}")
    assert proxy.stats()["pages"]["cold"] == count
    assert max(marks) <= CURSOR_MIB + CACHE_MIB + STATS_MIB + SLACK_MIB, marks
    assert marks[3] - marks[2] <= 1, marks
    proxy.pair().cheap_walk("SELECT id FROM orders ORDER BY id")


def test_distinct_listings(rig):
    """Most differ in a parameter, which takes a cursor. Every fourth differs in its text, which takes an analysis."""
    def request(number):
        if number % 4 == 0:
            return query(PAGE.format(label=f"c{number}", number=number, offset=2))
        return parse(PAGE.format(label="c", number="$1::int", offset=2)) + bind([number]) + execute() + SYNC

    soak(rig, request, LISTINGS)


def test_distinct_prepared_statements(rig):
    def request(number):
        sql, name = PAGE.format(label=f"c{number}", number=number, offset="$1"), f"s{number}"
        return parse(sql, name) + bind([2], name) + execute() + SYNC

    soak(rig, request, STATEMENTS)
