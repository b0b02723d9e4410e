"""The points of a spectral patch, and u between them.

A chart is cut into rings in t, and into sectors. On each panel u is a polynomial, held at Chebyshev
points, in two coordinates that run from 0 to 1: the ring's own, and

    η = (θ - a(t)) / (b(t) - a(t)),  between the sector's sides a and b.

spectral_rows.py holds the equations.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, batches
from fdrun.geometry.shelf import Itself, kept
from fdrun.operators.chebyshev import Rule, rule
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.patches.chart import Chart, Resolution, Ring
from fdrun.patches.rows import groups, in_order
from fdrun.problems.diffusion import Problem

_ON_POINT = 1e-40
"""It stands for an offset of zero from a point, whose own value then outweighs the others."""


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
        """Of its points, with a row for each t, from the least."""
        shape = len(self.radial), len(self.angular)
        return self.first + np.arange(math.prod(shape)).reshape(shape)

    @cached_property
    def depths(self) -> Floats:
        return self.ring.depth(self.radial.points)

    @cached_property
    def by_depth(self) -> tuple[Floats, Floats]:
        """The matrices of d/dt and d²/dt² at a fixed η."""
        span, rate = self.ring.span, 1 / (self.depths - self.ring.origin)[:, None]
        first = self.radial.first / span
        return rate * first, rate**2 * (self.radial.second / span**2 - first)


class Spectral:
    def __init__(self, problem: Problem, chart: Chart, resolution: Resolution) -> None:
        self.chart, self.resolution, self.size = chart, resolution, 0
        self.rings: list[list[Panel]] = []
        """The panels of each ring, from the least t."""
        for mesh in chart.mesh(problem, resolution):
            panels = []
            for sector, count in zip(chart.sectors, mesh.across, strict=True):
                panels.append(Panel(mesh.ring, sector, rule(mesh.along), rule(count), self.size))
                self.size += mesh.along * count
            self.rings.append(panels)
        self.panels = list(itertools.chain(*self.rings))

        self.depth = np.concatenate([p.depths.repeat(len(p.angular)) for p in self.panels])
        self.across = np.concatenate([p.angular.points for p in self.panels for _ in p.depths])
        self.sector = np.repeat(
            [p.sector for p in self.panels], [p.numbers.size for p in self.panels]
        )
        self.side = chart.materials[self.sector]

    @cached_property
    def rim(self) -> Ints:
        """The points that take u from outside. Those on an edge have its conditions instead."""
        parts = [panel.numbers[0, 1:-1] for panel in self.rings[0]]
        if not self.chart.polar:
            parts += [panel.numbers[-1, 1:-1] for panel in self.rings[-1]]
            parts += [self.on_side(0, 0), self.on_side(len(self.chart.materials) - 1, -1)]
        return np.concatenate(parts)

    @property
    def on_hole(self) -> Ints:
        """The points on the wall of a collar's hole."""
        return self.panels[-1].numbers[-1, 1:-1] if self.chart.ends_at_wall else self.rim[:0]

    def on_side(self, sector: int, end: int) -> Ints:
        """The points on a sector's first side (0) or its last (-1)."""
        parts = [panel.numbers[:, end] for panel in self.panels if panel.sector == sector]
        return np.concatenate([np.zeros(0, dtype=np.intp), *parts])

    @property
    def blocks(self) -> list[Ints]:
        """The inner points of each panel; then the rest of each ring from the greatest t.

        The rim is in none of them.
        """
        inner = [panel.numbers[1:-1, 1:-1] for panel in self.panels]
        on_border = np.ones(self.size, dtype=bool)
        on_border[np.concatenate([self.rim, *inner], axis=None)] = False
        border = np.flatnonzero(on_border)
        firsts = np.searchsorted(border, [panels[0].first for panels in self.rings[1:]])
        return inner + np.split(border, firsts)[::-1]

    def weights(self, points: Floats, side: Ints) -> Sparse:
        """u at points of these materials, as weights on the patch's values."""
        parts, order = [], []
        for panel, which, along, across in self._by_panel(*self._coordinates(points, side)):
            radial, angular = panel.radial.interpolation(along), panel.angular.interpolation(across)
            entries = np.einsum("pi,pj->pij", radial, angular)
            columns = np.broadcast_to(panel.numbers.ravel(), (len(which), panel.numbers.size))
            parts.append(sparse_rows(columns, entries, self.size))
            order.append(which)
        return in_order(parts, order)

    def evaluate(self, values: Floats, points: Floats, side: Ints, gradient: bool) -> Floats:
        """A row of values; with `gradient`, also a row for each partial derivative."""
        key = "chart", Itself(self), points, side
        sector, depth, across = kept(key, lambda: self._coordinates(points, side))
        result = np.empty((3 if gradient else 1, len(side)))
        for panel, which, along, eta in self._by_panel(sector, depth, across):
            result[0, which] = _read(panel, [values[panel.numbers]], along, eta)[0]
        if gradient:
            result[1:] = self._gradient(values, sector, depth, across)
        return result

    def _gradient(self, values: Floats, sector: Ints, depth: Floats, across: Floats) -> Floats:
        chart, each = self.chart, np.arange(len(sector))
        depth = np.minimum(depth, chart.deepest_gradient)
        by_t, by_eta = np.empty((2, len(sector)))
        for panel, which, along, eta in self._by_panel(sector, depth, across):
            u = values[panel.numbers] - values[panel.first]
            slopes = [panel.by_depth[0] @ u, u @ panel.angular.first.T]
            by_t[which], by_eta[which] = _read(panel, slopes, along, eta)
        angles, turning = chart.sides(depth), chart.turning(depth)[0]
        (a, b), (a_t, b_t) = ((f[sector, each], f[sector + 1, each]) for f in (angles, turning))
        theta, by_theta = a + across * (b - a), by_eta / (b - a)
        by_r = (a_t + across * (b_t - a_t)) * by_theta - by_t
        x, y = chart.outwards(theta)
        return np.asarray(
            np.array([x * by_r - y * by_theta, y * by_r + x * by_theta]) / chart.scale(depth)
        )

    def _coordinates(self, points: Floats, side: Ints) -> tuple[Ints, Floats, Floats]:
        """The sector, t and η. A point on a side goes to the nearest sector of its material."""
        depth, theta = self.chart.coordinates(points)
        depth = np.clip(depth, 0, self.rings[-1][0].ring.inner)
        sides = self.chart.sides(depth)
        turned, half = theta - (sides[1:] + sides[:-1]) / 2, np.diff(sides, axis=0) / 2
        if self.chart.polar:
            turned -= 2 * np.pi * np.rint(turned / (2 * np.pi))
        materials = self.chart.materials[:, None]
        beyond = np.abs(turned) - half + 10 * (materials != side) + 100 * (materials == 0)
        beyond += 50 * self.chart.elsewhere(points)
        sector, each = beyond.argmin(axis=0), np.arange(len(side))
        return sector, depth, np.clip((1 + turned[sector, each] / half[sector, each]) / 2, 0, 1)

    def _by_panel(
        self, sector: Ints, depth: Floats, across: Floats
    ) -> Iterator[tuple[Panel, Ints, Floats, Floats]]:
        """Each panel with some of the points that lie in it, and their coordinates there."""
        ring = np.searchsorted([panels[0].ring.inner for panels in self.rings[:-1]], depth)
        number = ring * len(self.rings[0]) + np.searchsorted(self.chart.sectors, sector)
        for k, inside in groups(number):
            panel = self.panels[k]
            for part in batches(len(inside), 2048):
                which = inside[part]
                yield panel, which, panel.ring.along(depth[which]), across[which]


def _read(panel: Panel, fields: list[Floats], along: Floats, across: Floats) -> list[Floats]:
    """The barycentric formula in both coordinates, with the division left to the end."""
    radial, angular = _reciprocals(panel.radial, along), _reciprocals(panel.angular, across)
    weights = np.outer(panel.radial.barycentric, panel.angular.barycentric)
    total = (panel.radial.barycentric @ radial) * (panel.angular.barycentric @ angular)
    return [np.einsum("ip,ip->p", radial, (weights * field) @ angular) / total for field in fields]


def _reciprocals(nodes: Rule, at: Floats) -> Floats:
    offsets = at - nodes.points[:, None]
    offsets += _ON_POINT
    return np.reciprocal(offsets, out=offsets)
