"""The keys of a heat problem: what they mean, and what is said when they are wrong."""

import re

import pytest
from numerics import run, study

from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.runner import run_study

BAR = {"kind": "heat", "box": [0, 1], "initial": 0, "end_time": 1, "boundary": {"dirichlet": 0}}
HALF = {"where": "x < 0.4"}


def attempt(changes, **keys):
    problem = {key: value for key, value in (BAR | changes).items() if value is not None}
    return run_study(load({"problem": problem, "ladder": [16, 24, 32], **keys}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacity": 0}, "capacity is 0 at .* must be positive"),
        (
            {"materials": [HALF | {"capacity": "x - 0.2"}]},
            r"materials\[0\].capacity.* must be positive",
        ),
        ({"capacity": "(t - 0.5)^2 - 0.01"}, "at t = 0.4.*must be positive"),
        ({"capacity": "where(x < 0.41, 1, 2)"}, "capacity jumps .* under 'materials'"),
        ({"diffusivity": 2, "beta": 3}, "cannot go with 'beta'"),
        ({"diffusivity": 2, "materials": [HALF | {"capacity": 3}]}, "cannot go with 'capacity'"),
        ({"initial": None, "materials": [HALF | {"initial": 1}]}, "no initial data in 'outside'"),
        ({"times": [0.5, 1.5]}, r"times\[1\]: 1.5 is not between 0 and end_time"),
        ({"times": {"every": 1e-9}}, "Give 1 to 10,000"),
        ({"times": {"every": 0}}, "Give a positive number"),
        ({"source": "sin(1e8*t)"}, "end_time: the data change so often"),
        ({"end_time": "steady", "source": "t"}, "'source' depends on t"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ConfigError, match=message):
        attempt(changes)


@pytest.mark.parametrize("step", [None, 0.001])
def test_a_solution_that_blows_up_fails_and_says_when(step):
    result = attempt({"initial": 1, "sigma": -470, "time_step": step}, ladder=[12], methods="lsq2")
    assert result.runs[0].status == "failed"
    when = float(result.runs[0].message.split("by t = ")[1].split()[0])
    assert when == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"source": "sin(64*pi*t)"}, "the data change too fast"),
        ({"source": "where(0.5 < t < 0.501, 1, 0)"}, "too fast|switch again"),
        ({"snapshots": [0.01], "initial": 1}, "snapshot at t = 0.01"),
    ],
)
def test_a_typed_step_that_is_too_long_draws_a_warning(changes, reason):
    warnings = " ".join(attempt(changes | {"time_step": "h"}).warnings)
    assert re.search(f"time step of 0.0312 is too long: .*({reason})", warnings)
    assert "is too long" not in " ".join(attempt(changes).warnings)


def test_a_typed_step_that_follows_the_data_draws_none():
    changes = {"source": "where(t < 0.5, sin(4*t), 0)", "time_step": "h", "snapshots": [0, 0.5]}
    assert "is too long" not in " ".join(attempt(changes).warnings)


def test_the_steady_state_has_the_sign_of_heat_and_needs_no_initial_data():
    problem = {"kind": "heat", "box": [0, 1], "source": 8, "boundary": {"dirichlet": 0}}
    steady = run(problem | {"end_time": "steady", "diffusivity": 2}, "lsq4", 16)
    late = run(problem | {"end_time": 50, "beta": 2, "capacity": 3, "initial": 5}, "lsq4", 16)
    for result in (steady, late):
        assert [result.quantities[name] for name in ("max", "flux_1")] == pytest.approx([0.5, -8])


def test_an_insulated_body_comes_to_rest_with_the_heat_that_it_had():
    materials = [HALF | {"capacity": 3, "initial": 10}]
    problem = BAR | {"materials": materials, "boundary": {"flux": 0}, "end_time": "steady"}
    assert run(problem, "lsq4", 32).quantities["mean"] == pytest.approx(12 / 1.8)


def test_a_parameter_hides_the_word_steady():
    problem = BAR | {"parameters": {"steady": 2}, "end_time": "steady", "boundary": {"flux": 0}}
    assert run(problem | {"source": 1}, "lsq4", 16).quantities["mean"] == pytest.approx(2)


@pytest.mark.parametrize("method", ["adi", "mcq"])
def test_beta_and_capacity_give_what_their_ratio_does(method):
    problem = BAR | {"box": [[0, 1], [0, 1]], "end_time": 0.1, "time_step": "h/4"}
    first = run(problem | {"beta": 6, "capacity": 3, "source": 3}, method, 16).quantities
    second = run(problem | {"diffusivity": 2, "source": 1}, method, 16).quantities
    assert first["mean"] == pytest.approx(second["mean"], rel=1e-12)
    assert first["flux_1"] == pytest.approx(3 * second["flux_1"], rel=1e-10)


@pytest.mark.parametrize("keys", [{}, {"diffusivity": 2}, {"beta": 2, "times": {"every": 0.5}}])
def test_the_resolved_config_runs_as_it_stands(keys):
    first = study(BAR | {"source": 1} | keys, ["lsq2"], [8])
    again = run_study(load(first.experiment.resolved()))
    assert again.runs[0].quantities == first.runs[0].quantities
