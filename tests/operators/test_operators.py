import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import STAR, solve

from fdrun.operators.fornberg import fornberg
from fdrun.operators.reconstruction import Reconstruction


def test_fornberg_gives_the_textbook_weights():
    _, first, second = fornberg(np.arange(-2, 3), 0.0, 2)[:, 0]
    assert np.allclose(12 * first, [1, -8, 0, 8, -1])
    assert np.allclose(12 * second, [-1, 16, -30, 16, -1])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_fornberg_is_exact_on_polynomials_and_ignores_unused_points(seed, count):
    rng = np.random.default_rng(seed)
    x, at = np.arange(6) + rng.uniform(0, 0.8, 6), rng.uniform(-1, 2)
    p = np.polynomial.Polynomial(rng.uniform(-1, 1, count))
    weights = fornberg(x, at, 2, np.array([count]))[:, 0]
    assert np.allclose(weights @ p(x), [p(at), p.deriv()(at), p.deriv(2)(at)], atol=1e-8)
    assert not weights[:, count:].any()


@pytest.mark.parametrize(
    ("method", "beta"), [("mcq", "2 + x*y"), ("lsq4", "2 + x*y"), ("compact4", 3), ("mfim", 1)]
)
def test_the_matrix_and_the_stencil_are_one_operator(method, beta):
    problem = {"box": [[-1, 1], [-0.8, 0.83]], "domain": STAR, "beta": beta, "exact": "x"}
    operator = solve(problem, method, 24)[0].discretisation.operator.plus_reaction(2.0)
    vector = np.random.default_rng(0).random(operator.size)
    applied = operator.apply(operator.spread(vector))
    assert np.allclose(applied, operator.spread(operator.matrix() @ vector), rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_reconstruction_is_exact_on_polynomials_up_to_the_edge(order):
    problem = {"box": [[-1, 1], [-1, 1]], "domain": STAR, "exact": f"(x - 2*y + 0.3)^{order + 1}"}
    solution, case = solve(problem, "mcq", 48)
    cut, exact = solution.cut, case.exact
    u = Reconstruction(cut, exact.on(cut), solution.u.trace, order)
    points = cut.crossings.point * np.random.default_rng(0).random(len(cut.crossings)) ** 0.2
    side = cut.partition.side_of(points)
    assert np.allclose(u(points, side), exact.at(points), atol=1e-9, rtol=0)
    gradient = u.evaluate(cut.crossings.point, side, gradient=True)[1:]
    assert np.allclose(gradient, exact.formula(1).gradient(cut.crossings.point), atol=1e-7, rtol=0)
