"""The regular rows of an operator: centred differences of

    Σ_axes (diffusion u_xx + drift u_x) - reaction u.

Each row is kept as weights on the differences u[neighbour] - u[node]. Constants are then
annihilated exactly, which keeps round-off from growing like 1/h².
"""

import functools
from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, Nodal, take
from fdrun.formulas import Formula
from fdrun.formulas.expression import COORDINATES
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.operators.fornberg import fornberg
from fdrun.problems.diffusion import Problem


@functools.cache
def centred(order: int) -> tuple[Ints, Floats, Floats]:
    """The offsets other than 0, and their weights for the first and the second derivative."""
    offsets = np.arange(-order // 2, order // 2 + 1)
    _, first, second = fornberg(offsets, 0.0, 2)[:, 0]
    keep = offsets != 0
    return offsets[keep], (first - first[::-1])[keep] / 2, (second + second[::-1])[keep] / 2


@immutable
class Term:
    """coefficient · Σ_k weights[k] (u[node + distances[k] · step] - u[node])"""

    coefficient: Nodal
    step: Ints
    distances: Ints
    weights: Floats


@immutable
class Stencil:
    grid: Grid
    order: int
    diffusion: tuple[Nodal, ...]
    reaction: Nodal
    drift: tuple[Nodal, ...] = ()
    beta_slopes: tuple[Nodal, ...] = ()
    """Above order 2, the part of the drift that comes from a varying beta."""
    cross: float = 0.0
    """The coefficient of δx² δy², which the compact nine-point scheme adds."""

    @classmethod
    def of(cls, problem: Problem, cut: Cut, order: int) -> "Stencil":
        """The stencil of div(beta grad u) - capacity velocity · grad u - sigma u."""
        stencil = cls._of_diffusion(problem, cut, order)
        if not (problem.velocity or problem.revolution):
            return stencil
        drift = list(stencil.drift or (0.0,) * problem.dimension)
        for axis, speed in enumerate(problem.advection):
            drift[axis] = drift[axis] - speed.on(cut)
        if problem.revolution:
            radius = np.where(cut.unknown, cut.grid.mesh()[0], np.inf)
            drift[0] = drift[0] + problem.revolution * stencil.diffusion[0] / radius
        return replace(stencil, drift=tuple(drift))

    @classmethod
    def _of_diffusion(cls, problem: Problem, cut: Cut, order: int) -> "Stencil":
        beta, axes = problem.beta.on(cut), range(cut.grid.dimension)
        diffusion = tuple(beta if a == 1 else a * beta for a in problem.axis_factors)
        stencil = cls(cut.grid, order, diffusion, problem.sigma.on(cut))
        if problem.beta.piecewise_constant:
            return stencil
        if order == 2:
            pairs = [_flux_form(problem, cut, axis, beta) for axis in axes]
            return replace(
                stencil, diffusion=tuple(p[0] for p in pairs), drift=tuple(p[1] for p in pairs)
            )
        slopes = tuple(problem.beta.derivative(k).on(cut) for k in axes)
        return replace(stencil, drift=slopes, beta_slopes=slopes)

    def steep_point(self, cut: Cut) -> Floats | None:
        """A node at which beta changes more than its slopes at the nodes say, if there is one.

        A stencil above order 2 knows beta's variation through those slopes alone.
        """
        for axis, drift in enumerate(self.beta_slopes):
            nodes = np.flatnonzero(cut.unknown.ravel() & (cut.blocked & (2 << 2 * axis) == 0))
            ends = nodes, nodes + self.grid.strides[axis]
            (a, b), (da, db) = (
                [take(f, end) for end in ends] for f in (self.diffusion[axis], drift)
            )
            missed = np.abs(b - a - self.grid.spacing[axis] * (da + db) / 2) / np.minimum(a, b)
            if np.max(missed, initial=0) > 0.02:
                return self.grid.points(nodes[np.argmax(missed)])
        return None

    @property
    def half_width(self) -> int:
        return self.order // 2

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        distances, first, second = centred(self.order)
        axes, h = np.eye(self.grid.dimension, dtype=np.intp), self.grid.spacing
        terms = [
            Term(c, axes[k], distances, second / h[k] ** 2) for k, c in enumerate(self.diffusion)
        ]
        terms += [Term(c, axes[k], distances, first / h[k]) for k, c in enumerate(self.drift)]
        if self.cross:
            # δx² δy² is the second differences along both diagonals, less twice those on the axes.
            lines = (((1, 1), 1), ((1, -1), 1), ((1, 0), -2), ((0, 1), -2))
            terms += [Term(self.cross, np.array(s), distances, w * second) for s, w in lines]
        return tuple(terms)


def _flux_form(problem: Problem, cut: Cut, axis: int, beta: Nodal) -> tuple[Floats, Floats]:
    """Diffusion and drift that give (β₊(U₊ - U) - β₋(U - U₋))/h², with β at the midpoints.

    A midpoint next to an edge may lie beyond it, so there β and its slope at the node are used.
    """
    h, name = float(cut.grid.spacing[axis]), COORDINATES[axis]
    c = cut.crossings
    nodes = np.unique(c.node[(c.axis == axis) & (c.theta < 1)])
    side = cut.side.copy()
    side.ravel()[nodes] = 0
    regular = replace(cut, side=side, interface_nodes=nodes[:0])

    def shifted(by: float) -> Nodal:
        moved = {name: Formula.variable(name) + by}
        data = problem.beta.map(lambda formula: formula.substitute(**moved))
        return replace(data, positive=True).on(regular)

    behind, ahead = shifted(-h / 2), shifted(h / 2)
    diffusion, drift = np.asarray((ahead + behind) / 2), np.asarray((ahead - behind) / h)
    diffusion.ravel()[nodes] = np.ravel(beta)[nodes]
    slope = problem.beta.derivative(axis)
    drift.ravel()[nodes] = slope.at(cut.grid.points(nodes), cut.side.ravel()[nodes])
    return diffusion, drift
