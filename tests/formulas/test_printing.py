import time
from xml.etree import ElementTree

import numpy as np
import pytest

from fdrun.formulas import Expr, Formula, bind, parse
from fdrun.formulas.expression import number, variable
from fdrun.formulas.mathml import to_mathml
from fdrun.formulas.printing import CUT_OFF, as_typed, to_text

NAMES = ("x", "y", "r", "theta")
POINTS = np.array([[0.3, 0.7, 0.45], [0.6, 0.2, 0.9]])
FORMULAS = [
    "x - (y - 1)",
    "x/(y*2)/(x/y)",
    "-x^2 + (-x)^2",
    "(x^y)^2 + x^y^2",
    "2^-x - -3*y",
    "-(x + y)*-(x - y)",
    "1e-20*x + 3e30/y^(1/3)",
    "r^3*cos(3*theta)/pi^2 - 2*pi/3",
    "where(not (x < 0.5 or y >= 0.8) and x > 0, abs(x), sqrt(y))",
    "where(polygon([[0, 0], [1, 0], [0, 1]]), 1, min(x, y, -1))",
    "sum(k, 1, 3, x^k/k)",
]


def bound(text: str) -> Expr:
    return bind(parse(text, NAMES), {}, 2)


@pytest.mark.parametrize("text", FORMULAS)
def test_a_printed_syntax_tree_reads_back_with_the_same_values(text):
    again = to_text(parse(text, NAMES))
    assert Formula(bound(again))(POINTS) == pytest.approx(Formula(bound(text))(POINTS), rel=1e-13)


@pytest.mark.parametrize("text", FORMULAS)
def test_a_printed_derivative_reads_back_with_the_same_values(text):
    slope = Formula(bound(text)).derivative(0).derivative(1)
    again = Formula(bound(to_text(as_typed(slope.expr, 2), 10**5)))
    assert again(POINTS) == pytest.approx(slope(POINTS), rel=1e-11)


@pytest.mark.parametrize("text", ["-2*cos(x + y)", "r*sin(theta)", "2*pi*x/3", "x^(2/3)", "-pi^2"])
def test_binding_is_undone_for_the_reader(text):
    assert to_text(as_typed(bound(text), 2)) == text


def test_a_name_that_a_parameter_took_is_not_used_for_anything_else():
    assert to_text(as_typed(bound("r + theta"), 2, taken={"r"})) == "hypot(x, y) + theta"


def test_an_exponentially_long_and_very_deep_formula_is_cut_off_at_once():
    expr = variable("x")
    for _ in range(20_000):
        expr = Expr("mul", expr, Expr("add", expr, number(1)))
    start = time.process_time()
    text = to_text(as_typed(expr, 1), 100)
    assert (len(text), text.endswith(CUT_OFF), to_mathml(expr)) == (100 + len(CUT_OFF), True, None)
    assert time.process_time() - start < 3


@pytest.mark.parametrize("text", FORMULAS)
def test_mathml_is_well_formed(text):
    for tree in (parse(text, NAMES), as_typed(bound(text), 2)):
        assert len(ElementTree.fromstring(f"<math>{''.join(to_mathml(tree))}</math>"))


@pytest.mark.parametrize(
    ("text", "shown"),
    [("x - (y - 1)", "x−(y−1)"), ("2*3*theta", "2⋅3θ"), ("(x + y)*-x", "(x+y)(−x)")],
)
def test_mathml_keeps_the_brackets_and_signs_that_matter(text, shown):
    math = ElementTree.fromstring(f"<math>{''.join(to_mathml(parse(text, NAMES)))}</math>")
    assert "".join(math.itertext()) == shown
