"""The largest value of a field, between the nodes and along the edges too.

The best node is only within O(h²) of the peak. So `zoom` climbs from each promising start.
"""

import numpy as np

from fdrun.arrays import Floats, Ints, largest, subset
from fdrun.geometry.cut import Cut
from fdrun.measures.beside_edge import MayPeak, peak_beside_edge
from fdrun.measures.climbs import EdgeValues, climb, climb_along_edge
from fdrun.measures.zoom import Peak, starts_among
from fdrun.operators.reconstruction import Reconstruction

Samples = tuple[Floats, Ints, Floats]
"""Points that resolve every part of the shape, their materials, and u there."""

_ROUND_OFF = 1e-12
_TINY_PART = 1e-3
"""In steps of the grid, the reach of a last climb, for a part that is far smaller than a step."""


def peak(u: Reconstruction, sign: int) -> Peak:
    """The largest value of sign·u, where the edges are known not to hold it."""
    top = _top_node(u, sign)
    return max(_at_node(u, sign, top), _from_nodes(u, sign, top, beside_edges=True))


def peak_with_edges(u: Reconstruction, sign: int, on_edge: EdgeValues, may_peak: MayPeak) -> Peak:
    """`on_edge` gives u on the boundary and the interfaces.

    `may_peak` says where the equation lets sign·u have a peak that is not on an edge.
    """
    c, top = u.cut.crossings, _top_node(u, sign)
    at_node, heights, free = _at_node(u, sign, top), sign * u.trace, np.isnan(u.trace)
    if free.any():
        heights[free] = sign * on_edge(c.point[:, free], c.side[free])
    spread = largest(heights - sign * u.values.ravel()[c.node])
    best = max(at_node, _on_edges(u.cut, sign, on_edge, heights, spread, at_node.height))
    if not best.height > at_node.height + 0.5 * spread:
        # Next to an edge that is higher, a node is on the way up to it, and is no peak of its own.
        best = max(best, _from_nodes(u, sign, top, beside_edges=not best > at_node))
    return max(best, peak_beside_edge(u, sign, on_edge, heights, may_peak, best.height))


def peak_of_samples(
    u: Reconstruction, sign: int, samples: Samples, may_peak: MayPeak, to_beat: float
) -> Peak:
    """A peak that lies between the nodes altogether, as in a thin wire."""
    points, side, values = samples
    higher = np.flatnonzero(sign * values > to_beat + _ROUND_OFF * abs(to_beat))
    if len(higher):
        higher = higher[may_peak(subset(points, higher), side[higher])]
    if not len(higher):
        return Peak.none(len(points))
    top = higher[[np.argmax(sign * values[higher])]]
    roughly = climb(u, sign, points[:, top], side[top])
    return max(roughly, climb(u, sign, roughly.point[:, None], side[top], size=_TINY_PART))


def _top_node(u: Reconstruction, sign: int) -> int:
    pick = np.max if sign > 0 else np.min
    extreme = pick(u.values, where=u.cut.unknown, initial=-sign * np.inf)
    return int(np.argmax((u.values == extreme) & u.cut.unknown))


def _at_node(u: Reconstruction, sign: int, node: int) -> Peak:
    return Peak(sign * float(u.values.flat[node]), u.cut.grid.points(np.array(node)))


def _from_nodes(u: Reconstruction, sign: int, top: int, *, beside_edges: bool) -> Peak:
    cut, grid, extreme = u.cut, u.cut.grid, u.values.flat[top]
    steps = np.append(grid.strides, -grid.strides)
    around = top + steps
    margin = largest(extreme - u.values.ravel()[around[cut.unknown.ravel()[around]]])
    high = u.values >= extreme - margin if sign > 0 else u.values <= extreme + margin
    nodes = np.flatnonzero(high & cut.unknown)
    if not beside_edges:
        nodes = nodes[cut.blocked[nodes] == 0]
        neighbours = u.values.take(nodes[:, None] + steps, mode="clip")
        nodes = nodes[np.all(sign * (u.values.take(nodes)[:, None] - neighbours) >= 0, axis=1)]
        if not len(nodes):
            return Peak.none(grid.dimension)
    nodes = nodes[starts_among(grid.index(nodes), sign * u.values.ravel()[nodes], margin)]
    return climb(u, sign, grid.points(nodes), cut.side.ravel()[nodes])


def _on_edges(
    cut: Cut, sign: int, on_edge: EdgeValues, heights: Floats, spread: float, to_beat: float
) -> Peak:
    """`heights` are those at the crossings, and `spread` the most that their nodes differ by."""
    c = cut.crossings
    best = Peak.among(c.point, heights)
    if cut.grid.dimension > 1 and np.ptp(heights) > 0 and best.height + spread > to_beat:
        starts = starts_among(cut.grid.steps(c.point), np.nan_to_num(heights, nan=-np.inf), spread)
        for material in np.unique(c.side[starts]):
            chosen = starts[c.side[starts] == material]
            best = max(best, climb_along_edge(cut, chosen, material, on_edge, sign))
    return best
