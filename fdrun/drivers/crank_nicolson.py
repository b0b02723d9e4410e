"""Crank-Nicolson in time, on any method's operator L: second order.

    (2/k - L) V = 2 Uⁿ/k + (fⁿ + fⁿ⁺¹)/2,    Uⁿ⁺¹ = 2V - Uⁿ

Crank-Nicolson hardly damps the shortest waves, so rough initial data would ring. The first two
steps are therefore four half steps of backward Euler (Rannacher 1984). They have the same matrix,
so one factorisation serves every step.
"""

from dataclasses import replace

import numpy as np

from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.solution import LinearSolve, Solution
from fdrun.drivers.timeline import Snapshots, initial_field
from fdrun.errors import SolveError
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.evolution import Evolution
from fdrun.solvers.base import Inverse, Solver

_DAMPED_STEPS = 2


def march(system: Discretisation, evolution: Evolution, solver: Solver) -> Solution:
    problem, cut = system.problem, system.cut
    steps = evolution.steps(cut.grid)
    k = evolution.end_time / steps
    operator = system.operator.plus_reaction(2 / k * system.mass)
    inverse = solver.prepare(operator, solves=steps + _DAMPED_STEPS)
    a, b = problem.boundary_of(cut).coefficients()
    if np.all(a * b >= 0):
        _check_stability(system, inverse, k, steps)

    moving = problem.source.uses("t") or any(c.value.uses("t") for c in problem.conditions)
    u, snapshots = initial_field(evolution, cut).ravel(), Snapshots(evolution)
    damped = min(_DAMPED_STEPS, steps)
    times = k * np.concatenate([np.arange(2 * damped) / 2, np.arange(damped, steps + 1)])
    old, iterations, error, peak = system.forcing(times[1]), 0, 0.0, largest(u)
    for step in range(1, len(times)):
        new = system.forcing(times[step]) if moving else old
        euler = step <= 2 * damped
        right_side = (new if euler else (old + new) / 2) - 2 / k * system.mass * u
        solved = inverse(right_side)
        after = solved.values if euler else 2 * solved.values - u
        snapshots.step(times[step - 1], times[step], u, after)
        u, old = after, new
        iterations, error = iterations + (solved.iterations or 0), error + solved.error
        peak = max(peak, largest(u))
    return Solution(
        u=system.function(u, evolution.end_time),
        solved=replace(solved, values=u, iterations=iterations or None, error=error),
        discretisation=system,
        last_solve=LinearSolve(operator, right_side, solved.values),
        rate=system.function((system.operator.apply(u) - old) / system.mass, None),
        snapshots=tuple((t, system.function(vector, None)) for t, vector in snapshots.taken),
        time_steps=steps,
        noise=EPSILON * peak * (100 + 10 * steps),
    )


def _check_stability(system: Discretisation, inverse: Inverse, k: float, steps: int) -> None:
    """Heat cannot grow by itself, but a closure on too coarse a grid can have a growing mode."""
    unknown = system.operator.unknown
    noise: Floats = np.random.default_rng(0).uniform(-1, 1, unknown.shape) * unknown
    for _ in range(min(steps, 40) if np.count_nonzero(unknown) < 20_000 else 0):
        noise = 2 * inverse(-2 / k * system.mass * noise, rough=True).values - noise
    if not largest(noise) < 100:
        raise SolveError(
            "the boundary closure has a growing mode on this grid, so the time stepping is "
            "unstable. Use a finer grid, or a method of lower order."
        )
