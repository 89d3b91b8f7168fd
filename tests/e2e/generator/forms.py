"""Listings as frameworks write them: the forms of docs/rewrites.md, and the filters of tenants.

A `Style` names one of each kind of trait, and any of them combine. Each is drawn mostly within its condition, and
now and then just outside it.
"""

from dataclasses import dataclass, replace
from random import Random

from .listings import Drawing, Listing, Rows, Term, draw_frame, with_literals
from .tables import DIRECTIONS, Table, World

TENANT = "current_setting('app.tenant')::int"
HAS_NO_MIN = ("boolean", "uuid", "bytea", "jsonb", "int4range", ".fit", ".spot")
TRAITS = {
    "shape": ("ties", "view", "union_all", "distinct_on", "by_min", "by_row_number", "one_parent", "few_parents"),
    "total": ("window", "sub_select", "json_row"),
    "tenant": ("setting", "function", "policy"),
    "count": ("distinct_count", "offset_count", "grouped_count"),
    "envelope": ("several", "copy", "declare"),
    "naming": ("aliases",),
}


@dataclass(frozen=True)
class Style:
    shape: str = "plain"  # or "unordered", which needs its rule
    total: str = ""
    tenant: str = ""
    count: str = ""
    envelope: str = ""
    naming: str = ""

    @staticmethod
    def of(trait: str) -> "Style":
        return Style(**{next((kind for kind, traits in TRAITS.items() if trait in traits), "shape"): trait})


def draw_style(rng: Random) -> Style:
    return Style(**{kind: rng.choice(traits) for kind, traits in TRAITS.items()
                    if rng.random() < (0.7 if kind == "shape" else 0.35)})


