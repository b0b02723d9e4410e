"""Compare typed data with those that `exact` implies: a slip there is the usual lost order."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.errors import IllPosedError, Mistake, in_problem
from fdrun.formulas.expression import walk
from fdrun.geometry.cut import Cut
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem

_TOLERANCE = 1e-8
_SERIES_TERMS = 8


def disagreements(
    problem: Problem, exact: Data, source: Data, implied_source: Data, n: int
) -> Iterator[Mistake]:
    """`source` is the source as it was typed, and `implied_source` what it should be."""
    in_domain = functools.partial(_in_domain, source, implied_source)
    # `exact` need not be differentiable, or even defined, where the data are typed.
    with contextlib.suppress(IllPosedError):
        cut = problem.rough_cut(n)
        for compare in (in_domain, _on_boundary, _on_interface):
            for t in _times(problem):
                with contextlib.suppress(IllPosedError):
                    yield from compare(problem, exact, cut, t)


def _same_key(key: str, point: int) -> str:
    return key


def _compare(
    keys: Callable[[int], str],
    typed: Data,
    implied: Data,
    at: Callable[[Data], Floats],
    points: Floats,
    scale: float,
) -> Iterator[Mistake]:
    """`keys` gives the key that was typed for each point."""
    if typed.key == derived.EXACT or not points.size:
        return
    ours, theirs = at(typed), at(implied)
    worst = int(np.argmax(np.abs(ours - theirs)))
    if abs(ours[worst] - theirs[worst]) > _TOLERANCE * max(largest(theirs), scale):
        opposite = largest(ours + theirs) <= _TOLERANCE * largest(theirs)
        yield (
            in_problem(keys(worst)),
            f"the typed {typed.key} disagrees with 'exact': at "
            f"{show_point(points[:, worst])} it is {ours[worst]:.10g}, and 'exact' gives "
            f"{theirs[worst]:.10g}.{' Their signs are opposite.' * bool(opposite)} The typed value "
            "is used, so the errors will not converge. 'fdrun check' shows both formulas.",
        )


def _times(problem: Problem) -> list[float]:
    """An early time as well as the end, by when the data may have died away."""
    return sorted({problem.time / 70, problem.time})


def _scales(problem: Problem, exact: Data, cut: Cut) -> tuple[float, float, float]:
    """Typical sizes of u, of its slope, and of beta."""
    size = max(largest(exact.on(cut, t)) for t in _times(problem))
    beta = largest(problem.beta.on(cut)) * max(problem.axis_factors)
    return size, size / np.ptp(problem.box, axis=1).max(), beta


def _in_domain(
    source: Data, implied: Data, problem: Problem, exact: Data, cut: Cut, t: float
) -> Iterator[Mistake]:
    if source.key == derived.EXACT:
        return
    nodes = np.setdiff1d(np.flatnonzero(cut.unknown), cut.interface_nodes)
    points, side = cut.grid.points(nodes), cut.side.ravel()[nodes]
    _, slope, beta = _scales(problem, exact, cut)
    scale = 100 * beta * slope / np.ptp(problem.box, axis=1).max()

    def at(data: Data) -> Floats:
        return data.at(points, side, t=t)

    yield from _compare(lambda k: source.key_of(side[k]), source, implied, at, points, scale)


def initial_disagreements(
    problem: Problem, exact: Data, initial: Data, n: int
) -> Iterator[Mistake]:
    with contextlib.suppress(IllPosedError):
        cut = problem.rough_cut(n)
        nodes = np.flatnonzero(cut.unknown)
        points, side = cut.grid.points(nodes), cut.side.ravel()[nodes]

        def at(data: Data) -> Floats:
            return data.at(points, side)

        parts = (part for formula in exact.distinct for part in walk(formula.expr))
        series = any(part.op == "add" and len(part.args) >= _SERIES_TERMS for part in parts)
        # At t = 0 a truncated series is a few percent off, and more beside a jump or a wall.
        close = np.mean(np.abs(at(initial) - at(exact))) <= 0.1 * np.mean(np.abs(at(initial)))
        if not (close and (series or initial.branches)):
            yield from _compare(lambda k: initial.key_of(side[k]), initial, exact, at, points, 0.0)


def _on_boundary(problem: Problem, exact: Data, cut: Cut, t: float) -> Iterator[Mistake]:
    boundary, (size, slope, _) = problem.boundary_of(cut), _scales(problem, exact, cut)
    a, b = boundary.coefficients()
    for condition, which in boundary.parts():
        if condition.implied:
            continue
        yield from _compare(
            functools.partial(_same_key, f"boundary.{problem.conditions.index(condition)}"),
            condition.value,
            derived.boundary_value(exact, condition.a, condition.b, problem.dimension),
            functools.partial(boundary.evaluate, which=which, t=t),
            boundary.points[:, which],
            largest(a[which]) * size + largest(b[which]) * slope,
        )


def _on_interface(problem: Problem, exact: Data, cut: Cut, t: float) -> Iterator[Mistake]:
    if problem.partition.count == 1:
        return
    coupling, interface = problem.coupling, problem.interface_of(cut)
    size, slope, beta = _scales(problem, exact, cut)
    flux = derived.flux(exact, problem.beta, problem.dimension)
    implied = replace(coupling, values=exact, fluxes=flux, contact_fluxes=flux)
    outwards = np.where(interface.side < interface.beyond, 1, -1)

    def value_jump(data: Data) -> Floats:
        chosen = coupling if data is coupling.values else implied
        return np.asarray(outwards * replace(interface, coupling=chosen).jumps(t)[0])

    def flux_jump(data: Data) -> Floats:
        return interface.difference(data, t)

    points = interface.points
    yield from _compare(lambda k: "jump.value", coupling.values, exact, value_jump, points, size)
    yield from _compare(
        lambda k: "jump.flux", coupling.fluxes, flux, flux_jump, points, beta * slope
    )
