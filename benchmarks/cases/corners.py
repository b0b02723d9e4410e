"""Shapes with corners, which get patches: against graded finite elements, and as they grow."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks import peers
from benchmarks.measure import config, process, side_by_side, solve, timed
from benchmarks.rows import Rows, faster, show
from fdrun import threads
from fdrun.config.loading import load
from fdrun.geometry.grid import Grid
from fdrun.measures.measurement import Measurement

REFINED: Any = {"name": "lsq6", "refine": True}
L_SHAPE = {"box": [[0, 2], [0, 2]], "domain": "x < 1 or y < 1"}
CHALLENGE = {"problem": L_SHAPE | {"boundary": {"dirichlet": "x^2"}}, "probes": [[0.99, 0.99]]}
DRUM = {"problem": L_SHAPE | {"kind": "eigen", "count": 1}}
COAX = {
    "problem": {
        "box": [[-1, 1], [-1, 1]],
        "domain": "max(abs(x), abs(y)) > 0.5",
        "boundary": [{"dirichlet": 1, "where": "max(abs(x), abs(y)) < 0.75"}, {"dirichlet": 0}],
    }
}
WITHIN = 1e-9


def _one_number(case: dict[str, Any], name: str, n: int) -> float:
    """From the config to one quantity: the search for corners, the patches, the solve, and it."""
    experiment = load(case | {"methods": [REFINED], "ladder": [n]})
    variant = experiment.variant()
    problem = variant.case.problem
    method, grid = experiment.methods[0], Grid.over(problem.box, n)
    with threads.serial_blas():  # As in every run.
        solution = variant.case.solve(method, grid, experiment.solver)
        value = variant.quantities[name].compute(Measurement(problem, solution, variant.probes))
    assert value is not None
    return value


def _against(
    work: str, case: dict[str, Any], name: str, reference: float, rival: Callable[[], float]
) -> tuple[str, float, float]:
    """fdrun's grid is the first that is within the error, with the next, so that it is no luck."""

    def within(n: int) -> bool:
        return abs(_one_number(case, name, n) / reference - 1) <= WITHIN

    assert abs(rival() / reference - 1) <= WITHIN
    n = next(n for n in range(32, 128, 2) if within(n) and within(n + 2))
    ours, theirs = side_by_side(timed(lambda: _one_number(case, name, n)), timed(rival), repeats=11)
    return f"{work} to 1e-9 (`lsq6` refined, n = {n})", ours, theirs


def graded_elements() -> Rows:
    from benchmarks.peers import ngsolve_corners as peer

    contests = (
        ("L-shape, a probe", CHALLENGE, "probe_1", 1.026791926107, peer.challenge),
        ("Square coaxial line, its flow", COAX, "flux_1", 10.2340925694, peer.coax),
        ("L-shape, its first eigenvalue", DRUM, "eigenvalue_1", 9.639723844022, peer.drum),
    )
    targets = (peer.CHALLENGE, 1), (peer.COAX, 1 / 2), (peer.DRUM, 1 / 2)
    for contest, (setting, factor) in zip(contests, targets, strict=True):
        work, ours, theirs = _against(*contest)
        yield faster(work, ours, f"NGSolve ({setting})", theirs, factor)


def corner_command() -> Rows:
    options = ["--tolerance", "1e-9", "--no-plots"]
    command, text = ["-m", "fdrun", "solve", "case.yaml", *options], yaml.safe_dump(CHALLENGE)
    script = [str(Path(peers.__file__).with_name("ngsolve_corners.py"))]
    ours, theirs = side_by_side(lambda: process(command, text)[0], lambda: process(script)[0])
    work = f"`fdrun solve l-challenge {' '.join(options)}`, whole process"
    yield faster(work, ours, "an NGSolve script at three orders", theirs, 1 / 2.5)


def _cost(problem: dict[str, Any], n: int) -> tuple[int, float, float]:
    """A whole run's unknowns and seconds, and a process's peak bytes."""
    unknowns = solve(problem, REFINED, n).unknowns
    (seconds,) = side_by_side(timed(lambda: solve(problem, REFINED, n)), repeats=1)
    return unknowns, seconds, _peak(config(problem, REFINED, n))


def _peak(case: dict[str, Any]) -> float:
    run = ["-c", "import fdrun; fdrun.run(fdrun.load('case.yaml'))"]
    return process(run, yaml.safe_dump(case))[1]


def _growth(work: str, small: tuple[float, float], large: tuple[float, float], most: float) -> Rows:
    """Of seconds and peak bytes, less the bytes of a process that solves next to nothing."""
    idle = _peak(config(L_SHAPE | {"exact": "x"}, "mcq", 8))
    times, sizes = (small[0], large[0]), (small[1] - idle, large[1] - idle)
    shown = " to ".join(map(show, times)), " to ".join(f"{size / 1e6:.0f} MB" for size in sizes)
    for what, (before, after), text in zip(("time", "memory"), (times, sizes), shown, strict=True):
        ratio = after / before
        yield f"{work}, {what}", f"{text}: {ratio:.3g}×", f"at most {most:.3g}×", ratio <= most


def growth_with_patches() -> Rows:
    (few, *small), (many, *large) = (_cost(CHALLENGE["problem"], n) for n in (128, 1024))
    work = f"L-shape with patches, n = 128 to 1024, {few:,} to {many:,} unknowns"
    yield from _growth(work, small, large, many / few)


def _polygon(corners: int) -> dict[str, Any]:
    """Its corners are unevenly spaced, so that no two fans can share their factors."""
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, corners)
    angles = 2 * np.pi * (np.arange(corners) + shifts) / corners
    points = np.column_stack([np.cos(angles), np.sin(angles)]).round(6).tolist()
    data = {"source": -1, "boundary": {"dirichlet": 0}}
    return {"box": [[-1.1, 1.1], [-1.1, 1.1]], "domain": f"polygon({points})"} | data


def growth_with_corners() -> Rows:
    (_, *small), (_, *large) = (_cost(_polygon(corners), 64) for corners in (6, 60))
    yield from _growth("A polygon with patches, n = 64, 6 to 60 corners", small, large, 10)


CASES = (graded_elements, corner_command, growth_with_patches, growth_with_corners)
