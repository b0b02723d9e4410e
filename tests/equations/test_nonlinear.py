"""Problems whose data depend on u."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import SQUARE, STAR, convergence, run, study
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erfc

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


def test_a_conductivity_that_rises_with_u_at_a_corner():
    """u + u²/2 is harmonic, and is the L-shape challenge's solution, which is published."""
    problem = {
        "box": [[0, 2], [0, 2]],
        "domain": "x < 1 or y < 1",
        "beta": "1 + u",
        "boundary": {"dirichlet": "sqrt(1 + 2*x^2) - 1"},
    }
    found = run(problem, REFINED, 48, probes=[[0.99, 0.99]])
    assert found.probes[0] == pytest.approx(np.sqrt(1 + 2 * 1.026791926107) - 1, abs=1e-7)


@pytest.mark.parametrize("method", ["lsq6", "fv"])
def test_two_layers_with_a_contact_and_a_radiating_face(method):
    """One flow q passes through them all, so u at the face is the root of one equation."""
    problem = {
        "box": [0, 1],
        "materials": [
            {"name": "a", "where": "x < 0.37", "beta": "1 + u"},
            {"name": "b", "beta": 3},
        ],
        "contacts": [{"between": ["a", "b"], "resistance": 0.2}],
        "boundary": [{"name": "hot", "dirichlet": 2, "where": "left"}, {"flux": "-u^4"}],
    }

    def misfit(face):
        before = face + face**4 * (0.63 / 3 + 0.2)
        return 4 - before - before**2 / 2 - 0.37 * face**4

    face, found = brentq(misfit, 0, 2, xtol=1e-15), run(problem, method, 20, probes=[1])
    assert found.probes[0] == pytest.approx(face, abs=1e-9)
    assert found.quantities["flux_hot"] == pytest.approx(face**4, abs=1e-9)


def bratu_in_1d(strength, **keys):
    return {"box": [0, 1], "source": f"-{strength}*exp(u)", "boundary": {"dirichlet": 0}, **keys}


def bratu_peak(strength, low, high):
    """The closed form. The lower branch has θ below 4.8, and the upper one above."""
    theta = brentq(lambda a: a - np.sqrt(2 * strength) * np.cosh(a / 4), low, high, xtol=1e-15)
    return 2 * np.log(np.cosh(theta / 4))


@settings(max_examples=10)
@given(st.floats(0.1, 3.5))
def test_the_default_guess_finds_the_stable_branch_up_to_the_fold(strength):
    found = run(bratu_in_1d(strength), "lsq6", 60, probes=[0.5])
    assert found.probes[0] == pytest.approx(bratu_peak(strength, 0, 4.8), abs=1e-7)


def test_a_guess_finds_the_other_branch_which_is_called_unstable(cli, folder):
    problem = bratu_in_1d(2, guess="12*x*(1 - x)")
    found = run(problem, "lsq6", 80, probes=[0.5])
    assert found.probes[0] == pytest.approx(bratu_peak(2, 4.8, 20), abs=1e-7)
    (folder / "upper.yaml").write_text(str({"problem": problem}))
    assert "unstable" in cli("solve", "upper.yaml", "--no-plots").stderr


def test_bratu_converges_just_short_of_its_fold():
    problem = {"preset": "bratu", "parameters": {"lambda": 6.8}}
    coarse, fine = study(problem, ["lsq6"], [32, 48], probes=[[0.5, 0.5]]).runs
    assert 1.3 < fine.probes[0] < 1.3917  # The value at the fold, which parts the branches.
    assert coarse.probes[0] == pytest.approx(fine.probes[0], abs=1e-5)


@pytest.mark.parametrize("method", ["lsq6", "fv"])
def test_past_the_fold_there_is_no_answer(cli, method):
    options = "--set", "lambda=7", "--methods", method, "--ladder", "24,32", "--no-plots"
    result = cli("solve", "bratu", *options)
    assert result.exit_code == 1
    assert "n = 24, 32 failed" in result.stderr
    assert "may have no solution" in result.stderr
    assert "probe_1 failed" in " ".join(result.stdout.split())


