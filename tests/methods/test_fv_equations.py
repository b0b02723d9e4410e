"""The cut-cell method in a body of revolution, and in a stream."""

import numpy as np
import pytest
from methods.test_fv import DISC, NEUMANN, SQUARE, WAVE, assert_second_order, robin, solve
from references.cases import problems
from scipy import special

CAN = {"coordinates": "cylindrical", "box": [[0, 1], [-1, 1]]}
ROD = {"coordinates": "cylindrical", "box": [0, 1]}
BALL = {"coordinates": "spherical", "box": [0, 1]}
EGG = "hypot(r/0.9, (z - 0.03)/0.8) < 1"
EVEN = "cos(3*r)*exp(z)"
CORE = [
    {"name": "core", "where": "hypot(r, z - 0.1) < 0.53", "beta": 7, "exact": "exp(z - r^2)"},
    {"name": "rest", "beta": "1 + r^2", "exact": EVEN},
]
SWIRL = ["1 - 3*y", "x*y + 2*x"]

SMOOTH = {
    "can": CAN | {"exact": EVEN},
    "dirichlet": CAN | {"domain": EGG, "exact": EVEN},
    "neumann": CAN | {"domain": EGG, "exact": EVEN, "boundary": NEUMANN},
    "robin": CAN
    | {"domain": EGG, "exact": EVEN, "boundary": robin(2), "beta": "2 + z", "sigma": 1},
    "torus": CAN | {"domain": "hypot(r - 0.55, z) < 0.4", "exact": "log(r) + sin(r + z)"},
    "materials": CAN | {"materials": CORE},
    "contact": CAN
    | {"materials": CORE, "contacts": [{"between": ["core", "rest"], "resistance": 0.1}]},
    "pipe flow": CAN | {"exact": EVEN, "velocity": ["r*z", "5*(1 - r^2)"], "boundary": robin(3)},
    "stream": {"box": SQUARE, "domain": DISC, "exact": WAVE, "velocity": SWIRL},
    "insulated stream": {
        "box": SQUARE,
        "domain": DISC,
        "exact": WAVE,
        "velocity": SWIRL,
        "boundary": NEUMANN,
    },
    "stream in one material": {
        "box": SQUARE,
        "materials": [
            {"name": "fluid", "where": "r < 0.6", "beta": 3, "velocity": ["-9*y", "9*x"]}
        ],
        "contacts": [{"between": ["fluid", "outside"], "resistance": 0.2}],
        "exact": WAVE,
    },
    "in time": CAN
    | {
        "kind": "heat",
        "domain": EGG,
        "exact": f"cos(3*t)*{EVEN}",
        "end_time": 0.2,
        "capacity": "2 + z",
        "velocity": [0, 2],
    },
}


@pytest.mark.parametrize("name", SMOOTH)
def test_second_order(name):
    assert_second_order(solve(SMOOTH[name], [36, 72]), 14)


@pytest.mark.parametrize("body", [ROD, BALL])
def test_the_error_on_the_axis_has_no_logarithm(body):
    problem = body | {"exact": "cos(3*r)", "beta": "1 + r^2", "velocity": "2*r", "sigma": 1}
    coarse, fine = (run.errors["max"] * run.n**2 for run in solve(problem, [128, 4096]))
    assert fine == pytest.approx(coarse, rel=0.05)
    assert fine < 1.2


@pytest.mark.parametrize(("body", "area", "factor"), [(ROD, 2 * np.pi, 4), (BALL, 4 * np.pi, 6)])
def test_a_parabola_is_exact_and_its_flow_is_the_whole_bodys(body, area, factor):
    problem = body | {"source": -factor, "boundary": {"convection": {"h": 2, "ambient": 0}}}
    (run,) = solve(problem, [10], probes=[0, 0.33])
    assert run.probes == pytest.approx([2, 2 - 0.33**2], abs=1e-12)
    assert run.quantities["flux_1"] == pytest.approx(-2 * area, rel=1e-12)


def test_modes_of_a_ball_and_a_can():
    can = special.jn_zeros(0, 1) ** 2 + (np.pi / 2 * np.arange(1, 3)) ** 2
    for body, values in ((BALL, (np.pi * np.arange(1, 3)) ** 2), (CAN, can)):
        found = solve(body | {"kind": "eigen", "count": 2}, [64])[0].quantities
        assert [found["eigenvalue_1"], found["eigenvalue_2"]] == pytest.approx(values, rel=2e-3)


def test_a_ball_cools_as_its_series_says():
    problem = BALL | {"kind": "heat", "initial": 1, "boundary": {"dirichlet": 0}, "end_time": 0.1}
    decay = np.exp(-((np.pi * np.arange(1, 30)) ** 2) * 0.1)
    (run,) = solve(problem, [100], probes=[0])
    assert run.probes[0] == pytest.approx(2 * np.sum(decay * (-1) ** np.arange(29)), abs=2e-4)
    assert run.quantities["flux_1"] == pytest.approx(-8 * np.pi * decay.sum(), rel=2e-4)
    assert run.imbalance < 1e-9


@pytest.mark.parametrize(
    ("name", "bound"), [("fuel-rod", 1e-4), ("heated-bore", 1e-4), ("ring-electrode", 4e-3)]
)
def test_against_references(name, bound):
    case = next(case for case in problems() if case.name == name)
    (run,) = solve(case.config["problem"], [128], probes=case.config["probes"])
    assert max(case.error(key, run.values[key], run.values) for key in case.finite) < bound
    assert run.imbalance < 1e-9


def test_the_stream_carries_the_inlet_value_downstream():
    walls = [{"dirichlet": 0, "where": "left"}, {"dirichlet": 1}]
    problem = {"kind": "heat", "box": [0, 1], "velocity": 2, "capacity": 5, "boundary": walls}
    (run,) = solve(problem | {"end_time": "steady"}, [200], probes=[0.8])
    assert run.probes[0] == pytest.approx(np.expm1(8) / np.expm1(10), abs=1e-4)
    assert run.quantities["flux_2"] == pytest.approx(10 * np.exp(10) / np.expm1(10), rel=5e-4)
    assert run.imbalance < 1e-9


def test_a_closed_stream_neither_makes_nor_loses_heat():
    problem = {
        "box": SQUARE,
        "domain": "r < 0.9",
        "velocity": ["-y*(3 + r^2)", "x*(3 + r^2)"],
        "source": "-1 - x",
        "boundary": {"convection": {"h": "2 + y", "ambient": 0}},
    }
    (run,) = solve(problem, [20])
    assert run.quantities["flux_1"] == pytest.approx(-np.pi * 0.81, rel=1e-7)


def test_a_stream_is_exact_for_lines_in_3d():
    problem = {"box": [[-1, 1]] * 3, "domain": "x < 0.6 and z > -0.55", "exact": "1 + x - 2*y + z"}
    (run,) = solve(problem | {"velocity": [1, -2, 3]}, [6])
    assert run.errors["max"] < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dirichlet", "neumann", "materials", "pipe flow", "stream"])
def test_max_norm_and_multigrid_on_a_long_ladder(name):
    runs = solve(SMOOTH[name], [32, 64, 128, 256, 512], "multigrid")
    assert_second_order(runs, 16, "max")
    assert runs[-1].solver.iterations <= min(runs[2].solver.iterations + 3, 25)
