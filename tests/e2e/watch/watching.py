"""Reading the journal as the proxy does."""

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from harness import client_tool
from harness.wire import errors, query

LOOKUP = (Path(__file__).parents[3] / "rewrite/catalog/journal.sql").read_text()
LEVELS = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"]
MARKER, UNCHANGED = (None, None), (0, None)
TRIGGERS = ("SELECT tgrelid::regclass, tgname, tgenabled FROM pg_trigger WHERE tgname LIKE 'pgkeyset%'"
            " ORDER BY tgrelid::regclass::text, 2")
# The columns of `other` are in another order, and one is dropped.
TREE = """
CREATE TABLE tree (id int, k int) PARTITION BY RANGE (id);
CREATE TABLE branch PARTITION OF tree FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (id);
CREATE TABLE leaf PARTITION OF branch FOR VALUES FROM (0) TO (100);
CREATE TABLE other (gone text, k int, id int);
ALTER TABLE other DROP gone;
ALTER TABLE tree ATTACH PARTITION other DEFAULT;
"""


class Coverage(NamedTuple):
    """What the catalog lookup says of one mention. `kept` has the SQL for each column's name."""
    relations: list[str]
    has_images: bool
    kept: dict[str, str]


def literal(text):
    return "'" + text.replace("'", "''") + "'"


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def lookup(session, table, whole=True):
    return session.rows("SET jit = off;"  # catalog.sql, which it is part of, has its own way to avoid that
                        f"WITH named (number, whole, oid) AS (SELECT 0, {whole}, {literal(table)}::regclass::oid),"
                        " policy AS (SELECT * FROM pg_policy WHERE false)"
                        f" SELECT * FROM ({LOOKUP}) AS journal")


def coverage(session, table="t", whole=True):
    rows = lookup(session, table, whole)
    names = dict(session.rows(f"SELECT attnum, attname FROM pg_attribute WHERE attrelid = {literal(table)}::regclass"))
    for kind, _, flags, oids, _ in rows:
        if kind == "journaled":
            relations = session.rows(f"SELECT unnest('{{{oids}}}'::regclass[])::text ORDER BY 1")
            return Coverage([name for name, in relations], flags == "t",
                            {names[row[3].split()[0]]: row[4] for row in rows if row[0] == "kept"})
    return None


def oids(table):
    return f"ARRAY[{literal(table)}::pg_catalog.regclass]"


def moment(session, table="t"):
    return session.rows(f"SELECT pgkeyset.moment({oids(table)})")[0][0]


def changes(session, since, table="t", most=10000):
    """(sign, image) pairs, sorted. An image is its values joined by blanks, with - for NULL."""
    rows = session.rows(f"SELECT sign, pg_catalog.to_json(image) FROM pgkeyset.changes_since({oids(table)},"
                        f" {literal(since) if since else 'NULL'}, {most}) ORDER BY sign, image")
    return [(sign and int(sign), image and " ".join("-" if value is None else value for value in json.loads(image)))
            for sign, image in rows]


def effect(rig, write, table="t", **params):
    """The changes that a script makes, as a reader with these connection parameters sees them."""
    reader = rig.connect(**params)
    since = moment(reader, table)
    rig.sql(write)
    return changes(reader, since, table)


def apply(rig, command, *words, user="postgres"):
    return rig.server.psql(rig.run(command, *words).stdout, f"-U{user}")


def refusal(session, sql):
    return errors(session.ask(query(sql)))[0]["C"]


def has_schema(rig):
    return rig.server.value("SELECT count(to_regnamespace('pgkeyset'))") == 1


def entries(rig):
    return rig.server.value("SELECT count(*) FROM pgkeyset.entries")


def dump(rig, *options):
    return subprocess.run([client_tool("pg_dump"), "-h127.0.0.1", f"-p{rig.server.port}", "-Upostgres", *options,
                           "postgres"], capture_output=True, text=True, check=True).stdout
