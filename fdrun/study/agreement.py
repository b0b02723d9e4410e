"""Compare typed data with those that `exact` implies. A slip there is what usually loses an order."""

from collections.abc import Callable, Iterator

import numpy as np

from fdrun.arrays import Floats, largest, show_point
from fdrun.config.validation import Mistake
from fdrun.errors import IllPosedError
from fdrun.geometry.cut import INNER, Cut
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.kinds import Case, Elliptic, Heat
from fdrun.study.wellposed import rough_cut

_TOLERANCE = 1e-8


def disagreements(case: Case, n: int) -> Iterator[Mistake]:
    problem, exact = case.problem, case.exact
    if exact is None or not isinstance(problem, Elliptic):
        return
    cut = rough_cut(problem, n)
    for compare in (_in_domain, _on_boundary, _on_interface):
        try:
            yield from compare(problem, exact, cut)
        except IllPosedError:  # `exact` need not be differentiable where the data are typed.
            continue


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


def _scales(problem: Elliptic, exact: Data, cut: Cut) -> tuple[float, float, float]:
    """Typical sizes of u, of its slope, and of beta."""
    size = max(largest(exact.on(cut, t)) for t in {problem.time, problem.time / 7})
    beta = largest(problem.beta.on(cut)) * max(problem.axis_factors())
    return size, size / np.ptp(problem.box, axis=1).max(), beta


def _in_domain(problem: Elliptic, exact: Data, cut: Cut) -> Iterator[Mistake]:
    nodes = np.setdiff1d(np.flatnonzero(cut.unknown), cut.interface_nodes)
    points, side = cut.grid.points(nodes), cut.side.ravel()[nodes]
    size, slope, beta = _scales(problem, exact, cut)
    if isinstance(problem, Heat):
        implied = derived.heat_source(exact, problem.diffusivity)
    else:
        implied = derived.elliptic_source(exact, problem.beta, problem.sigma, problem.dimension)
    scale = 100 * beta * slope / np.ptp(problem.box, axis=1).max()
    key = problem.source.key
    yield from _compare(
        key, problem.source, implied, lambda d: d.at(points, side, t=problem.time), points, scale
    )
    if isinstance(problem, Heat):
        # A series for data with a jump is a percent or so off at t = 0, and more beside the jump.
        off = np.abs(problem.initial.at(points) - exact.at(points))
        if not problem.initial.branches or np.median(off) > 0.02 * largest(
            problem.initial.at(points)
        ):
            yield from _compare(
                "initial", problem.initial, exact, lambda d: d.at(points), points, size
            )


def _on_boundary(problem: Elliptic, exact: Data, cut: Cut) -> Iterator[Mistake]:
    boundary, (size, slope, _) = problem.boundary_of(cut), _scales(problem, exact, cut)
    a, b = boundary.coefficients()
    for condition, which in boundary.parts():
        yield from _compare(
            f"boundary.{problem.conditions.index(condition)}",
            condition.value,
            derived.boundary_value(exact, condition.a, condition.b, problem.dimension),
            lambda data, which=which: boundary.evaluate(data, which, problem.time),  # type: ignore[misc]
            boundary.points[:, which],
            largest(a[which]) * size + largest(b[which]) * slope,
        )


def _on_interface(problem: Elliptic, exact: Data, cut: Cut) -> Iterator[Mistake]:
    c = cut.crossings[cut.crossings.on_interface & (cut.side.ravel()[cut.crossings.node] == INNER)]
    size, slope, beta = _scales(problem, exact, cut)

    def at(data: Data) -> Floats:
        return problem.jump(data, c.point, c.normal)

    flux = derived.flux(exact, problem.beta, problem.dimension)
    yield from _compare("jump.value", problem.jump_value, exact, at, c.point, size)
    yield from _compare("jump.flux", problem.jump_flux, flux, at, c.point, beta * slope)
