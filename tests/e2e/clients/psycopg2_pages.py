"""psycopg2 writes parameters into the text, and opens a transaction before the first statement."""

from contextlib import closing

import psycopg2

from serve import OFFSETS, serve

PAGE = "SELECT * FROM orders WHERE status <> %s ORDER BY created_at DESC, id DESC LIMIT %s OFFSET %s"


def run(port, scenario):
    with closing(psycopg2.connect(port=port)) as db:
        db.autocommit = scenario == "autocommit"
        if scenario == "export":
            db.set_session("REPEATABLE READ", readonly=True)
        for offset in OFFSETS:
            with db.cursor() as cursor:
                cursor.execute(PAGE, ("it's", 25, offset))
                print(cursor.description, cursor.statusmessage, *cursor.fetchall(), sep="\n")
            if scenario == "rollback":
                db.rollback()


serve(run)
