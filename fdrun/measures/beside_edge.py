"""A peak between an edge and the first nodes, which may all be lower than the edge.

Such a peak lies on a crest that runs along the edge. With s the depth along the normal,

    u ≈ u(0) + u' s + u'' s² / 2,    so the crest is at s = -u'/u'', and higher by s u'/2.

The search follows that height along the edge, and then climbs from its top. Fits overshoot beside
a jump in a wall's data, so it looks only where the nodal values and the equation both allow a peak.
"""

from collections.abc import Callable

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, largest
from fdrun.geometry.shelf import kept
from fdrun.measures.climbs import EdgeValues, climb, climb_along_edge
from fdrun.measures.zoom import Peak, starts_among
from fdrun.operators.reconstruction import Reconstruction

MayPeak = Callable[[Floats, Ints], Bools]

_STEEP = 0.55
"""The least cosine between a grid line and the normal. Some axis always has 1/√3."""
_ON_EDGE = 1e-5
"""In steps of the grid. A crest that is nearer is the edge itself, as at an insulated wall."""
_FOR_BEND = 0.2
"""In steps, the depth of the second slope, from which u'' follows."""


def peak_beside_edge(
    u: Reconstruction,
    sign: int,
    on_edge: EdgeValues,
    heights: Floats,
    may_peak: MayPeak,
    to_beat: float,
) -> Peak:
    """`heights` holds sign·u at the crossings."""
    cut, c, best = u.cut, u.cut.crossings, Peak.none(u.cut.grid.dimension)
    depth, tops, bend = _parabolas(u, sign, heights)
    margin = 4 * bend  # The fall of a parabola over two steps.
    squarely = np.abs(c.normal[c.axis, np.arange(len(c))]) > _STEEP
    which = np.flatnonzero(squarely & (np.abs(depth) < 1) & (bend > 0) & (tops + margin > to_beat))
    if len(which):
        which = which[may_peak(cut.grid.points(c.node[which]), c.side[which])]
    for side in np.unique(c.side[which]):
        own = which[c.side[which] == side]
        found = _on_crest(u, sign, on_edge, own, heights[own], largest(margin[own]))
        if found.height <= np.max(tops[own] + margin[own]):
            best = max(best, found)
    return best


def _parabolas(u: Reconstruction, sign: int, heights: Floats) -> tuple[Floats, Floats, Floats]:
    """Through each crossing and two values on the grid line behind it, or else NaN.

    Returns the depth of the vertex in steps, the top within the material, and half of -u''.
    """
    line = kept(("lines of four", u.shape), lambda: u.cut.line(4))
    # A node that almost touches the edge says little about the slope.
    pair = (line.positions[:, :1] < 0.3) * (line.count[:, None] > 3) + np.array([1, 2])
    columns = np.take_along_axis(line.columns, pair, axis=1)
    values, on_edge = sign * u.values.take(columns, mode="clip"), columns >= u.values.size
    values[on_edge] = heights[columns[on_edge] - u.values.size]
    depths = line.positions[:, :1] - np.take_along_axis(line.positions, pair, axis=1)
    (near, far), (first, second) = depths.T, ((values - heights[:, None]) / depths).T
    bend = (first - second) / (far - near)
    depth = (first / bend + near) / 2
    return depth, heights + bend * np.maximum(depth, 0) ** 2, bend


def _on_crest(
    u: Reconstruction, sign: int, on_edge: EdgeValues, near: Ints, heights: Floats, margin: float
) -> Peak:
    """Near some crossings of one material, which have these heights."""
    cut, c, nothing = u.cut, u.cut.crossings[near], Peak.none(u.cut.grid.dimension)
    _, depth, rise = _crest(u, sign, c.point, c.side)
    if not np.any(np.abs(depth) > _ON_EDGE):
        return nothing

    def raised(points: Floats, side: Ints) -> Floats:
        return np.asarray(on_edge(points, side) + sign * _crest(u, sign, points, side)[2])

    foot = Peak.among(c.point, heights + rise)
    if cut.grid.dimension > 1:
        starts = starts_among(cut.grid.steps(c.point), np.fmax(heights + rise, -np.inf), margin)
        foot = max(foot, climb_along_edge(cut, near[starts], c.side[0], raised, sign))
    point, depth, _ = _crest(u, sign, foot.point[:, None], c.side[:1])
    if not (foot.height > -np.inf and depth[0] > _ON_EDGE):
        return nothing
    return climb(u, sign, point, c.side[:1], size=0.9 * float(depth[0]))


def _crest(u: Reconstruction, sign: int, feet: Floats, side: Ints) -> tuple[Floats, Floats, Floats]:
    """From points on an edge: the crest, its depth in steps, and by how much it is higher.

    A crest beyond the edge counts as lower. All are NaN where there is none within a step.
    """
    if not len(side):
        return feet, feet[0], feet[0]
    step = -u.cut.grid.h * u.cut.region_of(side[0]).normal(feet)
    slope, further = (
        sign * np.sum(step * u.evaluate(feet + s * step, side, gradient=True)[1:], axis=0)
        for s in (_ON_EDGE, _FOR_BEND)
    )
    bend = (slope - further) / (_FOR_BEND - _ON_EDGE)
    slope += bend * _ON_EDGE
    depth = np.where(np.abs(slope) < bend, slope / bend, np.nan)
    return feet + depth * step, depth, slope * np.abs(depth) / 2
