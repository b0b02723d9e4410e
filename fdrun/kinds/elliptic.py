"""The steady equation: div(beta grad u) - sigma u = source."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from fdrun.checks.agreement import disagreements
from fdrun.checks.compatibility import check_compatibility
from fdrun.checks.nonlinear import check_level, check_nonlinear
from fdrun.checks.peclet import intervals_for_velocity, too_coarse_for_velocity
from fdrun.checks.periodic import check_periodic
from fdrun.checks.resolution import narrow_data, rough_data
from fdrun.checks.resonance import check_resonance
from fdrun.checks.wellposed import check_diffusion, check_materials
from fdrun.clock import untimed
from fdrun.drivers.solution import Solution
from fdrun.drivers.steady import solve_steady
from fdrun.errors import ConfigError, Mistake
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.quantities import OF_A_FIELD, Quantity, flow_quantities
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.schema.builder import Builder
from fdrun.schema.materials import MaterialsBuilder
from fdrun.schema.nonlinearity import nonlinearity, stand_in
from fdrun.schema.sections import DiffusionSpec
from fdrun.schema.statement import Fact, Statement
from fdrun.schema.symmetry import with_symmetry
from fdrun.schema.values import Lowered
from fdrun.schema.walls import build_conditions
from fdrun.solvers.base import Solver

_NABLA = '<mi mathvariant="normal">∇</mi>'
_EQUATION = Equation(
    "div(beta grad u) - sigma u = f",
    f"{_NABLA}<mo>⋅</mo><mrow><mo>(</mo><mi>β</mi>{_NABLA}<mi>u</mi><mo>)</mo></mrow>"
    "<mo>−</mo><mi>σ</mi><mi>u</mi><mo>=</mo><mi>f</mi>",
)
_WITH_VELOCITY = Equation(
    _EQUATION.text.replace(" - sigma", " - v . grad u - sigma"),
    _EQUATION.mathml.replace(
        "<mi>σ</mi>", f"<mi>v</mi><mo>⋅</mo>{_NABLA}<mi>u</mi><mo>−</mo><mi>σ</mi>"
    ),
)


class EllipticSpec(DiffusionSpec):
    """div(beta grad u) - velocity · grad u - sigma u = source"""

    kind: Annotated[Literal["elliptic"], Lowered] = "elliptic"


@register_kind
@dataclass(frozen=True, kw_only=True)
class Elliptic(Case):
    kind = "elliptic"
    schema = EllipticSpec
    source_sign = 1
    """Of the source as it is typed, against that of `Problem`."""

    spec: EllipticSpec

    @classmethod
    def build(cls, spec: EllipticSpec, builder: Builder) -> Self:
        materials = MaterialsBuilder(builder, spec)
        exact = materials.exact()
        beta = materials.data("beta", Data.of("beta", 1), positive=True)
        problem = Problem(
            kind=cls.kind,
            box=builder.box,
            domain=builder.domain,
            partition=materials.partition,
            names=tuple(materials.names),
            beta=beta,
            sigma=materials.data("sigma", Data.of("sigma", 0)),
            velocity=materials.velocity(),
            conditions=build_conditions(builder, spec.boundary, beta, exact),
            coupling=materials.coupling(beta, exact),
        )
        problem, source = with_symmetry(problem, spec, builder, exact), Data.of("source", 0)
        if exact and not all(materials.typed("source")):
            source = derived.diffusion(exact, problem)
        problem = replace(problem, source=materials.data("source", source))
        nonlinear = nonlinearity(problem, builder, spec.guess)
        problem = stand_in(problem, nonlinear, exact)
        return cls(spec=spec, problem=problem, exact=exact, nonlinear=nonlinear)

    @property
    def equation(self) -> Equation:
        return _WITH_VELOCITY if self.problem.velocity else _EQUATION

    def facts(self, statement: Statement) -> Iterator[Fact]:
        yield from statement.materials(self.spec)
        yield from statement.field("beta", "beta")
        yield from statement.field("sigma", "sigma")
        yield from statement.velocity(self.spec)
        yield from statement.field("exact", "u")
        yield from statement.field("source", "f", self.exact and self._source_of(self.exact))
        yield from statement.coupling(self.spec)
        yield from statement.boundary(self.spec.boundary)
        yield from statement.guess(self.spec, self.nonlinear)

    def _source_of(self, exact: Data) -> Data:
        return derived.diffusion(exact, self.problem)

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        yield from check_materials(self.problem, self.spec, cuts[-1])
        yield from check_periodic(self.problem, self.spec, self.exact, cuts[-1])
        yield from check_diffusion(self.problem, self.exact, cuts)
        if self.nonlinear:
            yield from check_nonlinear(self.nonlinear, cuts[-1])
            yield from check_level(self.nonlinear, cuts[-1])
            return
        check_compatibility(self.problem, cuts[-1], self.source_sign)
        check_resonance(self.problem, cuts[-1])

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem, exact = self.problem, self.exact
        if exact and (problem.source.key != derived.EXACT or self.spec.boundary or self.spec.jump):
            implied = problem.source
            if implied.key != derived.EXACT:
                implied = self._source_of(exact)
            yield from disagreements(problem, exact, problem.source, implied, ladder[0])
        yield from too_coarse_for_velocity(problem, ladder)
        yield from self._jumps(ladder)
        yield from narrow_data(problem, [(problem.source, 0.0), (problem.sigma, 0.0)], ladder)

    def _jumps(self, ladder: Ladder) -> Iterator[Mistake]:
        fix = "List the region under 'materials', with a formula of its own."
        problem = self.problem
        return rough_data(problem, [problem.source, problem.sigma, *problem.velocity], ladder, fix)

    def least_intervals(self) -> int:
        return intervals_for_velocity(self.problem)

    @property
    def settles(self) -> bool:
        """Whether, of several solutions, the one is meant that the start leads to in time."""
        return False

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        if self.nonlinear:
            frozen = method.discretise_fully(self.nonlinear.frozen, grid)
            with untimed():
                from fdrun.drivers.nonlinear_steady import solve_nonlinear
            return solve_nonlinear(self.nonlinear, frozen, solver, self.problem, self.settles)
        return solve_steady(method.discretise_fully(self.seen_by(method), grid), solver)

    def linear_system(self, method: Method, grid: Grid) -> Discretisation:
        if self.nonlinear:
            raise ConfigError(
                "the problem's data depend on u, so it has no linear system to assemble. Put a "
                "formula in the place of u, or solve it with 'run'."
            )
        return method.discretise(self.seen_by(method), self.problem.cut(grid))

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*OF_A_FIELD, *flow_quantities(self.problem))

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        most = self.nonlinear and self.nonlinear.highest_order
        return 1 if any(self._jumps(ladder)) else min(method.order, most or method.order)
