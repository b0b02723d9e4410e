"""The log-log charts of a study: error against N, and against time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdrun.immutable import immutable
from fdrun.report.blocks import values
from fdrun.report.figures.chart import GUIDE, Chart, Curve, Lines, Style, style_of
from fdrun.report.text.answer import shown_names
from fdrun.report.text.evidence import norm_title
from fdrun.study.records import Run
from fdrun.study.results import Series, Study

_MOST_PANELS = 12
_MOST_CHANGES = 4
_LADDER = "N, intervals along the longest side"


@immutable
class _Point:
    run: Run
    size: float | None
    round_off: bool


@immutable
class _Measure:
    title: str
    points: Callable[[Series], list[_Point]]


def convergence_chart(study: Study) -> Chart:
    measures = _measures(study)
    groups = list(study.by_variant())
    shown = groups[: max(_MOST_PANELS // len(measures), 1)]
    panels = []
    for group, measure in itertools.product(shown, measures):
        curves = list(_curves(study, group, measure, lambda run: run.n))
        guides = _guides(group, measure)
        panel = _panel(group, measure, _LADDER, [*guides, *curves])
        panels.append(replace(panel, ticks=sorted({int(n) for curve in curves for n in curve.x})))
    caption = "Error against the number of intervals. Dotted lines have the slope of an order."
    if study.series[0].variant.case.exact is None:
        caption = (
            "There is no exact solution, so this shows how much each value changed from the grid "
            "before. That is not its error: the tables give the uncertainty."
        )
    if len(shown) < len(groups):
        caption += f" The first {len(shown)} of the sweep's {len(groups)} points are shown."
    columns = 3 if len(measures) in (3, 5) and len(groups) > 1 else 2
    return Chart("convergence", study.experiment.name, caption, panels, columns)


def cost_chart(study: Study) -> Chart:
    group, measure = next(study.by_variant()), _measures(study)[0]
    curves = list(_curves(study, group, measure, lambda run: max(run.seconds or 0, 1e-6)))
    caption = (
        "Accuracy against time, so lower left is better. The time covers geometry, assembly and "
        "the linear solve, and was measured once for each run."
    )
    return Chart(
        "cost", study.experiment.name, caption, [_panel(group, measure, "seconds", curves)]
    )


def _panel(group: Sequence[Series], measure: _Measure, across: str, curves: list[Curve]) -> Lines:
    variant = group[0].variant
    empty = "no error above zero" if variant.case.exact else "no change between two grids"
    if not any(series.finest for series in group):
        empty = "every run failed"
    return Lines(values(variant.swept), (across, measure.title), curves, log=True, empty=empty)


def _measures(study: Study) -> list[_Measure]:
    def error(norm: str) -> _Measure:
        def points(series: Series) -> list[_Point]:
            return [_Point(r, (r.errors or {}).get(norm), norm in r.round_off) for r in series.runs]

        return _Measure(norm_title(norm), points)

    def change(name: str) -> _Measure:
        def between(before: Run, run: Run) -> _Point:
            old, new = before.values.get(name), run.values.get(name)
            size = None if old is None or new is None else abs(new - old)
            return _Point(run, size, (size or 0) <= ((run.noise or {}).get(name) or 0))

        def points(series: Series) -> list[_Point]:
            return list(itertools.starmap(between, itertools.pairwise(series.runs)))

        return _Measure(f"change in {name}", points)

    first = study.series[0]
    if first.variant.case.exact is not None:
        return [error(norm) for norm in study.experiment.norms]
    changes = [change(name) for name in shown_names(first.variant)]
    moving = (m for m in changes if any(not p.round_off for s in study.series for p in m.points(s)))
    most = _MOST_CHANGES if len(study.experiment.sweep) == 1 else 2
    return list(moving)[:most] or changes[:1]


def _curves(
    study: Study, group: Sequence[Series], measure: _Measure, across: Callable[[Run], float]
) -> Iterator[Curve]:
    """Values at round-off are hollow and not joined, so that they suggest no slope."""
    methods, noisy = study.experiment.methods, False
    for method, series in zip(methods, group, strict=True):
        points, style = measure.points(series), style_of(method, methods)
        x = [across(point.run) for point in points]
        real, noise = (
            [p.size if p.size and p.round_off == wanted else math.nan for p in points]
            for wanted in (False, True)
        )
        yield Curve(x, real, style, method.label)
        if np.isfinite(noise).any():
            noisy = True
            yield Curve(x, noise, replace(style, line="", filled=False))
    if noisy:
        yield Curve([], [], Style(marker="o", line="", filled=False), "hollow: at round-off")


def _guides(group: Sequence[Series], measure: _Measure) -> Iterator[Curve]:
    """For each order that the methods claim, a line of that slope just below their points."""
    by_order: dict[float, list[list[tuple[int, float]]]] = {}
    for series in group:
        points = [(p.run.n, p.size) for p in measure.points(series) if p.size and not p.round_off]
        if len(points) > 1:
            by_order.setdefault(series.summary.expected_order, []).append(points)
    for k, (order, lines) in enumerate(by_order.items()):
        n, size = np.array([point for line in lines for point in line[len(line) // 2 - 1 :]]).T
        # The notes are staggered, since two guides may lie close together.
        x = n.min() * (n.max() / n.min()) ** np.array([0, 0.85 - 0.25 * (k % 3), 1])
        height = 0.5 * np.min(size * (n / n.max()) ** order)
        yield Curve(x, height * (x / n.max()) ** -order, GUIDE, note=f"order {order:g}")
