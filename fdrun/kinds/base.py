"""What a kind of problem is: its schema, driver, quantities and printed equation, in one class."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from fdrun.drivers.solution import Observer, Solution
from fdrun.errors import ConfigError, Mistake
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.immutable import immutable
from fdrun.measures.quantities import Quantity
from fdrun.methods.base import Method
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.nonlinear import Nonlinear
from fdrun.schema.builder import Builder
from fdrun.schema.sections import ProblemSpec
from fdrun.schema.statement import Fact, Statement
from fdrun.solvers.base import Solver

Ladder = Sequence[int]


@immutable
class Equation:
    text: str
    mathml: str
    symbol: str = "u"
    """What pictures call the solution."""


@dataclass(frozen=True, kw_only=True)
class Case(ABC):
    """A problem of some kind, with what only the checks and measures may see.

    Code outside a kind calls these methods, and never asks which kind it has.
    """

    kind: ClassVar[str]
    schema: ClassVar[type[ProblemSpec]]

    spec: Any
    """An instance of `schema`."""
    problem: Problem
    """If the data depend on u, a linear problem that stands in for it."""
    exact: Data | None
    nonlinear: Nonlinear | None = None

    # From the config to the problem, and back to the reader.

    @classmethod
    @abstractmethod
    def build(cls, spec: Any, builder: Builder) -> "Case": ...

    @property
    def as_typed(self) -> Problem:
        """With u in its formulas, if it is nonlinear."""
        return self.nonlinear.problem if self.nonlinear else self.problem

    @property
    @abstractmethod
    def equation(self) -> Equation: ...

    @abstractmethod
    def facts(self, statement: Statement) -> Iterator[Fact]:
        """Its data, after the shape and the parameters."""

    # Before solving.

    def over_limits(self, ladder: Ladder) -> Iterator[Mistake]:
        """What is too large to try. It must be cheap, and need no cut."""
        yield from ()

    @abstractmethod
    def mistakes(self, cuts: list[Cut]) -> Iterator[Mistake]:
        """Why it has no unique solution. It may raise IllPosedError too."""

    def doubts(self, ladder: Ladder) -> Iterator[Mistake]:
        """What may spoil the results, though they can be computed."""
        yield from ()

    def objection(self, method: Method) -> str | None:
        """Why a method cannot take it, if it cannot."""
        if method.reads_exact and self.exact is None:
            return "'flux: exact' reads the exact solution, and the problem has none"
        if self.nonlinear and not method.reach.nonlinear:
            return "it takes linear problems only, and this one's data depend on u"
        return method.objection(self.problem)

    def preferred_method(self) -> str:
        # In 3D, sixth order costs far more than it gains.
        return "lsq4" if self.problem.dimension == 3 else "lsq6"

    def least_intervals(self) -> int:
        """The coarsest grid that a default ladder should have, whatever the shape."""
        return 0

    def uses_solver(self, method: Method) -> bool:
        return not method.splits_axes

    @property
    def stored_fields(self) -> int:
        """How many fields a run keeps beside the solution."""
        return 0

    # Solving and measuring.

    def seen_by(self, method: Method) -> Problem:
        """Only a labelled mode is shown the exact solution."""
        return replace(self.problem, revealed=self.exact) if method.reads_exact else self.problem

    @abstractmethod
    def solve(self, method: Method, grid: Grid, solver: Solver) -> Solution: ...

    def follow(self, method: Method, grid: Grid, solver: Solver, observer: Observer) -> Solution:
        """`solve`, for a caller who wants the history and the progress, if the kind has them."""
        return self.solve(method, grid, solver)

    def problem_at(self, t: float) -> Problem:
        """The problem as measures see it at a time of the history."""
        return self.problem

    @property
    def snapshot_times(self) -> tuple[float, ...]:
        return ()

    def linear_system(self, method: Method, grid: Grid) -> Discretisation:
        """For `fdrun.assemble`: the one system that the solution satisfies, without patches."""
        raise ConfigError(f"'kind: {self.kind}' has no single system. Use an elliptic problem.")

    @property
    @abstractmethod
    def quantities(self) -> tuple[Quantity, ...]: ...

    def expected_order(self, method: Method, ladder: Ladder) -> float:
        """What the method's order becomes on this problem, if its shape is smooth."""
        return method.order


KINDS: dict[str, type[Case]] = {}

K = TypeVar("K", bound=type[Case])


def register_kind(cls: K) -> K:
    KINDS[cls.kind] = cls
    return cls
