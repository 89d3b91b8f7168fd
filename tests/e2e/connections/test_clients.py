"""Unmodified drivers and ORMs print the same pages through the proxy, and read far fewer rows.

Each program in clients/ reads lines of "PORT SCENARIO". For each it connects, prints twelve deep pages,
disconnects and prints "end". One process serves all its scenarios, since starting one costs more than they do.
"""

import os
import subprocess
import threading
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path

import pytest

from harness import client_tool
from harness.wire import PATIENCE

CLIENTS = Path(__file__).parents[1] / "clients"
LAUNCHERS = {".py": ["/usr/bin/python3", "-B"], ".rb": ["ruby"], ".js": ["node"], ".php": ["php"],
             ".java": ["java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar"]}
ENVIRONMENT = {**{name: value for name, value in os.environ.items() if not name.startswith("PG")},
               "PGHOST": "127.0.0.1", "PGUSER": "postgres", "PGDATABASE": "postgres"}
PAGES = 12

PLAIN, COUNTS = "", "[defaults]\nreuse_counts = on"
POOLED = f"{COUNTS}\nscope = shared"
SCENARIOS = {
    "psycopg2_pages.py": {PLAIN: "autocommit rollback export"},
    "psycopg3_pages.py": {PLAIN: "past_int2 deallocate pipeline savepoints"},
    "asyncpg_pages.py": {PLAIN: "pool uncached first_row cursor"},
    "django_pages.py": {COUNTS: "newest last_pages atomic select_related annotate distinct exists",
                        POOLED: "new_connections"},
    "sqlalchemy_pages.py": {PLAIN: "joined_parent joined_children subquery_children selectin_children",
                            COUNTS: "count"},
    "activerecord_pages.rb": {PLAIN: "without_count joins eager_load transaction", COUNTS: "total_count"},
    "JdbcPages.java": {PLAIN: "autocommit transaction fetch_size max_rows autosave simple"},
    "pdo_pages.php": {PLAIN: "literal bound emulated", COUNTS: "count"},
    "pg_pages.js": {PLAIN: "unnamed named rows"},
    "postgresjs_pages.js": {PLAIN: "in_turn unprepared pipeline transaction"},
    "knex_pages.js": {PLAIN: "left_join transaction", COUNTS: "count"},
    "sequelize_pages.js": {PLAIN: "parent children required_children", COUNTS: "count"},
}


class Program:
    def __init__(self, name):
        self.process = subprocess.Popen([*LAUNCHERS[Path(name).suffix], name], cwd=CLIENTS, env=ENVIRONMENT,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")

    def run(self, port, scenario):
        watchdog, lines = threading.Timer(2 * PATIENCE, self.process.kill), []
        watchdog.start()
        try:
            print(port, scenario, file=self.process.stdin, flush=True)
            while (line := self.process.stdout.readline()) != "end\n":
                assert line, f"the program ended after {lines[-3:]}"
                lines.append(line)
        finally:
            watchdog.cancel()
        return lines

    def close(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="module")
def programs():
    with ExitStack() as cleanup:
        yield cache(lambda name: cleanup.enter_context(closing(Program(name))))


def compare(rig, proxy, run):
    """`run` takes a port and returns the lines that the client printed."""
    output, marks = [], [rig.server.rows_read()]
    for port in (proxy.port, rig.server.port):
        output.append(run(port))
        rig.server.settle()
        marks.append(rig.server.rows_read())
    assert output[0] == output[1] and len(output[1]) >= PAGES
    stats = proxy.stats()
    assert stats["pages"]["keyset"] >= PAGES - 1, [(entry["statement"], entry["reasons"]) for entry in stats["queries"]]
    assert marks[1] - marks[0] <= (marks[2] - marks[1]) / 4  # the first page is cold


@pytest.mark.parametrize("name, rules, scenario", [
    pytest.param(name, rules, scenario, id=f"{Path(name).stem}-{scenario}")
    for name, groups in SCENARIOS.items() for rules, scenarios in groups.items() for scenario in scenarios.split()])
def test_a_client_gets_the_same_pages_at_keyset_cost(rig, programs, name, rules, scenario):
    if programs(name).process.poll() is not None:  # an earlier scenario failed
        programs.cache_clear()
    compare(rig, rig.proxy(rules), lambda port: programs(name).run(port, scenario))


@pytest.mark.parametrize("options", [[], ["--single-transaction", "-vON_ERROR_ROLLBACK=on"]], ids=["plain", "block"])
def test_psql_prints_the_same_pages_at_keyset_cost(rig, options):
    script = "".join(f"SELECT * FROM orders ORDER BY created_at, id\n  LIMIT 25 OFFSET 25 * {400 + page};\n"
                     for page in range(PAGES))

    def run(port):
        return subprocess.run([client_tool("psql"), "-X", f"-p{port}", *options, "-f-"], input=script, check=True,
                              env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE).stdout.splitlines()

    compare(rig, rig.proxy(), run)
