"""Climb to a peak that lies within a step of the grid from one of some starts.

A small lattice is laid around each start, moved to its best point, and shrunk, again and again.
That needs no smoothness. Where the heights around the best point form a cap, the lattice leaps to
the top of their paraboloid, and shrinks much further at once.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdrun.arrays import Floats, Ints

Sampler = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""From a lattice and the number of each point's start, the points as moved and their heights."""

_HALF = (50, 6, 2)
"""By dimension, a lattice's points on each side of its centre."""
_FINEST = (1e-5, 1e-5, 3.2e-4)
"""By dimension, the spacing of the last lattice, in steps of the grid."""
_LEAP = 20
"""The further factor by which a lattice shrinks when it leaps."""
_ROUND_OFF = 1e-14


@dataclass(frozen=True, order=True)
class Peak:
    height: float
    point: Floats = field(compare=False)

    @classmethod
    def among(cls, points: Floats, heights: Floats) -> "Peak":
        if not heights.size:
            return cls(-np.inf, np.zeros(len(points)))
        heights = np.fmax(heights, -np.inf)
        return cls(float(heights.max()), points[:, heights.argmax()])


def zoom(spacing: Floats, centres: Floats, sample: Sampler, *, leap: bool = True) -> Peak:
    d, starts, first = len(centres), np.arange(centres.shape[1]), centres
    best, size, leapt = Peak.among(centres[:, :0], np.zeros(0)), 1.0, False
    lattice, half = _lattice(d), _HALF[d - 1]
    while len(starts):
        steps, each = size / half * spacing[:, None], np.arange(len(starts))
        laid = centres[:, :, None] + (steps * lattice)[:, None]
        points, heights = sample(laid.reshape(d, -1).copy(), np.repeat(starts, lattice.shape[1]))
        heights = np.fmax(heights, -np.inf).reshape(len(starts), -1)
        tops = heights.argmax(axis=1)
        centres, top = points.reshape(laid.shape)[:, each, tops], heights[each, tops]
        best = max(best, Peak.among(centres, top))

        at_rim = np.abs(lattice[:, tops]).max(axis=0) == half
        rising = ~(top - heights[:, lattice.shape[1] // 2] <= _ROUND_OFF * np.abs(top))
        if leapt and np.any(at_rim & rising):  # The cap was no paraboloid.
            return max(best, zoom(spacing, first, sample, leap=False))
        if size / half <= _FINEST[d - 1]:
            break
        # A start can gain no more than the heights differ within its lattice.
        spread = top - np.min(heights, axis=1, where=heights > -np.inf, initial=np.inf)
        hopeful = (top + spread >= best.height) | ((size == 1) & (spread >= 0))
        vertices = None
        if leap and not at_rim[hopeful].any():
            vertices = _vertices(heights[hopeful], tops[hopeful], d)
        centres, starts, size = centres[:, hopeful], starts[hopeful], size / half
        leapt = vertices is not None
        if vertices is not None:
            centres = laid[:, each, tops][:, hopeful] + steps * vertices.T
            size /= _LEAP
    return best


def _vertices(heights: Floats, tops: Ints, dimension: int) -> Floats | None:
    """From each lattice's best point to the top of its paraboloid; None unless all are caps."""
    around, differences = _differences(dimension)
    near = np.take_along_axis(heights, tops[:, None] + around, axis=1)
    if not (near.size and np.isfinite(near).all()):
        return None
    derivatives = (near - near.max(axis=1, keepdims=True)) @ differences
    slope, bend = derivatives[:, :dimension], derivatives[:, dimension:]
    bend = bend.reshape(-1, dimension, dimension)
    curvatures = -np.linalg.eigvalsh(bend)
    if np.any(curvatures.min(axis=1) <= 1e-6 * curvatures.max(axis=1)):
        return None
    vertices = -np.linalg.solve(bend, slope[:, :, None])[:, :, 0]
    return vertices if np.abs(vertices).max() <= 1 else None


@functools.cache
def _lattice(dimension: int) -> Ints:
    half = _HALF[dimension - 1]
    return np.indices((2 * half + 1,) * dimension).reshape(dimension, -1) - half


@functools.cache
def _differences(dimension: int) -> tuple[Ints, Floats]:
    """The places of a point's neighbours, and their weights for its gradient and its Hessian."""
    offsets = np.indices((3,) * dimension).reshape(dimension, -1) - 1
    strides = (2 * _HALF[dimension - 1] + 1) ** np.arange(dimension)[::-1]
    squares = (offsets[:, None] * offsets / 2).reshape(dimension**2, -1)
    terms = np.vstack([np.ones(offsets.shape[1]), offsets, squares])
    return strides @ offsets, np.linalg.pinv(terms)[:, 1:]
