"""The nodes near a point that a fit may use.

A node belongs to a cloud only if a staircase path leads to it from the cloud's anchor, always
heading away, without meeting an edge. So a cloud never reaches across a thin gap or an interface.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.geometry.cut import Cut
from fdrun.geometry.roots import find_gaps


@dataclass(frozen=True)
class Clouds:
    nodes: Ints
    """Shape (clouds, count). A cloud that is short of nodes is padded with its anchor."""
    valid: Bools
    offsets: Floats
    """From each cloud's centre to its nodes, in steps; shape (dimension, clouds, count)."""


@functools.cache
def _ball(dimension: int, radius: int) -> tuple[Ints, list[tuple[Ints, Ints, Ints]]]:
    """Offsets within a radius, and for each shell and axis: (members, parents, bit to get there)."""
    cube = itertools.product(range(-radius, radius + 1), repeat=dimension)
    inside = [o for o in cube if math.hypot(*o) <= radius + 0.3]
    place = {offset: k for k, offset in enumerate(inside)}
    moves: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
    for offset in inside:
        for axis, k in enumerate(offset):
            if k:
                parent = (*offset[:axis], k - (1 if k > 0 else -1), *offset[axis + 1 :])
                move = (place[offset], place[parent], 1 << (2 * axis + (k > 0)))
                moves.setdefault((sum(map(abs, offset)), axis), []).append(move)
    tables = [np.array(moves[key]).T for key in sorted(moves)]
    return np.array(inside).T, [(t[0], t[1], t[2].astype(np.uint8)[:, None]) for t in tables]


def radius_for(dimension: int, count: int) -> int:
    """A radius within which a half space holds this many nodes, with room for curvature."""
    half_ball = (1.0, math.pi / 2, 2 * math.pi / 3)[dimension - 1]
    return math.ceil((count / half_ball) ** (1 / dimension) + 0.5)


def gather(
    cut: Cut, anchors: Ints, centres: Floats, count: int, radius: int, stretch: Floats | None = None
) -> Clouds:
    """The `count` nodes nearest each centre, among those within `radius` steps of its anchor.

    `stretch` is a vector s shorter than 1 for each cloud. The squared distance is then
    |x|² - (s·x)², which draws the cloud out along s.
    """
    grid = cut.grid
    offsets, moves = _ball(grid.dimension, radius)
    jumps = grid.strides @ offsets
    blocked = cut.blocked.take(jumps[:, None] + anchors, mode="clip")
    reached = np.zeros(blocked.shape, dtype=bool)
    reached[len(jumps) // 2] = True
    for members, parents, bits in moves:
        reached[members] |= reached[parents] & (blocked[parents] & bits == 0)

    shift = grid.index(anchors) - grid.steps(centres)
    # Ties are broken by a slight tilt, not by round-off, so that units do not change a cloud.
    tilt = 1e-7 * np.array([1, 0.37, 0.13])[: grid.dimension, None]
    distance = np.sum(offsets**2, axis=0) + (2 * shift + tilt).T @ offsets
    if stretch is not None:
        distance -= (stretch.T @ offsets + np.sum(stretch * shift, axis=0)[:, None]) ** 2
    distance[~reached.T] = np.inf
    count = min(count, len(jumps))
    chosen = np.argpartition(distance, count - 1, axis=1)[:, :count]
    valid = np.isfinite(np.take_along_axis(distance, chosen, axis=1))
    chosen[~valid] = len(jumps) // 2
    return Clouds(anchors[:, None] + jumps[chosen], valid, offsets[:, chosen] + shift[:, :, None])


def nearest_unknowns(
    cut: Cut, points: Floats, side: Ints, radius: int = 2, *, visible: bool = True
) -> Ints:
    """For each point, the nearest unknown of a side; -1 if none is within the radius.

    With `visible`, a node that can be reached in a straight line within the domain is preferred.
    """
    grid = cut.grid
    offsets, _ = _ball(grid.dimension, radius)
    position = grid.steps(points)
    top = np.array(grid.intervals)[:, None, None]
    index = np.clip(np.rint(position).astype(np.intp)[:, :, None] + offsets[:, None, :], 0, top)
    nodes = np.tensordot(grid.strides, index, 1)
    distance = np.sum((index - position[:, :, None]) ** 2, axis=0)
    distance[cut.side.ravel()[nodes] != side[:, None]] = np.inf
    todo = np.flatnonzero(np.isfinite(distance).any(axis=1))
    result = np.full(len(side), -1)
    for attempt in range(12):
        best = distance[todo].argmin(axis=1)
        left = np.isfinite(distance[todo, best])
        todo, best = todo[left], best[left]
        hidden = np.zeros(len(todo), dtype=bool)
        if visible and cut.domain is not None:
            start = grid.points(nodes[todo, best])
            step = 0.999 * (points[:, todo] - start)
            hidden = ~np.isnan(find_gaps(cut.domain, start, step, grid.roundoff))
        taken = ~hidden | (attempt == 0)
        result[todo[taken]] = nodes[todo[taken], best[taken]]
        todo = todo[hidden]
        if not len(todo):
            break
        distance[todo, best[hidden]] = np.inf
    return result
