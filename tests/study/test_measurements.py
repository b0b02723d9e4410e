import numpy as np
import pytest
from numerics import SQUARE, STAR, WIDE, run, study

DISC = {"box": WIDE, "domain": "r < 1"}
REFINED = {"name": "lsq6", "refine": True}
I0, I1 = 1.2660658777520084, 0.5651591039924851  # Modified Bessel functions at 1.


@pytest.mark.parametrize(("order", "size"), [(2, 4e-4), (4, 5e-8), (6, 3e-10)])
def test_quantities_probes_and_gradients_converge_at_the_methods_order(order, size):
    # The extremes lie on the circle, between crossings.
    problem = DISC | {
        "exact": "exp(0.6*x + 0.8*y)",
        "boundary": {"robin": {"a": 1, "b": 1, "value": "exact"}},
    }
    runs = study(problem, [f"lsq{order}"], [24, 72], probes=[[0.123, -0.456], [0.6, -0.8]]).runs
    truth = {
        "min": 1 / np.e,
        "max": np.e,
        "mean": 2 * I1,
        "integral": 2 * np.pi * I1,
        "boundary_integral": 2 * np.pi * I0,
        "probe_1": np.exp(0.6 * 0.123 - 0.8 * 0.456),
        "probe_2": np.exp(-0.28),
    }
    coarse, fine = (max(abs(r.values[k] - value) for k, value in truth.items()) for r in runs)
    assert fine < size
    assert np.log(coarse / fine) / np.log(3) > order - 0.6
    assert runs[1].orders["grad_max"] > order - 0.6


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_peak_between_nodes_and_the_integral_are_exact_for_a_parabola(dimension):
    bowl = " - ".join(["0.64", *(f"({x} - 0.037)^2" for x in "xyz"[:dimension])])
    result = run({"box": [[-1, 1]] * dimension, "domain": f"{bowl} > 0", "exact": bowl}, "mcq", 16)
    assert result.quantities["max"] == pytest.approx(0.64, abs=1e-9)
    assert result.quantities["min"] == pytest.approx(0, abs=1e-13)
    assert result.quantities["mean"] == pytest.approx(0.64 * 2 / (dimension + 2), rel=1e-5)


def test_integrals_follow_a_jump_across_the_interface():
    problem = {"box": SQUARE, "interface": "r < 0.55", "exact": {"inside": "3 + x", "outside": 1}}
    quantities = run(problem, "lsq4", 30).quantities
    assert quantities["integral"] == pytest.approx(4 + 2 * np.pi * 0.55**2, abs=1e-10)
    assert (quantities["min"], quantities["max"]) == pytest.approx((1, 3.55), abs=1e-9)


def test_the_norms_are_as_defined():
    result = study(DISC | {"exact": "cos(x + y)"}, ["mcl"], [22])
    field, errors = result.series[0].field(22), result.runs[0].errors
    e, exact = field.error[field.side > 0], (field.u - field.error)[field.side > 0]
    assert errors["max"] == np.abs(e).max()
    assert errors["l1"] == pytest.approx(0.01 * np.abs(e).sum())
    assert errors["l2"] == pytest.approx(0.1 * np.linalg.norm(e))
    assert errors["l2_rel"] == pytest.approx(np.linalg.norm(e) / np.linalg.norm(exact))


def test_the_place_of_the_largest_error_is_given():
    staircase, quadratic = study(DISC | {"exact": "cos(x + y)"}, ["mc", "mcq"], [40]).runs
    assert (staircase.largest_error.place, quadratic.largest_error.place) == (
        "boundary",
        "interior",
    )


@pytest.mark.parametrize("method", ["mcq", "compact4", "iim", "lsq4", "lsq6"])
def test_an_error_at_round_off_is_marked_and_gets_no_order(method):
    result = study("pipe-flow", [method], [16, 32, 64])
    assert all("max" in r.round_off and r.orders["max"] is None for r in result.runs)
    assert result.series[0].summary.orders["max"] is None
    assert result.series[0].summary.estimates["flow_rate"].trend == "round-off"
    assert result.runs[-1].quantities["nusselt"] == pytest.approx(48 / 11, rel=2e-3)


