"""The largest value of a field, between the nodes and along the boundary too.

The best node is only within O(h²) of the peak. So a small lattice is laid around each promising
start, moved to its best point, and shrunk, again and again.
"""

import itertools
from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats, Ints, largest
from fdrun.geometry.cut import Cut
from fdrun.geometry.roots import find_roots
from fdrun.operators.reconstruction import Reconstruction

EdgeValues = Callable[[Floats, Ints], Floats]

_STARTS = 6
# By dimension: the lattice's points on each side of its centre, and how often it is shrunk.
_HALF, _ROUNDS = (50, 6, 2), (3, 7, 12)


def peak(u: Reconstruction, sign: int, on_edge: EdgeValues | None = None) -> float:
    """The largest value of sign·u, times sign. `on_edge` gives u on the boundary and interface."""
    cut, grid, c = u.cut, u.cut.grid, u.cut.crossings
    pick = np.max if sign > 0 else np.min
    best = sign * float(pick(u.values, where=cut.unknown, initial=-sign * np.inf))
    result = best
    if on_edge is not None:
        side = c.side
        values = sign * on_edge(c.point, side)
        result = max(best, float(np.nanmax(values)))
        spread = largest(values - sign * u.values.ravel()[c.node])
        if grid.dimension > 1 and np.ptp(values) > 0 and np.nanmax(values) + spread > best:
            starts = _apart(grid.steps(c.point), np.nan_to_num(values, nan=-np.inf), spread)
            for material in np.unique(side[starts]):
                found = _along_edge(cut, starts[side[starts] == material], material, on_edge, sign)
                result = max(result, found)
        if result > best + 0.5 * spread:
            return sign * result

    top = int(np.argmax((u.values == sign * best) & cut.unknown))
    around = top + np.append(grid.strides, -grid.strides)
    margin = largest(best - sign * u.values.ravel()[around[cut.unknown.ravel()[around]]])
    high = u.values >= best - margin if sign > 0 else u.values <= margin - best
    nodes = np.flatnonzero(high & cut.unknown)
    nodes = nodes[_apart(grid.index(nodes), sign * u.values.ravel()[nodes], margin)]
    # Next to an edge that is higher, a node is on the way up to it, and is no peak of its own.
    if result > best:
        nodes = nodes[cut.blocked[nodes] == 0]
    sides = cut.side.ravel()[nodes]

    def inside(points: Floats, start: Ints) -> tuple[Floats, Floats]:
        values = np.full(len(start), -np.inf)
        for material in np.unique(sides):
            valid = (sides[start] == material) & (cut.region_of(material).level.raw(points) < 0)
            values[valid] = sign * u(points[:, valid], sides[start[valid]])
        return points, values

    return sign * max(result, _zoom(cut, grid.points(nodes), inside))


def _along_edge(cut: Cut, starts: Ints, side: int, on_edge: EdgeValues, sign: int) -> float:
    c, level = cut.crossings[starts], cut.region_of(side).level
    within = c.point - cut.grid.h * c.normal
    within = np.where(level.raw(within) < 0, within, cut.grid.points(c.node))

    def projected(points: Floats, start: Ints) -> tuple[Floats, Floats]:
        """Where the rays from a point within, through the lattice, leave the region."""
        origin, values = within[:, start], np.full(len(start), -np.inf)
        ray = 1.5 * (points - origin)
        out = level.raw(origin + ray) > 0
        points[:, out] = (
            origin[:, out] + find_roots(level.raw, origin[:, out], ray[:, out]) * ray[:, out]
        )
        values[out] = sign * on_edge(points[:, out], np.full(out.sum(), side))
        return points, values

    return _zoom(cut, c.point, projected)


def _zoom(
    cut: Cut, centres: Floats, sample: Callable[[Floats, Ints], tuple[Floats, Floats]]
) -> float:
    d, count = centres.shape
    half, best = _HALF[d - 1], -np.inf
    lattice = np.array(list(itertools.product(range(-half, half + 1), repeat=d))).T / half
    size = cut.grid.spacing[:, None]
    for _ in range(_ROUNDS[d - 1] if count else 0):
        points = (centres[:, :, None] + (size * lattice)[:, None, :]).reshape(d, -1)
        points, values = sample(points, np.repeat(np.arange(count), lattice.shape[1]))
        values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf).reshape(count, -1)
        best = max(best, float(values.max()))
        centres = points.reshape(d, count, -1)[:, np.arange(count), values.argmax(axis=1)]
        size = size / half
    return best


def _apart(positions: Floats | Ints, values: Floats, margin: float) -> Ints:
    """A few of the best places, within a margin of the top and some steps from one another."""
    chosen: list[int] = []
    values = np.where(values >= values.max() - margin, values, -np.inf)
    while len(chosen) < _STARTS and values.max() > -np.inf:
        chosen.append(int(values.argmax()))
        values[np.abs(positions - positions[:, chosen[-1:]]).max(axis=0) <= 3] = -np.inf
    return np.array(chosen)
