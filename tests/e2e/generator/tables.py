"""A schema of small tables whose columns hold few values, so that ties and NULLs meet every page's edge."""

from dataclasses import dataclass, replace
from random import Random


@dataclass(frozen=True)
class Type:
    name: str
    values: tuple[str, ...]
    expressions: tuple[str, ...] = ()  # of a column, which stands for {}
    has_twins: bool = False  # equal values that print differently: DISTINCT and GROUP BY may keep either
    collation: str = ""

    def is_kept(self, version: int) -> bool:
        """Whether the journal can keep it."""
        return (not self.name.endswith(("citext", "[]", "range", ".size", ".fit", ".spot"))
                and (self.name != "interval" or version >= 15))

    def without_icu(self) -> "Type":
        return replace(self, expressions=tuple(e for e in self.expressions if "-x-icu" not in e), collation="")


WORDS = ("", "a", "B", "b", "ab", "a b", "é", "it's", "x\\y", "LIMIT 1")
INT = Type("int", ("1", "2", "3", "5"), ("{} % 3", "-{}", "coalesce({}, 2)", "{} IS NULL", "nullif({}, 2)", "{}::text"))
TYPES = (
    INT,
    Type("smallint", ("-32768", "0", "1", "32767")),
    Type("bigint", ("-1", "9007199254740992", "9007199254740993"), ("{}::float8",)),
    Type("boolean", ("true", "false"), ("NOT {}",)),
    Type("text", WORDS, ("lower({})", "length({})", '{} COLLATE "C"', '{} COLLATE "en-x-icu"', "{} || 'a'")),
    Type("text", WORDS, ('{} COLLATE "C"',), collation='COLLATE "en-x-icu"'),
    Type("text", WORDS, ('{} COLLATE "C"',), has_twins=True, collation="COLLATE {schema}.caseless"),
    Type("varchar(9)", WORDS, ("upper({})",)),
    Type("char(7)", WORDS),
    Type("citext", WORDS, ("{}::text",), has_twins=True),
    Type("numeric", ("1", "1.0", "1.00", "-0.5", "NaN", "1e30"), ("{} * 2",), has_twins=True),
    Type("real", ("0.1", "0.33333334", "0", "-0", "NaN", "Infinity", "-Infinity"), ("abs({})",), has_twins=True),
    Type("float8", ("0.1", "0.10000000000000002", "NaN", "1e-300")),
    Type("date", ("2024-02-29", "2024-03-01", "infinity", "0044-03-15 BC")),
    Type("timestamptz", ("2024-10-27 00:30+00", "2024-10-27 01:30+00", "2024-10-27 01:30:00.000001+00", "-infinity"),
         ("{}::date", "date_trunc('day', {})")),
    Type("timetz", ("12:00+01", "11:00+00", "00:00+00")),
    Type("interval", ("1 day", "24 hours", "1 mon", "-1 us"), has_twins=True),
    Type("uuid", tuple(digit * 32 for digit in "07f")),
    Type("bytea", ("\\x", "\\x00", "\\x0000", "\\xff")),
    Type("inet", ("10.0.0.1", "10.0.0.0/8", "::1")),
    Type("jsonb", ("null", "1", '"a"', "[1]", '{"a": 2}'), ("{} ->> 'a'",)),
    Type("int[]", ("{}", "{1}", "{1,NULL}", "{1,2}", "{NULL}"), ("cardinality({})",)),
    Type("int4range", ("empty", "[1,3)", "[1,)", "(,2)"), ("lower({})",)),
    Type("{schema}.size", ("small", "medium", "large"), ("{}::text",)),
    Type("{schema}.size[]", ("{}", "{large}", "{small,large}")),
    Type("{schema}.rank", ("1", "2", "3"), ("{} + 1",)),
    Type("{schema}.fit", ("small", "medium", "large")),
    Type("{schema}.spot", ("(1,a)", "(1,)", "(,)", "(,b)", "(2,a)")),
)
PRELUDE = """
CREATE EXTENSION IF NOT EXISTS citext;
CREATE SCHEMA {schema};
CREATE TYPE {schema}.size AS ENUM ('small', 'medium', 'large');
CREATE TYPE {schema}.spot AS (x int, y text);
CREATE DOMAIN {schema}.rank AS int CHECK (VALUE > 0);
CREATE DOMAIN {schema}.fit AS {schema}.size;
"""
CASELESS = """
CREATE COLLATION {schema}.caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
"""
DIRECTIONS = ("", "", " ASC", " DESC", " DESC", " NULLS FIRST", " DESC NULLS LAST")


