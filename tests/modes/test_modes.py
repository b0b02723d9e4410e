"""Eigenvalues against closed forms and published values, and the mistakes that are refused."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import WIDE, run, solve, study
from scipy import special
from scipy.optimize import brentq

import fdrun
from fdrun.config.loading import load
from fdrun.drivers.modes import lowest_modes
from fdrun.errors import ConfigError, SolveError
from fdrun.geometry.grid import Grid
from fdrun.methods import METHODS
from fdrun.operators.operator import sparse_rows
from fdrun.problems.singular import singular_places
from fdrun.solvers import SOLVERS

DISC = {"box": WIDE, "domain": "r < 1"}
SQUARE = {"box": [[0, 1], [0, 1]]}
INSULATED = {"boundary": {"neumann": 0}}


def eigenvalues(problem, count, n, method="lsq6", solver="direct"):
    solution, _ = solve({"kind": "eigen", "count": count, **problem}, method, n, solver)
    return np.array([solution.numbers[f"eigenvalue_{k + 1}"] for k in range(count)])


def of_disc(zeros=special.jn_zeros):
    return np.sort([k**2 for m in range(-8, 9) for k in zeros(abs(m), 4)])


def of_box(sides, first=1):
    waves = itertools.product(range(first, 13), repeat=len(sides))
    return np.sort([np.sum((np.pi * np.array(k) / sides) ** 2) for k in waves])


def roots(function, low, high):
    x = np.linspace(low, high, 2000)
    changes = np.flatnonzero(np.diff(np.sign(function(x))))
    return np.array([brentq(function, x[k], x[k + 1], xtol=1e-14) for k in changes])


def problem_of(problem):
    return load({"problem": {"kind": "eigen", **problem}}).variant().case.problem


@pytest.mark.parametrize(
    ("method", "order", "bound"),
    [
        ("lsq6", 6, 1e-7),
        ("lsq4", 4, 1e-5),
        ("compact4", 4, 1e-5),
        ("lsq2", 2, 4e-3),
        ("fv", 2, 4e-3),
        ("mcq", 2, 4e-3),
        ("iim", 2, 4e-3),
        ("miis", 2, 4e-3),
    ],
)
def test_the_disc_converges_at_the_order_of_the_method(method, order, bound):
    coarse, fine = (abs(eigenvalues(DISC, 6, n, method) / of_disc()[:6] - 1) for n in (32, 64))
    assert fine.max() < bound
    assert np.log2(coarse.max() / fine.max()) > order - 0.4


@pytest.mark.parametrize(("method", "bound"), [("lsq6", 1e-6), ("fv", 1e-2)])
def test_an_insulated_disc_starts_at_zero(method, bound):
    result = run({"kind": "eigen", "count": 8, **DISC, **INSULATED}, method, 48)
    zero, *others = result.quantities.values()
    assert zero == 0
    assert others == pytest.approx(of_disc(special.jnp_zeros)[:7], rel=bound)
    assert result.imbalance is None


def test_fans_restore_the_order_on_an_insulated_l_shape():
    """Dauge's benchmark values."""
    problem = {"box": [[0, 2], [0, 2]], "domain": "x < 1 or y < 1", **INSULATED}
    expected = [0, 1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979]
    found = eigenvalues(problem, 6, 48, {"name": "lsq6", "refine": True})
    assert found == pytest.approx(expected, rel=1e-6)


def test_convection_on_a_disc():
    problem = DISC | {"beta": 2, "capacity": 5, "boundary": {"convection": {"h": 6, "ambient": 0}}}
    waves = [
        roots(lambda k, m=m: k * special.jvp(m, k) + 3 * special.jv(m, k), 0.1, 8)
        for m in (0, 1, 1, 2, 2)
    ]
    expected = np.sort(np.concatenate(waves))[:6] ** 2 * 2 / 5
    assert eigenvalues(problem, 6, 64) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=6)
@given(st.floats(0.4, 1), st.floats(0, 1.5), st.integers(1, 9), st.booleans())
def test_a_turned_rectangle_misses_no_mode(width, angle, count, insulated):
    along, across = f"x*cos({angle:f}) + y*sin({angle:f})", f"y*cos({angle:f}) - x*sin({angle:f})"
    problem = {
        "box": [[-0.75, 0.75]] * 2,
        "domain": f"abs({along}) < 1/2 and abs({across}) < {width:f}/2",
        **(INSULATED if insulated else {}),
    }
    expected = of_box([1, width], 0 if insulated else 1)[:count]
    assert eigenvalues(problem, count, 64) == pytest.approx(expected, rel=2e-4)


