import numpy as np
import pytest
from numerics import SQUARE, blob, study

from fdrun.study.estimates import estimate


def test_the_nasa_example():
    result = estimate([1, 2, 4], [0.97050, 0.96854, 0.96178], formal=2)
    assert result.trend == "monotone"
    assert result.order == pytest.approx(1.786170, abs=1e-6)
    assert result.extrapolated == pytest.approx(0.97130, abs=1e-5)
    assert result.uncertainty / 0.97050 == pytest.approx(0.1031e-2, abs=1e-6)


def test_the_example_of_celik_with_unequal_ratios():
    result = estimate(
        [cells**-0.5 for cells in (18000, 8000, 4500)], [6.063, 5.972, 5.863], formal=2
    )
    assert result.order == pytest.approx(1.534, abs=1e-3)
    assert result.extrapolated == pytest.approx(6.1685, abs=1e-4)
    assert result.uncertainty / 6.063 == pytest.approx(0.022, abs=5e-4)


@pytest.mark.parametrize(
    ("values", "trend"),
    [
        ([1.4, 1.1, 1.0], "diverging"),
        ([3.0, 2.0, 1.0], "diverging"),
        ([1.01, 0.98, 1.1], "oscillating"),
        ([1 + 1e-15, 1, 1 + 2e-15], "round-off"),
    ],
)
def test_the_trend_is_classified_before_any_order_is_given(values, trend):
    result = estimate([1, 2, 4], values, formal=2, noise=1e-13)
    assert (result.trend, result.order) == (trend, None)
    assert (result.uncertainty is None) == (trend == "diverging")


def test_two_grids_give_no_estimate():
    assert estimate([1, 2], [1.0, 1.1], formal=2) is None


def coverage(seeds, methods, ladders):
    """The share of error bars that hold. The reference is sixth order on a far finer grid."""
    covered = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        (a, b), (x0, y0), k = (
            rng.uniform(0.5, 0.85, 2),
            rng.uniform(-0.1, 0.1, 2),
            rng.uniform(1, 3),
        )
        level = f"(1 - ((x - ({x0}))/{a})^2 - ((y - ({y0}))/{b})^2)"
        domain = blob(rng) if seed % 2 else f"{level} > 0"
        problem = {"box": SQUARE, "domain": domain, "exact": f"exp({k}*(x - ({x0})))*{level}"}
        if seed % 3 == 0:
            problem["boundary"] = {"robin": {"a": 1, "b": 1, "value": "exact"}}
        truth = study(problem, ["lsq6"], [110], probes=[[x0, y0]]).runs[0].values
        able = [method for method in methods if "lsq" in method or seed % 3]
        for series in study(problem, able, ladders[seed % len(ladders)], probes=[[x0, y0]]).series:
            for name in ("integral", "probe_1", "max", "boundary_integral"):
                bar = series.summary.estimates[name].uncertainty
                covered.append(
                    bar is not None and abs(series.runs[-1].values[name] - truth[name]) <= bar
                )
    return np.mean(covered)


def test_the_error_bars_cover_the_true_error_in_95_percent_of_draws():
    assert coverage(range(4), ["mcl", "mcq", "lsq4"], [[16, 32, 64], [20, 28, 40, 56]]) >= 0.95


@pytest.mark.slow
def test_the_error_bars_cover_95_percent_of_many_draws():
    ladders = [[16, 32, 64], [20, 28, 40, 56], [32, 48, 64], [16, 24, 32, 48, 64], [24, 36, 54]]
    assert coverage(range(100, 160), ["mcl", "mcq", "lsq2", "lsq4"], ladders) >= 0.95


def test_a_source_that_jumps_between_nodes_is_warned_about_and_widens_the_bars():
    # -Δu = 1 on r < a, in the unit disc: u(0) = a²(1 - 2 log a)/4.
    problem = {"box": SQUARE, "domain": "r < 1", "boundary": {"dirichlet": 0}}
    problem["source"] = "where(r < 0.43, -1, 0)"
    result = study(problem, ["lsq6"], [24, 32, 48, 64], probes=[[0, 0]])
    assert "source jumps from" in result.warnings[0]
    error = abs(result.runs[-1].probes[0] - 0.43**2 * (1 - 2 * np.log(0.43)) / 4)
    assert error <= result.series[0].summary.estimates["probe_1"].uncertainty
