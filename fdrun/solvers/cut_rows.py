"""Make a preconditioner for the stand-in network serve a cut-cell operator.

The network has the grid's nodes only, and nothing like the rows along the edges. So those rows are
solved for their own unknowns before the cycle and after it. In 2D they form a thin ring, which is
factorised. In 3D they form a shell, which gets an incomplete factorisation with no fill.
"""

import numpy as np
from scipy import sparse

from fdrun import clock
from fdrun.arrays import Floats, distinct
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.operator import Sparse
from fdrun.solvers.direct import factorise
from fdrun.solvers.krylov import LinearMap

_FEW_ROWS = 2000
"""A shell this small is factorised in full."""
_SHIFT = 0.02
"""Relative, on the diagonal. Without it the factors can be unstable (Manteuffel 1980)."""


def with_cut_rows(approximate: LinearMap, operator: CutCellOperator) -> LinearMap:
    """From an approximate inverse of the network, one of minus the operator."""
    rows, grid, extension = operator.rows, operator.cut.grid, operator.extension
    coupling, reaction = operator.coupling, operator.row_reaction
    block = sparse.csr_array(sparse.diags_array(reaction) - coupling[:, rows])
    shell = grid.dimension == 3 and len(rows) > _FEW_ROWS
    try:
        solve = _incomplete(block) if shell else factorise(block)
    except IllPosedError:
        raise SolveError("the rows along the edge are singular. Use the solver 'direct'.") from None
    # By symmetry, these are the weights of the regular rows on the irregular rows' unknowns.
    beside = distinct(coupling.indices[operator.regular[coupling.indices]])
    to_beside = sparse.csr_array(coupling[:, beside].T)
    anchors = distinct(extension.indices)
    extension = extension[:, anchors]
    gathering = sparse.csr_array(extension.T)
    changed = distinct(rows, beside, anchors)

    def precondition(r: Floats) -> Floats:
        first, kept = solve(r[rows]), r[changed]
        r[beside] += to_beside @ first
        r[rows] -= block @ first
        r[anchors] += gathering @ r[grid.size :]
        e = approximate(r)
        r[changed] = kept
        e[grid.size :] = extension @ e[anchors]
        e[rows] += first
        e[rows] += solve(r[rows] + coupling @ e - reaction * e[rows])
        return e

    return precondition


def _incomplete(block: Sparse) -> LinearMap:
    kernels = clock.load("fdrun.solvers.incomplete")
    block.sort_indices()
    starts, columns = block.indptr.astype(np.int64), block.indices.astype(np.uint32)
    own = columns == np.repeat(np.arange(block.shape[0]), np.diff(starts))
    factors, diagonal = block.data.copy(), np.flatnonzero(own)
    factors[diagonal] *= 1 + _SHIFT
    kernels.factorise(factors, starts, columns, diagonal)

    def solve(b: Floats) -> Floats:
        x = b.copy()
        kernels.substitute(x, factors, starts, columns, diagonal)
        return x

    return solve
