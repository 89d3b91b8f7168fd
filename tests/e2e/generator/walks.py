"""A client's moves through a listing, in one of the ways that drivers speak."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from harness.wire import INT8, SYNC, bind, close, describe, execute, parse, query, statement

from . import envelopes
from .listings import Listing, with_literals, with_parameters

MODES = ("simple", "simple", "unnamed", "binary", "named", "batch", "portal")
BLOCKS = ("", "", "", "", "READ COMMITTED", "REPEATABLE READ")
SPELLINGS = ("LIMIT {0} OFFSET {1}", "OFFSET {1} LIMIT {0}", "OFFSET {1} ROWS FETCH NEXT {0} ROWS ONLY")


@dataclass
class Step:
    request: bytes
    until: str = "Z"
    is_fresh: bool = False  # it can be sent again, and each time takes a snapshot of its own
    oracle: bytes = b""  # what the server must be asked instead


def draw_moves(rng: Random, rows: int, count: int, is_steady: bool = False) -> Iterator[tuple[int, int]]:
    """Limits and offsets: mostly the next or the previous page, with jumps, the end, and changes of size.

    A steady walk keeps its size and seldom jumps, so that the same few statements serve it.
    """
    sizes = (1, 2, 3, 5, 8) if rows < 1000 else (1, 5, 25, 25, 100)
    size, extra, heading = rng.choice(sizes), rng.choice((0, 0, 1)), rng.choice((1, 1, -1))
    offset = rng.choice((0, rng.randint(0, rows))) if heading > 0 else rng.randint(rows // 2, rows)
    for _ in range(count):
        yield size + extra, offset
        move = 0.5 if is_steady and rng.random() < 0.9 else rng.random()
        if is_steady and not size < offset + heading * size < rows - size:
            heading = 1 if offset < rows // 2 else -1
        if move < (0.1 if rows < 1000 else 0.3) or not 0 <= offset + heading * size <= rows + size:
            offset = rng.randint(0, rows)
        elif move < 0.85:
            offset += heading * size
        elif move < 0.93:
            heading = -heading  # this page again, and then the other way
        else:
            offset = max(0, rows + rng.choice((-size, -size, -1, 0, 2 * size)))
        if rng.random() < 0.05 and not is_steady:
            size = rng.choice(sizes) + 1


def draw_count(rng: Random, listing: Listing, mode: str) -> bytes:
    sql = listing.counts[rng.choice((0, 1, rng.randrange(len(listing.counts))))]
    if mode == "simple":
        return query(with_literals(sql))
    request = statement(*with_parameters(sql), [1] * (mode == "binary"))
    return (statement("SELECT 1") if mode == "batch" else b"") + request + SYNC


def prepare(listing: Listing, spelling: str, page: int) -> tuple[str, list[str]]:
    """The statement whose last two parameters are LIMIT and OFFSET, and the values of the others."""
    sql, values = with_parameters(listing.statement("{limits}", page=page))
    return sql.replace("{limits}", spelling.format(f"${len(values) + 1}", f"${len(values) + 2}")), values


def envelop(rng: Random, listing: Listing, sql: str, prepared: str, arguments: list[object],
            in_block: bool) -> list[bytes]:
    sql, prepared = (text.removesuffix("; -- end") for text in (sql, prepared))
    if listing.envelope == "several":
        return envelopes.several(rng, sql, with_literals(rng.choice(listing.counts)), in_block)
    if listing.envelope == "copy":
        return envelopes.copy(rng, sql)
    return envelopes.declare(rng, sql, prepared, arguments, in_block)


def draw_walk(rng: Random, listing: Listing, rows: int, pages: int = 14, counts: float = 0,
              is_steady: bool = False, keeps_portals: bool = True) -> Iterator[Step]:
    """`rows` is about how many the listing has, and `counts` the share of pages that a count comes before.

    The steps leave no statement and no transaction behind. Unless it `keeps_portals`, none leaves a portal either.
    """
    if listing.oracle:
        seed = rng.random()
        asked, meant = (draw_walk(Random(seed), one, rows, pages, counts)
                        for one in (replace(listing, oracle=None), listing.oracle))
        yield from (replace(step, oracle=other.request) for step, other in zip(asked, meant))
        return
    mode, block, spelling = rng.choice(MODES), rng.choice(BLOCKS), rng.choice(SPELLINGS)
    if block and not keeps_portals:
        mode = "simple"
    if listing.envelope:
        mode = "simple"
    if is_steady:  # in the other modes the proxy keeps no statement prepared
        mode, block = rng.choice(("simple", "unnamed", "binary", "named", "named")), ""
    is_fresh = block != "REPEATABLE READ"
    prepared, values = prepare(listing, spelling, 0)
    if mode == "named":
        yield Step(parse(prepared, "walk", [0] * len(values) + [INT8, INT8]) + describe("S", "walk") + SYNC)
    if block:
        yield Step(query(f"BEGIN ISOLATION LEVEL {block}"))
    count = is_steady and draw_count(rng, listing, mode)
    for page, (limit, offset) in enumerate(draw_moves(rng, rows, pages, is_steady)):
        arguments: list[object] = [*values, limit, offset]
        if listing.renames:
            prepared, _ = prepare(listing, spelling, page)
        if listing.has_tenants and rng.random() < 0.25:
            yield Step(query(f"SET {'LOCAL' * (bool(block) and rng.random() < 0.5)} app.tenant = {rng.randrange(2)}"))
        if block and rng.random() < (0.1 if is_fresh else 0.4):
            yield Step(query("COMMIT AND CHAIN"))
        if rng.random() < counts:
            yield Step(count or draw_count(rng, listing, mode), is_fresh=is_fresh)
        if mode == "portal" and block:  # the test may write between the parts
            yield Step(parse(prepared) + bind(arguments, portal="p") + execute("p", 1) * rng.randrange(2) + SYNC)
            yield Step(execute("p", 2) + execute("p") + close("P", "p") + SYNC)
            continue
        if mode == "simple":
            limits = spelling.format(limit, offset) if offset or rng.random() < 0.5 else f"LIMIT {limit}"
            sql = with_literals(listing.statement(limits, not is_steady and rng.randrange(2), page))
            request = query(sql)
            if listing.envelope:
                for request in envelop(rng, listing, sql, prepared, arguments, bool(block)):
                    yield Step(request, is_fresh=is_fresh and listing.envelope == "copy")
                continue
        elif mode == "named":
            request = bind([*values, struct.pack("!q", limit), struct.pack("!q", offset)], "walk") + execute() + SYNC
        elif mode == "batch":
            request = statement("SELECT 1") + statement(prepared, arguments) + statement("SELECT 2") + SYNC
        elif mode == "portal":
            request = parse(prepared) + bind(arguments, portal="p") + execute("p", 2) + execute("p") + SYNC
        else:
            request = statement(prepared, arguments, [1] * (mode == "binary")) + SYNC
        yield Step(request, is_fresh=is_fresh)
    if mode == "named":
        yield Step(close("S", "walk") + SYNC)
    if block:
        yield Step(query("COMMIT"))
