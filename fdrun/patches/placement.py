"""Lay a problem's patches on one grid.

On a finer grid the patches stay where the plan put them, and are refined with it. So a ladder of
grids sees their errors along with its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas.formula import Points
from fdrun.geometry.grid import Grid
from fdrun.patches.corner import Corner
from fdrun.patches.plan import Plan, plan_for
from fdrun.patches.zones import Zone, zones_at
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place

_ROUND_OFF_DIGITS = 10
"""A grid's error beside a fan is at round-off once steps^order has this many digits. A larger fan
would gain nothing."""
_CORE_SHARE, _OVERLAP_STEPS = 0.85, 1.5
"""A fan and its grid must overlap, for each to fix the other."""
_POINTS_IN_FAN = 2500


@dataclass(frozen=True, eq=False)
class Core:
    """The disc in which a fan's values count, and the grids' do not."""

    corner: Corner
    spacing: float
    """Of the grid around it."""

    @property
    def radius(self) -> float:
        radius = self.corner.radius
        return min(_CORE_SHARE * radius, radius - _OVERLAP_STEPS * self.spacing)

    def covers(self, points: Points) -> Bools:
        (x, y), tip = points, self.corner.tip[:, 0]
        return np.asarray((x - tip[0]) ** 2 + (y - tip[1]) ** 2 < self.radius**2)


@dataclass(frozen=True)
class Layout:
    zones: tuple[Zone, ...]
    """The base grid, and then the nested grids from the coarsest."""
    cores: tuple[Core, ...]
    unserved: tuple[Place, ...]
    """The singular places that have no fan."""
    unresolved: Floats
    """Points of features that are too small for the nested grids to afford."""

    def __bool__(self) -> bool:
        """Whether there is any patch."""
        return len(self.zones) > 1 or bool(self.cores)

    @property
    def fans(self) -> list[tuple[Floats, float]]:
        """The tip and radius of each."""
        return [(core.corner.tip[:, 0], core.corner.radius) for core in self.cores]

    @property
    def nested(self) -> tuple[Zone, ...]:
        return self.zones[1:]

    @property
    def unknowns(self) -> int:
        """Roughly how many the patches add to those of the base grid."""
        return sum(zone.nodes for zone in self.nested) + _POINTS_IN_FAN * len(self.cores)

    def owners(self, points: Floats) -> Ints:
        """The patch whose values count at each point: a zone's number, or after those a fan's."""
        owner = _finest(self.zones, points)
        nearest = np.full(len(owner), np.inf)
        for k, core in enumerate(self.cores, len(self.zones)):
            inside = np.flatnonzero(core.covers(points))
            share = core.corner.distance(points[:, inside]) / core.corner.radius
            nearer = share < nearest[inside]
            owner[inside[nearer]], nearest[inside[nearer]] = k, share[nearer]
        return owner

    def spacing(self, points: Floats) -> Floats:
        """Of the finest grid at each point."""
        return _spacing(self.zones, points)


def layout(problem: Problem, grid: Grid, order: int) -> Layout:
    """The patches of a method of this order on a grid."""
    plan = plan_for(problem)
    zones = [Zone.everywhere(grid)]
    if len(plan.needs) or plan.corners:
        zones += _nested(plan, grid, order)
    cores = []
    for corner in plan.corners:
        arc = corner.point(np.full(16, corner.radius), np.arange(16) * np.pi / 8)
        spacing = float(_spacing(zones, np.clip(arc, *np.transpose(grid.box)[:, :, None])).max())
        radius = min(corner.radius, spacing * 10 ** (_ROUND_OFF_DIGITS / order))
        cores.append(Core(replace(corner, radius=radius), spacing))
    return Layout(tuple(zones), tuple(cores), plan.unserved, plan.unresolved)


def _finest(zones: Sequence[Zone], points: Floats) -> Ints:
    owner = np.zeros(points.shape[1], dtype=np.intp)
    for k, zone in enumerate(zones[1:], 1):
        low, high = zone.grid.box[0]
        near = np.flatnonzero((points[0] >= low - zone.grid.h) & (points[0] <= high + zone.grid.h))
        owner[near[zone.covers(points[:, near])]] = k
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
    elif order >= 6 and n > 4 * reference:
        # The patches are near round-off by now, so they grow slowly, and the base grid catches up.
        start = Grid.over(grid.box, round(math.sqrt(4 * reference * n)))
    for level in range(1, int(plan.needs.level.max(initial=0)) + 1):
        if max(start.intervals) << level > n:
            zones += zones_at(level, plan.needs, plan.reference, start, order)
    return zones
