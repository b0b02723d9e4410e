"""A uniform grid on a box. Nodes include the box's edges, and are numbered in C order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, batches

Box = tuple[tuple[float, float], ...]
Window = tuple[slice, ...]


def roundoff(box: Box) -> Floats:
    """For each axis, as a column, the distance within which two points count as one."""
    return np.asarray(2.0**-47 * np.abs(box).max(axis=1, keepdims=True))


def _evenly_spaced(low: float, high: float, count: int) -> Floats:
    """The ends are read as the decimals that were typed, and each point is rounded only once."""
    first, last = Fraction(repr(float(low))), Fraction(repr(float(high)))
    step = (last - first) / count
    denominator = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * denominator), int(step * denominator)
    if max(abs(start) + abs(stride) * count, denominator) < 2**53:  # Doubles hold these exactly.
        return np.asarray((start + stride * np.arange(count + 1.0)) / denominator)
    return np.fromiter(((start + stride * k) / denominator for k in range(count + 1)), float)


@dataclass(frozen=True)
class Grid:
    box: Box
    intervals: tuple[int, ...]

    @classmethod
    def over(cls, box: Box, n: int) -> "Grid":
        """n intervals along the longest side, and the nearest spacing to that along the others."""
        sides = [high - low for low, high in box]
        h = max(sides) / n
        counts = []
        for side in sides:
            fewer = max(math.floor(side / h), 1)
            counts.append(min(fewer, fewer + 1, key=lambda count: abs(side / count - h)))
        return cls(box, tuple(counts))

    @property
    def dimension(self) -> int:
        return len(self.box)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(count + 1 for count in self.intervals)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> Floats:
        return np.asarray(np.diff(self.box)[:, 0] / self.intervals)

    @cached_property
    def h(self) -> float:
        """The spacing along the longest side."""
        return float(self.spacing[np.argmax(np.diff(self.box))])

    @cached_property
    def strides(self) -> Ints:
        """What a step along each axis adds to a node's number."""
        return np.array([math.prod(self.shape[k + 1 :]) for k in range(self.dimension)])

    @cached_property
    def roundoff(self) -> Floats:
        return roundoff(self.box)

    @cached_property
    def axes(self) -> tuple[Floats, ...]:
        """The coordinates along each axis. The node at 0.3 is the same number as a typed 0.3."""
        axes = []
        for ends, count, tiny in zip(self.box, self.intervals, self.roundoff, strict=True):
            axis = _evenly_spaced(*ends, count)
            axis[np.abs(axis) < tiny] = 0.0
            axis[[0, -1]] = ends
            axes.append(axis + 0.0)
        return tuple(axes)

    def index(self, nodes: Ints) -> Ints:
        return np.array(np.unravel_index(nodes, self.shape))

    def at(self, index: Ints) -> Floats:
        """The points at these indices, which are clipped to the grid."""
        return np.array([a.take(i, mode="clip") for a, i in zip(self.axes, index, strict=True)])

    def points(self, nodes: Ints) -> Floats:
        return self.at(self.index(nodes))

    def steps(self, points: Floats) -> Floats:
        """Points in units of the spacing, from the first node."""
        return np.asarray((points - np.array(self.box)[:, :1]) / self.spacing[:, None])

    def mesh(self, window: Window = ()) -> list[Floats]:
        """Coordinates that broadcast to a window of the grid, so that f(x) is evaluated once."""
        window = (*window, *[slice(None)] * (self.dimension - len(window)))
        parts = [axis[part] for axis, part in zip(self.axes, window, strict=True)]
        return list(np.meshgrid(*parts, indexing="ij", sparse=True, copy=False))

    def slabs(self) -> Iterator[slice]:
        """Ranges of the first axis that fit the processor's cache."""
        return batches(self.shape[0], (1 << 17) // int(self.strides[0]))
