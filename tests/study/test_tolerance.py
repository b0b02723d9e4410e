"""Solving to a tolerance, and the defaults that go with it."""

import json
import math

import pytest
from references.cases import problems, variations

import fdrun
from fdrun import machine

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PROBLEMS = {case.name: case for case in problems()}
ROD = {"box": [0, 1], "sigma": 30, "boundary": {"dirichlet": "x"}}
MIDDLE = 0.5 / math.cosh(math.sqrt(30) / 2)


def worst_error(case, results):
    values = results.runs[-1].values
    watched = [name for name in case.finite if name.startswith(("probe", "flux", "mean"))]
    return max(case.error(name, values[name], values) - case.doubt(name) for name in watched)


def test_a_corner_is_solved_to_the_digits_asked_for():
    case = PROBLEMS["motz"]
    results = fdrun.run(fdrun.load(case.config, tolerance=1e-6))
    assert results.ok
    assert results.runs[-1].options == {"refine": True}
    assert worst_error(case, results) < 1e-6


def test_it_goes_on_after_the_ladder_and_reuses_what_is_stored(folder):
    def search(tolerance):
        config = {"problem": ROD, "probes": 0.5, "ladder": [8, 12], "tolerance": tolerance}
        return fdrun.run(fdrun.load(config, methods="lsq2"), store=folder)

    rough, fine = search(1e-3), search(1e-6)
    assert rough.ok
    assert fine.ok
    assert [run.n for run in fine.runs[:2]] == [8, 12]
    assert fine.runs[2].reused
    assert rough.runs[-1].n < fine.runs[-1].n < 20_000
    assert fine.runs[-1].probes[0] == pytest.approx(MIDDLE, abs=1e-6)


def test_round_off_ends_the_search_with_the_best_value_and_status_1(cli, folder):
    (folder / "rod.yaml").write_text(json.dumps({"problem": ROD, "probes": 0.5}))
    result = cli("solve", "rod.yaml", "--tolerance=1e-15", "--no-plots", "--format=json")
    assert result.exit_code == 1
    assert "round-off" in result.stderr
    runs = json.loads(result.stdout)["runs"]
    assert runs[-1]["probes"][0] == pytest.approx(MIDDLE, abs=1e-9)
    assert len(runs) < 12


def test_an_order_that_memory_cannot_make_up_for_ends_the_search_early(monkeypatch):
    monkeypatch.setattr(machine, "available", lambda: 4e9)
    config = PROBLEMS["l-torsion"].config | {"tolerance": 1e-10, "ladder": [8, 12, 16]}
    results = fdrun.run(fdrun.load(config, methods="mcq"))
    assert not results.ok
    assert results.runs[-1].n < 100
    assert "memory allows" in json.loads(results.table("json"))["expectations"][0]["message"]


def test_only_the_listed_quantities_are_held_to_it():
    def finest(quantities):
        config = {"problem": ROD, "probes": 0, "quantities": quantities, "tolerance": 1e-7}
        return fdrun.run(fdrun.load(config, methods="lsq2")).runs[-1].n

    assert finest(["probe_1"]) < finest(["probe_1", "mean"])


def test_a_slender_box_starts_with_enough_intervals_across():
    problem = {"box": [[0, 0.03], [0, 0.2]], "exact": "x*y"}
    assert fdrun.load({"problem": problem}, methods="lsq4").ladder[0] * 0.03 / 0.2 >= 11.9


def test_in_3d_fv_is_chosen_only_where_an_edge_would_leak():
    assert fdrun.load(PROBLEMS["notch-3d"].config).methods[0].name == "fv"
    held = {"box": [[0, 1]] * 3, "source": -1, "boundary": {"dirichlet": 0}}
    assert fdrun.load({"problem": held}).methods[0].name == "lsq4"


def test_a_parameter_called_tolerance_is_still_set_by_its_name():
    problem = ROD | {"parameters": {"tolerance": 1}, "source": "tolerance"}
    experiment = fdrun.load({"problem": problem}, settings=["tolerance=0.5"])
    assert (experiment.config.tolerance, experiment.variant().parameters) == (
        None,
        {"tolerance": 0.5},
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["l-challenge", "motz", "nafems-t4", "square-coax", "l-torsion"])
def test_ten_digits_at_corners(name):
    results = fdrun.run(fdrun.load(PROBLEMS[name].config, tolerance=1e-10))
    assert results.ok
    assert worst_error(PROBLEMS[name], results) < 1e-10


@pytest.mark.slow
def test_seven_digits_on_the_variations():
    cases, errors = variations()[::4], {}
    for case in cases:
        if (results := fdrun.run(fdrun.load(case.config, tolerance=1e-7))).ok:
            errors[str(case)] = worst_error(case, results)
    assert len(errors) >= 0.98 * len(cases)
    assert {name for name, error in errors.items() if not error < 3e-7} == set()


def test_a_nested_grid_whose_unused_rows_reach_past_its_box():
    case = next(case for case in variations() if str(case) == "four-materials-4")
    assert worst_error(case, fdrun.run(fdrun.load(case.config, ladder=[32, 48, 64]))) < 1e-7
