"""The figures of Ayres's report: a hot square that cools between cold walls."""

import functools
from collections.abc import Callable

import numpy as np

from fdrun.arrays import Floats
from fdrun.published.bench import Bench, Solved
from fdrun.published.findings import Check, Finding
from fdrun.report.figures.chart import Relief
from fdrun.report.figures.solutions import field_map

_N = 40
"""h = 0.05, and the configs' time step h/10 is the report's k = 0.005."""
_AS_REPORTED = "problem.initial_sampling=point"
_HOT = 10.0
_NOTHING_LEFT = 1e-9
_NOTE = (
    "The report puts 10 on the nodes of the initial jump, which widens the square and costs an "
    "order; the figures do the same. The checks start from cell averages. Each requires less than "
    "half the difference that h = 0.1 gives, or less than 1e-9."
)


def _surface(solved: Solved, u: Floats) -> Relief:
    x, y = np.meshgrid(*solved.field.axes, indexing="ij")
    return Relief("u", x, y, u, limits=(0, _HOT))


def _initial(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, _N, _AS_REPORTED)
    assert solved.field.snapshots is not None
    caption = f"u = {_HOT:g} on the closed square of side 1, and 0 around it."
    return Finding(panels=[_surface(solved, solved.field.snapshots[0])], caption=caption)


def _later(settings: tuple[str, ...], bench: Bench, config: str) -> Finding:
    [reported] = bench.solve(config, _N, *settings, _AS_REPORTED)
    [coarse], [averaged] = (bench.solve(config, n, *settings) for n in (_N // 2, _N))
    field = reported.field
    assert field.error is not None
    sampled, before, after = (
        (s.run.errors or {})["max"] or 0.0 for s in (reported, coarse, averaged)
    )
    bound = max(before / 2, _NOTHING_LEFT)
    check = Check("max difference from the series", f"< {bound:.2e}", f"{after:.2e}", after < bound)
    caption = (
        f"u(0, 0) = {field.u[_N // 2, _N // 2]:.4f}. The largest difference from the series is "
        f"{sampled:.2e} with the report's sampling of the jump, and {after:.2e} with cell averages."
    )
    error = field_map("u minus the series", reported.case.problem, field.error, signed=True)
    return Finding(
        checks=[check],
        panels=[_surface(reported, field.u), error],
        caption=caption,
        note=_NOTE,
    )


def _with(*settings: str) -> Callable[[Bench, str], Finding]:
    return functools.partial(_later, settings)


FIGURES: dict[str, Callable[[Bench, str], Finding]] = {
    "adi/figure-1": _initial,
    "adi/figure-2": _with(),
    "adi/figure-3": _with("problem.end_time=1"),
    "adi/figure-4": _with("problem.end_time=5"),
    "adi/figure-5": _with("sweep.a2=[0.05]"),
    "adi/figure-6": _with("sweep.a2=[0.01]"),
    "adi/figure-7": _with("sweep.a2=[0.001]"),
    "adi/figure-8": _with(),
    "adi/figure-9": _with(),
    "adi/figure-10": _with("problem.end_time=1"),
    "adi/figure-11": _with(),
}
