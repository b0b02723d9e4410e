"""A nonlinear problem in time. Each step is one solve by Newton's method, from an extrapolation.

With no `time_step`, the steps are those of `bdf.py`, and one whose solve fails is shortened. With
one, they are those of `crank_nicolson.py`: four half steps of backward Euler, then the trapezoidal
rule. The operator is never made again, whatever depends on t.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fdrun import limits
from fdrun.arrays import Floats, largest
from fdrun.drivers.bdf import Stepper
from fdrun.drivers.controlled import StepTolerance, size_from_data
from fdrun.drivers.crank_nicolson import DAMPED_STEPS
from fdrun.drivers.initial import Start, initial_vector, with_moments
from fdrun.drivers.newton import Newton, NotConvergedError
from fdrun.drivers.nonlinear_solution import magnification, solution_at
from fdrun.drivers.residual import Equations, OutOfRangeError
from fdrun.drivers.solution import Observer, Solution
from fdrun.drivers.timeline import State, Timeline
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.solvers.base import Solver

MANY_SOLVES = 100
_OF_CORRECTION, _OF_FIXED_STEP, _ROUND_OFF = 0.003, 1e-13, 2e-15
"""What a solve may leave: of a controlled step's correction, as in `bdf.py`, or else of u."""
_OF_SHORTEST_TIME = 1e-6
_WITH_FANS = 30.0
"""The leeway of early steps where most of their error lies at points that hold almost no heat."""
_STEPS_OF_NEWTON = 6
"""A controlled step that needs more is too long."""


def follow_nonlinear(
    frozen: Discretisation,
    evolution: Evolution,
    solver: Solver,
    observer: Observer,
    stand_in: Callable[[float], Problem],
) -> Solution:
    """`frozen` is a method's discretisation of the frozen problem."""
    assert evolution.nonlinear is not None
    equations = Equations(evolution.nonlinear, frozen, timed=True)
    newton = Newton(equations, solver, MANY_SOLVES)

    def solution_of(state: State) -> Solution:
        t = evolution.just_before(state.time)
        rate = 0 * state.vector if state.rate is None else state.rate
        iterate = equations.at(state.vector, t, rate, edges=state.rate is not None)
        error = state.error and state.error * magnification(iterate)
        return replace(solution_at(iterate, stand_in(state.time), state.rate), time_error=error)

    timeline, corrector = Timeline(evolution, solution_of, observer), NewtonCorrector(newton)
    as_given, start = _start(equations, evolution)
    state = State(0.0, as_given, error=0.0 if evolution.time_step is None else None)
    try:
        timeline.reach(state)
        state = replace(state, vector=start.vector)
        if evolution.time_step is None:
            size = functools.partial(size_from_data, equations.system, evolution.schedule, solver)
            tolerance = StepTolerance(frozen, evolution.schedule, size)
            stepper = Stepper(corrector, evolution.schedule, tolerance, observer.progress)
            for state in stepper.march(state, evolution.stops[1:]):  # noqa: B020
                timeline.reach(state)
            steps = stepper.steps
        else:
            steps = evolution.steps(frozen.cut.grid)
            for after in _fixed_steps(newton, state, evolution.end_time, steps):
                timeline.step(state, after)
                state = (
                    replace(after, rate=timeline.rate(state, after, after.time))
                    if after.time == evolution.end_time
                    else after
                )
        solution = solution_of(state)
    except OutOfRangeError as error:
        raise SolveError(f"by t = {state.time:.6g}, {error}. {_OUT_OF_RANGE}") from None
    precondition, orders = newton.precondition, (solution.highest_order, start.highest_order)
    solved = replace(precondition.latest, values=state.vector, error=0.0)
    fixed_noise = 10 * _OF_FIXED_STEP * steps * largest(state.vector)
    return replace(
        solution,
        solved=replace(solved, iterations=precondition.iterations or None),
        snapshots=tuple(timeline.snapshots),
        time_steps=steps,
        noise=solution.noise + (0.0 if evolution.time_step is None else fixed_noise),
        highest_order=min(filter(None, orders), default=None),
        warnings=start.warnings,
    )


_OUT_OF_RANGE = (
    "Correct the formula, or keep u within its range. Beside a steep front a grid overshoots a "
    "little: for that, bound the formula with max, or use a finer grid or the method fv."
)


