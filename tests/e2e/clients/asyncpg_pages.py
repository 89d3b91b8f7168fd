"""asyncpg describes a statement and waits before it binds, and resets a connection that returns to its pool."""

import asyncio

import asyncpg

from serve import OFFSETS, serve

PAGE = "SELECT * FROM orders WHERE status = ANY($1) ORDER BY status, id DESC LIMIT $2 OFFSET $3"
STATUSES = ["new", "sent"]


async def fetch(pool, offset):
    return await pool.fetch(PAGE, STATUSES, 25, offset)


async def first_row(pool, offset):
    return [await pool.fetchrow(PAGE, STATUSES, 25, offset)]


async def cursor(pool, offset):
    async with pool.acquire() as db, db.transaction():
        return [row async for row in db.cursor(PAGE, STATUSES, 25, offset, prefetch=10)]


async def walk(port, scenario):
    read = {"pool": fetch, "uncached": fetch, "first_row": first_row, "cursor": cursor}[scenario]
    cache = 0 if scenario == "uncached" else 100
    async with asyncpg.create_pool(port=port, min_size=1, max_size=1, statement_cache_size=cache) as pool:
        for offset in OFFSETS:
            print(*await read(pool, offset), sep="\n")


serve(lambda port, scenario: asyncio.run(walk(port, scenario)))
