"""The first or second derivative of a function that is zero outside the domain."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field

from fdrun.drivers.derivative import differentiate
from fdrun.drivers.solution import Solution
from fdrun.errors import Mistake
from fdrun.formulas import Formula
from fdrun.formulas.mathml import partial
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import INSIDE_INTERFACE, Partition
from fdrun.kinds.base import Case, Equation, Ladder, register_kind
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.schema.builder import Builder
from fdrun.schema.sections import ProblemSpec
from fdrun.schema.statement import Fact, Statement
from fdrun.schema.values import InSpace, Lowered
from fdrun.solvers.base import Solver


class DerivativeSpec(ProblemSpec):
    """The derivative of a function that is zero outside the domain."""

    kind: Annotated[Literal["derivative"], Lowered]
    function: InSpace
    order: Annotated[int, Field(ge=1, le=2)] = 1


@register_kind
@dataclass(frozen=True, kw_only=True)
class Derivative(Case):
    """The result has values in the whole box, so the domain is a material and the rest another."""

    kind = "derivative"
    schema = DerivativeSpec

    spec: DerivativeSpec
    function: Data
    exact: Data

    @classmethod
    def build(cls, spec: DerivativeSpec, builder: Builder) -> Self:
        if len(spec.box) != 1:
            builder.wrong(["box"], "'kind: derivative' has one dimension. Give one pair.")
        function = derivative = builder.formula(["function"], spec.function, "space")
        for _ in range(spec.order):
            derivative = derivative.derivative(0)
        partition = Partition(builder.box, (builder.domain,) if builder.domain else ())
        return cls(
            spec=spec,
            problem=Problem(kind=cls.kind, box=builder.box, partition=partition),
            function=Data("function", (function, Formula(0))),
            exact=Data("function", (derivative, Formula(0))),
        )

    @property
    def equation(self) -> Equation:
        order = self.spec.order
        return Equation(
            "u = f" + "'" * order + ", with f = 0 outside the domain",
            f"<mi>u</mi><mo>=</mo>{partial('f', 'x', order)}".replace("∂", "d"),
            "f" + "′″"[order - 1],
        )

    def facts(self, statement: Statement) -> Iterator[Fact]:
        yield from statement.typed("function", "f", self.spec.function)
        derivative = Data.of("function", self.exact.formula(INSIDE_INTERFACE))
        yield from statement.computed("exact", "u", derivative, "derived from function")

    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        for cut in cuts:
            self.function.on(cut)
            self.exact.on(cut)
        if not (cuts[-1].side == INSIDE_INTERFACE).any():
            yield (
                ("problem", "domain"),
                "no node lies inside the domain. Check it, or use finer grids.",
            )

    def objection(self, method: Method) -> str | None:
        return method.reach.objection_to_kind(self.kind)

    def uses_solver(self, method: Method) -> bool:
        return False

    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution:
        return differentiate(self.function, self.spec.order, self.problem.cut(grid))

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return ()

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        # The second derivative's closure at the ends of the box is of order 3.
        return 3 if self.spec.order == 2 else 4