def quote(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    nullable: bool


class Table:
    """Has the integers `id`, `line` (part of some keys), `ref` (to some id) and `code` (unique or NULL)."""

    def __init__(self, rng: Random, schema: str, name: str, rows: int, types: tuple[Type, ...]):
        self.schema, self.name, self.rows = schema, f"{schema}.{name}", rows
        self.key = rng.choice((["id"], ["id"], ["id", "line"]))
        self.is_partitioned, self.constraint = rng.random() < 0.2, rng.choice(("PRIMARY KEY", "PRIMARY KEY", "UNIQUE"))
        self.columns = [Column("id", INT, False), Column("line", INT, False),
                        Column("ref", INT, rng.random() < 0.5), Column("code", INT, True)]
        self.columns += [Column(name, rng.choice(types), rng.random() < 0.5) for name in ("a", "b", "c", '"Order"')]
        self.indexes = [self.draw_index(rng) for _ in range(rng.randint(2, 5))]
        self.indexes += [[(name, "") for name in ("ref", *self.key)]] * (rng.random() < 0.6)  # as for a foreign key

    def value(self, rng: Random, column: Column) -> str:
        if column.nullable and rng.random() < 0.3:
            return "NULL"
        return str(rng.randint(0, 20)) if column.name == "ref" else quote(rng.choice(column.type.values))

    def id_of(self, number: int) -> int:
        return number if len(self.key) == 1 else number // 3

    def values(self, rng: Random, number: int) -> list[str]:
        code = "NULL" if rng.random() < 0.3 else str(number)
        ref, _, *rest = (self.value(rng, column) for column in self.columns[2:])
        return [str(self.id_of(number)), str(number % 3), ref, code, *rest]

    def row(self, rng: Random, number: int) -> str:
        return f"({', '.join(self.values(rng, number))})"

    def script(self, rng: Random) -> str:
        columns = ", ".join(f"{c.name} {c.type.name} {c.type.collation} {'' if c.nullable else 'NOT NULL'}"
                            for c in self.columns).replace("{schema}", self.schema)
        create = f"CREATE TABLE {self.name} ({columns}, {self.constraint} ({', '.join(self.key)})"
        if self.is_partitioned:
            lines = [f"{create}) PARTITION BY RANGE (id)",
                     f"CREATE TABLE {self.name}_low PARTITION OF {self.name} FOR VALUES FROM (MINVALUE) TO (7)",
                     f"CREATE TABLE {self.name}_high PARTITION OF {self.name} FOR VALUES FROM (7) TO (MAXVALUE)"]
        else:
            lines = [f"{create}, UNIQUE (code))"]
        self.numbers = rng.sample(range(self.rows * 4 // 3), self.rows)
        lines.append(f"INSERT INTO {self.name} VALUES " + ", ".join(self.row(rng, number) for number in self.numbers))
        lines += [f"CREATE INDEX ON {self.name} ({', '.join(name + way for name, way in index)})"
                  for index in self.indexes]
        return ";\n".join(lines) + ";\n"

    def draw_index(self, rng: Random) -> list[tuple[str, str]]:
        names = [column.name for column in rng.sample(self.columns[2:], rng.randint(1, 2))]
        return [(name, rng.choice(DIRECTIONS)) for name in names + self.key * (rng.random() < 0.7)]


class World:
    """Three tables, and a view of the first, in a new schema. `rows` is the size of the first table."""

    def __init__(self, rng: Random, schema: str, has_icu: bool, rows: int = 40, types: tuple[Type, ...] = TYPES):
        self.schema = schema
        types = types if has_icu else tuple(kind.without_icu() for kind in types)
        prelude = PRELUDE + CASELESS if has_icu else PRELUDE
        self.tables = [Table(rng, schema, f"t{i}", size, types) for i, size in enumerate((rows, 24, 15))]
        self.view = f"{schema}.shown"
        self.rules = f"[table {self.view}]\nunique_key = {', '.join(self.tables[0].key)}\n"
        self.script = (prelude.format(schema=schema) + "".join(table.script(rng) for table in self.tables)
                       + f"CREATE VIEW {self.view} AS SELECT * FROM {self.tables[0].name} WHERE id % 7 <> 3;\n"
                       + f"VACUUM ANALYZE {', '.join(table.name for table in self.tables)};\n")
