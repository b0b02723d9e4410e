"""A singularity that a node misses only by round-off is treated as if it were on the node."""

import math
from fractions import Fraction

import numpy as np
import pytest
from formula_text import formula
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import convergence, solve

from fdrun.errors import IllPosedError
from fdrun.geometry.grid import Grid


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    low=st.decimals(-50, 50, places=3),
    width=st.decimals("0.001", 50, places=3) | st.floats(0.001, 50),
    count=st.integers(1, 300),
)
def test_each_node_is_the_double_nearest_to_its_exact_place(low, width, count):
    ends = float(low), float(Fraction(low) + Fraction(width))
    first, last = (Fraction(repr(end)) for end in ends)
    exact = [float(first + (last - first) * k / count) for k in range(count + 1)]
    (axis,) = Grid((ends,), (count,)).axes
    assert all(a == b or (a == 0 and abs(b) < 1e-12) for a, b in zip(axis, exact, strict=True))


@pytest.mark.parametrize("ulps", [-2, -1, 0, 1, 2])
@pytest.mark.parametrize(
    ("text", "x", "value"),
    [
        ("(x^2 - 0.09)/(x - 0.1*3)", 0.3, 0.6),
        ("(1 - cos(x - 0.3))/(x - 0.3)^2", 0.3, 0.5),
        ("(1 - cos(x - sqrt(2)))*(x - sqrt(2))^-2", math.sqrt(2), 0.5),
        ("(x - 1)/sin(pi*x)", 1, -1 / math.pi),
        ("(x - 0.5)*tan(pi*x)", 0.5, -1 / math.pi),
        ("(x - 1)/log(x)", 1, 1),
        ("where(x > 0.5, 1/(x - 0.3), 2)", 0.3, 2),
    ],
)
def test_a_removable_singularity_within_round_off_gets_its_limit(text, x, value, ulps):
    assert formula(text)(np.array([[x + ulps * math.ulp(x)], [0]])) == pytest.approx(value, 1e-12)


@pytest.mark.parametrize("ulps", [-1, 0, 1])
@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("1/sqrt(abs(x - 0.3))", 0.3),
        ("abs(x - 0.1*3)^-0.01", 0.3),
        ("log(hypot(x - 0.3, y))", 0.3),
        ("1/(x^2 - 2)", math.sqrt(2)),
        ("1/sin(pi*x)", 1),
        ("tan(pi*x)", 0.5),
    ],
)
def test_a_pole_within_round_off_has_no_value(text, x, ulps):
    assert not np.isfinite(formula(text)(np.array([[x + ulps * math.ulp(x)], [0]]))).any()


@pytest.mark.parametrize(
    ("text", "x", "value"),
    [("1/(x - 1)", 1 + 2.0**-40, 2.0**40), ("1/(x - 1e-30)", 2e-30, 1e30), ("1/x", 1e-200, 1e200)],
)
def test_a_divisor_that_is_merely_small_is_kept(text, x, value):
    assert formula(text)(np.array([[x], [0]])) == pytest.approx(value)


@pytest.mark.parametrize(("method", "order", "size"), [("mcq", 2, 1e-4), ("lsq4", 4, 2e-8)])
def test_a_removable_singularity_beside_a_node_keeps_the_order(method, order, size):
    problem = {"box": [0, 1], "exact": "sin(3*(x - 0.1*3))/(x - 0.1*3)"}
    slope, finest = convergence(problem, method, [20, 40, 80])
    assert slope > order - 0.4
    assert finest < size


def test_a_source_with_a_pole_beside_a_node_is_refused():
    problem = {"box": [0, 1], "source": "1/sqrt(abs(x - 0.1*3))", "boundary": {"dirichlet": 0}}
    with pytest.raises(IllPosedError, match=r"source is infinite at .*0\.3"):
        solve(problem, "lsq2", 10)
