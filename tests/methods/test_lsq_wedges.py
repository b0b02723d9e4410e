"""The least-squares closures where nodes are few: wedges, junctions, slivers and passages."""

import numpy as np
import pytest
from numerics import STAR, convergence, error, polynomial, run, solve
from random_shapes import SQUARE, WALLS, draw
from references.cases import problems, variations

from fdrun.errors import SolveError
from fdrun.operators import closure

SMOOTH = "sin(5.97 - 2.87*x - 0.89*y) + cos(3.59 - 0.97*x - 1.75*y)*exp(x*y/2)"
TRIANGLE = "polygon([[-0.88, 0.026], [0.758, -0.264], [0.435, 0.671]])"
TWO_SIDES = {"box": SQUARE, "exact": {"inside": SMOOTH, "outside": "exp(x)*cos(2*y)"}}


def outcome(problem, method, n):
    """The largest error, and the warnings."""
    solution, case = solve(problem, method, n)
    difference = (solution.values - case.exact.on(solution.cut))[solution.cut.unknown]
    difference -= difference.mean() * bool(solution.floating)
    return np.abs(difference).max(), solution.discretisation.warnings


def largest_real_part(problem, method, n):
    """Of the operator's eigenvalues, in units of 1/h²."""
    solution, _ = solve(problem, method, n)
    matrix = solution.discretisation.operator.matrix().toarray()
    return np.linalg.eigvals(matrix).real.max() * solution.cut.grid.h**2


def test_a_sharp_tip_with_neumann_walls_is_accurate_on_every_grid():
    problem = {"box": SQUARE, "domain": TRIANGLE, "sigma": 1.47, "exact": SMOOTH}
    problem["boundary"] = WALLS["neumann"]
    assert max(error(problem, "lsq6", n) for n in range(51, 58)) < 2e-6


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("wall", WALLS)
def test_fits_with_conditions_are_exact_on_polynomials(order, wall):
    """A wedge of 22 degrees against the wall, with a contact, jumps and a varying beta."""
    rng = np.random.default_rng(order)
    materials = [
        {"name": "wedge", "where": "y + 1 < 0.4*(x + 0.53)", "beta": 30},
        {"name": "rest", "beta": "2 + x"},
    ]
    for material in materials:
        material["exact"] = polynomial(rng, order, 2)
    problem = {"box": SQUARE, "materials": materials, "boundary": WALLS[wall], "sigma": 1}
    problem["contacts"] = [{"between": ["wedge", "rest"], "resistance": 0.05}]
    result = run(problem, f"lsq{order}", 32)
    assert result.fallbacks["with conditions"] > 5
    assert result.errors["max"] < 1e-8


def test_fits_with_conditions_are_exact_on_polynomials_in_3d():
    problem = {"box": [[-1, 1]] * 3, "domain": "abs(y - 0.1*z) < 0.35*(x + 0.9)"}
    problem |= {"boundary": WALLS["robin"], "exact": polynomial(np.random.default_rng(0), 2, 3)}
    result = run(problem, "lsq2", 12)
    assert result.fallbacks["with conditions"] > 50
    assert result.errors["max"] < 1e-9


def test_torsion_of_a_narrow_sector_matches_its_series():
    """The integral of u, for -Δu = 1 in a sector of angle a and radius 1 (Saint-Venant)."""
    a, k = np.radians(25), np.arange(1, 2000, 2)
    m = k * np.pi / a
    expected = np.sum(2 * a / (k * np.pi * (m + 2)) ** 2)
    problem = {"box": [[-0.03, 1.04], [-0.05, 0.6]], "source": -1, "boundary": {"dirichlet": 0}}
    problem["domain"] = f"r < 1 and 0.1 < theta < 0.1 + {a}"
    assert run(problem, "lsq4", 64).quantities["integral"] == pytest.approx(expected, rel=3e-5)


@pytest.mark.parametrize(("number", "method", "n"), [(1, "lsq6", 40), (2, "lsq4", 40)])
def test_a_thin_fin_does_not_leak_where_its_conditions_disagree(number, method, n):
    case = next(case for case in variations() if case.name == f"bimetal-fin-{number}")
    result = run(case.config["problem"], method, n, probes=case.config["probes"])
    assert result.fallbacks["with conditions"] > 20
    assert case.error("probe_1", result.probes[0], result.quantities) < 2e-4


@pytest.mark.parametrize("method", ["lsq2", "lsq4", "lsq6"])
def test_a_smooth_shape_needs_no_fit_with_conditions(method):
    problem = {"box": SQUARE, "domain": STAR, "exact": SMOOTH, "boundary": WALLS["robin"]}
    assert solve(problem, method, 40)[0].discretisation.fallbacks == ()


