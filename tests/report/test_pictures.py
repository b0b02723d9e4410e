"""What the pictures show, read from the charts' plain values."""

import io

import numpy as np
import pytest
from PIL import Image

import fdrun
from fdrun.config.loading import load
from fdrun.report.figures.convergence import convergence_chart
from fdrun.report.figures.maps import field_map
from fdrun.report.figures.overlap import with_all_curves_visible
from fdrun.report.figures.render import draw
from fdrun.report.figures.section import Section
from fdrun.report.figures.shape import shape_chart
from fdrun.report.text.check import describe

MATERIALS = [
    {"name": "wedge", "where": "polygon([[-0.5, -0.3], [0.1, -0.1], [-0.2, 0.4]])"},
    {"name": "$cap_", "where": "y > 0.6"},
    {"name": "rest"},
]
DISC = {"box": [[-1, 1]] * 2, "domain": "r < 0.9", "materials": MATERIALS, "exact": "x"}


@pytest.fixture(scope="module")
def problem():
    return load({"problem": DISC}, methods="lsq2").variant().case.problem


def area(rings):
    return sum(np.sum(r[:-1, 0] * r[1:, 1] - r[1:, 0] * r[:-1, 1]) / 2 for r in rings)


def test_outlines_lie_on_the_true_edges_and_keep_their_corners(problem):
    section = Section(problem)
    assert np.hypot(*section.boundary[0].T) == pytest.approx(0.9, abs=1e-6)
    assert area(section.materials[1]) == pytest.approx(0.18, abs=2e-6)
    assert sum(map(area, section.materials.values())) == pytest.approx(np.pi * 0.81, rel=1e-4)


def test_each_material_is_continued_to_its_outline_from_its_own_nodes(problem):
    x, y = np.meshgrid(*[np.linspace(-1, 1, 101)] * 2, indexing="ij")
    side = problem.partition.side_of(np.array([x.ravel(), y.ravel()])).reshape(x.shape)
    u = np.where(np.hypot(x, y) < 0.9, 10 * side + x - 2 * y, np.nan)
    panel = field_map("u", problem, u)
    assert len(panel.layers) == 3
    for k, layer in enumerate(panel.layers, 1):
        across, up = np.concatenate(layer.outline).T
        i, j = np.searchsorted(layer.x, across), np.searchsorted(layer.y, up)
        assert layer.values[i, j] == pytest.approx(10 * k + layer.x[i] - 2 * layer.y[j], abs=0.05)


def test_the_shape_shows_walls_and_patches_and_is_wide_enough_to_print():
    walls = [{"name": "$in", "dirichlet": 1, "where": "left"}, {"neumann": 0}]
    config = {"problem": {"box": [[0, 2]] * 2, "domain": "x < 1 or y < 1", "boundary": walls}}
    experiment = load(config, methods=[{"name": "lsq4", "refine": True}])
    chart = shape_chart(experiment, 32)
    curves = {curve.label: curve for curve in chart.panels[0].curves}
    assert np.nanmax(curves["boundary $in (Dirichlet)"].x) < 0.01
    assert {"fan", "singular place"} <= set(curves)
    assert Image.open(io.BytesIO(draw(chart).formats["png"])).width >= 1400
    assert "- at (1, 1): a corner of 270 degrees" in describe(experiment)


def test_a_curve_under_another_is_drawn_broader_and_no_other_is(study_of):
    study = study_of("cosine-off-grid", methods="iim,mcl,mcq", ladder=[20, 80, 320, 1280])
    curves = with_all_curves_visible(convergence_chart(study)).panels[0].curves
    iim, mcl, mcq = (curve.style for curve in curves if curve.label)
    assert (iim.size > mcq.size + 3, iim.filled, mcl.filled, mcq.filled) == (
        True,
        False,
        True,
        True,
    )


@pytest.mark.filterwarnings("ignore:no method is named")
def test_a_layer_between_two_nodes_is_drawn_against_the_radius():
    panel = fdrun.run("fuel-rod", ladder=[32]).field().chart("solution").panels[0]
    (curve,) = panel.curves
    in_gap = (curve.x > 0.5341) & (curve.x < 0.5454)
    drop = 37.94 / (2 * np.pi * 0.004) * np.log(0.5454 / 0.5341)
    assert np.ptp(curve.y[in_gap]) == pytest.approx(drop, rel=0.05)
    assert panel.labels == ("r", "u")
