"""Find where the steps from the unknowns meet the boundary, or pass into another material.

`side` holds the material of each node, flat, and 0 for one that is not an unknown. The columns of
`steps` are the directions in which to look.
"""

import itertools

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition
from fdrun.geometry.region import OUTSIDE, Region, points_around
from fdrun.geometry.roots import find_gaps, find_roots

_LEAST_THETA = 1e-15
_ALONG_WALL = 1e-6
"""In steps: how far to look along a wall of the box for more of the domain."""


def each_step(nodes: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Every node paired with every step."""
    return np.repeat(nodes, steps.shape[1]), np.tile(steps, len(nodes))


def boundary_crossings(
    grid: Grid, domain: Region | None, side: Ints, near: Ints, edge_nodes: Ints, steps: Ints
) -> Crossings:
    """`near` are the unknowns that may have the boundary within a step."""
    node, step = each_step(near, steps)
    target = node + grid.strides @ step
    cut = side[target] == 0
    # A step can meet a thin wall only if the edge is near both of its ends.
    keep = cut | np.isin(target, near) if domain else cut
    node, step, target, cut = node[keep], subset(step, keep), target[keep], cut[keep]
    start, stride = _segments(grid, node, step)
    theta = np.ones(len(node))
    between = cut & ~np.isin(target, edge_nodes)
    if domain is not None:
        level = domain.level.raw
        theta[between] = find_roots(level, start[:, between], stride[:, between])
        searched = np.where(cut, 0.95 * theta, 1.0)
        gap = find_gaps(domain, start, searched * stride, grid.roundoff) * searched
        thin = ~np.isnan(gap)
        theta[thin] = find_roots(level, start[:, thin], stride[:, thin], gap[thin])
        cut, between = cut | thin, between | thin
    node, step, theta, between = node[cut], subset(step, cut), theta[cut], between[cut]
    index = grid.index(target[cut])
    point = np.where(between, start[:, cut] + theta * stride[:, cut], grid.at(index))

    walls = (index == np.array(grid.intervals)[:, None]) * 1.0 - (index == 0)
    on_wall = ~between & walls.any(axis=0)
    normal = walls / np.sqrt(np.maximum(np.abs(walls).sum(axis=0), 1))
    if domain is not None:
        on_wall[on_wall] = ~_only_touches(grid, domain, point[:, on_wall], walls[:, on_wall])
        normal[:, ~on_wall] = _normal(grid, domain, point[:, ~on_wall], step[:, ~on_wall])
    theta, material = np.maximum(theta, _LEAST_THETA), side[node].astype(np.intp)
    return Crossings.join([Crossings(node, step, theta, point, normal, material, 0 * material)])


def _only_touches(grid: Grid, domain: Region, points: Floats, walls: Floats) -> Bools:
    """Whether the domain meets a wall of the box in a mere tip, whose normal is not the wall's."""
    touches = np.abs(walls).sum(axis=0) < grid.dimension
    for axis, way in itertools.product(range(grid.dimension), (-1, 1)):
        along = np.flatnonzero(touches & (walls[axis] == 0))
        beside = points[:, along]
        beside[axis] += way * _ALONG_WALL * grid.spacing[axis]
        touches[along] = domain.locate(beside, grid.roundoff) == OUTSIDE
    return np.asarray(touches)


def with_interfaces(
    boundary: Crossings, grid: Grid, partition: Partition, side: Ints, near: Ints, steps: Ints
) -> Crossings:
    """All the crossings. `near` are the unknowns that may have an interface within a step."""
    # A line may enter another material on its last, partial step to the boundary.
    around = points_around(boundary.point, grid.roundoff)
    at_wall = partition.side_at(around.reshape(grid.dimension, -1)).reshape(around.shape[1:])
    covered = np.all(at_wall != boundary.side, axis=0)
    last = boundary[covered]
    before_wall = _exits(
        grid, partition, last.node, last.step, last.theta, last.side, at_wall[0, covered]
    )

    # Each step between two materials is searched once, from the one that is listed first.
    node, step = each_step(near, steps)
    target = node + grid.strides @ step
    across = side[target] > side[node]
    node, step, target = node[across], step[:, across], target[across]
    clear = (boundary.find(node, step) < 0) & (boundary.find(target, -step) < 0)
    node, step, target = node[clear], step[:, clear], target[clear]
    first, second = side[node].astype(np.intp), side[target].astype(np.intp)
    whole = np.ones(len(node))
    out = _exits(grid, partition, node, step, whole, first, second)
    back = Crossings(target, -step, 1 - out.theta, out.point, -out.normal, second, first)

    # Where a third material lies between the nodes, the way back meets another interface.
    third = out.beyond != second
    others = _exits(
        grid, partition, target[third], -step[:, third], whole[third], second[third], first[third]
    )
    return Crossings.join([boundary[~covered], before_wall, out, back[~third], others])


def _exits(
    grid: Grid,
    partition: Partition,
    node: Ints,
    step: Ints,
    end: Floats,
    side: Ints,
    side_at_end: Ints,
) -> Crossings:
    """Where steps leave their nodes' materials. Each does so before the fraction `end`."""
    start, stride = _segments(grid, node, step)
    theta, normal = np.zeros(len(node)), np.zeros(start.shape)
    # The rest has no parts of its own, so it is left where the part at the far end is entered.
    in_rest = side == partition.count
    part = partition.part_holding(
        np.where(in_rest, start + end * stride, start), np.where(in_rest, side_at_end, side)
    )
    groups = 2 * part + in_rest
    for group in np.unique(groups):
        which = np.flatnonzero(groups == group)
        region = partition.region_of(side[which[0]], near=[partition.parts[part[which[0]]]])
        assert region is not None
        theta[which] = find_roots(region.level.raw, start[:, which], stride[:, which], end[which])
        point = start[:, which] + theta[which] * stride[:, which]
        normal[:, which] = _normal(grid, region, point, step[:, which])
    point, beyond = start + theta * stride, side_at_end
    if partition.count > 2:
        # At a junction several materials lie beyond, and the one at the step's end is preferred.
        around = points_around(point + 16 * grid.roundoff * normal, 4 * grid.roundoff)
        beside = partition.side_at(around.reshape(grid.dimension, -1)).reshape(around.shape[1:])
        expected = np.any(beside == side_at_end, axis=0) | (beside[0] == side)
        beyond = np.where(expected, side_at_end, beside[0])
    return Crossings(node, step, theta, point, normal, side, beyond)


def _segments(grid: Grid, node: Ints, step: Ints) -> tuple[Floats, Floats]:
    index = grid.index(node)
    start = grid.at(index)
    return start, grid.at(index + step) - start


def _normal(grid: Grid, region: Region, point: Floats, step: Ints) -> Floats:
    normal = region.normal(point, nudge=-4 * grid.roundoff * step)
    along = step / np.sqrt(np.sum(step**2, axis=0))
    # Where the level jumps, as theta does, its gradient can point back into the region.
    normal = np.where(np.sum(normal * along, axis=0) < -1e-6, -normal, normal)
    return np.where(normal.any(axis=0), normal, along)
