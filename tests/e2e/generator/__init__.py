"""Random tables, listings over them and walks through those, all decided by one `random.Random`.

    world = World(rng, "w1", has_icu)  # run world.script, and give the proxy world.rules
    listing = draw_listing(rng, world)
    for step in draw_walk(rng, listing, rows):
        pair.ask(step.request, step.until)
        writer.step()                  # a Writer changes rows

A correct server answers each request in only one way, unless the ordering has ties.
"""

from .forms import TRAITS, Style, draw_style
from .listings import Listing, draw_listing, with_literals
from .scenes import ALL, FIRST, MOSTLY_FIRST, FormScene, Scene
from .tables import TYPES, Table, World
from .walks import Step, draw_moves, draw_walk
from .writers import Write, Writer

__all__ = ["ALL", "FIRST", "MOSTLY_FIRST", "TRAITS", "TYPES", "FormScene", "Listing", "Scene", "Step", "Style", "Table",
           "World", "Write", "Writer", "draw_listing", "draw_moves", "draw_style", "draw_walk", "with_literals"]