@pytest.mark.slow
def test_a_body_that_radiates_cools_as_its_own_equation_says():
    """It conducts so well that it is at one temperature."""
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "beta": 1e7,
        "capacity": "1 + u",
        "initial": 2,
        "end_time": 0.5,
        "boundary": {"flux": "1 - u^4"},
    }
    lump = solve_ivp(lambda t, u: 2 * (1 - u**4) / (1 + u), (0, 0.5), [2], rtol=1e-10, atol=1e-12)
    assert run(problem, "lsq4", 40).quantities["mean"] == pytest.approx(lump.y[0, -1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "size"), [("lsq6", 1e-6), ("fv", 3e-4)])
def test_a_face_is_heated_suddenly(method, size):
    """With beta equal to the capacity, u + u²/2 obeys the linear heat equation."""
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "beta": "1 + u",
        "capacity": "1 + u",
        "initial": 0,
        "end_time": 0.01,
        "boundary": [{"dirichlet": 1, "where": "left"}, {"flux": 0}],
    }
    expected = np.sqrt(1 + 3 * erfc(0.1 / (2 * np.sqrt(0.01)))) - 1
    assert run(problem, method, 80, probes=[0.1]).probes[0] == pytest.approx(expected, abs=size)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"beta": "1 - u", "boundary": {"dirichlet": "2*x"}}, "positive"),
        ({"beta": "1 + u^2", "boundary": {"flux": 0}}, "level of u"),
        ({"boundary": {"dirichlet": "1 + u"}}, "'u'"),
        ({"guess": 1, "boundary": {"dirichlet": 0}}, "guess"),
    ],
)
def test_what_is_refused(cli, folder, keys, words):
    (folder / "bad.yaml").write_text(str({"problem": {"box": [0, 1], **keys}}))
    result = cli("check", "bad.yaml")
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.parametrize("method", ["lsq6", "fv"])
def test_newtons_method_does_not_step_over_a_pole(method):
    """Beyond u = -0.01 the uptake has another solution. The flow is from shooting."""
    problem = {
        "coordinates": "spherical",
        "box": [0, 1],
        "source": "20*u/(0.01 + u)",
        "boundary": {"dirichlet": 1},
    }
    found = run(problem, method, 160, probes=[0])
    assert found.probes[0] == pytest.approx(0, abs=1e-8)
    assert found.quantities["flux_1"] == pytest.approx(60.7039482, rel=1e-5)


def test_a_removable_singularity_is_no_pole():
    problem = {"box": [0, 1], "sigma": "sin(u)/u", "exact": "2*x - 0.31"}
    assert run(problem, "lsq4", 20).errors["max"] < 1e-11


@pytest.mark.parametrize(("initial", "at_rest"), [(0.29, 0), (0.32, 1), (0.6, 1), (-0.5, 0)])
def test_the_steady_state_is_the_one_that_the_start_leads_to(initial, at_rest):
    problem = {
        "kind": "heat",
        "box": [0, 1],
        "source": "u*(1 - u)*(u - 0.3)",
        "initial": initial,
        "end_time": "steady",
        "boundary": {"flux": 0},
    }
    found = run(problem, "lsq4", 20)
    assert found.quantities["mean"] == pytest.approx(at_rest, abs=1e-10)
    assert (found.imbalance, found.warnings) == (None, [])


@pytest.mark.parametrize(("law", "mean"), [("beta", 0.8), ("capacity", np.sqrt(4.2) - 1)])
def test_an_insulated_body_keeps_its_heat_through_a_sudden_start(law, mean):
    """The run is so long that a first step of 1e-5 of it would cross many cells."""
    halves = [{"where": "x < 0.4", "initial": 2}, {"initial": 0}]
    problem = {"kind": "heat", "box": [0, 1], law: "1 + u", "materials": halves, "times": []}
    found = run(problem | {"end_time": 100, "boundary": {"flux": 0}}, "lsq4", 80)
    assert found.quantities["mean"] == pytest.approx(mean, abs=2e-6)
