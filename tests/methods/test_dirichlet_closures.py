"""mc, mcl, mcq, mfim, miis, iim and compact4 on irregular domains."""

import numpy as np
import pytest
from numerics import SQUARE, STAR, WIDE, blob, convergence, error, polynomial, run, solve

SMOOTH = "exp(x)*sin(3*y) + cos(4*x*y)"


@pytest.mark.parametrize(
    ("method", "degree"),
    [("mc", 0), ("mcl", 1), ("mfim", 1), ("mcq", 2), ("miis", 2), ("iim", 2), ("compact4", 2)],
)
def test_each_closure_is_exact_on_polynomials_of_its_degree(method, degree):
    rng = np.random.default_rng(degree)
    problem = {"box": [[-1, 1], [-0.9, 0.87]], "domain": blob(rng)}
    assert error(problem | {"exact": polynomial(rng, degree, 2)}, method, 25) < 1e-12


def test_compact4_is_exact_on_quartics_where_the_lines_are_long_enough():
    problem = {"box": [[0, 1], [0, 0.73]], "exact": "(x + 2*y)^4 - x^3*y"}
    assert error(problem, "compact4", 16) < 1e-12


@pytest.mark.parametrize(
    ("method", "order", "size"),
    [
        ("mc", 0.6, 8e-2),
        ("mcl", 1.8, 3e-4),
        ("mfim", 1.8, 3e-4),
        ("mcq", 1.9, 4e-5),
        ("miis", 1.9, 4e-5),
        ("iim", 1.9, 4e-5),
    ],
)
def test_order_and_size_of_the_error_with_variable_coefficients(method, order, size):
    problem = {"box": SQUARE, "domain": STAR, "beta": "2 + sin(x + y)", "sigma": "1 + x^2"}
    slope, finest = convergence(problem | {"exact": SMOOTH}, method, [32, 64, 128])
    assert slope > order
    assert finest < size


def test_compact4_is_of_fourth_order_on_the_star():
    problem = {"box": SQUARE, "domain": STAR, "exact": SMOOTH}
    slope, finest = convergence(problem, "compact4", [32, 64, 128, 256])
    assert slope >= 3.7
    assert finest < 2e-9


@pytest.mark.parametrize(
    ("method", "order", "size"), [("mc", 0.8, 0.1), ("mcl", 1.8, 2e-3), ("mcq", 1.8, 2e-4)]
)
def test_the_classical_closures_converge_in_3d(method, order, size):
    problem = {"box": [[-1.1, 1.1]] * 3, "domain": "r < 1", "exact": "cos(x + y)*exp(z/2)"}
    slope, finest = convergence(problem, method, [12, 18, 28])
    assert slope > order
    assert finest < size


def test_mfim_is_mcl_in_1d():
    problem = {"box": [0, 2], "domain": "0.123 < x < sqrt(2)", "exact": "exp(x)"}
    ghost, linear = (solve(problem, method, 20)[0].values for method in ("mfim", "mcl"))
    assert np.allclose(ghost, linear, rtol=1e-13)


def test_a_node_cut_on_both_sides_is_exact_for_mcq():
    problem = {"box": [0, 1], "domain": "0.47 < x < 0.56", "exact": "3*x^2 - x"}
    assert error(problem, "mcq", 10) < 1e-15


@pytest.mark.parametrize(
    "method", ["mcl", "mcq", "mfim", "miis", "iim", "compact4", "lsq2", "lsq6"]
)
def test_a_source_of_minus_one_typed_by_hand_lifts_the_disc_to_a_quarter(method):
    problem = {"box": WIDE, "domain": "r < 1", "source": -1, "boundary": {"dirichlet": 0}}
    assert run(problem, method, 40, probes=[[0, 0]]).probes[0] == pytest.approx(0.25, abs=3e-4)


@pytest.mark.parametrize(
    "method", ["mcl", "mcq", "mfim", "miis", "iim", "compact4", "lsq2", "lsq4", "lsq6"]
)
@pytest.mark.parametrize("n", [20, 40])
def test_a_boundary_almost_on_nodes_gives_errors_of_one_size(method, n):
    shifts = [0, 1e-15, -1e-15, 1e-12, -1e-12, 1e-6, -1e-6]
    domains = (f"r < 0.5 + ({shift})" for shift in shifts)
    errors = [error({"box": SQUARE, "domain": d, "exact": SMOOTH}, method, n) for d in domains]
    assert max(errors) < 4 * min(errors)
    assert max(errors) < 4 / n**2


def test_beta_is_never_evaluated_outside_the_domain():
    problem = {"box": WIDE, "domain": "r < 1", "beta": "1 + (1 - r^2)^2.5", "exact": "cos(x + y)"}
    assert error(problem, "mcq", 40) < 5e-4


def test_typed_and_derived_data_give_the_same_solution():
    derived = {"box": SQUARE, "domain": STAR, "exact": SMOOTH}
    typed = {
        "box": SQUARE,
        "domain": STAR,
        "source": "-8*exp(x)*sin(3*y) - 16*(x^2 + y^2)*cos(4*x*y)",
        "boundary": {"dirichlet": SMOOTH},
    }
    for method in ("mcl", "mcq", "miis", "iim", "compact4", "lsq4"):
        ours, theirs = (solve(problem, method, 32)[0].values for problem in (derived, typed))
        assert np.abs(ours - theirs).max() < 1e-13
