"""Periodic cells with the conservative method."""

import numpy as np
import pytest
from numerics import convergence, run, study

import fdrun

CELL = {"box": [[0, 1], [0, 1]], "periodic": {"x": 1, "y": 0}}
WAVE = "x + sin(2*pi*x + 1)*cos(2*pi*y) + cos(2*pi*(x + y))/2"
CYLINDERS = 2.41546738019
"""Cylinders of conductivity 10 that fill half of a square cell, by Rayleigh's multipoles."""


def at_corner(radius, x=0.07, y=0.04):
    """A disc near a corner of the cell, and its images."""
    return " or ".join(
        f"hypot(x - {x + i}, y - {y + j}) < {radius}" for i in (0, 1) for j in (0, 1)
    )


GRAIN = {"interface": at_corner(0.3), "beta": {"inside": 10, "outside": 1}}


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_uniform_gradient_is_exact_and_has_mean_zero(dimension):
    gains = dict(zip("xyz", [2, -1, 0.5][:dimension], strict=False))
    problem = {"box": [[0, 1]] * dimension, "beta": 3, "periodic": gains}
    found = run(problem, "fv", 5, probes=[[0.25] * dimension])
    assert found.probes[0] == pytest.approx(-0.25 * sum(gains.values()), abs=1e-10)
    flows = [found.quantities[f"flux_periodic_{axis}"] for axis in gains]
    assert flows == pytest.approx([3 * gain for gain in gains.values()], rel=1e-10)


@pytest.mark.parametrize("resistance", [0, 1e-3, 0.5])
def test_layers_that_change_at_the_wall_add_their_resistances(resistance):
    problem = {
        "box": [0, 1],
        "materials": [{"name": "a", "where": "x < 0.3", "beta": 5}, {"name": "b"}],
        "contacts": [{"between": ["a", "b"], "resistance": resistance}],
        "periodic": {"x": 1},
    }
    flow = run(problem, "fv", 13).quantities["flux_periodic_x"]
    assert flow == pytest.approx(1 / (0.3 / 5 + 0.7 + 2 * resistance), rel=1e-10)


def test_a_flux_that_jumps_at_the_wall_is_reported_from_inside():
    layers = [
        {"name": "a", "where": "x < 0.3", "beta": 5, "exact": "2*x"},
        {"name": "b", "exact": "1 - 3*x"},
    ]
    found = run({"box": [0, 1], "materials": layers, "periodic": "x", "sigma": 1e-3}, "fv", 13)
    assert found.quantities["flux_periodic_x"] == pytest.approx(-3, rel=1e-5)
    assert found.imbalance < 1e-9


@pytest.mark.parametrize(
    "shape",
    [
        GRAIN | {"velocity": [3, "2 + sin(2*pi*x)"]},
        {"domain": f"not ({at_corner(0.25)})", "boundary": {"flux": "exact"}},
    ],
    ids=["grain in a stream", "hole"],
)
def test_second_order_with_a_shape_across_the_walls(shape):
    slope, finest = convergence(CELL | shape | {"exact": WAVE}, "fv", [36, 72])
    assert slope > 1.8
    assert finest < 10 / 72**2


def test_heat_balances_with_every_term():
    problem = CELL | GRAIN
    problem |= {
        "domain": "hypot(x - 0.55, y - 0.5) > 0.15",
        "boundary": {"convection": {"h": 5, "ambient": 2}},
        "sigma": "1 + y",
        "source": "x*y",
        "velocity": [3, "x*(1 - x)"],
    }
    assert run(problem, "fv", 23).imbalance < 1e-9


def test_the_matrix_is_symmetric_and_only_constants_have_no_energy():
    config = fdrun.load({"problem": CELL | GRAIN}, methods="fv", ladder=[11])
    matrix = -fdrun.assemble(config, 11).matrix.toarray()
    assert np.abs(matrix - matrix.T).max() < 1e-12 * matrix.max()
    assert np.linalg.eigvalsh(matrix)[0] > -1e-9
    assert np.linalg.matrix_rank(matrix) == len(matrix) - 1


def test_the_modes_of_a_torus():
    problem = CELL | {"kind": "eigen", "periodic": ["x", "y"]}
    found = run(problem, "fv", 24).quantities
    wave = (2 * 24 * np.sin(np.pi / 24)) ** 2
    expected = wave * np.array([0, 1, 1, 1, 1, 2])
    assert [found[f"eigenvalue_{k}"] for k in range(1, 7)] == pytest.approx(expected, rel=1e-4)


