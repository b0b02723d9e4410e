import numpy as np
import pytest
import shapely
from formula_text import formula
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.errors import FormulaError
from fdrun.geometry.region import Region


def level_of(vertices):
    return Region(formula(f"polygon({np.asarray(vertices).tolist()})", region=True).expr).level


@pytest.mark.parametrize("count", [3, 7, 24, 25, 400])
@pytest.mark.parametrize("turn", [1, -1])
def test_a_polygons_level_is_its_signed_distance(count, turn):
    random = np.random.default_rng(count)
    angles = turn * np.linspace(0, 2 * np.pi, count, endpoint=False)
    vertices = (random.uniform(0.2, 1, count) * [np.cos(angles), np.sin(angles)]).T
    points, shape = random.uniform(-1.5, 1.5, (2, 500)), shapely.Polygon(vertices)
    distance = shapely.distance(shape.exterior, shapely.points(points.T))
    expected = np.where(shapely.contains_xy(shape, *points), -distance, distance)
    assert level_of(vertices)(points) == pytest.approx(expected, abs=1e-14)


@settings(max_examples=20)
@given(st.integers(5, 200), st.floats(-3, 3), st.integers(0, 10**6))
def test_halving_a_large_cloud_of_points_loses_no_nearest_edge(count, log_spread, seed):
    random, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, count, endpoint=False)
    vertices = (random.uniform(0.2, 1, count) * [np.cos(angles), np.sin(angles)]).T
    points = vertices[0][:, None] + 10**log_spread * random.normal(size=(2, 3000))
    points = np.hstack([points, points[:, :1].repeat(3000, axis=1)])  # No plane parts these.
    distance = shapely.distance(shapely.LinearRing(vertices), shapely.points(points.T))
    assert np.abs(level_of(vertices)(points)) == pytest.approx(distance, rel=1e-12, abs=1e-14)


def test_the_gradient_on_an_edge_is_its_outward_normal():
    gradient = level_of([[0, 0], [4, 0], [0, 3]]).gradient(np.array([[2, 2, 0], [0, 1.5, 1]]))
    assert pytest.approx(np.array([[0, -1], [0.6, 0.8], [-1, 0]])) == gradient.T


def test_a_polygon_may_repeat_its_first_vertex_and_use_parameters():
    closed = formula("polygon([(0, 0), (a, 0), (0, sqrt(a)), (0, 0),])", region=True, a=4)
    assert closed.raw(np.array([[1.0, 3.0], [1.0, 1.0]])).tolist() == [True, False]


def test_bounds_enclose_the_distance_on_a_box():
    level, low = level_of([[0, 0], [1, 0], [0, 1]]), np.random.default_rng(0).random((2, 200))
    least, most = level.bounds(low, low + 0.1)
    assert np.all((least <= level(low + 0.03)) & (level(low + 0.03) <= most))


@pytest.mark.parametrize(
    ("vertices", "advice"),
    [
        ("[[0, 0], [1, 1], [1, 0], [0, 1]]", "crosses itself"),
        ("[[0, 0], [1, 1], [2, 2]]", "no area"),
        ("[[0, 0], [0, 0], [0, 0]]", "no area"),
        ("[[0, 0], [1, 1]]", "three vertices"),
        ("[[0, 0], [1, 0], [0,5, 1]]", "write 0.5 for 0,5"),
        ("[[0, 0], [1, 0], [x, 1]]", "constants"),
        ("[[0, 0], [1, 0], [1/0, 1]]", "undefined"),
    ],
)
def test_a_wrong_polygon_gets_its_fix(vertices, advice):
    with pytest.raises(FormulaError, match=advice):
        formula(f"polygon({vertices})", region=True)
