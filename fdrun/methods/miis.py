"""The simplified immersed interface method: order 2. Othechar (2013), section 5.3.

    U_{j+1} = g + d u' + d² u''/2,    d = (1 - θ) h

The derivatives are those along the grid line, at the boundary. By default they come from the
cubic through g and three nodes; a parabola would merely give `mcq`. The thesis takes them from
the exact solution, which no real problem supplies: that is the labelled mode `flux: exact`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdrun.geometry.cut import Cut
from fdrun.methods.base import GhostMethod, Reach, ghost_system, register_method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.fornberg import fornberg
from fdrun.operators.ghosts import Ghosts
from fdrun.problems.diffusion import Problem


@register_method
@dataclass(frozen=True)
class SimplifiedInterface(GhostMethod):
    """A Taylor expansion from the boundary, one axis at a time."""

    name = "miis"
    order = 2
    reach = Reach(kinds=("elliptic", "pipe"), dimensions=(1, 2))

    flux: Literal["estimated", "exact"] = "estimated"

    @property
    def reads_exact(self) -> bool:
        return self.flux == "exact"

    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        line, theta = cut.line(4), cut.crossings.theta
        value, first, second = fornberg(line.positions, theta, 2, line.count)
        d = (1 - theta)[:, None]
        return Ghosts.along(cut, line, value + d * first + d**2 / 2 * second)

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        if not self.reads_exact:
            return super().discretise(problem, cut)
        assert problem.revealed is not None
        c, boundary = cut.crossings, problem.boundary_of(cut)
        d = (1 - c.theta) * c.direction * cut.grid.spacing[c.axis]
        ghost = boundary.values()
        for axis in range(cut.grid.dimension):
            which = np.flatnonzero((c.axis == axis) & (c.theta < 1))
            slope = problem.revealed.derivative(axis)
            first, second = (boundary.evaluate(u, which) for u in (slope, slope.derivative(axis)))
            ghost[which] += d[which] * first + d[which] ** 2 / 2 * second
        return ghost_system(
            problem, cut, Ghosts.along(cut, cut.line(1), np.ones(len(c))), data=lambda t: ghost
        )
