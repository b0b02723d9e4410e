import pytest
from numerics import run, study

from fdrun.config.loading import load
from fdrun.study.runner import run_study

HOLES = {
    "kind": "derivative",
    "box": [0, 2],
    "domain": "x < 0.413 or 0.6 < x < 1.2345 or 1.5 <= x < 1.97",
}


@pytest.mark.parametrize("order", [1, 2])
def test_exact_on_quartics_with_several_holes(order):
    result = run(HOLES | {"function": "(x - 0.7)^4 + x", "order": order}, "compact4", 60)
    assert result.errors["max"] < 1e-9
    assert "max" in result.round_off


@pytest.mark.parametrize(("order", "slope", "size"), [(1, 3.8, 1e-6), (2, 2.8, 3e-4)])
def test_order_and_size_of_the_error(order, slope, size):
    result = study(
        HOLES | {"function": "sin(3*x) + exp(x)", "order": order}, ["compact4"], [60, 120, 240]
    )
    assert result.series[0].summary.orders["max"] > slope
    assert result.runs[-1].errors["max"] < size


def test_probes_give_the_derivative_and_zero_in_a_hole():
    result = run(HOLES | {"function": "x^3"}, "compact4", 60, probes=[0, 0.41, 0.5, 1.01])
    assert result.probes == pytest.approx([0, 3 * 0.41**2, 0, 3 * 1.01**2], abs=1e-10)


def test_a_stretch_with_too_few_nodes_fails_the_run():
    config = {"problem": HOLES | {"function": "x"}, "ladder": [10, 60]}
    coarse, fine = run_study(load(config)).runs
    assert "six nodes" in coarse.message
    assert fine.status == "ok"
