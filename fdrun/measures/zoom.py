"""Climb to a peak that lies within a step of the grid from one of some starts.

A small lattice is laid around each start, moved to its best point, and shrunk, again and again.
That needs no smoothness. Where the heights around the best point form a cap, the lattice leaps to
the top of their paraboloid, and shrinks much further at once.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, largest, subset
from fdrun.immutable import immutable

Sampler = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""From places on a lattice and the number of each one's start, points and their heights.

The points are in steps of the grid. A lattice of their dimension moves to its best point, and one
of fewer dimensions to its best place.
"""

_HALF = (50, 6, 2)
"""By dimension, a lattice's points on each side of its centre."""
_FINEST = (2e-5, 2e-5, 3.2e-4)
"""By dimension, the spacing of the last lattice, in steps of the grid."""
_LEAP = 20
"""The further factor by which a lattice shrinks when it leaps."""
_ROUND_OFF = 1e-14
_FEW_STARTS, _APART = 6, 3
"""The best few places that lie some steps apart start a climb. So does every further local top."""
_MOST_COMPARISONS = 500_000
"""This lets a few hundred separate peaks be told apart, and cuts the search of a plateau short."""
_RANKING = 1 / 30
"""A lattice with this spacing ranks the starts well enough for only a few to go on."""


@dataclass(frozen=True, order=True)
class Peak:
    height: float
    point: Floats = field(compare=False)

    def scaled(self, spacing: Floats) -> "Peak":
        """From steps of a grid to lengths."""
        return Peak(self.height, self.point * spacing)

    @classmethod
    def none(cls, dimension: int) -> "Peak":
        return cls(-np.inf, np.zeros(dimension))

    @classmethod
    def among(cls, points: Floats, heights: Floats) -> "Peak":
        if not heights.size:
            return cls.none(len(points))
        heights = np.fmax(heights, -np.inf)
        return cls(float(heights.max()), points[:, heights.argmax()])


@immutable
class Look:
    """One lattice around each of some centres."""

    heights: Floats
    tops: Ints
    """The number of each lattice's best place."""
    places: Floats
    points: Floats
    top: Floats
    """Where each lattice moves to, the point there, and its height."""
    spacing: float

    @classmethod
    def around(cls, centres: Floats, starts: Ints, size: float, sample: Sampler) -> "Look":
        """The lattices reach `size` to each side."""
        d, each = len(centres), np.arange(len(starts))
        lattice, spacing = _lattice(d), size / _HALF[d - 1]
        laid = centres[:, :, None] + spacing * lattice[:, None]
        points, heights = sample(laid.reshape(d, -1), np.repeat(starts, lattice.shape[1]))
        heights = np.fmax(heights, -np.inf).reshape(len(starts), -1)
        tops = heights.argmax(axis=1)
        points = points.reshape(len(points), *heights.shape)[:, each, tops]
        places = points if len(points) == d else laid[:, each, tops]
        return cls(heights, tops, places, points, heights[each, tops], spacing)

    @property
    def best(self) -> Peak:
        return Peak.among(self.points, self.top)

    def hopeful(self, to_beat: float) -> Bools:
        """A start can gain no more than the heights differ within its lattice."""
        seen = self.heights > -np.inf
        spread = self.top - np.min(self.heights, axis=1, where=seen, initial=np.inf)
        flat = (spread <= _ROUND_OFF * np.abs(self.top)) & (seen.sum(axis=1) > 1)
        return np.asarray((self.top + spread >= to_beat) & seen.any(axis=1) & ~flat)


def starts_among(steps: Floats | Ints, heights: Floats, margin: float) -> Ints:
    """Of some places, those from which to climb. A peak is within `margin` of its best place."""
    candidates = np.flatnonzero((heights >= heights.max() - margin) & (heights > -np.inf))
    places, heights = subset(np.asarray(steps, float), candidates), heights[candidates]
    chosen, left, noise = list[int](), heights.copy(), 100 * _ROUND_OFF * largest(heights)
    for _ in range(max(_FEW_STARTS, _MOST_COMPARISONS // (len(heights) + 1000))):
        if not np.any(left > -np.inf):
            break
        best = int(left.argmax())
        distance = np.abs(places - places[:, [best]]).max(axis=0)
        drops = heights[best] - heights[distance <= 1.5]
        is_top = drops.min() >= 0 and (len(drops) == 1 or drops.max() > noise)
        if len(chosen) < _FEW_STARTS or is_top:
            chosen.append(best)
        left[distance <= _APART] = -np.inf
    return candidates[chosen]


def zoom(centres: Floats, sample: Sampler, size: float = 1.0) -> Peak:
    """`centres`, `size` and the peak's point are in steps of the grid."""
    d = len(centres)
    starts: Ints = np.arange(centres.shape[1])
    best, may_leap = Peak.none(d), True
    before_leap: tuple[Floats, Ints, float] | None = None
    while len(starts):
        look = Look.around(centres, starts, size, sample)
        best = max(best, look.best)
        at_rim = np.abs(_lattice(d)[:, look.tops]).max(axis=0) == _HALF[d - 1]
        gain = look.top - look.heights[:, look.heights.shape[1] // 2]
        if before_leap and np.any(at_rim & ~(gain <= _ROUND_OFF * np.abs(look.top))):
            # The cap was no paraboloid.
            (centres, starts, size), before_leap, may_leap = before_leap, None, False
            continue
        if look.spacing <= _FINEST[d - 1]:
            break
        # A lattice of a whole step is too coarse to rule any start out.
        hopeful, before_leap = look.hopeful(best.height if size < 1 else -np.inf), None
        if look.spacing <= _RANKING:
            hopeful[np.argsort(-look.top, kind="stable")[_FEW_STARTS:]] = False
        centres, starts, size = look.places[:, hopeful], starts[hopeful], look.spacing
        if may_leap and not at_rim[hopeful].any():
            vertices = _vertices(look.heights[hopeful], look.tops[hopeful], d)
            if vertices is not None:
                before_leap = centres, starts, size
                centres, size = centres + size * vertices.T, size / _LEAP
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
