"""The figures on a disc: the pipe paper's, and the steep solution of Rojas Meza and others."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.grid import Grid
from fdrun.published.bench import Bench, Solved
from fdrun.published.catalogue import select
from fdrun.published.cells import compare
from fdrun.published.findings import Check, Finding
from fdrun.report.figures.chart import (
    COLOURS,
    GUIDE,
    ColourMap,
    Curve,
    Lines,
    Pattern,
    Relief,
    Style,
    style_of,
)
from fdrun.report.figures.solutions import field_map

_N = 32
"""The pipe paper's usual grid, h = 1/16."""
_MARKERS = "os^D"


def _exact(solved: Solved, x: Floats, y: Floats) -> Floats:
    assert solved.case.exact is not None
    return solved.case.exact.formula(1)([x, y])


def _nodes(solved: Solved) -> list[Floats]:
    return list(np.meshgrid(*solved.field.axes, indexing="ij"))


def _averages(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, _N)
    w = solved.field.u[np.isfinite(solved.field.u)]
    found = {
        f"mean over the {len(w)} nodes of the closed disc": (0.126, w.mean()),
        "maximum": (0.250, w.max()),
        "maximum over mean": (1.981, w.max() / w.mean()),
    }
    checks = [
        Check(what, f"{printed:.3f}", f"{value:.4f}", bool(abs(value - printed) <= 5e-4))
        for what, (printed, value) in found.items()
    ]
    note = (
        f"The averages are for N = {_N}. The paper's mean is a plain average of the nodes. fdrun's "
        f"mean_velocity is an integral, and is {solved.run.values['mean_velocity']:.4f} here; the "
        "true mean is 0.125."
    )
    return Finding(checks=checks, note=note)


def _sparsity(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, 12)
    problem = solved.case.problem
    system = solved.method.discretise(problem, problem.cut(Grid.over(problem.box, 12)))
    matrix = system.operator.matrix()
    size = matrix.shape[0]
    return Finding(
        checks=[Check("rows of the matrix", "109", str(size), size == 109)],
        panels=[Pattern("", size, *matrix.nonzero())],
        caption=f"N = 12. The {matrix.nnz} entries that are not zero are black.",
    )


def _contour_map(title: str, solved: Solved, w: Floats) -> ColourMap:
    return replace(field_map(title, solved.case.problem, w), limits=(0, 0.25))


def _contours(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, _N)
    exact = _exact(solved, *_nodes(solved))
    panels = [
        _contour_map("computed", solved, solved.field.u),
        _contour_map("exact", solved, exact),
    ]
    return Finding(panels=panels, caption=f"N = {_N}.")


def _profile(solved: Solved, style: Style, label: str) -> list[Curve]:
    x = np.linspace(-1, 1, 201)
    return [
        Curve(x, _exact(solved, x, 0 * x), Style(style.colour)),
        Curve(
            solved.field.axes[0],
            solved.field.u[:, _N // 2],
            replace(style, line="", filled=False),
            label,
        ),
    ]


def _surface(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, _N)
    r, angle = np.meshgrid(np.linspace(0, 1, 25), np.linspace(0, 2 * np.pi, 73))
    x, y = r * np.cos(angle), r * np.sin(angle)
    dots = np.array([*_nodes(solved), solved.field.u])[:, np.isfinite(solved.field.u)]
    profile = Lines("y = 0", ("x", "velocity w"), _profile(solved, Style(COLOURS[0], "o"), ""))
    caption = f"N = {_N}. The surface and the line are exact; the dots are computed."
    return Finding(panels=[Relief("", x, y, _exact(solved, x, y), dots), profile], caption=caption)


def _errors(bench: Bench, config: str) -> Finding:
    panels = []
    for n in (_N, 2 * _N):
        [solved] = bench.solve(config, n)
        assert solved.field.error is not None
        panels.append(_contour_map(f"velocity, h = 1/{n // 2}", solved, solved.field.u))
        error = np.abs(solved.field.error)
        panels.append(
            field_map(f"|error|, h = 1/{n // 2}", solved.case.problem, error, contours=False)
        )
    return Finding(panels=panels, caption="The error is largest next to the wall.")


def _refinement(bench: Bench, config: str) -> Finding:
    columns: dict[str, list[float]] = {}
    for table in select(["pipe/1", "pipe/2"]):
        for cell in compare(table, bench):
            columns.setdefault(cell.printed.measure, []).append(cell.computed or np.nan)
    errors, ladder = columns.pop("l2_rel"), [8, 16, 32, 64]
    n, style = np.array([8, 40, 64]), style_of(bench.solve(config, _N)[0].method)
    guides = [Curve(n, errors[0] / 2 * (8 / n) ** p, GUIDE, note=f"order {p}") for p in (2, 3)]
    names = ("condition number", "Jacobi iterations", "Gauss-Seidel iterations")
    counts = [
        Curve(ladder, column, Style(colour, marker), name)
        for column, colour, marker, name in zip(
            columns.values(), COLOURS, "o^D", names, strict=False
        )
    ]
    panels = [
        Lines(
            "", ("N", "relative L2 error"), [*guides, Curve(ladder, errors, style)], True, ladder
        ),
        Lines("", ("N", ""), counts, True, ladder),
    ]
    return Finding(panels=panels, caption="The error follows order 2, not the paper's order 3.")


def _sweep(key: str, values: list[float], bench: Bench, config: str) -> Finding:
    solved = bench.solve(config, _N, f"sweep.{key}={values}")
    curves = []
    for one, colour, marker in zip(solved, COLOURS, _MARKERS, strict=False):
        label = f"{key.replace('_', ' ')} {one.run.parameters[key]:g}"
        curves += _profile(one, Style(colour, marker, size=4.5), label)
    caption = f"N = {_N}, along y = 0. Lines are exact; markers are computed."
    return Finding(panels=[Lines("", ("x", "velocity w"), curves)], caption=caption)


def _crater(bench: Bench, config: str) -> Finding:
    [solved] = bench.solve(config, 82, methods=["compact4"])
    field, (x, y) = solved.field, _nodes(solved)
    above = field_map("u, from above", solved.case.problem, field.u)
    surface = Relief("u", x, y, np.nan_to_num(field.u))
    return Finding(panels=[surface, above], caption="compact4, N = 82. u is 0 outside the circle.")


FIGURES: dict[str, Callable[[Bench, str], Finding]] = {
    "pipe/averages": _averages,
    "pipe/figure-4": _sparsity,
    "pipe/figure-5": _contours,
    "pipe/figure-6": _surface,
    "pipe/figure-7": _errors,
    "pipe/figure-8": _refinement,
    "pipe/figure-9": functools.partial(_sweep, "pressure_gradient", [-0.1, -0.2, -0.4, -0.8]),
    "pipe/figure-10": functools.partial(_sweep, "viscosity", [0.1, 0.05, 0.025, 0.0125]),
    "jump2d/figure-1": _crater,
}
