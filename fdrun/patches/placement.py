"""Lay a problem's patches on one grid.

On a finer grid the patches stay where the plan put them, and are refined with it. So a ladder of
grids sees their errors along with its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.formulas.formula import Points
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.patches.chart import Chart
from fdrun.patches.fan import Fan
from fdrun.patches.plan import Plan, plan_for
from fdrun.patches.zones import Zone, zones_at
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place

_ROUND_OFF_DIGITS = 13
"""A grid's error beside a fan is at round-off once steps^order has this many digits. A larger fan
would gain nothing, and a smaller one would leave an error that no finer grid reduces."""
_OVERLAP, _FEWEST_STEPS, _MOST_STEPS = 0.15, 1.5, 6
"""A fan or a band and its grid must overlap, for each to fix the other: by a share of its size,
within limits in steps of the grid. Multigrid takes more iterations the more steps there are."""
SATURATED = 4
"""On a grid this much finer than the planned one, nested grids of order 6 are near round-off."""
_POINTS_IN_FAN, _WITH_RIM = 1800, (1.5, 1.0, 3.0)
"""For estimates: the unknowns of a fan or band, and by dimension those for each node of a zone."""


@dataclass(frozen=True, eq=False)
class Core:
    """The part of a fan or a band in which its values count, and the grids' do not."""

    chart: Chart
    spacing: float
    """Of the grid around it."""

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.chart.bounds()

    @cached_property
    def share(self) -> float:
        """How far out in the chart it ends."""
        step = self.spacing / self.chart.size
        return 1 - min(max(_OVERLAP, _FEWEST_STEPS * step), _MOST_STEPS * step)

    def covers(self, points: Points) -> Bools:
        return self.chart.share(points) < self.share


@immutable
class Layout:
    zones: tuple[Zone, ...]
    """The base grid, and then the nested grids from the coarsest."""
    cores: tuple[Core, ...]
    """Of the fans, the collars and the bands."""
    unserved: tuple[Place, ...]
    """The singular places that have no fan."""
    unresolved: Floats
    """Points of features that are too small for the nested grids to afford."""

    def __bool__(self) -> bool:
        """Whether there is any patch."""
        return len(self.zones) > 1 or bool(self.cores)

    @property
    def fans(self) -> list[tuple[Floats, float]]:
        """The centre and radius of each, collars among them."""
        charts = (core.chart for core in self.cores)
        return [(centre, fan.size) for fan in charts if fan.polar for centre in fan.centres]

    @property
    def bands(self) -> list[Floats]:
        """The outline of each, as a polygon."""
        return [core.chart.outline(32) for core in self.cores if not core.chart.polar]

    @property
    def nested(self) -> tuple[Zone, ...]:
        return self.zones[1:]

    @property
    def unknowns(self) -> int:
        """Roughly how many the patches add to those of the base grid."""
        return self.nested_unknowns + _POINTS_IN_FAN * len(self.cores)

    @property
    def nested_unknowns(self) -> int:
        with_rims = _WITH_RIM[self.zones[0].grid.dimension - 1]
        return round(with_rims * sum(zone.nodes for zone in self.nested))

    def owners(self, points: Floats) -> Ints:
        """The patch whose values count at each point: a zone's number, or then a core's."""
        owner = _finest(self.zones, points)
        nearest = np.full(len(owner), np.inf)
        for k, core in enumerate(self.cores, len(self.zones)):
            inside = _between(points, *core.bounds)
            if not len(inside):
                continue
            share = core.chart.share(subset(points, inside))
            nearer = (share < core.share) & (share < nearest[inside])
            owner[inside[nearer]], nearest[inside[nearer]] = k, share[nearer]
        return owner

    def reaches(self, patch: int, points: Floats) -> Ints:
        """The numbers of the points that lie within a patch's rim, whether it owns them or not."""
        if patch < len(self.zones):
            return _between(points, *np.transpose(self.zones[patch].grid.box))
        return np.flatnonzero(self.cores[patch - len(self.zones)].chart.share(points) < 1)

    def spacing(self, points: Floats) -> Floats:
        """Of the finest grid at each point."""
        return _spacing(self.zones, points)


def layout(problem: Problem, grid: Grid, order: int) -> Layout:
    """The patches of a method of this order on a grid."""
    plan = plan_for(problem)
    zones = [Zone.everywhere(grid)]
    if len(plan.needs) or plan.fans or plan.bands or plan.collars:
        zones += _nested(plan, grid, order)
    cores = []
    for chart in (*plan.fans, *plan.collars, *plan.bands):
        rim = np.clip(chart.outline(16), *np.transpose(grid.box)[:, :, None])
        spacing = float(_spacing(zones, rim).max())
        enough = spacing * 10 ** (_ROUND_OFF_DIGITS / order)
        smaller = isinstance(chart, Fan) and enough < chart.size
        cores.append(Core(replace(chart, size=enough) if smaller else chart, spacing))
    return Layout(tuple(zones), tuple(cores), plan.unserved, plan.unresolved)


def _between(points: Floats, low: Floats, high: Floats) -> Ints:
    """The numbers of the points that lie in a box."""
    within = (points[0] >= low[0]) & (points[0] <= high[0])
    for axis in range(1, len(points)):
        within &= (points[axis] >= low[axis]) & (points[axis] <= high[axis])
    return np.flatnonzero(within)


def _finest(zones: Sequence[Zone], points: Floats) -> Ints:
    owner = np.zeros(points.shape[1], dtype=np.intp)
    for k, zone in enumerate(zones[1:], 1):
        low, high = np.transpose(zone.grid.box)
        near = _between(points, low - zone.grid.h, high + zone.grid.h)
        owner[near[zone.covers(subset(points, near))]] = k
    return owner


def _spacing(zones: Sequence[Zone], points: Floats) -> Floats:
    return np.array([zone.grid.spacing.max() for zone in zones])[_finest(zones, points)]


def _nested(plan: Plan, grid: Grid, order: int) -> list[Zone]:
    n, reference = max(grid.intervals), max(plan.reference.intervals)
    start, zones = grid, []
    if n < reference:
        # The whole box is then too coarse. The patches still grow with n, for a ladder to see.
        start = Grid.over(grid.box, math.ceil((2 * reference + n) / 3))
        zones.append(Zone.everywhere(start))
    elif order >= 6 and n > SATURATED * reference:
        # The patches grow slowly from here on, and the base grid catches up.
        start = Grid.over(grid.box, round(math.sqrt(SATURATED * reference * n)))
    for level in range(1, int(plan.needs.level.max(initial=0)) + 1):
        if max(start.intervals) << level > n:
            zones += zones_at(level, plan.needs, plan.reference, start, order, plan.periodic)
    return zones
