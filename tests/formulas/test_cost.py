"""Ten times the formula costs about ten times as much. Cost is counted, never timed."""

import sys
import tracemalloc

import numpy as np
import pytest
from formula_text import formula

from fdrun.formulas import formula as formula_module
from fdrun.geometry.region import Region

POINTS = np.random.default_rng(0).uniform(0.1, 1, (2, 5))


def calls(work):
    """The number of Python and built-in functions that `work` calls."""
    count = 0

    def note(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


def circle(n):
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    return np.array([np.cos(angles), np.sin(angles)]).T.tolist()


SHAPES = {
    "terms": lambda n: " + ".join(f"sin({k + 2}*x*y)" for k in range(n)) + " < 1",
    "factors": lambda n: "*".join(f"cos(x/{k + 2})" for k in range(n)) + " < 1",
    "series": lambda n: f"sum(k, 1, {n}, sin(k*x)/k) < 1",
    "nesting": lambda n: "sin(y + x*" * (n // 2) + "x" + ")" * (n // 2) + " < 1",
    "union": lambda n: " or ".join(f"(x - {k})^2 + y^2 < 0.1" for k in range(n)),
    "polygon": lambda n: f"polygon({circle(5 * n)})",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_reading_bounding_and_differentiating_are_linear_in_length(shape):
    def cost(n):
        def work():
            level = Region(formula(SHAPES[shape](n), region=True).expr).level
            level.bounds(POINTS, POINTS + 0.1)
            level.derivative(0).derivative(0).raw(POINTS)

        return calls(work)

    cost(10)  # Imports are not part of the cost.
    assert cost(100) < 13 * cost(10)


def test_a_long_sum_takes_its_points_in_batches(monkeypatch):
    series = formula("sum(k, 1, 100, where(x < y, sin(k*x*y), k))")
    mesh = np.meshgrid(np.arange(99.0), np.arange(101.0), indexing="ij", sparse=True)
    whole = series(mesh)
    monkeypatch.setattr(formula_module, "_MOST_HELD", 100_000)
    tracemalloc.start()
    batched = series(mesh)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(batched, whole)
    assert peak < 20 * whole.nbytes
