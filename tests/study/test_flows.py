"""Flows, users' integrals and the balance, against closed forms and stored references."""

import numpy as np
import pytest
from numerics import SQUARE, WIDE, run, study
from references.cases import problems

import fdrun

PROBLEMS = {case.name: case for case in problems()}
ANNULUS = {
    "box": WIDE,
    "domain": "r < 1 and hypot(x - 0.2, y) > 0.35",
    "beta": 3,
    "boundary": [{"name": "core", "dirichlet": 1, "where": "r < 0.8"}, {"dirichlet": 0}],
}
CAPACITANCE = 3 * 2 * np.pi / np.arccosh((1 + 0.35**2 - 0.2**2) / (2 * 0.35))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def one_run(name, method, n):
    return fdrun.run(fdrun.load(PROBLEMS[name].config, methods=[method], ladder=[n])).runs[0]


@pytest.mark.parametrize(
    ("method", "order", "size"), [("mcq", 2, 1e-3), ("lsq4", 4, 1e-5), ("lsq6", 6, 1e-7)]
)
def test_a_flow_and_the_energy_converge_at_the_methods_order(method, order, size):
    ladder, integrals = [32, 48, 64, 96], {"energy": "beta*(u_x^2 + u_y^2)"}
    runs = study(ANNULUS, [method], ladder, integrals=integrals).runs
    for name in ("flux_core", "energy"):
        errors = [abs(r.quantities[name] / CAPACITANCE - 1) for r in runs]
        assert -np.polyfit(np.log(ladder), np.log(errors), 1)[0] > order - 0.5
        assert errors[-1] < size
    assert runs[-1].imbalance < size


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_flows_of_a_polynomial_are_exact_with_every_term_of_the_equation(dimension):
    # beta du/dx is (1 + x)(2x + 1) inside, and twice that beyond x = 0.47.
    problem = {
        "box": [[0, 1]] * dimension,
        "interface": "x < 0.47",
        "beta": {"inside": "1 + x", "outside": "2 + 2*x"},
        "sigma": 2,
        "exact": "x^2 + x",
        "boundary": [
            {"dirichlet": "exact", "where": "left"},
            {"dirichlet": "exact", "where": "right"},
            *[{"robin": {"a": 1, "b": 2, "value": "exact"}}] * (dimension > 1),
        ],
    }
    result = run(problem, "lsq2", 16)
    assert [result.quantities[f"flux_{k}"] for k in (1, 2)] == pytest.approx([-1, 12], abs=1e-9)
    assert result.imbalance < 1e-10


def test_two_held_walls_that_meet_each_get_their_own_flow():
    walls = [{"dirichlet": "exact", "where": "top"}, {"dirichlet": "exact"}]
    problem = {"box": [[0, 1], [0, 1]], "exact": "exp(x)*sin(y)", "boundary": walls}
    flows = run(problem, "lsq6", 32).quantities
    assert flows["flux_1"] == pytest.approx((np.e - 1) * np.cos(1), abs=1e-10)
    assert flows["flux_2"] == pytest.approx(-flows["flux_1"], abs=1e-10)


def test_convection_with_a_huge_h_gives_the_flow_of_a_held_wall():
    walls = [{"convection": {"h": 1e12, "ambient": 1}, "where": "r < 0.8"}, {"dirichlet": 0}]
    flow = run(ANNULUS | {"boundary": walls}, "lsq6", 64).quantities["flux_1"]
    assert flow == pytest.approx(CAPACITANCE, rel=1e-5)


def test_the_flow_at_a_singular_corner_is_taken_from_the_interior():
    assert one_run("l-torsion", "lsq4", 64).quantities["flux_1"] == pytest.approx(-3, rel=1e-4)


def test_a_hot_lid_has_two_infinite_flows_and_a_finite_one():
    result = one_run("hot-lid", "lsq6", 48)
    assert result.infinite == {"flux_1": 1, "flux_3": -1}
    assert [result.quantities["flux_1"], result.quantities["flux_3"], result.imbalance] == [
        None
    ] * 3
    assert result.quantities["flux_2"] == pytest.approx(-64.0027561834, rel=1e-5)


def test_the_imbalance_shows_data_that_the_grid_sampled_badly():
    # The heater is 0.12 wide, and acts as one of 0.125.
    result = one_run("heater", "lsq2", 32)
    assert result.quantities["flux_1"] == pytest.approx(12, rel=1e-12)
    assert result.imbalance == pytest.approx(0.5 / 12.25, rel=0.05)


def test_the_imbalance_shows_a_source_that_falls_between_the_nodes():
    peak = "exp(-((x - 0.03)^2 + (y - 0.04)^2)/0.002^2)/(pi*0.002^2)"
    problem = {"box": SQUARE, "source": f"-1 - 4*{peak}", "boundary": {"dirichlet": 0}}
    assert run(problem, "mcq", 24).imbalance == pytest.approx(4 / 6, rel=1e-2)


def test_there_is_no_imbalance_where_it_would_mean_nothing():
    uniform = {"box": SQUARE, "boundary": {"dirichlet": 20}}
    floating = {"box": SQUARE, "boundary": {"flux": "nx"}}
    assert [run(problem, "lsq2", 12).imbalance for problem in (uniform, floating)] == [None, None]


def test_integrals_over_a_region_and_lines_through_a_hole():
    problem = {"box": WIDE, "domain": "0.3 < r < 1", "exact": "x^2 - y^2 + 2"}
    integrals = {"Ring": {"of": "u", "where": "r < 0.6"}, "upper": "where(y > 0, u_x*x, 0)"}
    result = run(problem, "lsq4", 40, integrals=integrals, lines={"across": [[-1, 0], [1, 0]]})
    assert result.quantities["Ring"] == pytest.approx(2 * np.pi * (0.36 - 0.09), rel=1e-9)
    assert result.quantities["upper"] == pytest.approx(np.pi * (1 - 0.3**4) / 4, rel=1e-9)
    x, u = np.array(result.lines["across"]["distance"]) - 1, result.lines["across"]["u"]
    assert len(u) == 201
    assert [value is None for value in u] == list(np.abs(x) < 0.3 - 1e-9)
    assert u[:70] == pytest.approx(x[:70] ** 2 + 2, abs=1e-10)
    assert np.abs(result.places["max"]) == pytest.approx([1, 0], abs=1e-4)
