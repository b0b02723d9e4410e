"""Whether a steady problem sits on an eigenvalue, and so has no unique solution."""

import numpy as np

from fdrun.arrays import largest
from fdrun.errors import IllPosedError, SolveError
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.methods import METHODS
from fdrun.problems.diffusion import Problem
from fdrun.solvers.direct import factorise

_RESONANCE_GRIDS = {1: (200, 20_000), 2: (80, 240), 3: (20, 20)}
"""The least and the most intervals, by dimension."""


def check_resonance(problem: Problem, cut: Cut) -> None:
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


def _smallest_eigenvalue(problem: Problem, n: int) -> float:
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
