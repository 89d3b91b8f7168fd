"""Random listings of watched tables equal OFFSET's while writers of every kind run around the proxy.

A long run:  SEEDS=1-100 python3 -m pytest -s tests/e2e/consistency/test_shifts.py
"""

from collections import Counter, defaultdict

import pytest

from generator import ALL, FIRST, MOSTLY_FIRST, Scene, Write
from harness import Server, seeds, wait_for

SEEDS = pytest.mark.parametrize("seed", seeds("1"))


@pytest.fixture(scope="module")
def tally():
    """Each test's figures, summed over the seeds so far."""
    yield (totals := defaultdict(Counter))
    print(f"\nIn all: {dict(sum(totals.values(), Counter()))}")


@SEEDS
def test_most_pages_are_shifted_and_all_are_right(scratch, seed, tally):
    scene = Scene(scratch, f"most {seed}", 300, linear=1)
    scene.ties, scene.pace = False, (1, 2, 2)
    for writer in (scene.quick, *scene.slow):
        writer.kinds.update({Write.many: 0, Write.unrecorded: 0, Write.copy: 3})
    for tide in (Write.delete, Write.insert) * 4:  # or gains and losses would often cancel out
        scene.quick.kinds.update({Write.delete: 0, Write.insert: 0, tide: 150})
        scene.walk(18, FIRST)
    total = scene.finish(tally["most"])
    rewritten = total["keyset"] + total["cold"]  # a seed may draw several listings that are rightly passed
    assert rewritten > total["tried"] / 2 and total["shifted"] > rewritten / 2 and total["shifted_counts"] > 0


@SEEDS
def test_joins_are_right_while_all_their_tables_are_written(scratch, seed, tally):
    scene = Scene(scratch, f"joins {seed}", 40, linear=2)
    for scene.linear in (2, 2, 2, 3, 3):
        scene.walk(12, ALL)
    assert scene.finish(tally["joins"])["shifted"] > 0


@SEEDS
def test_jumps_between_landmarks_are_shifted(scratch, seed, tally):
    scene = Scene(scratch, f"large {seed}", 5000, linear=1)
    for _ in range(2):
        scene.walk(15, FIRST)
    assert scene.finish(tally["large"])["shifted"] > 0


@SEEDS
@pytest.mark.parametrize("watched", [0, 2, 3], ids=["unwatched", "partly_watched", "watched"])
def test_what_cannot_be_shifted_is_not_guessed(scratch, seed, watched, tally):
    scene = Scene(scratch, f"any {watched} {seed}", 40, linear=0, watched=watched)
    scene.pace = (0, 0, 1, 2)
    for _ in range(4 + watched):
        scene.walk(7, scene.rng.choice((FIRST, MOSTLY_FIRST, ALL)))
    assert scene.finish(tally[watched])["keyset"] > 0


@SEEDS
def test_a_reader_sees_its_own_writes(scratch, seed, tally):
    scene = Scene(scratch, f"own {seed}", 100, linear=1)
    for _ in range(4):
        scene.walk_and_write(15)
    assert scene.finish(tally["own"])["shifted"] > 0


@SEEDS
def test_a_standby_shifts_pages_too(rig, seed, tally):
    primary = rig.private(settings="shared_buffers = 32MB")
    standby = primary.on(Server(primary=primary.server, settings="shared_buffers = 32MB\nhot_standby_feedback = on"))
    wait_for(lambda: primary.server.value("SELECT count(backend_xmin) FROM pg_stat_replication"), "the standby")
    scene = Scene(primary, f"standby {seed}", 100, linear=1, readers=standby)
    for _ in range(4):
        scene.walk(12, MOSTLY_FIRST)
    assert scene.finish(tally["standby"])["shifted"] > 0
