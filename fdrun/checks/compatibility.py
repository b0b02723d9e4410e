"""With only Neumann data, the source must equal what flows out: ∫f = ∮β du/dn - ∫[β du/dn]."""

from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats, Ints, largest, show_point
from fdrun.checks.peclet import intervals_for_velocity
from fdrun.drivers.steady import solve_steady
from fdrun.errors import IllPosedError, SolveError
from fdrun.geometry.clouds import nearest_unknowns
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.methods import METHODS
from fdrun.problems.coarse_rules import coarse_rules, wall_of
from fdrun.problems.diffusion import Problem
from fdrun.solvers.auto import Auto

_STREAM_GRIDS = (200, 60, 18)
"""By dimension."""


def check_compatibility(problem: Problem, cut: Cut, sign: int = 1) -> None:
    """`sign` is -1 if the source was typed as one of heat."""
    on_boundary = np.flatnonzero(~cut.crossings.on_interface)
    held = on_boundary[problem.boundary_of(cut).coefficients()[0] != 0]
    floating = cut.floating_pieces(held, problem.sigma.on(cut))
    if not floating:
        return
    if problem.velocity:
        _check_with_velocity(problem)
        return
    rough, fine = (
        _budget(problem, cut, points) for points in ((4, 5) if problem.dimension < 3 else (2, 3))
    )
    for piece in floating:
        source, outflow = sign * fine[:2, piece] + 0.0  # Adding zero turns -0 into 0.
        size = fine[2, piece]
        doubt = 10 * largest((fine - rough)[:2, piece])
        if abs(source - outflow) > 1e-7 * size + doubt:
            point = show_point(cut.grid.points(np.flatnonzero(cut.pieces == piece)[:1]))
            where = f"the piece of the domain at {point}" if cut.pieces.max() > 1 else "the domain"
            walls = "periodic and Neumann" if problem.periodic else "Neumann"
            raise IllPosedError(
                f"no solution exists: {where} has only {walls} conditions, and they do not balance "
                f"the source. The source integrates to {source:.6g} and the flux out to "
                f"{outflow:.6g}, a mismatch of {abs(source - outflow):.6g}. Change one of them, or "
                "add a Dirichlet or Robin condition.",
                "boundary",
            )


def _check_with_velocity(problem: Problem) -> None:
    """What the stream carries out depends on u, so the data's balance is found by solving.

    A solve adds the uniform source that makes the data balance. If they do, that vanishes with h.
    """
    fine = max(_STREAM_GRIDS[problem.dimension - 1], 2 * intervals_for_velocity(problem))
    try:
        (rough, _), (added, size) = (_added_source(problem, n) for n in (2 * fine // 3, fine))
    except (IllPosedError, SolveError):  # The shape is too fine for these grids.
        return
    if abs(added) > 1e-7 * size + 10 * abs(added - rough):
        fix = "Give the wall where the stream enters a Dirichlet or Robin condition."
        if problem.periodic:
            fix = (
                "In 'periodic', u must gain along the stream just what the cell's heat adds to it."
            )
        raise IllPosedError(
            "no solution exists: no condition involves u itself, and the source does not balance "
            f"what the walls and the stream take out. It is off by {added:.3g} throughout. {fix}",
            "boundary",
        )


def _added_source(problem: Problem, n: int) -> tuple[float, float]:
    """With the size of the equation's terms."""
    system = METHODS["lsq4"]().discretise(problem, problem.cut(Grid.over(problem.box, n)))
    solution = solve_steady(system, Auto())
    assert solution.last_solve is not None
    added = solution.last_solve.right_side - system.forcing(problem.time)
    length = np.ptp(problem.box, axis=1).max()
    size = largest(solution.values) * largest(problem.beta.on(system.cut)) / length**2
    return float(added[np.abs(added).argmax()]), float(size)


def _budget(problem: Problem, cut: Cut, points: int) -> Floats:
    """For each piece: the source's integral, the flux out, and the integral of their sizes."""
    count = cut.pieces.max() + 1
    budget = np.zeros((3, count))

    def enter(row: int, at: Floats, side: Ints, amounts: Floats) -> None:
        amounts = amounts * problem.weight.at(at)
        piece: Ints = np.ones(len(amounts), dtype=np.intp)
        if count > 2:
            nodes = nearest_unknowns(cut, at, side)
            piece = cut.pieces.ravel()[nodes] * (nodes >= 0)
        budget[row] += np.bincount(piece, amounts, count)
        budget[2] += np.bincount(piece, np.abs(amounts), count)

    beta = replace(problem.beta, positive=False)
    jumps = [*problem.source.jumps(), *problem.coupling.fluxes.jumps()]
    for rule, surface in coarse_rules(problem, points, jumps, volume=True):
        side = problem.partition.side_at(rule.points)
        enter(0, rule.points, side, rule.weights * problem.source.at(rule.points, side))
        weights, wall = wall_of(problem, surface)
        a, b = wall.coefficients()
        flux = np.where(a == 0, wall.evaluate(beta) * wall.values() / b, 0)
        enter(1, wall.points, wall.side, weights * flux)
        which, interface = problem.interface_among(surface.rule.points, surface.normal)
        absorbed = surface.rule.weights[which] * interface.jumps()[1]
        enter(1, interface.points, interface.side, -absorbed)
    return budget
