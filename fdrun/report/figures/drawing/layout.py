"""A chart's title, panels and key, laid out in a figure of the size at which journals print."""

import io
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdrun.report.blocks import Rectangle, plain
from fdrun.report.figures.chart import Chart, ColourMap, Lines, Panel, Relief, Shape
from fdrun.report.figures.drawing import areas
from fdrun.report.figures.drawing.curves import draw_lines
from fdrun.report.figures.drawing.frame import Frame, fitted
from fdrun.report.figures.overlap import with_all_curves_visible

_BESIDE, _ALONE = 3.7, 5.0
"""The width in inches of a panel with its margins: two fill a page, and one is read alone."""
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.76, 0.16, 0.48, 0.3
_CURVES_ASPECT, _TALLEST_MAP = 1.3, 3.3
_WIDE_MAP = 2.4
"""Maps that are more than this many times as wide as high stand one above the other."""
_TITLE, _LEGEND_ROW, _BAR = 0.26, 0.19, 0.48
_LONGEST_LABEL = 44


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()


def lay_out(chart: Chart) -> tuple[Figure, list[Rectangle]]:
    """The figure; and if panels stand side by side, where they and the key are."""
    chart = with_all_curves_visible(chart)
    maps = [panel for panel in chart.panels if isinstance(panel, ColourMap | Shape)]
    wide = len(maps) == len(chart.panels) and all(areas.aspect_of(m.box) > _WIDE_MAP for m in maps)
    columns = 1 if wide else min(chart.columns, len(chart.panels))
    rows, own_bars = math.ceil(len(chart.panels) / columns), chart.shared_bar is None
    cell = _BESIDE if columns > 1 else _ALONE * (1.2 if wide else 1)
    if columns > 1 and not own_bars:
        cell -= areas.BAR_ROOM
    inner_width = cell - _LEFT - _RIGHT
    inner_height = max(_height(panel, inner_width, own_bars) for panel in chart.panels)
    row_height = inner_height + _BELOW + (_ABOVE if any(p.title for p in chart.panels) else 0.22)

    labels = _labels(chart.panels)
    legend_columns, legend_width = _legend_columns(labels, min(columns * cell, _ALONE + wide))
    key = _LEGEND_ROW * math.ceil(len(labels) / legend_columns) + 0.1 * bool(labels)
    key += 0 if own_bars else _BAR
    width, height = columns * cell, rows * row_height + key + _TITLE * bool(chart.title)
    figure, tiles = _Figure((width, height)), []
    if chart.title:
        title = fitted(chart.title, 0.85 * width)
        figure.text(0.5, 1 - 0.08 / height, title, ha="center", va="top", size=10.5)
    for k, panel in enumerate(chart.panels):
        row, column = divmod(k, columns)
        left, bottom = column * cell, key + (rows - 1 - row) * row_height
        frame = Frame(figure, left + _LEFT, bottom + _BELOW, inner_width, inner_height)
        _draw(panel, frame, own_bars).set_title(fitted(panel.title, cell - 0.7), pad=4)
        tiles.append((left, height - bottom - row_height, cell, row_height))
    if labels:
        _legend(figure, labels, legend_columns)
    if chart.shared_bar is not None and isinstance(chart.panels[0], ColourMap):
        frame = Frame(figure, width / 2 - 1.2, key - 0.2, 2.8, 0.12)
        areas.draw_bar(chart.panels[0], frame, chart.shared_bar)
        legend_width = 4.2
    if key:
        key_width = min(max(legend_width, cell), width)
        tiles.append(((width - key_width) / 2, height - key, key_width, key))
    return figure, tiles if columns > 1 else []


def _height(panel: Panel, width: float, own_bar: bool) -> float:
    if not isinstance(panel, ColourMap | Shape):
        return width / _CURVES_ASPECT
    width -= areas.BAR_ROOM if own_bar and isinstance(panel, ColourMap) else 0
    return min(width / areas.aspect_of(panel.box), _TALLEST_MAP)


def _draw(panel: Panel, frame: Frame, own_bar: bool) -> Axes:
    match panel:
        case Lines():
            return draw_lines(panel, frame)
        case ColourMap():
            return areas.draw_map(panel, frame, bar=own_bar)
        case Shape():
            return areas.draw_shape(panel, frame)
        case Relief():
            return areas.draw_relief(panel, frame)
    return areas.draw_pattern(panel, frame)


def _labels(panels: Sequence[Panel]) -> list[str]:
    fills = [area.label for p in panels if isinstance(p, Shape) for area in p.areas]
    lines = [curve.label for p in panels if isinstance(p, Lines | Shape) for curve in p.curves]
    return [label for label in dict.fromkeys([*fills, *lines]) if label]


def _legend_columns(labels: Sequence[str], room: float) -> tuple[int, float]:
    """The columns that give the fewest rows, and their width in inches."""
    widths = [0.62 + 0.068 * min(len(label), _LONGEST_LABEL) for label in labels]
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if (total := sum(sorted(widths)[-columns:])) <= room:
            return columns, total
    return 1, max(widths, default=0.0)


def _legend(figure: Figure, labels: Sequence[str], columns: int) -> None:
    drawn = {str(a.get_label()): a for axes in figure.axes for a in (*axes.patches, *axes.lines)}
    shown = [label for label in labels if label in drawn]
    spacing: dict[str, Any] = {"handlelength": 2.4, "columnspacing": 1.4, "borderaxespad": 0.2}
    names = [plain(label, _LONGEST_LABEL) for label in shown]
    if shown:
        handles = [drawn[label] for label in shown]
        figure.legend(
            handles,
            names,
            loc="lower center",
            ncols=columns,
            frameon=False,
            fontsize=8.5,
            **spacing,
        )
