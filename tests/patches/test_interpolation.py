"""The weights that tie patches to a grid, and the factorisations that solve with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import blob, region
from patches.refining import case_of, system_of

from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.patches.interpolation import grid_weights
from fdrun.solvers.direct import Direct
from fdrun.solvers.fronts import multifrontal

SQUARE = ((-1.0, 1.0), (-1.0, 1.0))


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from([2, 4, 6]))
def test_weights_are_exact_on_polynomials_up_to_the_wall(seed, order):
    rng = np.random.default_rng(seed)
    shape, grid = region(blob(rng)), Grid.over(SQUARE, 48)
    points = rng.uniform(-1, 1, (2, 600))
    points = points[:, shape.level.raw(points) < 0]
    weights = grid_weights(Cut.of(grid, shape), points, np.ones(points.shape[1], dtype=int), order)
    slopes = rng.uniform(-1, 1, 2)
    at_nodes, at_points = (
        (slopes @ p + 0.3) ** (order + 1) for p in (grid.points(np.arange(grid.size)), points)
    )
    assert weights @ at_nodes == pytest.approx(at_points, abs=1e-9)
    assert abs(weights).sum(axis=1).max() < 2 ** (order + 3)


def test_weights_do_not_reach_across_a_slit():
    grid, slit = Grid.over(SQUARE, 32), region("abs(y - 0.02) > 0.001")
    points = np.array([np.linspace(-0.9, 0.9, 20), np.full(20, 0.03)])
    weights = grid_weights(Cut.of(grid, slit), points, np.ones(20, dtype=int), 6)
    assert grid.points(weights.indices)[1].min() > 0.02


def test_the_factorisations_solve_the_composite_matrix():
    problem = {
        "box": [[-1, 1], [-1, 1]],
        "domain": "x < 0.1 or y < 0.2",
        "source": 1,
        "boundary": {"dirichlet": 0},
    }
    system = system_of(case_of(problem).problem, 32, order=4)
    operator = system.operator.plus_reaction(3 * system.mass)
    matrix, wanted = operator.matrix(), np.random.default_rng(0).random(operator.size)
    right_side = matrix @ wanted
    condensed = Direct().prepare(operator)(operator.spread(right_side), rough=True).values
    assert condensed[operator.unknown] == pytest.approx(wanted, abs=1e-7)

    scaled = matrix / abs(matrix).max(axis=1).toarray().reshape(-1, 1)
    solve = multifrontal(scaled.tocsr(), operator.points())
    assert solve(scaled @ wanted) == pytest.approx(wanted, abs=1e-7)
