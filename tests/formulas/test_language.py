"""What a formula may say, and what is refused with which advice."""

import math

import numpy as np
import pytest
from formula_text import formula

from fdrun import limits
from fdrun.errors import FormulaError
from fdrun.formulas import parse

X, Y = 0.3, -0.4
POINT = np.array([[X], [Y]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("010", 10),
        ("1e-10", 1e-10),
        ("1.0e10", 1e10),
        ("1_000 + .5 + 2.", 1002.5),
        ("r", 0.5),
        ("theta", math.atan2(Y, X)),
        ("e^x", math.exp(X)),
        ("mod(y, 1)", 0.6),
        ("floor(log10(1000)) + log2(8)", 6),
        ("ceil(x) + sign(y) + heaviside(0)", 0.5),
        ("max(x, y, 0.1) + min(x, y)", -0.1),
        ("sec(x)^2 - tan(x)^2 + csc(x)^2 - cot(x)^2", 2),
        ("where(0.25 < r < 1, 1, 2)", 1),
        ("where(0.25 < r < 0.4, 1, 2)", 2),
        ("where(not x < 0 or y < 0 and x > 1, 1, 2)", 1),
        ("where(1 < 0, 1/0, 3)", 3),
        ("sum(k, 1, 4, k*x)", 3),
        ("sum(i, 1, 3, sum(j, 1, i, j))", 10),
        ("sum(k, 1, 0, x)", 0),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, value):
    assert formula(text)(POINT) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("x² − y³", "x^2 - y^3"),
        ("10⁻³·x⁻¹", "10^-3*x^-1"),
        ("2×π ÷ θ", "2*pi/theta"),
        ("sen(x) + tg(y) + ln(x) + arctan(y)", "sin(x) + tan(y) + log(x) + atan(y)"),
        ("SIN(Pi*𝑥)", "sin(pi*x)"),
        ("√x + √(1 + y)", "sqrt(x) + sqrt(1 + y)"),
        ("½*x + ⅓", "0.5*x + 1/3"),
        ("1e−3\u00a0+\u200bx", "1e-3 + x"),
        ("where(x ≤ 1 ∧ y ≥ 0 || ¬ x > 0, 1, 0)", "where(x <= 1 and y >= 0 or not x > 0, 1, 0)"),
        ("[x + 1]*2", "(x + 1)*2"),
    ],
)
def test_text_pasted_from_a_paper_is_the_plain_formula(pasted, plain):
    assert formula(pasted).expr is formula(plain).expr


@pytest.mark.parametrize(
    "name", ["beta", "gamma", "lambda", "E", "N", "S", "I", "e", "r", "theta", "sin", "in", "_a1"]
)
def test_any_word_can_be_a_parameter(name):
    assert formula(f"2*{name} + x", **{name: 7})(POINT) == pytest.approx(14 + X)


def test_parameters_keep_their_case():
    assert formula("a - A", a=3, A=1).constant == 2


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", "write '2*x'"),
        ("1/2x", "Bracket a divisor"),
        ("2(x + 1)", "write '2*('"),
        ("x(y + 1)", "write x*(...)"),
        ("xy", "write x*y"),
        ("πx", "write pi*x"),
        ("x2", "write x^2"),
        ("sinx", "write sin(x)"),
        ("sin x", "needs brackets"),
        ("sin²(x)", "sin(x)^2"),
        ("eˣ", "write e^x"),
        ("1 000", "one number with no space"),
        ("1½", "operator is missing"),
        ("0,5", "write 0.5 for 0,5"),
        ("sin(0,5)", "write 0.5 for 0,5"),
        ("max(x, 0,5)", "ambiguous"),
        ("|x|", "abs(x)"),
        ("u = x", "right-hand side"),
        ("np.sin(x)", "not np.sin(x)"),
        ("“x”", "straight quotes"),
        ("30°", "radians"),
        ("1 if x > 0 else 2", "where(condition, a, b)"),
        ("\\sin x", "LaTeX"),
        ("sqr(x)", "Did you mean 'sqrt'?"),
        ("thetta", "Did you mean 'theta'?"),
        ("X", "Did you mean 'x'?"),
        ("z", "three pairs"),
        ("t", "kind: heat"),
        ("(x + 1", "')' is missing"),
        ("x + 1)", "out of place"),
        ("x +", "a value is missing at the end"),
        (" ", "empty"),
        ("x < 1", "where(condition, 1, 0)"),
        ("where(x, 1, 2)", "a number stands for a condition"),
        ("atan2(x)", "takes 2 arguments, not 1"),
        ("sum(x, 1, 2, x)", "a new name"),
        ("sum(k, 1, 2.5, k)", "whole numbers"),
        ("sum(k, 1, 2, k) + k", "unknown name 'k'"),
    ],
)
def test_an_ambiguous_or_wrong_formula_gets_its_fix(text, advice):
    with pytest.raises(FormulaError) as refusal:
        formula(text)
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    "text", ["x.__class__", "print(1)", "__import__('os')", "lambda: 1", "x; y", "[x for x in y]"]
)
def test_python_is_not_a_formula(text, capsys):
    with pytest.raises(FormulaError):
        formula(text)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "1e999",
        "x/0",
        "0/0",
        "0*log(0)",
        "sqrt(-1)",
        "(-8)^(1/3)",
        "cosh(999*x)/cosh(999)",
        "x/(1e200*1e200)",
        "where(sqrt(-1) < 1, 1, 2)",
    ],
)
def test_a_constant_that_overflows_or_is_undefined_is_refused(text):
    with pytest.raises(FormulaError, match="1e308"):
        formula(text)


@pytest.mark.parametrize(
    "text",
    [
        "x+" * limits.FORMULA_CHARACTERS + "x",
        "(" * 1000 + "x" + ")" * 1000,
        "-" * 1000 + "x",
        "x^" * 1000 + "x",
        "sum(k, 1, 1e300, x)",
        "sum(i, 1, 3000, sum(j, 1, 9000, i*j*x))",
    ],
    ids=["length", "brackets", "signs", "powers", "terms", "nested terms"],
)
def test_a_formula_past_a_limit_is_refused(text):
    with pytest.raises(FormulaError, match="limit"):
        formula(text)


def test_the_deepest_formula_allowed_does_not_exhaust_the_stack():
    depth = limits.FORMULA_DEPTH
    assert formula("abs(" * depth + "y" + ")" * depth).derivative(1)(POINT) == -1


def test_a_region_must_be_a_condition():
    with pytest.raises(FormulaError, match="Write a comparison"):
        parse("r - 1", ["r"], region=True)


def test_a_constant_fills_the_grid():
    mesh = np.meshgrid(np.arange(3.0), np.arange(4.0), indexing="ij", sparse=True)
    laplacian = formula("r^2").derivative(0).derivative(0) * 2
    assert np.array_equal(laplacian(mesh), np.full((3, 4), 4.0))
