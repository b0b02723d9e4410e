"""Laminar, fully developed flow in a duct: viscosity Δw = pressure_gradient, w = 0 on the wall.

With -Δw = 1 and -Δs = w, both zero on the wall, and Q = ∫w:

    f Re = Dh² A / (2Q),    Nu = Dh² Q² / (4A ∫ws).

That is Fanning's f, and the Nusselt number for the H1 condition of Shah and London (1978). Their
other two conditions each take a further problem, so they are solved only on request:

    T,  a wall of one temperature:  -Δθ = lambda w θ, θ = 0 on the wall.  Nu = lambda Dh² Q / (4A)
    H2, a uniform heat flux:        Δθ = w P/Q, dθ/dn = 1.                Nu = Dh / (∮θ/P - ∫wθ/Q)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np

from fdrun import clock
from fdrun.checks.agreement import disagreements
from fdrun.checks.wellposed import check_diffusion
from fdrun.drivers.modes import ShiftInvert
from fdrun.drivers.solution import Solution
from fdrun.drivers.steady import solve_steady
from fdrun.errors import IllPosedError, Mistake
from fdrun.formulas.expression import number
from fdrun.formulas.mathml import partial
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.extremes import peak
from fdrun.measures.integrals import Quadrature
from fdrun.measures.measurement import Measurement
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.reconstruction import Reconstruction
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.schema.builder import Builder
from fdrun.schema.sections import ConditionSpec, ProblemSpec
from fdrun.schema.statement import Fact, Statement
from fdrun.schema.values import Constant, InSpace, Lowered
from fdrun.schema.walls import build_conditions
from fdrun.solvers.base import Solver

_EQUATION = Equation(
    "mu (w_xx + w_yy) = dp/dz",
    f"<mi>μ</mi><mrow><mo>(</mo>{partial('w', 'x', 2)}<mo>+</mo>{partial('w', 'y', 2)}<mo>)</mo>"
    f"</mrow><mo>=</mo>{partial('p', 'z')}",
    "velocity w",
)
_H1 = "Nu for H1: heated evenly along the duct, with one wall temperature around it"
_H2 = "Nu for H2: a uniform heat flux along and around the duct"
_T = "Nu for T: one wall temperature along and around the duct"


class PipeSpec(ProblemSpec):
    """Laminar, fully developed flow in a duct."""

    constants: ClassVar[dict[str, str]] = {"viscosity": "1", "pressure_gradient": "-1"}

    kind: Annotated[Literal["pipe"], Lowered]
    viscosity: Constant = "1"
    pressure_gradient: Constant = "-1"
    exact: InSpace | None = None
    """May use the names viscosity and pressure_gradient."""


@register_kind
@dataclass(frozen=True, kw_only=True)
class Pipe(Case):
    kind = "pipe"
    schema = PipeSpec

    spec: PipeSpec
    viscosity: float
    pressure_gradient: float
    with_nusselt_t: bool = False
    uniform_flux: Problem | None = None
    """The problem for θ under the H2 condition, less its source, if `nusselt_h2` is asked for."""

    @classmethod
    def build(cls, spec: PipeSpec, builder: Builder) -> Self:
        viscosity = builder.number(["viscosity"], spec.viscosity, positive=True)
        gradient = builder.number(["pressure_gradient"], spec.pressure_gradient)
        if gradient == 0:
            builder.wrong(["pressure_gradient"], "nothing flows when it is 0. Give another value.")
        if len(spec.box) != 2:
            builder.wrong(["box"], "a pipe's section has two dimensions. Give two pairs.")
        beta, no_slip = Data.of("beta", viscosity), ConditionSpec(dirichlet="0")
        problem = Problem(
            kind=cls.kind,
            box=builder.box,
            domain=builder.domain,
            partition=Partition(builder.box),
            beta=beta,
            source=Data.of("pressure_gradient", gradient),
            conditions=build_conditions(builder, [no_slip], beta, None),
        )
        uniform_flux = None
        if "nusselt_h2" in builder.requested:
            one = Data.of("beta", 1)
            walls = build_conditions(builder, [ConditionSpec(neumann="1")], one, None)
            # Its source is the velocity, so θ needs a fan wherever the velocity does.
            uniform_flux = replace(
                problem, beta=one, source=Data.of("source", 0), conditions=walls, stand_in=problem
            )
        return cls(
            spec=spec,
            problem=problem,
            exact=builder.data("exact", spec.exact),
            viscosity=viscosity,
            pressure_gradient=gradient,
            with_nusselt_t="nusselt_t" in builder.requested,
            uniform_flux=uniform_flux,
        )

    @property
    def equation(self) -> Equation:
        return _EQUATION

    def facts(self, statement: Statement) -> Iterator[Fact]:
        yield from statement.given("viscosity", "mu", self.spec.viscosity)
        yield from statement.given("pressure_gradient", "dp/dz", self.spec.pressure_gradient)
        yield from statement.typed("exact", "w", self.spec.exact)
        yield Fact("boundary", "w", "0", number(0), "no slip")

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        return check_diffusion(self.problem, self.exact, cuts)

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem, exact = self.problem, self.exact
        if exact:
            implied = derived.diffusion(exact, problem)
            yield from disagreements(problem, exact, problem.source, implied, ladder[0])

    def objection(self, method: Method) -> str | None:
        if reason := super().objection(method):
            return reason
        if self.uniform_flux and (reason := method.objection(self.uniform_flux)):
            return f"{reason}, which nusselt_h2 needs"
        return None

    @property
    def _speed(self) -> float:
        """The velocity is this times the w of -Δw = 1."""
        return -self.pressure_gradient / self.viscosity

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        system = method.discretise_fully(self.seen_by(method), grid)
        solution = solve_steady(system, solver)

        def w_times_s() -> Reconstruction:
            assert solution.inverse is not None
            w = solution.solved.values / self._speed
            s = solution.inverse(system.loaded(-self.viscosity * system.mass * w)).values
            return system.function(w * s, self.problem.time)

        with clock.untimed():  # A run's `seconds` are those of the velocity.
            companions, numbers = {"w s": w_times_s()}, {}
            if self.with_nusselt_t:
                numbers["lambda"] = self._slowest_decay(system, solution)
            if self.uniform_flux:
                heating = method.discretise_fully(self.uniform_flux, grid)
                companions["θ"] = _under_uniform_flux(heating, solver, self.problem, solution.u)
        return replace(solution, companions=companions, numbers=numbers)

    def _slowest_decay(self, system: Discretisation, flow: Solution) -> float:
        """The least lambda of -Δθ = lambda w θ. Its matrix is the velocity's."""
        assert flow.inverse is not None
        mass = self.viscosity * system.mass * flow.solved.values / self._speed
        values, _, _ = ShiftInvert(system, flow.inverse, mass).eigenpairs(1)
        return float(1 / values[0].real)

    def linear_system(self, method: Method, grid: Grid) -> Discretisation:
        return method.discretise(self.seen_by(method), self.problem.cut(grid))

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        def area(m: Measurement) -> float:
            return m.quadrature.volume

        def diameter(m: Measurement) -> float:
            return 4 * area(m) / m.perimeter

        def fastest(m: Measurement) -> float:
            sign = 1 if self._speed > 0 else -1
            return sign * peak(m.u, sign).height

        def friction(m: Measurement) -> float:
            return diameter(m) ** 2 * area(m) / (2 * m.integral / self._speed)

        def nusselt(m: Measurement) -> float:
            q, mixed = m.integral / self._speed, m.quadrature.integral(m.solution.companions["w s"])
            return diameter(m) ** 2 / area(m) * q * (q / mixed) / 4

        def nusselt_t(m: Measurement) -> float:
            mean = m.integral / self._speed / area(m)
            return m.solution.numbers["lambda"] * mean * diameter(m) ** 2 / 4

        def nusselt_h2(m: Measurement) -> float:
            return diameter(m) / _wall_less_bulk(m, m.solution.companions["θ"])

        quantities = [
            Quantity(
                "flow_rate", "the integral of the velocity", lambda m: m.integral, watched=True
            ),
            Quantity("mean_velocity", "flow rate over area", lambda m: m.integral / area(m)),
            Quantity("max_velocity", "the fastest velocity", fastest, source="search"),
            Quantity("area", "of the section", area),
            Quantity("perimeter", "of the section", lambda m: m.perimeter),
            Quantity("hydraulic_diameter", "4 area/perimeter", diameter),
            Quantity("poiseuille_number", "f Re, with Fanning's f", friction, watched=True),
            Quantity("nusselt", _H1, nusselt, watched=True),
            Quantity("poiseuille_number_darcy", "f Re, with Darcy's f", lambda m: 4 * friction(m)),
        ]
        if self.with_nusselt_t:
            quantities.append(Quantity("nusselt_t", _T, nusselt_t))
        if self.uniform_flux:
            quantities.append(Quantity("nusselt_h2", _H2, nusselt_h2))
        return tuple(quantities)


