"""One solution under measurement: what several quantities share is worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, largest
from fdrun.drivers.solution import Solution
from fdrun.geometry.region import EDGE
from fdrun.measures.integrals import Quadrature
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.diffusion import Problem


@dataclass(frozen=True)
class Measurement:
    problem: Problem
    solution: Solution
    probe_points: Floats

    @property
    def u(self) -> Reconstruction:
        return self.solution.u

    @cached_property
    def size(self) -> float:
        """max|u|"""
        return max(largest(self.u.values), largest(np.nan_to_num(self.u.trace)))

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.problem, self.u)

    @cached_property
    def integral(self) -> float:
        return self.quadrature.integral(self.u)

    @cached_property
    def perimeter(self) -> float:
        return float(self.quadrature.wall.rule.weights.sum())

    @cached_property
    def on_wall(self) -> Floats:
        """u at the points of the quadrature's wall."""
        wall, t = self.quadrature.boundary, self.problem.time
        values = self.problem.known_values(wall.points, wall.normal, wall.side, t)
        free = np.isnan(values)
        normal = wall.normal[:, free]
        values[free] = self.u.evaluate(wall.points[:, free], wall.side[free], normal=normal)[0]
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

    def at(self, points: Floats, side: Ints) -> Floats:
        return values_at(self.problem, self.u, points, side, self.problem.time)


def values_at(problem: Problem, u: Reconstruction, points: Floats, side: Ints, t: float) -> Floats:
    """u at any points of the domain. On the boundary it is the Dirichlet data, if there are any."""
    values = np.full(len(side), np.nan)
    if problem.conditions:
        outer = np.flatnonzero(problem.region.locate(points, 4 * u.cut.grid.roundoff) == EDGE)
        normal = problem.region.normal(points[:, outer])
        values[outer] = problem.known_values(points[:, outer], normal, side[outer], t)
    rest = np.isnan(values)
    if rest.any():
        values[rest] = u(points[:, rest], side[rest])
    return values
