"""The data that make a chosen function the exact solution."""

from collections.abc import Sequence

from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL
from fdrun.problems.data import Data

EXACT = "exact"
"""The key of the exact solution, and of all data that come from it."""


def _normal_derivative(u: Formula, dimension: int) -> Formula:
    return Formula.total([u.derivative(k) * Formula.variable(NORMAL[k]) for k in range(dimension)])


def diffusion(exact: Data, beta: Data, sigma: Data, axis_factors: Sequence[float]) -> Data:
    """div(beta grad u) - sigma u"""

    def build(u: Formula, beta: Formula, sigma: Formula) -> Formula:
        terms = [(beta * u.derivative(k)).derivative(k) * a for k, a in enumerate(axis_factors)]
        return Formula.total([*terms, sigma * u * -1])

    return Data.combined(EXACT, build, exact, beta, sigma)


def boundary_value(exact: Data, a: Data, b: Data, dimension: int) -> Data:
    """a u + b du/dn"""
    return Data.combined(
        EXACT, lambda u, a, b: a * u + b * _normal_derivative(u, dimension), exact, a, b
    )


def flux(exact: Data, beta: Data, dimension: int) -> Data:
    """beta du/dn"""
    return Data.combined(EXACT, lambda u, k: k * _normal_derivative(u, dimension), exact, beta)
