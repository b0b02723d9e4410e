"""The findings as a chart: errors on log-log axes, and each value on its way to h = 0."""

import math
from dataclasses import replace

import numpy as np

from fdrun.report.blocks import order, plain
from fdrun.report.figures.chart import COLOURS, GUIDE, INK, RED, Chart, Curve, Lines, Style
from fdrun.verify.analysis import Values
from fdrun.verify.ladder import Ladder
from fdrun.verify.verification import Verification

_MOST_PANELS = 12
_NARROW = 1e-3
"""Values that span less than this fraction of their size would need too long tick labels."""
_MARKERS = "os^Dv<>P"


def chart(found: Verification) -> Chart:
    panels = [_errors(found)] if found.errors else []
    panels += [_values(found.ladder, column) for column in found.values]
    caption = "Convergence as the grid is refined."
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(panels)} panels are shown."
    columns = 3 if len(panels) == 3 or len(panels) > 4 else 2
    return Chart("convergence", "", caption, panels[:_MOST_PANELS], columns)


def _errors(found: Verification) -> Lines:
    """Errors at round-off are hollow and not joined, so that they suggest no slope."""
    ladder, curves = found.ladder, []
    for k, column in enumerate(found.errors):
        line = ("-", "--", "-.")[k // len(COLOURS) % 3]
        style = Style(COLOURS[k % len(COLOURS)], _MARKERS[k % len(_MARKERS)], line)
        sizes = np.array([abs(value) or math.nan for value in column.series.values])
        label = plain(column.series.name, 26)
        if column.order is not None:
            label += f", order {order(column.order)}"
        real, noise = (
            np.where(column.round_off, np.nan, sizes),
            np.where(column.round_off, sizes, np.nan),
        )
        curves.append(Curve(ladder.sizes, real, style, label))
        curves.append(Curve(ladder.sizes, noise, replace(style, line="", filled=False)))
    heights = np.array([curve.y for curve in curves[::2]])
    if found.formal_order and np.isfinite(heights).any():
        slope = (np.array(ladder.h[:4]) / ladder.h[0]) ** found.formal_order
        below = 0.5 * np.nanmin(heights[:, :4] / slope, initial=np.nanmax(heights))
        label = f"slope of order {found.formal_order:g}"
        curves.append(Curve(ladder.sizes[:4], below * slope, GUIDE, label))
    ticks = [round(size) for size in ladder.sizes if size >= 1] if ladder.dimension else []
    labels = (ladder.size_name, "error")
    return Lines("", labels, curves, log=True, ticks=ticks, empty="no error above zero")


def _values(ladder: Ladder, column: Values) -> Lines:
    h, across = np.array(ladder.h), ladder.size_name
    if ladder.dimension:
        h, across = h / h[0], "spacing, relative to the finest grid"
    values, found = column.series.values, column.estimate
    curves = [Curve(h, values, Style(INK, "o", line="", size=4.5), "computed")]
    title = ""
    if found:
        title = found.trend if found.order is None else f"{found.trend}, order {order(found.order)}"
    if found and found.order and found.extrapolated is not None:
        limit = found.extrapolated
        curves.append(Curve([0], [limit], Style(INK, "D", line="", filled=False), "extrapolated"))
        if found.trend == "monotone":
            x = np.linspace(0, h[2], 60)
            power_law = limit + (values[0] - limit) * (x / h[0]) ** found.order
            curves.insert(0, Curve(x, power_law, replace(GUIDE, line="--"), "power law"))
    if found and found.uncertainty is not None:
        ends = [values[0] - found.uncertainty, values[0] + found.uncertainty]
        curves.insert(0, Curve([h[0], h[0]], ends, Style(RED, "_", size=9), "uncertainty"))
    upwards = column.series.name
    if np.ptp(values) < _NARROW * abs(values[0]):
        curves = [replace(curve, y=np.subtract(curve.y, values[0])) for curve in curves]
        upwards = f"{plain(upwards, 20)} {'−' if values[0] > 0 else '+'} {abs(values[0]):.12g}"
    return Lines(title, (across, upwards), curves)
