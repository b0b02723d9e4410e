"""The Jacobi and Gauss-Seidel iterations, from a zero start, in lexicographic order.

The last sweep is the first that starts from max|D⁻¹r| / max|u| < tolerance. That is the rule of
Dakuzaku, Viezel and de Paulo (2023), and it gives their iteration counts.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.linalg import splu

from fdrun.arrays import Floats, largest
from fdrun.errors import SolveError
from fdrun.operators.operator import Operator, Sparse
from fdrun.solvers.base import Inverse, Solved, Solver, register_solver

_WINDOW = 20
"""The rate of convergence is measured over this many sweeps."""


@dataclass(frozen=True)
class Stationary(Solver):
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """By default 1e-11, and then on until the error left is far below the method's own."""
    max_iterations: Annotated[int, Field(ge=1)] = 1_000_000

    @abstractmethod
    def splitting(self, matrix: Sparse) -> Callable[[Floats], Floats]:
        """The correction for a residual, given the matrix with unit diagonal."""

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        matrix = operator.matrix()
        diagonal = matrix.diagonal()
        if not diagonal.all():
            raise SolveError(f"{self.name} needs a non-zero diagonal. Use the solver 'auto'.")
        matrix = sparse.diags_array(1 / diagonal, format="csr") @ matrix
        correct = self.splitting(matrix)
        n = max(operator.cut.grid.intervals)
        negligible = math.inf if self.tolerance else 1e-4 / n**operator.stencil.order

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            b = right_side[operator.unknown] / diagonal
            tolerance, allowed = (1.0, 0.3) if rough else (self.tolerance or 1e-11, negligible)
            u, steps = np.zeros(len(b)), []
            for sweep in range(1, self.max_iterations + 1):
                residual = b - matrix @ u
                size, scale = np.abs(residual).max(), np.abs(u).max()
                correction = correct(residual)
                u += correction
                steps.append(size)
                if not size < 1e30 * steps[0] and size != 0:
                    raise SolveError(
                        f"{self.name} diverges on this matrix, which is not diagonally dominant. "
                        "Use the solver 'auto'."
                    )
                if size < tolerance * scale or size == 0:
                    error = largest(correction) * _amplification(steps)
                    if error <= allowed * scale or size <= 2e-15 * scale:
                        return Solved(operator.spread(u), self.name, sweep, error)
            raise SolveError(
                f"{self.name} did not converge in {self.max_iterations:,} sweeps. Raise its "
                "max_iterations, or use the solver 'auto'."
            )

        return inverse


def _amplification(steps: list[float]) -> float:
    """1/(1 - rate): how much larger the error is than the last correction."""
    span = min(max(_WINDOW, len(steps) // 4), len(steps) - 1)
    if not span or not steps[-1]:
        return 1.0
    return float(1 / max(1 - (steps[-1] / steps[-1 - span]) ** (1 / span), 1e-8))


@register_solver
class Jacobi(Stationary):
    """Jacobi sweeps: O(n²) of them, for teaching and for the published counts."""

    name = "jacobi"

    def splitting(self, matrix: Sparse) -> Callable[[Floats], Floats]:
        return lambda residual: residual


@register_solver
class GaussSeidel(Stationary):
    """Gauss-Seidel sweeps: half as many as Jacobi's."""

    name = "gauss-seidel"
    aliases = ("gauss_seidel",)

    def splitting(self, matrix: Sparse) -> Callable[[Floats], Floats]:
        lower = splu(sparse.tril(matrix, format="csc"), permc_spec="NATURAL", diag_pivot_thresh=0)
        return lambda residual: np.asarray(lower.solve(residual))
