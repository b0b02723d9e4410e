"""The data that make a chosen function the exact solution."""

from fdrun.formulas import Formula
from fdrun.formulas.expression import NORMAL
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.problems.sites import rewritten

EXACT = "exact"
"""The key of the exact solution, and of all data that come from it."""


def _normal_derivative(u: Formula, dimension: int) -> Formula:
    return Formula.total([u.derivative(k) * Formula.variable(NORMAL[k]) for k in range(dimension)])


def along(exact: Data, data: Data) -> Data:
    """Data that may depend on u, with the exact solution in its place."""
    return rewritten(data, lambda law, u: law.substitute(u=u), exact) if data.uses("u") else data


def diffusion(exact: Data, problem: Problem) -> Data:
    """div(beta grad u) - capacity velocity · grad u - sigma u"""
    factors = problem.axis_factors

    def build(u: Formula, beta: Formula, sigma: Formula, *advection: Formula) -> Formula:
        terms = [(beta * u.derivative(k)).derivative(k) * a for k, a in enumerate(factors)]
        terms += [speed * u.derivative(k) * -1 for k, speed in enumerate(advection)]
        if problem.revolution:
            hoop = beta * u.derivative(0) / Formula.variable("x")
            terms.append(hoop * (problem.revolution * factors[0]))
        return Formula.total([*terms, sigma * u * -1])

    coefficients = (along(exact, c) for c in (problem.beta, problem.sigma, *problem.advection))
    return Data.combined(EXACT, build, exact, *coefficients)


def boundary_value(exact: Data, a: Data, b: Data, dimension: int) -> Data:
    """a u + b du/dn"""
    return Data.combined(
        EXACT,
        lambda u, a, b: a * u + b * _normal_derivative(u, dimension),
        exact,
        along(exact, a),
        along(exact, b),
    )


def flux(exact: Data, beta: Data, dimension: int) -> Data:
    """beta du/dn"""
    return Data.combined(
        EXACT, lambda u, k: k * _normal_derivative(u, dimension), exact, along(exact, beta)
    )
