"""The watched numbers in time: their values, their bars and their files."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from numerics import WIDE, run, study

from fdrun.config.loading import load
from fdrun.measures.history import Recorder
from fdrun.report.output import write_study
from fdrun.study import one_run
from fdrun.study.runner import Listener, run_study

WALLS = [{"dirichlet": 1, "where": "left"}, {"flux": 0}]
BAR = {"kind": "heat", "box": [0, 1], "initial": 0, "end_time": 1, "boundary": WALLS}
K = (np.arange(400) + 0.5) * np.pi


def warming(times):
    """For the bar: u at x = 0.3, the flow in, and the mean."""
    decay = np.exp(-np.outer(times, K**2))
    return {
        "probe_1": 1 - decay @ (2 / K * np.sin(0.3 * K)),
        "flux_1": 2 * decay.sum(axis=1),
        "mean": 1 - decay @ (2 / K**2),
    }


def test_each_curve_follows_the_series_within_its_bars():
    history = study(BAR, ["lsq4"], [20, 40, 80, 160], probes=[0.3]).runs[-1].history
    assert history.times == pytest.approx(np.linspace(0, 1, 101))
    assert [history.values[name][0] for name in ("probe_1", "flux_1")] == [0, None]
    for name, wanted in warming(history.times[1:]).items():
        bars = np.array(history.uncertainties[name][1:])
        assert np.all(np.abs(history.values[name][1:] - wanted) <= bars)
        assert bars.max() < 1e-4


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"times": [0.5, 0.25], "snapshots": [0.1]}, [0.1, 0.25, 0.5]),
        ({"times": {"every": 0.1}, "end_time": 0.35, "snapshots": "0.1*3"}, [0, 0.1, 0.2, 0.1 * 3]),
    ],
)
def test_the_times_that_are_asked_for(keys, times):
    assert run(BAR | keys, "lsq2", 8).history.times == times


@pytest.mark.parametrize(
    ("method", "step"),
    [("lsq4", None), pytest.param("fv", None, marks=pytest.mark.slow), ("lsq4", 0.002)],
)
def test_a_history_is_what_runs_that_end_at_its_times_give(method, step, monkeypatch):
    problem = {"kind": "heat", "box": WIDE, "domain": "r < 1", "initial": "x", "time_step": step}
    problem |= {"boundary": {"dirichlet": "y + sin(20*t)"}, "source": "t*x^2"}
    keys = {"integrals": {"half": {"of": "u", "where": "x > 0.1"}}, "probes": [[0.5, 0.8]]}
    calls, measure = [], Recorder._measurement
    monkeypatch.setattr(Recorder, "_measurement", lambda *a: calls.append(1) or measure(*a))
    history = run(problem | {"end_time": 0.2}, method, 20, **keys).history
    assert len(calls) < 25 or method == "fv"  # Its limiter makes it measure every time.
    shorter = run(problem | {"end_time": 0.074, "times": []}, method, 20, **keys)
    for name, curve in history.values.items():
        assert curve[37] == pytest.approx(shorter.values[name], abs=1e-5)


def test_what_is_not_linear_is_followed_too():
    problem = {"kind": "heat", "box": [0, 1], "exact": "sin(pi*x)*cos(3*t)", "end_time": 1}
    keys = {"integrals": {"square": "u^2 + t"}, "quantities": ["max", "square"]}
    history = run(problem | {"times": {"every": 0.125}}, "lsq6", 40, **keys).history
    t = np.array(history.times)
    assert history.values["max"] == pytest.approx(np.maximum(np.cos(3 * t), 0), abs=1e-7)
    assert history.values["square"] == pytest.approx(np.cos(3 * t) ** 2 / 2 + t, abs=1e-7)


@pytest.mark.parametrize("beta", ["1", "where(t < 9, 1, 2)"], ids=["exponential", "stepper"])
def test_a_result_at_the_very_time_of_a_switch_is_from_just_before_it(beta):
    walls = [{"dirichlet": "where(t < 0.5, 1, 0)", "where": "left"}, {"flux": 0}]
    problem = BAR | {"boundary": walls, "beta": beta, "times": [0.5]}
    wanted = warming([0.5])["flux_1"]
    assert run(problem, "lsq4", 40).history.values["flux_1"] == pytest.approx(wanted, abs=1e-6)
    assert run(problem | {"end_time": 0.5}, "lsq4", 40).values["flux_1"] == pytest.approx(
        wanted[0], abs=1e-6
    )


def test_a_tolerance_holds_at_the_snapshots():
    problem = BAR | {"end_time": 100, "snapshots": [0.02], "times": []}
    result = run_study(load({"problem": problem, "probes": [0.3], "tolerance": 1e-9}))
    assert result.ok
    for name, wanted in warming([0.02]).items():
        assert result.runs[-1].history.values[name] == pytest.approx(wanted, abs=4e-9)


def test_a_long_run_tells_its_time(monkeypatch):
    monkeypatch.setattr(one_run, "_PROGRESS_SECONDS", 0)
    told = []
    listener = Listener(progress=lambda done, total, current: told.append(current))
    run_study(load({"problem": BAR, "methods": "lsq2", "ladder": [8]}), listener=listener)
    assert "lsq2, n = 8, t = 0.5 of 1" in told


def test_the_files(tmp_path):
    problem = BAR | {"box": [[0, 1], [0, 1]], "snapshots": [0.25, 0.5], "times": [1]}
    config = {"problem": problem, "methods": "lsq2", "ladder": [8, 12, 16], "integrals": {"t": "u"}}
    for _ in range(2):  # The second time from the store.
        result = run_study(load(config), tmp_path)
    write_study(result, tmp_path, solutions=True, plots=False, command="")
    history = json.loads((tmp_path / "results.json").read_text())["runs"][-1]["history"]
    rows = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))
    assert [float(row["t"]) for row in rows] == history["times"] == [0.25, 0.5, 1]
    assert [float(row["quantity_t"]) for row in rows] == history["values"]["t"]
    assert [float(row["uncertainty_mean"]) for row in rows] == history["uncertainties"]["mean"]
    frames = ElementTree.parse(tmp_path / "snapshots-lsq2.pvd").findall("Collection/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == [0.25, 0.5]
    wanted = result.series[0].field(16).snapshots[1].tobytes(order="F")
    assert wanted in (tmp_path / frames[1].get("file")).read_bytes()
