"""Decide where the patches go.

The plan is made once for a problem, on a coarse reference grid: a fan at each singular point, and
enough halvings of the spacing that every fan and small feature spans a few steps. On a finer grid
the patches stay where they are, and are refined with it. So a ladder of grids sees all their
errors.
"""

import math
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.formulas.formula import Points
from fdrun.geometry.grid import Grid
from fdrun.patches.corner import Corner
from fdrun.patches.narrow_data import narrow_data
from fdrun.patches.needs import MOST_LEVELS, Needs, halvings
from fdrun.patches.small_features import material_at, small_features
from fdrun.patches.zones import Zone, zones_around
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, singular_places

_REFERENCE = (32, 32, 16)
_REFERENCE_ACROSS = (1, 8, 4)
"""By dimension, the reference grid's intervals along the box, and its fewest across."""
_CLEARANCE_STEPS = 14.0
_FAN_STEPS = 10.5
"""The fewest steps of the reference grid, or of its halvings, in a fan's radius."""
_GRADING = (16, 16, 8)
"""By dimension, how many of those steps a nested grid reaches from a corner or a small hole."""
_WIDER = 1.8
_MOST_NODES = (10_000, 100_000, 200_000)
"""By dimension, what the nested grids may hold at the reference grid's resolution."""
_MOST_FANS = 200
_LEVELS_AT_CUSP = 3
_ROUND_OFF_DIGITS = 10
"""A grid's error beside a fan is at round-off once steps^order has this many digits."""


@dataclass(frozen=True)
class Plan:
    """The part of a layout that is the same on every grid."""

    reference: Grid
    corners: tuple[Corner, ...]
    needs: Needs
    unserved: tuple[Place, ...]
    unresolved: Floats
    """Points of features that are too small for the nested grids to afford."""


@dataclass(frozen=True, eq=False)
class Core:
    """The disc in which a fan's values count, and the grids' do not."""

    corner: Corner
    spacing: float
    """Of the grid around it."""

    @property
    def radius(self) -> float:
        """The fan and the grid must overlap by a few steps, for each to fix the other."""
        return min(0.85 * self.corner.radius, self.corner.radius - 1.5 * self.spacing)

    def covers(self, points: Points) -> np.ndarray:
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


def coarsest_grid(problem: Problem) -> int:
    """The n that the patches are planned for. A ladder gains nothing by starting below it."""
    sides, k = np.ptp(problem.box, axis=1), problem.dimension - 1
    return max(_REFERENCE[k], math.ceil(_REFERENCE_ACROSS[k] * sides.max() / sides.min() - 1e-9))


def layout(problem: Problem, grid: Grid, order: int) -> Layout:
    """The patches of a method of this order on a grid."""
    plan = _plan(problem)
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
        lattice = Grid(grid.box, tuple(count << level for count in start.intervals))
        if max(lattice.intervals) > n:
            zones += _zones_of(plan.needs, plan.reference, lattice, level, order)
    return zones


def _zones_of(needs: Needs, reference: Grid, lattice: Grid, level: int, order: int) -> list[Zone]:
    needs, step = needs[needs.level >= level], float(lattice.spacing.max())
    grading = _GRADING[lattice.dimension - 1] * float(reference.spacing.max()) / 2**level
    # The next coarser grid overlaps by a step, and its stencils must not reach the feature.
    clear = (order + 5) * step
    radii = np.where(
        needs.graded,
        np.maximum(needs.radius + np.where(needs.level > level, 6, 3) * step, max(grading, clear)),
        needs.radius / 2 + clear,
    )
    return zones_around(lattice, level, needs.points, radii)


_PLANS: "weakref.WeakKeyDictionary[Problem, Plan]" = weakref.WeakKeyDictionary()


def _plan(problem: Problem) -> Plan:
    if problem not in _PLANS:
        _PLANS[problem] = _make_plan(problem)
    return _PLANS[problem]


