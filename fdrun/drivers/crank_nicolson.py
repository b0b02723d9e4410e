"""Crank-Nicolson in time, on any method's operator A and mass M: second order, with fixed steps.

    (2M/k - A) V = 2M Uⁿ/k + (fⁿ + fⁿ⁺¹)/2,    Uⁿ⁺¹ = 2V - Uⁿ

Crank-Nicolson hardly damps the shortest waves, so rough initial data would ring. The first two
steps are therefore four half steps of backward Euler (Rannacher 1984). They have the same matrix,
so one factorisation serves every step. Coefficients that depend on t are taken at the time of V.
"""

import functools
from dataclasses import replace

import numpy as np

from fdrun.arrays import EPSILON, Floats, largest
from fdrun.drivers.initial import Start, initial_vector, with_moments
from fdrun.drivers.solution import LinearSolve, Observer, Solution
from fdrun.drivers.timeline import (
    GROWING_MODE,
    State,
    Systems,
    Timeline,
    can_grow,
    check_growth,
    solution_of,
)
from fdrun.errors import SolveError
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.evolution import Evolution
from fdrun.solvers.base import Inverse, Solver

DAMPED_STEPS = 2


def march(systems: Systems, evolution: Evolution, solver: Solver, observer: Observer) -> Solution:
    steps = evolution.steps(systems.final.cut.grid)
    k, damped = evolution.end_time / steps, min(DAMPED_STEPS, steps)
    times = k * np.concatenate([np.arange(2 * damped) / 2, np.arange(damped, steps + 1)])
    timeline = Timeline(evolution, functools.partial(solution_of, systems), observer)
    after = State(0.0, initial_vector(evolution, systems.final))
    timeline.reach(after)
    start = Start(after.vector)
    if systems.final.operator.extras:  # On the grid alone, means over cells suit second order.
        start = with_moments(after.vector, evolution, systems.final)
        after = State(0.0, start.vector)

    system, iterations, error, peak = None, 0, 0.0, largest(after.vector)
    for step in range(1, len(times)):
        before, euler = after, step <= 2 * damped
        current = systems.at(times[step] if euler else times[step] - k / 2)
        if current is not system:
            system, operator = current, current.operator.plus_reaction(2 / k * current.mass)
            inverse = solver.prepare(operator, solves=steps + DAMPED_STEPS)
            old = system.forcing(times[step] if euler else times[step - 1])
            if step == 1 and not can_grow(system):
                _check_stability(system, inverse, k, steps)
        new = system.forcing(times[step]) if evolution.data_move else old
        right_side = (new if euler else (old + new) / 2) - 2 / k * system.mass * before.vector
        solved = inverse(right_side)
        after = State(times[step], solved.values if euler else 2 * solved.values - before.vector)
        check_growth(after.vector, after.time)
        timeline.step(before, after)
        iterations, error = iterations + (solved.iterations or 0), error + solved.error
        old, peak = new, max(peak, largest(after.vector))

    rate = timeline.rate(before, after, after.time)
    return replace(
        solution_of(systems, State(evolution.end_time, after.vector, rate)),
        solved=replace(solved, values=after.vector, iterations=iterations or None, error=error),
        last_solve=LinearSolve(operator, right_side, solved.values),
        snapshots=tuple(timeline.snapshots),
        time_steps=steps,
        noise=EPSILON * peak * (100 + 10 * steps),
        highest_order=start.highest_order,
        warnings=start.warnings,
    )


def _check_stability(system: Discretisation, inverse: Inverse, k: float, steps: int) -> None:
    """Heat cannot grow by itself, but a closure on too coarse a grid can have a growing mode."""
    unknown = system.operator.unknown
    noise: Floats = np.random.default_rng(0).uniform(-1, 1, unknown.shape) * unknown
    for _ in range(min(steps, 40) if np.count_nonzero(unknown) < 20_000 else 0):
        noise = 2 * inverse(-2 / k * system.mass * noise, rough=True).values - noise
    if not largest(noise * (system.mass != 0)) < 100:
        raise SolveError(GROWING_MODE)