def _under_uniform_flux(
    system: Discretisation, solver: Solver, flow: Problem, w: Reconstruction
) -> Reconstruction:
    """θ, up to a constant. The source w P/Q takes up just the heat that the wall gives."""
    if len(system.floating()) > 1:
        raise IllPosedError(
            "the section has separate pieces, each of which would warm at its own rate, so "
            "nusselt_h2 has no meaning. Solve one piece at a time.",
            "domain",
        )
    operator, quadrature = system.operator, Quadrature(flow, w)
    points = operator.points()
    # An unknown of a cut cell may lie just outside the wall, where nothing flows.
    inside = flow.region.contains(points, system.cut.grid.roundoff)
    velocity = np.zeros(operator.size)
    velocity[inside] = w(points[:, inside], np.ones(np.count_nonzero(inside), dtype=np.intp))
    source = operator.spread(velocity) * quadrature.wall.rule.weights.sum() / quadrature.integral(w)
    return solve_steady(replace(system, correction=system.loaded(system.mass * source)), solver).u


def _wall_less_bulk(m: Measurement, theta: Reconstruction) -> float:
    """∮θ/P - ∫wθ/Q"""
    quadrature, wall = m.quadrature, m.quadrature.boundary
    on_wall = theta.evaluate(wall.points, wall.side, normal=wall.normal)[0]
    at_points = quadrature.sample(m.u)[0] * quadrature.sample(theta)[0]
    bulk = quadrature.total(m.u.values * theta.values, at_points) / m.integral
    return float(quadrature.wall.rule.weights @ on_wall / m.perimeter - bulk)
