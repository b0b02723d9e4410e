"""How times and memory are taken."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml

import fdrun


def side_by_side(*contenders: Callable[[], float], repeats: int = 5) -> list[float]:
    """The median seconds of each, warm. They take turns, so that drift in speed hits all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats + 1)]
    return [statistics.median(column) for column in zip(*rounds[1:], strict=True)]


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return seconds


def config(problem: Any, method: str, n: int, solver: str = "auto") -> dict[str, Any]:
    return {"problem": problem, "methods": [method], "ladder": [n], "solver": solver}


def solve(*settings: Any) -> fdrun.Run:
    run = fdrun.run(fdrun.load(config(*settings))).runs[0]
    if run.status != "ok":
        raise RuntimeError(run.message)
    return run


def seconds_of(*settings: Any) -> Callable[[], float]:
    return lambda: solve(*settings).seconds


def process(arguments: Sequence[str], text: str = "") -> tuple[float, float]:
    """The seconds and peak bytes of a fresh Python process, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.yaml").write_text(text)
        # A child's peak includes its parent's size at the fork, so a small process starts it.
        launcher = (
            "import resource, subprocess, sys, time; start = time.perf_counter();"
            "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
            "print(time.perf_counter() - start, "
            "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        command = [sys.executable, "-c", launcher, sys.executable, *arguments]
        seconds, peak = subprocess.check_output(command, cwd=folder).split()
    return float(seconds), float(peak) * (1 if sys.platform == "darwin" else 1024)


def peak_memory(*settings: Any) -> float:
    """Of the whole of `fdrun solve`, with its measurements, fields and pictures."""
    return process(["-m", "fdrun", "solve", "case.yaml"], yaml.safe_dump(config(*settings)))[1]
