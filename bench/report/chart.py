"""Each query's ratio as a bar on a log axis, in SVG."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from .races import Query, figure, geometric_mean

PANEL_WIDTH, ROW_HEIGHT, TOP = 450, 16, 92
PLOT_LEFT, PLOT_RIGHT, VALUE_RIGHT = 100, 375, 432
# The chart paints its own background, as the page's theme may differ from the system's.
STYLE = """
text { font: 11px system-ui, 'DejaVu Sans', sans-serif; fill: #1f2328 }
.heading { font-weight: bold } .title { font-size: 14px; font-weight: bold }
.page { fill: #ffffff } .grid { stroke: #d8dee4 } .even { stroke: #1f2328 }
.win { fill: #2f7ed8 } .loss { fill: #d9622b } .cold { fill: #ffffff; stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .page { fill: #0d1117 } .grid { stroke: #30363d } .even { stroke: #e6edf3 }
  .cold { fill: #0d1117; stroke: #e6edf3 }
}
"""

Groups = Mapping[str, Sequence[Query]]


@dataclass(frozen=True)
class Axis:
    """From one power of ten to another."""

    low: int
    high: int

    @staticmethod
    def covering(ratios: Sequence[float]) -> "Axis":
        powers = [-1, 1, *map(math.log10, ratios)]
        return Axis(math.floor(min(powers)), math.ceil(max(powers)))

    def x(self, ratio: float) -> float:
        share = (math.log10(ratio) - self.low) / (self.high - self.low)
        return round(PLOT_LEFT + share * (PLOT_RIGHT - PLOT_LEFT), 1)


def text(x: float, y: float, words: str, anchor: str = "start", style: str = "label") -> str:
    return (
        f'<text x="{x}" y="{y + 4}" text-anchor="{anchor}" class="{style}">{escape(words)}</text>'
    )


def bar(left: float, right: float, y: float, style: str) -> str:
    width = max(right - left, 1)
    return f'<rect x="{left}" y="{y - 5}" width="{width:.1f}" height="10" class="{style}"/>'


def ring(x: float, y: float) -> str:
    return f'<circle cx="{x}" cy="{y}" r="2.5" class="cold"/>'


def query_row(query: Query, axis: Axis, y: float) -> Iterator[str]:
    yield text(24, y, query.name)
    if warm := query.ratio("warm"):
        left, right = sorted([axis.x(1), axis.x(warm)])
        yield bar(left, right, y, "loss" if warm > 1 else "win")
        yield text(VALUE_RIGHT, y, figure(warm), "end")
    else:
        status = query.status("quiver")
        yield text(VALUE_RIGHT, y, "no peer" if status == "ok" else status, "end", "heading")
    if cold := query.ratio("cold"):
        yield ring(axis.x(cold), y)


def height(groups: Groups) -> int:
    return sum(len(queries) + 2 for queries in groups.values()) * ROW_HEIGHT


def panel(groups: Groups, axis: Axis) -> Iterator[str]:
    for power in range(axis.low, axis.high + 1):
        x, style = axis.x(10**power), "grid" if power else "even"
        bottom = TOP + height(groups) - ROW_HEIGHT * 1.5
        yield f'<line x1="{x}" x2="{x}" y1="{TOP - 8}" y2="{bottom}" class="{style}"/>'
        yield text(x, TOP - 18, f"{10**power:g}", "middle")
    y = TOP
    for group, queries in groups.items():
        yield text(16, y, group, style="heading")
        if mean := geometric_mean(query.ratio("warm") for query in queries):
            yield text(VALUE_RIGHT, y, figure(mean), "end", "heading")
        for row, query in enumerate(queries, 1):
            yield from query_row(query, axis, y + row * ROW_HEIGHT)
        y += (len(queries) + 2) * ROW_HEIGHT


def halves(groups: Groups) -> list[Groups]:
    """The groups in order, cut where the two panels are most even."""
    items = list(groups.items())
    cuts: list[list[Groups]] = [
        [dict(items[:n]), dict(items[n:])] for n in range(len(items), 0, -1)
    ]
    return [half for half in min(cuts, key=lambda cut: max(map(height, cut))) if half]


def chart(groups: Groups) -> str:
    queries = [query for members in groups.values() for query in members]
    axis = Axis.covering([r for q in queries for run in ("warm", "cold") if (r := q.ratio(run))])
    panels = halves(groups)
    width, bottom = 2 * PANEL_WIDTH, TOP + max(map(height, panels))
    title = "Quiver's time over the faster peer's (log scale)"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {bottom}" '
        f'width="{width}" height="{bottom}" role="img">',
        f"<title>{title}</title><style>{STYLE}</style>",
        f'<rect width="{width}" height="{bottom}" class="page"/>',
        text(16, 20, title, style="title"),
        bar(16, 36, 44, "win") + text(42, 44, "warm, Quiver is faster"),
        bar(196, 216, 44, "loss") + text(222, 44, "warm, a peer is faster"),
        ring(384, 44) + text(394, 44, "first run"),
        text(466, 44, "Figures are warm; a group's is its geometric mean."),
    ]
    for number, half in enumerate(panels):
        parts += [f'<g transform="translate({number * PANEL_WIDTH})">', *panel(half, axis), "</g>"]
    return "\n".join([*parts, "</svg>\n"])
