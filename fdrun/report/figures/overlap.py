"""Keep curves visible that lie on top of each other.

A curve that a later one would hide gets a broad pale line and large hollow markers, so that it
shows on both sides of the other. No point is moved.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdrun.report.figures.chart import Chart, Curve, Lines, Panel

_CLOSE = 0.012
"""Points nearer than this share of the panel's height hide each other."""
_MOST_RINGS = 3


def with_all_curves_visible(chart: Chart) -> Chart:
    """A curve keeps one look in every panel, since they share the legend."""
    pairs = {pair for panel in chart.panels if isinstance(panel, Lines) for pair in _hidden(panel)}
    covers = Counter(under for under, _ in pairs)

    def restyled(panel: Panel) -> Panel:
        if not isinstance(panel, Lines):
            return panel
        return replace(panel, curves=[_widened(c, covers[c.label]) for c in panel.curves])

    return replace(chart, panels=[restyled(panel) for panel in chart.panels])


def _hidden(panel: Lines) -> Iterator[tuple[str, str]]:
    """The labels of each pair of curves that mostly coincide, the lower first."""
    curves = [curve for curve in panel.curves if curve.label and len(curve.x)]
    heights = [np.log10(c.y) if panel.log else np.asarray(c.y, dtype=float) for c in curves]
    known = np.concatenate([[], *(y[np.isfinite(y)] for y in heights)])
    close = _CLOSE * np.ptp(known) if len(known) else 0.0
    for (under, y), (over, other) in itertools.combinations(zip(curves, heights, strict=True), 2):
        if under.label != over.label and np.array_equal(under.x, over.x, equal_nan=True):
            gaps = np.abs(y - other)[np.isfinite(y)]
            if len(gaps) and np.mean(gaps <= close) >= 0.5:
                yield under.label, over.label


def _widened(curve: Curve, covers: int) -> Curve:
    rings, style = min(covers, _MOST_RINGS), curve.style
    if not rings:
        return curve
    size, width = style.size + 4.0 * rings, style.width + 2.0 * rings
    return replace(curve, style=replace(style, size=size, width=width, filled=False, opacity=0.4))
