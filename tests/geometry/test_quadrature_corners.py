"""Quadrature at corners is exact, or as good as elsewhere; and many leaves agree with one."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import region

from fdrun.geometry.blocks import Blocks
from fdrun.geometry.grid import Grid
from fdrun.geometry.levels import Levels, within
from fdrun.geometry.region import OUTSIDE, Region

seeded = settings(max_examples=20, deadline=None, derandomize=True)


def integrate(text, others=(), dimension=2, n=16):
    """The volume rules, and the lengths of the edges of the shape and of each other region."""
    grid = Grid.over(((-1.0, 1.0),) * dimension, n)
    regions = [Region.of_box(grid.box) & region(text, dimension)]
    regions += [region(other, dimension) for other in others]
    blocks = Blocks(grid, 2)
    [(rule, surface)] = blocks.rules(regions, blocks.survey(regions[0]) != OUTSIDE, 5)
    return rule, [surface.edge_of(r, grid.roundoff).rule.weights.sum() for r in regions]


def star(rng, on_nodes):
    count = rng.integers(3, 12)
    angles = 2 * np.pi * (np.arange(count) + 0.45 * rng.random(count)) / count
    vertices = rng.uniform(0.4, 0.9, count) * np.array([np.cos(angles), np.sin(angles)])
    return (np.round(8 * vertices) / 8 if on_nodes else vertices).T.tolist()


@seeded
@given(st.integers(0, 10**6), st.booleans())
def test_two_overlapping_polygons_are_exact(seed, on_nodes):
    rng = np.random.default_rng(seed)
    outlines = [star(rng, on_nodes) for _ in range(2)]
    if not all(shapely.Polygon(outline).is_valid for outline in outlines):
        outlines = [star(rng, False) for _ in range(2)]
    union = shapely.union(*map(shapely.Polygon, outlines))
    rule, [length] = integrate(" or ".join(f"polygon({outline})" for outline in outlines))
    assert rule.weights.sum() == pytest.approx(union.area, rel=1e-13)
    assert rule.points @ rule.weights / union.area == pytest.approx(union.centroid.coords[0])
    assert length == pytest.approx(union.length, rel=1e-12)


@seeded
@given(st.floats(0, 6.3), st.floats(0.05, 0.45))
def test_two_discs_that_cross(turn, half_gap):
    x, y = half_gap * math.cos(turn), half_gap * math.sin(turn)
    rule, [length] = integrate(f"hypot(x - {x}, y - {y}) < 0.5 or hypot(x + {x}, y + {y}) < 0.5")
    arc = math.pi - math.acos(half_gap / 0.5)
    area = arc / 2 + 2 * half_gap * math.sqrt(0.25 - half_gap**2)
    assert (rule.weights.sum(), length) == pytest.approx((area, 2 * arc), rel=1e-10)


def test_a_corner_takes_few_points():
    triangle, _ = integrate("polygon([[-0.81, -0.3], [0.39, -0.37], [-0.7, 0.6]])")
    assert len(triangle.weights) < 2000


def test_a_slanted_edge_in_three_dimensions_is_exact():
    """A roof over the whole square, whose ridge lies along no axis."""
    rule, _ = integrate("z < 0.6 + x/7 - abs(y - x/3)", dimension=3, n=6)
    assert rule.weights.sum() == pytest.approx(4 * 1.6 - 2 * (1 + 1 / 27), rel=1e-14)


def test_many_discs_as_holes_and_as_materials():
    discs = [
        f"hypot(x - {0.4 * i}, y - {0.4 * j}) < {0.1 + 0.002 * (5 * i + j)}"
        for i in range(-2, 3)
        for j in range(-2, 3)
    ]
    radii = 0.1 + 0.002 * np.arange(-12, 13)
    rule, [length] = integrate(f"not ({' or '.join(discs)})", n=64)
    assert rule.weights.sum() == pytest.approx(4 - np.pi * radii @ radii, rel=1e-12)
    assert length == pytest.approx(8 + 2 * np.pi * radii.sum(), rel=1e-10)
    _, lengths = integrate("x < 2", discs, n=64)
    alone = [integrate("x < 2", [disc], n=64)[1][1] for disc in discs]
    assert lengths[1:] == pytest.approx(alone, rel=1e-14)


def test_a_family_of_levels_equals_its_members():
    texts = [f"(x - {k / 9})^2 + {k}*(y - 0.2)^{2 + k % 2} < sin({k}*x)" for k in range(2, 22)]
    shape = region(" or ".join(texts), 2)
    levels = Levels([leaf.expr for leaf in shape.leaves])
    low = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    signs = levels.signs(low, low + 0.02)
    for k, leaf in enumerate(shape.leaves):
        which = np.full(500, k)
        assert np.array_equal(levels.values(which, low), leaf.raw(low))
        assert levels.gradient(which, low) == pytest.approx(leaf.gradient(low))
        least, most = leaf.bounds(low, low + 0.02)
        assert np.array_equal(signs[k], (least > 0) * 1 - (most < 0))
    assert np.array_equal(within(shape, low), shape.level.raw(low) < 0)
