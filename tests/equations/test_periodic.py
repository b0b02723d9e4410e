"""Periodic cells, with shapes and materials that cross their walls."""

import numpy as np
import pytest
from numerics import convergence, error, run

from fdrun.config.loading import load
from fdrun.problems.singular import singular_places

CELL = {"box": [[0, 1], [0, 1]]}
REFINED = {"name": "lsq6", "refine": True}
WAVE = "sin(2*pi*x + 1)*cos(2*pi*y) + cos(2*pi*(x + y))/2"
CYLINDERS = 2.41546738019
"""Cylinders of conductivity 10 that fill half of a square cell, by Rayleigh's multipoles."""


def discs(x, y, radius):
    """A disc, and its images in the cells around."""
    centres = [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    near = [(a, b) for a, b in centres if max(abs(a - 0.5), abs(b - 0.5)) < 0.5 + radius]
    return " or ".join(f"hypot(x - ({a}), y - ({b})) < {radius}" for a, b in near)


def places(problem):
    return singular_places(load({"problem": problem}).variant().case.problem)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_uniform_gradient_is_exact(dimension):
    gains = dict(zip("xyz", [2, -1, 0.5][:dimension], strict=False))
    problem = {"box": [[0, 1]] * dimension, "beta": 3, "periodic": gains}
    found = run(problem, "lsq2", 10, probes=[[0.25] * dimension])
    assert found.probes[0] == pytest.approx(-0.25 * sum(gains.values()), abs=1e-12)
    assert found.quantities["mean"] == pytest.approx(0, abs=1e-12)
    assert found.quantities["flux_periodic_x"] == pytest.approx(6, rel=1e-11)


def test_layers_that_change_at_the_wall_add_their_resistances():
    problem = {
        "box": [0, 1],
        "materials": [{"name": "a", "where": "x < 0.3", "beta": 5}, {"name": "b"}],
        "contacts": [{"between": ["a", "b"], "resistance": 0.1}],
        "periodic": {"x": 1},
    }
    flow = run(problem, "lsq4", 40).quantities["flux_periodic_x"]
    assert flow == pytest.approx(1 / (0.3 / 5 + 0.7 + 2 * 0.1), rel=1e-11)


@pytest.mark.parametrize(("order", "size"), [(2, 3e-3), (4, 1e-5), (6, 2e-7)])
@pytest.mark.parametrize(
    "shape",
    [
        {"interface": discs(0.07, 0.04, 0.3), "beta": {"inside": 10, "outside": 1}},
        {"domain": f"not ({discs(0.05, 0.5, 0.25)})", "boundary": {"flux": "exact"}},
    ],
    ids=["inclusion", "hole"],
)
def test_order_with_a_shape_across_the_walls(shape, order, size):
    problem = CELL | shape | {"periodic": {"x": 1, "y": 0}, "exact": f"x + {WAVE}"}
    slope, finest = convergence(problem, f"lsq{order}", [48, 68, 96])
    assert slope > order - 0.4
    assert finest < size


@pytest.mark.slow
def test_an_array_of_cylinders_wherever_the_cell_is_cut():
    radius = np.sqrt(0.5 / np.pi)
    problem = CELL | {
        "interface": discs(0.13, 0.04, radius),
        "beta": {"inside": 10, "outside": 1},
        "periodic": {"x": 1, "y": 0},
    }
    assert places(problem) == ()
    found = run(problem, REFINED, 96, integrals={"conductivity": "beta*u_x"})
    assert found.quantities["conductivity"] == pytest.approx(CYLINDERS, rel=2e-7)
    assert found.quantities["flux_periodic_x"] == pytest.approx(CYLINDERS, rel=2e-7)
    assert found.imbalance < 1e-6


def test_a_checkerboard_with_its_junctions_on_the_walls():
    """Its conductivity is the geometric mean of the two (Keller 1964)."""
    problem = CELL | {
        "interface": "(x - 0.5)*(y - 0.5) > 0",
        "beta": {"inside": 9, "outside": 1},
        "periodic": {"x": 1, "y": 0},
    }
    exponent = 4 / np.pi * np.arctan(1 / 3)
    assert [place.exponent for place in places(problem)] == pytest.approx([exponent] * 4)
    found = run(problem, REFINED, 48, probes=[[0, 0.5], [1, 0.5], [0.001, 0.2], [0.999, 0.8]])
    assert found.quantities["flux_periodic_x"] == pytest.approx(3, rel=1e-8)
    assert found.probes[:2] == pytest.approx([-0.5, 0.5], abs=1e-6)
    assert found.probes[2] == pytest.approx(-found.probes[3], abs=1e-6)


@pytest.mark.slow
def test_a_checkerboard_whose_patches_cover_the_grid():
    problem = CELL | {
        "interface": "(abs(x - 0.5) - 0.25)*(abs(y - 0.5) - 0.25) > 0",
        "beta": {"inside": 9, "outside": 1},
        "periodic": {"x": 1, "y": 0},
    }
    assert run(problem, REFINED, 48).quantities["flux_periodic_x"] == pytest.approx(3, rel=3e-7)


def test_a_step_that_touches_the_wall_from_one_side():
    walls = [{"dirichlet": 1, "where": "top"}, {"dirichlet": 0}]
    problem = CELL | {"periodic": ["x"], "boundary": walls}
    touching = problem | {"domain": "not polygon([[0, 0.3], [0.2, -1], [0.4, 0.3]])"}
    inside = problem | {"domain": "not polygon([[0.3, 0.3], [0.5, -1], [0.7, 0.3]])"}
    a, b = (run(shape, REFINED, 48).quantities["flux_1"] for shape in (touching, inside))
    assert a == pytest.approx(b, rel=1e-6)


def test_wall_data_that_jump_at_the_periodic_wall_give_an_infinite_flow():
    walls = [{"dirichlet": "x", "where": "top"}, {"dirichlet": 0}]
    assert [p.exponent for p in places(CELL | {"periodic": "x", "boundary": walls})] == [0]
    assert places(CELL | {"periodic": {"x": 1}, "boundary": {"dirichlet": "x"}}) == ()


def test_a_channel_that_is_joined_only_across_the_walls():
    problem = CELL | {
        "domain": "sin(2*pi*(y - x/1)) > -0.5",
        "periodic": {"x": 1, "y": 0},
        "boundary": {"flux": 0},
    }
    # Along the diagonal u gains 1, so each slope is 1/2, in two thirds of the cell.
    found = run(problem, "lsq4", 64, integrals={"along": "u_y"})
    assert found.quantities["along"] == pytest.approx(1 / 3, rel=1e-9)


def test_the_modes_of_a_torus():
    found = run(CELL | {"kind": "eigen", "periodic": ["x", "y"]}, "lsq6", 48).quantities
    expected = 4 * np.pi**2 * np.array([0, 1, 1, 1, 1, 2])
    assert [found[f"eigenvalue_{k}"] for k in range(1, 7)] == pytest.approx(expected, rel=1e-6)


def test_a_wave_goes_once_round_a_ring():
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "periodic": "x",
        "diffusivity": 0.02,
        "velocity": 1,
        "initial": "1 + cos(2*pi*x)",
        "end_time": 1,
    }
    found = run(problem, "lsq6", 80, probes=[0, 0.25, 1])
    height = np.exp(-0.02 * 4 * np.pi**2)
    assert found.probes == pytest.approx([1 + height, 1, 1 + height], abs=1e-6)


