"""Advection: its sign, its order, its balance, and grids that are too coarse for it."""

import numpy as np
import pytest
from numerics import SQUARE, STAR, convergence, error, polynomial, run

import fdrun

REFINED = {"name": "lsq6", "refine": True}
CHANNEL = {
    "box": [0, 1],
    "velocity": 10,
    "boundary": [{"dirichlet": 0, "where": "left"}, {"dirichlet": 1}],
}


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_polynomials_are_exact(dimension):
    exact = polynomial(np.random.default_rng(dimension), 4, dimension)
    problem = {"box": [[-1, 1]] * dimension, "velocity": [2, -1, 3][:dimension], "exact": exact}
    assert error(problem, "lsq4", 12) < 1e-10


@pytest.mark.parametrize(("order", "size"), [(2, 2e-3), (4, 3e-6), (6, 2e-8)])
def test_order_with_a_velocity_in_one_material(order, size):
    problem = {
        "box": SQUARE,
        "velocity": ["1 + y", "x*y"],
        "materials": [{"where": STAR, "beta": 3, "velocity": ["-4*y", "4*x"]}],
        "exact": "sin(2*x + y)*exp(y/2)",
    }
    slope, finest = convergence(problem, f"lsq{order}", [48, 68, 96])
    assert slope > order - 0.4
    assert finest < size


def test_the_stream_carries_the_inlet_value_downstream():
    found = run(CHANNEL, "lsq6", 160, probes=[0.8])
    assert found.probes[0] == pytest.approx(np.expm1(8) / np.expm1(10), abs=1e-9)
    flows = [found.quantities[f"flux_{k}"] for k in (1, 2)]
    assert flows == pytest.approx(np.array([-1, np.exp(10)]) * 10 / np.expm1(10), abs=1e-7)
    assert found.imbalance < 1e-8


def test_in_a_heat_problem_the_capacity_is_carried():
    steady = CHANNEL | {"kind": "heat", "velocity": 2, "capacity": 5, "end_time": "steady"}
    found = run(steady, "lsq6", 160, probes=[0.8])
    assert found.probes[0] == pytest.approx(np.expm1(8) / np.expm1(10), abs=1e-9)


@pytest.mark.parametrize(("velocity", "shift"), [("1", 0.5), ("4*t", 0.5)])
def test_a_pulse_drifts_and_spreads(velocity, shift):
    problem = {
        "kind": "heat",
        "box": [-2, 3],
        "diffusivity": 0.05,
        "velocity": velocity,
        "initial": "exp(-x^2/0.1)",
        "boundary": {"dirichlet": 0},
        "end_time": 0.5,
    }
    found = run(problem, "lsq6", 160, probes=[shift, shift + 0.3])
    assert found.probes == pytest.approx(np.exp([0, -0.09 / 0.2]) / np.sqrt(2), abs=2e-6)


def test_a_corner_in_a_stream_agrees_with_its_twin_without_one():
    """u = exp(v·x/2) w turns the drift into sigma = |v|²/4."""
    shape = {"box": SQUARE, "domain": "x < 0 or y < 0", "boundary": {"dirichlet": 0}}
    moving = shape | {"velocity": [4, 2], "source": -1}
    twin = shape | {"sigma": 5, "source": "-exp(-2*x - y)"}
    u, w = (run(problem, REFINED, 64, probes=[[-0.1, 0.05]]) for problem in (moving, twin))
    assert u.probes[0] == pytest.approx(w.probes[0] * np.exp(-0.15), abs=2e-8)
    assert u.imbalance < 1e-6


def test_a_coarse_grid_draws_the_peclet_number_and_the_grid_that_would_do(cli, folder):
    text = "problem: {box: [0, 1], velocity: 300, source: 1, boundary: {dirichlet: 0}}\n"
    (folder / "a.yaml").write_text(text + "ladder: [25, 50, 100]")
    warning = " ".join(cli("check", "a.yaml").stderr.split())
    assert "at n = 100 the cell Péclet number, capacity |velocity| h/beta, is 3." in warning
    assert "from n = 150 on" in warning
    (folder / "a.yaml").write_text(text)
    assert "Péclet" not in cli("check", "a.yaml").stderr


def test_a_tolerance_climbs_past_the_coarse_grids():
    config = {"problem": CHANNEL | {"velocity": 400}, "ladder": [20, 30, 40], "probes": [0.995]}
    with pytest.warns(UserWarning, match="Péclet"):
        value, bar = fdrun.run(config, tolerance=1e-7, methods="lsq6").value("probe_1")
    assert abs(value - np.exp(-2)) <= bar < 1e-7


def test_insulated_walls_need_data_that_balance_the_stream(cli, folder):
    text = "problem: {box: [0, 1], velocity: 1, source: %s, boundary: {neumann: 0}}"
    # The weight of the balance is exp(-x), so a source of zero mean does not do.
    for source, code in (("exp(x)*(x - 0.5)", 0), ("x - 0.5", 2)):
        (folder / "a.yaml").write_text(text % source)
        assert cli("check", "a.yaml").exit_code == code


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("velocity: [1]", "one formula for each axis"),
        ("velocity: [1, 0]\n  kind: eigen", "no such term"),
        ("velocity: [1, 1/(x - x)]", "velocity"),
    ],
)
def test_mistakes(cli, folder, lines, words):
    text = f"problem:\n  box: [[0, 1], [0, 1]]\n  boundary: {{dirichlet: 0}}\n  {lines}\n"
    (folder / "a.yaml").write_text(text)
    result = cli("check", "a.yaml")
    assert result.exit_code == 2
    assert "line 4:" in result.stderr
    assert words in result.stderr


@pytest.mark.slow
def test_a_boundary_layer_of_width_one_hundredth():
    problem = {
        "box": [[0, 1], [0, 1]],
        "beta": 0.01,
        "velocity": [2, 1],
        "exact": "sin(pi*y)*(x - exp((x - 1)/0.01))",
    }
    results = fdrun.run({"problem": problem, "tolerance": 1e-6, "probes": [[0.99, 0.5]]})
    assert results.ok
    assert results.runs[-1].errors["max"] < 1e-6


@pytest.mark.parametrize(("method", "size"), [("lsq6", 1e-9), ("fv", 1e-5)])
def test_an_insulated_body_comes_to_rest_at_the_mean_that_its_stream_keeps(method, size):
    """u_t + 2 u_x = u_xx keeps the integral of exp(-2x) u."""
    problem = {"kind": "heat", "box": [0, 1], "velocity": [2], "initial": "x"}
    found = run(problem | {"end_time": "steady", "boundary": {"flux": 0}}, method, 160)
    assert found.quantities["mean"] == pytest.approx(0.5 - 1 / np.expm1(2), abs=size)


def test_grids_that_are_all_too_coarse_give_no_error_bars():
    problem = {"box": [0, 1], "beta": 0.002, "velocity": [1], "boundary": {"dirichlet": "x"}}
    config = {"problem": problem, "methods": ["lsq6"], "ladder": [20, 40, 80]}
    with pytest.warns(UserWarning, match="Péclet"):
        assert set(fdrun.run(config).summary[0].estimates.values()) == {None}


@pytest.mark.parametrize("method", ["lsq6", "fv"])
def test_a_strong_stream_on_a_large_grid_takes_few_iterations(method):
    problem = {"box": [[0, 1], [0, 1]], "beta": 0.01, "velocity": [2, 1], "exact": "x*y"}
    found = run(problem, method, 240)
    assert (found.solver.name, found.solver.abandoned) == ("amg", [])
    assert found.solver.iterations < 30
    assert found.errors["max"] < 1e-5
