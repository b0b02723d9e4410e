"""One solution under measurement: what several quantities share is worked out once."""

from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, largest, subset
from fdrun.drivers.solution import Solution
from fdrun.geometry.region import EDGE, OUTSIDE
from fdrun.immutable import immutable
from fdrun.measures.extremes import peak_of_samples, peak_with_edges
from fdrun.measures.flows import Flows, Sites
from fdrun.measures.integrals import Quadrature
from fdrun.measures.integrands import Integrand, with_gradient
from fdrun.measures.zoom import Peak
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import singular_places


@immutable
class Measurement:
    problem: Problem
    solution: Solution
    probe_points: Floats
    like: "Measurement | None" = None
    """One of another time in the same run, whose quadrature rules serve again."""
    _kept: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.solution.problem is not None:  # Its data depend on u.
            object.__setattr__(self, "problem", self.solution.problem)

    @property
    def u(self) -> Reconstruction:
        return self.solution.u

    @cached_property
    def size(self) -> float:
        """max|u|"""
        return max(largest(self.u.values), largest(np.nan_to_num(self.u.trace)))

    @cached_property
    def quadrature(self) -> Quadrature:
        if self.like is not None:
            return self.like.quadrature.under(self.problem)
        return Quadrature(self.problem, self.u)

    @cached_property
    def integral(self) -> float:
        return self.quadrature.total(self.u.values, self._on_rule)

    @cached_property
    def _on_rule(self) -> Floats:
        return np.asarray(self.quadrature.sample(self.u)[0])

    @cached_property
    def perimeter(self) -> float:
        return float(self.quadrature.wall.rule.weights.sum())

    @cached_property
    def on_wall(self) -> Floats:
        """u at the points of the quadrature's wall."""
        return self._on_wall_of(self.quadrature)

    def _on_wall_of(self, quadrature: Quadrature) -> Floats:
        wall, t = quadrature.boundary, self.problem.time
        values = self.problem.known_values(wall.points, wall.normal, wall.side, t)
        free = np.isnan(values)
        if free.any():
            normal = subset(wall.normal, free)
            values[free] = self.u.evaluate(
                subset(wall.points, free), wall.side[free], normal=normal
            )[0]
        return values

    @cached_property
    def probes(self) -> Floats:
        """A probe on a node takes that node's value."""
        grid, points = self.u.cut.grid, self.probe_points
        values = self.at(points, self.problem.partition.side_of(points))
        index = np.rint(grid.steps(points)).astype(np.intp)
        node = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
        on_node = np.all(np.abs(grid.at(index) - points) <= grid.roundoff, axis=0)
        on_node &= self.solution.nodes.ravel()[node]
        return np.where(on_node, self.u.values.ravel()[node], values)

    @cached_property
    def flows(self) -> Flows:
        problem = self.problem
        jumps = [
            j for data in (problem.source, problem.sigma, *problem.velocity) for j in data.jumps()
        ]
        known = with_gradient(self.u) if problem.velocity else None
        if not jumps and known is None:
            return Flows(problem, self.solution, self.quadrature, self.on_wall)
        quadrature = self.quadrature.refined(self.u, jumps, known)
        return Flows(problem, self.solution, quadrature, self._on_wall_of(quadrature))

    @property
    def largest_flow(self) -> float:
        """Of those that are finite. What enters and leaves through one wall counts once."""
        flows = self.flows
        return largest(np.nan_to_num((flows.gross + np.abs(flows.net)) / 2))

    @cached_property
    def _at_corners(self) -> tuple[Floats, Floats]:
        places = [place.point for place in singular_places(self.problem) if place.exponent > 0]
        corners = np.reshape(places, (-1, self.problem.dimension)).T
        if not places:
            return corners, np.zeros(0)
        return corners, self.at(corners, self.problem.partition.side_of(corners))

    def peak(self, sign: int) -> Peak:
        """Of sign·u. It may lie at a corner, or in a part that only a patch resolves."""
        if sign not in self._kept:
            self._kept[sign] = self._find_peak(sign)
        found: Peak = self._kept[sign]
        return found

    def _find_peak(self, sign: int) -> Peak:
        def may_peak(points: Floats, side: Ints) -> Bools:
            return sign * self._divergence(points, side) < 0

        quadrature, (corners, at_corners) = self.quadrature, self._at_corners
        best = max(
            peak_with_edges(self.u, sign, self.at, may_peak),
            Peak.among(corners, sign * at_corners),
            Peak.among(quadrature.wall.rule.points, sign * self.on_wall),
        )
        if not self.u.beyond_nodes:
            return best
        samples = quadrature.rule.points, quadrature.side, self._on_rule
        return max(best, peak_of_samples(self.u, sign, samples, may_peak, best.height))

    def _divergence(self, points: Floats, side: Ints) -> Floats:
        """div(beta grad u), by the equation. It is negative at a peak."""
        sites = Sites(points, side, lambda u, slopes: u.evaluate(points, side, gradient=slopes))
        terms = (term.at(self.problem, sites) for term in self.flows.densities.values())
        return sum(terms, np.zeros(len(side)))

    def integral_of(self, integrand: Integrand) -> tuple[float, float]:
        """The integral, and that of the integrand's size."""
        if integrand not in self._kept:
            self._kept[integrand] = integrand.integrate(self.problem, self.u, self.quadrature)
        found: tuple[float, float] = self._kept[integrand]
        return found

    def along(self, points: Floats) -> Floats:
        """u at any points; NaN outside the domain."""
        inside = self.problem.region.locate(points, 4 * self.u.cut.grid.roundoff) != OUTSIDE
        values, points = np.full(len(inside), np.nan), points[:, inside]
        values[inside] = self.at(points, self.problem.partition.side_of(points))
        return values

    def at(self, points: Floats, side: Ints) -> Floats:
        return values_at(self.problem, self.u, points, side, self.problem.time)


def values_at(problem: Problem, u: Reconstruction, points: Floats, side: Ints, t: float) -> Floats:
    """u at any points of the domain. On the boundary it is the Dirichlet data, if there are any."""
    values, outer = np.full(len(side), np.nan), side[:0]
    if problem.conditions:
        outer = np.flatnonzero(problem.region.locate(points, 4 * u.cut.grid.roundoff) == EDGE)
        side = side.copy()
        side[outer] = problem.side_within(subset(points, outer), side[outer])
        if len(outer) and not all(c.b.constant for c in problem.conditions):
            normal = problem.region.normal(subset(points, outer))
            values[outer] = problem.known_values(subset(points, outer), normal, side[outer], t)
    rest = np.isnan(values)
    if rest.any():
        values[rest] = u.evaluate(
            subset(points, rest), side[rest], near_edge=len(outer) == len(side)
        )[0]
    return values
