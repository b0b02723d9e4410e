"""Inputs that invite a plausible wrong number. Each gets the right one, a warning or a refusal."""

import numpy as np
import pytest
from numerics import SQUARE, WIDE, run, study

from fdrun.config.loading import load
from fdrun.errors import ConfigError

UNIT = [[0, 1], [0, 1]]
COLD = {"boundary": {"dirichlet": 0}}


@pytest.mark.parametrize("lid", ["y >= 1", "y == 1", "y > 0.999", "not y < 1"])
@pytest.mark.parametrize("method", ["mcq", "lsq4"])
def test_a_comparison_in_typed_boundary_data_selects_its_wall(lid, method):
    problem = {"box": UNIT, "boundary": {"dirichlet": f"where({lid}, 1, 0)"}}
    assert run(problem, method, 32, probes=[[0.5, 0.5]]).probes[0] == pytest.approx(0.25, abs=1e-6)


def test_a_comparison_in_typed_boundary_data_selects_a_curved_wall():
    problem = {
        "box": WIDE,
        "domain": "0.25 < r < 1",
        "boundary": {"dirichlet": "where(r <= 0.25, 1, 0)"},
    }
    assert run(problem, "lsq4", 64, probes=[[0.5, 0]]).probes[0] == pytest.approx(0.5, abs=1e-4)


def test_theta_on_its_cut_takes_the_value_from_inside_the_domain():
    problem = {
        "box": SQUARE,
        "domain": "0.4 < r < 0.9 and y < 0",
        "boundary": {"dirichlet": "theta"},
    }
    result = run(problem, "lsq4", 48, probes=[[-0.5, -0.3]])
    assert result.probes[0] == pytest.approx(np.arctan2(-0.3, -0.5), abs=1e-5)
    assert result.quantities["max"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("sector", "angle"), [("0 < theta < pi", np.pi), ("0 < mod(theta, 2*pi) < 3*pi/2", 1.5 * np.pi)]
)
@pytest.mark.parametrize("n", [32, 33])
def test_a_sector_has_its_true_perimeter(sector, angle, n):
    result = run({"kind": "pipe", "box": SQUARE, "domain": f"r < 1 and {sector}"}, "mcq", n)
    assert result.quantities["perimeter"] == pytest.approx(2 + angle, rel=1e-6)


@pytest.mark.parametrize(
    ("domain", "reason"),
    [
        ("0 < theta < 3*pi/2", r"mod\(theta"),
        ("abs(y) > 0", "no width"),
        ("abs(theta) < pi", "no width"),
        ("not (x >= 0 and y == 0)", "no width"),
    ],
)
def test_a_comparison_that_cannot_mean_what_it_says_is_refused(domain, reason):
    with pytest.raises(ConfigError, match=reason):
        load({"problem": {"kind": "pipe", "box": SQUARE, "domain": domain}})


@pytest.mark.parametrize(
    "source",
    [
        "where(hypot(x - 0.31, y - 0.12) < 0.005, -1e4, 0)",
        "-1 - 3e5*exp(-1e6*((x - 0.31)^2 + (y - 0.12)^2))",
    ],
)
def test_a_source_between_the_nodes_is_warned_about(source):
    result = study({"box": SQUARE, "domain": "r < 1", "source": source} | COLD, ["mcq"], [16, 32])
    assert "miss a peak" in result.warnings[0]


def test_a_beta_too_steep_for_a_high_order_stencil_is_warned_about():
    problem = {
        "box": [0, 1],
        "beta": "50.5 + 49.5*tanh((x - 1/3)/1e-4)",
        "boundary": {"dirichlet": "x"},
    }
    assert "too fast" in run(problem, "lsq6", 160).warnings[0]
    assert run(problem, "lsq2", 160).warnings == []


def test_adi_says_when_it_still_rings():
    problem = {"kind": "heat", "box": UNIT, "initial": 1, "end_time": 1} | COLD
    assert "rings" in run(problem, "adi", 64).warnings[0]
    assert run(problem | {"end_time": 0.05, "time_step": "h/50"}, "adi", 64).warnings == []


def test_a_fixed_time_step_gets_no_error_bars():
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "initial": "sin(pi*x)",
        "end_time": 0.1,
        "time_step": 0.01,
    }
    result = study(problem | COLD, ["lsq4"], [20, 40, 80])
    assert set(result.series[0].summary.estimates.values()) == {None}
    assert "cannot see the error in time" in result.warnings[0]


def test_round_off_far_from_the_origin_is_not_taken_for_divergence():
    problem = {"box": [[1000, 1002], [5000, 5002]], "domain": "hypot(x - 1001, y - 5001) < 0.9"}
    assert study(problem | COLD | {"source": -1}, ["iim", "lsq4"], [24, 32, 48]).warnings == []


def test_a_coat_thinner_than_a_step_is_exact_in_1d_and_draws_no_warning():
    problem = {"box": [0, 1], "interface": "x < 0.003", "beta": {"inside": 0.003, "outside": 0.997}}
    result = run(problem | {"boundary": {"dirichlet": "x"}}, "iim", 20, probes=[0.5])
    assert result.probes[0] == pytest.approx(0.5 + 0.5 * 0.497 / 0.997)
    assert result.warnings == []


def test_a_tip_that_touches_the_box_on_a_grid_line_has_the_normal_of_its_own_wall():
    # u = exp(x) has du/dn = -u/2 on both sides of a wedge of 60 degrees.
    problem = {
        "box": [[0, 1], [-0.6, 0.6]],
        "domain": "abs(y) < x*tan(pi/6)",
        "sigma": 1,
        "boundary": [
            {"dirichlet": "exp(1)", "where": "right"},
            {"robin": {"a": 0.5, "b": 1, "value": 0}},
        ],
    }
    assert run(problem, "lsq4", 48, probes=[[0.3, 0]]).probes[0] == pytest.approx(
        1.3498588, abs=1e-6
    )