def test_pipe_quantities_follow_hagen_poiseuille():
    problem = DISC | {"kind": "pipe", "viscosity": 0.5, "pressure_gradient": 3}
    assert run(problem, "lsq4", 40).quantities == pytest.approx(
        {
            "flow_rate": -3 * np.pi / 4,
            "mean_velocity": -0.75,
            "max_velocity": -1.5,
            "area": np.pi,
            "perimeter": 2 * np.pi,
            "hydraulic_diameter": 2,
            "poiseuille_number": 16,
            "poiseuille_number_darcy": 64,
            "nusselt": 48 / 11,
        },
        rel=1e-6,
    )


def test_a_removable_singularity_on_a_node_takes_its_limit():
    result = run(
        {"box": SQUARE, "domain": STAR, "exact": "sin(3*r)/r"}, "lsq4", 40, probes=[[0, 0]]
    )
    assert result.probes[0] == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("method", ["mcq", "lsq4"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("depth", [0.02, 0.002, -0.002])
def test_a_peak_between_a_wall_and_the_first_nodes_is_found(method, dimension, depth):
    squares = [f"(x - 1 + {depth})^2", "(y - 0.43)^2", "(z - 0.52)^2"][:dimension]
    wall = {"dirichlet": " - ".join(["1", *squares])}
    problem = {"box": [[0, 1]] * dimension, "source": -2 * dimension, "boundary": wall}
    highest = 1 - min(depth, 0) ** 2
    assert run(problem, method, 12).quantities["max"] == pytest.approx(highest, abs=2e-9)


def test_the_peak_beside_a_nearly_insulated_wall_is_found():
    """u = 1 + s x - x², with u' = h u on the left."""
    walls = [{"convection": {"h": 0.01, "ambient": 0}, "where": "left"}, {"dirichlet": 0.01}]
    result = run({"box": [0, 1], "source": -2, "boundary": walls}, "lsq4", 20)
    assert result.quantities["max"] == pytest.approx(1 + 0.01**2 / 4, abs=1e-12)


@pytest.mark.parametrize("taper", [0.1, 5])
def test_the_trough_just_inside_one_part_of_an_evenly_held_wall_is_found(taper):
    exact = f"(r^2 - 1)*(r^2 - 0.99 - {taper}*(1 - 0.6*x - 0.8*y))"
    t = np.linspace(0.99, 1, 10**5)
    lowest = np.min((t * t - 1) * (t * t - 0.99 - taper * (1 - t)))
    found = run(DISC | {"exact": exact}, "lsq6", 24).quantities["min"]
    assert found == pytest.approx(lowest, rel=1e-3)


def test_the_highest_of_many_like_peaks_is_found_within_and_along_a_wall():
    ripples = {"box": [[0, 1], [0, 1]], "exact": "sin(23*x)*sin(17*y)*(1 - (x + 0.7*y)/1000)"}
    highest = 1 - (np.pi / 46 + 0.7 * np.pi / 34) / 1000
    assert run(ripples, "lsq6", 128).quantities["max"] == pytest.approx(highest, abs=1e-6)
    lid = [{"dirichlet": "sin(30*pi*x)*(1 - (x - 0.55)^2/1e4)", "where": "top"}, {"dirichlet": 0}]
    result = run({"box": [[0, 1], [0, 1]], "boundary": lid}, "mcq", 101)
    assert result.quantities["max"] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("radius", [2e-3, pytest.param(1e-5, marks=pytest.mark.slow)])
def test_the_hottest_point_of_a_wire_that_holds_no_node_is_found(radius):
    r = "hypot(x - 0.013, y - 0.011)"
    wire = {"where": f"{r} < {radius}", "beta": 0.1, "source": -4 / radius**2}
    problem = {"box": WIDE, "domain": f"{r} < 1", "materials": [wire, {"beta": 1}]}
    result = run(problem | {"boundary": {"dirichlet": 0}}, REFINED, 48)
    assert result.quantities["max"] == pytest.approx(10 - 2 * np.log(radius), rel=1e-6)


def test_the_hottest_point_of_a_foil_that_holds_no_node_is_found():
    foil = {"where": "abs(y - 0.5) < 1e-4", "beta": 1e-3, "source": -1e4}
    walls = [{"dirichlet": 0, "where": "top"}, {"dirichlet": 0, "where": "bottom"}, {"neumann": 0}]
    problem = {"box": [[0, 1], [0, 1]], "materials": [foil, {"beta": 1}], "boundary": walls}
    assert run(problem, REFINED, 33).quantities["max"] == pytest.approx(0.4999 + 0.05, abs=1e-8)
