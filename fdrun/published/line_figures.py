"""The 1D figures: those of the thesis, and the compact derivatives."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdrun.arrays import Floats
from fdrun.methods.ibm import KERNELS
from fdrun.published.bench import Bench, Solved
from fdrun.published.findings import Finding
from fdrun.report.figures.chart import BLUE, Curve, Lines, Style, style_of
from fdrun.report.figures.solutions import dots, exact_curves, lines, node_curve

_WIDTH = 0.1
"""The ε of the thesis's kernels."""


def _kernel(name: str, bench: Bench, config: str) -> Finding:
    x = np.linspace(-1, 1, 801)
    kernel: Callable[[Floats], Floats] = KERNELS[name]
    delta = kernel(x / _WIDTH) / _WIDTH
    panel = Lines("", ("x", "discrete delta function"), [Curve(x, delta, Style(BLUE))])
    caption = f"The width is {_WIDTH:g}, and the area is {np.trapezoid(delta, x):.4f}."
    return Finding(panels=[panel], caption=caption)


def _solution_panel(solved: Sequence[Solved]) -> Lines:
    case = solved[0].case
    computed = [
        node_curve(s.field, s.field.u, dots(style_of(s.method)), s.run.label) for s in solved
    ]
    return lines(case.equation.symbol, case.problem, [*exact_curves(case), *computed])


def _error_panel(solved: Sequence[Solved]) -> Lines:
    errors = ((s, s.field.error) for s in solved if s.field.error is not None)
    curves = [node_curve(s.field, error, style_of(s.method)) for s, error in errors]
    return lines("error", solved[0].case.problem, curves)


def _caption(solved: Sequence[Solved]) -> str:
    def error(s: Solved) -> str:
        return "round-off" if "max" in s.run.round_off else f"{(s.run.errors or {})['max']:.3e}"

    errors = "; ".join(f"{s.run.label} {error(s)}" for s in solved)
    return f"N = {solved[0].run.n}. Max error: {errors}."


def _solutions(n: int, methods: Any, bench: Bench, config: str) -> Finding:
    solved = bench.solve(config, n, methods=methods)
    panels, caption = [_solution_panel(solved)], _caption(solved)
    # The staircase's error would flatten the others, and round-off has no shape worth showing.
    shown = [s for s in solved if s.method.name != "mc" and "max" not in s.run.round_off]
    if shown:
        panels.append(_error_panel(shown))
        caption += " The error of mc is off the scale." * (len(shown) < len(solved))
    return Finding(panels=panels, caption=caption)


def _kink(bench: Bench, config: str) -> Finding:
    solved = bench.solve(config, 40)
    whole = _solution_panel(solved)
    near = replace(whole, title="near the load", window=((0.59, 0.73), (-0.113, -0.092)))
    return Finding(panels=[whole, near], caption=f"{_caption(solved)} ibm has the cosine kernel.")


def _on(n: int, methods: Any = None) -> Callable[[Bench, str], Finding]:
    return functools.partial(_solutions, n, methods)


FIGURES: dict[str, Callable[[Bench, str], Finding]] = {
    "thesis/figure-2.1": _on(30, ["iim"]),
    "thesis/figure-2.2": functools.partial(_kernel, "hat"),
    "thesis/figure-2.3": functools.partial(_kernel, "cosine"),
    "thesis/figure-2.4": _on(40, [{"name": "ibm", "kernel": "hat"}]),
    "thesis/figure-4.1": _kink,
    "thesis/figure-4.2": _on(120),
    "thesis/figure-4.3": _on(20),
    "thesis/figure-4.4": _on(100),
    "thesis/figure-4.5": _on(140),
    "thesis/figure-4.6": _on(20),
    "thesis/figure-4.7": _on(20),
    "thesis/figure-4.8": _on(20, ["mcl", "mcq", "iim"]),
    "thesis/figure-4.9": _on(20, ["mcl", "mcq", "iim"]),
    "compact/figure-3": _on(80),
    "compact/figure-4": _on(80),
}
