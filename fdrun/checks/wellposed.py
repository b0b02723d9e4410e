"""Whether a problem has one solution, and whether the grids can see it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats, Ints, largest, show_point
from fdrun.checks.resolution import find_jump
from fdrun.config.experiment import Variant
from fdrun.drivers.steady import floating_pieces
from fdrun.errors import IllPosedError, Mistake, SolveError
from fdrun.geometry.blocks import Blocks
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.geometry.quadrature import Rule, Surface
from fdrun.geometry.region import OUTSIDE, Region
from fdrun.measures.integrals import sides_at
from fdrun.methods import METHODS
from fdrun.problems.boundary import Boundary
from fdrun.problems.data import Data
from fdrun.problems.kinds import Derivative, Elliptic, Heat, Problem
from fdrun.solvers.direct import factorise

_CHEAP_NODES = 300_000
"""Larger grids are checked by their own runs, which make the same evaluations."""
_MOST_NODES = 100_000_000
_RESONANCE_GRIDS = {1: (200, 20_000), 2: (80, 240), 3: (20, 20)}
"""The least and the most intervals, by dimension."""


def check_problem(variant: Variant, ladder: tuple[int, ...]) -> Iterator[Mistake]:
    problem, exact = variant.case.problem, variant.case.exact
    grids = [Grid.over(problem.box, n) for n in ladder]
    cheap = [grid for grid in grids if grid.size <= _CHEAP_NODES]
    cuts = [problem.cut(grid) for grid in cheap] or [problem.rough_cut(ladder[0])]
    outside = cuts[0].region.locate(variant.probes, 4 * grids[0].roundoff) == OUTSIDE
    for k in np.flatnonzero(outside):
        point = show_point(variant.probes[:, k])
        yield ("probes", int(k)), f"{point} is outside the domain. Move it inside, or remove it."
    for cut in cuts:
        for data in (*_volume_data(problem), *filter(None, [exact])):
            data.on(cut, problem.time)
        if isinstance(problem, Heat):
            problem.initial.on(cut, 0.0)
        if isinstance(problem, Elliptic):
            _check_edges(problem, cut)
    if isinstance(problem, Derivative) and not (cuts[-1].side == 1).any():
        raise IllPosedError(
            "no node lies inside the domain. Check it, or use finer grids.", "domain"
        )
    if isinstance(problem, Elliptic):
        yield from _check_conditions(problem, cuts[-1])
        if jump := find_jump(problem.beta, cuts[-1]):
            raise IllPosedError(
                f"{jump}, which is not on an interface. Give the region as 'interface', and write "
                "'beta: {inside: ..., outside: ...}'.",
                "beta",
            )
        if not isinstance(problem, Heat):
            _check_balance(problem, cuts[-1])
            _check_resonance(problem, cuts[-1])


def _volume_data(problem: Problem) -> list[Data]:
    if isinstance(problem, Derivative):
        return [replace(problem.function, outside=problem.function.outside * 0)]
    assert isinstance(problem, Elliptic)
    return [problem.beta, problem.sigma, problem.source]


def _check_edges(problem: Elliptic, cut: Cut) -> None:
    boundary = problem.boundary_of(cut)
    boundary.values(problem.time)
    # beta may vanish on a Neumann wall, as it does on the axis of a cylinder.
    boundary.evaluate(problem.beta, boundary.coefficients()[1] == 0)
    c = cut.crossings[cut.crossings.on_interface]
    outwards = np.where(cut.side.ravel()[c.node] == 1, 1, -1) * c.normal
    for data in (problem.beta, problem.jump_value, problem.jump_flux) if len(c) else ():
        problem.jump(data, c.point, outwards)


def _rules(
    problem: Elliptic, cut: Cut, points: int, volume: bool
) -> Iterator[tuple[Rule, Surface]]:
    """Quadrature that follows every edge across which the data may jump."""
    blocks = Blocks(problem.coarse_grid(), 1 + (problem.dimension < 3))
    regions: list[Region | None] = [cut.region, cut.interface]
    regions += [condition.where for condition in problem.conditions]
    for data in (problem.source, problem.jump_flux, *(c.value for c in problem.conditions)):
        regions += data.jumps() if volume else []
    state = blocks.survey(cut.region)
    return blocks.rules(
        list(filter(None, regions)), state != OUTSIDE if volume else state == 0, points
    )


def _boundary(problem: Elliptic, cut: Cut, surface: Surface) -> tuple[Rule, Boundary]:
    edge = surface.edge_of(cut.region, cut.grid.roundoff)
    points = edge.rule.points
    return edge.rule, problem.boundary(points, edge.normal, sides_at(cut, points))


def _check_conditions(problem: Elliptic, cut: Cut) -> Iterator[Mistake]:
    """Every stretch of the boundary has a condition, and every condition has a stretch."""
    if not any(condition.where for condition in problem.conditions):
        return
    used = set(problem.boundary_of(cut).chosen.tolist())
    seen = set(used)
    for _, surface in _rules(problem, cut, 2, volume=False):
        used |= set(_boundary(problem, cut, surface)[1].chosen.tolist())
    for k, condition in enumerate(problem.conditions):
        if condition.where and k not in used:
            yield (
                ("problem", "boundary", k, "where"),
                "it holds nowhere on the boundary that is left for it, so the condition has no "
                "effect. On the region's own edge < fails and <= holds: widen it, or remove it.",
            )
        elif (
            condition.where
            and k not in seen
            and cut.grid.size * 2**problem.dimension <= _CHEAP_NODES
        ):
            yield (
                ("problem", "boundary", k, "where"),
                "no grid line crosses the stretch of boundary that it selects. Use finer grids.",
            )


def _check_balance(problem: Elliptic, cut: Cut) -> None:
    """With only Neumann data, the source must equal what flows out: ∫f = ∮β du/dn - ∫[β du/dn]."""
    held = np.flatnonzero(~cut.crossings.on_interface)[
        problem.boundary_of(cut).coefficients()[0] != 0
    ]
    floating = floating_pieces(cut, held, problem.sigma.on(cut))
    if not floating:
        return
    rough, fine = (
        _budget(problem, cut, points) for points in ((4, 5) if problem.dimension < 3 else (2, 3))
    )
    for piece in floating:
        source, outflow, size = fine[:, piece]
        doubt = 10 * largest((fine - rough)[:2, piece])
        if abs(source - outflow) > 1e-7 * size + doubt:
            point = show_point(cut.grid.points(np.flatnonzero(cut.pieces == piece)[:1]))
            where = f"the piece of the domain at {point}" if cut.pieces.max() > 1 else "the domain"
            raise IllPosedError(
                f"no solution exists: {where} has only Neumann conditions, and they do not balance "
                f"the source. The source integrates to {source:.6g} and the flux out to "
                f"{outflow:.6g}, a mismatch of {abs(source - outflow):.6g}. Change one of them, or "
                "add a Dirichlet or Robin condition.",
                "boundary",
            )


def _budget(problem: Elliptic, cut: Cut, points: int) -> Floats:
    """For each piece: the source's integral, the flux out, and the integral of their sizes."""
    count = cut.pieces.max() + 1
    budget = np.zeros((3, count))

    def enter(row: int, rule: Rule, density: Floats) -> None:
        piece: Ints = np.ones(len(density), dtype=np.intp)
        if count > 2:
            nodes = nearest_unknowns(cut, rule.points, sides_at(cut, rule.points))
            piece = cut.pieces.ravel()[nodes] * (nodes >= 0)
        budget[row] += np.bincount(piece, rule.weights * density, count)
        budget[2] += np.bincount(piece, np.abs(rule.weights * density), count)

    beta = replace(problem.beta, positive=False)
    for rule, surface in _rules(problem, cut, points, volume=True):
        enter(0, rule, problem.source.at(rule.points, sides_at(cut, rule.points)))
        rule, boundary = _boundary(problem, cut, surface)
        a, b = boundary.coefficients()
        enter(1, rule, np.where(a == 0, boundary.evaluate(beta) * boundary.values() / b, 0))
        if cut.interface is not None:
            edge = surface.within(cut.region, cut.interface, cut.grid.roundoff)
            enter(1, edge.rule, -problem.jump(problem.jump_flux, edge.rule.points, edge.normal))
    return budget


