"""Heat with no `time_step`, against series and closed forms."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import WIDE, convergence, error, run, solve, study
from scipy import integrate, special

import fdrun
from fdrun.drivers.modal import exponential_moments
from fdrun.solvers import direct

SLOW = pytest.mark.slow
DAY = 86400
BAR = {"kind": "heat", "box": [0, 1], "initial": 0, "end_time": 1}
INSULATED = BAR | {"boundary": {"flux": 0}}
DISC = {"kind": "heat", "box": WIDE, "domain": "r < 1", "end_time": 0.5}
MODES = np.arange(1, 4000)


@pytest.mark.parametrize("a", [0, -0.3, -23.9, -24.1, -3 + 20j, -30 - 40j, -1e4])
def test_the_moments_of_an_exponential(a):
    moments = exponential_moments(np.array([a], dtype=complex))[0]
    for j in (0, 3, 15):
        wanted = 2 * (j == 0) if a == 0 else np.sqrt(2 * np.pi / -a) * special.ive(j + 0.5, -a)
        assert moments[j] == pytest.approx(wanted * np.exp(1j * np.imag(a)), abs=2e-14)


def soil(days):
    """A slab of 2 m whose faces swing daily; and its temperature 0.1 m deep."""
    problem = {"kind": "heat", "box": [0, 2], "diffusivity": 1e-6, "initial": 10}
    problem |= {"end_time": days * DAY, "boundary": {"dirichlet": f"10 + 10*sin(2*pi*t/{DAY})"}}
    omega, k = 2 * np.pi / DAY, (2 * MODES - 1) * np.pi / 2
    root, decay = np.sqrt(1j * omega / 1e-6), 1e-6 * k**2
    periodic = np.imag(np.exp(1j * omega * days * DAY) * np.cosh(0.9 * root) / np.cosh(root))
    fading = 2 / k * np.sin(0.1 * k) * decay * omega / (decay**2 + omega**2)
    return problem, 10 + 10 * (periodic + fading @ np.exp(-decay * days * DAY))


@pytest.mark.parametrize(
    "days",
    [10, 400, *(pytest.param(days, marks=SLOW) for days in range(20, 400, 10))],
)
def test_no_period_of_the_data_is_skipped(days):
    problem, wanted = soil(days)
    result = study(problem, ["lsq4"], [20, 40, 80, 160], probes=[0.1])
    missed = abs(result.runs[-1].probes[0] - wanted)
    assert missed < min(1e-4, result.series[0].summary.estimates["probe_1"].uncertainty)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0, 0.999))
def test_a_pulse_delivers_its_heat_wherever_it_lies(start):
    pulse = f"where({start} < t < {start + 0.001}, 1000, 0)"
    solution, _ = solve(INSULATED | {"source": pulse}, "lsq4", 16)
    assert solution.values[1:-1] == pytest.approx(1, abs=1e-9)
    # A beta that depends on t takes the stepper's route.
    solution, _ = solve(INSULATED | {"source": pulse, "beta": "where(t < 2, 1, 2)"}, "lsq4", 16)
    assert solution.values[1:-1] == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_a_smooth_pulse_that_travels_delivers_its_heat():
    source = "exp(-((t - 0.37 - 0.001*cos(pi*x))/0.001)^2)/(0.001*sqrt(pi))"
    result = run(INSULATED | {"source": source}, "lsq6", 64)
    assert result.quantities["mean"] == pytest.approx(1, abs=1e-7)


def test_snapshots_long_before_the_end_are_as_accurate_as_the_end():
    walls = [{"dirichlet": 1, "where": "left"}, {"flux": 0}]
    problem = BAR | {"boundary": walls, "end_time": 1000, "snapshots": [1e-3, 1e-2]}
    solution, _ = solve(problem, "lsq6", 400)
    x = solution.cut.grid.axes[0][1:-1]
    for t, u in solution.snapshots:
        assert u.values[1:-1] == pytest.approx(special.erfc(x / (2 * np.sqrt(t))), abs=1e-8)


def test_nafems_t3():
    problem = {"kind": "heat", "box": [0, 0.1], "beta": 35, "capacity": "7200*440.5", "initial": 0}
    walls = [{"dirichlet": "100*sin(pi*t/40)", "where": "left"}, {"dirichlet": 0}]
    result = run(problem | {"boundary": walls, "end_time": 32}, "lsq6", 80, probes=[0.02])
    assert result.probes[0] == pytest.approx(36.603116, abs=5e-7)


@pytest.mark.parametrize(
    ("method", "order", "size"),
    [("lsq2", 2, 3e-3), ("lsq4", 4, 2e-5), pytest.param("lsq6", 6, 2e-7, marks=SLOW)],
)
def test_two_materials_with_moving_wall_data_keep_the_order(method, order, size):
    core = {"where": "r < 0.55", "beta": 10, "capacity": 3, "exact": "sin(2*x - 3*t)*y"}
    problem = DISC | {"materials": [core, {"exact": "cos(2*x + y)*sin(5*t)"}]}
    slope, finest = convergence(problem, method, [28, 40, 56])
    assert slope > order - 0.4
    assert finest < size


@pytest.mark.parametrize(
    "changes",
    [
        {"exact": "sin(x*(1 + 4*t))"},
        pytest.param({"beta": "1 + x*sin(6*t)/2", "capacity": "1 + t", "sigma": "t"}, marks=SLOW),
        {
            "beta": "where(t < 0.3, 1, 5)",
            "boundary": {"convection": {"h": "where(t < 0.6, 3, 30)", "ambient": "exact"}},
        },
        {"sigma": -3},
    ],
)
def test_the_stepper_keeps_the_order_in_space(changes):
    problem = {"kind": "heat", "box": [0, 1], "end_time": 1, "exact": "sin(4*x + 3*t)"} | changes
    slope, finest = convergence(problem, "lsq4", [16, 32, 64])
    assert slope > 3.6
    assert finest < 3e-6


@pytest.mark.parametrize(
    "beta", ["1", pytest.param("1 + t", marks=SLOW)], ids=["exponential", "stepper"]
)
def test_the_estimate_covers_the_error_in_time(beta):
    """The grid is exact on a quadratic, so all of the error is that in time."""
    problem = {"kind": "heat", "box": [0, 1], "end_time": 2, "beta": beta, "capacity": 50}
    problem["exact"] = "(1 + x^2)*sin(9*t) + x*exp(-t)"
    assert error(problem, "lsq2", 16) <= solve(problem, "lsq2", 16)[0].time_error < 0.02


@pytest.mark.slow
def test_a_typed_step_takes_coefficients_that_move_at_second_order():
    problem = {"kind": "heat", "box": [0, 1], "end_time": 1, "exact": "sin(x + 3*t)"}
    problem |= {"beta": "1 + x*t", "capacity": "2 + sin(t)", "time_step": "h"}
    slope, finest = convergence(problem, "lsq4", [16, 32, 64])
    assert slope > 1.8
    assert finest < 1e-3


@pytest.mark.parametrize(
    ("initial", "pieces"),
    [
        ("where(0.313 < x < 0.52, 1, 0)", (0.313, 0.52)),
        ("where(0 < x < 0.417, 1, 0)", (0.417,)),
        ("max(0, 1 - abs(x - 0.43)/0.2)", (0.23, 0.43, 0.63)),
    ],
)
@pytest.mark.parametrize(("method", "size"), [("lsq4", 3e-6), ("lsq6", 2e-8)])
def test_jumps_and_kinks_in_the_initial_data_cost_no_order(initial, pieces, method, size):
    problem = INSULATED | {"initial": initial, "end_time": 0.01}
    solution, case = solve(problem, method, 100)
    formula, x = case.evolution.initial.formulas[0], solution.cut.grid.axes[0][1:-1]
    k = np.pi * np.arange(25)
    amplitudes = integrate.quad_vec(
        lambda s: formula(np.array([[s]]))[0] * np.cos(k * s), 0, 1, points=pieces
    )[0]
    wanted = (np.where(k, 2, 1) * amplitudes * np.exp(-0.01 * k**2)) @ np.cos(k[:, None] * x)
    assert solution.values[1:-1] == pytest.approx(wanted, abs=size)


@pytest.mark.parametrize("own", [True, False], ids=["by material", "by formula"])
def test_two_bodies_that_touch_take_the_contact_temperature(own):
    hot = {"where": "x < 0.43", "beta": 4, "capacity": 9} | ({"initial": 1} if own else {})
    problem = INSULATED | {"materials": [hot], "end_time": 0.001}
    problem |= {} if own else {"initial": "where(x < 0.43, 1, 0)"}
    assert run(problem, "lsq6", 300, probes=[0.43]).probes[0] == pytest.approx(6 / 7, abs=1e-6)


def test_one_factorisation_serves_a_run_of_many_periods(monkeypatch):
    calls, factorise = [], direct.factorise
    monkeypatch.setattr(direct, "factorise", lambda *a, **k: calls.append(1) or factorise(*a, **k))
    solve(soil(50)[0], "lsq4", 80)
    assert len(calls) == 1


@pytest.mark.slow
def test_multigrid_gives_what_the_direct_solver_does():
    problem = DISC | {"exact": "sin(x*(1 + t))*cos(y)", "end_time": 0.1}
    assert error(problem, "mcq", 40, "multigrid") == pytest.approx(
        error(problem, "mcq", 40), rel=0.02
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps():
    def peak(end_time):
        problem = {"kind": "heat", "box": [0, 1], "exact": "sin(x + 20*t*(1 + x/1e6))"}
        tracemalloc.start()
        steps = solve(problem | {"end_time": end_time}, "lsq2", 4000)[0].time_steps
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return steps, size

    (few, small), (many, large) = peak(0.1), peak(0.6)
    assert many > 3 * few
    assert large < 1.2 * small


@pytest.mark.slow
def test_an_initial_jump_through_a_patch_is_said_to_limit_the_order_and_materials_cure_it():
    problem = {"kind": "heat", "box": [[-1, 1], [-1, 1]], "domain": "x < 0 or y < 0", "times": []}
    problem |= {"boundary": {"dirichlet": 0}, "end_time": 0.1}
    spot, method = "hypot(x + 0.4, y + 0.35) < 0.27", {"name": "lsq4", "refine": True}
    typed, listed = (
        run(problem | keys, method, 48, probes=[[-0.3, -0.3]])
        for keys in (
            {"initial": f"where({spot}, 1, 0)"},
            {"initial": 0, "materials": [{"where": spot, "initial": 1}]},
        )
    )
    assert (typed.highest_order, listed.highest_order) == (1, None)
    assert "inside a patch" in typed.warnings[0]
    assert typed.probes == pytest.approx(listed.probes, abs=2e-4)


@pytest.mark.parametrize("method", ["lsq4", "lsq6", "fv"])
def test_an_insulated_body_that_has_come_to_rest_keeps_a_tight_bar(method):
    copper = {"where": "x < 0.05", "beta": 400, "capacity": 3.4e6, "initial": 100}
    aluminium = {"beta": 237, "capacity": 2.4e6, "initial": 20}
    problem = {"kind": "heat", "box": [0, 0.1], "materials": [copper, aluminium], "end_time": 600}
    config = {"problem": problem | {"boundary": {"flux": 0}}, "methods": [method], "probes": [0]}
    value, bar = fdrun.run(config).value("probe_1")
    assert abs(value - (3.4 * 100 + 2.4 * 20) / 5.8) <= bar < 1e-7
