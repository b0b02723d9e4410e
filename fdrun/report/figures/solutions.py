"""Charts of a solution and its pointwise error, with the true boundary and materials."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.region import Region
from fdrun.kinds import Case
from fdrun.problems.diffusion import Problem
from fdrun.report.figures.chart import (
    COLOURS,
    INK,
    Chart,
    ColourMap,
    Curve,
    Lines,
    Panel,
    Range,
    Style,
)
from fdrun.report.figures.maps import Plane, extremes, field_map, limits_of
from fdrun.report.figures.section import section_of
from fdrun.study.records import Field

__all__ = [
    "dots",
    "exact_curves",
    "field_map",
    "lines",
    "node_curve",
    "snapshot_chart",
    "solution_chart",
]

_PIXELS = 400
_MOST_MARKERS = 130
_MOST_SNAPSHOTS = 9


def solution_chart(name: str, title: str, case: Case, field: Field, style: Style) -> Chart:
    """In 2D, u and the error may be on different grids over the box."""
    problem, label = case.problem, case.equation.symbol
    panels: list[Panel]
    if problem.dimension == 1:
        exact = exact_curves(case)
        computed = (dots(style), "computed") if exact else (replace(style, marker=""), "")
        panels = [lines(label, problem, [*exact, node_curve(field, field.u, *computed)])]
        if field.error is not None:
            panels.append(lines("error", problem, [node_curve(field, field.error, style)]))
    else:
        maps = [field_map(label, problem, field.u, plane) for plane in _fullest_planes(field)]
        if field.error is None and len(maps) == 1:
            maps = [replace(maps[0], title="", bar_title=label)]
        panels = _on_one_scale(maps)
        if field.error is not None:
            planes = _planes_through_largest(field.error)
            panels += [field_map("error", problem, field.error, p, signed=True) for p in planes]
    what = "the solution" + " and its error, computed minus exact" * (field.error is not None)
    caption = f"{title}: {what}."
    if problem.dimension == 3 and field.error is not None:
        caption += " The error's slices pass through its largest value."
    bar = label if problem.dimension == 3 and field.error is None else None
    return Chart(name, title, caption + _edge_key(problem), panels, max(problem.dimension, 2), bar)


def snapshot_chart(name: str, title: str, problem: Problem, field: Field) -> Chart:
    assert field.times is not None
    assert field.snapshots is not None
    frames = dict(zip(field.times, field.snapshots, strict=True)) | {problem.time: field.u}
    most = len(COLOURS) if problem.dimension == 1 else _MOST_SNAPSHOTS
    picked = np.unique(np.linspace(0, len(frames) - 1, most).round().astype(int))
    shown = {f"t = {t:.6g}": frames[t] for t in np.array(list(frames))[picked]}
    count = str(len(shown)) if len(shown) == len(frames) else f"{len(shown)} of {len(frames)}"
    caption = f"{title}: {count} snapshots, on one scale."
    if problem.dimension == 1:
        pairs = zip(shown.items(), COLOURS, strict=False)
        curves = [node_curve(field, u, Style(colour), time) for (time, u), colour in pairs]
        return Chart(name, title, caption, [lines("u", problem, curves)])
    plane = _fullest_planes(field)[-1]
    maps = [replace(field_map(t, problem, u, plane), names=()) for t, u in shown.items()]
    return Chart(name, title, caption, _on_one_scale(maps), 2 if len(maps) == 4 else 3, "u")


def _on_one_scale(maps: Sequence[ColourMap]) -> list[Panel]:
    limits = limits_of([np.array(panel.limits) for panel in maps])
    return [replace(panel, limits=limits) for panel in maps]


def _edge_key(problem: Problem) -> str:
    if problem.partition.count == 1:
        return ""
    return f" {'Dashed' if problem.dimension == 1 else 'White'} lines part the materials."


def lines(label: str, problem: Problem, curves: Sequence[Curve]) -> Lines:
    """A 1D panel, with the problem's edges."""
    x = _samples(problem.box[0], 50 * _PIXELS)
    boundary = _zeros(x, _level(problem.domain, [x]))
    interface = [zero for level in _interfaces(problem, [x]) for zero in _zeros(x, level)]
    return Lines(
        "", (section_of(problem).labels[0], label), curves, boundary=boundary, interface=interface
    )


