"""The chart of a heat problem's watched numbers against time."""

import math
from dataclasses import replace

import numpy as np

from fdrun.measures.history import History
from fdrun.report.blocks import joined, values
from fdrun.report.figures.chart import COLOURS, Chart, Curve, Lines, Style
from fdrun.study.results import Study

_MOST_SOLUTIONS, _MOST_PANELS = 8, 12
_FEW_TIMES = 25
"""Up to this many, each time gets a marker, since the lines between them are only a guide."""
_VISIBLE = 0.004
"""A bar is drawn if it is this share of its curve's range."""
_MOST_BARS = 13
"""On one curve, evenly spaced. More of them would hide it."""
_FLAT, _LEAST_RANGE = 1e-6, 0.01
"""Relative to a curve's size: a range that counts as none, and the least to set bars against."""


def history_chart(study: Study) -> Chart:
    """A panel for each watched number, with a curve for each solution. There must be a history."""
    found = [(s, run.history) for s in study.series if (run := s.finest) and run.history]
    picked = np.unique(np.linspace(0, len(found) - 1, _MOST_SOLUTIONS).round().astype(int))
    several, panels = len(study.experiment.methods) > 1, []
    for name in found[0][1].values:
        curves = []
        for k, (series, history) in enumerate(found[index] for index in picked):
            label = joined(series.summary.label if several else "", values(series.variant.swept))
            style = Style(COLOURS[k], line="--" if k % 2 else "-", width=1.5, size=4)
            curves.append(_curve(history, name, style, label))
        title = found[0][0].variant.quantities[name].label
        panels.append(Lines("", ("t", title), curves, empty="it is infinite"))
    # The flow through an insulated wall is zero by its condition.
    shown = [p for p in panels if any(np.nan_to_num(c.y, nan=0).any() for c in p.curves)] or panels
    caption = (
        "Against time, on the finest grid. Bars show the uncertainty at some times, if visible."
    )
    if left_out := [p.labels[1] for p in panels if not any(p is other for other in shown)]:
        caption += f" Left out, as they are zero or infinite throughout: {', '.join(left_out)}."
    if len(shown) > _MOST_PANELS or len(picked) < len(found):
        caption += " history.csv has more than is shown."
    return Chart("history", study.experiment.name, caption, shown[:_MOST_PANELS])


def _curve(history: History, name: str, style: Style, label: str) -> Curve:
    y = np.array(history.values[name], dtype=float)
    bars = np.array(history.uncertainties.get(name, [None] * len(y)), dtype=float)
    known = y[np.isfinite(y)]
    size = np.abs(known).max(initial=0)
    if len(known) and np.ptp(known) < _FLAT * size:  # Drawn to scale, its noise would look real.
        y = np.where(np.isfinite(y), known[-1], np.nan)
    shown = bars > _VISIBLE * max(np.ptp(known) if len(known) else 0, _LEAST_RANGE * size)
    before_last = np.arange(len(y))[::-1]
    shown &= before_last % math.ceil(len(y) / _MOST_BARS) == 0
    bars[~shown] = np.nan
    style = replace(style, marker="o" if len(y) <= _FEW_TIMES else "")
    return Curve(history.times, y, style, label, bars=bars if np.isfinite(bars).any() else None)
