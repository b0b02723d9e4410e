"""What a linear solver is, and the registry of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdrun.arrays import Floats
from fdrun.immutable import immutable
from fdrun.operators.operator import Operator, Sparse
from fdrun.registry import Plugin, Registry


@immutable
class Solved:
    values: Floats
    """A vector, as the operator takes it."""
    solver: str
    iterations: int | None = None
    error: float = 0.0
    """An estimate of the largest difference from the system's true solution."""
    abandoned: tuple[str, ...] = ()
    """The solvers that `auto` tried first."""


class Inverse(Protocol):
    def __call__(self, right_side: Floats, *, rough: bool = False) -> Solved:
        """Solve, or raise SolveError. With `rough`, the right size of the answer is enough."""


@dataclass(frozen=True)
class Solver(Plugin, ABC):
    condition: bool = False
    """Also compute the matrix's 2-norm condition number."""

    @abstractmethod
    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        """Do the work that does not depend on the right-hand side, for this many solves."""

    def bytes_per_unknown(self, dimension: int, order: int, unknowns: float) -> float:
        """Roughly the memory that a solve takes."""
        return 100.0 * (1 + dimension * order)


class MatrixSolver(Solver):
    """The base for a solver that works on the sparse matrix. fdrun checks what it returns."""

    @abstractmethod
    def factor(self, matrix: Sparse) -> Callable[[Floats], Floats | tuple[Floats, int]]:
        """A function from a right-hand side to the solution, or to (solution, iterations)."""

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        solve = self.factor(operator.matrix())

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            answer = solve(right_side[operator.unknown])
            vector, iterations = answer if isinstance(answer, tuple) else (answer, None)
            values = operator.spread(vector)
            # The correction that the residual calls for measures the error that is left.
            again = solve((right_side - operator.apply(values))[operator.unknown])
            error = np.abs(again[0] if isinstance(again, tuple) else again).max()
            count = None if iterations is None else int(iterations)
            return Solved(values, self.name, count, float(error))

        return inverse


SOLVERS: Registry[Solver] = Registry("solver", Solver)
register_solver = SOLVERS.register
