"""Random tables, listings over them and walks through those, all decided by one `random.Random`.

    world = World(rng, "w1", has_icu)  # run world.script, and give the proxy world.rules
    listing = draw_listing(rng, world)
    for step in draw_walk(rng, listing, rows):
        pair.ask(step.request, step.until)
    world.write(rng)                   # a statement that changes rows

A correct server answers each request in only one way, unless the ordering has ties.
"""

from .listings import Listing, draw_listing
from .tables import Table, World
from .walks import Step, draw_walk

__all__ = ["Listing", "Step", "Table", "World", "draw_listing", "draw_walk"]
