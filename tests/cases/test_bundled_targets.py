"""The accuracy targets, which the bundled configs carry as `expect` blocks."""

import math

import pytest
from numerics import error

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.study.runner import run_study

WITH_TARGETS = [name for name in bundled.names() if "\nexpect:" in bundled.text_of(name)]
TURNED = [1 + k * math.tau / 3 for k in range(3)]
SLOW = (
    "ball",
    "ball-interface",
    "iso-10211-2",
    "thin-wire",
    "square-coax",
    "coated-core",
    "isospectral-drum",
    "isospectral-twin",
    "hot-side",
    "quench-rod",
    "soil",
    "star-stiff-inclusion",
    "cooling-disc",
    "l-drum",
    "duct-circle",
    "duct-square",
    "duct-rectangle",
    "duct-triangle",
    "cylinder-array",
)


def missed(name, **overrides):
    result = run_study(load(name, **overrides))
    assert result.verdicts
    return [verdict.message for verdict in result.verdicts if not verdict.met]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in WITH_TARGETS]
)
def test_a_bundled_config_meets_its_expectations(name):
    # A duct's target concerns its finest grid alone.
    assert missed(name, ladder=load(name).ladder[-1:] if name.startswith("duct") else None) == []


def test_the_3d_interface_is_of_fourth_order_on_the_coarser_grids():
    coarse, fine = (error("ball-interface", "lsq4", n, "auto") for n in (16, 24))
    assert coarse / fine > 1.5**3.6
    assert fine < 5e-7


def test_the_ball_beats_basilisk_a_hundredfold_already_at_n_40():
    assert error("ball", "lsq4", 40, "auto") < 5.34e-6 / 100


def test_lsq6_is_a_thousand_times_below_leveque_and_li():
    assert error("circle-two-materials", "lsq6", 80) < 1.65e-4 / 1000


@pytest.mark.parametrize(
    ("domain", "friction", "nusselt"),
    [
        (
            "abs(0.8*x + 0.6*y - 0.01) < 0.7 and abs(0.8*y - 0.6*x) < 0.7",
            14.22707688478,
            3.607950744627,
        ),
        (
            f"polygon({[[math.cos(a), math.sin(a)] for a in TURNED]})",
            40 / 3,
            28 / 9,
        ),
    ],
    ids=["square", "triangle"],
)
def test_ducts_meet_their_target_when_turned_against_the_grid(domain, friction, nusselt):
    config = {
        "problem": {"kind": "pipe", "box": [[-1.1, 1.1]] * 2, "domain": domain},
        "ladder": [160],
    }
    quantities = run_study(load(config)).runs[0].quantities
    assert quantities["poiseuille_number"] == pytest.approx(friction, rel=1e-5)
    assert quantities["nusselt"] == pytest.approx(nusselt, rel=1e-5)
