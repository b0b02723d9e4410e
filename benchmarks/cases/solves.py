"""Single solves, against peers and against each other."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyamg
import scipy.fft
from scipy import sparse
from scipy.optimize import brentq

import fdrun
from benchmarks.measure import config, peak_memory, process, seconds_of, side_by_side, solve, timed
from benchmarks.peers import Timing
from benchmarks.rows import Rows, faster

DISC = {"box": [[-1.1, 1.1], [-1.1, 1.1]], "domain": "r < 1", "exact": "cos(x + y)"}
BALL = DISC | {"box": [[-1.1, 1.1], [-1.1, 1.1], [-1.1, 1.1]]}


def _pyamg(problem: Any, n: int) -> Callable[[], float]:
    """Set-up and solve on fdrun's matrix, at the loosest tolerance that keeps the error to 1%."""
    system = fdrun.assemble(fdrun.load(config(problem, "mcq", n)), n)
    # With a unit diagonal the residual is not swamped by the rows next to the wall.
    scale = sparse.diags_array(1 / system.matrix.diagonal())
    matrix, b = sparse.csr_array(scale @ system.matrix), scale @ system.right_side
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    exact, wanted = np.cos(system.points[:, :2].sum(axis=1)), solve(problem, "mcq", n).errors["max"]
    hierarchy = pyamg.ruge_stuben_solver(matrix)
    for tolerance in 10.0 ** -np.arange(6, 15):
        error = np.abs(hierarchy.solve(b, tol=tolerance, accel="bicgstab") - exact).max()
        if abs(error / wanted - 1) < 0.01:
            break
    return timed(lambda: pyamg.ruge_stuben_solver(matrix).solve(b, tol=tolerance, accel="bicgstab"))


def disc() -> Rows:
    n, work = 2048, "Disc, `mcq`, n = 2048"
    source = np.random.default_rng(0).random((n - 1, n - 1))
    line = 2 * np.cos(np.pi * np.arange(1, n) / n) - 2
    eigenvalues = line[:, None] + line

    def transform() -> None:
        modes = scipy.fft.dstn(source, 1, workers=2)
        modes /= eigenvalues
        scipy.fft.idstn(modes, 1, workers=2, overwrite_x=True)

    ours, amg, box = side_by_side(
        seconds_of(DISC, "mcq", n), _pyamg(DISC, n), timed(transform), repeats=3
    )
    yield faster(work, ours, "pyamg", amg, 10)
    yield faster(work, ours, "sine transform", box, 1 / 8)
    peak = peak_memory(DISC, "mcq", n)
    yield f"{work}, whole process", f"{peak / 1e6:.0f} MB", "under 600 MB", peak < 600e6


def growth() -> Rows:
    sizes, work = (1024, 4096), "Disc, `mcq`, n = 1024 to 4096"
    unknowns = np.array([solve(DISC, "mcq", n).unknowns for n in sizes])
    times = side_by_side(*(seconds_of(DISC, "mcq", n) for n in sizes), repeats=3) / unknowns
    base = peak_memory(DISC, "mcq", 64, "multigrid")
    memory = [peak_memory(DISC, "mcq", n) - base for n in sizes] / unknowns
    for what, (small, large), unit in (("time", times * 1e9, "ns"), ("memory", memory, "bytes")):
        found = f"{small:.0f} to {large:.0f} {unit}: {large / small - 1:+.0%}"
        yield f"{work}, {what} per unknown", found, "at most +25%", large <= 1.25 * small


def ball() -> Rows:
    ours, amg = side_by_side(seconds_of(BALL, "mcq", 128), _pyamg(BALL, 128), repeats=3)
    yield faster("Ball, `mcq`, n = 128", ours, "pyamg", amg, 8)
    peak = peak_memory(BALL, "mcq", 256)
    yield "Ball, `mcq`, n = 256, whole process", f"{peak / 1e9:.2f} GB", "under 2 GB", peak < 2e9


def high_order() -> Rows:
    methods = ("mcq", "lsq4", "lsq6")
    second, *higher = side_by_side(
        *(seconds_of(DISC, method, 1024) for method in methods), repeats=9
    )
    for method, seconds, most in zip(methods[1:], higher, (6, 5), strict=True):
        yield faster(f"Disc, `{method}`, n = 1024", seconds, "`mcq`", second, 1 / most)


def contrast() -> Rows:
    problems = [
        {"preset": "star-stiff-inclusion", "beta": {"inside": 10.0**k}} for k in range(-4, 5, 2)
    ]
    most = [
        max(solve(problem, "lsq4", n, "multigrid").solver.iterations for problem in problems)
        for n in (128, 256, 512, 1024)
    ]
    work = "Star interface, `lsq4`, contrast 1e-4 to 1e4, n = 128, 256, 512, 1024"
    yield (
        work,
        f"at most {', '.join(map(str, most))} iterations",
        "at most 40, not growing",
        max(most) <= 40 and most[-1] <= 1.1 * most[0],
    )


