"""All that a user waits for: checking, solving, measuring and writing."""

import compileall
import io
import json
import statistics
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

import fdrun
from benchmarks.cases.solves import BALL, DISC
from benchmarks.measure import config, process, side_by_side, timed
from benchmarks.rows import Rows, faster, show

RELEASE = "5b5239f"
ROBIN_BALL = {"problem": BALL | {"boundary": {"robin": {"a": 1, "b": 1, "value": "exact"}}}}
L_SHAPE = {
    "box": [[0, 2], [0, 2]],
    "domain": "x < 1 or y < 1",
    "source": -1,
    "boundary": {"dirichlet": 0},
}


def _beside_solving(case: dict[str, Any]) -> tuple[float, float]:
    """The seconds of a whole run, and the share of them that its solves do not count."""
    start = time.perf_counter()
    solving = sum(run.seconds for run in fdrun.run(case).runs)
    whole = time.perf_counter() - start
    return whole, 1 - solving / whole


def measuring() -> Rows:
    cases = {
        "L-shape, default ladder": {"problem": L_SHAPE},
        "Ball with a Robin wall, default ladder": ROBIN_BALL,
        "Disc, `mcq`, n = 2048": config(DISC, "mcq", 2048),
    }
    for name, case in cases.items():
        _, *warm = (_beside_solving(case) for _ in range(6))
        whole, share = map(statistics.median, zip(*warm, strict=True))
        work = f"{name}: checking and measuring"
        yield work, f"{share:.0%} of {show(whole)}", "at most 25%", share <= 0.25


def sweep() -> Rows:
    values = [1 + k / 10 for k in range(50)]
    for name, shape in (("L-shape", L_SHAPE), ("Disc", L_SHAPE | DISC | {"exact": None})):
        problem = shape | {"parameters": {"a": 1}, "source": "-exp(-a*x^2)"}

        def together(problem: dict[str, Any] = problem) -> None:
            fdrun.run({"problem": problem, "sweep": {"a": values}})

        def apart(problem: dict[str, Any] = problem) -> None:
            for a in values:
                fdrun.run({"problem": problem | {"parameters": {"a": a}}})

        fdrun.run({"problem": problem})
        ours, theirs = timed(together)(), timed(apart)()
        work = f"{name}, default ladder, a sweep of 50 sources"
        yield faster(work, ours, "50 separate runs", theirs, 8)


def start_up() -> Rows:
    command = ["-m", "fdrun", "convergence", "--methods", "iim,mcl,mcq"]
    imports = ["-c", "import numpy, scipy.sparse.linalg, sympy, matplotlib.pyplot"]
    ours, theirs = side_by_side(lambda: process(command)[0], lambda: process(imports)[0], repeats=9)
    work = "`fdrun convergence --methods iim,mcl,mcq`, whole process"
    yield faster(work, ours, "importing NumPy, SciPy, SymPy and pyplot", theirs, 1 / 1.3)


def robin_ball() -> Rows:
    """It takes the release from the repository's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        compileall.compile_dir(Path(folder, "fdrun"), quiet=1)
        main = "import runpy; runpy.run_module('fdrun', run_name='__main__')"
        now, then = (
            ["-c", f"import sys; sys.path.insert(0, {path!r}); {main}", "solve", "case.yaml"]
            for path in (str(Path(fdrun.__file__).parents[1]), folder)
        )
        text = json.dumps(ROBIN_BALL)
        ours, theirs = side_by_side(lambda: process(now, text)[0], lambda: process(then, text)[0])
    work = "Ball with a Robin wall, default ladder, whole process"
    yield faster(work, ours, f"commit {RELEASE}", theirs, 2)


CASES = (measuring, sweep, start_up, robin_ball)
