"""Alternating directions: order 2 in space and time. Peaceman and Rachford (1955).

    (1 - k A₁/2) V     = (1 + k A₂/2) Uⁿ + k f/2
    (1 - k A₂/2) Uⁿ⁺¹  = (1 + k A₁/2) V  + k f/2

A₁ = a₁ δx²/hx², A₂ = a₂ δy²/hy², and f is taken at the half step. On the walls x = const,

    V = (1 + k A₂/2) gⁿ/2 + (1 - k A₂/2) gⁿ⁺¹/2,

which keeps order 2 when the boundary data change in time. Each direction's tridiagonal matrix is
factored once, and all of its lines are solved in one call.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from fdrun.arrays import EPSILON, Floats, largest
from fdrun.errors import ConfigError
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.methods.base import Method, Reach, register_method
from fdrun.methods.solution import Solution, dirichlet_trace
from fdrun.methods.timeline import Snapshots, initial_field
from fdrun.operators.operator import LinearSystem
from fdrun.problems.kinds import Elliptic, Heat, Problem
from fdrun.solvers.base import Solved, Solver


@register_method
class PeacemanRachford(Method):
    """Alternating directions on the box: tridiagonal solves only."""

    name = "adi"
    order = 2
    reach = Reach(kinds=("heat",), dimensions=(2,), domains=False)
    uses_solver = False

    def discretise(self, problem: Elliptic, cut: Cut) -> LinearSystem:
        raise ConfigError("adi splits its operator by axis. For the matrix, use the method mcq.")

    def solve(self, problem: Problem, grid: Grid, solver: Solver) -> Solution:
        assert isinstance(problem, Heat)
        cut, steps = problem.cut(grid), problem.steps(grid)
        k = problem.end_time / steps
        mu = k / 2 * np.array(problem.diffusivity) / grid.spacing**2
        along_x, along_y = (_lines(mu[axis], grid.intervals[axis] - 1) for axis in (0, 1))
        c, boundary = cut.crossings, problem.boundary_of(cut)
        sides = [(c.axis == axis) & (c.direction == way) for axis in (0, 1) for way in (-1, 1)]

        def walls(t: float) -> list[Floats]:
            values = boundary.values(t)
            return [values[side] for side in sides]

        moving = any(condition.value.uses("t") for condition in problem.conditions)
        u, old = initial_field(problem, cut)[1:-1, 1:-1], walls(0.0)
        snapshots, peak, heating = Snapshots(problem), largest(u), None
        for step in range(steps):
            new = walls((step + 1) * k) if moving else old
            if heating is None or problem.source.uses("t"):
                source = problem.source.on(cut, (step + 0.5) * k)
                heating = k / 2 * np.broadcast_to(source, grid.shape)[1:-1, 1:-1]
            first = (1 - 2 * mu[1]) * u + heating
            first[:, 1:] += mu[1] * u[:, :-1]
            first[:, :-1] += mu[1] * u[:, 1:]
            first[:, 0] += mu[1] * old[2]
            first[:, -1] += mu[1] * old[3]
            right = first.copy(order="F")
            for row, before, after in ((0, old[0], new[0]), (-1, old[1], new[1])):
                right[row] += mu[0] / 2 * (before + after + mu[1] * _bend(before - after))
            # By the first equation, (1 + k A₁/2) V is 2V less that equation's right-hand side.
            second = np.ascontiguousarray(2 * along_x(right) - first + heating)
            second[:, 0] += mu[1] * new[2]
            second[:, -1] += mu[1] * new[3]
            after = along_y(second.T).T
            snapshots.step(step * k, (step + 1) * k, u, after)
            u, old, peak = after, new, max(peak, largest(after))
        return Solution(
            cut,
            Solved(np.pad(u, 1), "direct"),
            dirichlet_trace(problem, cut),
            snapshots=tuple((t, np.pad(field, 1)) for t, field in snapshots.taken),
            time_steps=steps,
            noise=EPSILON * peak * steps * (10 + 4 * mu.max()),
        )


def _lines(mu: float, count: int) -> Callable[[Floats], Floats]:
    """Solves (1 - mu δ²) x = b for every column of b."""
    factor = cholesky_banded(np.tile([[-mu], [1 + 2 * mu]], count))
    return lambda b: cho_solve_banded((factor, False), b, overwrite_b=True, check_finite=False)


def _bend(wall: Floats) -> Floats:
    """δ² along a wall. Its ends are extrapolated, since the data may jump at a corner."""
    if len(wall) < 3:
        return np.zeros(len(wall))
    return np.pad(np.diff(wall, 2), 1, mode="reflect", reflect_type="odd")
