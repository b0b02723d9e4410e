"""Derivatives against SymPy, bounds against samples, and limits against known values."""

import math

import numpy as np
import pytest
import sympy
from formula_text import formula, texts
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fdrun.errors import FormulaError
from fdrun.formulas.functions import ELEMENTARY, SHORTHANDS
from fdrun.geometry.region import INSIDE, OUTSIDE, Region

x, y = sympy.symbols("x y", real=True)
SYMPY_NAMES = {
    "x": x,
    "y": y,
    "r": sympy.sqrt(x**2 + y**2),
    "theta": sympy.atan2(y, x),
    "j0": lambda a: sympy.besselj(0, a),
    "j1": lambda a: sympy.besselj(1, a),
    "log10": lambda a: sympy.log(a, 10),
    "log2": lambda a: sympy.log(a, 2),
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
}
ARITHMETIC = ["({0} + {1})", "({0} - {1})", "({0}*{1})", "({0}/(3 + ({1})^2))", "({0})^3*{1}"]
SMOOTH = sorted({*ELEMENTARY, *SHORTHANDS} - {"floor", "ceil", "sign", "heaviside", "abs"})


def assert_derivatives_match(text):
    point = {x: 0.31, y: 0.57}
    ours, theirs = formula(text), sympy.sympify(text, locals=dict(SYMPY_NAMES))
    for axis, symbol in ((0, x), (1, y)):
        ours, theirs = ours.derivative(axis), theirs.diff(symbol)
        expected = float(sympy.lambdify([x, y], theirs, "mpmath")(*point.values()))
        assert ours(np.array([[0.31], [0.57]])) == pytest.approx(expected, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("name", SMOOTH)
def test_each_function_has_sympys_derivatives(name):
    assert_derivatives_match(f"{name}({1.2 if name == 'acosh' else 0.2} + x*y)")


@pytest.mark.parametrize("text", ["x^y", "2^(x*y)", "r^4*cos(3*theta)", "hypot(x*y, x)", "x/y/r"])
def test_each_operation_has_sympys_derivatives(text):
    assert_derivatives_match(text)


@settings(max_examples=40)
@given(texts(["sin", "cos", "atan", "tanh", "asinh"], ARITHMETIC))
def test_random_formulas_have_sympys_derivatives(text):
    assert_derivatives_match(text)


def test_each_branch_is_differentiated_on_its_own_side():
    slope = formula("where(x > 0, sqrt(x), x^2) + abs(x) + max(x, 0) + floor(x)").derivative(0)
    assert slope(np.array([[-2.5, 0.25], [0, 0]])).tolist() == [-6, 3]


def test_on_a_jump_the_lean_chooses_the_branch():
    step, points = formula("where(x < 1, x, 5)"), np.ones((2, 2))
    assert step(points, nudge=np.array([[-1e-12, 1e-12], [0, 0]])).tolist() == [1, 5]


ANY_TEXT = texts(
    sorted({*ELEMENTARY, *SHORTHANDS}),
    [
        *ARITHMETIC,
        *("({0}/{1})", "({0})^({1})", "({0})^-2*{1}", "atan2({0}, {1})", "hypot({0}, {1})"),
        *("min({0}, {1})", "mod({0}, {1})", "where({0} < 0.5, {1}, x)", "where(x < y, {0}, {1})"),
    ],
)


def boxes_with_samples():
    random = np.random.default_rng(0)
    low = random.uniform(-2, 2, (2, 60))
    high = low + 10 ** random.uniform(-2, 0.5, (2, 60))
    return low, high, low[:, None] + (high - low)[:, None] * random.random((2, 40, 60))


def readable(text, **options):
    try:
        return formula(text, **options)
    except FormulaError:
        return assume(False)


@settings(max_examples=250)
@given(ANY_TEXT)
def test_bounds_enclose_every_sampled_value(text):
    f, (low, high, samples) = readable(text), boxes_with_samples()
    values, (least, most) = f.raw(samples), f.bounds(low, high)
    values[~(np.abs(values) < 1e100)] = np.nan
    slack = 1e-9 * (1 + np.abs(values))
    assert np.all(np.isnan(values) | ((least <= values + slack) & (values - slack <= most)))


def assert_survey_is_right(text):
    region, (low, high, samples) = Region(readable(text, region=True).expr), boxes_with_samples()
    state, inside = region.survey(low, high), region.level.raw(samples) < 0
    assert inside[:, state == INSIDE].all()
    assert not inside[:, state == OUTSIDE].any()


@settings(max_examples=120)
@given(ANY_TEXT, st.sampled_from(["<", ">"]))
def test_a_box_called_inside_or_outside_is_wholly_so(text, sign):
    assert_survey_is_right(f"{text} {sign} 0.123")


@pytest.mark.parametrize("text", ["y < 3 + sin(sqrt(x))", "y < exp(log(x))", "y < (x^0.5)^2"])
def test_a_box_in_which_the_region_is_partly_undefined_is_not_called_inside(text):
    assert_survey_is_right(text)


@pytest.mark.parametrize(
    ("text", "point", "value"),
    [
        ("sin(r)/r", (0, 0), 1),
        ("(1 - cos(x))/x^2", (0, 0.5), 0.5),
        ("x*log(x)", (0, 0), 0),
        ("r^2*log(r)", (0, 0), 0),
        ("j1(r)/r", (0, 0), 0.5),
        ("1e-20*sin(1e6*x)/x", (0, 0), 1e-14),
        ("sin(pi*x)/(x - 1)", (1, 0), -math.pi),
        ("(x^2 - 1/9)/(3*x - 1)", (1 / 3, 0), 2 / 9),
        ("(r^2 - 0.25)/(r - 0.5)", (0.3, 0.4), 1),
    ],
)
def test_a_removable_singularity_gets_its_limit(text, point, value):
    assert formula(text)(np.array(point, float)[:, None]) == pytest.approx(value, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("r^4*cos(3*theta)", 0),
        ("sin(pi*r)/(pi*r)", -2 * math.pi**2 / 3),
        ("(1 - cos(0.3*x))/x^2", -(0.3**4) / 12),
    ],
)
def test_a_derived_source_gets_its_limit_at_the_origin(text, value):
    u = formula(text)
    laplacian = u.derivative(0).derivative(0) + u.derivative(1).derivative(1)
    assert laplacian(np.zeros((2, 1))) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("1/r", (0, 0)),
        ("log(r)", (0, 0)),
        ("x/abs(x)", (0, 0)),
        ("x*y/r^2", (0, 0)),
        ("sin(1/x)", (0, 0)),
        ("exp(exp(1/x))", (0, 0)),
        ("sqrt(x)", (-1, 0)),
        ("max(0, sqrt(x))", (-1, 0)),
        ("1/(3*x - 1)", (1 / 3, 0)),
        ("1/(r - 0.5)", (0.3, 0.4)),
        ("1/(exp(x) - 2)", (math.log(2), 0)),
    ],
)
def test_a_true_singularity_stays_undefined(text, point):
    assert not np.isfinite(formula(text)(np.array(point, float)[:, None])).any()


def test_a_whole_plane_of_removable_singularities_is_filled():
    mesh = np.meshgrid([0.0], np.arange(100.0), np.arange(100.0), indexing="ij", sparse=True)
    assert np.all(formula("sin(x)/x")(mesh) == 1)
