"""The numbers that a user came for: on the finest grid, and against a swept parameter."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fdrun.config.experiment import Variant
from fdrun.errors import IllPosedError
from fdrun.geometry.grid import roundoff
from fdrun.geometry.region import EDGE
from fdrun.report.blocks import NOTHING, PLUS_MINUS, Row, Table, joined, place, plain, values
from fdrun.report.text.numbers import FAILED, bound, value_of
from fdrun.study.bars import misses_a_feature
from fdrun.study.records import Run
from fdrun.study.results import Series, Study

_EXTREMES = ("min", "max")
_ONE_LINE = 50


def shown_names(variant: Variant) -> list[str]:
    """The watched numbers, and then the extremes."""
    extremes = (name for name in _EXTREMES if name in variant.quantities)
    return list(dict.fromkeys([*variant.watched, *extremes]))


def given_extremes(group: Sequence[Series]) -> list[str]:
    """Those that nobody asked for, and that all the solutions merely take from a held wall."""
    solved = [(s.variant, s.finest) for s in group if s.finest]
    unasked = [name for name in _EXTREMES if name not in group[0].variant.watched]
    return [name for name in unasked if solved and all(_is_given(name, *s) for s in solved)]


def _is_given(name: str, variant: Variant, run: Run) -> bool:
    problem, where = variant.case.problem, run.places.get(name)
    if where is None or None in where or not problem.conditions:
        return False
    point = np.array(where)[:, None]
    if problem.region.locate(point, 4 * roundoff(problem.box))[0] != EDGE:
        return False
    try:
        wall = problem.boundary(point, np.zeros(point.shape), np.ones(1, dtype=np.intp))
    except IllPosedError:  # A corner may lie just outside every condition's `where`.
        return False
    return wall.conditions[int(wall.chosen[0])].kind == "dirichlet"


def subject(study: Study, variant: Variant | None = None) -> str:
    """What a table is about: the problem, and the point of the sweep."""
    return joined(plain(study.experiment.name, 120), values(variant.swept) if variant else "")


def label(study: Study, what: str, variant: Variant | None = None) -> str:
    swept = (f"{key}-{value:.12g}" for key, value in (variant.swept if variant else {}).items())
    return "-".join([study.experiment.name[:60], *swept, what])


def answer_table(study: Study, group: Sequence[Series], names: Sequence[str]) -> Table:
    """One line for each number and method."""
    variant, rows = group[0].variant, []
    for name, (k, series) in itertools.product(names, enumerate(group)):
        meaning = _meaning(series, name)
        if k and not variant.quantities[name].place:
            meaning = ""
        rows.append(["" if k else name, *_source(series), *_with_bar(series, name), meaning])
    table = Table(
        f"{subject(study, variant)}: {_common_source(group) or 'the finest grids'}",
        ["quantity", "method", "N", "value", "uncertainty", "meaning"],
        rows,
        notes=list(why_no_bar(group, names)),
        words=frozenset({0, 1, 5}),
        label=label(study, "values", variant),
        keys=6,
        prose=True,
    )
    return _without_repeats(table, group, 1)


def sweep_table(study: Study, names: Sequence[str]) -> Table:
    """One line for each point of the sweep and method."""
    keys, everything = list(study.experiment.sweep[0]), study.series
    given = given_extremes(everything)
    names = [name for name in names if name not in given]
    rows = [
        [*swept_cells(s), *_source(s), *(cell for name in names for cell in _with_bar(s, name))]
        for s in everything
    ]
    table = Table(
        f"{subject(study)} against {', '.join(keys)}: "
        + (_common_source(everything) or "the finest grids"),
        [*keys, "method", "N", *(cell for name in names for cell in (name, PLUS_MINUS))],
        rows,
        notes=list(why_no_bar(everything, names)),
        words=frozenset({len(keys)}),
        label=label(study, "sweep"),
        keys=len(keys) + 2,
        group=2,
    )
    return _without_repeats(table, everything, len(keys))


def swept_cells(series: Series) -> Row:
    return [f"{value:.12g}" for value in series.variant.swept.values()]


def why_no_bar(group: Sequence[Series], names: Sequence[str]) -> Iterator[str]:
    reasons = (_why_no_bar(series, name) for series in group for name in names)
    return iter(dict.fromkeys(reason for reason in reasons if reason))


def _why_no_bar(series: Series, name: str) -> str | None:
    good = [run for run in series.runs if run.status == "ok"]
    estimate = series.summary.estimates.get(name)
    if not good or (estimate and estimate.uncertainty is not None):
        return None
    if name in good[-1].infinite:
        return "A flow is infinite where the wall's value jumps. Smooth the jump to make it finite."
    if estimate and estimate.trend == "diverging":
        return "A value marked 'diverging' does not converge on these grids. Do not use it."
    if len(good) < 3:
        return "Three grids or more give each value an uncertainty."
    if misses_a_feature(series.variant, good[-1]):
        return "There is no uncertainty, because the grids miss a part of the shape."
    fixed = (run for run in good[-3:] if run.time_error is None)
    steps = [run.time_steps for run in fixed if run.time_steps]
    if any(fine <= coarse for coarse, fine in itertools.pairwise(steps)):
        return (
            "There is no uncertainty, because the time step does not shrink with the grid. "
            "Leave out time_step, or write it in terms of h."
        )
    return "These grids give no uncertainty for some values. Try finer ones."


def _with_bar(series: Series, name: str) -> tuple[str, str]:
    if series.finest is None:
        return FAILED, NOTHING
    estimate = series.summary.estimates.get(name)
    diverging = estimate is not None and estimate.trend == "diverging"
    return value_of(series.finest, name, estimate), "diverging" if diverging else bound(estimate)


def _meaning(series: Series, name: str) -> str:
    where = series.finest.places.get(name) if series.finest else None
    if where is None or None in where:
        meaning = series.variant.quantities[name].meaning
        # The table of meanings has the definition that follows a colon.
        return meaning.rsplit(": ", 1)[0] if len(meaning) > _ONE_LINE else meaning
    return f"at {place(where, series.variant.case.problem.box)}"


def _source(series: Series) -> tuple[str, str]:
    return series.summary.label, str(series.finest.n) if series.finest else NOTHING


def _common_source(group: Sequence[Series]) -> str:
    """The method and the grid, as far as all share them."""
    methods, grids = (set(column) for column in zip(*map(_source, group), strict=True))
    grid = f"N = {min(grids)}" if len(grids) == 1 and NOTHING not in grids else ""
    return joined(min(methods) if len(methods) == 1 else "", grid)


def _without_repeats(table: Table, group: Sequence[Series], method_column: int) -> Table:
    """The title says what is the same in every row."""
    columns = enumerate(zip(*map(_source, group), strict=True), method_column)
    same = {k for k, column in columns if len(set(column)) == 1}
    return table.columns([k for k in range(len(table.head)) if k not in same])