def dots(style: Style) -> Style:
    """Hollow markers, through which the exact solution shows."""
    return replace(style, line="", filled=False)


def node_curve(field: Field, values: Floats, style: Style, label: str = "") -> Curve:
    """Values at the nodes of a 1D field. The line breaks where it would cross an interface."""
    x, side = field.axes[0], field.side
    if len(x) > _MOST_MARKERS:
        style = replace(style, marker="", line=style.line or "--")
    if (step := len(x) // (5 * _PIXELS)) > 1:
        x, side, values = x[::step], side[::step], extremes(values, [step])
    breaks = np.flatnonzero((side[:-1] != side[1:]) & (side[:-1] > 0) & (side[1:] > 0)) + 1
    style = replace(style, size=style.size * (0.9 if len(x) < 50 else 0.6))
    return Curve(np.insert(x, breaks, np.nan), np.insert(values, breaks, np.nan), style, label)


def exact_curves(case: Case) -> list[Curve]:
    """The exact solution of a 1D problem, if there is one: each branch on its own side."""
    problem, exact = case.problem, case.exact
    if exact is None:
        return []
    x = _samples(problem.box[0], 5 * _PIXELS)
    within = _level(problem.domain, [x]) < 0
    side = problem.partition.side_at(x[None])
    curves = []
    for material in range(1, problem.partition.count + 1):
        formula, own = exact.formula(material), within & (side == material)
        with np.errstate(all="ignore"):
            u = formula([x], needed=own, t=problem.time)
        curves.append(Curve(x, np.where(own, u, np.nan), Style(INK), "exact"))
    return curves


def _samples(ends: Range, count: int) -> Floats:
    """Points that avoid round numbers, where two parts of a union may meet with level zero."""
    return np.asarray(ends[0] + (ends[1] - ends[0]) * (np.arange(count) + 0.4871) / count)


def _level(region: Region | None, points: Sequence[Floats]) -> Floats:
    if region is None:
        return np.full(np.broadcast(*points).shape, -1.0)
    with np.errstate(all="ignore"):
        level: Floats = np.nan_to_num(region.level.raw(points), nan=1e100)
    return level.clip(-1e100, 1e100)


def _interfaces(problem: Problem, points: Sequence[Floats]) -> Iterator[Floats]:
    """For each region its level, which is NaN outside the domain and under earlier materials."""
    hidden = _level(problem.domain, points) >= 0
    for region in problem.partition.regions:
        level = _level(region, points)
        yield np.where(hidden, np.nan, level)
        hidden = hidden | (level < 0)


def _zeros(x: Floats, level: Floats) -> list[float]:
    k = np.flatnonzero(np.sign(level[:-1]) * np.sign(level[1:]) < 0)[:100]
    return list(x[k] + (x[k + 1] - x[k]) * level[k] / (level[k] - level[k + 1]))


def _fullest_planes(field: Field) -> list[Plane]:
    """Across each axis, the middle one of the planes with the most of the first material.

    Planes on which u all but vanishes are passed over: an odd solution would show only its noise.
    """
    if field.u.ndim == 2:
        return [None]
    inner = field.side == 1
    planes: list[Plane] = []
    for axis in range(3):
        others = tuple({0, 1, 2} - {axis})
        size = np.fmax(np.fmax.reduce(field.u, axis=others), -np.fmin.reduce(field.u, axis=others))
        faint = size < 0.4 * np.fmax.reduce(size)
        counts = np.where(faint, -1, np.count_nonzero(inner, axis=others))
        fullest = np.flatnonzero(counts == counts.max())
        planes.append((axis, int(fullest[len(fullest) // 2])))
    return planes


def _planes_through_largest(error: Floats) -> list[Plane]:
    if error.ndim == 2:
        return [None]
    first = int(np.argmax([np.nan_to_num(np.abs(layer)).max() for layer in error]))
    rest = np.unravel_index(np.nan_to_num(np.abs(error[first])).argmax(), error.shape[1:])
    return list(enumerate([first, *map(int, rest)]))
