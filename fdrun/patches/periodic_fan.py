"""A fan whose tip lies on a periodic wall, so that its sectors lie at the images of the tip."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints
from fdrun.formulas.formula import Points
from fdrun.patches.chart import Resolution
from fdrun.patches.fan import Fan


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicFan(Fan):
    """Its centre is the image on the low walls, and its radius is less than half a period."""

    @cached_property
    def _shifts(self) -> Floats:
        return np.array([ray.tip for ray in self.place.rays]).T - self.centre

    @cached_property
    def _period(self) -> Floats:
        """As a column; 0 along an axis whose walls the tip does not lie on."""
        longest = self._shifts.max(axis=1, keepdims=True)
        return np.where(longest > self.size, longest, 0)

    def _beyond_middle(self, x: Floats, axis: int) -> Bools:
        period = self._period[axis, 0]
        return np.asarray((x - self.centre[axis, 0] > period / 2) & (period > 0))

    def _folded(self, points: Points) -> list[Floats]:
        """The points, each moved by whole periods to lie beside the centre."""
        return [x - self._period[k, 0] * self._beyond_middle(x, k) for k, x in enumerate(points)]

    def shifts(self, sector: Ints) -> Floats:
        return self._shifts[:, sector]

    def elsewhere(self, points: Floats) -> Bools:
        tips = self._shifts + self.centre
        along = [
            self._beyond_middle(tips[k, :, None], k) != self._beyond_middle(points[k], k)
            for k in range(2)
        ]
        return np.asarray(along[0] | along[1])

    def distance(self, points: Points) -> Floats:
        return super().distance(self._folded(points))

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        return super().coordinates(np.array(self._folded(points)))

    def outline(self, count: int) -> Floats:
        outline = super().outline(count)
        return np.asarray(outline + self._period * (outline < self.centre))

    def bounds(self) -> tuple[Floats, Floats]:
        return (self.centre - self.size)[:, 0], (self.centre + self._period + self.size)[:, 0]

    def too_coarse(self, low: Floats, high: Floats, resolution: Resolution) -> Bools:
        middle = (low + high) / 2
        moved = np.array(self._folded(middle)) - middle
        return super().too_coarse(low + moved, high + moved, resolution)
