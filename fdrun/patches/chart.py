"""The coordinates of a spectral patch in 2D.

A chart has two coordinates, t and θ, in which every edge within the patch is a smooth curve θ(t),
called a side. Between two sides lies a sector, of one material. The coordinates are conformal: a
small step (dt, dθ) moves a point by

    r · (around dθ - outwards dt),

where r is the chart's scale there, and `outwards` and `around` are unit vectors at a right angle.
A fan has polar coordinates, and a band has Cartesian ones.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas.formula import Points
from fdrun.immutable import immutable
from fdrun.problems.diffusion import Problem

MOST_SLANT = 0.6
"""The largest dθ/dt on a side. Beyond it, the sectors are too skewed for their coordinates."""
MOST_WIDENING = 3.0
"""The factor by which a sector's width may change. Where it would vanish, u is singular."""
WEAK_SINGULARITY = 2.5
"""The digits that come free: the high terms of a neighbour's singularity start this small."""

_DIGITS_AT_ONE_STEP = 1.2
"""With s steps in its size, a patch is given this many digits and (order + 1) log10 s more."""
_FEWEST_DIGITS, _MOST_DIGITS = 4.0, 14.0
_POINTS_PER_STEP = 0.12
"""A grid of order six needs about eight steps for what one Chebyshev point resolves."""
_FEWEST_POINTS, _MOST_POINTS = 5, 96


@immutable
class Resolution:
    """A patch is refined along with the grid around it, and kept a little more accurate."""

    digits: float
    """How many it should give, where u is as smooth as the shape allows."""
    more_points: float
    """For each length of the chart's size. With them, it resolves any data that the grid does."""

    @classmethod
    def of(cls, steps: float, order: int) -> "Resolution":
        """For a chart whose size is so many steps of a grid of this order."""
        digits = _DIGITS_AT_ONE_STEP + (order + 1) * math.log10(steps)
        digits = min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS)
        return cls(digits, _POINTS_PER_STEP * steps ** (order / 6))


@immutable
class Ring:
    """A range of t. Its own coordinate runs from 0 to 1, in proportion to log(t - origin)."""

    outer: float
    inner: float
    """t at its two ends."""
    origin: float

    @property
    def span(self) -> float:
        return math.log((self.inner - self.origin) / (self.outer - self.origin))

    def depth(self, along: Floats) -> Floats:
        """t, from the ring's own coordinate."""
        return np.asarray(self.outer + (self.outer - self.origin) * np.expm1(self.span * along))

    def along(self, depth: Floats) -> Floats:
        return np.asarray(np.log1p((depth - self.outer) / (self.outer - self.origin)) / self.span)


@immutable
class RingMesh:
    ring: Ring
    along: int
    """The points in t."""
    across: list[int]
    """The points in θ, for each sector that lies in the domain."""


def bounded(points: float) -> int:
    return min(max(round(points), _FEWEST_POINTS), _MOST_POINTS)


@immutable
class Seam:
    """A side that is an edge, between the sectors of these numbers."""

    before: int
    after: int
    condition: int | None = None
    """The number of a wall's condition, if the points themselves cannot be trusted to tell."""
    periodic: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(ABC):
    centre: Floats
    """As a column."""
    size: float
    """The distance from the centre to the rim."""
    materials: Ints
    """Of each sector; 0 outside the domain. There is one more side than there are sectors."""
    neighbours: Floats
    """From the centre, the places outside at which u is singular or nearly so."""

    polar: ClassVar[bool]
    """If so, the first side is also the last, and t ends at a tip. Otherwise all four are rim."""

    ends_at_wall: ClassVar[bool] = False
    """Whether a polar chart ends at the wall of a hole instead."""

    @cached_property
    def sectors(self) -> list[int]:
        """Those that lie in the domain."""
        return list(np.flatnonzero(self.materials).tolist())

    @cached_property
    def pieces(self) -> Ints:
        """The same number for sectors that are joined."""
        outside = np.cumsum(self.materials == 0)
        return np.asarray(outside % max(outside[-1], 1) if self.polar else outside)

    @property
    def centres(self) -> list[Floats]:
        """The centre; on a periodic wall, with its images."""
        return [self.centre[:, 0]]

    def shifts(self, sector: Ints) -> Floats:
        """Where sectors really lie, from where `points` puts them. Only periodic walls move any."""
        return np.zeros((2, len(sector)))

    def elsewhere(self, points: Floats) -> Bools:
        """For each sector and point, whether they lie at opposite periodic walls."""
        return np.zeros((len(self.materials), points.shape[1]), dtype=bool)

    def bounds(self) -> tuple[Floats, Floats]:
        """The corners of a box that holds it."""
        outline = self.outline(16)
        return outline.min(axis=1), outline.max(axis=1)

    def distance(self, points: Points) -> Floats:
        """From the centre."""
        x, y = points[0] - self.centre[0, 0], points[1] - self.centre[1, 0]
        return np.asarray(np.sqrt(x * x + y * y))

    @property
    @abstractmethod
    def seams(self) -> list[Seam]: ...

    @abstractmethod
    def share(self, points: Points) -> Floats:
        """How far out points lie: 0 at the centre, and 1 on the rim."""

    @abstractmethod
    def outline(self, count: int) -> Floats:
        """About so many points of the rim, in order around it."""

    @abstractmethod
    def scale(self, depth: Floats) -> Floats:
        """r at values of t."""

    @abstractmethod
    def sides(self, depth: Floats) -> Floats:
        """θ on each side at values of t; of shape (sides, values)."""

    @abstractmethod
    def turning(self, depth: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of `sides`."""

    @abstractmethod
    def outwards(self, theta: Floats) -> Floats:
        """The direction in which t falls. θ rises at a right angle to it, anticlockwise."""

    @abstractmethod
    def points(self, depth: Floats, theta: Floats, nearest: Floats) -> Floats:
        """Where (t, θ) lie; but no nearer to a tip than `nearest`."""

    @abstractmethod
    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        """t and θ. An angle θ may be off by whole turns."""

    @abstractmethod
    def mesh(self, problem: Problem, resolution: Resolution) -> list[RingMesh]:
        """From the least t."""

    @property
    def deepest_gradient(self) -> float:
        """The t past which round-off in u would swamp its gradient."""
        return math.inf

    def too_coarse(self, low: Floats, high: Floats, resolution: Resolution) -> Bools:
        """Whether each box is too large for one Gauss rule, though the grid does not say so."""
        return np.zeros(low.shape[1], dtype=bool)

    def is_rough(self, low: Floats, high: Floats) -> Bools:
        """Whether u may vary faster than the grid resolves, in boxes within the chart's bounds."""
        return np.ones(low.shape[1], dtype=bool)
