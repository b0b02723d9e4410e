"""Panels of curves."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdrun.report.figures.chart import Curve, Lines, Range
from fdrun.report.figures.drawing.frame import GREY, Frame, look

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_TICKS = 8


def draw_lines(panel: Lines, frame: Frame) -> Axes:
    axes = frame.labelled_axes(panel.labels)
    if not any(np.isfinite(curve.y).any() for curve in panel.curves):
        axes.text(0.5, 0.5, panel.empty, ha="center", color=GREY)
        axes.set(xticks=[], yticks=[])
        return axes
    for curve in panel.curves:
        _curve(axes, panel, curve)
    for places, line in ((panel.boundary, "-"), (panel.interface, "--")):
        for place in places:
            axes.axvline(place, color=GREY, linestyle=line, linewidth=0.9, zorder=1.8)
    if panel.window:
        axes.set(xlim=panel.window[0], ylim=panel.window[1])
    axes.locator_params(nbins=6)
    if panel.log:
        axes.set_ylim(_at_least_a_decade(axes.get_ylim()))
        axes.set_yticks(*_decades(axes.get_ylim()))
    if panel.log and panel.ticks:
        ticks = _spaced(panel.ticks, axes.get_xlim(), frame.width)
        axes.set_xticks(np.log10(ticks), list(map(str, ticks)))
    elif panel.log or panel.log_x:
        axes.set_xlim(_at_least_a_decade(axes.get_xlim()))
        axes.set_xticks(*_decades(axes.get_xlim()))
    axes.grid(True)
    axes.set_axisbelow(True)
    return axes


def _curve(axes: Axes, panel: Lines, curve: Curve) -> None:
    x = np.log10(curve.x) if panel.log or panel.log_x else np.asarray(curve.x)
    y = np.log10(curve.y) if panel.log else np.asarray(curve.y)
    axes.plot(x, y, label=curve.label, **look(curve.style))
    if curve.bars is not None:
        axes.errorbar(x, y, curve.bars, fmt="none", ecolor=curve.style.colour, capsize=4, lw=1)
    if curve.note:
        text: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
        axes.annotate(curve.note, (x[1], y[1]), (-2, -2), color=curve.style.colour, size=8, **text)


def _spaced(ladder: Any, limits: Range, inches: float) -> list[int]:
    """The rungs whose labels have room beside the one before."""
    kept: list[int] = []
    for n in sorted(ladder):
        room = 0.075 * (len(str(n)) + 1) / inches * (limits[1] - limits[0])
        if not kept or math.log10(n / kept[-1]) > room:
            kept.append(n)
    return kept


def _at_least_a_decade(limits: Range) -> Range:
    spare = max(1.05 - (limits[1] - limits[0]), 0) / 2
    return limits[0] - spare, limits[1] + spare


def _decades(limits: Range) -> tuple[list[float], list[str]]:
    """Ticks for an axis that holds logarithms. A short one gets them at 3·10ᵏ too."""
    low, high = limits
    powers = range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / _MOST_TICKS))
    ticks = {
        power + math.log10(factor): "3·" * (factor > 1) + "10" + str(power).translate(_SUPERSCRIPTS)
        for power in powers
        for factor in ((1, 3) if high - low < 2.1 else (1,))
    }
    shown = [place for place in ticks if low <= place <= high]
    return shown, [ticks[place] for place in shown]
