"""The Nusselt numbers for a wall of one temperature, and for a uniform flux."""

import pytest
from numerics import WIDE, run

from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.runner import run_study

BOTH = ["nusselt_t", "nusselt_h2"]
CIRCLE = {"kind": "pipe", "box": WIDE, "domain": "r < 1"}


def test_a_round_duct_whatever_drives_the_flow():
    problem = CIRCLE | {"viscosity": 3e-3, "pressure_gradient": 20}
    found = run(problem, "lsq6", 64, quantities=BOTH).quantities
    assert found["nusselt_t"] == pytest.approx(3.65679345776, rel=2e-9)
    assert found["nusselt_h2"] == pytest.approx(48 / 11, rel=1e-11)
    assert found["poiseuille_number_darcy"] == pytest.approx(64, rel=1e-11)


@pytest.mark.parametrize(("width", "t", "h2"), [(1, 2.977523, 3.08738), (2, 3.392291, 3.01920)])
def test_rectangles_match_a_galerkin_solution(width, t, h2):
    problem = {"kind": "pipe", "box": [[0, width], [0, 1]]}
    found = run(problem, "lsq6", 64 * width, quantities=BOTH).quantities
    assert found["nusselt_t"] == pytest.approx(t, abs=1e-6)
    assert found["nusselt_h2"] == pytest.approx(h2, abs=5e-6)


def test_they_are_computed_only_on_request():
    assert not set(BOTH) & set(run(CIRCLE, "mcq", 16).quantities)
    found = run(CIRCLE, "mcq", 32, quantities=["Nusselt_T"]).quantities
    assert found["nusselt_t"] == pytest.approx(3.65679, rel=1e-2)
    assert "nusselt_h2" not in found


def test_a_uniform_flux_needs_a_method_with_neumann_rows():
    with pytest.raises(ConfigError, match="Neumann condition, which nusselt_h2 needs"):
        run(CIRCLE, "mcq", 16, quantities=BOTH)


def test_a_uniform_flux_needs_a_section_in_one_piece():
    problem = CIRCLE | {"domain": "hypot(abs(x) - 0.5, y) < 0.4"}
    with pytest.raises(ConfigError, match="separate pieces"):
        run_study(load({"problem": problem, "quantities": BOTH}, methods="lsq2", ladder=[32]))
