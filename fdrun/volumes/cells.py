"""The cells of a grid, sorted into whole and cut, and Gauss rules for the cut ones.

A whole cell lies inside one material, and no datum jumps in it. Every other cell that meets the
domain counts as cut, even if an edge only runs along its side. A cell has the number of its
lowest node.
"""

import functools
import itertools
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.grid import Grid
from fdrun.geometry.quadrature import Rule, Surface
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region
from fdrun.immutable import immutable
from fdrun.problems.boundary import Boundary
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface, PeriodicWall
from fdrun.volumes.rings import Rings

_GAUSS_POINTS = {1: 2, 2: 3, 3: 2}
"""By dimension, along each line of a nested rule."""
_NUDGE = 16
"""The round-offs by which a point is moved off an edge, into the material on one side."""


@functools.cache
def corners(dimension: int) -> Ints:
    """The corners of the unit cell in C order; shape (dimension, corners)."""
    listed = list(itertools.product((0, 1), repeat=dimension))
    return np.array(listed, dtype=np.intp).reshape(len(listed), dimension).T


@functools.cache
def sides_along(dimension: int, axis: int) -> tuple[Ints, Ints]:
    """The corners at which a cell's sides along an axis start, and those at which they end."""
    upper = corners(dimension)[axis] == 1
    return np.flatnonzero(~upper), np.flatnonzero(upper)


def hats(position: Floats) -> Floats:
    """The multilinear function of each corner, at positions in the unit cell."""
    values = np.ones((1, position.shape[1]))
    for x in position[::-1]:
        values = np.vstack([values * (1 - x), values * x])
    return values


def hat_slopes(position: Floats, direction: Floats) -> Floats:
    """The derivatives of `hats` along a direction at each position."""
    slopes = np.zeros((2 ** len(position), position.shape[1]))
    for axis, component in enumerate(direction):
        start, end = sides_along(len(position), axis)
        across = component * hats(np.delete(position, axis, axis=0))
        slopes[start] -= across
        slopes[end] += across
    return slopes


def cell_at(grid: Grid, points: Floats) -> Ints:
    index = np.floor(grid.steps(points)).astype(np.intp)
    return np.asarray(grid.strides @ np.clip(index, 0, np.array(grid.intervals)[:, None] - 1))


@immutable
class Shore:
    """Points along the edge of the materials, each seen from the material on one side."""

    points: Floats
    """Moved into that material by a few round-offs."""
    weights: Floats
    outward: Floats
    side: Ints

    @classmethod
    def of(cls, grid: Grid, points: Floats, weights: Floats, normal: Floats, side: Ints) -> "Shore":
        return cls(points - _NUDGE * grid.roundoff * normal, weights, normal, side)