def _check_resonance(problem: Elliptic, cut: Cut) -> None:
    """A negative sigma, or a Robin wall that feeds the solution, can sit on an eigenvalue.

    No grid then has an exactly singular matrix, but its eigenvalue nearest zero vanishes with h.
    """
    a, b = problem.boundary_of(cut).coefficients()
    if np.min(problem.sigma.on(cut)) >= 0 and np.all(a * b >= 0):
        return
    length = np.ptp(problem.box, axis=1).max()
    typical = largest(problem.beta.on(cut)) / length**2
    lowest = np.min(problem.sigma.on(cut))
    # At order 4 an eigenvalue λ is off by about λ³/(90 n⁴), so a high mode takes a finer grid.
    least, most = _RESONANCE_GRIDS[problem.dimension]
    n = int(np.clip(np.nan_to_num(1.2 * (max(-lowest, 0) / typical) ** 0.75), least, most))
    try:
        fine = _smallest_eigenvalue(problem, n)
        if not fine < 0.1 * typical:
            return
        if fine > 1e-9 * typical:
            middle, coarse = (_smallest_eigenvalue(problem, int(n * f)) for f in (0.7, 0.5))
            if fine > middle / 2 or fine > coarse / 8:
                return
    except (IllPosedError, SolveError):  # The shape is too fine for these grids.
        return
    raise IllPosedError(
        "the problem is singular: the equation has a non-zero solution with zero data, so there "
        "is no unique answer. Move sigma, or the Robin coefficients, off the eigenvalue.",
        "sigma" if lowest < 0 else "boundary",
    )


def _smallest_eigenvalue(problem: Elliptic, n: int) -> float:
    """Its size, by inverse iteration."""
    cut = problem.cut(Grid.over(problem.box, n))
    matrix = METHODS["lsq4"]().discretise(problem, cut).operator.matrix()
    try:
        solve = factorise(matrix)
    except IllPosedError:
        return 0.0
    vector = np.random.default_rng(0).random(matrix.shape[0])
    for _ in range(6):
        vector = solve(vector / largest(vector))
    return 1 / largest(vector)
