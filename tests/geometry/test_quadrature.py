import math

import numpy as np
import pytest
from numerics import region

from fdrun.geometry.blocks import Blocks
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import OUTSIDE, Region

PI = math.pi
ARC = 1.2 * (PI / 2 - 2 * math.acos(1 / 1.2))
GON = [[0.9 * math.cos(k * PI / 30), 0.9 * math.sin(k * PI / 30)] for k in range(60)]


@pytest.mark.parametrize(
    ("text", "dimension", "volume", "edge", "tolerance"),
    [
        ("0.1 < x < 1/3 or x > 0.9", 1, 1 / 3, 4, 1e-14),
        ("r < 1", 2, PI, 2 * PI, 1e-10),
        ("r < 0.8001", 2, PI * 0.8001**2, 2 * PI * 0.8001, 1e-12),
        ("r > 0.5", 2, 4 - PI / 4, 8 + PI, 1e-10),
        ("hypot(x - 0.03, y - 0.04) > 0.001", 2, 4 - PI * 1e-6, 8 + PI * 2e-3, 1e-12),
        ("r < 1.2 and x > 0 and y > 0", 2, 0.44**0.5 + 0.6 * ARC, 2 + 2 * 0.44**0.5 + ARC, 1e-8),
        ("abs(x) + abs(y) < 0.77", 2, 2 * 0.77**2, 4 * 0.77 * 2**0.5, 1e-7),
        ("x < 0 or y > 0", 2, 3, 8, 1e-13),
        ("abs(y) < 0.5 and x < 0.2 or abs(2*y) < 1 and x > -0.2", 2, 2, 6, 1e-7),
        ("0 < theta < 1 and r < 0.9", 2, 0.405, 2.7, 1e-7),
        (f"polygon({GON})", 2, 30 * 0.81 * math.sin(PI / 30), 108 * math.sin(PI / 60), 1e-8),
        (
            "polygon([[-0.81, -0.3], [0.39, -0.3], [-0.81, 0.201]])",
            2,
            0.3006,
            1.701 + math.hypot(1.2, 0.501),
            1e-8,
        ),
        ("r < 0.77", 3, 4 / 3 * PI * 0.77**3, 4 * PI * 0.77**2, 1e-6),
        ("x^2 + y^2 < 0.49 and abs(z) < 0.55", 3, 0.539 * PI, 2.52 * PI, 1e-6),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_volumes_and_edges_match_their_closed_forms(text, dimension, volume, edge, tolerance):
    grid = Grid.over(((-1.0, 1.0),) * dimension, 20)
    shape, blocks = Region.of_box(grid.box) & region(text, dimension), Blocks(grid, 2)
    rules = list(blocks.rules([shape], blocks.survey(shape) != OUTSIDE, 5 if dimension < 3 else 4))
    assert sum(rule.weights.sum() for rule, _ in rules) == pytest.approx(volume, rel=tolerance)
    edges = [surface.edge_of(shape, grid.roundoff) for _, surface in rules]
    assert sum(e.rule.weights.sum() for e in edges) == pytest.approx(edge, rel=tolerance)
    # The divergence theorem tests the normals.
    flux = sum(e.rule.weights @ (e.rule.points * e.normal).sum(axis=0) for e in edges)
    assert flux == pytest.approx(dimension * volume, rel=10 * tolerance)


def test_two_inner_points_integrate_a_cubic_over_a_disc_as_well_as_seven():
    grid = Grid.over(((-1.0, 1.0),) * 2, 20)
    shape, blocks = Region.of_box(grid.box) & region("r < 0.8", 2), Blocks(grid, 2)
    chosen, sizes = blocks.survey(shape) != OUTSIDE, []
    for fewer in (None, lambda low, high: np.full(low.shape[1], 2)):
        ((rule, _),) = blocks.rules([shape], chosen, 7, fewer=fewer)
        x, y = rule.points
        cubic = 1 + x * x + x * y * y - 3 * y**3
        assert rule.weights @ cubic == pytest.approx(PI * (0.8**2 + 0.8**4 / 4), rel=1e-12)
        sizes.append(len(x))
    assert sizes[1] < sizes[0] / 4
