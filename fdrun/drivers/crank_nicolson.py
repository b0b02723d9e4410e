"""Crank-Nicolson in time, on any method's operator L: second order.

    (2/k - L) V = 2 Uⁿ/k + (fⁿ + fⁿ⁺¹)/2,    Uⁿ⁺¹ = 2V - Uⁿ

Crank-Nicolson hardly damps the shortest waves, so rough initial data would ring. The first two
steps are therefore four half steps of backward Euler (Rannacher 1984). They have the same matrix,
so one factorisation serves every step.
"""

from dataclasses import replace

import numpy as np

from fdrun.arrays import EPSILON, Bools, Floats, Nodal, largest
from fdrun.drivers.solution import Solution, dirichlet_trace
from fdrun.drivers.timeline import Snapshots, initial_field
from fdrun.errors import SolveError
from fdrun.operators.operator import LinearSystem
from fdrun.problems.kinds import Heat
from fdrun.solvers.base import Inverse, Solver

_DAMPED_STEPS = 2


def march(problem: Heat, system: LinearSystem, solver: Solver) -> Solution:
    cut = system.operator.cut
    steps = problem.steps(cut.grid)
    k = problem.end_time / steps
    system = replace(system, operator=system.operator.plus_reaction(2 / k))
    inverse = solver.prepare(system.operator, solves=steps + _DAMPED_STEPS)
    boundary = problem.boundary_of(cut)
    a, b = boundary.coefficients()
    if np.all(a * b >= 0):
        _check_stability(inverse, cut.unknown, k, steps)

    def forcing(t: float) -> tuple[Nodal, Floats]:
        return problem.source.on(cut, t), boundary.values(t)

    moving = problem.source.uses("t") or any(c.value.uses("t") for c in problem.conditions)
    u, snapshots = initial_field(problem, cut), Snapshots(problem)
    damped = min(_DAMPED_STEPS, steps)
    times = k * np.concatenate([np.arange(2 * damped) / 2, np.arange(damped, steps + 1)])
    old, iterations, error, peak = forcing(times[1]), 0, 0.0, largest(u)
    for step in range(1, len(times)):
        new = forcing(times[step]) if moving else old
        euler = step <= 2 * damped
        source, data = new if euler else ((old[0] + new[0]) / 2, (old[1] + new[1]) / 2)
        system = replace(system, source=-2 / k * u - source * cut.unknown, data=data)
        solved = inverse(system.right_side())
        after = solved.values if euler else 2 * solved.values - u
        snapshots.step(times[step - 1], times[step], u, after)
        u, old = after, new
        iterations, error = iterations + (solved.iterations or 0), error + solved.error
        peak = max(peak, largest(u))
    return Solution(
        cut,
        replace(solved, values=u, iterations=iterations or None, error=error),
        dirichlet_trace(problem, cut),
        system,
        stage=solved.values,
        snapshots=tuple(snapshots.taken),
        time_steps=steps,
        noise=EPSILON * peak * (100 + 10 * steps),
    )


def _check_stability(inverse: Inverse, unknown: Bools, k: float, steps: int) -> None:
    """Heat cannot grow by itself, but a closure on too coarse a grid can have a growing mode."""
    noise = np.random.default_rng(0).uniform(-1, 1, unknown.shape) * unknown
    for _ in range(min(steps, 40) if np.count_nonzero(unknown) < 20_000 else 0):
        noise = 2 * inverse(-2 / k * noise, rough=True).values - noise
    if not largest(noise) < 100:
        raise SolveError(
            "the boundary closure has a growing mode on this grid, so the time stepping is "
            "unstable. Use a finer grid, or a method of lower order."
        )
