"""Cylindrical and spherical coordinates, up to and on the axis."""

import numpy as np
import pytest
from numerics import convergence, error, run
from scipy import optimize, special

from fdrun.config.loading import load
from fdrun.problems.singular import singular_places

CAN = {"coordinates": "cylindrical", "box": [[0, 1], [-1, 1]]}
ROD = {"coordinates": "cylindrical", "box": [0, 1]}
BALL = {"coordinates": "spherical", "box": [0, 1]}
REFINED = {"name": "lsq6", "refine": True}


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("body", [ROD, BALL, CAN])
def test_even_polynomials_are_exact(body, order):
    exact = f"1 + r^2 - r^{order}/3" + (" + z*r^2" if body is CAN and order > 2 else "")
    assert error(body | {"exact": exact}, f"lsq{order}", 24) < 1e-11


@pytest.mark.parametrize(("order", "size"), [(2, 3e-3), (4, 5e-6), (6, 2e-8)])
def test_order_in_a_spheroid_with_a_varying_beta(order, size):
    problem = CAN | {
        "domain": "hypot(r/0.9, z/0.8) < 1",
        "beta": "1 + r^2 + z/2",
        "exact": "cos(3*r)*exp(z)",
        "boundary": {"convection": {"h": 2, "ambient": "exact"}},
    }
    slope, finest = convergence(problem, f"lsq{order}", [40, 56, 80])
    assert slope > order - 0.4
    assert finest < size


@pytest.mark.parametrize(("body", "area", "factor"), [(ROD, 2 * np.pi, 4), (BALL, 4 * np.pi, 6)])
def test_integrals_and_flows_are_over_the_whole_body(body, area, factor):
    problem = body | {"source": -factor, "boundary": {"dirichlet": 0}}
    found = run(problem, "lsq4", 20, integrals={"volume": 1, "slope": "u_r"}, probes=[0])
    volume = 2 * area / factor
    assert found.probes == pytest.approx([1], abs=1e-12)
    assert found.quantities["volume"] == pytest.approx(volume, rel=1e-12)
    assert found.quantities["flux_1"] == pytest.approx(-2 * area, rel=1e-11)
    assert found.quantities["slope"] == pytest.approx(-4 * area / (factor + 2), rel=1e-11)
    assert "flux_axis" not in found.quantities
    assert found.imbalance < 1e-11


def test_a_coated_sphere_in_a_uniform_field_of_a_cylinder():
    """Outside a sphere of conductivity 5 in a uniform gradient, u is Maxwell's dipole."""
    far = "z*(1 - (4/7)*0.4^3/hypot(r, z)^3)"
    problem = CAN | {
        "interface": "hypot(r, z) < 0.4",
        "beta": {"inside": 5, "outside": 1},
        "boundary": {"dirichlet": far},
    }
    found = run(problem, "lsq6", 96, probes=[[0, 0.2], [0.1, -0.3]])
    assert found.probes == pytest.approx([0.2 * 3 / 7, -0.3 * 3 / 7], abs=2e-7)


def test_a_thin_wire_gets_nested_grids():
    wall = [{"dirichlet": 1, "where": "left"}, {"dirichlet": 0}]
    found = run(ROD | {"box": [1e-4, 1], "boundary": wall}, REFINED, 80)
    assert found.quantities["flux_1"] == pytest.approx(2 * np.pi / np.log(1e4), rel=1e-7)