def _start(equations: Equations, evolution: Evolution) -> tuple[Floats, Start]:
    """w from the initial data as they are given, and as the steps start from them."""
    system, kirchhoff = equations.system, equations.nonlinear.kirchhoff

    def transformed(u: Floats) -> Floats:
        unknown = system.operator.unknown
        return system.operator.spread(kirchhoff.forward(equations.all_sites, u[unknown], 0.0))

    u = initial_vector(evolution, system)
    as_given, start = transformed(u), Start(u)
    if evolution.time_step is None or system.operator.extras:
        start = with_moments(u, evolution, system)
    try:
        w = transformed(start.vector)
        equations.at(w, 0.0, 0 * w, edges=False).check_capacity()
    except (IllPosedError, OutOfRangeError):  # Keeping the moments of a jump overshoots it.
        return as_given, Start(as_given, highest_order=2)
    return as_given, replace(start, vector=w)


class NewtonCorrector:
    """What the steps of `bdf.py` need."""

    def __init__(self, newton: Newton) -> None:
        self._newton, self.can_grow, self.trouble = newton, False, ""
        self._mass: Floats | None = None
        # A step in which u changes much gains or loses heat, and that error never dies out.
        equations = newton.equations
        self.longest_start = _OF_SHORTEST_TIME * _shortest_time(equations)
        in_plane = equations.system.cut.grid.dimension == 2
        self.leeway = _WITH_FANS if in_plane and equations.operator.extras else 1.0

    def __call__(self, t: float, shift: float, u: Floats, rate: Floats) -> Floats | None:
        def tolerance(w: Floats) -> float:
            return max(_OF_CORRECTION * largest(w - u), _ROUND_OFF * largest(w))

        # A step from rest has no extrapolation to start from.
        most = _STEPS_OF_NEWTON if rate.any() else 10 * _STEPS_OF_NEWTON
        try:
            iterate = self._newton.solve(u, t, tolerance, rate, shift, most).iterate
        except NotConvergedError as error:
            self.trouble = f"{error}. {_OUT_OF_RANGE}" if "' is not " in str(error) else ""
            return None
        self.can_grow, self.trouble = iterate.feeds_itself(), ""
        self._mass = shift * iterate.mass()
        if not largest(iterate.u[0]) < limits.MAGNITUDE:
            raise SolveError(
                f"the solution blows up: by t = {t:.6g} it exceeds {limits.MAGNITUDE:g}. Check the "
                "signs of the terms with u, or end the run sooner."
            )
        return iterate.w - u

    def damped(self, vector: Floats) -> Floats:
        assert self._mass is not None
        precondition = self._newton.precondition
        return precondition(-np.minimum(self._mass, precondition.diagonal) * vector)


def _shortest_time(equations: Equations) -> float:
    """That of conduction across one cell, or of the reaction if it is faster."""
    problem = equations.nonlinear.linearised
    beta, sigma, capacity = (
        equations.sites.values(data, 0.0)
        for data in (problem.beta, problem.sigma, problem.capacity)
    )
    rates = beta * max(problem.axis_factors) / equations.system.cut.grid.h**2 + np.abs(sigma)
    return float(np.min(capacity / rates))


def _fixed_steps(newton: Newton, state: State, end_time: float, steps: int) -> Iterator[State]:
    k, damped = end_time / steps, min(DAMPED_STEPS, steps)
    times = k * np.concatenate([np.arange(2 * damped) / 2, np.arange(damped, steps + 1)])
    times[-1], w, rate = end_time, state.vector, 0 * state.vector
    for step, t in enumerate(times[1:].tolist(), 1):
        # Euler has w_t = (2/k) (w - w_old), and the trapezoidal rule that less the old w_t.
        at_old = 0 * rate if step <= 2 * damped else -rate
        try:
            new = newton.solve(w, t, lambda w: _OF_FIXED_STEP * largest(w), at_old, 2 / k).iterate.w
        except NotConvergedError as error:
            raise SolveError(
                f"Newton's method did not converge in the step to t = {t:.6g}: {error}. Give a "
                "shorter time_step, or remove it so that fdrun controls the steps."
            ) from None
        w, rate = new, at_old + 2 / k * (new - w)
        yield State(t, w)