def test_a_stream_round_a_ring_keeps_its_heat():
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "periodic": "x",
        "materials": [{"name": "a", "where": "x < 0.37", "beta": 0.2}, {"name": "b", "beta": 0.05}],
        "velocity": 1,
        "initial": "1 + cos(2*pi*x)",
        "end_time": 0.4,
    }
    experiment = fdrun.load({"problem": problem}, methods="fv", ladder=[20])
    case = experiment.variant().case
    system = experiment.methods[0].discretise(case.problem, case.problem.rough_cut(20))
    matrix = system.operator.matrix()
    assert np.abs(matrix.sum(axis=0)).max() < 1e-12 * matrix.max()


@pytest.mark.slow
def test_a_wave_goes_once_round_a_ring():
    problem = {"kind": "heat", "box": [0, 1], "periodic": "x", "diffusivity": 0.02, "velocity": 1}
    problem |= {"initial": "1 + cos(2*pi*x)", "end_time": 1}
    height = np.exp(-0.02 * 4 * np.pi**2)
    runs = study(problem, ["fv"], [50, 100], probes=[0, 0.25, 1]).runs
    coarse, fine = (np.abs(np.subtract(r.probes, [1 + height, 1, 1 + height])).max() for r in runs)
    assert fine < min(coarse / 3.5, 3e-3)


@pytest.mark.slow
def test_second_order_in_time_with_a_grain_across_the_walls():
    problem = (
        CELL | GRAIN | {"kind": "heat", "exact": f"x + cos(3*t)*({WAVE} - x)", "end_time": 0.2}
    )
    slope, finest = convergence(problem, "fv", [36, 72])
    assert slope > 1.8
    assert finest < 10 / 72**2


@pytest.mark.slow
def test_second_order_along_a_repeating_pipe():
    problem = {
        "coordinates": "cylindrical",
        "box": [[0, 1], [0, 1]],
        "domain": "r < 0.8 + 0.1*sin(2*pi*z)",
        "periodic": {"z": 2},
        "exact": "2*z + cos(2*r)*cos(2*pi*z + 1)",
        "boundary": {"flux": "exact"},
    }
    slope, finest = convergence(problem, "fv", [24, 48, 96])
    assert slope > 1.8
    assert finest < 6 / 96**2


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "multigrid", "amg"])
def test_an_array_of_cylinders_wherever_the_cell_is_cut(solver):
    problem = CELL | GRAIN | {"interface": at_corner(np.sqrt(0.5 / np.pi), 0.08)}
    runs = study(problem, ["fv"], [48, 96], solver=solver).runs
    coarse, fine = (r.quantities["flux_periodic_x"] - CYLINDERS for r in runs)
    assert abs(fine) < 5e-4
    assert abs(4 * fine - coarse) / 3 < 2e-5


@pytest.mark.slow
def test_a_checkerboard_with_its_junctions_on_the_walls():
    """Its conductivity is the geometric mean of the two (Keller 1964)."""
    problem = CELL | {"interface": "(x - 0.5)*(y - 0.5) > 0", "beta": {"inside": 9, "outside": 1}}
    assert run(problem, "fv", 47).quantities["flux_periodic_x"] == pytest.approx(3, rel=1e-4)


@pytest.mark.slow
def test_a_step_that_touches_the_wall_from_one_side():
    walls = [{"dirichlet": 1, "where": "top"}, {"dirichlet": 0}]
    problem = CELL | {"periodic": ["x"], "boundary": walls}
    touching = problem | {"domain": "not polygon([[0, 0.3], [0.2, -1], [0.4, 0.3]])"}
    inside = problem | {"domain": "not polygon([[0.3, 0.3], [0.5, -1], [0.7, 0.3]])"}
    a, b = (run(shape, "fv", 50).quantities["flux_1"] for shape in (touching, inside))
    assert a == pytest.approx(b, rel=3e-4)


@pytest.mark.slow
def test_second_order_with_a_sphere_across_the_walls():
    spheres = " or ".join(f"hypot(x - {x}, y - 0.5, z - 0.5) < 0.3" for x in (0.03, 1.03))
    problem = {
        "box": [[0, 1]] * 3,
        "interface": spheres,
        "beta": {"inside": 3, "outside": 1},
        "periodic": {"x": 1, "y": 0, "z": 0},
        "exact": "x + sin(2*pi*x)*cos(2*pi*(y - z))/10",
    }
    coarse, fine = study(problem, ["fv"], [10, 20], solver="multigrid").runs
    assert fine.errors["l2"] < coarse.errors["l2"] / 2**1.8
    assert fine.errors["max"] < 1.5 / 20**2