def test_a_cone_has_the_exponent_of_legendre_and_a_fan_resolves_it():
    """u = s^nu P_nu(cos phi) vanishes on a cone that pokes into the domain."""
    opening = 0.8 * np.pi
    nu = optimize.brentq(lambda nu: special.lpmv(0, nu, np.cos(opening)), 0.1, 0.9)
    k = np.arange(170)
    coefficients = np.cumprod(np.append(1, (k - nu) * (k + nu + 1) / (k + 1) ** 2))
    series = " + ".join(f"({c})*((1 - z/hypot(r, z))/2)^{k}" for k, c in enumerate(coefficients))
    problem = CAN | {
        "domain": f"z > -r*{float(-1 / np.tan(opening))}",
        "boundary": [
            {"dirichlet": f"hypot(r, z)^{nu}*({series})", "where": "right or top or bottom"},
            {"dirichlet": 0},
        ],
    }
    places = singular_places(load({"problem": problem}).variant().case.problem)
    tip = min(places, key=lambda place: np.hypot(*place.point))
    assert (tip.exponent, tip.cause) == (
        pytest.approx(nu, rel=2e-3),
        "the tip of a cone on the axis",
    )
    found = run(problem, REFINED, 48, probes=[[0, 0.5], [0, 1e-3]])
    assert found.probes == pytest.approx([0.5**nu, 1e-3**nu], abs=1e-6)


def test_modes_of_a_disc_and_a_ball():
    for body, roots in ((ROD, special.jn_zeros(0, 3)), (BALL, np.pi * np.arange(1, 4))):
        found = run(body | {"kind": "eigen", "count": 3}, "lsq6", 160).quantities
        assert [found[f"eigenvalue_{k}"] for k in (1, 2, 3)] == pytest.approx(roots**2, rel=1e-8)


def test_a_ball_cools_as_its_series_says():
    problem = BALL | {"kind": "heat", "initial": 1, "boundary": {"dirichlet": 0}, "end_time": 0.1}
    decay = np.exp(-((np.pi * np.arange(1, 30)) ** 2) * 0.1)
    found = run(problem, "lsq6", 160, probes=[0])
    assert found.probes[0] == pytest.approx(2 * np.sum(decay * (-1) ** np.arange(29)), abs=1e-6)
    assert found.quantities["flux_1"] == pytest.approx(-8 * np.pi * decay.sum(), rel=1e-6)


def test_neumann_data_must_balance_over_the_whole_body(cli, folder):
    text = "problem: {coordinates: spherical, box: [0, 1], source: 3, boundary: {flux: %s}}"
    for flux, code in ((1, 0), (3, 2)):
        (folder / "a.yaml").write_text(text % flux)
        assert cli("check", "a.yaml").exit_code == code


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        ("box: [-1, 1]\n  boundary: {dirichlet: 0}", 3, "x is the radius"),
        ("box: [[0, 1], [0, 1], [0, 1]]\n  boundary: {dirichlet: 0}", 2, "too many axes"),
        (
            "box: [0, 1]\n  boundary:\n  - {dirichlet: 1, where: left}\n  - {flux: 0}",
            5,
            "only the axis",
        ),
        ("box: [0, 1]\n  boundary: {dirichlet: 0}\nmethods: [mcq]", 5, "Cartesian"),
    ],
)
def test_mistakes(cli, folder, lines, line, words):
    (folder / "a.yaml").write_text(f"problem:\n  coordinates: cylindrical\n  {lines}\n")
    result = cli("check", "a.yaml")
    assert result.exit_code == 2
    assert f"line {line}:" in result.stderr
    assert words in result.stderr


def test_an_insulated_axis_may_be_typed():
    walls = [{"flux": 0, "where": "left"}, {"dirichlet": 0, "where": "zmax"}, {"neumann": 0}]
    found = run(CAN | {"source": -1, "boundary": walls}, "lsq2", 16)
    assert found.quantities["flux_1"] == 0
    assert found.quantities["flux_2"] == pytest.approx(-2 * np.pi, rel=1e-10)


def test_a_value_on_the_axis_of_a_short_cylinder_is_refused(cli, folder):
    walls = [{"dirichlet": 100, "where": "left"}, {"dirichlet": 20}]
    problem = {"coordinates": "cylindrical", "box": [[0, 1], [0, 2]], "boundary": walls}
    (folder / "wire.yaml").write_text(str({"problem": problem}))
    assert "selects only the axis" in cli("check", "wire.yaml").stderr
