"""Steady problems whose data depend on u."""

import numpy as np
import pytest
from numerics import SQUARE, STAR, convergence, run

REFINED = {"name": "lsq6", "refine": True}
SMOOTH = "1 + sin(2*x + y)*exp(y/2)/2"


@pytest.mark.parametrize(
    ("method", "order", "size"), [("fv", 2, 1e-3), ("lsq4", 4, 1e-5), ("lsq6", 6, 1e-6)]
)
def test_order_with_u_in_every_term(method, order, size):
    problem = {
        "box": SQUARE,
        "domain": STAR,
        "beta": "1 + u^2",
        "sigma": "exp(u)",
        "exact": SMOOTH,
        "boundary": {"convection": {"h": "1 + u^2", "ambient": "exact"}},
    }
    slope, finest = convergence(problem, method, [40, 80])
    assert slope > order - 0.5
    assert finest < size


def test_a_gain_across_a_periodic_wall_is_one_of_u():
    """The flux is constant, so u + u²/2 is linear."""
    problem = {
        "box": [[0, 1], [0, 1]],
        "beta": "1 + u",
        "periodic": {"x": 1},
        "exact": "sqrt(1 + 3*x) - 1",
        "source": 0,
    }
    found = run(problem, "lsq4", 12, probes=[[0.4, 0.5]])
    assert found.probes[0] == pytest.approx(np.sqrt(2.2) - 1, abs=1e-10)
    assert found.quantities["flux_periodic_x"] == pytest.approx(1.5, abs=1e-8)
