"""The heat equation: capacity u_t = div(beta grad u) - sigma u + source.

Its source heats, so it has the opposite sign to the source of `Problem`. The keys are in
`heat_schema.py`, the printed form in `heat_statement.py`, and `end_time: steady` in
`heat_steady.py`.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrun.checks.agreement import disagreements, initial_disagreements
from fdrun.checks.nonlinear import check_nonlinear
from fdrun.checks.peclet import intervals_for_velocity, too_coarse_for_velocity
from fdrun.checks.periodic import check_periodic
from fdrun.checks.resolution import find_jump, narrow_data, rough_data
from fdrun.checks.time_steps import fixed_step_doubts, long_step_warning, step_limits
from fdrun.checks.wellposed import check_diffusion, check_materials
from fdrun.clock import untimed
from fdrun.drivers.solution import Observer, Solution
from fdrun.errors import IllPosedError, Mistake, in_problem
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.kinds.heat_schema import HeatSpec, evolution_of, heating_of, pose
from fdrun.kinds.heat_statement import equation_of, facts_in_time
from fdrun.kinds.heat_steady import SteadyHeat
from fdrun.measures.quantities import OF_A_FIELD, Quantity, flow_quantities
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.schema.builder import Builder
from fdrun.schema.statement import Fact, Statement
from fdrun.solvers.base import Solver

_LOOKS = 4
"""Beside the end, the data are checked at this many times at most."""
_KRYLOV_FIELDS = 100
"""About as many vectors as the exponential route holds."""


@register_kind
@dataclass(frozen=True, kw_only=True)
class Heat(Case):
    kind = "heat"
    schema = HeatSpec

    spec: HeatSpec
    heating: Data
    """The source, with the sign that it is typed with."""
    evolution: Evolution

    @classmethod
    def build(cls, spec: HeatSpec, builder: Builder) -> Case:
        posed = pose(spec, builder)
        if posed.steady:
            return SteadyHeat.of(spec, builder, posed)
        evolution = evolution_of(spec, builder, posed)
        return cls(
            spec=spec,
            problem=evolution.final,
            exact=posed.exact,
            heating=posed.heating,
            evolution=evolution,
            nonlinear=posed.nonlinear,
        )

    @property
    def equation(self) -> Equation:
        return equation_of(self.spec, self.as_typed, steady=False)

    def facts(self, statement: Statement) -> Iterator[Fact]:
        return facts_in_time(self.spec, statement, self.evolution)

    def over_limits(self, ladder: Ladder) -> Iterator[Mistake]:
        if self.evolution.time_step is not None:
            yield from step_limits(self.evolution, ladder)

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        evolution = self.evolution
        yield from check_materials(self.problem, self.spec, cuts[-1])
        yield from check_periodic(self.problem, self.spec, self.exact, cuts[-1])
        yield from check_diffusion(self.problem, self.exact, cuts)
        for cut in cuts:
            evolution.initial.on(cut)
            self.problem.capacity.on(cut)
        if jump := find_jump(self.problem.capacity, cuts[-1]):
            fix = "List the regions under 'materials', each with its own capacity."
            yield in_problem(jump.key), f"{jump.text}, which is not on an interface. {fix}"
        if self.nonlinear:
            yield from check_nonlinear(self.nonlinear, cuts[-1])
        if evolution.time_step is None:
            _ = evolution.schedule
        if evolution.coefficients_move:
            self._check_coefficients(cuts[0])

    def _check_coefficients(self, cut: Cut) -> None:
        problem = self.evolution.problem
        for t in np.union1d(np.linspace(0, problem.time, 101), self._looks).tolist():
            try:
                problem.beta.on(cut, t)
                problem.capacity.on(cut, t)
            except IllPosedError as error:
                raise IllPosedError(f"at t = {t:.6g}, {error}", error.key) from None

    @cached_property
    def _looks(self) -> list[float]:
        """The end, and some times between switches: a heater may be off by the end."""
        times = [self.problem.time]
        with contextlib.suppress(IllPosedError):
            edges = self.evolution.schedule.edges
            chosen = np.unique(np.geomspace(1, len(edges) - 1, _LOOKS).round().astype(int))
            times += ((edges[chosen - 1] + edges[chosen]) / 2).tolist()
        return times

    def _times_of(self, data: Data) -> list[float]:
        return self._looks if data.uses("t") else self._looks[:1]

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem, exact, initial = self.evolution.problem, self.exact, self.evolution.initial
        if exact:
            implied = heating_of(exact, problem)
            yield from disagreements(problem, exact, self.heating, implied, ladder[0])
            yield from initial_disagreements(problem, exact, initial, ladder[0])
        yield from too_coarse_for_velocity(problem, ladder)
        yield from self._jumps(ladder)
        fields = [(data, t) for data in (self.heating, problem.sigma) for t in self._times_of(data)]
        yield from narrow_data(problem, [*fields, (initial, 0.0)], ladder)
        if self.evolution.time_step is not None:
            yield from fixed_step_doubts(self.evolution, ladder)

    def _jumps(self, ladder: Ladder) -> Iterator[Mistake]:
        problem = self.evolution.problem
        fix = "List the region under 'materials', with a formula of its own, or smooth the jump."
        for data in (self.heating, problem.sigma, *problem.velocity):
            looks = (replace(problem, time=t) for t in self._times_of(data))
            found = (mistake for at in looks for mistake in rough_data(at, [data], ladder, fix))
            yield from itertools.islice(found, 1)

    def objection(self, method: Method) -> str | None:
        problem = self.evolution.problem
        plain = (problem.beta.constant, problem.capacity.constant, problem.sigma.constant)
        if method.splits_axes and not self.nonlinear and (None in plain or plain[2] != 0):
            return "it needs a constant beta and capacity, and no sigma"
        return super().objection(method)

    def least_intervals(self) -> int:
        return intervals_for_velocity(self.evolution.problem)

    def preferred_method(self) -> str:
        return "lsq4"

    @property
    def stored_fields(self) -> int:
        return 2 * len(self.evolution.snapshots) + _KRYLOV_FIELDS * (
            self.evolution.time_step is None
        )

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        return self.follow(method, grid, solver, Observer())

    def follow(self, method: Method, grid: Grid, solver: Solver, observer: Observer) -> Solution:
        with untimed():  # Every command loads this kind, and few need its drivers.
            from fdrun.drivers.alternating import alternate
            from fdrun.drivers.controlled import evolve
            from fdrun.drivers.crank_nicolson import march
            from fdrun.drivers.nonlinear_time import follow_nonlinear
            from fdrun.drivers.timeline import Systems
        evolution = self.evolution
        if method.splits_axes:
            solution = alternate(evolution, grid, observer)
            if evolution.time_step is None and (long := long_step_warning(evolution, grid)):
                cure = "Give a shorter time_step, or use another method."
                solution = replace(solution, warnings=(*solution.warnings, f"{long} {cure}"))
            return solution

        if self.nonlinear:
            frozen = method.discretise_fully(self.nonlinear.frozen, grid)
            # Only typed data that move can change which places are singular.
            still = self.exact is not None or not evolution.data_move
            stand_in = (lambda t: self.problem) if still else evolution.seen_at
            return follow_nonlinear(frozen, evolution, solver, observer, stand_in)

        def discretise(problem: Problem) -> Discretisation:
            seen = replace(problem, revealed=self.exact) if method.reads_exact else problem
            return method.discretise_fully(seen, grid)

        driver = evolve if evolution.time_step is None else march
        return driver(Systems(evolution, discretise), evolution, solver, observer)

    def problem_at(self, t: float) -> Problem:
        return self.evolution.seen_at(t)

    @property
    def snapshot_times(self) -> tuple[float, ...]:
        return self.evolution.snapshots

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*OF_A_FIELD, *flow_quantities(self.problem))

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        if any(self._jumps(ladder)):
            return 1
        order = min(method.order, (self.nonlinear and self.nonlinear.highest_order) or np.inf)
        if self.evolution.time_step is None and not method.splits_axes:
            return order
        grids = (Grid.over(self.problem.box, n) for n in (64, 128))
        coarse, fine = map(self.evolution.longest_step, grids)
        in_time = 2 * round(math.log2(coarse / fine), 2) if coarse > fine > 0 else 0
        return min(order, in_time or order)
