"""The problem as it was understood: materials, walls, probes, singular places and patches."""

from collections.abc import Iterator

import numpy as np

from fdrun.arrays import Floats
from fdrun.config.experiment import Experiment
from fdrun.geometry.grid import Grid
from fdrun.patches import Layout, layout
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import singular_places
from fdrun.report.blocks import values
from fdrun.report.figures.chart import COLOURS, INK, Area, Chart, Curve, Shape, Style
from fdrun.report.figures.section import Section, section_of

_FILLS = ("#DDE6F0", "#F5E3C3", "#D5EBD5", "#F3D6DC", "#E2DAF0", "#FAF5C8", "#CFEDEE", "#DDDDDD")
_MOST_NAMED = 12
_MOST_LEVELS = 4
"""Of nested grids. Those within them are too small to see."""
_FAN, _NESTED = Style("#AA4499", width=0.8), Style("#555555", line=(":"), width=0.8)
_BAND = Style("#117733", width=0.8)


def shape_chart(experiment: Experiment, n: int) -> Chart:
    """The patches are those of the grid with n intervals."""
    variant = experiment.variant()
    problem, patches = variant.case.problem, patches_of(experiment, n)
    panels = []
    for section in sections(problem):
        curves = [*_walls(section), *(_patches(section, patches) if patches else ())]
        if problem.dimension < 3:
            tips = np.reshape([p.point for p in singular_places(problem)], (-1, problem.dimension))
            curves += _marks(section, tips.T, Style(INK, "o", "", False, 7), "singular place")
            curves += _marks(section, variant.probes, Style(INK, "x", ""), "probe")
        if problem.dimension == 2:
            for name, points in variant.requests.lines.items():
                style = Style(INK, line="--", width=0.8)
                curves.append(Curve(points[0, [0, -1]], points[1, [0, -1]], style, f"line {name}"))
        panels.append(Shape(section.title, section.labels, section.box, _areas(section), curves))
    caption = "The shape, with its materials and the condition on each wall."
    if patches:
        caption += f" The patches are those of N = {n}."
    if variant.swept:
        caption += f" It is drawn for {values(variant.swept)}."
    return Chart("shape", experiment.name, caption, panels, 3)


def patches_of(experiment: Experiment, n: int) -> Layout | None:
    """Those of the first method that has any."""
    problem = experiment.variant().case.problem
    for method in experiment.methods:
        if getattr(method, "refine", False):
            return layout(problem, Grid.over(problem.box, n), int(method.order)) or None
    return None


def sections(problem: Problem) -> list[Section]:
    """In 3D, across each axis the most central of the planes that meet the most materials."""
    if problem.dimension < 3:
        return [section_of(problem, None)]
    shares = np.linspace(0, 1, 41)[1:-1] + 1e-4
    lines = [low + (high - low) * shares for low, high in problem.box]
    points = np.reshape(np.meshgrid(*lines, indexing="ij"), (3, -1))
    with np.errstate(all="ignore"):
        side = problem.partition.side_at(points)
        if problem.domain is not None:
            side = np.where(problem.domain.level.raw(points) < 0, side, 0)
    found = []
    for axis, line in enumerate(lines):
        layers = np.moveaxis(side.reshape((len(shares),) * 3), axis, 0)
        variety = np.array([len(np.unique(layer)) + 0.5 * layer.any() for layer in layers])
        low, high = problem.box[axis]
        best = line[np.argmax(variety - 0.1 * np.abs(shares - 0.5))] - 1e-4 * (high - low)
        found.append(
            section_of(problem, (axis, float(np.round(best / (high - low), 12) * (high - low))))
        )
    return found


def _areas(section: Section) -> list[Area]:
    names = section.names
    named = 1 < len(names) <= _MOST_NAMED
    return [
        Area(outline, _FILLS[(k - 1) % len(_FILLS)], f"material {names[k - 1]}" if named else "")
        for k, outline in section.materials.items()
    ]


def wall_label(problem: Problem, k: int) -> str:
    condition = problem.conditions[k]
    if condition.implied:
        return condition.name
    return f"boundary {condition.name} ({condition.kind.title()})"


def _walls(section: Section) -> Iterator[Curve]:
    if not section.boundary:
        return
    gap = np.full((1, 2), np.nan)
    x, y = np.concatenate([part for ring in section.boundary for part in (ring, gap)]).T
    chosen = section.condition_at(np.nan_to_num(x), np.nan_to_num(y))
    if section.problem.dimension == 1:  # The long sides of the strip are not walls.
        chosen[:-1][x[1:] != x[:-1]] = -1
    for k in np.unique(chosen[(chosen >= 0) & np.isfinite(x)]):
        # Each step takes the condition of the vertex at which it starts.
        own = (chosen == k) | np.roll(chosen == k, 1)
        style = Style(COLOURS[k % len(COLOURS)], width=2.4)
        label = wall_label(section.problem, k) if k < _MOST_NAMED else ""
        yield Curve(np.where(own, x, np.nan), y, style, label)


def _marks(section: Section, points: Floats, style: Style, label: str) -> list[Curve]:
    heights = points[1] if len(points) > 1 else np.full(points.shape[1], section.box[1][1] / 2)
    return [Curve(points[0], heights, style, label)] if points.size else []


def _patches(section: Section, patches: Layout) -> Iterator[Curve]:
    from contourpy import contour_generator

    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 145))
    for tip, radius in patches.fans:
        arc = complex(*tip) + radius * turn
        (left, right), (bottom, top) = section.box
        seen = (left <= arc.real) & (arc.real <= right) & (bottom <= arc.imag) & (arc.imag <= top)
        seen &= section.material_at(arc.real, arc.imag) > 0
        yield Curve(np.where(seen, arc.real, np.nan), arc.imag, _FAN, "fan")
    for across, up in patches.bands:
        yield Curve(np.append(across, across[0]), np.append(up, up[0]), _BAND, "band")
    x, y = section.lattice
    points = section.points(x[:, None], y[None, :])
    for level in sorted({zone.level for zone in patches.nested})[:_MOST_LEVELS]:
        zones = (zone for zone in patches.nested if zone.level == level)
        covered = np.any([zone.covers(points) for zone in zones], axis=0).reshape(len(x), len(y))
        mask = np.ma.masked_array(covered.astype(float), section.side == 0)
        for line in contour_generator(x, y, mask.T, line_type="Separate").lines(0.5):
            across, up = np.asarray(line).T
            yield Curve(across, up, _NESTED, "edge of a finer grid")
