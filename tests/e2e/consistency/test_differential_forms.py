"""Random listings in the forms that frameworks send equal a direct connection, on quiet and on written tables.

A long run:  SEEDS=1-100 python3 -m pytest tests/e2e/consistency/test_differential_forms.py
"""

from collections import Counter
from itertools import count

import pytest

from generator import ALL, FIRST, MOSTLY_FIRST, TRAITS, FormScene, Style, Write, draw_style
from harness import seeds

SEEDS = pytest.mark.parametrize("seed", seeds("1"))
ROWS, PAGES = 70, 6  # of the first table, and of each of two readers' walks
ATTEMPTS = 25  # a listing may be drawn that is rightly passed
NOT_PROMISED = {**dict.fromkeys(("view", "union_all", "distinct_on", "policy"), {"shifted"}),
                "few_parents": {"shifted", "rewritten"}}  # that takes a deep page
NEED_A_PRIMARY_KEY = {"by_min", "distinct_count"}  # to be shifted


@pytest.fixture
def db(scratch):
    scratch.server.run(f"DROP ROLE IF EXISTS {FormScene.ROLE}; CREATE ROLE {FormScene.ROLE} LOGIN")
    yield scratch
    scratch.server.evict()
    scratch.server.run(f"DROP ROLE {FormScene.ROLE}")


def figures(proxy):
    stats = proxy.stats()
    return Counter(stats["pages"], **stats["reasons"], **stats["counts"], shifted=stats["shifted"]["pages"],
                   shifted_counts=stats["shifted"]["counts"])


def walk(scene, listing, rows, written, counts):
    before = figures(scene.proxy)
    scene.walk_through(listing, rows, PAGES, written, counts)
    print(dict(seen := figures(scene.proxy) - before))
    return seen


def show_that_it_gains(scene, trait):
    """Draws listings until one has been shifted while its table is written, and one rewritten while all is quiet."""
    is_count, has_primary_key = trait in TRAITS["count"], scene.world.tables[0].constraint == "PRIMARY KEY"
    wanted = {"shifted", "rewritten"} - NOT_PROMISED.get(trait, set())
    wanted -= {"shifted"} if trait in NEED_A_PRIMARY_KEY and not has_primary_key else set()
    for _ in range(ATTEMPTS):
        listing, rows = scene.form(Style.of(trait))
        tide = Write.delete if scene.quick.connection.value("SELECT count(*) FROM scratch.t0") > ROWS else Write.insert
        scene.quick.kinds.update({Write.delete: 0, Write.insert: 0, tide: 150})
        written, quiet = (walk(scene, listing, rows, tables, (1,) if is_count else (0, 0.3)) for tables in (FIRST, []))
        if written["shifted_counts" if is_count else "shifted"] > 0:
            wanted.discard("shifted")
        # On a slow machine, pages are passed as not_cheaper once eight in a row have been keyset.
        if (quiet["reused"] if is_count else quiet["keyset"] + quiet["not_cheaper"]) >= PAGES - 1:
            wanted.discard("rewritten")
        if not wanted:
            return
    raise AssertionError(f"{trait}: no listing was {' or '.join(wanted)}")


@SEEDS
def test_each_form_is_rewritten_and_right(db, seed):
    scene = FormScene(db, f"each {seed}", ROWS, linear=1)
    scene.pace = (0, 1, 1)
    for traits in TRAITS.values():
        for trait in traits:
            show_that_it_gains(scene, trait)


@SEEDS
def test_deep_pages_under_a_few_parents_are_rewritten_and_right(db, seed):
    scene = FormScene(db, f"parents {seed}", 17000, linear=1)
    if len(scene.world.tables[1].key) > 1:
        db.sql("DELETE FROM t1 a USING t1 b WHERE a.id = b.id AND a.line > b.line; ALTER TABLE t1 ADD UNIQUE (id)")
    assert any(walk(scene, *scene.form(Style.of("few_parents"), range(10500, 30000)), FIRST, (0,))["keyset"] > 0
               for _ in range(ATTEMPTS))


@SEEDS
def test_a_table_without_a_key_is_rewritten_and_right(db, seed):
    show_that_it_gains(FormScene(db, f"bare {seed}", ROWS, linear=1, is_bare=True), "plain")


@SEEDS
def test_a_walk_without_an_ordering_follows_the_key_on_request(db, seed):
    show_that_it_gains(FormScene(db, f"unordered {seed}", ROWS, linear=1, is_unordered=True), "unordered")


@SEEDS
@pytest.mark.parametrize("watched", [0, 3], ids=["unwatched", "watched"])
def test_forms_are_right_in_any_combination(db, seed, watched):
    scene = FormScene(db, f"mixed {watched} {seed}", 50, linear=seed % 2 * bool(watched), watched=watched,
                      is_bare=seed % 5 == 0)
    scene.pace = (0, 0, 1, 2) if watched else (0, 0, 0, 0, 1)
    for number in count():
        if number >= ATTEMPTS or (number >= 8 and figures(scene.proxy)["keyset"] > 0):
            break
        scene.linear = scene.rng.choice((0, 1, 1))
        walk(scene, *scene.form(draw_style(scene.rng)), scene.rng.choice(([], FIRST, MOSTLY_FIRST, ALL)), (0, 0.3, 1))
    assert figures(scene.proxy)["keyset"] > 0
