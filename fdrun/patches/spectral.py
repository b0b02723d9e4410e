"""The points of a spectral patch, and u between them.

A chart is cut into rings in t, and into sectors. On each panel u is a polynomial, held at Chebyshev
points, in two coordinates that run from 0 to 1: the ring's own, and

    η = (θ - a(t)) / (b(t) - a(t)),  between the sector's sides a and b.

spectral_rows.py holds the equations.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fdrun.arrays import Floats, Ints, batches, subset
from fdrun.geometry.shelf import Itself, kept, kept_if_room
from fdrun.immutable import immutable
from fdrun.operators.chebyshev import Rule, rule
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.patches.chart import Chart, Resolution, Ring
from fdrun.patches.rows import groups, in_order
from fdrun.problems.diffusion import Problem

_ON_POINT = 1e-40
"""It stands for an offset of zero from a point, whose own value then outweighs the others."""


@immutable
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
    def barycentric(self) -> Floats:
        return np.outer(self.radial.barycentric, self.angular.barycentric)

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
        parts = list(self.weights_by_panel(points, side))
        rows = [
            sparse_rows(np.broadcast_to(numbers, weights.shape), weights, self.size)
            for _, numbers, weights in parts
        ]
        return in_order(rows, [which for which, _, _ in parts])

    def weights_by_panel(self, points: Floats, side: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Some of the points, the numbers of their panel's values, and their weights on those."""
        for panel, which, along, across in self._by_panel(*self._coordinates(points, side)):
            radial, angular = panel.radial.interpolation(along), panel.angular.interpolation(across)
            weights = np.einsum("pi,pj->pij", radial, angular).reshape(len(which), -1)
            yield which, panel.numbers.ravel(), weights

    def evaluate(self, values: Floats, points: Floats, side: Ints, gradient: bool) -> Floats:
        """A row of values; with `gradient`, also a row for each partial derivative."""
        key = Itself(self), points, side
        sector, depth, across = kept(("chart", *key), lambda: self._coordinates(points, side))
        if not gradient:
            return self._read(values, ("values", *key), sector, depth, across, slopes=False)
        shallow = np.minimum(depth, self.chart.deepest_gradient)
        result = self._read(values, ("slopes", *key), sector, shallow, across, slopes=True)
        chain = kept(("chain", *key), lambda: self._chain_rule(sector, shallow, across))
        result[1:] = chain[0] * result[1] + chain[1] * result[2]
        if np.any(deep := shallow < depth):
            result[0, deep] = self.evaluate(values, subset(points, deep), side[deep], False)[0]
        return result

    def _read(self, values: Floats, key: tuple[object, ...], *at: Any, slopes: bool) -> Floats:
        """u at some sectors, t and η; with `slopes`, also its derivatives by t and by η."""

        def readings() -> Iterator[_Reading]:
            return itertools.starmap(_Reading.of, self._by_panel(*at))

        result, widest = np.empty((3 if slopes else 1, len(at[0]))), self.panels[0]
        size = 8 * result.shape[1] * (len(widest.radial) + len(widest.angular))
        for reading in kept_if_room(key, size, lambda: list(readings())) or readings():
            result[:, reading.which] = reading.of_values(values, slopes)
        return result

    def _chain_rule(self, sector: Ints, depth: Floats, across: Floats) -> Floats:
        """The gradients of t and of η."""
        chart, each = self.chart, np.arange(len(sector))
        angles, turning = chart.sides(depth), chart.turning(depth)[0]
        (a, b), (a_t, b_t) = ((f[sector, each], f[sector + 1, each]) for f in (angles, turning))
        outwards = chart.outwards(a + across * (b - a)) / chart.scale(depth)
        around, theta_t = np.array([-outwards[1], outwards[0]]), a_t + across * (b_t - a_t)
        return np.array([-outwards, (theta_t * outwards + around) / (b - a)])

    def _coordinates(self, points: Floats, side: Ints) -> tuple[Ints, Floats, Floats]:
        """The sector, t and η. A point on a side goes to the nearest sector of its material."""
        depth, theta = self.chart.coordinates(points)
        depth = np.clip(depth, 0, self.rings[-1][0].ring.inner)
        sectors, sides = np.array(self.chart.sectors), self.chart.sides(depth)
        half = (sides[sectors + 1] - sides[sectors]) / 2
        turned = theta - (sides[sectors] + half)
        if self.chart.polar:
            turned -= 2 * np.pi * np.rint(turned / (2 * np.pi))
        across = np.clip((1 + turned / half) / 2, 0, 1)
        if len(sectors) == 1:
            return sectors.repeat(len(side)), depth, across[0]
        beyond = np.abs(turned) - half + 10 * (self.chart.materials[sectors, None] != side)
        beyond += 50 * self.chart.elsewhere(points)[sectors]
        nearest = beyond.argmin(axis=0)
        return sectors[nearest], depth, across[nearest, np.arange(len(side))]

    def _by_panel(
        self, sector: Ints, depth: Floats, across: Floats
    ) -> Iterator[tuple[Panel, Ints, Floats, Floats]]:
        """Each panel with some of the points that lie in it, and their coordinates there."""
        ring = np.searchsorted([panels[0].ring.inner for panels in self.rings[:-1]], depth)
        number = ring * len(self.rings[0]) + np.searchsorted(self.chart.sectors, sector)
        for k, inside in groups(number):
            panel = self.panels[k]
            for part in batches(len(inside), 1500):
                which = inside[part]
                yield panel, which, panel.ring.along(depth[which]), across[which]


@immutable
class _Reading:
    """The barycentric formula at some points of a panel, with the division left to the end."""

    panel: Panel
    which: Ints
    radial: Floats
    angular: Floats
    total: Floats

    @classmethod
    def of(cls, panel: Panel, which: Ints, along: Floats, across: Floats) -> "_Reading":
        radial, angular = _reciprocals(panel.radial, along), _reciprocals(panel.angular, across)
        total = (panel.radial.barycentric @ radial) * (panel.angular.barycentric @ angular)
        return cls(panel, which, radial, angular, total)

    @property
    def nbytes(self) -> int:
        """The panel is not its own."""
        return self.radial.nbytes + self.angular.nbytes + 2 * self.total.nbytes

    def of_values(self, values: Floats, slopes: bool) -> Floats:
        panel, level = self.panel, values[self.panel.first]
        u = values[panel.numbers] - level
        fields = np.array([u, panel.by_depth[0] @ u, u @ panel.angular.first.T] if slopes else [u])
        fields *= panel.barycentric
        result = np.einsum("ip,kip->kp", self.radial, fields @ self.angular) / self.total
        result[0] += level
        return np.asarray(result)


def _reciprocals(nodes: Rule, at: Floats) -> Floats:
    offsets = at - nodes.points[:, None]
    offsets += _ON_POINT
    return np.reciprocal(offsets, out=offsets)