def test_a_cube_has_triple_eigenvalues():
    found = eigenvalues({"box": [[0, 1]] * 3}, 7, 12, "mcq")
    along_an_axis = (24 * np.sin(np.pi * np.arange(1, 4) / 24)) ** 2
    expected = sorted(map(sum, itertools.product(along_an_axis, repeat=3)))
    assert found == pytest.approx(expected[:7], rel=1e-11)


def test_equal_pieces_repeat_every_eigenvalue():
    pieces = {"box": [0, 5], "domain": " or ".join(f"abs(x - {k}.5) < 0.4" for k in range(5))}
    expected = np.repeat(of_box([0.8], 0), 5)[:12]
    found = eigenvalues(pieces | INSULATED, 12, 400)
    assert found[:5].tolist() == [0] * 5
    assert found == pytest.approx(expected, rel=1e-6)


def test_materials_with_capacities_and_a_contact():
    """u = sin(k x) in the first material, and a multiple of cos(q (1 - x)) in the second."""
    problem = {
        "box": [0, 1],
        "materials": [
            {"name": "a", "where": "x < 0.37", "beta": 2, "capacity": 3},
            {"name": "b", "beta": 50, "capacity": 400},
        ],
        "contacts": [{"between": ["a", "b"], "resistance": 0.1}],
        "boundary": [{"dirichlet": 0, "where": "left"}, {"flux": 0}],
    }

    def mismatch(root):
        k, q = root * np.sqrt(3 / 2), root * np.sqrt(400 / 50)
        flux = 2 * k * np.cos(0.37 * k)
        return (np.sin(0.37 * k) + 0.1 * flux) * 50 * q * np.sin(0.63 * q) - flux * np.cos(0.63 * q)

    assert eigenvalues(problem, 5, 256) == pytest.approx(
        roots(mismatch, 0.01, 9)[:5] ** 2, rel=1e-8
    )


def test_a_drum_with_a_heavy_centre():
    problem = DISC | {"interface": "r < 0.5", "capacity": {"inside": 9, "outside": 1}}

    def mismatch(k):
        value = special.j0(k / 2) * special.y0(k) - special.y0(k / 2) * special.j0(k)
        slope = special.j1(k / 2) * special.y0(k) - special.y1(k / 2) * special.j0(k)
        return 3 * special.j1(1.5 * k) * value - special.j0(1.5 * k) * slope

    assert eigenvalues(problem, 1, 128) == pytest.approx(roots(mismatch, 0.1, 2)[:1] ** 2, rel=1e-7)


def test_a_potential_well_has_negative_eigenvalues():
    found = eigenvalues({"box": [-9, 9], "sigma": "x^2 - 5"}, 6, 400)
    assert found == pytest.approx([-4, -2, 0, 2, 4, 6], abs=1e-7)


def test_hydrogen_with_its_bottomless_well():
    found = eigenvalues({"box": [0, 80], "sigma": "-2/x"}, 3, 800, {"name": "lsq6", "refine": True})
    assert found == pytest.approx([-1, -1 / 4, -1 / 9], rel=1e-7)


