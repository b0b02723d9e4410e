"""The conservative cut-cell method: exactness, order, balance, thin features and solvers."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.cases import problems

import fdrun
from fdrun.geometry.grid import Grid

SQUARE, CUBE = [[-1, 1]] * 2, [[-1, 1]] * 3
DISC = "(x - 0.03)**2 + (y + 0.02)**2 < 0.71"
BALL = "(x - 0.03)**2 + (y + 0.02)**2 + z**2 < 0.71"
WAVE = "exp(x)*sin(2*y + 0.3) + x**2"
TWO_WAVES = {"inside": WAVE, "outside": "cos(x + y)"}
NEUMANN = {"neumann": "exact"}


def robin(a):
    return {"robin": {"a": a, "b": 1, "value": "exact"}}


def load(problem, ladder, solver="direct", **keys):
    config = {"problem": problem, **keys}
    return fdrun.load(config, methods="fv", ladder=ladder, solver=solver)


def solve(problem, ladder, solver="direct", **keys):
    with warnings.catch_warnings(action="ignore"):
        runs = fdrun.run(load(problem, ladder, solver, **keys)).runs
    assert [run.message for run in runs if run.status == "failed"] == []
    return runs


def assert_second_order(runs, constant, norm="l2"):
    """The largest error depends on how the edge cuts one cell, so its slope needs a long ladder."""
    n, errors = np.array([(run.n, run.errors[norm]) for run in runs]).T
    assert -np.polyfit(np.log(n), np.log(errors), 1)[0] > 1.8
    assert max(run.errors["max"] * run.n**2 for run in runs) < constant


def assert_symmetric_and_definite(problem, n):
    with warnings.catch_warnings(action="ignore"):
        matrix = -fdrun.assemble(load(problem, [n]), n).matrix.toarray()
    size = np.sqrt(np.diag(matrix))
    matrix /= size * size[:, None]
    assert np.abs(matrix - matrix.T).max() < 1e-9
    assert np.linalg.eigvalsh(matrix)[0] > 0


SMOOTH = {
    "box": {"exact": WAVE},
    "dirichlet": {"domain": DISC, "exact": WAVE},
    "neumann": {"domain": DISC, "exact": WAVE, "boundary": NEUMANN},
    "robin": {"domain": DISC, "exact": WAVE, "boundary": robin(2), "beta": "2 + x*y", "sigma": 1},
    "stiff robin": {"domain": DISC, "exact": WAVE, "boundary": robin(2000)},
    "contrast": {
        "interface": "x**2 + 2*y**2 < 0.4",
        "exact": TWO_WAVES,
        "beta": {"inside": 1000, "outside": "1 + x**2"},
    },
    "on a grid line": {
        "interface": "x < 0",
        "exact": TWO_WAVES,
        "beta": {"inside": 10, "outside": 1},
    },
}


@pytest.mark.parametrize("name", SMOOTH)
def test_second_order_in_2d(name):
    assert_second_order(solve({"box": SQUARE, **SMOOTH[name]}, [24, 48]), 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"domain": BALL},
        {"domain": BALL, "boundary": NEUMANN, "sigma": 1},
        {"domain": BALL, "boundary": robin(2)},
        {"interface": "r < 0.6", "beta": {"inside": 10, "outside": 1}},
    ],
)
def test_second_order_in_3d(problem):
    problem = {"box": CUBE, "exact": f"({WAVE})*cos(z)", **problem}
    assert_second_order(solve(problem, [28, 56], "multigrid"), 8)


@pytest.mark.parametrize("resistance", [1e-6, 0.01, 3])
@pytest.mark.parametrize("box", [[[-1, 1]], SQUARE])
def test_second_order_across_a_contact(box, resistance):
    y = "y" if len(box) > 1 else "0.2"
    problem = {
        "box": box,
        "materials": [
            {"name": "core", "where": f"x**2 + {y}**2 < 0.37", "beta": 7, "exact": f"exp(x + {y})"},
            {"name": "rest", "beta": "1 + x**2", "exact": f"cos(2*x - {y})"},
        ],
        "contacts": [{"between": ["core", "rest"], "resistance": resistance}],
    }
    assert_second_order(solve(problem, [24, 72] if len(box) > 1 else [24, 96, 384]), 6)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    angle=st.floats(0, 3.1),
    offset=st.sampled_from([0, 1e-13, 1e-9, 1e-4, 0.07, 0.25]),
    width=st.sampled_from([1e-6, 0.01, 0.25, 0.4]),
    contrast=st.sampled_from([1e-4, 1, 1e4]),
)
def test_a_layer_is_exact_for_lines_and_leaves_the_matrix_definite(angle, offset, width, contrast):
    across = f"({math.cos(angle):.3f}*x + {math.sin(angle):.3f}*y - {offset})"
    problem = {
        "box": SQUARE,
        "interface": f"0 < {across} < {width}",
        "beta": {"inside": contrast, "outside": 1},
        "exact": {"inside": "1 + x - 2*y", "outside": "3*x + y"},
    }
    assert solve(problem, [8])[0].errors["max"] < 1e-7
    assert_symmetric_and_definite(problem, 8)


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["0.52 < r < 0.521", "(r - 0.5205)**2 < 0.0005**2"])
def test_a_layer_that_holds_no_node_resists(layer):
    problem = {
        "box": [[0, 1], [0, 1]],
        "domain": "0.2 < r < 0.9",
        "interface": layer,
        "beta": {"inside": 0.001, "outside": 1},
        "boundary": [
            {"neumann": 0, "where": "x <= 0 or y <= 0"},
            {"dirichlet": 1, "where": "r < 0.3"},
            {"dirichlet": 0},
        ],
    }
    (run,) = solve(problem, [96], probes=[[0.5205 * 0.6, 0.5205 * 0.8]])
    resistance = math.log(0.9 / 0.2) + 999 * math.log(0.521 / 0.52)
    assert run.quantities["flux_2"] == pytest.approx(math.pi / 2 / resistance, rel=3e-3)
    outside = math.log(0.9 / 0.521) + 1000 * math.log(0.521 / 0.5205)
    assert run.probes[0] == pytest.approx(outside / resistance, abs=2e-3)


@pytest.mark.parametrize(
    ("inside", "resolved"),
    [
        ("0 < x + 0.3*y - 0.013 < 1e-5", True),
        ("r < 0.52", True),
        ("(x - 0.03)**2 + (y - 0.03)**2 < 0.01**2", False),
        ("0.52 < r < 0.52001", False),
    ],
)
def test_what_it_cannot_resolve_is_pointed_out(inside, resolved):
    problem = {"box": SQUARE, "interface": inside, "beta": {"inside": 1e-5, "outside": 1}}
    experiment = load({**problem, "boundary": {"dirichlet": "x"}}, [24])
    grid = Grid.over(experiment.variant().case.problem.box, 24)
    u = experiment.variant().case.solve(experiment.methods[0], grid, experiment.solver).u
    assert (
        u.unseen(u.elements.cells.wall.points, u.elements.cells.near.points) is None
    ) == resolved


def test_a_film_between_two_nodes_is_exact_in_its_integrals():
    problem = {
        "box": [[0, 1], [0, 1]],
        "interface": "0.513 < x < 0.514",
        "beta": {"inside": 0.001, "outside": 1},
        "boundary": [{"dirichlet": "x", "where": "xmin or xmax"}, {"flux": 0}],
    }
    (run,) = solve(problem, [24], probes=[[0.5135, 0.3]])
    assert run.probes[0] == pytest.approx(1.013 / 1.999, abs=1e-10)
    assert run.quantities["mean"] == pytest.approx((0.5 + 0.999 * 0.4865) / 1.999, abs=1e-10)


def test_a_fin_that_holds_no_node_conducts():
    problem = {
        "box": [[0, 1], [0, 1]],
        "domain": "x < 0.2 or x > 0.8 or 0.51 < y < 0.5101",
        "boundary": [
            {"dirichlet": 1, "where": "x <= 0"},
            {"dirichlet": 0, "where": "x >= 1"},
            {"neumann": 0},
        ],
    }
    (run,) = solve(problem, [40], probes=[[0.35, 0.51005]])
    assert run.quantities["flux_1"] == pytest.approx(1e-4 / 0.6, rel=5e-3)
    assert run.probes[0] == pytest.approx(0.75, abs=2e-3)


def test_heat_balances_with_every_term():
    problem = {
        "box": SQUARE,
        "domain": "polygon([[-1, -1], [1, -0.8], [0.13, 0.07], [0.9, 1], [-1, 0.7]])",
        "interface": "(x + 0.4)**2 + y**2 < 0.1",
        "beta": {"inside": 300, "outside": "1 + x**2"},
        "sigma": "1 + y",
        "source": "exp(x) + where(x < -0.21, 3, 0)",
        "boundary": [
            {"dirichlet": "y", "where": "x <= -1"},
            {"convection": {"h": 5, "ambient": 2}, "where": "y < 0"},
            {"flux": "x"},
        ],
    }
    assert solve(problem, [31])[0].imbalance < 1e-9


def worst_error(case, n):
    """Of the values that are not read at a corner."""
    (run,) = solve(case.config["problem"], [n], probes=case.config.get("probes", []))
    assert run.imbalance < 1e-9
    names = case.finite.keys() - {"min", "max"}
    return max(case.error(name, run.values[name], run.values) for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["notch", "heater", "triangle", "motz", "square-coax"])
def test_corners_against_finite_elements(name):
    assert worst_error(next(case for case in problems() if case.name == name), 128) < 2e-4


@pytest.mark.parametrize("n", [47, 48, 49])
def test_a_notch_conducts_rightly_wherever_its_tip_lies_in_a_cell(n):
    assert worst_error(next(case for case in problems() if case.name == "notch"), n) < 8e-4


@pytest.mark.parametrize("contrast", [1e-6, 30])
def test_a_corrected_corner_is_exact_for_lines_and_leaves_the_matrix_definite(contrast):
    problem = {
        "box": SQUARE,
        "interface": "x > 0.03 and y > 0.3*x - 0.02",
        "beta": {"inside": contrast, "outside": 1},
        "exact": {"inside": "1 + x - 2*y", "outside": "3*x + y"},
    }
    assert solve(problem, [16])[0].errors["max"] < 1e-7
    assert_symmetric_and_definite(problem, 16)


def test_second_order_in_time_dependent_problems():
    problem = {
        "kind": "heat",
        "box": SQUARE,
        "domain": DISC,
        "exact": f"cos(3*t)*({WAVE})",
        "boundary": robin(2),
        "end_time": 0.3,
    }
    assert_second_order(solve(problem, [20, 40]), 6)


def test_each_floating_piece_has_its_own_level():
    problem = {"box": SQUARE, "domain": "r < 0.9 and abs(x - 0.01) > 0.002", "exact": WAVE}
    (run,) = solve({**problem, "boundary": NEUMANN}, [40])
    assert run.errors["max"] < 6 / 40**2


@pytest.mark.parametrize("solver", ["multigrid", "amg", "gauss-seidel"])
def test_solvers_agree(solver):
    problem = {"box": SQUARE, "domain": DISC, "source": 1, "boundary": {"dirichlet": "x"}}
    (direct,), (other,) = solve(problem, [16]), solve(problem, [16], solver)
    assert other.quantities["mean"] == pytest.approx(direct.quantities["mean"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dirichlet", "neumann", "robin", "contrast"])
def test_max_norm_and_multigrid_on_a_long_ladder(name):
    runs = solve({"box": SQUARE, **SMOOTH[name]}, [32, 64, 128, 256, 512], "multigrid")
    assert_second_order(runs, 7, "max")
    assert runs[-1].solver.iterations <= min(runs[2].solver.iterations + 3, 16)
