"""Charts of a study's finest solutions: along a line, and against a swept parameter."""

import math
from dataclasses import replace

import numpy as np

from fdrun.report.blocks import joined, point, values
from fdrun.report.figures.chart import COLOURS, Chart, Curve, Lines, Style, style_of
from fdrun.report.text.answer import shown_names
from fdrun.report.text.evidence import norm_title
from fdrun.study.results import Series, Study

_MOST_CURVES, _MOST_PANELS = 16, 12
_MARKERS = "os^Dv<>P"
_LOGARITHMIC = 50
"""A parameter whose values span this factor, and crowd at the low end, gets a log axis."""


def line_chart(study: Study, name: str, stem: str) -> Chart:
    solved = [(series, run) for series in study.series if (run := series.finest)]
    picked = np.unique(np.linspace(0, len(solved) - 1, _MOST_CURVES).round().astype(int))
    curves = []
    for k, (series, run) in enumerate(solved[index] for index in picked):
        distance, u = (np.array(run.lines[name][key], dtype=float) for key in ("distance", "u"))
        style = replace(_style(study, series, k, series.variant.swept), marker="", width=1.5)
        curves.append(Curve(distance, u, style, _label(study, series, series.variant.swept)))
    series, run = solved[0]
    start, end = map(point, series.variant.requests.lines[name].T[[0, -1]])
    symbol, title = series.variant.case.equation.symbol, f"{study.experiment.name}: {name}"
    caption = f"{title}: {symbol} from {start} to {end}, on the finest grid."
    if any(np.isnan(curve.y).any() for curve in curves):
        caption += " A gap is where the line leaves the domain."
    if len(picked) < len(solved):
        caption += f" {len(picked)} of {len(solved)} solutions are shown."
    panel = Lines("", (f"distance from {start}", symbol), curves, empty="it misses the domain")
    return Chart(stem, title, caption, [panel])


def sweep_chart(study: Study) -> Chart:
    """Across runs the parameter with the most values. Each of the others' values has a curve."""
    points = study.experiment.sweep
    key = max(points[0], key=lambda name: len({p[name] for p in points}))
    families: dict[tuple[str, str], list[Series]] = {}
    for series in sorted(study.series, key=lambda s: s.variant.swept[key]):
        families.setdefault((series.summary.label, values(_others(series, key))), []).append(series)
    shown = list(families.values())[:_MOST_CURVES]
    across = np.array(sorted({p[key] for p in points}))
    log_x = across[0] > 0 and across[-1] > _LOGARITHMIC * across[0]
    log_x = bool(log_x and np.median(across) < across[-1] / 5)

    def panel(upwards: str, name: str | None) -> Lines:
        curves = []
        for k, family in enumerate(shown):
            others = _others(family[0], key)
            y, bars = np.array(
                [_error(study, s) if name is None else _value(s, name) for s in family]
            ).T
            style, label = _style(study, family[0], k, others), _label(study, family[0], others)
            x = [series.variant.swept[key] for series in family]
            curves.append(Curve(x, y, replace(style, size=4), label, bars=bars if name else None))
        return Lines("", (key, upwards), curves, log_x=log_x)

    variant = study.series[0].variant
    panels = [panel(name, name) for name in shown_names(variant)]
    moving = [p for p in panels if _moves(p)] or panels[:1]
    if variant.case.exact is not None:
        moving.insert(0, panel(f"log10 of the {norm_title(study.experiment.norms[0])}", None))
    caption = (
        f"Against {key}, on the finest grid. Bars show the uncertainty, if large enough to see."
    )
    if still := [p.labels[1] for p in panels if not any(p is other for other in moving)]:
        caption += f" Left out, as they are constant or have no value: {', '.join(still)}."
    if len(moving) > _MOST_PANELS or len(families) > len(shown):
        caption += " The table has more than is shown."
    return Chart("sweep", study.experiment.name, caption, moving[:_MOST_PANELS])


def _others(series: Series, key: str) -> dict[str, float]:
    return {name: value for name, value in series.variant.swept.items() if name != key}


def _value(series: Series, name: str) -> tuple[float, float]:
    value = series.finest.values.get(name) if series.finest else None
    estimate = series.summary.estimates.get(name)
    if value is None or (estimate and estimate.trend == "diverging"):
        return math.nan, math.nan
    return value, math.nan if not estimate or estimate.uncertainty is None else estimate.uncertainty


def _error(study: Study, series: Series) -> tuple[float, float]:
    error = (series.runs[-1].errors or {}).get(study.experiment.norms[0])
    return math.log10(error) if error else math.nan, math.nan


def _moves(panel: Lines) -> bool:
    """Whether the values differ by more than round-off."""
    y = np.concatenate([curve.y for curve in panel.curves])
    y = y[np.isfinite(y)]
    return bool(len(y) and np.ptp(y) > 1e-11 * np.abs(y).max())


def _label(study: Study, series: Series, swept: dict[str, float]) -> str:
    return joined(series.summary.label if len(study.experiment.methods) > 1 else "", values(swept))


def _style(study: Study, series: Series, k: int, swept: dict[str, float]) -> Style:
    """A method's own look, if it is methods that the curves must tell apart."""
    methods = study.experiment.methods
    if not swept and len(methods) > 1:
        return style_of(next(m for m in methods if m.label == series.summary.label), methods)
    turn, place = divmod(k, len(COLOURS))
    return Style(COLOURS[place], _MARKERS[place], "--" if turn else "-")