@pytest.mark.slow
def test_a_mode_deep_in_a_narrow_well_is_not_missed():
    """The well of Pöschl and Teller binds one mode, at -200²."""
    found = eigenvalues({"box": [-5, 5], "sigma": "-2*200^2/cosh(min(200*abs(x), 50))^2"}, 1, 20000)
    assert found == pytest.approx([-(200**2)], rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    problem = {"box": [0, scale], "beta": 3e-5, "capacity": 2e6, **INSULATED}
    expected = of_box([scale], 0)[:4] * 3e-5 / 2e6
    assert eigenvalues(problem, 4, 128) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_wall_that_feeds_u_binds_a_mode_in_each_corner():
    """With du/dn = 8u the square separates. Its four lowest modes lie far below a flat wall's."""
    even = roots(lambda k: k * np.tanh(k / 2) - 8, 1, 20)[0] ** 2
    odd = roots(lambda k: k / np.tanh(k / 2) - 8, 1, 20)[0] ** 2
    problem = SQUARE | {"boundary": {"robin": {"a": -8, "b": 1, "value": 0}}}
    expected = [-2 * even, -even - odd, -even - odd, -2 * odd]
    assert eigenvalues(problem, 4, 48) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_mode_in_a_sharp_corner_is_not_missed():
    """In a wedge of angle alpha it is exp(-x / sin(alpha/2)), whatever lies far away."""
    problem = {
        "box": [[0, 4], [-1.2, 1.23]],
        "domain": "abs(y) < x*tan(pi/12)",
        "boundary": {"robin": {"a": -1, "b": 1, "value": 0}},
    }
    assert eigenvalues(problem, 1, 192) == pytest.approx([-1 / np.sin(np.pi / 12) ** 2], rel=1e-3)


def test_an_iterative_solver_finds_the_same():
    direct, iterated = (eigenvalues(DISC, 3, 24, "mcq", name) for name in ("direct", "amg"))
    assert iterated == pytest.approx(direct, rel=1e-10)


@pytest.mark.parametrize("spurious", [-5, 30])
def test_a_mode_that_the_scheme_invents_fails_the_run(spurious):
    """One row is spoilt, so that a spike at its node is a mode with a small eigenvalue."""
    problem = problem_of(SQUARE)
    system = METHODS["mcq"]().discretise_fully(problem, Grid.over(problem.box, 32))
    operator, node = system.operator, system.operator.rows[10:11]
    row = sparse_rows(node[:, None], np.array([[-spurious]]), len(operator.unknown))
    faulty = replace(system, operator=operator.with_rows(node, row))
    with pytest.raises(SolveError, match="made by the grid"):
        lowest_modes(faulty, SOLVERS["direct"](), 3)


def test_corners_are_judged_with_the_term_in_lambda():
    """With lambda = 0 this corner would be smooth. Its source jumps, so u has r² log r."""
    loaded = SQUARE | {"materials": [{"where": "x < 0.5 and y < 0.5", "capacity": 4}]}
    places = singular_places(problem_of(loaded))
    assert places[0].point == pytest.approx([0.5, 0.5])
    assert places[0].exponent == 2
    assert singular_places(problem_of(SQUARE)) == ()
    notched = problem_of(SQUARE | {"domain": "x < 0.5 or y < 0.5"})
    assert [place.exponent for place in singular_places(notched)] == pytest.approx([2 / 3])


def test_the_field_holds_the_modes():
    config = {"problem": {"kind": "eigen", "count": 3, **SQUARE}, "probes": [[0.3, 0.4]]}
    results = fdrun.run(fdrun.load(config, methods="lsq6", ladder=[33]))
    field = results.field()
    x, y = np.meshgrid(*(np.pi * axis for axis in field.axes), indexing="ij")
    assert results.runs[0].probes[0] == pytest.approx(np.sin(0.3 * np.pi) * np.sin(0.4 * np.pi))
    assert results.runs[0].imbalance < 1e-7
    assert field.arrays()["modes"].shape == (3, 34, 34)
    assert np.abs(field.modes[0] - np.sin(x) * np.sin(y)).max() < 1e-7
    pair = np.array([np.sin(2 * x) * np.sin(y), np.sin(x) * np.sin(2 * y)]).reshape(2, -1).T
    mixture, residual, *_ = np.linalg.lstsq(pair, field.modes[1:].reshape(2, -1).T)
    assert residual.max() < 1e-7
    assert abs(mixture[:, 0] @ mixture[:, 1]) < 1e-5


def test_the_bars_cover_the_errors():
    result = study({"kind": "eigen", **DISC, **INSULATED}, ["lsq4"], [24, 32, 48])
    expected = [0, *of_disc(special.jnp_zeros)[:5]]
    for (name, value), true in zip(result.runs[-1].quantities.items(), expected, strict=True):
        bar = result.series[0].summary.estimates[name].uncertainty
        assert abs(value - true) <= bar < 1e-3 * max(true, 1)
        assert result.runs[-1].scales[name] > 0.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": {"dirichlet": 1}}, "boundary.*no data on its walls"),
        ({"boundary": {"neumann": "exact"}}, "no data on its walls"),
        ({"boundary": {"convection": {"h": 2, "ambient": 20}}}, "no data on its walls"),
        ({"source": 1}, "source: an eigenproblem has no such term"),
        ({"materials": [{"where": "x < 0.5", "exact": "x"}]}, "exact: an eigenproblem has no"),
        ({"interface": "x < 0.5", "jump": {"flux": 1}}, "flux: an eigenproblem has no"),
        ({"capacity": "x - 0.5"}, "capacity is .* must be positive"),
        ({"count": 0}, "count"),
        ({"count": 50}, "count: .* can hold 45 modes and not 50.* n = 19"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(ConfigError, match=message):
        run({"kind": "eigen", **SQUARE, **keys}, "lsq4", 16)


@pytest.mark.parametrize("method", ["iim", "ibm", "adi"])
def test_a_method_that_cannot_take_a_mode_as_its_source_is_refused(method):
    with pytest.raises(ConfigError, match=f"{method} cannot take this problem"):
        run({"kind": "eigen", **SQUARE, "interface": "hypot(x - 0.5, y - 0.5) < 0.3"}, method, 16)


def test_the_resolved_config_runs_as_it_stands():
    problem = {"kind": "eigen", **SQUARE, "materials": [{"where": "x < 0.5", "capacity": 2}]}
    resolved = load({"problem": problem}).resolved()
    assert load(resolved).resolved() == resolved
