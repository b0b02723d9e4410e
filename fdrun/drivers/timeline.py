"""What the drivers in time share: the system at each time, and the states that they hand back."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrun import clock, limits
from fdrun.arrays import Floats, largest
from fdrun.drivers.solution import Moment, Observer, Solution
from fdrun.errors import SolveError
from fdrun.formulas import Expr
from fdrun.immutable import immutable
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.solvers.base import Solved

GROWING_MODE = (
    "the boundary closure has a growing mode on this grid, so the time stepping is unstable. Use a "
    "finer grid, or a method of lower order."
)


@immutable
class State:
    time: float
    vector: Floats
    rate: Floats | None = None
    """u_t, just before that time."""
    error: float | None = None
    """An estimate of the largest error in the vector that the steps have made so far."""


def check_growth(vector: Floats, t: float) -> None:
    if not largest(vector) < limits.MAGNITUDE:
        raise SolveError(
            f"the solution blows up: by t = {t:.6g} it exceeds {limits.MAGNITUDE:g}. A negative "
            "sigma, or a Robin condition with a and b of opposite signs, makes heat grow by "
            "itself. Check their signs, or end the run sooner."
        )


def can_grow(system: Discretisation) -> bool:
    """Whether the equation itself can make heat grow, with no source."""
    a, b = system.problem.boundary_of(system.cut).coefficients()
    return bool(np.any(a * b < 0) or np.min(system.sample(system.problem.sigma)) < 0)


class Systems:
    """The discretisation at each time. It is made afresh only when a coefficient has changed."""

    def __init__(
        self, evolution: Evolution, discretise: Callable[[Problem], Discretisation]
    ) -> None:
        self.evolution, self._discretise = evolution, discretise
        self.final = discretise(evolution.final)
        self._latest: tuple[tuple[Expr, ...], Discretisation]
        self._latest = evolution.coefficients_at(evolution.final.time), self.final

    def at(self, t: float) -> Discretisation:
        if not self.evolution.coefficients_move:
            return self.final
        if (key := self.evolution.coefficients_at(t)) != self._latest[0]:
            system = self._discretise(self.evolution.at(t))
            if not np.array_equal(system.operator.points(), self.final.operator.points()):
                raise SolveError(
                    "the coefficients change in time so that the patches would have to move, which "
                    "fdrun cannot do. Name a method without 'refine', such as lsq4 or fv."
                )
            self._latest = key, system
        return self._latest[1]


class Timeline:
    """Takes the states in order. It keeps the snapshots, and passes the history on."""

    def __init__(
        self, evolution: Evolution, solution_of: Callable[[State], Solution], observer: Observer
    ) -> None:
        self._evolution, self._solution_of, self._observer = evolution, solution_of, observer
        self._history = set(evolution.times if observer.record else ())
        self._waiting = sorted({*self._history, *evolution.snapshots}, reverse=True)
        self._earlier: State | None = None
        self.snapshots: list[tuple[float, Reconstruction]] = []

    def reach(self, state: State) -> None:
        """A state at one of the evolution's `stops`."""
        if self._waiting and self._waiting[-1] == state.time:
            self._waiting.pop()
            with clock.untimed():  # A run's `seconds` are those of solving.
                if state.time in self._evolution.snapshots:
                    kept = self._solution_of(replace(state, vector=state.vector.copy()))
                    self.snapshots.append((state.time, kept.u))
                if self._observer.record and state.time in self._history:
                    self._observer.record(self._moment(state))
        self._observer.progress(state.time)

    def _moment(self, state: State) -> Moment:
        factors = self._evolution.linear_factors(state.time)
        parts: tuple[Floats, ...] = ()
        if state.rate is not None and factors is not None:
            parts = (state.vector, state.rate, *factors[:, None])
        static = not (self._evolution.data_move or self._evolution.coefficients_move)
        key_time = state.time in (*self._evolution.snapshots, self._evolution.end_time)
        solution = functools.partial(self._solution_of, state)
        return Moment(state.time, solution, parts, state.error or 0.0, static, key_time)

    def step(self, before: State, after: State) -> None:
        """A fixed step. Between its ends u is taken to be linear, which is of second order too."""
        while self._waiting and self._waiting[-1] <= after.time * (1 + 1e-12):
            time = self._waiting[-1]
            with clock.untimed():  # These states are for the history, and no part of solving.
                share = min((time - before.time) / (after.time - before.time), 1.0)
                vector = (1 - share) * before.vector + share * after.vector
                self.reach(State(time, vector, self.rate(before, after, time)))
        self._observer.progress(after.time)
        if after.time < self._evolution.end_time * (1 - 1e-12):
            self._earlier = before

    def rate(self, before: State, after: State, t: float) -> Floats:
        """The slope of the parabola through the ends of the latest two steps."""
        slope = (after.vector - before.vector) / (after.time - before.time)
        if (first := self._earlier) is None:
            return slope
        earlier_slope = (before.vector - first.vector) / (before.time - first.time)
        bend = (slope - earlier_slope) / (after.time - first.time)
        return slope + bend * (2 * t - before.time - after.time)


def solution_of(systems: Systems, state: State) -> Solution:
    """At t = 0 the data on the walls need not agree with u, so they are left out of it."""
    t, rate = systems.evolution.just_before(state.time), state.rate
    system = systems.at(t)
    return Solution(
        u=system.function(state.vector, t or None),
        solved=Solved(state.vector, ""),
        discretisation=system,
        rate=None if rate is None else system.function(rate, None),
        flows=None if rate is None else system.flows(state.vector, t, rate),
        time_error=state.error,
    )
