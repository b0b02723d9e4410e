"""A fan: a spectral patch around a singular point in 2D.

Near a corner u is a sum of terms r^λ log^k r · f(θ). In t = log(R/r) and the angle all of them are
smooth, whatever λ is. So the fan is cut into rings in t, and into a sector for each material. On
each panel u is a polynomial, held at Chebyshev points, in two coordinates that run from 0 to 1:

    along the radius:  log(t - origin), which resolves exp(-λt) for every λ alike
    across a sector:   η = (θ - a(t)) / (b(t) - a(t)),  between its sides a and b

This file holds the points, and reads u between them. fan_rows.py holds the equations.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, batches
from fdrun.operators.operator import Sparse
from fdrun.patches.chebyshev import Rule, rule
from fdrun.patches.resolution import Resolution, Ring

_NEAR_TIP = 1e-7
"""Within this share of the radius, round-off in u would swamp a bounded gradient."""


@dataclass(frozen=True)
class Panel:
    """One sector of one ring."""

    ring: Ring
    sector: int
    radial: Rule
    angular: Rule
    first: int
    """The number of its first point."""

    @cached_property
    def numbers(self) -> Ints:
        """Of its points, with a row for each circle, from the outermost."""
        shape = len(self.radial), len(self.angular)
        return self.first + np.arange(math.prod(shape)).reshape(shape)

    @cached_property
    def depths(self) -> Floats:
        return self.ring.depth(self.radial.points)

    @cached_property
    def by_depth(self) -> tuple[Floats, Floats]:
        """The matrices of d/dt and d²/dt² on a spoke."""
        span, rate = self.ring.span, 1 / (self.depths - self.ring.origin)[:, None]
        first = self.radial.first / span
        return rate * first, rate**2 * (self.radial.second / span**2 - first)


class Fan:
    def __init__(self, resolution: Resolution) -> None:
        self.corner = corner = resolution.corner
        self.digits = resolution.digits
        self.rings: list[list[Panel]] = []
        """The panels of each ring, from the outermost."""
        self.size = 0
        for ring in resolution.rings():
            radial = rule(resolution.radial_points(ring))
            panels = []
            for sector in corner.sectors:
                angular = rule(resolution.angular_points(ring, sector))
                panels.append(Panel(ring, sector, radial, angular, self.size))
                self.size += len(radial) * len(angular)
            self.rings.append(panels)
        self.panels = list(itertools.chain(*self.rings))

        spread = [np.broadcast_arrays(p.depths[:, None], p.angular.points) for p in self.panels]
        self.depth, self.across = (
            np.concatenate(part, axis=None) for part in zip(*spread, strict=True)
        )
        self.sector = np.repeat(
            [p.sector for p in self.panels], [p.numbers.size for p in self.panels]
        )
        self.side = corner.materials[self.sector]

    @cached_property
    def arc(self) -> Ints:
        """The points of the outer circle, but for those on a side. They take u from outside."""
        return np.concatenate([panel.numbers[0, 1:-1] for panel in self.rings[0]])

    @property
    def blocks(self) -> list[Ints]:
        """The points of each ring from the tip outwards, without the arc."""
        rings = [np.concatenate([p.numbers.ravel() for p in panels]) for panels in self.rings]
        return [*rings[:0:-1], np.setdiff1d(rings[0], self.arc)]

    def weights(self, points: Floats, side: Ints) -> Sparse:
        """u at points of these materials, as weights on the fan's values."""
        parts, order = [], []
        for panel, which, along, across in self._by_panel(*self._coordinates(points, side)):
            radial, angular = panel.radial.interpolation(along), panel.angular.interpolation(across)
            entries = (radial[:, :, None] * angular[:, None, :]).ravel()
            columns = np.tile(panel.numbers.ravel(), len(which))
            starts = panel.numbers.size * np.arange(len(which) + 1)
            parts.append(sparse.csr_array((entries, columns, starts), (len(which), self.size)))
            order.append(which)
        return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate(order))]

    def evaluate(self, values: Floats, points: Floats, side: Ints, gradient: bool) -> Floats:
        """A row of values; with `gradient`, also a row for each partial derivative."""
        sector, depth, across = self._coordinates(points, side)
        result = np.empty((3 if gradient else 1, len(side)))
        for panel, which, along, eta in self._by_panel(sector, depth, across):
            result[0, which] = _read(panel, [values[panel.numbers]], along, eta)[0]
        if gradient:
            result[1:] = self._gradient(values, sector, depth, across)
        return result

    def _gradient(self, values: Floats, sector: Ints, depth: Floats, across: Floats) -> Floats:
        corner, each = self.corner, np.arange(len(sector))
        # A gradient that grows towards the tip stays above the round-off for longer.
        growth = max(min(corner.place.exponent, 1), 0.25)
        depth = np.minimum(depth, -math.log(_NEAR_TIP) / growth**2)
        by_t, by_eta = np.empty((2, len(sector)))
        for panel, which, along, eta in self._by_panel(sector, depth, across):
            u = values[panel.numbers] - values[panel.first]
            slopes = [panel.by_depth[0] @ u, u @ panel.angular.first.T]
            by_t[which], by_eta[which] = _read(panel, slopes, along, eta)
        r = corner.radius * np.exp(-depth)
        angles, turning = corner.angles(r), corner.turning(r)[0]
        (a, b), (a_t, b_t) = ((f[sector, each], f[sector + 1, each]) for f in (angles, turning))
        theta, by_theta = a + across * (b - a), by_eta / (b - a)
        outwards = (a_t + across * (b_t - a_t)) * by_theta - by_t
        cos, sin = np.cos(theta), np.sin(theta)
        return np.array([cos * outwards - sin * by_theta, sin * outwards + cos * by_theta]) / r

    def _coordinates(self, points: Floats, side: Ints) -> tuple[Ints, Floats, Floats]:
        """The sector, t and η. A point on a side goes to the nearest sector of its material."""
        corner, offset = self.corner, points - self.corner.tip
        r = np.hypot(*offset)
        with np.errstate(divide="ignore"):
            depth = np.clip(np.log(corner.radius / r), 0, self.rings[-1][0].ring.inner)
        angles = corner.angles(np.minimum(r, corner.radius))
        middle, half = (angles[1:] + angles[:-1]) / 2, np.diff(angles, axis=0) / 2
        turned = (np.arctan2(offset[1], offset[0]) - middle + np.pi) % (2 * np.pi) - np.pi
        materials = corner.materials[:, None]
        beyond = np.abs(turned) - half + 10 * (materials != side) + 100 * (materials == 0)
        sector, each = beyond.argmin(axis=0), np.arange(len(side))
        return sector, depth, np.clip((1 + turned[sector, each] / half[sector, each]) / 2, 0, 1)

    def _by_panel(
        self, sector: Ints, depth: Floats, across: Floats
    ) -> Iterator[tuple[Panel, Ints, Floats, Floats]]:
        """Each panel with some of the points that lie in it, and their coordinates there."""
        ring = np.searchsorted([panels[0].ring.inner for panels in self.rings[:-1]], depth)
        for k, panels in enumerate(self.rings):
            for panel in panels:
                inside = np.flatnonzero((ring == k) & (sector == panel.sector))
                for part in batches(len(inside), 2048):
                    which = inside[part]
                    yield panel, which, panel.ring.along(depth[which]), across[which]


def _read(panel: Panel, fields: list[Floats], along: Floats, across: Floats) -> list[Floats]:
    radial, angular = panel.radial.interpolation(along), panel.angular.interpolation(across)
    return [np.einsum("pj,pj->p", radial @ field, angular) for field in fields]
