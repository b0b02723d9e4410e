"""What a problem in time has beside its equation: a start, an end, and the times between."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fdrun.arrays import Floats
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import COORDINATES, NORMAL, variables
from fdrun.formulas.program import Program
from fdrun.geometry.grid import Grid
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import Nonlinear
from fdrun.problems.schedule import SAME_TIME, Schedule, plan
from fdrun.problems.switches import Places, branch_levels
from fdrun.problems.time_factors import at_time, time_factors, with_number

_KEPT_PROBLEMS = 256
_PLACES = 12
"""Data whose variables do not separate are watched at this many nodes, and as many wall points."""


@dataclass(frozen=True, kw_only=True)
class Evolution:
    problem: Problem
    """Its coefficients may depend on t. Methods and measures are given `at(t)`."""
    initial: Data
    sampling: Literal["average", "point"]
    end_time: float
    time_step: Formula | None
    snapshots: tuple[float, ...]
    times: tuple[float, ...]
    """Of the history, in order. The snapshots' are among them."""
    nonlinear: Nonlinear | None = None
    """If the data depend on u. `problem` then only stands in for it."""

    def longest_step(self, grid: Grid) -> float:
        """For a method with fixed steps."""
        if self.time_step is None:
            return self.end_time / max(grid.intervals)
        return float(self.time_step(np.zeros((1, 1)), h=grid.h)[0])

    def steps(self, grid: Grid) -> int:
        """The fewest equal steps, none longer than `time_step`, that end at `end_time`."""
        return max(math.ceil(self.end_time / self.longest_step(grid) * (1 - 1e-12)), 1)

    @cached_property
    def stops(self) -> Floats:
        """The times at which the solution is needed, with both ends of the run."""
        return np.unique([0.0, *self.times, self.end_time])

    @cached_property
    def coefficients_move(self) -> bool:
        return any(data.uses("t") for data in coefficients(self.problem))

    @cached_property
    def data_move(self) -> bool:
        return any(data.uses("t") for data in forcing_data(self.problem))

    def just_before(self, t: float) -> float:
        """The time at which to read the data that go with the solution at t.

        Where the data switch at the very time of a result, the solution has not yet felt it.
        """
        tiny = 2 * SAME_TIME * self.end_time
        if self.time_step is not None or t <= tiny:
            return t
        around = {"t": np.array([t - tiny, t, t + tiny])}
        for level, whole in self._switching_levels:
            if np.ptp((np.floor if whole else np.sign)(level.run(around))):
                return t - tiny
        return t

    @cached_property
    def _moving(self) -> list[Formula]:
        problem = self.nonlinear.problem if self.nonlinear else self.problem
        every = (*coefficients(problem), *forcing_data(problem))
        moving = [f for data in every for f in data.distinct if "t" in f.program.variables]
        values = self.nonlinear.some_values if self.nonlinear else [0.0]
        at_values = {f.expr: f for u in values for f in (with_number(g, "u", u) for g in moving)}
        return moving if self.nonlinear is None else list(at_values.values())

    @cached_property
    def _switching_levels(self) -> list[tuple[Program, bool]]:
        levels = branch_levels([formula.expr for formula in self._moving])
        return [(Program(level), whole) for level, whole in levels if variables(level) == {"t"}]

    @cached_property
    def _factors(self) -> list[Program] | None:
        factors = None if self.coefficients_move or self.nonlinear else time_factors(self._moving)
        return None if factors is None else [Program(factor) for factor in factors]

    def linear_factors(self, t: float) -> Floats | None:
        """Numbers in which the data at a time are linear, if the problem has such."""
        if self._factors is None:
            return None
        now = {"t": np.float64(self.just_before(t))}
        values = np.array([factor.run(now) for factor in self._factors], dtype=float)
        return values if np.isfinite(values).all() else None

    @cached_property
    def final(self) -> Problem:
        return self.seen_at(self.end_time)

    @cached_property
    def seen_at(self) -> Callable[[float], Problem]:
        """The problem that goes with the solution at a time.

        Every grid gets the same object, since what is found of a problem is cached by identity.
        """
        return functools.lru_cache(_KEPT_PROBLEMS)(lambda t: self.at(self.just_before(t)))

    def at(self, t: float) -> Problem:
        """The problem with the coefficients that it has at one time. Its data still depend on t."""
        if not self.coefficients_move:
            return replace(self.problem, time=t)
        return with_coefficients_at(self.problem, t)

    def coefficients_at(self, t: float) -> tuple[Expr, ...]:
        """Two times at which these are equal can share a discretisation."""
        formulas = (formula for data in coefficients(self.problem) for formula in data.distinct)
        return tuple(at_time(formula, t).expr for formula in formulas)

    @cached_property
    def schedule(self) -> Schedule:
        """Raises IllPosedError if the data cannot be followed."""
        return plan(self._moving, self._places() if self._moving else {}, self.stops)

    def _places(self) -> Places:
        cut = self.problem.rough_cut(4 * max(self.problem.coarse_grid().intervals))
        nodes, c, rng = np.flatnonzero(cut.unknown), cut.crossings, np.random.default_rng(0)
        nodes, walls = rng.choice(nodes, _PLACES), rng.choice(len(c), _PLACES)
        points = np.hstack([cut.grid.points(nodes), c.point[:, walls]])
        normals = np.tile(c.normal[:, walls], 2)
        return dict(zip(COORDINATES, points, strict=False)) | dict(
            zip(NORMAL, normals, strict=False)
        )


def with_coefficients_at(problem: Problem, t: float) -> Problem:
    """The problem at one time. Its data still depend on t."""

    def frozen(data: Data) -> Data:
        return replace(data, formulas=tuple(at_time(formula, t) for formula in data.formulas))

    return replace(
        problem,
        beta=frozen(problem.beta),
        sigma=frozen(problem.sigma),
        capacity=frozen(problem.capacity),
        velocity=tuple(map(frozen, problem.velocity)),
        conditions=tuple(replace(c, a=frozen(c.a), b=frozen(c.b)) for c in problem.conditions),
        time=t,
    )


def coefficients(problem: Problem) -> Iterator[Data]:
    """All that the operator and the mass are made of, and that may depend on t."""
    yield from (problem.beta, problem.sigma, problem.capacity, *problem.velocity)
    for condition in problem.conditions:
        yield from (condition.a, condition.b)


def forcing_data(problem: Problem) -> Iterator[Data]:
    """All that the right-hand side is made of. It is linear in these."""
    coupling = problem.coupling
    yield from (problem.source, coupling.values, coupling.fluxes)
    yield from (condition.value for condition in problem.conditions)
    if coupling.contacts and coupling.contact_fluxes is not None:
        yield coupling.contact_fluxes