def inclusions() -> Rows:
    """A hundred discs, against one wavy inclusion with the same perimeter. The whole run counts."""
    centres = np.linspace(-0.9, 0.9, 10)
    discs = [f"hypot(x - ({x:.1f}), y - ({y:.1f})) < 0.04" for x in centres for y in centres]
    angle = np.linspace(0, 2 * np.pi, 100_000)

    def excess(height: float) -> float:
        radius, slope = 0.65 + height * np.cos(22 * angle), 22 * height * np.sin(22 * angle)
        return 2 * np.pi * (np.hypot(radius, slope).mean() - 100 * 0.04)

    wavy = f"r < 0.65 + {brentq(excess, 0, 0.3):.6f}*cos(22*theta)"

    def whole_run(regions: list[str]) -> Callable[[], float]:
        materials = [{"where": where, "beta": 10} for where in regions]
        problem = {
            "box": [[-1, 1], [-1, 1]],
            "materials": materials,
            "boundary": {"dirichlet": "x"},
        }
        return timed(lambda: solve(problem, "lsq4", 400))

    shapes = [wavy], [" or ".join(discs)], discs
    one, *many = side_by_side(*map(whole_run, shapes), repeats=3)
    for form, seconds in zip(("one material", "a hundred materials"), many, strict=True):
        work = f"A hundred inclusions as {form}, `lsq4`, n = 400, whole run"
        yield faster(work, seconds, "one of the same perimeter", one, 1 / 3)


def _time_to(
    error: float, name: str, problem: Any, peer: str, rival: Callable[[], Timing], factor: float
) -> Rows:
    """fdrun's best setting is searched for too: the smallest grid, with the faster solver."""
    n = next(n for n in range(20, 200) if solve(problem, "lsq6", n).errors["max"] <= error)
    timing = rival()
    assert timing.error <= error
    ours = [seconds_of(problem, "lsq6", n, solver) for solver in ("direct", "multigrid")]
    *times, theirs = side_by_side(*ours, lambda: rival().seconds, repeats=15)
    work = f"Time to {error:.0e} on the {name} (`lsq6`, n = {n})".replace("e-0", "e-")
    yield faster(work, min(times), f"{peer} ({timing.setting})", theirs, factor)


def fitted_elements() -> Rows:
    from benchmarks.peers import ngsolve_fitted

    yield from _time_to(1e-6, "star", "star", "NGSolve", ngsolve_fitted.star, 1 / 1.5)
    yield from _time_to(1e-10, "disc", DISC, "NGSolve", ngsolve_fitted.disc, 1 / 3.5)


def unfitted_elements() -> Rows:
    from benchmarks.peers.ngsxfem_unfitted import star_interface

    yield from _time_to(1e-8, "star interface", "star-soft-inclusion", "ngsxfem", star_interface, 1)


def heat() -> Rows:
    from benchmarks.peers import pypde_heat

    def problem(steps: int) -> dict[str, Any]:
        exact = "exp(-2*pi^2*t)*sin(pi*x)*sin(pi*y)"
        data = {"exact": exact, "source": 0, "boundary": {"dirichlet": 0}}
        return {
            "kind": "heat",
            "box": [[0, 1], [0, 1]],
            "end_time": 0.1,
            "time_step": 0.1 / steps,
        } | data

    # The fewest steps, in tens, that match the error of the peer.
    wanted, steps = pypde_heat.heat().error, 200
    while solve(problem(steps - 10), "adi", 256).errors["max"] <= wanted:
        steps -= 10
    contenders = seconds_of(problem(steps), "adi", 256), lambda: pypde_heat.heat().seconds
    ours, theirs = side_by_side(*contenders, repeats=3)
    yield faster(
        f"Heat, 256 × 256, error {wanted:.1e} (`adi`, {steps} steps)", ours, "py-pde", theirs, 20
    )


def cooling_disc() -> Rows:
    """A disc at 1 whose rim is held at 0. The Bessel series gives its centre at t = 0.1."""
    data = {"initial": 1, "boundary": {"dirichlet": 0}, "end_time": 0.1, "times": []}
    disc = {"kind": "heat", "box": DISC["box"], "domain": "r < 1"} | data

    def at_centre(problem: dict[str, Any], n: int) -> fdrun.Run:
        return fdrun.run(fdrun.load(config(problem, "lsq6", n) | {"probes": [[0, 0]]})).runs[0]

    def reaches(problem: dict[str, Any], n: int) -> bool:
        return bool(abs(at_centre(problem, n).probes[0] - 0.84835511332531) <= 1e-8)

    n = next(n for n in range(32, 128, 4) if reaches(disc, n))
    stepped = (disc | {"time_step": 0.1 / steps} for steps in range(1000, 10_000, 200))
    fixed = next(problem for problem in stepped if reaches(problem, n))
    ours, theirs = side_by_side(
        lambda: at_centre(disc, n).seconds, lambda: at_centre(fixed, n).seconds
    )
    yield faster(f"Cooling disc to 1e-8 (`lsq6`, n = {n})", ours, "Crank-Nicolson", theirs, 20)


def two_cores() -> Rows:
    """The sweep changes the matrix. One of the data alone would share its factors."""
    problem = DISC | {"parameters": {"k": 1}, "sigma": "k"}
    sweep = {"sweep": {"k": [1 + k / 10 for k in range(12)]}}
    text = json.dumps(config(problem, "lsq4", 380, "direct") | sweep)
    command = ["-m", "fdrun", "convergence", "case.yaml", "--no-plots", "--jobs"]
    two, one = side_by_side(*(lambda j=j: process([*command, j], text)[0] for j in "21"), repeats=3)
    yield faster(
        "A sweep of 12 runs of about a second, `--jobs 2`, whole process",
        two,
        "`--jobs 1`",
        one,
        1.6,
    )


CASES = (
    disc,
    growth,
    ball,
    high_order,
    contrast,
    inclusions,
    fitted_elements,
    unfitted_elements,
    heat,
    cooling_disc,
    two_cores,
)
