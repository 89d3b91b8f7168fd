"""The plots, as SVG."""

from math import ceil, floor, log10

Curve = list[tuple[int, float]]  # offset, seconds
Panel = tuple[str, list[tuple[str, float, str]]]  # a title, and each bar's name, length and label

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


def document(title: str, height: int, parts: list[str]) -> str:
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}"'
                      ' font-family="sans-serif" font-size="13">', f"<title>{title}</title>",
                      f'<rect width="{WIDTH}" height="{height}" fill="white"/>', *parts, "</svg>\n"])


def draw_bars(title: str, panels: list[Panel], caption: list[str]) -> str:
    """Two panels abreast, each of three bars on a linear scale of its own."""
    parts, pitch = [], 108
    for at, (heading, bars) in enumerate(panels):
        x, y, longest = 16 + at % 2 * WIDTH // 2, 26 + at // 2 * pitch, max(length for _, length, _ in bars)
        parts.append(f'<g font-weight="bold">{text(x, y, heading, "start")}</g>')
        for row, ((name, length, label), (colour, _)) in enumerate(zip(bars, STYLES)):
            top, width = y + 10 + 23 * row, round(max(1, 190 * length / (longest or 1)), 1)
            parts += [text(x, top + 13, name, "start"), text(x + 86 + width, top + 13, label, "start"),
                      f'<rect x="{x + 80}" y="{top}" width="{width}" height="17" fill="{colour}"/>']
    foot = 22 + ceil(len(panels) / 2) * pitch
    lines = [text(16, foot + 17 * at, line, "start") for at, line in enumerate(caption)]
    return document(title, foot + 17 * len(caption), [*parts, '<g font-size="12" fill="#444">', *lines, "</g>"])


def draw(curves: dict[str, Curve]) -> str:
    """Latency against depth, with both axes logarithmic."""
    points = [point for curve in curves.values() for point in curve]
    across, up = decades([offset for offset, _ in points]), decades([seconds for _, seconds in points])
    parts = [text((LEFT + RIGHT) / 2, HEIGHT - 10, "Offset of a 25-row page, ordered by (timestamp, id)")]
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
    return document("Median latency of a page against its offset", HEIGHT, parts)
