"""Alternating directions: order 2 in space and time. Peaceman and Rachford (1955).

    (1 - k A₁/2) V     = (1 + k A₂/2) Uⁿ + k f/2
    (1 - k A₂/2) Uⁿ⁺¹  = (1 + k A₁/2) V  + k f/2

A₁ = a₁ δx²/hx², A₂ = a₂ δy²/hy², and f is taken at the half step. On the walls x = const,

    V = (1 + k A₂/2) gⁿ/2 + (1 - k A₂/2) gⁿ⁺¹/2,

which keeps order 2 when the boundary data change in time. Each direction's tridiagonal matrix is
factored once, and all of its lines are solved in one call.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from fdrun.arrays import EPSILON, Floats, Nodal, largest
from fdrun.drivers.initial import initial_field
from fdrun.drivers.solution import Observer, Solution
from fdrun.drivers.timeline import State, Timeline
from fdrun.geometry.grid import Grid
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.evolution import Evolution
from fdrun.solvers.base import Solved

_RINGING = (
    "the steps are too long to damp the roughness of the data, so the solution still rings and its "
    "error bars do not hold. Shorten time_step, or use a method with a damped start, such as mcq."
)


def alternate(evolution: Evolution, grid: Grid, observer: Observer) -> Solution:
    problem = evolution.problem
    beta, capacity = problem.beta.constant or 1.0, problem.capacity.constant or 1.0
    diffusivity = np.array(problem.axis_factors) * beta / capacity
    cut, steps = problem.cut(grid), evolution.steps(grid)
    k = evolution.end_time / steps
    c, boundary = cut.crossings, problem.boundary_of(cut)
    sides = [(c.axis == axis) & (c.direction == way) for axis in (0, 1) for way in (-1, 1)]

    def walls(t: float) -> list[Floats]:
        values = boundary.values(t)
        return [values[side] for side in sides]

    def heating(t: float) -> Nodal:
        values = problem.source.on(cut, t) / capacity
        return -values[1:-1, 1:-1] if isinstance(values, np.ndarray) else -values

    def function(inner: Floats, t: float | None = None) -> Reconstruction:
        trace = np.full(len(c), np.nan) if t is None else problem.trace(cut, t)
        return Reconstruction(cut, np.pad(inner, 1), trace, order=2)

    def solution_of(state: State) -> Solution:
        u = function(state.vector, state.time or None)
        rate = None if state.rate is None else function(state.rate)
        return Solution(u=u, solved=Solved(u.values.ravel(), "direct"), rate=rate)

    moving = any(condition.value.uses("t") for condition in problem.conditions)
    u, old, f = initial_field(evolution, cut)[1:-1, 1:-1], walls(0.0), heating(k / 2)
    peak, step = largest(u), _Step(diffusivity, grid, k)
    timeline = Timeline(evolution, solution_of, observer)
    timeline.reach(State(0.0, u))
    for start, end in itertools.pairwise(np.linspace(0, evolution.end_time, steps + 1)):
        new = walls(end) if moving else old
        f = heating((start + end) / 2) if problem.source.uses("t") else f
        before, u = u, step(u, f, old, new)
        timeline.step(State(start, before), State(end, u))
        old, peak = new, max(peak, largest(u))
    stiffness = k * diffusivity.max() / grid.spacing.min() ** 2
    rate = step.diffusion(u, old) + heating(evolution.end_time)
    return replace(
        solution_of(State(evolution.end_time, u, rate)),
        snapshots=tuple(timeline.snapshots),
        time_steps=steps,
        noise=EPSILON * peak * steps * (10 + 2 * stiffness),
        warnings=(_RINGING,) if largest(u) > 1e-9 * peak and step.rings(before, u, f) else (),
    )


class _Step:
    def __init__(self, diffusivity: Floats, grid: Grid, k: float) -> None:
        self.k = k
        self.mu = k / 2 * diffusivity / grid.spacing**2
        self.along_x, self.along_y = (_lines(self.mu[a], grid.intervals[a] - 1) for a in (0, 1))

    def __call__(self, u: Floats, f: Nodal, old: list[Floats], new: list[Floats]) -> Floats:
        """`old` and `new` hold the data on the left, right, bottom and top walls."""
        (mu_x, mu_y), heating = self.mu, self.k / 2 * f
        first = (1 - 2 * mu_y) * u + heating
        first[:, 1:] += mu_y * u[:, :-1]
        first[:, :-1] += mu_y * u[:, 1:]
        first[:, 0] += mu_y * old[2]
        first[:, -1] += mu_y * old[3]
        right = first.copy(order="F")
        for row, before, after in ((0, old[0], new[0]), (-1, old[1], new[1])):
            right[row] += mu_x / 2 * (before + after + mu_y * _bend(before - after))
        # By the first equation, (1 + k A₁/2) V is 2V less that equation's right-hand side.
        second = np.ascontiguousarray(2 * self.along_x(right) - first + heating)
        second[:, 0] += mu_y * new[2]
        second[:, -1] += mu_y * new[3]
        return self.along_y(second.T).T

    def diffusion(self, u: Floats, walls: list[Floats]) -> Floats:
        """(A₁ + A₂) u"""
        along_x = np.diff(np.vstack([walls[0], u, walls[1]]), 2, axis=0)
        along_y = np.diff(np.column_stack([walls[2], u, walls[3]]), 2, axis=1)
        return np.asarray(2 / self.k * (self.mu[0] * along_x + self.mu[1] * along_y))

    def rings(self, before: Floats, u: Floats, f: Nodal) -> bool:
        """Whether u holds short waves that the equation would long have damped.

        For a smooth solution, k(Au + f) is the last step's change. For those waves it dwarfs u.
        """
        spreading = self.mu[0] * np.diff(u, 2, axis=0)[:, 1:-1] + self.mu[1] * np.diff(u, 2)[1:-1]
        excess = 2 * spreading + (self.k * f - (u - before))[1:-1, 1:-1]
        return largest(excess) > max(largest(u), largest(before))


def _lines(mu: float, count: int) -> Callable[[Floats], Floats]:
    """Solves (1 - mu δ²) x = b for every column of b."""
    if count == 1:
        return lambda b: b / (1 + 2 * mu)
    diagonal, beside, _ = lapack.dpttrf(np.full(count, 1 + 2 * mu), np.full(count - 1, -mu))
    return lambda b: np.asarray(lapack.dpttrs(diagonal, beside, b, overwrite_b=True)[0])


def _bend(wall: Floats) -> Floats:
    """δ² along a wall. Its ends are extrapolated, since the data may jump at a corner."""
    if len(wall) < 3:
        return np.zeros(len(wall))
    bend = np.diff(wall, 2)
    ends = 2 * bend[[0, -1]] - bend[[1, -2]] if len(bend) > 1 else bend[[0, 0]]
    return np.concatenate([ends[:1], bend, ends[1:]])
