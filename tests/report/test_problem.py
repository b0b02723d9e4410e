import re
import time

import numpy as np
import pytest

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.formulas import Formula
from fdrun.formulas.collecting import collected
from fdrun.formulas.printing import as_typed, to_text
from fdrun.report.text.check import describe

SQUARE = [[-1, 1], [-1, 1]]


def lines(source) -> list[tuple[str, ...]]:
    return [tuple(re.split(r"\s{2,}", line)) for line in describe(load(source)).splitlines()]


@pytest.mark.parametrize(
    ("exact", "source"),
    [
        ("cos(x + y)", "-2*cos(x + y)"),
        ("r^4*cos(3*theta)", "7*r^2*cos(3*theta)"),
        ("log(r)", "0"),
        ("sin(pi*x)*sin(pi*y)", "-2*pi^2*sin(pi*x)*sin(pi*y)"),
    ],
)
def test_a_derived_source_reads_as_one_would_write_it(exact, source):
    found = lines({"problem": {"box": SQUARE, "exact": exact}})
    assert ("source", f"f = {source}", "(derived from exact)") in found


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(x^2)*abs(y)^3 + (x^2)^(1/2)*(y^4)^(1/4)",
        "r^(2/3)*sin(2*theta/3)",
        "exp(x)*sin(3*y) + cos(4*x*y)",
        "(x - 0.3)^3/(1 + r^2) - 1e-12*y^4",
        "where(x < y, r^5, 2^x)/sqrt(4*r)",
    ],
)
def test_collecting_terms_keeps_the_values(text):
    scope = load({"problem": {"box": SQUARE, "exact": 0}}).variant().scope
    points = np.array([[0.3, -0.7, -0.45, 0.2], [0.6, 0.2, -0.9, -0.1]])
    u = Formula(scope.expression(text, "space"))
    laplacian = u.derivative(0).derivative(0) + u.derivative(1).derivative(1)
    for form in collected(laplacian.expr, 2):
        again = Formula(scope.expression(to_text(as_typed(form, 2), 10**5), "space"))
        assert again(points) == pytest.approx(laplacian(points), rel=1e-10)


def test_each_datum_says_where_it_comes_from():
    found = lines({"problem": {"box": [0, 1], "exact": "x^3", "source": "5*x", "sigma": 0}})
    assert ("beta", "beta = 1", "(default)") in found
    assert ("sigma", "sigma = 0", "(typed)") in found
    assert ("source", "f = 5*x", "(typed)") in found
    assert ("source", "f = 6*x", "(implied by exact)") in found
    assert ("boundary", "u = x^3", "(derived from exact)") in found


def test_jumps_are_outside_minus_inside():
    exact = {"inside": "x", "outside": "3*x"}
    found = lines({"problem": {"box": [0, 1], "interface": "x < 0.5", "beta": 2, "exact": exact}})
    assert ("jump value", "[u] = 2*x", "(derived from exact)") in found
    assert ("jump flux", "[beta du/dn] = 4*nx", "(derived from exact)") in found


@pytest.mark.parametrize("name", bundled.names())
def test_every_bundled_config_is_described_down_to_its_number_of_runs(name):
    experiment = load(name)
    runs = len(experiment.sweep) * len(experiment.methods) * len(experiment.ladder)
    assert re.search(rf"^runs +{runs}$", describe(experiment), re.MULTILINE)


def test_a_formula_that_explodes_when_written_out_is_cut_off():
    exact = "x + y"
    for _ in range(25):
        exact = f"sin(x*({exact})^3 + y)"
    start = time.process_time()
    text = describe(load({"problem": {"box": SQUARE, "exact": exact}}))
    assert " ...   (derived from exact)" in text
    assert time.process_time() - start < 5
