"""A client's moves through a listing, in one of the ways that drivers speak."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from harness.wire import INT8, SYNC, bind, close, describe, execute, parse, query, statement

from .listings import Listing, with_literals, with_parameters

MODES = ("simple", "simple", "unnamed", "binary", "named", "transaction", "batch", "portal")
SPELLINGS = ("LIMIT {0} OFFSET {1}", "OFFSET {1} LIMIT {0}", "OFFSET {1} ROWS FETCH NEXT {0} ROWS ONLY")


@dataclass
class Step:
    request: bytes
    until: str = "Z"


def draw_moves(rng: Random, rows: int, count: int) -> Iterator[tuple[int, int]]:
    """Limits and offsets: mostly the next or the previous page, with jumps and changes of size."""
    size, extra, heading = rng.choice((1, 2, 3, 5, 8)), rng.choice((0, 0, 1)), rng.choice((1, 1, -1))
    offset = rng.choice((0, rng.randint(0, rows))) if heading > 0 else rng.randint(rows // 2, rows)
    for _ in range(count):
        yield size + extra, offset
        move = rng.random()
        if move < 0.1 or not 0 <= offset + heading * size <= rows + size:
            offset = rng.randint(0, rows)
        elif move < 0.2:
            heading = -heading  # this page again, and then the other way
        else:
            offset += heading * size
        if rng.random() < 0.05:
            size = rng.randint(1, 9)


def draw_walk(rng: Random, listing: Listing, rows: int, pages: int = 14) -> Iterator[Step]:
    """`rows` is about how many the listing has. The steps leave no statement and no transaction behind."""
    mode, spelling = rng.choice(MODES), rng.choice(SPELLINGS)
    prepared, values = with_parameters(listing.statement("{limits}"))
    prepared = prepared.replace("{limits}", spelling.format(f"${len(values) + 1}", f"${len(values) + 2}"))
    if mode == "named":
        yield Step(parse(prepared, "walk", [0] * len(values) + [INT8, INT8]) + describe("S", "walk") + SYNC)
    if mode == "transaction":
        yield Step(query(f"BEGIN ISOLATION LEVEL {rng.choice(('READ COMMITTED', 'REPEATABLE READ'))}"))
    for limit, offset in draw_moves(rng, rows, pages):
        arguments: list[object] = [*values, limit, offset]
        if mode in ("simple", "transaction"):
            limits = spelling.format(limit, offset) if offset or rng.random() < 0.5 else f"LIMIT {limit}"
            yield Step(query(with_literals(listing.statement(limits, rng.randrange(2)))))
        elif mode == "named":
            yield Step(bind([*values, struct.pack("!q", limit), struct.pack("!q", offset)], "walk") + execute() + SYNC)
        elif mode == "batch":
            yield Step(statement("SELECT 1") + statement(prepared, arguments) + statement("SELECT 2") + SYNC)
        elif mode == "portal":
            yield Step(parse(prepared) + bind(arguments, portal="p") + execute("p", 2) + execute("p") + SYNC)
        else:
            yield Step(statement(prepared, arguments, [1] * (mode == "binary")) + SYNC)
    if mode == "named":
        yield Step(close("S", "walk") + SYNC)
    if mode == "transaction":
        yield Step(query("COMMIT"))