def _make_plan(problem: Problem) -> Plan:
    reference = Grid.over(problem.box, coarsest_grid(problem))
    h, places = float(reference.spacing.max()), singular_places(problem)
    corners = _affordable_corners(problem, places, np.zeros((problem.dimension, 0)))
    in_data = narrow_data(problem, reference, corners)
    needs = Needs.join(problem.dimension, [small_features(problem, reference, corners), in_data])
    if corners and needs.graded.any():
        # A fan must keep as far from a small hole or a narrow source as from another corner.
        before, corners = (
            corners,
            _affordable_corners(problem, places, needs.points[:, needs.graded]),
        )
        if [c.radius for c in corners] != [c.radius for c in before]:
            needs = Needs.join(
                problem.dimension, [small_features(problem, reference, corners), in_data]
            )
    served = {id(corner.place) for corner in corners}
    for place in places:
        if place.cusp and id(place) not in served:
            # A cusp is thin at every scale. The grids follow it a little way, and no farther.
            near = np.linalg.norm(needs.points - place.point[:, None], axis=0) < 4 * h
            needs = needs[~near | (needs.level <= _LEVELS_AT_CUSP)]
    levels = _fan_levels(corners, h)
    at_fans = [Needs.of(c.tip, levels[k : k + 1], c.radius) for k, c in enumerate(corners)]
    needs = Needs.join(problem.dimension, [needs, *at_fans])

    needs = Needs.join(problem.dimension, [needs, *_towards_edges(problem, needs, reference)])

    deepest = _affordable_depth(needs, reference)
    corners = [corner for corner, level in zip(corners, levels, strict=True) if level <= deepest]
    served = {id(corner.place) for corner in corners}
    return Plan(
        reference,
        tuple(corners),
        needs[needs.level <= deepest],
        tuple(place for place in places if id(place) not in served),
        needs.points[:, needs.level > deepest],
    )


def _towards_edges(problem: Problem, needs: Needs, reference: Grid) -> Iterator[Needs]:
    """Wider balls, at each level at which a corner or a small hole faces an edge.

    The fits at an edge reach several steps into the material, so they must keep twice as far from
    a singular point as the centred stencils do.
    """
    dimension, needs = problem.dimension, needs[needs.graded]
    directions = np.indices((5,) * dimension).reshape(dimension, -1) - 2 + 0.1
    directions = directions[:, np.abs(directions).max(axis=0) > 1.5]
    directions /= np.linalg.norm(directions, axis=0)
    for level in range(1, min(int(needs.level.max(initial=0)), MOST_LEVELS) + 1):
        step, points = (
            float(reference.spacing.max()) / 2**level,
            needs.points[:, needs.level >= level],
        )
        points = points[:, np.unique(points // (4 * step), axis=1, return_index=True)[1]]
        radii = _GRADING[dimension - 1] * step * np.array([0.5, 1, 1.5, _WIDER])
        rays = points[:, :, None, None] + (directions[:, :, None] * radii)[:, None]
        materials = material_at(problem, rays)
        crossing = np.any((materials != materials[..., :1]) & (materials[..., :1] > 0), axis=2)
        facing = np.count_nonzero(crossing, axis=1) >= dimension
        yield Needs.of(points, level * facing, radii[-1])


def _fan_levels(corners: Sequence[Corner], h: float) -> Ints:
    wanted = [min(c.radius / _FAN_STEPS, c.place.clearance / _CLEARANCE_STEPS) for c in corners]
    return halvings(h, np.array(wanted))


def _affordable_corners(problem: Problem, places: Sequence[Place], small: Floats) -> list[Corner]:
    """If there are too many, those with the least room go without, and all that are like them."""
    if problem.dimension != 2:
        return []
    every = np.reshape([place.point for place in places], (-1, 2)).T
    if len(places) > _MOST_FANS:
        least = 2 * sorted(place.clearance for place in places)[-_MOST_FANS - 1]
        places = [place for place in places if place.clearance > least]
    corners = []
    for place in places:
        others = np.hstack([every[:, np.any(every != place.point[:, None], axis=0)], small])
        corners.append(Corner.at(problem, place, others))
    return [corner for corner in corners if corner is not None]


def _affordable_depth(needs: Needs, reference: Grid) -> int:
    """The most levels whose nodes stay within the limit."""
    dimension, total = reference.dimension, 0
    side = 3 * _GRADING[dimension - 1] // 2
    for level in range(1, min(int(needs.level.max(initial=0)), MOST_LEVELS) + 1):
        cubes = reference.steps(needs.points[:, needs.level >= level]) * 2**level // side
        total += np.unique(cubes, axis=1).shape[1] * side**dimension
        if total > _MOST_NODES[dimension - 1]:
            return level - 1
    return MOST_LEVELS
