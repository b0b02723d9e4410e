import numpy as np
import pytest
from numerics import SQUARE, WIDE, convergence, error, run, solve, study

from fdrun.solvers import direct

MOVING = {"kind": "heat", "box": SQUARE, "exact": "exp(-2*t)*sin(x + 0.3)*cos(y)"}
MOVING |= {"end_time": 0.53, "time_step": "h"}
HOT_SQUARE = {"preset": "hot-square", "snapshots": []}


@pytest.mark.parametrize(("diffusivity", "end_time"), [(1, 0.53), ([0.5, 1.5], 0.5)])
def test_adi_is_of_second_order_with_moving_boundary_data(diffusivity, end_time):
    problem = MOVING | {"diffusivity": diffusivity, "end_time": end_time}
    slope, finest = convergence(problem, "adi", [32, 64, 128])
    assert slope >= 1.9
    assert finest < 1e-4


def test_adi_is_exact_on_quadratics_in_space_that_grow_linearly():
    problem = MOVING | {"box": [[0, 1], [0, 0.63]], "exact": "(1 + t)*(x^2 + 3*y^2 - x*y)"}
    assert error(problem | {"diffusivity": [2, 0.5]}, "adi", 10) < 1e-13


def test_adi_stays_bounded_at_a_thousand_times_the_explicit_limit():
    problem = HOT_SQUARE | {"end_time": 200, "time_step": "1000*h^2/(4*0.1)"}
    before = np.linalg.norm(solve(problem | {"end_time": 1e-9}, "adi", 40)[0].values)
    assert np.linalg.norm(solve(problem, "adi", 40)[0].values) <= before


@pytest.mark.parametrize(
    ("sampling", "errors"), [("point", [0.403, 0.200]), ("average", [1.0e-2, 2.5e-3])]
)
def test_averaging_a_jump_in_the_initial_data_gains_an_order(sampling, errors):
    problem = HOT_SQUARE | {"initial_sampling": sampling}
    assert [error(problem, "adi", n) for n in (40, 80)] == pytest.approx(errors, rel=0.01)


def test_a_jump_between_nodes_keeps_second_order_and_the_series_value():
    result = study(HOT_SQUARE, ["adi"], [27, 53, 107], probes=[[0, 0]])
    assert result.series[0].summary.orders["max"] > 1.9
    assert result.runs[-1].probes[0] == pytest.approx(7.85264659, abs=2e-3)


@pytest.mark.parametrize("method", ["adi", "mcq", "lsq4"])
def test_a_source_typed_by_hand_heats_and_snapshots_fall_between_steps(method):
    problem = {"kind": "heat", "box": SQUARE, "initial": 1, "source": 2, "end_time": 1}
    problem |= {"boundary": {"dirichlet": "1 + 2*t"}, "time_step": 0.3, "snapshots": [0, 0.1, 1]}
    result = study(problem, [method], [16])
    field = result.series[0].field(16)
    assert result.runs[0].time_steps == 4
    assert np.allclose(field.snapshots, (1 + 2 * field.times)[:, None, None], atol=1e-12)


@pytest.mark.parametrize("method", ["mcl", "mcq", "lsq2", "lsq4"])
def test_crank_nicolson_is_of_second_order_on_a_disc(method):
    problem = MOVING | {"box": WIDE, "domain": "r < 1", "diffusivity": [1, 0.5]}
    slope, finest = convergence(problem, method, [20, 40, 80])
    assert slope > 1.8
    assert finest < 1e-4


def test_short_steps_reveal_the_order_in_space():
    problem = MOVING | {
        "box": [0, 1],
        "exact": "exp(-t)*sin(5*x)",
        "time_step": "h^2/4",
        "end_time": 0.1,
    }
    problem["boundary"] = {"robin": {"a": 1, "b": 1, "value": "exact"}}
    summary = study(problem, ["lsq4"], [16, 24, 36]).series[0].summary
    assert summary.expected_order == 4
    assert summary.orders["max"] > 3.6


def test_an_insulated_disc_keeps_its_heat():
    problem = {"kind": "heat", "box": WIDE, "domain": "r < 1", "boundary": {"neumann": 0}}
    result = run(problem | {"initial": "where(r < 0.5, 4, 0)", "end_time": 3}, "lsq4", 40)
    assert [result.quantities[name] for name in ("min", "mean", "max")] == pytest.approx(
        [1] * 3, abs=2e-3
    )


def test_rough_data_do_not_ring_and_one_factorisation_serves_all_steps(monkeypatch):
    calls, factorise = [], direct.factorise
    monkeypatch.setattr(direct, "factorise", lambda *a, **k: calls.append(1) or factorise(*a, **k))
    solution, _ = solve(HOT_SQUARE | {"time_step": 0.1}, "mcq", 80)
    assert solution.values.min() >= 0
    assert np.all(np.diff(solution.values[40:, 40]) < 0)
    assert len(calls) == 1
