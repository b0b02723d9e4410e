import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import SQUARE, STAR, WIDE, blob, convergence, error, polynomial, run, study

SMOOTH = "exp(x)*sin(3*y) + cos(4*x*y)"
ORDERS = [2, 4, 6]
CONDITIONS = {
    "dirichlet": {"dirichlet": "exact"},
    "neumann": {"neumann": "exact"},
    "robin": {"robin": {"a": "2 + x", "b": 1, "value": "exact"}},
    "mixed": [{"neumann": "exact", "where": "x > 0.1"}, {"dirichlet": "exact"}],
}


def drawn(seed, kind, exact):
    """A random shape, as a domain with a condition or as an interface."""
    rng = np.random.default_rng(seed)
    if kind != "interface":
        return {
            "box": SQUARE,
            "domain": blob(rng),
            "boundary": CONDITIONS[kind],
            "exact": exact(rng),
        }
    sides = {"inside": exact(rng), "outside": f"2*({exact(rng)})"}
    beta = {"inside": 10 ** rng.uniform(-1, 1), "outside": 1}
    return {"box": SQUARE, "interface": blob(rng, 0.5), "beta": beta, "exact": sides}


@pytest.mark.parametrize("order", ORDERS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), kind=st.sampled_from([*CONDITIONS, "interface"]))
def test_exact_on_polynomials_of_its_order_on_random_shapes(order, seed, kind):
    problem = drawn(seed, kind, lambda rng: polynomial(rng, order, 2))
    assert error(problem, f"lsq{order}", 44) < 1e-9


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", [*CONDITIONS, "interface"])
def test_no_random_shape_is_an_outlier_in_error(order, kind):
    errors = [error(drawn(s, kind, lambda _: SMOOTH), f"lsq{order}", 44) for s in range(8)]
    assert max(errors) < 10 * np.median(errors)
    assert max(errors) < {2: 2e-2, 4: 3e-4, 6: 2e-5}[order]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", CONDITIONS)
def test_exact_on_polynomials_in_1d_with_variable_coefficients(order, kind):
    problem = {"box": [0, 1], "domain": "x > 0.0371", "beta": "2 + x", "sigma": "x"}
    problem |= {"boundary": CONDITIONS[kind], "exact": f"(x - 0.4)^{order}"}
    assert error(problem, f"lsq{order}", 20) < 1e-11


@pytest.mark.parametrize(("order", "n"), [(2, 10), (4, 12)])
def test_exact_on_polynomials_in_3d(order, n):
    problem = {"box": [[-1, 1]] * 3, "domain": "r < 1.2", "boundary": CONDITIONS["mixed"]}
    exact = polynomial(np.random.default_rng(0), order, 3)
    assert error(problem | {"exact": exact}, f"lsq{order}", n) < 1e-9


@pytest.mark.parametrize(("order", "size"), [(2, 2e-3), (4, 5e-6), (6, 5e-8)])
@pytest.mark.parametrize("interface", ["hypot(x - 0.1, y) < 0.4", "x + 0.2*y < 0.13", "x <= 0"])
def test_an_interface_inside_an_irregular_domain_keeps_the_order(interface, order, size):
    problem = {"box": [[-1.1, 1.1], [-1.05, 1.07]], "domain": "r < 1", "interface": interface}
    problem |= {
        "beta": {"inside": "2 + x*y", "outside": "exp(y)"},
        "sigma": {"inside": 1, "outside": 0},
    }
    problem["exact"] = {"inside": "exp(x)*cos(2*y)", "outside": "sin(2*x)*cos(y)"}
    slope, finest = convergence(problem, f"lsq{order}", [40, 56, 80])
    assert slope > order - 0.5
    assert finest < size


@pytest.mark.parametrize(
    "domain",
    [
        "hypot(x - 0.45, y) < 0.4 or hypot(x + 0.5, y) < 0.3",
        "hypot(x - 0.3, y) < 0.5 or hypot(x + 0.3, y) < 0.5",
        "r < 0.9 and not (abs(x) < 0.2 and abs(y) < 0.3)",
        "polygon([[-0.9, -0.8], [0.85, -0.6], [0.1, 0], [0.7, 0.9], [-0.6, 0.5]])",
    ],
    ids=["pieces", "union", "difference", "polygon"],
)
def test_real_shapes_keep_the_order(domain):
    slope, finest = convergence(
        {"box": SQUARE, "domain": domain, "exact": SMOOTH}, "lsq4", [50, 80, 128]
    )
    assert slope > 3.6
    assert finest < 2e-7


@pytest.mark.parametrize("gap", [0.04, 1e-4])
@pytest.mark.parametrize("method", ["mcq", "mfim", "lsq4"])
def test_nothing_reaches_across_a_thin_gap(method, gap):
    line = "x + 0.3*y - 0.011"
    problem = {"box": SQUARE, "domain": f"r < 0.9 and abs({line}) > {gap}/2"}
    result = run(problem | {"exact": f"where({line} < 0, x + y, 10 - x)"}, method, 40)
    assert result.errors["max"] < 1e-11
    assert result.errors["grad_max"] < 1e-8
    assert result.quantities["max"] == pytest.approx(10.25, abs=0.05)


def test_a_channel_too_thin_for_the_fits_is_counted_and_warned_about():
    problem = {"box": SQUARE, "domain": "abs(y - 0.2*x) < 0.06", "exact": SMOOTH}
    result = run(problem, "lsq6", 40)
    poor = sum(count for step, count in result.fallbacks.items() if "degree" in step)
    assert sum(result.fallbacks.values()) > 50
    assert result.warnings[0].startswith(f"{poor} of ")
    assert "fell back" in result.warnings[0]
    assert result.errors["max"] < 2e-3


@pytest.mark.parametrize("key", ["domain", "interface"])
def test_a_hole_that_no_grid_line_meets_is_warned_about(key):
    problem = {
        "box": SQUARE,
        key: "hypot(x - 0.05, y - 0.05) > 0.01",
        "boundary": {"dirichlet": "x"},
    }
    assert "ignores a hole" in run(problem, "lsq2", 20).warnings[0]


def test_the_star_needs_no_fallback_in_degree():
    result = study({"box": SQUARE, "domain": STAR, "exact": SMOOTH}, ["lsq4", "lsq6"], [32, 48])
    assert result.warnings == []


def test_each_floating_piece_has_mean_zero():
    problem = {"box": WIDE, "domain": "hypot(abs(x) - 0.55, y) < 0.5", "source": 1}
    probes = run(
        problem | {"boundary": {"neumann": 0.25}}, "lsq4", 60, probes=[[0.55, 0], [-0.55, 0]]
    ).probes
    assert probes == pytest.approx([-1 / 32] * 2, abs=1e-10)
