"""Compare typed data with those that `exact` implies: a slip there is the usual lost order."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.errors import IllPosedError, Mistake
from fdrun.formulas.expression import walk
from fdrun.geometry.cut import INNER, Cut
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.kinds import Case, Elliptic, Heat

_TOLERANCE = 1e-8
_SERIES_TERMS = 8


def disagreements(case: Case, n: int) -> Iterator[Mistake]:
    problem, exact = case.problem, case.exact
    if exact is None or not isinstance(problem, Elliptic):
        return
    # `exact` need not be differentiable, or even defined, where the data are typed.
    with contextlib.suppress(IllPosedError):
        cut = problem.rough_cut(n)
        for compare in (_in_domain, _on_boundary, _on_interface):
            for t in _times(problem):
                with contextlib.suppress(IllPosedError):
                    yield from compare(problem, exact, cut, t)
        if isinstance(problem, Heat):
            yield from _at_start(problem, exact, cut)


def _compare(
    key: str, typed: Data, implied: Data, at: Callable[[Data], Floats], points: Floats, scale: float
) -> Iterator[Mistake]:
    if typed.key == "exact" or not points.size:
        return
    ours, theirs = at(typed), at(implied)
    worst = np.argmax(np.abs(ours - theirs))
    if abs(ours[worst] - theirs[worst]) > _TOLERANCE * max(largest(theirs), scale):
        opposite = largest(ours + theirs) <= _TOLERANCE * largest(theirs)
        yield (
            ("problem", *(int(part) if part.isdecimal() else part for part in key.split("."))),
            f"the typed {key.split('.')[0]} disagrees with 'exact': at "
            f"{show_point(points[:, worst])} it is {ours[worst]:.10g}, and 'exact' gives "
            f"{theirs[worst]:.10g}.{' Their signs are opposite.' * bool(opposite)} The typed value "
            "is used, so the errors will not converge. 'fdrun check' shows both formulas.",
        )


def _times(problem: Elliptic) -> list[float]:
    """An early time as well as the end, by when the data may have died away."""
    return sorted({problem.time / 70, problem.time})


def _scales(problem: Elliptic, exact: Data, cut: Cut) -> tuple[float, float, float]:
    """Typical sizes of u, of its slope, and of beta."""
    size = max(largest(exact.on(cut, t)) for t in _times(problem))
    beta = largest(problem.beta.on(cut)) * max(problem.axis_factors())
    return size, size / np.ptp(problem.box, axis=1).max(), beta


def _in_domain(problem: Elliptic, exact: Data, cut: Cut, t: float) -> Iterator[Mistake]:
    source = problem.source
    if source.key == "exact":
        return
    nodes = np.setdiff1d(np.flatnonzero(cut.unknown), cut.interface_nodes)
    points, side = cut.grid.points(nodes), cut.side.ravel()[nodes]
    _, slope, beta = _scales(problem, exact, cut)
    if isinstance(problem, Heat):
        implied = derived.heat_source(exact, problem.diffusivity)
    else:
        implied = derived.elliptic_source(exact, problem.beta, problem.sigma, problem.dimension)
    scale = 100 * beta * slope / np.ptp(problem.box, axis=1).max()
    yield from _compare(
        source.key, source, implied, lambda d: d.at(points, side, t=t), points, scale
    )


def _at_start(problem: Heat, exact: Data, cut: Cut) -> Iterator[Mistake]:
    points, initial = cut.grid.points(np.flatnonzero(cut.unknown)), problem.initial
    typed, parts = initial.at(points), walk(exact.inside.expr)
    series = any(part.op == "add" and len(part.args) >= _SERIES_TERMS for part in parts)
    # At t = 0 a truncated series is a few percent off, and more beside a jump or a wall.
    close = np.mean(np.abs(typed - exact.at(points))) <= 0.1 * np.mean(np.abs(typed))
    if not (close and (series or initial.branches)):
        yield from _compare("initial", initial, exact, lambda d: d.at(points), points, 0.0)


def _on_boundary(problem: Elliptic, exact: Data, cut: Cut, t: float) -> Iterator[Mistake]:
    boundary, (size, slope, _) = problem.boundary_of(cut), _scales(problem, exact, cut)
    a, b = boundary.coefficients()
    for condition, which in boundary.parts():
        yield from _compare(
            f"boundary.{problem.conditions.index(condition)}",
            condition.value,
            derived.boundary_value(exact, condition.a, condition.b, problem.dimension),
            functools.partial(boundary.evaluate, which=which, t=t),
            boundary.points[:, which],
            largest(a[which]) * size + largest(b[which]) * slope,
        )


def _on_interface(problem: Elliptic, exact: Data, cut: Cut, t: float) -> Iterator[Mistake]:
    c = cut.crossings[cut.crossings.on_interface & (cut.side.ravel()[cut.crossings.node] == INNER)]
    size, slope, beta = _scales(problem, exact, cut)

    def at(data: Data) -> Floats:
        return problem.jump(data, c.point, c.normal)

    flux = derived.flux(exact, problem.beta, problem.dimension)
    yield from _compare("jump.value", problem.jump_value, exact, at, c.point, size)
    yield from _compare("jump.flux", problem.jump_flux, flux, at, c.point, beta * slope)
