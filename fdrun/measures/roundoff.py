"""How far a solution can be trusted, whatever the discretisation error."""

import numpy as np

from fdrun.arrays import EPSILON, Floats, largest, take
from fdrun.drivers.solution import Solution
from fdrun.errors import IllPosedError, SolveError
from fdrun.geometry.shelf import Itself, kept
from fdrun.operators.operator import Sparse
from fdrun.solvers.direct import SINGULAR

_MOST_CANCELLING = 4.0


def residual(solution: Solution) -> float | None:
    """max|D⁻¹r| / max|u|, where D holds the size of each row."""
    if solution.last_solve is None:
        return None
    operator, u = solution.last_solve.operator, solution.last_solve.vector
    b, stencil, grid = solution.last_solve.right_side, operator.stencil, operator.cut.grid
    sizes = sum(2 * c / h**2 for c, h in zip(stencil.diffusion, grid.spacing, strict=True))
    sizes = sizes + np.abs(stencil.reaction)

    def worst_regular(nodes: slice, applied: Floats) -> float:
        with np.errstate(all="ignore"):  # Outside the domain a size may be zero.
            scaled = (applied - b[nodes]) / take(sizes, nodes)
        return largest(scaled[operator.regular[nodes]])

    sums = kept(("row sums", Itself(operator.coupling)), lambda: _sizes(operator.coupling).sum(1))
    r = operator.apply_irregular(u) - b[operator.rows]
    irregular = largest(r / (sums / 2 + np.abs(operator.row_reaction)))
    worst = np.max([irregular, *operator.apply_stencil(u, worst_regular)])
    return float(worst) / (largest(u) or 1.0)


def _sizes(matrix: Sparse) -> Sparse:
    """As `abs`, which would first sort every row."""
    sizes = kept(("sizes", Itself(matrix)), lambda: np.abs(matrix.data))
    return type(matrix)((sizes, matrix.indices, matrix.indptr), matrix.shape)


def noise(solution: Solution) -> float:
    """A bound on the part of the error that comes from round-off and from stopping an iteration.

    Where a maximum principle does not bound it, it is measured: by the response of the system to
    a rounding error in every term of the irregular rows.
    """
    u, system = solution.solved.values, solution.discretisation
    size = max(largest(u), largest(np.nan_to_num(solution.u.trace)))
    if not np.isfinite(size):
        raise SolveError("the solution is not finite. Check the size of the data, or rescale them.")
    # Far from the origin, the coordinates themselves are rounded more coarsely.
    box = np.array(solution.cut.grid.box)
    coarseness = max(largest(box) / np.ptp(box, axis=1).max(), 1)
    level = max(100 * EPSILON * size * coarseness, solution.noise)
    # An iteration that was stopped early leaves an error that must not pass for round-off.
    level += min(3 * solution.solved.error, 1e-10 * size)
    if system is None or solution.inverse is None:
        return level
    operator = system.operator
    if operator.nearest_neighbours and not np.isnan(solution.u.trace).any():
        return level
    rounding = np.zeros(u.shape)
    data = system.data(system.problem.time)
    terms = _sizes(operator.coupling) @ np.abs(u) + _sizes(operator.lift) @ np.abs(data)
    rounding[operator.rows] = EPSILON * terms
    response = largest(solution.inverse(rounding, rough=True).values)
    if response > 1e-3 * size > 0:
        raise IllPosedError(SINGULAR)
    # The rows' rounding errors do not all have one sign, so many of them cancel in part.
    return level + response / min(len(operator.rows) ** 0.25, _MOST_CANCELLING)
