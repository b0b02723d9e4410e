"""fdrun as a process of its own, for the tests that signal it or change its environment."""

import os
import subprocess
import sys
import time

ROD = "problem: {box: [0, 1], domain: x < 0.93, exact: exp(x)}\nmethods: mcq\nladder: 10, 20, 40\n"

UNRELIABLE = '''
"""mcq, except that a file in the working folder can make it fail, die or wait at one n."""

import os
import pathlib
import time

import fdrun

FOLDER = pathlib.Path({folder!r})


@fdrun.register_method
class Unreliable(fdrun.GhostMethod):
    name, order = "unreliable", 2

    def ghosts(self, problem, cut):
        n = cut.grid.intervals[0]
        print("a stray print")
        with (FOLDER / "started").open("a") as log:
            print(n, os.getpid(), os.environ.get("OMP_NUM_THREADS"), file=log)
        if (FOLDER / f"fail-{{n}}").exists():
            raise ZeroDivisionError("on purpose")
        if (FOLDER / f"die-{{n}}").exists():
            os._exit(9)
        while (FOLDER / f"wait-{{n}}").exists():
            time.sleep(0.02)
        line = cut.line(3)
        return fdrun.Ghosts.along(cut, line, fdrun.fornberg(line.positions, at=1.0))
'''


def unreliable_study(folder):
    """The arguments that run the method above on three grids."""
    (folder / "rod.yaml").write_text(ROD.replace("mcq", "unreliable"))
    (folder / "unreliable.py").write_text(UNRELIABLE.format(folder=str(folder)), encoding="utf-8")
    return ["convergence", "rod.yaml", "--plugin", "unreliable.py", "--no-plots", "--format=json"]


def started(folder):
    """n, the process and its threads for each run that the method has begun."""
    log = folder / "started"
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


def start(*arguments, env=None, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [sys.executable, "-m", "fdrun", *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | (env or {}), **pipes | options)


def finish(*arguments, **options):
    """The exit status, standard output and standard error."""
    with start(*arguments, **options) as process:
        out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def until(condition):
    """Wait for something to be true, and return it."""
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen within a minute"
        time.sleep(0.02)
    return value


def numbers(runs):
    """What must not depend on where or when the runs were computed."""
    return [{k: v for k, v in run.items() if k not in ("seconds", "reused")} for run in runs]
