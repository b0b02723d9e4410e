"""Nested grids and bands, on features that the base grid cannot see."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patches.refining import error, layout_of, probe, solve
from references.cases import problems

SQUARE = [[-1, 1], [-1, 1]]
HELD = {"dirichlet": "exact"}


@settings(max_examples=5)
@given(st.floats(0.1, 0.9), st.floats(-7, -2), st.floats(-3, 3))
def test_a_layer_in_1d_has_its_resistance_however_thin(start, log_width, log_beta):
    width, beta = 10**log_width, 10**log_beta
    layer = {"name": "layer", "where": f"{start} < x < {start + width}", "beta": beta}
    problem = {"box": [[0, 1]], "materials": [layer], "boundary": {"dirichlet": "x"}}
    solution, _ = solve(problem, 32)
    flux = 1 / (1 - width + width / beta)
    assert probe(solution, [start / 2])[0] == pytest.approx(flux * start / 2, abs=1e-7)


@pytest.mark.parametrize("wall", [HELD, {"robin": {"a": 30, "b": 1, "value": "exact"}}])
def test_a_round_wire_between_the_grid_lines_gets_a_collar(wall):
    distance = "hypot(x - 0.31, y - 0.41)"
    problem = {
        "box": SQUARE,
        "domain": f"{distance} > 0.004",
        "exact": f"log({distance}) + 0.004*(x - 0.31)/{distance}^2",
        "source": 0,
        "boundary": [wall | {"where": "r < 0.6"}, HELD],
    }
    assert len(layout_of(problem).fans) == 1
    assert error(problem, 32) < 2e-6


def test_a_flat_wire_between_the_grid_lines_gets_nested_grids():
    problem = {
        "box": SQUARE,
        "domain": "hypot(x - 0.31, 1.3*(y - 0.41)) > 0.02",
        "exact": "log(hypot(x - 0.31, y - 0.41))",
        "source": 0,
        "boundary": HELD,
    }
    assert not layout_of(problem).fans
    assert error(problem, 32) < 5e-5


def test_a_narrow_source_is_found_between_the_nodes():
    """A Gaussian of unit weight, seen from outside, is a point source."""
    problem = {
        "box": [[0, 1]],
        "source": "-exp(-((x - 0.3137)/1e-4)^2)/(1e-4*sqrt(pi))",
        "boundary": {"dirichlet": 0},
    }
    solution, _ = solve(problem, 32)
    assert probe(solution, [0.8])[0] == pytest.approx(0.3137 * 0.2, rel=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_a_thin_coat_on_a_rod(width):
    """In a steady state with a source q, the flow through the circle r is π r² q."""
    coat = {"name": "coat", "where": f"r > {0.9 - width}", "beta": width, "source": 0}
    problem = {
        "box": SQUARE,
        "domain": "r < 0.9",
        "materials": [coat],
        "source": -4,
        "boundary": {"dirichlet": 0},
    }
    solution, _ = solve(problem, 32)
    inner = 0.9 - width
    centre = inner**2 * (1 + 2 / width * math.log(0.9 / inner))
    assert probe(solution, [0, 0])[0] == pytest.approx(centre, rel=1e-7)
    assert solution.discretisation.operator.size < 15_000


def test_a_band_takes_variable_data_jumps_and_a_robin_wall():
    problem = {
        "box": SQUARE,
        "domain": "r < 0.9",
        "materials": [
            {
                "name": "coat",
                "where": "hypot(x - 0.002, y) > 0.89",
                "beta": "0.02 + x/100",
                "exact": "sin(3*x + y)",
            },
            {"name": "core", "exact": "exp(x)*y"},
        ],
        "boundary": {"robin": {"a": 1, "b": 1, "value": "exact"}},
    }
    assert layout_of(problem).bands
    assert error(problem, 32) < 1e-7


@pytest.mark.slow
def test_the_roof_of_iso_10211():
    case = next(case for case in problems() if case.name == "iso-10211-2")
    solution, _ = solve(case.config["problem"], 85)
    for k, value in enumerate(probe(solution, *case.config["probes"]), 1):
        assert case.error(f"probe_{k}", value) < 2e-6


@pytest.mark.slow
def test_a_small_ball_in_3d():
    distance = "hypot(x - 0.1, y - 0.2, z)"
    problem = {
        "box": [[-1, 1]] * 3,
        "domain": f"{distance} > 0.05",
        "exact": f"1/{distance}",
        "source": 0,
        "boundary": HELD,
    }
    coarse, fine = (error(problem, n, order=4, solver="multigrid") for n in (16, 24))
    assert fine < 2e-3
    assert coarse > 2 * fine


def test_a_plain_shape_gets_no_patch():
    problem = {"box": SQUARE, "domain": "r < 0.9", "source": -1, "boundary": {"dirichlet": 0}}
    assert not layout_of(problem)


def test_the_patches_stay_in_place_and_are_refined_with_the_grid():
    problem = next(case for case in problems() if case.name == "sheet-pile").config["problem"]
    coarse, fine = layout_of(problem, 32), layout_of(problem, 64)
    assert [radius for _, radius in coarse.fans] == [radius for _, radius in fine.fans]
    tips = np.transpose([tip for tip, _ in coarse.fans])
    assert fine.spacing(tips) == pytest.approx(coarse.spacing(tips) / 2)


def test_a_cusp_and_a_thousand_vertices_cost_little_and_are_listed():
    turns = np.linspace(0.1, 0.1 + 2 * np.pi, 1000, endpoint=False)
    polygon = f"polygon({(0.9 * np.c_[np.cos(turns), np.sin(turns)]).tolist()})"
    for domain, places in (("r < 0.9 and hypot(x - 0.4, y) > 0.5", 1), (polygon, 1000)):
        problem = {"box": SQUARE, "domain": domain, "source": -1, "boundary": {"dirichlet": 0}}
        layout = layout_of(problem)
        assert len(layout.unserved) == places
        assert layout.unknowns < 20_000


def test_a_feature_beyond_the_last_level_is_reported_and_leaves_no_order():
    layer = {"name": "layer", "where": "0.3 < x < 0.3 + 1e-8", "beta": 1e-8}
    problem = {"box": [[0, 1]], "materials": [layer], "boundary": {"dirichlet": "x"}}
    system = solve(problem, 32)[0].discretisation
    assert "near (0.3)" in system.warnings[0]
    assert [place.exponent for place in system.unserved] == [0]
