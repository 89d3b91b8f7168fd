"""Random SELECTs with an ORDER BY. Most orderings are unique; the rest lack a part, and must not fool the proof."""

import re
from dataclasses import dataclass, field, replace
from itertools import count
from random import Random

from .tables import DIRECTIONS, INT, Table, Type, World, quote
from .writers import POISON

VALUE = re.compile("«(.*?)»")  # a value in a filter, to be sent as a literal or as a parameter


@dataclass(frozen=True)
class Term:
    sql: str
    type: Type
    joins: bool = False  # an integer that may equal an id


@dataclass
class Rows:
    """What a FROM clause yields. No two of its rows are equal in `key`."""
    sql: str
    terms: list[Term]
    key: list[Term]
    indexed: list[list[tuple[Term, str]]]  # orderings that an index has


@dataclass
class Listing:
    selects: list[str]  # ordered SELECTs that differ only in their select lists
    counts: list[str]  # of its rows, and of other things in them
    frame: str  # the statement: {select} stands for one of those, and {limits} for LIMIT and OFFSET
    size: str = ""  # counts its rows, if the first of `counts` does not
    set_up: list[str] = field(default_factory=list)  # the views and policies that it needs
    envelope: str = ""  # a function of envelopes.py
    renames: bool = False  # each statement has aliases of its own
    has_tenants: bool = False  # its rows follow the setting app.tenant
    oracle: "Listing | None" = None  # what the server must be asked instead, where a rule changes the result

    def statement(self, limits: str, variant: int = 0, page: int = 0) -> str:
        sql = self.frame.replace("{select}", self.selects[variant % len(self.selects)]).replace("{limits}", limits)
        return re.sub(r"\bs\d+\b", rf"\g<0>_{page}", sql) if self.renames else sql

    def count(self) -> str:
        return with_literals(self.size or self.counts[0])

    def is_nested(self) -> bool:
        """Whether the page's keys must be read by a statement of their own."""
        return "{limits})" in self.frame or "AS first" in self.frame

    def with_literals(self) -> "Listing":
        """The same, without parameters in its filter."""
        return replace(self, selects=list(map(with_literals, self.selects)),
                       counts=list(map(with_literals, self.counts)))


def with_literals(sql: str) -> str:
    return VALUE.sub(lambda found: quote(found[1]), sql)


def with_parameters(sql: str) -> tuple[str, list[str]]:
    numbers = count(1)
    return VALUE.sub(lambda _: f"${next(numbers)}", sql), VALUE.findall(sql)


