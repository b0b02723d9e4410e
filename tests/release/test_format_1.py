"""What was written for, or by, the release of format 1 (commit 5b5239f) still works.

The files in format-1/ were made with that commit. Never regenerate them.
"""

import csv
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import fdrun

KEPT = Path(__file__).parent / "format-1"
NUMBERS = json.loads((KEPT / "numbers.json").read_text())
ESTIMATED = re.compile(r".*\.estimates\..*: number")


def fields(data, path=""):
    """Every path through the data, with the type of each value that is not null."""
    if isinstance(data, dict):
        return {path}.union(*(fields(value, f"{path}.{key}") for key, value in data.items()))
    if isinstance(data, list):
        return {path}.union(*(fields(item, f"{path}[]") for item in data))
    kind = "number" if type(data) in (int, float) else type(data).__name__
    return {path} if data is None else {path, f"{path}: {kind}"}


def assert_same(now, then):
    for new, old in zip(now, then, strict=True):
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-12) if type(old) is float else old)


def test_a_resolved_config_still_gives_every_field_and_the_same_errors(cli):
    result = cli("convergence", KEPT / "resolved-config.yaml", "--no-plots", "--format=json")
    then, now = json.loads((KEPT / "results.json").read_text()), json.loads(result.stdout)
    # An estimate's numbers are null or not according to its trend.
    assert {field for field in fields(then) - fields(now) if not ESTIMATED.match(field)} == set()
    errors = [[run["errors"]["max"] for run in results["runs"]] for results in (then, now)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-8)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", NUMBERS)
def test_a_config_gives_the_same_numbers(name):
    runs = fdrun.run(fdrun.load(KEPT / "configs" / f"{name}.yaml")).runs
    for then, now in zip(NUMBERS[name], runs, strict=True):
        sizes = ("label", "n", "unknowns", "time_steps")
        assert [getattr(now, key) for key in sizes] == [then[key] for key in sizes]
        for old, new in ((then["errors"] or {}, now.errors), (then["values"], now.values)):
            assert_same([new[key] for key in old], list(old.values()))


def test_a_results_folder_is_run_again_in_place_and_loses_nothing(cli, folder):
    old, out = KEPT / "folder", shutil.copytree(KEPT / "folder", folder / "rod")
    result = cli("solve", out / "resolved-config.yaml", "--no-plots", "--out", out)
    assert result.exit_code == 0, result.output
    assert "damaged" not in result.output
    assert all((out / path.relative_to(old)).exists() for path in old.rglob("*"))

    def both(name, read):
        return [read(place / name) for place in (old, out)]

    for name in ("results.json", "provenance.json"):
        then, now = both(name, lambda path: fields(json.loads(path.read_text())))
        assert then <= now
    then, now = both("provenance.json", lambda path: set(json.loads(path.read_text())["files"]))
    assert then <= now
    then, now = both("tables.csv", lambda path: next(csv.reader(path.read_text().splitlines())))
    assert now[: len(then)] == then
    then, now = both("solution-mcq.npz", lambda path: dict(np.load(path)))
    for name, array in then.items():
        assert now[name].dtype == array.dtype
        np.testing.assert_allclose(now[name], array, atol=1e-13)
    assert fdrun.Field.from_arrays(then).snapshots.shape == (1, 9)


@pytest.mark.parametrize("config", ["circle-poisson", "pipe-flow", KEPT / "configs" / "heat.yaml"])
def test_a_plugin_still_gives_the_numbers_of_its_scheme(cli, config):
    options = ["--methods=mcq,kept", "--solver=kept-lu", "--ladder=16", "--set=expect="]
    result = cli(
        "convergence",
        config,
        "--plugin",
        KEPT / "plugin.py",
        *options,
        "--no-plots",
        "--format=json",
    )
    assert result.exit_code == 0, result.output
    built_in, kept = json.loads(result.stdout)["runs"]
    assert kept["quantities"] == pytest.approx(built_in["quantities"], rel=1e-9)
    assert kept["solver"]["name"] == "kept-lu"


def test_a_script_prints_what_it_printed(folder, capsys):
    runpy.run_path(str(KEPT / "script.py"))
    then, now = json.loads((KEPT / "script.json").read_text()), json.loads(capsys.readouterr().out)
    for growing in ("names", "files"):
        assert set(then.pop(growing)) <= set(now[growing])
    columns = then.pop("columns")
    assert now["columns"][: len(columns)] == columns
    for key in ("error", "values", "field"):
        assert_same(now[key], then.pop(key))
    assert {key: now[key] for key in then} == then
