"""The largest value of a field, between the nodes and along the edges too.

The best node is only within O(h²) of the peak. So `zoom` climbs from each promising start.
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats, Ints, largest, subset
from fdrun.geometry.cut import Cut
from fdrun.geometry.roots import find_roots
from fdrun.measures.zoom import Look, Peak, zoom
from fdrun.operators.reconstruction import Reconstruction

EdgeValues = Callable[[Floats, Ints], Floats]

_STARTS = 6


def peak(u: Reconstruction, sign: int, on_edge: EdgeValues | None = None) -> Peak:
    """The largest value of sign·u. `on_edge` gives u on the boundary and the interfaces."""
    cut, grid = u.cut, u.cut.grid
    pick = np.max if sign > 0 else np.min
    extreme = float(pick(u.values, where=cut.unknown, initial=-sign * np.inf))
    top = np.argmax((u.values == extreme) & cut.unknown)
    at_node = best = Peak(sign * extreme, grid.points(np.array(top)))
    if on_edge is not None:
        on_edges, spread = _on_edges(u, sign, on_edge, at_node.height)
        best = max(best, on_edges)
        if best.height > at_node.height + 0.5 * spread:
            return best

    around = top + np.append(grid.strides, -grid.strides)
    margin = largest(extreme - u.values.ravel()[around[cut.unknown.ravel()[around]]])
    high = u.values >= extreme - margin if sign > 0 else u.values <= extreme + margin
    nodes = np.flatnonzero(high & cut.unknown)
    nodes = nodes[_apart(grid.index(nodes), sign * u.values.ravel()[nodes], margin)]
    # Next to an edge that is higher, a node is on the way up to it, and is no peak of its own.
    if best > at_node:
        nodes = nodes[cut.blocked[nodes] == 0]
    sides = cut.side.ravel()[nodes]

    def inside(steps: Floats, start: Ints) -> tuple[Floats, Floats]:
        points, heights = steps * grid.spacing[:, None], np.full(len(start), -np.inf)
        for material in np.unique(sides):
            valid = (sides[start] == material) & (cut.region_of(material).level.raw(points) < 0)
            heights[valid] = sign * u(subset(points, valid), sides[start[valid]])
        return steps, heights

    found = zoom(grid.points(nodes) / grid.spacing[:, None], inside)
    return max(best, found.scaled(grid.spacing))


def _on_edges(
    u: Reconstruction, sign: int, on_edge: EdgeValues, to_beat: float
) -> tuple[Peak, float]:
    """The peak on the edges, and the most that u changes from a crossing to its node."""
    cut, c = u.cut, u.cut.crossings
    heights, free = sign * u.trace, np.isnan(u.trace)
    if free.any():
        heights[free] = sign * on_edge(c.point[:, free], c.side[free])
    best = Peak.among(c.point, heights)
    spread = largest(heights - sign * u.values.ravel()[c.node])
    if cut.grid.dimension > 1 and np.ptp(heights) > 0 and best.height + spread > to_beat:
        starts = _apart(cut.grid.steps(c.point), np.nan_to_num(heights, nan=-np.inf), spread)
        for material in np.unique(c.side[starts]):
            chosen = starts[c.side[starts] == material]
            found = _along_edge(cut, chosen, material, on_edge, sign)
            best = max(best, found.scaled(cut.grid.spacing))
    return best, spread


def _along_edge(cut: Cut, starts: Ints, side: int, on_edge: EdgeValues, sign: int) -> Peak:
    c, level = cut.crossings[starts], cut.region_of(side).level
    within, spacing = c.point - cut.grid.h * c.normal, cut.grid.spacing[:, None]
    within = np.where(level.raw(within) < 0, within, cut.grid.points(c.node))

    def projected(steps: Floats, start: Ints) -> tuple[Floats, Floats]:
        """Where the rays from a point within, through the lattice, leave the region."""
        origin, values = subset(within, start), np.full(len(start), -np.inf)
        points = steps * spacing
        ray = 1.5 * (points - origin)
        out = level.raw(origin + ray) > 0
        origin, ray = subset(origin, out), subset(ray, out)
        points[:, out] = met = origin + find_roots(level.raw, origin, ray) * ray
        values[out] = sign * on_edge(met, np.full(met.shape[1], side))
        return points / spacing, values

    if cut.grid.dimension == 3:
        return zoom(c.point / spacing, projected)
    # The first rays go every way, to find a corner too. After them a line of many rays is quicker.
    look = Look.around(c.point / spacing, np.arange(len(c)), 1.0, projected)
    kept = np.flatnonzero(look.hopeful(-np.inf))
    centres = look.points[:, kept]
    x, y = centres - within[:, kept] / spacing
    across_rays = np.array([-y, x]) / np.hypot(x, y)

    def in_line(offsets: Floats, start: Ints) -> tuple[Floats, Floats]:
        return projected(centres[:, start] + offsets * across_rays[:, start], kept[start])

    if not len(kept):
        return look.best
    return max(look.best, zoom(np.zeros((1, len(kept))), in_line, look.spacing))


def _apart(positions: Floats | Ints, values: Floats, margin: float) -> Ints:
    """A few of the best places, within a margin of the top and some steps from one another."""
    chosen: list[int] = []
    left = np.flatnonzero((values >= values.max() - margin) & (values > -np.inf))
    while len(chosen) < _STARTS and len(left):
        chosen.append(int(left[values[left].argmax()]))
        left = left[np.abs(subset(positions, left) - positions[:, chosen[-1:]]).max(axis=0) > 3]
    return np.array(chosen)
