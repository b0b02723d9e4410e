"""What is found out about the data in time before any step is taken."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.config.loading import load
from fdrun.errors import IllPosedError
from fdrun.problems.schedule import TO_LEGENDRE, sample_times


def schedule_of(source, end_time=1):
    problem = {"kind": "heat", "box": [0, 1], "initial": 0, "boundary": {"dirichlet": 0}}
    experiment = load({"problem": problem | {"source": source, "end_time": end_time}})
    return experiment.variant().case.evolution.schedule


def integral_of_last_factor(schedule):
    edges = schedule.edges
    means = (schedule.factors_at(sample_times(edges[:-1], edges[1:]))[-1] @ TO_LEGENDRE)[:, 0]
    return abs(means @ np.diff(edges))


@pytest.mark.parametrize(
    ("source", "switches"),
    [
        ("where(0.3 < t < 0.3000001, 1, 0)", [0.3, 0.3000001]),
        ("where(t < 0.5 and x < 0.2, 1, 0)", [0.5]),
        ("where(mod(t, 0.4) < 0.1, 1, 0)", [0.1, 0.4, 0.5, 0.8, 0.9]),
        ("max(0, sin(7*t))", [np.pi / 7, 2 * np.pi / 7]),
        ("abs(t - 1/3)*x", [1 / 3]),
        ("where(sin(9*t) < 1, 1, 0)", []),
    ],
)
def test_switches_are_placed_to_round_off(source, switches):
    assert schedule_of(source).switches[1:] == pytest.approx(switches, abs=1e-14)


def test_a_level_that_only_touches_zero_costs_few_stretches():
    assert len(schedule_of("where(t - t^2 < 0.25, 1, 0)").edges) < 20


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.01, 0.99), st.floats(-7, -3))
def test_a_smooth_pulse_is_found_wherever_it_lies(centre, exponent):
    width = 10**exponent
    bell = schedule_of(f"exp(-((t - {centre})/{width})^2)")
    assert integral_of_last_factor(bell) == pytest.approx(np.sqrt(np.pi) * width, rel=1e-8)
    rise, fall = (f"tanh((t - {centre + k * width})/{width / 20})" for k in (0, 1))
    plateau = schedule_of(f"{rise} - {fall}")
    assert integral_of_last_factor(plateau) == pytest.approx(2 * width, rel=1e-7)


def test_an_integrable_singularity_at_the_start_is_followed():
    assert integral_of_last_factor(schedule_of("1/sqrt(t)")) == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "count"),
    [("x*t + sin(t)", 3), ("sin(3*x - 2*t)", 3), ("exp(-x^2 - t)", 2), ("sin(x*t)", None)],
)
def test_variables_are_separated_where_they_can_be(source, count):
    factors = schedule_of(source).factors
    assert (factors and len(factors)) == count


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("sin(1e7*t)", "over 200,000 steps"),
        ("where(mod(t, 1e-7) < 5e-8, 1, 0)", "over 200,000 steps"),
        ("1/(t - 0.4)^2", "infinite at t = 0.4"),
    ],
)
def test_data_that_cannot_be_followed_are_refused(source, message):
    with pytest.raises(IllPosedError, match=message):
        schedule_of(source)
