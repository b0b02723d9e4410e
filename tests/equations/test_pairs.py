"""Every pair of features on one manufactured solution: its error, a wall's flow and the balance."""

import itertools

import numpy as np
import pytest
from numerics import study
from scipy.integrate import quad

from fdrun.config.loading import load
from fdrun.errors import ConfigError

END = 0.1
EQUATIONS = {
    "revolution": {"coordinates": "cylindrical"},
    "nonlinear": {"beta": "1 + u^2/2", "sigma": "u"},
    "velocity": {"velocity": ["x*(1 + cos(2*pi*y))", "2 - x^2"]},
    "periodic": {"periodic": ["y"]},
}
OTHERS = {
    "materials": {
        "materials": [
            {"name": "core", "where": "hypot(x - 0.5, y - 0.7) < 0.21", "beta": 5},
            {"name": "rest"},
        ],
        "contacts": [{"between": ["core", "rest"], "resistance": 0.1}],
    },
    "patches": {"domain": "not polygon([[0.3, 0.12], [0.7, 0.15], [0.45, 0.38]])"},
    "time": {"kind": "heat", "end_time": END, "capacity": 2, "times": [END / 2]},
    "sweep": {},
    "tolerance": {},
}
PAIRS = [*itertools.combinations(EQUATIONS, 2), *itertools.product(EQUATIONS, OTHERS)]


def problem_with(features):
    """The solution is even in x, as on an axis, and has period 1 in y."""
    decay = "exp(-t)" if "time" in features else "1"
    problem = {
        "box": [[0, 1], [0, 1]],
        "parameters": {"a": 1},
        "exact": f"a*{decay}*cos(x)*(1 + 0.3*sin(2*pi*y))",
        "boundary": [{"name": "held", "dirichlet": "exact", "where": "right"}, {"flux": "exact"}],
    }
    for feature in features:
        problem |= (EQUATIONS | OTHERS)[feature]
    return problem


def flow_through_the_right_wall(features, a):
    def q(y):
        height = a * np.exp(-END * ("time" in features)) * (1 + 0.3 * np.sin(2 * np.pi * y))
        beta = 1 + ("nonlinear" in features) * (height * np.cos(1)) ** 2 / 2
        return -beta * height * np.sin(1)

    return quad(q, 0, 1)[0] * (2 * np.pi if "revolution" in features else 1)


def check(features, method, ladder, order, size):
    keys = {"sweep": {"a": [1, 0.5]}} if "sweep" in features else {}
    if "tolerance" in features:
        keys |= {"tolerance": size, "quantities": ["flux_held"]}
    if "patches" in features:
        method = {"name": method, "refine": True}
    runs = study(problem_with(features), [method], ladder, **keys).runs
    for a in keys.get("sweep", {"a": [1]})["a"]:
        first, *_, last = (run for run in runs if run.parameters["a"] == a)
        slope = np.log(first.errors["l2"] / last.errors["l2"]) / np.log(last.n / first.n)
        assert slope > order - 0.4
        assert last.errors["max"] < 10 * size
        assert last.imbalance < size
        expected = flow_through_the_right_wall(features, a)
        assert last.quantities["flux_held"] == pytest.approx(expected, rel=size)


@pytest.mark.slow
@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_a_pair_with_lsq4(pair):
    check(pair, "lsq4", [48, 112], order=4, size=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("pair", [pair for pair in PAIRS if "patches" not in pair], ids="-".join)
def test_a_pair_with_fv(pair):
    check(pair, "fv", [32, 64], order=2, size=1e-3)


@pytest.mark.parametrize(("method", "order", "size"), [("lsq4", 4, 1e-5), ("fv", 2, 1e-3)])
def test_all_the_equations_at_once(method, order, size):
    check([*EQUATIONS, "materials"], method, [48, 96], order, size)


@pytest.mark.slow
def test_all_the_equations_with_patches_in_time():
    check([*EQUATIONS, "patches", "time"], "lsq4", [64, 96], order=4, size=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"velocity": [1, 0]}, "velocity"),
        ({"beta": "1 + u"}, "linear"),
        ({"end_time": 1}, "end_time"),
    ],
)
def test_what_an_eigenproblem_refuses(keys, words):
    with pytest.raises(ConfigError, match=words):
        load({"problem": {"kind": "eigen", "box": [[0, 1], [0, 1]], **keys}})