@immutable
class Period:
    """The periodic walls at the upper ends of their axes, each joined to the opposite one."""

    wall: PeriodicWall
    near: Shore
    far: Shore
    conditions: Ints
    """The number of each point's condition, and of its image's; shape (2, points)."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid, boundary: Boundary, weights: Floats) -> "Period":
        upper = boundary.periodic & (boundary.normal.sum(axis=0) > 0)
        points, side, weights = boundary.points[:, upper], boundary.side[upper], weights[upper]
        wall = problem.across_period(points, boundary.normal[:, upper], side)
        number = {condition.wall: k for k, condition in enumerate(problem.conditions)}
        lower = np.array([number.get((axis, -1), -1) for axis in range(grid.dimension)])
        return cls(
            wall=wall,
            near=Shore.of(grid, points, weights, wall.normal, side),
            far=Shore.of(grid, wall.images, weights, -wall.normal, wall.beyond),
            conditions=np.array([boundary.chosen[upper], lower[wall.normal.argmax(axis=0)]]),
        )


@immutable
class Cells:
    grid: Grid
    whole: Bools
    """For each node, flat: whether its cell is whole."""
    regions: tuple[Region, ...]
    """Those whose edges the rules follow."""
    rule: Rule
    """For the part of the cut cells in the domain. A point's owner is the number of its cell."""
    side: Ints
    """The material at the points of `rule`."""
    boundary: Boundary
    wall: Shore
    interface: Interface
    near: Shore
    far: Shore
    """`near` and `far` are the interface from its `side` and from `beyond`."""
    period: Period | None
    """`wall` has the periodic walls too, but as insulated ones."""
    rings: Rings | None
    """In a body of revolution."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid) -> "Cells":
        blocks, partition = Blocks(grid, 1), problem.partition
        coefficients = (
            problem.beta,
            problem.sigma,
            problem.source,
            problem.capacity,
            *problem.velocity,
        )
        typed = (jump for data in coefficients for jump in data.jumps())
        jumps = list({jump.condition: jump for jump in typed}.values())
        state = blocks.survey(problem.region)
        whole = state == INSIDE
        if partition.regions:
            whole &= blocks.survey(partition) != EDGE
        for jump in jumps:
            whole &= blocks.survey(jump) != EDGE

        on_edges = [*problem.wall_jumps, *problem.coupling.fluxes.jumps()]
        regions = [problem.region, *partition.regions, *jumps, *on_edges]
        cut = ~whole & (state != OUTSIDE)
        batches = list(blocks.rules(regions, cut, _GAUSS_POINTS[grid.dimension]))
        rule = _joined(grid, [volume for volume, _ in batches])
        edges = Surface(
            _joined(grid, [surface.rule for _, surface in batches]),
            np.hstack([surface.normal for _, surface in batches]),
        )

        wall = edges.edge_of(problem.region, grid.roundoff)
        behind = problem.wall_sides(wall.rule.points, wall.normal)
        boundary = problem.boundary(wall.rule.points, wall.normal, behind)
        which, between = problem.interface_among(edges.rule.points, edges.normal)
        shared = grid, between.points, edges.rule.weights[which]
        holds_axis = bool(np.any(wall.rule.points[0] <= grid.roundoff[0]))
        return cls(
            grid=grid,
            whole=np.pad(whole, (0, 1)).ravel(),
            regions=tuple(regions),
            rule=rule,
            side=partition.side_at(rule.points),
            boundary=boundary,
            wall=Shore.of(grid, wall.rule.points, wall.rule.weights, wall.normal, behind),
            interface=between,
            near=Shore.of(*shared, between.normal, between.side),
            far=Shore.of(*shared, -between.normal, between.beyond),
            period=Period.of(problem, grid, boundary, wall.rule.weights)
            if problem.periodic
            else None,
            rings=Rings.of(problem, grid, holds_axis) if problem.revolution else None,
        )

    @property
    def shores(self) -> tuple[Shore, Shore, Shore]:
        return self.wall, self.near, self.far

    @cached_property
    def volume(self) -> float:
        """Of one whole cell."""
        return float(np.prod(self.grid.spacing))

    @cached_property
    def offsets(self) -> Ints:
        """What each corner adds to the number of a cell."""
        return np.asarray(self.grid.strides @ corners(self.grid.dimension))

    def whole_share(self, nodes: Ints, offsets: Ints) -> Floats:
        """The share that is whole, of the cells which have each node at one of these corners."""
        # A cell before the first of its line has the number of a last node, which is never whole.
        return np.asarray(self.whole.take(nodes - offsets[:, None], mode="wrap").mean(axis=0))

    def weighted_share(self, nodes: Ints, offsets: Ints, radial: bool = False) -> Floats:
        """`whole_share`, with each cell's weight at the node, or for a flow along the radius."""
        if self.rings is None:
            return self.whole_share(nodes, offsets)
        cell, outer = nodes - offsets[:, None], offsets[:, None] // self.grid.strides[0]
        ring = cell // self.grid.strides[0]
        weight = self.rings.radial[ring] if radial else 2 * self.rings.at_ends[outer, ring]
        return np.asarray((self.whole.take(cell, mode="wrap") * weight).mean(axis=0))


def _joined(grid: Grid, rules: list[Rule]) -> Rule:
    points = np.hstack([rule.points for rule in rules])
    return Rule(points, np.concatenate([rule.weights for rule in rules]), cell_at(grid, points))


def weighted(problem: Problem, points: Floats, amounts: Floats) -> Floats:
    """Amounts at points, times the weight of a body of revolution there."""
    return amounts * problem.weight.at(points) if problem.revolution else amounts
