"""psycopg 3 sends the smallest integer type that fits, and prepares a statement at its sixth run."""

import psycopg

from serve import OFFSETS, serve

PAGE = "SELECT * FROM orders WHERE status <> %s ORDER BY shipped_at, id LIMIT %s OFFSET %s"


def show(cursor):
    print(cursor.description, cursor.statusmessage, *cursor.fetchall(), sep="\n")


def past_int2(db):
    for offset in range(32600, 32900, 25):
        show(db.execute(PAGE, ("new", 25, offset), binary=True))


def deallocate(db):
    for offset in OFFSETS:
        show(db.execute(PAGE, ("new", 25, offset), prepare=True))
        db.rollback()


def pipeline(db):
    with db.pipeline():
        cursors = [db.execute(PAGE, ("new", 25, offset)) for offset in OFFSETS]
    for cursor in cursors:
        show(cursor)


def savepoints(db):
    for offset in OFFSETS:
        with db.transaction(), db.transaction(force_rollback=True):
            show(db.execute(PAGE, ("new", 25, offset)))


def run(port, scenario):
    with psycopg.connect(port=port) as db:
        {walk.__name__: walk for walk in (past_int2, deallocate, pipeline, savepoints)}[scenario](db)


serve(run)
