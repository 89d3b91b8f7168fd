"""A page among other statements, inside COPY and inside DECLARE. Each gives the requests for one page."""

from random import Random

from harness.wire import SYNC, query, statement

ON_PURPOSE = "fails on purpose"
FAILURE = f"SELECT '{ON_PURPOSE}'::int"


def several(rng: Random, sql: str, count: str, in_block: bool) -> list[bytes]:
    forms = ["SELECT 1; {page}; SELECT 2", "{count}; {page}", "{page}; {count}; SHOW jit", "{page}; {page}",
             "SET LOCAL lock_timeout = '9s'; {page}" if in_block else "BEGIN; {page}; {count}; ROLLBACK",
             "SAVEPOINT s; {page}; RELEASE s" if in_block else "BEGIN; SET LOCAL lock_timeout = '9s'; {page}; COMMIT"]
    if rng.random() < 0.1:  # the error must leave the block, and the setting, as it would directly
        forms = [f"SAVEPOINT s; SET lock_timeout = '8s'; {{page}}; {FAILURE}; SELECT 2|ROLLBACK TO s" if in_block
                 else f"SET lock_timeout = '8s'; {{page}}; {FAILURE}; SELECT 2|SHOW lock_timeout"]
    return [query(form.format(page=sql, count=count)) for form in rng.choice(forms).split("|")]


def copy(rng: Random, sql: str) -> list[bytes]:
    sql = f"COPY ({sql}) TO STDOUT {rng.choice(('', '(FORMAT csv, HEADER)', '(FORMAT binary)'))}"
    return [query(sql) if rng.random() < 0.7 else statement(sql) + SYNC]


def declare(rng: Random, sql: str, prepared: str, arguments: list[object], in_block: bool) -> list[bytes]:
    """By Query, or with parameters as postgres_fdw does. The test may write between the requests."""
    scrolls = rng.choice(("", "", "NO SCROLL", "SCROLL"))
    head = f"DECLARE c {scrolls} CURSOR {'WITH HOLD' * (not in_block)} FOR "
    return [query(head + sql) if rng.random() < 0.5 else statement(head + prepared, arguments) + SYNC,
            query(rng.choice(("FETCH 2 c", "MOVE 1 c", "FETCH ALL c"))),
            query(f"FETCH ALL c; {'FETCH BACKWARD 3 c; ' * (scrolls == 'SCROLL')}CLOSE c")]
