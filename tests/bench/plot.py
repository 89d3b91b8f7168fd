"""Latency against depth as an SVG, with both axes logarithmic."""

from math import ceil, floor, log10

Curve = list[tuple[int, float]]  # offset, seconds

WIDTH, HEIGHT = 720, 400
LEFT, RIGHT, TOP, BOTTOM = 70, 690, 50, 350
# Told apart by dash as well as by colour.
STYLES = [("#d55e00", "none"), ("#e69f00", "8 4"), ("#0072b2", "none"), ("#009e73", "2 3")]


def decades(values: list[float]) -> range:
    return range(floor(log10(min(values))), ceil(log10(max(values))) + 1)


def place(value: float, span: range, start: int, end: int) -> float:
    return round(start + (log10(value) - span[0]) / (span[-1] - span[0]) * (end - start), 1)


def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>'


def draw(curves: dict[str, Curve]) -> str:
    points = [point for curve in curves.values() for point in curve]
    across, up = decades([offset for offset, _ in points]), decades([seconds for _, seconds in points])
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}"'
             ' font-family="sans-serif" font-size="13">',
             "<title>Median latency of a page against its offset</title>",
             f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
             text((LEFT + RIGHT) / 2, HEIGHT - 10, "Offset of a 25-row page, ordered by (timestamp, id)")]
    for power in across:
        x = place(10**power, across, LEFT, RIGHT)
        parts += [f'<path d="M{x} {TOP}V{BOTTOM}" stroke="#ddd"/>', text(x - 4, BOTTOM + 18, f"{10**power:,}")]
    for power in up:
        y = place(10**power, up, BOTTOM, TOP)
        parts += [f'<path d="M{LEFT} {y}H{RIGHT}" stroke="#ddd"/>',
                  text(LEFT - 6, y + 4, f"{10**power} s" if power >= 0 else f"{10**(power + 3):g} ms", "end")]
    for at, ((name, curve), (colour, dashes)) in enumerate(zip(curves.items(), STYLES)):
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        spots = [(place(offset, across, LEFT, RIGHT), place(seconds, up, BOTTOM, TOP)) for offset, seconds in curve]
        parts += [f'<polyline points="{" ".join(f"{x},{y}" for x, y in spots)}" {pen}/>',
                  *(f'<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>' for x, y in spots),
                  f'<path d="M{LEFT + 145 * at} 24h24" {pen}/>', text(LEFT + 145 * at + 30, 28, name, "start")]
    return "\n".join([*parts, "</svg>\n"])
