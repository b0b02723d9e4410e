"""`end_time: steady`: the state at which a heat problem comes to rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.checks.agreement import disagreements
from fdrun.checks.peclet import too_coarse_for_velocity
from fdrun.checks.resolution import narrow_data
from fdrun.drivers.solution import Solution
from fdrun.drivers.steady import FloatingSolver
from fdrun.errors import Mistake
from fdrun.geometry.grid import Grid
from fdrun.kinds.base import Equation, Ladder
from fdrun.kinds.elliptic import Elliptic
from fdrun.kinds.heat_schema import HeatSpec, Posed, heating_of
from fdrun.kinds.heat_statement import equation_of, facts_in_space
from fdrun.measures.integrals import Quadrature
from fdrun.methods.base import Method
from fdrun.problems.data import Data
from fdrun.problems.evolution import coefficients, forcing_data
from fdrun.schema.builder import Builder
from fdrun.schema.statement import TYPED, Fact, Statement
from fdrun.solvers.base import Solver


@dataclass(frozen=True, kw_only=True)
class SteadyHeat(Elliptic):
    """To methods it is an elliptic problem. To its reader, its source has the sign of heat."""

    kind = "heat"
    schema = HeatSpec  # type: ignore[assignment]
    source_sign = -1

    spec: HeatSpec  # type: ignore[assignment]
    heating: Data
    initial: Data | None

    @classmethod
    def of(cls, spec: HeatSpec, builder: Builder, posed: Posed) -> "SteadyHeat":
        problem = replace(posed.problem, kind=Elliptic.kind)
        typed = posed.nonlinear.problem if posed.nonlinear else problem
        every = (*filter(None, [posed.exact]), *coefficients(typed), *forcing_data(typed))
        if moving := next((data for data in every if data.uses("t")), None):
            builder.wrong(
                ["end_time"],
                f"'{moving.key}' depends on t, so there is no steady state. Give a time, or take t "
                "out of it.",
            )
        return cls(
            spec=spec,
            problem=problem,
            exact=posed.exact,
            heating=posed.heating,
            initial=posed.initial,
            nonlinear=posed.nonlinear,
        )

    @property
    def equation(self) -> Equation:
        return equation_of(self.spec, self.as_typed, steady=True)

    def facts(self, statement: Statement) -> Iterator[Fact]:
        yield from facts_in_space(self.spec, replace(statement, problem=self.as_typed))
        yield from statement.guess(self.spec, self.nonlinear)
        yield Fact("end_time", "", "steady", origin=TYPED)

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem, exact = self.problem, self.exact
        if exact:
            implied = heating_of(exact, problem)
            yield from disagreements(problem, exact, self.heating, implied, ladder[0])
        yield from too_coarse_for_velocity(problem, ladder)
        yield from self._jumps(ladder)
        yield from narrow_data(problem, [(self.heating, 0.0), (problem.sigma, 0.0)], ladder)

    def objection(self, method: Method) -> str | None:
        if method.splits_axes:
            return "it takes steps in time, and 'end_time: steady' has none"
        return super().objection(method)

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        solution = super().solve(method, grid, solver)
        if not (solution.floating and self.initial and not self.exact):
            return solution
        if self.problem.velocity:
            return _as_stirred(solution, self.initial, solver)
        return _with_heat_of(solution, self.initial)

    @property
    def settles(self) -> bool:
        return self.initial is not None and self.spec.guess is None and not self.exact


def _with_heat_of(solution: Solution, initial: Data) -> Solution:
    """An insulated piece keeps the heat that it started with, which fixes its level."""
    system, vector = solution.discretisation, solution.solved.values.copy()
    assert system is not None
    problem = system.problem
    quadrature = Quadrature(problem, solution.u, initial.jumps())
    points, side = quadrature.rule.points, quadrature.side
    capacity = problem.capacity.on(system.cut), problem.capacity.at(points, side)
    lacking = (
        initial.on(system.cut) - solution.values,
        initial.at(points, side) - quadrature.sample(solution.u)[0],
    )
    for piece in solution.floating:
        mask = system.pieces == piece
        indicator = system.function(mask * 1.0, None)
        within = indicator.values, np.rint(quadrature.sample(indicator)[0])
        nodal, at_points = (part * c for part, c in zip(within, capacity, strict=True))
        heat = quadrature.total(nodal * lacking[0], at_points * lacking[1])
        vector[mask] += heat / quadrature.total(nodal, at_points)
    return _levelled(solution, vector)


def _as_stirred(solution: Solution, initial: Data, solver: Solver) -> Solution:
    """A stream that spreads or crosses a wall keeps not the heat, but a weighted mean of it.

    The weights are those with which a source counts in the balance of the steady equation.
    """
    system, vector = solution.discretisation, solution.solved.values.copy()
    assert system is not None
    heat = Data.combined("initial", lambda c, u: c * u, system.problem.capacity, initial)
    mass = system.mass * system.operator.unknown
    lacking = system.loaded(system.sample(heat)) - mass * vector
    pinned = FloatingSolver(system, solver, solution.floating)
    missing, per_degree = (pinned.solve(density)[1] for density in (lacking, mass))
    for piece in solution.floating:
        mask = system.pieces == piece
        vector[mask] += missing[mask].sum() / per_degree[mask].sum()
    return replace(_levelled(solution, vector), highest_order=1 if initial.branches else None)


def _levelled(solution: Solution, vector: Floats) -> Solution:
    assert solution.discretisation is not None
    u = solution.discretisation.function(vector, 0.0)
    solved = replace(solution.solved, values=vector)
    return replace(solution, u=u, solved=solved, floating=())
