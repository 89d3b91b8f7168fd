"""These tests run the SQL that `pgkeyset watch` and `unwatch` print, and read the journal. No proxy runs."""

import pytest


@pytest.fixture
def db(scratch):
    scratch.table("t", 100)
    return scratch


@pytest.fixture
def roles(db):
    db.sql("CREATE ROLE watch_ann LOGIN; CREATE ROLE watch_bob LOGIN")
    yield "watch_ann", "watch_bob"
    db.server.evict()
    db.sql("DROP OWNED BY watch_ann, watch_bob CASCADE; DROP ROLE watch_ann, watch_bob")
