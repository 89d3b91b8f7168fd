"""The comparison of test_shifts.py, seed after seed, until SOAK_PAGES pages have equalled OFFSET's.

`make soak-shifts` asks for a million. SEEDS names the first seed, and SOAK_PAGES=1 stops after that one.
"""

import io
import os
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from itertools import count

from generator import ALL, FIRST, MOSTLY_FIRST, Scene, Write
from harness import Rig, seeds

PAGES = int(os.environ.get("SOAK_PAGES", "1"))
READERS, LONG_WALK = 10, min(1000, max(30, PAGES))


def play(rig, seed, total):
    """Long walks give the pages, and short ones the variety: every mode, transaction, join and nesting."""
    scene = Scene(rig, f"soak {seed}", 5000 if seed % 16 == 0 else 80, linear=1,
                  rules="[defaults]\nmin_offset = 1")  # or the pages of so small a table would soon be left to OFFSET
    scene.ties = False
    for writer in (scene.quick, *scene.slow):
        writer.kinds.update({Write.many: 0.3, Write.unrecorded: 0.1})
    scene.throng(READERS, LONG_WALK // (25 if seed % 16 == 0 else 1))
    scene.ties = True
    scene.walk(10, FIRST)
    scene.linear = scene.rng.choice((0, 1, 2, 2, 3)) if seed % 16 else 1
    scene.walk(10, ALL if scene.linear > 1 else MOSTLY_FIRST)
    scene.linear = 1
    scene.walk_and_write(6)
    scene.finish(total)


def test_most_pages_of_a_long_run_are_shifted_and_all_are_right(scratch):
    total = Counter()
    for seed in count(seeds("1")[0]):
        scratch.server.evict()
        scratch.server.run("DROP SCHEMA IF EXISTS pgkeyset, scratch CASCADE", "VACUUM" * (seed % 8 == 0))
        try:
            with ExitStack() as cleanup, redirect_stdout(io.StringIO()) as listings:
                play(Rig(scratch.server, cleanup), seed, total)
        except BaseException:
            print(f"Seed {seed} stopped among these listings:\n{listings.getvalue()}")
            raise
        total["seeds"] += 1
        print(f"After seed {seed}:", ", ".join(f"{total[name]:,} {name}" for name in (
            "seeds", "pages", "shifted", "keyset", "cold", "passed", "counts", "shifted_counts")), flush=True)
        if total["pages"] >= PAGES:
            break
    # In a brief run the short walks, whose first pages are cold, weigh more. Small counts are soon left alone.
    assert total["shifted"] > total["pages"] / (2 if PAGES > 1 else 3) and total["shifted_counts"] > 0
