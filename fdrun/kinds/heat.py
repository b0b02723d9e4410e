"""The heat equation: u_t = a1 u_xx + a2 u_yy + source.

Its source heats, so it has the opposite sign to the source of `Problem`.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from fdrun import limits
from fdrun.checks.agreement import disagreements, initial_disagreements
from fdrun.checks.resolution import narrow_data, rough_data
from fdrun.checks.wellposed import check_diffusion
from fdrun.drivers.alternating import alternate
from fdrun.drivers.crank_nicolson import march
from fdrun.drivers.solution import Solution
from fdrun.errors import Mistake
from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL, variables
from fdrun.formulas.mathml import identifier, partial
from fdrun.formulas.printing import digits
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.quantities import OF_A_FIELD, Quantity
from fdrun.methods.base import Method
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.evolution import Evolution
from fdrun.schema.builder import Builder
from fdrun.schema.sections import Conditions, Constants, ProblemSpec
from fdrun.schema.statement import DEFAULT, TYPED, Fact, Statement
from fdrun.schema.values import Constant, InSpace, InTime, Lowered, Number, Step, list_of
from fdrun.schema.walls import build_conditions
from fdrun.solvers.base import Solver


class HeatSpec(ProblemSpec):
    """u_t = a1 u_xx + a2 u_yy + source"""

    timed: ClassVar[bool] = True
    typed_only: ClassVar[tuple[str, ...]] = ("initial_sampling",)

    kind: Annotated[Literal["heat"], Lowered]
    diffusivity: Constants = Field(default=["1"])
    """One number, or one for each axis."""
    initial: InSpace | None = None
    initial_sampling: Annotated[Literal["average", "point"], Lowered] = "average"
    """What a node takes where the initial data jump within its cell."""
    source: InTime | None = None
    boundary: Conditions | None = None
    exact: InTime | None = None
    end_time: Constant
    time_step: Step | None = None
    """The longest step, as a formula that may use h. By default end_time / n."""
    snapshots: Annotated[list[Constant], list_of(Number)] = Field(default_factory=list)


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
    def build(cls, spec: HeatSpec, builder: Builder) -> Self:
        exact, diffusivity = builder.data("exact", spec.exact), _diffusivity(spec, builder)
        evolution = _evolution(spec, builder, exact)
        heating = builder.data("source", spec.source)
        heating = heating or (_heating_of(exact, diffusivity) if exact else Data.of("source", 0))
        problem = Problem(
            kind=cls.kind,
            box=builder.box,
            domain=builder.domain,
            partition=Partition(builder.box),
            anisotropy=diffusivity,
            source=heating.map(lambda formula: formula * -1),
            conditions=build_conditions(
                builder, spec.boundary, _across_walls(spec, builder, diffusivity), exact
            ),
            time=evolution.end_time,
        )
        return cls(spec=spec, problem=problem, exact=exact, heating=heating, evolution=evolution)

    @property
    def equation(self) -> Equation:
        axes = list(enumerate("xyz"[: self.problem.dimension], 1))
        terms = [identifier(f"a{k}") + partial("u", x, 2) for k, x in axes]
        return Equation(
            f"u_t = {' + '.join(f'a{k} u_{x}{x}' for k, x in axes)} + f",
            partial("u", "t") + "<mo>=</mo>" + "<mo>+</mo>".join([*terms, "<mi>f</mi>"]),
            f"u at t = {self.problem.time:.6g}",
        )

    def facts(self, statement: Statement) -> Iterator[Fact]:
        spec, exact, evolution = self.spec, self.exact, self.evolution
        diffusivity, origin = self.problem.axis_factors, statement.origin("diffusivity")
        for k, (text, value) in enumerate(zip(itertools.cycle(spec.diffusivity), diffusivity), 1):
            shown = digits(value) if text == f"a{k}" else text
            yield from statement.typed("diffusivity", f"a{k}", shown, origin=origin)
        yield from statement.typed("exact", "u", spec.exact)
        implied = exact and _heating_of(exact, diffusivity)
        yield from statement.datum("source", "f", spec.source, implied)
        start = None
        if spec.exact is not None:
            scope = statement.scope
            at_zero = replace(scope, parameters={**scope.parameters, "t": 0.0})
            start = Data.of("exact", Formula(at_zero.expression(spec.exact, "field")))
        yield from statement.datum("initial", "u(t = 0)", spec.initial, start)
        if evolution.initial.branches:
            origin = statement.origin("initial_sampling")
            yield Fact("initial_sampling", "", evolution.sampling, None, origin)
        yield from statement.boundary(spec.boundary)
        yield from statement.typed("end_time", "", spec.end_time)
        if spec.time_step is None:
            yield Fact("time_step", "", "end_time/N", origin=DEFAULT)
        yield from statement.typed("time_step", "", spec.time_step, "step")
        if evolution.snapshots:
            yield Fact("snapshots", "", ", ".join(map(digits, evolution.snapshots)), origin=TYPED)

    def over_limits(self, ladder: Ladder) -> Iterator[Mistake]:
        end_time = self.evolution.end_time
        for n in ladder:
            step = self.evolution.longest_step(Grid.over(self.problem.box, n))
            if not 0 < step < math.inf:
                yield ("problem", "time_step"), f"it is {step:g} at n = {n}. Make it positive."
                return
            if end_time / step > limits.TIME_STEPS * (1 + 1e-12):
                yield (
                    ("problem", "time_step"),
                    f"n = {n} would take {end_time / step:.3g} time steps, and the limit is "
                    f"{limits.TIME_STEPS:,}. The methods are implicit, so take longer steps.",
                )
                return

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        yield from check_diffusion(self.problem, self.exact, cuts)
        for cut in cuts:
            self.evolution.initial.on(cut)

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        problem, exact, initial = self.problem, self.exact, self.evolution.initial
        if exact:
            implied = _heating_of(exact, problem.axis_factors)
            yield from disagreements(problem, exact, self.heating, implied, ladder[0])
            yield from initial_disagreements(problem, exact, initial, ladder[0])
        yield from self._jumps(ladder)
        yield from narrow_data(problem, [(self.heating, problem.time), (initial, 0.0)], ladder)
        steps = [self.evolution.steps(Grid.over(problem.box, n)) for n in ladder[-3:]]
        if any(fine <= coarse for coarse, fine in itertools.pairwise(steps)):
            yield (
                ("problem", "time_step"),
                f"the finest grids take {', '.join(map(str, steps))} steps, so the ladder cannot "
                "see the error in time, and no error bars are given. Make the step shrink with h, "
                "as in h/10.",
            )

    def _jumps(self, ladder: Ladder) -> Iterator[Mistake]:
        return rough_data(self.problem, [self.heating], ladder, "Smooth the jump to do better.")

    def preferred_method(self) -> str:
        return "lsq4"  # In time the order is 2 anyway.

    @property
    def stored_fields(self) -> int:
        return 2 * len(self.evolution.snapshots)

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        problem = self.seen_by(method)
        if method.splits_axes:
            return alternate(problem, self.evolution, grid)
        return march(method.discretise(problem, problem.cut(grid)), self.evolution, solver)

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return OF_A_FIELD

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        if any(self._jumps(ladder)):
            return 1
        grids = (Grid.over(self.problem.box, n) for n in (64, 128))
        coarse, fine = map(self.evolution.longest_step, grids)
        in_time = 2 * round(math.log2(coarse / fine), 2) if coarse > fine > 0 else 0
        return min(method.order, in_time or method.order)


def _heating_of(exact: Data, diffusivity: tuple[float, ...]) -> Data:
    spreading = derived.diffusion(exact, Data.of("beta", 1), Data.of("sigma", 0), diffusivity)
    return Data.combined(derived.EXACT, lambda u, lu: u.derivative("t") - lu, exact, spreading)


def _diffusivity(spec: HeatSpec, builder: Builder) -> tuple[float, ...]:
    dimension = len(spec.box)
    typed = tuple(builder.number(["diffusivity"], a, positive=True) for a in spec.diffusivity)
    if len(typed) not in (1, dimension):
        builder.wrong(["diffusivity"], f"give one number, or one for each of {dimension} axes.")
    return (typed * dimension)[:dimension]


def _across_walls(spec: HeatSpec, builder: Builder, diffusivity: tuple[float, ...]) -> Data:
    """What stands for beta in a `flux` or `convection` condition."""
    if len(set(diffusivity)) == 1:
        return Data.of("diffusivity", diffusivity[0])
    for k, condition in enumerate(spec.boundary or ()):
        if spec.domain and (condition.flux or condition.convection):
            builder.wrong(
                ["boundary", k],
                "with a diffusivity for each axis, the flux through a slanted wall is not a "
                "multiple of du/dn. Use the whole box, one diffusivity, or neumann or robin.",
            )
    squares = [Formula.variable(n) ** 2 * a for n, a in zip(NORMAL, diffusivity, strict=False)]
    return Data.of("diffusivity", Formula.total(squares))


def _evolution(spec: HeatSpec, builder: Builder, exact: Data | None) -> Evolution:
    end_time = builder.number(["end_time"], spec.end_time, positive=True)
    snapshots = [builder.number(["snapshots", k], t) for k, t in enumerate(spec.snapshots)]
    for k, time in enumerate(snapshots):
        if not 0 <= time <= end_time:
            builder.wrong(["snapshots", k], f"{time:g} is not between 0 and end_time. Change it.")
    initial = builder.data("initial", spec.initial) or exact
    if initial is None:
        builder.wrong([], "there are no initial data. Add 'initial', or 'exact'.")
    elif "initial_sampling" in spec.model_fields_set and not initial.branches:
        builder.wrong(["initial_sampling"], "it has no effect on data with no jump. Remove it.")
    step, scope = None, builder.scope
    if spec.time_step is not None:
        if "h" in scope.parameters and "h" in variables(scope.tree(spec.time_step, "step")):
            fix = "Rename the parameter."
            builder.wrong(["time_step"], f"h is both the spacing and a parameter. {fix}")
        step = builder.formula(["time_step"], spec.time_step, "step")
    return Evolution(
        initial=initial or Data.of("initial", 0),
        sampling=spec.initial_sampling,
        end_time=end_time,
        time_step=step,
        snapshots=tuple(sorted(set(snapshots))),
    )
