"""Laminar, fully developed flow in a duct: viscosity Δw = pressure_gradient, w = 0 on the wall.

With -Δw = 1 and -Δs = w, both zero on the wall, and Q = ∫w:

    f Re = Dh² A / (2Q),    Nu = Dh² Q² / (4A ∫ws).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

from fdrun import clock
from fdrun.checks.agreement import disagreements
from fdrun.checks.wellposed import check_diffusion
from fdrun.drivers.solution import Solution
from fdrun.drivers.steady import solve_steady
from fdrun.errors import Mistake
from fdrun.formulas.expression import number
from fdrun.formulas.mathml import partial
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.extremes import peak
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
        exact = builder.data("exact", spec.exact)
        return cls(
            spec=spec, problem=problem, exact=exact, viscosity=viscosity, pressure_gradient=gradient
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
            implied = derived.diffusion(exact, problem.beta, problem.sigma, problem.axis_factors)
            yield from disagreements(problem, exact, problem.source, implied, ladder[0])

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
            return replace(solution, companions={"w s": w_times_s()})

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

        return (
            Quantity(
                "flow_rate", "the integral of the velocity", lambda m: m.integral, watched=True
            ),
            Quantity("mean_velocity", "flow rate over area", lambda m: m.integral / area(m)),
            Quantity("max_velocity", "the fastest velocity", fastest, source="search"),
            Quantity("area", "of the section", area),
            Quantity("perimeter", "of the section", lambda m: m.perimeter),
            Quantity("hydraulic_diameter", "4 area/perimeter", diameter),
            Quantity("poiseuille_number", "f Re, with Fanning's f", friction, watched=True),
            Quantity("nusselt", "the Nusselt number for the H1 condition", nusselt, watched=True),
        )
