"""What the tests of orderings, shapes and rules share."""

import pytest

from harness.wire import query

SHORT = range(20000, 20150, 25)


def framed(sql, limit=25):
    """The pages of a statement in which {limits} stands for LIMIT and OFFSET. Without it, they come last."""
    sql = sql if "{limits}" in sql else sql + " {limits}"
    return lambda offset: query(sql.replace("{limits}", f"LIMIT {limit} OFFSET {offset}"))


def reasons(proxy):
    return {name: count for name, count in proxy.stats()["reasons"].items() if count}


def outcomes(proxy):
    """How many pages were keyset, cold and passed."""
    pages = proxy.stats()["pages"]
    return pages["keyset"], pages["cold"], pages["passed"]


def is_unproven(connection, page):
    """Whether the proxy checks a Query's page for ties, or has found some."""
    (notice,) = (body for kind, body in connection.ask(query(f"/* pgkeyset:explain */ {page[5:-1].decode()}"))
                 if kind == "N")
    return b"pgkeyset_ties" in notice or b"order_not_unique" in notice


def require_icu(rig):
    if not rig.server.has_icu:
        pytest.skip("needs a server built with ICU")


def scratch(rig, script):
    """Runs a script in a new schema `lab`, and returns the connection parameters that put it first on the path."""
    rig.sql("CREATE EXTENSION IF NOT EXISTS citext; DROP SCHEMA IF EXISTS lab CASCADE; CREATE SCHEMA lab;"
            f"GRANT USAGE ON SCHEMA lab TO PUBLIC; SET search_path = lab, public; {script}")
    return {"search_path": "lab, public"}
