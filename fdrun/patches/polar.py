"""The chart that fans and collars share: t = log(R/r), and the angle θ."""

from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.formulas.formula import Points
from fdrun.patches.chart import Chart

_LEAST_SCALE = 1e-100
"""As a share of the radius. It keeps r² from underflowing, and changes no digit."""
_ROUGH_SIZES = 6
"""A box is rough until its middle is this many times its size from the centre."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Polar(Chart):
    polar = True

    def share(self, points: Points) -> Floats:
        return self.distance(points) / self.size

    def outline(self, count: int) -> Floats:
        return self.centre + self.size * self.outwards(np.arange(count) * (2 * np.pi / count))

    def scale(self, depth: Floats) -> Floats:
        return np.asarray(self.size * np.maximum(np.exp(-depth), _LEAST_SCALE))

    def outwards(self, theta: Floats) -> Floats:
        direction = np.array([np.cos(theta), np.sin(theta)])
        direction[np.abs(direction) < 1e-15] = 0  # A side along an axis stays on it exactly.
        return direction

    def points(self, depth: Floats, theta: Floats, nearest: Floats) -> Floats:
        r = np.maximum(self.scale(depth), np.minimum(nearest, self.size))
        return np.asarray(self.centre + r * self.outwards(theta))

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        x, y = points - self.centre
        with np.errstate(divide="ignore"):
            return np.log(self.size**2 / (x * x + y * y)) / 2, np.arctan2(y, x)

    def is_rough(self, low: Floats, high: Floats) -> Bools:
        near = np.minimum(_ROUGH_SIZES * np.max(high - low, axis=0), self.size)
        return np.asarray(self.distance((low + high) / 2) < near)
