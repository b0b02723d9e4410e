"""The nodes near a point that a fit may use.

A node belongs to a cloud only if a staircase path leads to it from the cloud's anchor, always
heading away, without meeting an edge. So a cloud never reaches across a thin gap or an interface.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, batches, subset
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable

_SIGHT = 6
_TILT = 1e-7 * np.array([[1], [0.37], [0.13]])
"""Breaks ties in distance, which round-off would otherwise decide differently in other units."""


@immutable
class Clouds:
    nodes: Ints
    """Shape (clouds, count). A cloud that is short of nodes is padded with its anchor."""
    valid: Bools
    offsets: Floats
    """From each cloud's centre to its nodes, in steps; shape (dimension, clouds, count)."""

    def __getitem__(self, which: Bools) -> "Clouds":
        return Clouds(self.nodes[which], self.valid[which], self.offsets[:, which])


class _Ball(NamedTuple):
    """The offsets within a radius, in shells by their number of steps. The first is zero."""

    offsets: Ints
    shells: list[slice]
    parents: Ints
    """By axis, the offset from which a step outwards along it leads here; itself if none does."""
    bits: Ints
    """That step's bit in `Cut.blocked`."""
    powers: Floats
    """The products of two components, and then the components."""


@functools.cache
def _ball(dimension: int, radius: int) -> _Ball:
    cube = np.indices((2 * radius + 1,) * dimension).reshape(dimension, -1) - radius
    offsets = cube[:, np.sum(cube**2, axis=0) <= (radius + 0.3) ** 2]
    offsets = offsets[:, np.argsort(np.abs(offsets).sum(axis=0), kind="stable")]
    place = np.zeros((2 * radius + 1,) * dimension, dtype=np.intp)
    place[tuple(offsets)] = np.arange(offsets.shape[1])
    axes = np.eye(dimension, dtype=np.intp)[:, :, None]
    parents = np.array([place[tuple(offsets - axis * np.sign(offsets))] for axis in axes])
    bits = 1 << (2 * np.arange(dimension)[:, None] + (offsets > 0))
    ends = np.bincount(np.abs(offsets).sum(axis=0)).cumsum().tolist()
    shells = [slice(*pair) for pair in itertools.pairwise(ends)]
    powers = np.vstack([*(offsets * component for component in offsets), offsets]).astype(float)
    return _Ball(offsets, shells, parents, bits.astype(np.uint8)[:, :, None], powers)


def radius_for(dimension: int, count: int) -> int:
    """A radius within which a half space holds this many nodes, with room for curvature."""
    half_ball = (1.0, math.pi / 2, 2 * math.pi / 3)[dimension - 1]
    return math.ceil(math.pow(count / half_ball, 1 / dimension) + 0.5)


def gather(
    cut: Cut,
    anchors: Ints,
    centres: Floats,
    count: int,
    radius: int,
    *,
    stretch: Floats | None = None,
    by_sight: bool = False,
) -> Clouds:
    """The `count` nodes nearest each centre, among those within `radius` steps of its anchor.

    `stretch` is a vector s shorter than 1 for each cloud. The squared distance is then
    |x|² - (s·x)², which draws the cloud out along s. With `by_sight`, a cloud that is short of
    nodes also takes those in a straight line of sight, as the tip of a wedge must.
    """
    grid, ball = cut.grid, _ball(cut.grid.dimension, radius)
    offsets, jumps = ball.offsets, grid.strides @ ball.offsets
    blocked = cut.blocked.take(jumps[:, None] + anchors, mode="clip")
    clear = blocked.take(ball.parents, axis=0) & ball.bits == 0
    reached = np.zeros(blocked.shape, dtype=bool)
    reached[0] = True

    def climb() -> None:
        for shell in ball.shells:
            arrived = reached.take(ball.parents[:, shell], axis=0) & clear[:, shell]
            reached[shell] |= np.logical_or.reduce(arrived)

    climb()
    if by_sight and len(short := np.flatnonzero(reached.sum(axis=0) < count)):
        close = (np.sum(offsets**2, axis=0) <= _SIGHT**2)[:, None]
        reached[:, short] |= cut.pairs_in_sight(anchors[short], offsets, close & ~reached[:, short])
        climb()

    # The squared distance to offset o is (o + shift)ᵀ metric (o + shift), less its value at o = 0.
    shift = grid.index(anchors) - grid.steps(centres)
    stretch = np.zeros(shift.shape) if stretch is None else stretch
    metric = np.eye(len(shift))[:, :, None] - stretch * stretch[:, None]
    linear = 2 * (metric * shift).sum(axis=1) + _TILT[: grid.dimension]
    distance = np.vstack([*metric, linear]).T @ ball.powers
    np.putmask(distance, ~reached.T, np.inf)
    count = min(count, len(jumps))
    chosen = np.argpartition(distance, count - 1, axis=1)[:, :count]
    valid = reached.take(chosen * len(anchors) + np.arange(len(anchors))[:, None])
    chosen = chosen * valid
    from_anchor = ball.powers[-len(shift) :].take(chosen, axis=1)
    return Clouds(anchors[:, None] + jumps.take(chosen), valid, from_anchor + shift[:, :, None])


def nearest_unknowns(
    cut: Cut, points: Floats, side: Ints, radius: int = 2, *, visible: bool = True
) -> Ints:
    """For each point, a nearest unknown of a side; -1 if none is within the radius.

    With `visible`, a node that can be reached in a straight line is preferred.
    """
    result, todo = np.full(len(side), -1), np.arange(len(side))
    for reach in sorted({0, 1, min(radius, 3), radius}):
        offsets = _ball(cut.grid.dimension, reach).offsets
        settled = np.zeros(len(todo), dtype=bool)
        for part in batches(len(todo), 500_000 // offsets.shape[1]):
            which = todo[part]
            result[which], settled[part] = _nearest(
                cut, subset(points, which), side[which], offsets, visible
            )
        todo = todo[~settled]
    return result


def _nearest(
    cut: Cut, points: Floats, side: Ints, offsets: Ints, visible: bool
) -> tuple[Ints, Bools]:
    """The nearest candidates, and whether they are in sight."""
    grid = cut.grid
    position = grid.steps(points) + _TILT[: grid.dimension]
    centre = np.rint(position).astype(np.intp)
    index = centre[:, :, None] + offsets[:, None, :]
    nodes = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
    distance = np.sum(offsets**2, axis=0) + 2 * (centre - position).T @ offsets
    distance[cut.side.ravel()[nodes] != side[:, None]] = np.inf
    result, in_sight = np.full(len(side), -1), np.zeros(len(side), dtype=bool)
    todo = np.arange(len(side))
    for attempt in range(min(offsets.shape[1], 12)):
        best = distance[todo].argmin(axis=1)
        left = np.isfinite(distance[todo, best])
        todo, best = todo[left], best[left]
        hidden = np.zeros(len(todo), dtype=bool)
        if visible:
            hidden = ~cut.in_sight(nodes[todo, best], subset(points, todo))
        taken = ~hidden | (attempt == 0)
        result[todo[taken]], in_sight[todo] = nodes[todo[taken], best[taken]], ~hidden
        todo = todo[hidden]
        if not len(todo):
            break
        distance[todo, best[hidden]] = np.inf
    return result, in_sight
