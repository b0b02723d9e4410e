import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import region

from fdrun.errors import IllPosedError
from fdrun.geometry.clouds import gather
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.partition import Partition

BOX = ((-1.0, 1.0), (-1.0, 1.0))


def cut(domain, n, interface=None):
    return Cut.of(
        Grid.over(BOX, n),
        domain and region(domain),
        interface and Partition(BOX, (region(interface),)),
    )


def test_shorter_sides_take_the_nearest_spacing():
    grid = Grid.over(((0.0, 0.37), (0.0, 1.0)), 10)
    assert grid.intervals == (4, 10)
    assert grid.h == 0.1


def test_nodes_are_the_decimals_that_a_user_would_type():
    assert list(Grid.over(((-0.3, 0.7),), 10).axes[0][[0, 3, 6, 10]]) == [-0.3, 0.0, 0.3, 0.7]


@pytest.mark.parametrize(("n", "unknowns"), [(8, 45), (12, 109)])
@pytest.mark.parametrize("sign", ["<", "<="])
def test_nodes_on_a_dirichlet_circle_are_not_unknowns(n, unknowns, sign):
    assert cut(f"r {sign} 1", n).unknown.sum() == unknowns


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-0.2, 0.2), st.floats(0.3, 0.7), st.integers(8, 200))
def test_crossings_and_normals_of_a_circle_are_exact_to_round_off(centre, radius, n):
    c = cut(f"(x - ({centre}))^2 + y^2 < {radius}^2", n).crossings
    offset = c.point - [[centre], [0]]
    assert np.abs(np.hypot(*offset) - radius).max() < 3e-14
    assert np.abs(c.normal - offset / radius).max() < 1e-12
    assert np.all((c.theta > 0) & (c.theta <= 1))


@pytest.mark.parametrize(("sign", "side"), [("<", 2), ("<=", 1)])
def test_the_comparison_decides_the_side_of_a_node_on_an_interface(sign, side):
    grid_cut = cut(None, 20, f"r {sign} 0.5")
    assert len(grid_cut.interface_nodes) == 12  # (0.3, 0.4) is on it only to within round-off.
    assert set(grid_cut.side.ravel()[grid_cut.interface_nodes]) == {side}


@pytest.mark.parametrize(
    "union",
    [
        "(-0.5 < x < 0 and abs(y) < 0.5) or (0 < x < 0.5 and abs(y) < 0.5)",
        "polygon([[-.5,-.5],[.5,-.5],[.5,.5]]) or polygon([[-.5,-.5],[.5,.5],[-.5,.5]])",
    ],
)
def test_the_edge_that_two_parts_of_a_union_share_is_interior(union):
    whole, joined = cut("abs(x) < 0.5 and abs(y) < 0.5", 16), cut(union, 16)
    assert np.array_equal(joined.side, whole.side)
    assert np.allclose(joined.crossings.point, whole.crossings.point, atol=1e-14)


def test_a_wall_thinner_than_a_step_separates_pieces_and_clouds():
    walled = cut("abs(x - 0.033) > 1e-4", 20)
    assert walled.pieces.max() == 2
    anchor = np.array([np.ravel_multi_index((10, 10), walled.grid.shape)])
    clouds = gather(walled, anchor, np.zeros((2, 1)), 30, 5)
    assert clouds.valid.all()
    assert walled.grid.points(clouds.nodes)[0].max() == 0


def test_a_comparison_of_something_undefined_is_false():
    dome = cut("0 < y < sqrt(0.5 - x^2)", 30)
    assert np.array_equal(dome.side, cut("r^2 < 0.5 and y > 0", 30).side)


def test_a_sector_has_outward_normals_where_theta_jumps():
    c = cut("theta > 1 and r < 0.9", 31).crossings
    along_cut = np.abs(c.point[1]) < 1e-12
    assert along_cut.any()
    assert np.allclose(c.normal[:, along_cut].T, [0, -1])


def test_a_domain_with_no_node_is_refused():
    with pytest.raises(IllPosedError, match="no node"):
        cut("hypot(x - 0.05, y - 0.05) < 0.02", 20)