class Drawing:
    """Without `ties` each ordering is unique. Most listings are linear in the first `linear` tables, which means
    that the journal can shift them when those are written."""

    def __init__(self, rng: Random, world: World, ties: bool, linear: int):
        self.rng, self.world, self.names, self.ties, self.linear = rng, world, count(1), ties, linear
        self.ctes: list[str] = []
        self.counts: list[str] = []

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def link(self, rows: Rows) -> str:
        """A column to join by, most often the first of the key."""
        choices = [term for term in rows.terms if term.joins]
        return self.rng.choice(choices + [term for term in rows.key[:1] if term.joins] * len(choices)).sql

    def table(self, table: Table | None = None) -> Rows:
        again = self.world.tables[0].rows < 500 and not self.linear and self.chance(0.1)
        table, alias = table or self.rng.choice(self.world.tables[not again:]), f"s{next(self.names)}"
        terms = {c.name: Term(f"{alias}.{c.name}", c.type, c.name in ("id", "ref", "code")) for c in table.columns}
        name = self.world.view if table is self.world.tables[0] and not self.linear and self.chance(0.1) else table.name
        return Rows(f"{name} {alias}", list(terms.values()), [terms[name] for name in table.key],
                    [[(terms[name], way) for name, way in index] for index in table.indexes])

    def condition(self, rows: Rows, depth: int = 0) -> str:
        term, kind = self.rng.choice(rows.terms), self.rng.randrange(10 if depth < 2 and self.linear < 2 else 6)
        if kind < 2 and not term.type.name.endswith((".fit", ".spot")):  # those do not compare with a bare literal
            operator = self.rng.choice(("=", "=", "<>", "<>", ">=", "<="))
            return f"{term.sql} {operator} «{self.rng.choice(term.type.values)}»"
        if kind < 4:
            return f"{term.sql} IS {self.rng.choice(('NOT ', 'NOT ', 'NOT ', ''))}NULL"
        if kind < 6 and self.chance(0.15):  # it fails on a row that a writer has inserted and deleted
            lines = [term.sql for term in rows.terms if term.sql.endswith(".line")]
            return f"6 / ({self.rng.choice(lines or ['0'])} + {-POISON}) <> 3"
        if kind < 6:
            return f"{self.link(rows)} % {self.rng.randint(2, 5)} <> «1»"
        if kind == 6:
            return f"{self.condition(rows, depth + 1)} {self.rng.choice(('OR', 'OR', 'AND'))} {self.condition(rows, 2)}"
        other = self.table() if self.chance(0.7) else self.join(self.table(), 2)
        if kind == 7:
            return f"{self.link(rows)} IN (SELECT {self.link(other)} FROM {other.sql}{self.where(other, 0.4, 2)})"
        more = f" AND ({self.condition(other, depth + 1)})" * self.chance(0.4)
        return (f"{self.rng.choice(('', '', 'NOT '))}EXISTS (SELECT 1 FROM {other.sql} "
                f"WHERE {self.link(other)} = {self.link(rows)}{more})")

    def where(self, rows: Rows, probability: float, depth: int = 0) -> str:
        return f" WHERE {self.condition(rows, depth)}" if self.chance(probability) else ""

    def filter(self, rows: Rows) -> str:
        """The listing's own WHERE."""
        return self.where(rows, 0.5)

    def totals(self) -> list[str]:
        """What a select list ends with."""
        return []

    def subquery(self, rows: Rows) -> Rows:
        """The same rows, or groups of them, behind a subquery or a CTE."""
        alias, terms, key, tail = f"s{next(self.names)}", rows.terms, rows.key, self.where(rows, 0.4)
        if self.chance(0.25):
            key = [Term(self.link(rows), INT, joins=True)]
            terms, tail = key + [Term("count(*)", INT)], f"{tail} GROUP BY 1"
        renamed = {term: replace(term, sql=f"{alias}.c{i}") for i, term in enumerate(terms)}
        select = f"SELECT {', '.join(f'{term.sql} AS c{i}' for i, term in enumerate(terms))} FROM {rows.sql}{tail}"
        sql = f"({select}) {alias}"
        if self.chance(0.4):
            self.ctes.append(f"{alias} AS ({select})")
            sql = alias
        return Rows(sql, list(renamed.values()), [renamed[term] for term in key],
                    [[(renamed[term], way) for term, way in index] for index in rows.indexed if terms is rows.terms])

    def lateral(self, rows: Rows) -> Rows:
        other, alias = self.table(), f"s{next(self.names)}"
        output, tail, is_one_row = self.rng.choice((("count(*)", "", True), (f"max({other.key[0].sql})", "", True),
                                                    ("count(*) OVER ()", "", False), ("7", " LIMIT 1", True)))
        select = f"SELECT {output} AS n FROM {other.sql} WHERE {self.link(other)} = {self.link(rows)}{tail}"
        terms = rows.terms + [Term(f"{alias}.n", INT)] * (is_one_row and not tail)
        kind = self.rng.choice(("LEFT JOIN", "JOIN"))
        return replace(rows, sql=f"{rows.sql} {kind} LATERAL ({select}) {alias} ON true", terms=terms)

    def join(self, rows: Rows, depth: int, other: Rows | None = None) -> Rows:
        kinds = ["JOIN", "JOIN"] + ["LEFT JOIN"] * 2 * (self.linear < 2) + ["RIGHT JOIN"] * (not self.linear)
        other, kind = other or self.rows(depth + 1), self.rng.choice(kinds)
        link = self.link(other)
        on = " = ".join(self.rng.sample([self.link(rows), link], 2))
        if self.chance(0.25):
            on += f" AND ({self.condition(self.rng.choice((rows, other)), depth + 1)})"
        is_to_one = [term.sql for term in other.key] == [link] and kind != "RIGHT JOIN"
        sql = f"({other.sql})" if re.search("JOIN", re.sub(r"^\(SELECT .*\) \w+$", "", other.sql)) else other.sql
        return Rows(f"{rows.sql} {kind} {sql} ON {on}", rows.terms + other.terms,
                    rows.key + other.key * (not is_to_one), rows.indexed + other.indexed)

    def rows(self, depth: int = 0) -> Rows:
        rows = self.table(self.world.tables[0] if depth == 0 else None)
        if self.linear > 1:
            for table in self.world.tables[1:self.linear]:
                rows = self.join(rows, depth, self.table(table))
            return rows
        if depth == 0 and self.chance(0.1):
            other = self.table()
            rows = Rows(f"{rows.sql} {self.rng.choice(('', 'LEFT'))} JOIN {other.sql} USING (id)",
                        rows.terms + other.terms, rows.key + other.key[1:], rows.indexed)
        for _ in range(self.rng.choice((0, 0, 1, 1, 2, 3) if depth == 0 else (0, 0, 0, 1)) if depth < 2 else 0):
            kind = self.rng.choice((0, 0, 0, 0, 5 if self.linear else 4, 5 * (not self.linear)))
            rows = self.join(rows, depth) if kind < 4 else self.subquery(rows) if kind == 4 else self.lateral(rows)
        return rows

    def ordering(self, terms: list[Term], key: list[Term], rows: Rows, computes: bool) -> list[tuple[str, str]]:
        indexed = [index for index in rows.indexed if all(term in terms for term, _ in index)]
        if indexed and self.chance(0.5):
            items = [(term.sql, way if self.chance(0.8) else self.rng.choice(DIRECTIONS))
                     for term, way in self.rng.choice(indexed)]
        else:
            items = [(self.rng.choice(("{}", "{}", *term.type.expressions * computes)).format(term.sql),
                      self.rng.choice(DIRECTIONS)) for term in self.rng.choices(terms, k=self.rng.randint(0, 3))]
        if self.ties and self.chance(0.15):
            lost = self.rng.choice(key)
            key = [self.rng.choice(terms) if term is lost else term for term in key]
        if computes and self.chance(0.15) and key[0].type is INT:  # unique in fact, or nearly so
            key = [replace(key[0], sql=self.rng.choice(("{} + 0", *["{} * 9 / 10"] * self.ties)).format(key[0].sql)),
                   *key[1:]]
        return items + [(term.sql, self.rng.choice(DIRECTIONS)) for term in key
                        if self.chance(0.1) or all(term.sql != sql for sql, _ in items)]

    def order_by(self, items: list[tuple[str, str]], outputs: list[str]) -> str:
        """Names each item as it is, by its output's name, or by its ordinal."""
        def spell(sql: str) -> str:
            place = outputs.index(sql) if sql in outputs else None
            return sql if place is None else self.rng.choice((sql, sql, f"o{place}", str(place + 1)))
        return ", ".join(spell(sql) + way for sql, way in items)

    def draw_counts(self, rows: Rows, tail: str) -> None:
        term = self.rng.choice(rows.key[:1] if self.linear else rows.terms).sql
        self.counts = [f"SELECT count({what}) FROM {rows.sql}{tail}" for what in ("*", "1", term, f"DISTINCT {term}")]
        plain = [term.sql for term in rows.terms if not term.type.has_twins]
        self.counts += [f"SELECT count(*), {', '.join(groups)} FROM {rows.sql}{tail} GROUP BY {', '.join(groups)} "
                        f"ORDER BY {order}" for groups, order in ((plain[-1:], "2 DESC"), (plain[-2:], "1, 3, 2"))]

    def selects(self) -> list[str]:
        folds = not self.linear or (self.linear == 1 and self.world.tables[0].constraint == "PRIMARY KEY")
        shapes = ["plain"] * (6 if self.linear else 3) + ["distinct", "grouped"] * folds
        rows, shape = self.rows(), self.rng.choice(shapes)
        tail, terms, key, shown = self.filter(rows), rows.terms, rows.key, []
        self.draw_counts(rows, tail)
        if shape != "plain":
            plain = [term for term in rows.terms if not term.type.has_twins]
            key = self.rng.choice((rows.key[:self.rng.randint(1, 2)], self.rng.sample(plain, 2)))
            key = rows.key[:len(self.world.tables[0].key)] if self.linear else key
            more = [term for term, _ in self.rng.choice(rows.indexed or [[]]) if term in plain]
            more += self.rng.sample(plain, self.rng.randint(0, 1))
            terms = shown = list(dict.fromkeys(key + more))
            key = key if self.ties and self.chance(0.3) else terms
        if shape == "grouped":
            tail += f" GROUP BY {', '.join(term.sql for term in terms)}"
            tail += f" HAVING count(*) > 1 OR min({self.link(rows)}) <> «2»" * self.chance(0.3)
            terms = shown = terms + [Term("count(*)", INT), Term(f"sum({self.link(rows)})", INT)]
        items, selects = self.ordering(terms, key, rows, computes=shape != "distinct"), []
        for _ in range(2):
            outputs = [term.sql for term in shown or self.rng.sample(terms, 2) + key]
            outputs += [sql for sql, _ in items if self.chance(0.3)]
            targets = [f"{sql} AS o{i}" for i, sql in enumerate(outputs)] + ["*"] * (not shown and self.chance(0.3))
            targets += self.totals()
            selects.append(f"{self.opening()}SELECT {'DISTINCT ' * (shape == 'distinct')}{', '.join(targets)} "
                           f"FROM {rows.sql}{tail} ORDER BY {self.order_by(items, outputs)}")
        return selects

    def opening(self) -> str:
        return f"WITH {', '.join(self.ctes)} " if self.ctes else ""


def draw_frame(rng: Random, world: World) -> str:
    return rng.choice(["{select} {limits}"] * 10 + [
        "/* LIMIT 1 */ {select} -- OFFSET 2\n {limits}; -- end",
        "SELECT * FROM ({select}) whole {limits}",
        "SELECT o0 AS first FROM ({select}) whole {limits}",
        "WITH whole AS ({select}) SELECT * FROM whole {limits}",
        "WITH page AS ({select} {limits}) SELECT count(r), json_agg(r) FROM (SELECT * FROM page) r",
        "SELECT (SELECT json_agg(page) FROM ({select} {limits}) page), 1 AS one",
        "SELECT page.*, child.id FROM ({select} {limits}) page "
        f"LEFT JOIN {world.tables[2].name} child ON child.id = length(page::text) % 9 "
        'ORDER BY page::text COLLATE "C", child.id'])


def draw_listing(rng: Random, world: World, ties: bool = True, linear: int = 0) -> Listing:
    drawing = Drawing(rng, world, ties, linear)
    selects = drawing.selects()
    counts = [f"SELECT count(*) FROM ({selects[0]}) counted", *(drawing.opening() + sql for sql in drawing.counts)]
    return Listing(selects, counts, draw_frame(rng, world))
