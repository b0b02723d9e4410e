"""What users of similar tools ran into. The data are typed by hand, so that a wrong sign shows."""

import numpy as np
import pytest
from numerics import SQUARE, STAR, WIDE, run, study

from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.runner import run_study

LSQ = {"lsq2": 2e-3, "lsq4": 3e-5, "lsq6": 1e-5}
DISC = {"box": WIDE, "domain": "r < 1"}


@pytest.mark.parametrize("method", [*LSQ, "mcl", "mcq", "mfim", "miis", "iim", "compact4"])
def test_laplace_around_a_hole(method):
    problem = {"box": WIDE, "domain": "0.25 < r < 1"}
    problem["boundary"] = [{"dirichlet": 1, "where": "r < 0.5"}, {"dirichlet": 0}]
    probes = run(problem, method, 64, probes=[[0.5, 0], [0.3, -0.4]]).probes
    assert probes == pytest.approx([0.5, 0.5], abs=LSQ.get(method, 2e-3))


@pytest.mark.parametrize("method", [*LSQ, "mc", "mcl", "mcq", "mfim", "miis", "iim", "compact4"])
def test_a_boundary_on_grid_lines(method):
    problem = {"box": SQUARE, "domain": "abs(x) < 0.5 and abs(y) < 0.5", "exact": "x - y"}
    result = run(problem, method, 16)
    assert result.unknowns == 49
    assert {"max", "grad_max"} <= set(result.round_off)
    assert result.errors["grad_max"] < 1e-11


def test_no_node_inside_is_refused():
    problem = {"box": SQUARE, "domain": "hypot(x - 0.05, y - 0.05) < 0.02", "exact": "x"}
    with pytest.raises(ConfigError, match="no node"):
        run_study(load({"problem": problem, "ladder": [20]}))


@pytest.mark.parametrize("method", LSQ)
def test_a_curved_neumann_wall(method):
    problem = {"box": WIDE, "domain": "0.5 < r < 1"}
    problem["boundary"] = [{"neumann": -2, "where": "r < 0.75"}, {"dirichlet": 0}]
    result = run(problem, method, 64, probes=[[0.75, 0], [0.3, 0.4]])
    assert result.probes == pytest.approx(np.log([0.75, 0.5]), abs=LSQ[method])


@pytest.mark.parametrize("method", LSQ)
def test_the_sign_of_a_robin_condition(method):
    problem = DISC | {"source": -1, "boundary": {"robin": {"a": 2, "b": 1, "value": 0}}}
    assert run(problem, method, 32, probes=[[0, 0]]).probes[0] == pytest.approx(0.5, abs=1e-11)


@pytest.mark.parametrize("method", LSQ)
def test_only_neumann_conditions_give_the_solution_of_mean_zero(method):
    field = (
        study(DISC | {"source": 1, "boundary": {"neumann": 0.5}}, [method], [32])
        .series[0]
        .field(32)
    )
    x, y = np.meshgrid(*field.axes, indexing="ij")
    assert np.nanmax(np.abs(field.u - (x**2 + y**2) / 4 + 1 / 8)) < 1e-10


def test_unbalanced_neumann_data_are_refused_with_the_mismatch():
    with pytest.raises(ConfigError, match=r"3\.14159"):
        run_study(load({"problem": DISC | {"source": 1, "boundary": {"neumann": 0}}}))


@pytest.mark.parametrize("method", LSQ)
def test_mixed_conditions_on_the_box(method):
    problem = {"box": [[0, 1], [0, 0.5]], "source": 2}
    problem["boundary"] = [
        {"dirichlet": 0, "where": "x <= 0"},
        {"robin": {"a": 1, "b": 2, "value": 5}, "where": "x >= 1"},
        {"neumann": 0},
    ]
    field = study(problem, [method], [24]).series[0].field(24)
    assert np.abs(field.u - field.axes[0][:, None] ** 2).max() < 1e-10


@pytest.mark.parametrize("ladder", [[16, 32, 64], [17, 33, 65]])
def test_a_re_entrant_corner_has_order_two_thirds_and_says_so(ladder):
    result = study("l-shape", ["mcq", "lsq4"], ladder)
    assert [s.summary.orders["max"] for s in result.series] == pytest.approx([2 / 3] * 2, abs=0.1)
    assert sum("well below the method's" in warning for warning in result.warnings) == 2


def test_a_low_order_is_noticed_with_no_exact_solution():
    problem = {
        "box": SQUARE,
        "domain": "x < 0 or y > 0",
        "source": -1,
        "boundary": {"dirichlet": 0},
    }
    assert "corner" in study(problem, ["lsq4"], [24, 48, 96]).warnings[0]


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *[(m, "dirichlet") for m in ("mcl", "mcq", "mfim", "miis", "iim", "lsq4")],
        ("lsq6", "robin"),
        ("lsq4", "neumann"),
        ("lsq4", "interface"),
        ("iim", "interface"),
    ],
)
def test_other_units_give_the_same_relative_error(method, kind):
    def scaled(length, beta):
        shape = STAR.replace("r <", "r/L <")
        problem = {
            "parameters": {"L": length, "B": beta},
            "box": [["-L", "L"]] * 2,
            "domain": shape,
        }
        problem |= {"beta": "B*(2 + x/L)", "sigma": "B/L^2", "exact": "exp(x/L)*sin(3*y/L)"}
        if kind == "interface":
            problem |= {
                "domain": None,
                "interface": shape,
                "beta": {"inside": "B", "outside": "9*B"},
            }
        if kind == "robin":
            problem["boundary"] = {"robin": {"a": "B/L", "b": "B", "value": "exact"}}
        if kind == "neumann":
            problem |= {"sigma": 0, "boundary": {"neumann": "exact"}}
        result = run(problem, method, 41)
        return result.errors["max"], result.quantities["max"], result.errors["grad_max"] * length

    assert scaled(1e-6, 1e-20) == pytest.approx(scaled(1, 1), rel=1e-4)
