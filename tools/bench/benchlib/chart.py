"""Line charts as SVG. They have no background, and their colours read on white and on black."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.sax.saxutils import escape

INK = "#737b85"
COLOURS = ("#2f7fdb", "#cf6212", "#2a9150")
# Around the origin. Lines differ in their marks too, for those who do not see the colours.
MARKS = ("M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0", "M-3-3h6v6h-6z", "M0-4l4 7h-8z")
LEFT, RIGHT, TOP, BOTTOM = 48, 22, 28, 42  # A panel's margins.
ROW = 20  # The height of the title, the legend, and a note.


class Line(NamedTuple):
    label: str
    points: Sequence[tuple[float, float]]


class Axis(NamedTuple):
    label: str
    log: bool = False
    ticks: Sequence[float] = ()  # If not given: round numbers around the data, from 0 if linear.


class Panel(NamedTuple):
    x: Axis
    y: Axis
    lines: Sequence[Line]


def linear_ticks(most: float) -> list[float]:
    if most <= 0:
        return [0, 1]
    unit = 10.0 ** math.floor(math.log10(most / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if most <= 5 * unit * factor * 1.000001)
    return [index * step for index in range(math.ceil(most / step - 1e-9) + 1)]


def log_ticks(least: float, most: float) -> list[float]:
    factors = (1, 2, 5) if most / least < 300 else (1,)
    decades = range(math.floor(math.log10(least)) - 1, math.ceil(math.log10(most)) + 2)
    steps = [factor * 10.0 ** decade for decade in decades for factor in factors]
    first = max(step for step in steps if step <= least)
    last = min(step for step in steps if step >= most and step > first)
    return [step for step in steps if first <= step <= last]


def tick_label(value: float) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


class Scale:
    """Maps an axis's values to the pixels from `start` to `end`."""

    def __init__(self, axis: Axis, values: Sequence[float], start: float, end: float) -> None:
        if not values or not all(map(math.isfinite, values)) or min(values) < 0:
            raise ValueError(f"'{axis.label}' needs values, finite and not negative")
        if axis.log and min(values) == 0:
            raise ValueError(f"'{axis.label}' is logarithmic, and cannot show 0")
        self.log, self.start, self.end = axis.log, start, end
        self.ticks = axis.ticks or (log_ticks(min(values), max(values)) if axis.log
                                    else linear_ticks(max(values)))

    def __call__(self, value: float) -> float:
        low, at, high = (math.log(each) if self.log else each
                         for each in (self.ticks[0], value, self.ticks[-1]))
        share = (at - low) / (high - low) if high > low else 0.5
        return round(self.start + share * (self.end - self.start), 1)


def text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}"{style}>{escape(words)}</text>'


def mark(index: int, x: float, y: float) -> str:
    return f'<path transform="translate({x:g} {y:g})" d="{MARKS[index]}" fill="{COLOURS[index]}"/>'


def draw_panel(panel: Panel, left: float, top: float, width: float, height: float) -> list[str]:
    points = [point for line in panel.lines for point in line.points]
    x = Scale(panel.x, [point[0] for point in points], left + LEFT, left + width - RIGHT)
    y = Scale(panel.y, [point[1] for point in points], top + height - BOTTOM, top + TOP)
    grid = "".join(f"M{x.start:g} {y(tick):g}H{x.end:g}" for tick in y.ticks)
    grid += "".join(f"M{x(tick):g} {y.start:g}v4" for tick in x.ticks)
    parts = [f'<path d="{grid}" stroke="{INK}" stroke-opacity="0.35" fill="none"/>',
             text(left + 8, top + TOP - 12, panel.y.label),
             text((x.start + x.end) / 2, y.start + 34, panel.x.label, "middle")]
    parts += [text(x.start - 8, y(tick) + 4, tick_label(tick), "end") for tick in y.ticks]
    parts += [text(x(tick), y.start + 17, tick_label(tick), "middle") for tick in x.ticks]
    for index, line in enumerate(panel.lines):
        placed = [(x(across), y(up)) for across, up in line.points]
        path = " ".join(f"{across:g},{up:g}" for across, up in placed)
        parts.append(f'<polyline points="{path}" stroke="{COLOURS[index]}" stroke-width="1.8" '
                     'stroke-linejoin="round" fill="none"/>')
        parts += [mark(index, *point) for point in placed]
    return parts


def draw_legend(lines: Sequence[Line], y: float) -> list[str]:
    parts, x = [], 12
    for index, line in enumerate(lines):
        parts += [mark(index, x, y - 4), text(x + 10, y, line.label)]
        x += 32 + 7 * len(line.label)
    return parts


def draw(title: str, panels: Sequence[Panel], notes: Sequence[str] = ()) -> str:
    """Up to three panels go side by side. They share the legend of the first."""
    columns = min(3, len(panels))
    panel_width, panel_height = (520, 270) if columns == 1 else (270, 200)
    top = 2 * ROW + 4
    bottom = top + math.ceil(len(panels) / columns) * panel_height
    width, height = columns * panel_width, bottom + len(notes) * ROW * 3 // 4 + 8
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
             f'viewBox="0 0 {width} {height}" role="img" font-family="sans-serif" font-size="12" '
             f'fill="{INK}">', f"<title>{escape(title)}</title>",
             text(8, ROW - 2, title, style=' font-size="14" font-weight="bold"'),
             *draw_legend(panels[0].lines, 2 * ROW - 2)]
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        parts += draw_panel(panel, column * panel_width, top + row * panel_height, panel_width,
                            panel_height)
    parts += [text(8, bottom + (index + 1) * ROW * 3 // 4, note, style=' font-size="11"')
              for index, note in enumerate(notes)]
    return "\n".join([*parts, "</svg>\n"])
