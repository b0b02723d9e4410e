"""GMRES, run until the error is at round-off.

A small residual does not mean a small error: at n = 2048 a relative residual of 1e-10 doubles the
error of a second-order method. So the preconditioner goes on the left, where it turns residuals
into errors, and the iteration stops on those. Each restart takes a fresh residual from the stencil,
which makes it a step of iterative refinement.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from fdrun import threads
from fdrun.arrays import Floats, batches, largest
from fdrun.errors import SolveError
from fdrun.operators.operator import Operator
from fdrun.solvers.base import Solver

LinearMap = Callable[[Floats], Floats]

_RESTART = 30
_PART = 1 << 17
"""The entries of a vector that one thread takes at a time."""
_GAIN = 1e-8
"""One cycle of classical Gram-Schmidt is not asked to gain more."""
_NOISE = 1e-9
"""Progress that stops below this relative error has met the round-off of the system."""


@dataclass(frozen=True)
class Iterative(Solver):
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The error to leave, relative to max|u|. By default, far less than the method's own."""
    max_iterations: Annotated[int, Field(ge=1)] = 300

    def target(self, operator: Operator, rough: bool) -> float:
        order = operator.stencil.order + 2 * bool(operator.stencil.cross)
        default = np.clip(1e-6 / max(operator.cut.grid.intervals) ** float(order), 1e-14, 1e-12)
        return 0.03 if rough else self.tolerance or float(default)


def gmres(
    apply: LinearMap, precondition: LinearMap, b: Floats, tolerance: float, most: int, name: str
) -> tuple[Floats, int, float]:
    """The solution, the number of iterations, and an estimate of the error left."""
    x, iterations, last = np.zeros(len(b)), 0, np.inf
    basis = np.empty((_RESTART + 1, len(b)))
    while True:
        residual = precondition(b - apply(x) if iterations else b)
        error, size = largest(residual), largest(x)
        stalled = not error < 0.3 * last
        if error <= tolerance * size or (stalled and error <= _NOISE * size):
            return x, iterations, error
        if stalled or iterations >= most:
            raise SolveError(
                f"{name} did not converge: after {iterations} iterations the relative error is "
                f"still about {error / (size or 1):.0e}. Use the solver 'auto' or 'direct'."
            )
        last, gain = error, max(0.3 * tolerance * max(size / error, 1), _GAIN)
        np.divide(residual, error, out=basis[0])
        length = float(np.linalg.norm(basis[0]))
        basis[0] /= length
        hessenberg, first = np.zeros((_RESTART + 1, _RESTART)), np.eye(_RESTART + 1)[0]
        for k in range(1, min(_RESTART, most - iterations) + 1):
            hessenberg[: k + 1, k - 1] = _orthogonalise(precondition(apply(basis[k - 1])), basis, k)
            if not np.isfinite(hessenberg).all():
                raise SolveError(f"{name} broke down on this problem. Use the solver 'direct'.")
            y = np.linalg.lstsq(hessenberg[: k + 1, :k], first[: k + 1])[0]
            if np.linalg.norm(hessenberg[: k + 1, :k] @ y - first[: k + 1]) <= gain:
                break
        _add_combination(x, error * length * y, basis)
        iterations += k


def _orthogonalise(w: Floats, basis: Floats, k: int) -> Floats:
    """Store in basis[k] the direction of what is new in w. Returns w's components along all."""
    parts = list(batches(len(w), _PART))
    components = np.sum(threads.each(lambda part: basis[:k, part] @ w[part], parts), axis=0)

    def subtract(part: slice) -> float:
        rest = np.subtract(w[part], components @ basis[:k, part], out=basis[k, part])
        return float(rest @ rest)

    length = np.sqrt(sum(threads.each(subtract, parts)))
    if length:
        threads.each(
            lambda part: np.multiply(basis[k, part], 1 / length, out=basis[k, part]), parts
        )
    return np.append(components, length)


def _add_combination(x: Floats, weights: Floats, basis: Floats) -> None:
    def add(part: slice) -> None:
        x[part] += weights @ basis[: len(weights), part]

    threads.each(add, batches(len(x), _PART))