class FormDrawing(Drawing):
    """A shape is a method that gives the SELECTs, and may set the frame around them."""

    def __init__(self, rng: Random, world: World, style: Style, linear: int):
        super().__init__(rng, world, False, linear)
        self.style, self.frame, self.size, self.set_up, self.oracle = style, "", "", [], []

    def rows(self, depth: int = 0) -> Rows:
        rows = self.table(self.world.tables[0]) if depth == 0 and self.chance(0.4) else super().rows(depth)
        return self.behind_a_view(rows) if depth == 0 and self.style.shape == "view" else rows

    def behind_a_view(self, rows: Rows) -> Rows:
        alias, name = f"s{next(self.names)}", f"{self.world.schema}.v{self.rng.getrandbits(32)}"
        outputs = ", ".join(f"{term.sql} AS c{i}" for i, term in enumerate(rows.terms))
        select = f"SELECT {outputs} FROM {rows.sql}{super().filter(rows) if self.chance(0.5) else self.filter(rows)}"
        self.set_up.append(with_literals(f"CREATE VIEW {name} AS {self.opening()}{select};"
                                         f"GRANT SELECT ON {name} TO PUBLIC"))
        renamed = {term: replace(term, sql=f"{alias}.c{i}") for i, term in enumerate(rows.terms)}
        return Rows(f"{name} {alias}", list(renamed.values()), [renamed[term] for term in rows.key], [])

    def of_the_tenant(self, rows: Rows) -> str:
        schema, link = self.world.schema, self.link(rows)
        forms = {"setting": (f"{link} % 3 <> {TENANT}", f"{link} > {TENANT} * «4»", f"{link} <> (SELECT {TENANT})"),
                 "function": (f"{link} % 3 <> {schema}.tenant()", f"{link} % 4 <> (SELECT {schema}.tenant())",
                              f"{link} NOT IN (SELECT {schema}.ids_of({schema}.tenant()))")}
        return self.rng.choice(forms.get(self.style.tenant) or forms["setting"] + forms["function"])

    def filter(self, rows: Rows, *more: str) -> str:
        conditions = [*more, *[f"({self.condition(rows)})"] * self.chance(0.4)]
        if self.style.tenant in ("setting", "function"):
            conditions.append(self.of_the_tenant(rows))
        return f" WHERE {' AND '.join(conditions)}" if conditions else ""

    def add_policies(self) -> None:
        """On the first table: one that tells tenants apart, and perhaps another of either kind."""
        table = self.world.tables[0]
        rows = self.table(table)
        rows = replace(rows, key=[], terms=[replace(term, sql=f"t0.{term.sql.partition('.')[2]}")
                                            for term in rows.terms])
        policies = [f"USING ({self.of_the_tenant(rows)})"]
        if self.chance(0.5):
            linear, self.linear = self.linear, 1  # a policy that read its own table would never end
            policies.append(f"AS {self.rng.choice(('PERMISSIVE', 'RESTRICTIVE'))} USING ({self.condition(rows, 1)})")
            self.linear, self.ctes = linear, []
        self.set_up += [with_literals(f"CREATE POLICY p{i} ON {table.name} {sql}") for i, sql in enumerate(policies)]
        self.set_up.append(f"ALTER TABLE {table.name} ENABLE ROW LEVEL SECURITY")

    def total(self) -> str:
        return self.rng.choice(self.counts[:3])

    def totals(self) -> list[str]:
        if self.style.total == "window":
            return [self.rng.choice(("count(*) OVER ()", "count(*) OVER () AS total", "1 + count(1) OVER ()"))]
        return [f"({self.total()}) AS total"] if self.style.total == "sub_select" else []

    def ordering(self, terms: list[Term], key: list[Term], rows: Rows, computes: bool) -> list[tuple[str, str]]:
        if self.style.shape != "ties" or not computes or key is not rows.key:
            return super().ordering(terms, key, rows, computes)
        parts = len(self.world.tables[0].key)
        number = " * 3 + ".join(term.sql for term in key[:parts])
        nearly = self.rng.choice((f"{number} + 0", f"({number})::text", f"({number}) * 19 / 20", rows.terms[3].sql))
        items = [term.sql for term in self.rng.choices(terms, k=self.rng.randint(0, 2))] + [nearly]
        return [(sql, self.rng.choice(DIRECTIONS)) for sql in items + [term.sql for term in key[parts:]]]

    def select(self, outputs: list[str], rest: str, items: list[tuple[str, str]], head: str = "") -> list[str]:
        targets = [f"{sql} AS o{i}" for i, sql in enumerate(outputs)] + self.totals()
        return [f"{self.opening()}SELECT {head}{', '.join(targets)} FROM {rest} ORDER BY "
                + (", ".join(map("".join, items)) if head else self.order_by(items, outputs))]

    def source(self) -> tuple[Rows, str]:
        rows = self.rows()
        tail = self.filter(rows)
        self.draw_counts(rows, tail)
        return rows, rows.sql + tail

    def union_all(self) -> list[str]:
        """Two parts of the first table, which overlap now and then, and perhaps rows of another."""
        first, second, _ = self.world.tables
        columns = first.columns[:2] + self.rng.sample(first.columns[2:], 3)
        branches = []
        for table, part in [(first, "% 2 = 0"), (first, self.rng.choice(("% 2 = 1",) * 4 + ("% 19 < 2",))),
                            *[(second, ">= 0")] * self.chance(0.5)]:
            rows = self.table(table)
            alias = rows.sql.split()[1]
            outputs = [f"{alias}.{column.name}" for column in columns]
            if table is second:
                outputs = [f"{alias}.id * 3 + {alias}.line + 10000", outputs[1], "NULL", "NULL", "NULL"]
            branches.append(f"SELECT {', '.join(f'{sql} AS o{i}' for i, sql in enumerate(outputs))} FROM {rows.sql}"
                            + self.filter(rows, f"{alias}.id {part}"))
        union, alias = " UNION ALL ".join(branches), f"s{next(self.names)}"
        terms = [Term(f"{alias}.o{i}", column.type, i < 2) for i, column in enumerate(columns)]
        rows = Rows(f"({union}) {alias}", terms, terms[:len(first.key)], [])
        self.draw_counts(rows, "")
        if self.chance(0.5) or self.style.total:
            return self.select([term.sql for term in terms], rows.sql, self.ordering(terms, rows.key, rows, True))
        items = [(sql.partition(".")[2], way) for sql, way in self.ordering(terms, rows.key, rows, False)]
        return [f"{self.opening()}{union} ORDER BY {self.order_by(items, [f'o{i}' for i in range(5)])}"]

    def distinct_on(self) -> list[str]:
        rows, source = self.source()
        on = list(dict.fromkeys([self.link(rows), *(term.sql for term in self.rng.sample(rows.terms, 1))]))
        self.rng.shuffle(on := on[:self.rng.randint(1, 2)])
        items = [(sql, self.rng.choice(DIRECTIONS)) for sql in on] + self.ordering(rows.terms, rows.key, rows, True)
        outputs = [term.sql for term in self.rng.choices(rows.terms, k=3) + rows.key]
        return self.select(outputs, source, items, f"DISTINCT ON ({', '.join(on)}) ")

    def by_min(self) -> list[str]:
        """Mostly of the grouped table's own columns."""
        rows, source = self.source()
        key = rows.key[:len(self.world.tables[0].key)]
        terms = [term for term in rows.terms[:8 if self.chance(0.8) else None]
                 if not term.type.name.endswith(HAS_NO_MIN)]
        items = [(f"{self.rng.choice(('min', 'min', 'max'))}({term.sql})", self.rng.choice(DIRECTIONS))
                 for term in self.rng.choices(terms, k=self.rng.randint(0, 2)) + key]
        outputs = [term.sql for term in key]
        return self.select(outputs + ["count(*)"] * self.chance(0.3), f"{source} GROUP BY {', '.join(outputs)}", items)

    def by_row_number(self) -> list[str]:
        rows, source = self.source()
        order = ", ".join(map("".join, self.ordering(rows.terms, rows.key, rows, True)))
        key = rows.key if self.chance(0.7) else rows.key[:len(self.world.tables[0].key)]
        shown = ", ".join(f"{term.sql} AS o{i}" for i, term in enumerate(key + self.rng.sample(rows.terms, 1)))
        ids = ", ".join(f"o{i}" for i in range(len(key)))
        return [f"{self.opening()}SELECT DISTINCT {ids}, min(place) AS first FROM (SELECT {shown}, row_number() OVER "
                f"(ORDER BY {order}) AS place FROM {source}) numbered GROUP BY {ids} ORDER BY first"]

    def under(self, parent: Table, numbers: list[int]) -> list[str]:
        """The first table's rows, paged for each of those rows of `parent`."""
        rows = self.table(self.world.tables[0]) if self.chance(0.6) else self.rows()
        _, line, ref, *_ = (term.sql for term in rows.terms)
        link = self.rng.choice((f"{line} = parent.line", f"parent.line = {line}", f"{ref} <> parent.id",
                                f"{line} = parent.id % 3"))
        tail = self.filter(rows, link)
        self.draw_counts(rows, tail)
        outputs = [term.sql for term in self.rng.sample(rows.terms, 2) + rows.key]
        selects = self.select(outputs, rows.sql + tail, self.ordering(rows.terms, rows.key, rows, True))
        ids = ", ".join(f"«{parent.id_of(number)}»" for number in numbers)
        chosen = f"parent.id IN ({ids})" if numbers[1:] else f"parent.id = {ids}"
        chosen += f" AND parent.line = «{numbers[0] % 3}»" * (len(parent.key) > 1 and not numbers[1:])
        self.frame = self.rng.choice((
            "SELECT parent.id, parent.line, page.* FROM @ LEFT JOIN LATERAL ({select} {limits}) page ON true WHERE #"
            f" ORDER BY 1, 2, {', '.join(str(place + 5) for place in range(len(rows.key)))}",
            "SELECT parent.id, page.* FROM @, LATERAL (SELECT json_agg(child) FROM ({select} {limits}) child) page"
            " WHERE # ORDER BY parent.id, parent.line")).replace("@", f"{parent.name} parent").replace("#", chosen)

        def of_the_first(sql: str) -> str:
            return sql.replace("parent.line", str(numbers[0] % 3)).replace("parent.id", str(parent.id_of(numbers[0])))
        self.counts, self.size = list(map(of_the_first, self.counts)), of_the_first(selects[0])
        self.asked = list(map(of_the_first, self.asked))
        return selects

    def one_parent(self) -> list[str]:
        return self.under(self.world.tables[1], self.rng.sample(self.world.tables[1].numbers, 1))

    def few_parents(self) -> list[str]:
        return self.under(self.world.tables[1], self.rng.sample(self.world.tables[1].numbers, self.rng.randint(2, 4)))

    def unordered(self) -> list[str]:
        """The oracle names the ordering that the rule adds."""
        rows = self.table(self.world.tables[0])
        joined = self.join(rows, 1, self.table(self.world.tables[1]))
        rows = joined if joined.key == rows.key and "RIGHT JOIN" not in joined.sql else rows
        tail = self.filter(rows)
        self.draw_counts(rows, tail)
        outputs = ", ".join(f"{term.sql} AS o{i}" for i, term in enumerate(self.rng.sample(rows.terms, 3)))
        select = f"{self.opening()}SELECT {outputs} FROM {rows.sql}{tail}"
        self.frame = self.rng.choice(("{select} {limits}", "{select} {limits}",
                                      "WITH page AS ({select} {limits}) SELECT json_agg(page) FROM page"))
        self.oracle = [f"{select} ORDER BY {', '.join(term.sql for term in rows.key)}"]
        return [select]

    def draw_counts(self, rows: Rows, tail: str) -> None:
        super().draw_counts(rows, tail)
        source, key = rows.sql + tail, rows.key[0].sql
        group = self.rng.choice([term.sql for term in rows.terms[1:3] + rows.terms[4:] if not term.type.has_twins])
        parts = [f"k{i}" for i in range(len(self.world.tables[0].key))]
        named = ", ".join(f"{term.sql} AS {name}" for term, name in zip(rows.key, parts))
        self.asked = {
            "": self.counts,
            "distinct_count": [f"SELECT count(*) FROM (SELECT DISTINCT {', '.join(names)} FROM (SELECT {group} AS g,"
                               f" {named} FROM {source}{order}) inside) counted"
                               for names, order in ((parts, " ORDER BY 1"), (parts, ""), (["g"], ""))],
            "offset_count": [f"SELECT count(*) FROM (SELECT {key} FROM {source} OFFSET {skipped}) counted"
                             for skipped in ("0", "«0»", "«2»")],
            "grouped_count": [f"SELECT {group}, count({what}) FROM {source} GROUP BY {by} ORDER BY {order}"
                              for what, by, order in (("*", group, group), (key, 1, "1 DESC"), ("*", 1, "2, 1"))],
        }[self.style.count]


def draw_form(rng: Random, world: World, style: Style, linear: int) -> Listing:
    drawing = FormDrawing(rng, world, style, linear)
    if style.tenant == "policy":
        drawing.add_policies()
    selects = getattr(drawing, "selects" if style.shape in ("plain", "ties", "view") else style.shape)()
    size, opening = f"SELECT count(*) FROM ({drawing.size or selects[0]}) counted", drawing.opening()
    frame = drawing.frame or (draw_frame(rng, world) if rng.random() < 0.5 else "{select} {limits}")
    if style.total == "json_row" and not drawing.frame:
        frame = rng.choice((
            "WITH page AS ({select} {limits}) SELECT (@) AS total, json_agg(page) FROM page",
            "SELECT json_build_object('total', (@), 'rows', (SELECT json_agg(page) FROM ({select} {limits}) page))",
        )).replace("@", opening + drawing.total())
    listing = Listing(selects, [opening + sql for sql in drawing.asked], frame, size=size, set_up=drawing.set_up,
                      envelope=style.envelope, renames=bool(style.naming), has_tenants=bool(style.tenant))
    return replace(listing, oracle=replace(listing, selects=drawing.oracle)) if drawing.oracle else listing
