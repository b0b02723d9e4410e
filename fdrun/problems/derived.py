"""The data that make a chosen function the exact solution."""

from collections.abc import Callable, Sequence

from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL
from fdrun.problems.data import Data


def _each_side(build: Callable[..., Formula], *data: Data) -> Data:
    inside = build(*(d.inside for d in data))
    outside = build(*(d.outside for d in data)) if any(d.sided for d in data) else inside
    return Data("exact", inside, outside)


def _normal_derivative(u: Formula, dimension: int) -> Formula:
    return Formula.total([u.derivative(k) * Formula.variable(NORMAL[k]) for k in range(dimension)])


def elliptic_source(exact: Data, beta: Data, sigma: Data, dimension: int) -> Data:
    def build(u: Formula, beta: Formula, sigma: Formula) -> Formula:
        spreading = [(beta * u.derivative(k)).derivative(k) for k in range(dimension)]
        return Formula.total([*spreading, sigma * u * -1])

    return _each_side(build, exact, beta, sigma)


def heat_source(exact: Data, diffusivity: Sequence[float]) -> Data:
    def build(u: Formula) -> Formula:
        spreading = [u.derivative(k).derivative(k) * -a for k, a in enumerate(diffusivity)]
        return Formula.total([u.derivative("t"), *spreading])

    return _each_side(build, exact)


def boundary_value(exact: Data, a: Data, b: Data, dimension: int) -> Data:
    return _each_side(lambda u, a, b: a * u + b * _normal_derivative(u, dimension), exact, a, b)


def flux(exact: Data, beta: Data, dimension: int) -> Data:
    return _each_side(lambda u, beta: beta * _normal_derivative(u, dimension), exact, beta)
