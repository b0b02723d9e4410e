"""A command gives its finest grids to copies of itself, and nothing in the results shows it."""

import json
import subprocess
import sys

import pytest
from commands import ROD, finish, numbers

from fdrun.config.loading import load
from fdrun.study import forks
from fdrun.study.one_run import Task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="copies are made on Linux alone")

WATCHED = """
import json, os
from fdrun.config.loading import load
from fdrun.study import executors, runner, workers

command, compute = os.getpid(), executors.compute

def watched(experiment, task, *others):
    place = "command" if os.getpid() == command else "copy"
    with open("places", "a") as log:
        print(task.n, task.method, place, file=log)
    if place == "copy" and str(task.method) == os.environ.get("FATAL_METHOD"):
        os._exit(9)
    return compute(experiment, task, *others)

executors.compute = watched
experiment = load("rod.yaml", methods="mcq,lsq4")
print(json.dumps(runner.run_study(experiment, workers=workers.Workers(may_fork=True)).to_json()))
"""


def finest_places_and_numbers(folder, monkeypatch, **settings):
    (folder / "rod.yaml").write_text(ROD)
    (folder / "places").write_text("")
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    done = subprocess.run([sys.executable, "-c", WATCHED], capture_output=True, check=True)
    places = [line.split() for line in (folder / "places").read_text().splitlines()]
    return [place for n, _, place in places if n == "40"], numbers(json.loads(done.stdout)["runs"])


def test_what_a_dead_copy_owes_is_computed_by_the_command(folder, monkeypatch):
    places, serial = finest_places_and_numbers(folder, monkeypatch, OMP_NUM_THREADS="1")
    assert places == ["command", "command"]
    found = finest_places_and_numbers(folder, monkeypatch, OMP_NUM_THREADS="2", FATAL_METHOD="1")
    assert (found[0][0], found[0][-1], found[1]) == ("copy", "command", serial)


def test_copies_give_the_serial_numbers_on_a_shape_with_corners(folder):
    study = "convergence", "l-challenge", "--ladder=24,32,48", "--format=json", "--no-plots"
    outputs = [finish(*study, "--fresh", env={"OMP_NUM_THREADS": count})[1] for count in "13"]
    serial, copied = (numbers(json.loads(output)["runs"]) for output in outputs)
    assert copied == serial


@pytest.mark.parametrize(
    ("ladder", "changes", "running", "copies"),
    [
        ([16, 32, 64], [], 1, 2),
        ([16, 24, 32, 48, 64], [], 1, 3),
        ([64], [], 1, 0),
        ([16, 32, 64], [], 2, 0),
        ([16, 32, 8192], [], 1, 0),
        ([16, 32, 64], ["sweep.a=[0.1, 0.15]"], 1, 0),
    ],
    ids=["a grid each", "four cores", "one grid", "a second thread", "a large grid", "a sweep"],
)
def test_copies_are_made_only_where_they_are_safe_and_pay(
    ladder, changes, running, copies, monkeypatch, own_registries
):
    monkeypatch.setattr(forks.threading, "active_count", lambda: running)
    monkeypatch.setattr(forks.threads, "count", lambda: 4)
    experiment = load("star", changes, methods="lsq4", ladder=ladder)
    assert forks.copies_for(experiment, [[Task(0, 0, n)] for n in ladder]) == copies
