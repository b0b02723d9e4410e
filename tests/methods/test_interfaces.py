"""iim and ibm across interfaces."""

import numpy as np
import pytest
from numerics import SQUARE, STAR, blob, convergence, error, run, solve

from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.admission import admit

SIDES = {"inside": "exp(x)*cos(2*y)", "outside": "sin(2*x)*cos(y)"}


@pytest.mark.parametrize("beta", [(1, 1), (1000, 1), (1, 1000)])
def test_iim_is_of_second_order_on_the_star_at_any_contrast(beta):
    problem = {"box": SQUARE, "interface": STAR, "exact": SIDES}
    problem["beta"] = {"inside": beta[0], "outside": beta[1]}
    slope, finest = convergence(problem, "iim", [32, 64, 128, 256])
    assert slope >= 1.8
    assert finest < (5e-3 if beta[0] > 1 else 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_iim_is_exact_on_piecewise_quadratics(seed):
    exact = {"inside": "x^2 - 3*x*y + y", "outside": "2*y^2 + x*y - x + 1"}
    problem = {"box": [[-1, 1], [-0.9, 0.97]], "interface": blob(np.random.default_rng(seed))}
    problem |= {"beta": {"inside": 7, "outside": 0.5}, "exact": exact}
    assert error(problem, "iim", 30) < 1e-11


@pytest.mark.parametrize("interface", ["r <= 0.5", "r < 0.5", "x + 0.3*y^2 < 0.1", "y <= 0"])
def test_iim_takes_variable_jumping_coefficients_on_any_interface(interface):
    problem = {"box": SQUARE, "interface": interface, "exact": SIDES}
    problem["beta"] = {"inside": "2 + x*y", "outside": "5*exp(x - y)"}
    problem["sigma"] = {"inside": "3 + y", "outside": "x^2"}
    slope, finest = convergence(problem, "iim", [40, 80, 160])
    assert slope > 1.8
    assert finest < 3e-4


@pytest.mark.parametrize("method", ["iim", "lsq2", "lsq6"])
def test_two_materials_in_series_share_the_drop_by_their_resistances(method):
    problem = {"box": [0, 1], "interface": "x < 1/3", "beta": {"inside": 1, "outside": 100}}
    result = run(problem | {"boundary": {"dirichlet": "x"}}, method, 40, probes=["1/3"])
    assert result.probes[0] == pytest.approx(50 / 51, abs=1e-12)


@pytest.mark.parametrize(("method", "tolerance"), [("iim", 1e-3), ("lsq4", 1e-5)])
def test_jumps_typed_by_hand_are_outside_minus_inside(method, tolerance):
    # u = 3 inside and 5 + log(2r) outside, where beta = 2.
    problem = {"box": SQUARE, "interface": "r < 0.5", "beta": {"inside": 7, "outside": 2}}
    problem |= {"jump": {"value": 2, "flux": 4}, "boundary": {"dirichlet": "5 + log(2*r)"}}
    probes = run(problem, method, 80, probes=[[0.1, 0], [0, 0.75]]).probes
    assert probes == pytest.approx([3, 5 + np.log(1.5)], abs=tolerance)


@pytest.mark.parametrize("sign", ["<", "<="])
@pytest.mark.parametrize("method", ["iim", "lsq2"])
def test_one_formula_with_a_branch_on_the_interface_means_each_side(method, sign):
    problem = {"box": [0, 1], "interface": f"x {sign} 0.3", "beta": "where(x < 0.3, 1, 5)"}
    assert error(problem | {"exact": "where(x < 0.3, x^2, 2 - 3*x^2)"}, method, 20) < 1e-12


def test_the_hat_kernel_is_exact_at_the_nodes_in_1d():
    assert error("string-point-load", {"name": "ibm", "kernel": "hat"}, 20) < 1e-14


@pytest.mark.parametrize(("kernel", "size"), [("cosine", 1.4e-2), ("hat", 8e-3)])
def test_ibm_is_of_first_order_in_2d(kernel, size):
    slope, finest = convergence(
        "circle-line-source", {"name": "ibm", "kernel": kernel}, [20, 40, 80]
    )
    assert 0.8 < slope < 1.2
    assert finest < size


def test_ibm_gives_the_errors_of_leveque_and_li():
    errors = [error("circle-line-source", "ibm", n) for n in (40, 80)]
    assert errors == pytest.approx([2.6467e-2, 1.3204e-2], rel=0.01)


@pytest.mark.parametrize(
    ("config", "method", "reason"),
    [
        ("value-jump", "ibm", "jump in u"),
        ("two-materials", "ibm", "jump in beta"),
        ("cooling-disc", "adi", "whole box"),
        ("star-robin", "mcq", "Robin"),
        ("ball", "iim", "3D"),
    ],
)
def test_a_problem_out_of_reach_is_refused_with_the_reason_and_other_methods(
    config, method, reason
):
    with pytest.raises(ConfigError, match=f"{reason}.*These can:.*lsq4"):
        admit(load(config, methods=method))


def test_a_method_is_never_given_the_exact_solution():
    assert solve("circle-poisson", "miis", 20)[1].problem.revealed is None