def test_a_sphere_across_the_walls_in_3d():
    spheres = " or ".join(f"hypot(x - {x}, y - 0.5, z - 0.5) < 0.3" for x in (0.03, 1.03))
    problem = {
        "box": [[0, 1]] * 3,
        "interface": spheres,
        "beta": {"inside": 3, "outside": 1},
        "periodic": {"x": 1, "y": 0, "z": 0},
        "exact": "x + sin(2*pi*x)*cos(2*pi*(y - z))/10",
    }
    assert places(problem) == ()
    assert error(problem, "lsq2", 16) < 6e-3


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        (
            "periodic: x\n  boundary:\n  - {dirichlet: 0, where: left or top}\n  - {flux: 0}",
            5,
            "takes no condition",
        ),
        ("periodic: [x, y]\n  boundary: {dirichlet: 0}", 4, "every wall is periodic"),
        ("periodic: [x]", 1, "no condition covers"),
        ("periodic: [x, z]", 3, "no axis z"),
        ("periodic: yes", 3, "expected axes"),
        ("periodic: [x, y]\n  source: 1", 1, "periodic and Neumann"),
        (
            "periodic: x\n  domain: y < 0.5 + x/4\n  boundary: {dirichlet: 0}",
            4,
            "not the opposite wall",
        ),
        ("periodic: [x, y]\n  interface: hypot(x, y - 0.5) < 0.2", 4, "do not match"),
        (
            "periodic: x\n  domain: abs(x - 0.5) < 0.2\n  boundary: {dirichlet: 0}",
            3,
            "nothing repeats",
        ),
        ("periodic: [x, y]\n  exact: x", 4, "does not gain"),
        ("periodic: [x, y]\n  exact: x*(1 - x)", 4, "another flux"),
        ("periodic: {x: 1, y: 0}\n  kind: eigen", 3, "gains nothing"),
        ("periodic: x\n  coordinates: cylindrical\n  boundary: {dirichlet: 0}", 3, "cannot repeat"),
        ("periodic: [x, y]\nmethods: [mcq]", 4, "'periodic'"),
    ],
)
def test_mistakes(cli, folder, lines, line, words):
    (folder / "a.yaml").write_text(f"problem:\n  box: [[0, 1], [0, 1]]\n  {lines}\n")
    result = cli("check", "a.yaml")
    assert result.exit_code == 2
    assert f"line {line}:" in result.stderr
    assert words in result.stderr