@pytest.mark.parametrize(("n", "size"), [(122, 2e-8), (128, 1e-8)])
def test_sharp_fits_give_eight_digits_in_a_coated_core(n, size):
    case = next(case for case in problems() if case.name == "coated-core")
    solution, _ = solve(case.config["problem"], "lsq6", n, "multigrid")
    assert solution.values[n // 2, n // 2] == pytest.approx(case.values["probe_1"][0], rel=size)


@pytest.mark.parametrize("beta", [1e-4, 1e4])
def test_no_mode_grows_at_a_flat_interface_of_high_contrast(beta):
    problem = TWO_SIDES | {"interface": "y < 0.001", "beta": {"inside": beta, "outside": 1}}
    assert largest_real_part(problem, "lsq6", 32) < 0


@pytest.mark.parametrize("seed", [1, 6, 10, 20, 24])
def test_no_mode_grows_in_a_sharp_triangle(seed):
    assert largest_real_part(draw("triangles", seed)[0], "lsq6", 36) < 1e-9


def test_a_growing_mode_is_removed_or_else_warned_about(monkeypatch):
    problem = {"box": SQUARE, "domain": "abs(y - 0.9*x) < 0.1", "exact": SMOOTH}
    problem["boundary"] = WALLS["robin"]
    assert largest_real_part(problem, "lsq6", 42) < 0
    monkeypatch.setattr(closure, "_MOST_ROUNDS", 1)
    assert largest_real_part(problem, "lsq6", 42) > 0.01
    assert "unstable" in outcome(problem, "lsq6", 42)[1][-1]


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize("leg", [0.06, 0.09, 0.13])
def test_a_corner_that_is_cut_off_with_few_nodes_or_none_is_solved_with_a_warning(wall, leg):
    problem = TWO_SIDES | {"interface": f"x + y < {leg - 2}", "boundary": WALLS[wall], "sigma": 1}
    size, warnings = outcome(problem, "lsq4", 48)
    single_node = leg == 0.09  # Its fits are planes, which err by about h² |D²u| = 2e-2.
    assert size < (2e-2 if single_node else 5e-4)
    assert ("sliver" if leg < 0.08 else "fell back") in warnings[0]


def test_a_coating_with_no_node_is_refused():
    with pytest.raises(SolveError, match="the layer of 'inside' holds no node"):
        solve(TWO_SIDES | {"interface": "y < -0.98"}, "lsq2", 20)


def test_a_narrow_passage_is_warned_about_until_the_grid_resolves_it():
    problem, _ = draw("meeting the wall", 79)
    assert "a passage is only 2.2 steps wide" in outcome(problem, "lsq4", 48)[1][0]
    assert outcome(problem, "lsq4", 64)[1] == ()


def assert_order(family, order, seed):
    ladder = {2: [32, 64, 128], 4: [32, 56, 96], 6: [32, 48, 64, 80, 96]}[order]
    slope, finest = convergence(draw(family, seed)[0], f"lsq{order}", ladder, "direct")
    assert slope > order - 0.4
    assert finest < {2: 2e-3, 4: 2e-6, 6: 1e-7}[order]


@pytest.mark.parametrize(
    ("family", "order"), [("five sectors", 2), ("three sectors", 4), ("blocks", 4)]
)
def test_materials_that_meet_keep_the_order(family, order):
    assert_order(family, order, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("family", ["three sectors", "five sectors", "blocks"])
def test_materials_that_meet_keep_the_order_in_more_draws(family, order):
    for seed in (1, 2):
        assert_order(family, order, seed)


def assert_no_silent_outlier(family, order, seeds, median):
    """No draw fails. Few are warned about, and the others stay near the family's median."""
    draws = [draw(family, seed) for seed in seeds]
    outcomes = [outcome(problem, f"lsq{order}", n) for problem, n in draws]
    silent = [size for size, warnings in outcomes if not warnings]
    assert len(silent) >= 0.6 * len(draws)
    assert np.median(silent) < median
    assert max(silent) < 100 * median


@pytest.mark.parametrize(("order", "median"), [(2, 3e-3), (4, 2e-5), (6, 2e-7)])
def test_an_interface_may_meet_the_wall(order, median):
    assert_no_silent_outlier("meeting the wall", order, range(order // 2 - 1, 18, 3), median)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "median"), [(2, 3e-3), (4, 2e-5), (6, 2e-7)])
def test_an_interface_may_meet_the_wall_in_210_draws(order, median):
    assert_no_silent_outlier("meeting the wall", order, range(order // 2 - 1, 210, 3), median)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "count", "median"),
    [
        ("triangles", 60, 5e-8),
        ("polygons", 30, 5e-8),
        ("discs", 30, 2e-8),
        ("polygon inclusions", 12, 5e-8),
        ("disc inclusions", 20, 1e-7),
        ("conducting corners", 24, 1e-5),
        ("insulating corners", 12, 5e-8),
        ("any line", 20, 3e-7),
    ],
)
def test_no_random_shape_is_a_silent_outlier(family, count, median):
    assert_no_silent_outlier(family, 6, range(count), median)
