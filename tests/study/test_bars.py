"""Error bars against references from independent solvers, on shapes with corners and without."""

import numpy as np
import pytest
from references.cases import problems, variations

import fdrun

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PROBLEMS = {case.name: case for case in problems()}
CASES = [c for c in problems() + variations() if c.needs == ["steady"] and not c.turned]


def solved(case, method, **options):
    return fdrun.run(fdrun.load(case.config, methods=[method], **options))


def bars_and_errors(cases, method):
    """For each value: whether its case is smooth, its error, its bar or NaN, and the reference's
    own doubt, all relative to its scale. A problem that the method refuses gives none."""
    rows = []
    for case in cases:
        try:
            results = solved(case, method)
        except fdrun.ConfigError:
            continue
        run, estimates = results.runs[-1], results.summary[0].estimates
        for name in case.finite if run.status == "ok" else ():
            bar = estimates[name] and estimates[name].uncertainty
            bar = np.nan if bar is None else bar / case.scale(name, run.values)
            error = case.error(name, run.values[name], run.values)
            rows.append((case.smooth, error, bar, case.doubt(name)))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("triangle", "lsq4"),
        ("notch", "lsq6"),
        ("heater", "lsq2"),
        ("t-beam", "lsq4"),
        ("motz", "fv"),
    ],
)
def test_the_bars_hold_where_the_release_was_far_off_with_a_tight_one(name, method):
    _, error, bar, doubt = bars_and_errors([PROBLEMS[name]], method)
    assert np.isfinite(bar).mean() > 0.7
    assert not np.any(error > bar + doubt)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lsq2", "lsq4", "lsq6", "fv"])
def test_the_bars_are_honest_and_useful_on_all_the_variations(method):
    smooth, error, bar, doubt = bars_and_errors(CASES, method)
    given = np.isfinite(bar)
    shortfall = (error / (bar + doubt))[given]
    assert np.mean(shortfall <= 1) >= 0.99
    assert shortfall.max() < 3
    useful = (smooth == 1) | (method == "fv")
    assert given[useful].mean() >= 0.9
    measurable = useful & given & (error > doubt)
    assert np.median(bar[measurable] / error[measurable]) <= 10


def test_a_warning_names_the_corner_its_place_and_the_cure():
    [warning] = solved(PROBLEMS["l-torsion"], "lsq4", ladder=[16, 24, 32]).warnings
    assert "singular at (0, 0) (a corner of 270 degrees" in warning
    assert "refine: true" in warning


def test_a_leak_is_named_with_its_size():
    warnings = solved(PROBLEMS["heater"], "lsq2", ladder=[16, 32, 64]).warnings
    assert any("fail to balance by 4.1%" in warning for warning in warnings)


def test_grids_that_are_too_close_are_named_as_the_cause():
    problem = {"box": [0, 1], "domain": "x < 0.877", "exact": "exp(3*x)"}
    results = fdrun.run(fdrun.load({"problem": problem}, methods="mc", ladder=[49, 50, 51, 52]))
    assert "too close together" in results.warnings[-1]


def test_an_infinite_flow_is_explained_and_the_finite_one_has_a_bar():
    results = solved(PROBLEMS["hot-lid"], "lsq4", ladder=[24, 36, 48])
    assert any("flux_1 and flux_3 are infinite" in warning for warning in results.warnings)
    bar = results.summary[0].estimates["flux_2"].uncertainty
    assert abs(results.runs[-1].quantities["flux_2"] + 64.0027561834) < bar < 0.1


def test_an_integral_that_is_infinite_gets_no_bar():
    config = PROBLEMS["hot-lid"].config | {"integrals": {"energy": "u_x^2 + u_y^2"}}
    results = fdrun.run(fdrun.load(config, methods="lsq2", ladder=[12, 18, 24, 36, 48]))
    assert results.summary[0].estimates["energy"].uncertainty is None


def test_a_gradient_error_that_vanishes_by_symmetry_gives_no_order():
    problem = {"box": [[0, 1], [0, 1]], "exact": "sin(pi*x)*sin(pi*y)"}
    results = fdrun.run(fdrun.load({"problem": problem}, methods="lsq2", ladder=[2, 4, 8]))
    assert "grad_max" in results.runs[0].round_off
    assert results.summary[0].orders["grad_max"] == pytest.approx(2, abs=0.3)


def test_a_wall_that_is_solved_exactly_draws_no_warning():
    layers = {"box": [0, 1], "interface": "x < 0.3", "beta": {"inside": 5, "outside": 1}}
    assert not fdrun.run({"problem": layers | {"boundary": {"dirichlet": "x"}}}).warnings
