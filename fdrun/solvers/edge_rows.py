"""Make a preconditioner for the stand-in network serve the operator itself.

In the bulk the two differ by a factor of at most 1.5, but along the edges a high-order closure is
nothing like the network. So after each cycle the irregular rows are solved for their own nodes.
That cuts the iterations of `lsq6` from about 70 to 20, and makes them independent of n.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from fdrun.arrays import Floats
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.operator import Operator, Sparse
from fdrun.solvers.direct import factorise, superlu_errors
from fdrun.solvers.krylov import LinearMap
from fdrun.solvers.network import Network


def with_edge_rows(approximate: LinearMap, operator: Operator, network: Network) -> LinearMap:
    """From an approximate inverse of the network, one of minus the operator."""
    rows, coupling, nodes = operator.rows, operator.coupling, operator.cut.grid.size
    reaction = operator.row_reaction
    block = sparse.csr_array(sparse.diags_array(reaction) - coupling[:, rows])
    try:
        # In 2D the rows form a thin ring, which has no fill. In 3D they form a shell.
        solve = (
            factorise(block) if len(network.shape) < 3 or len(rows) < 2000 else _incomplete(block)
        )
    except IllPosedError:
        raise SolveError("the rows along the edge are singular. Use the solver 'direct'.") from None
    # A row whose node almost touches a wall is huge, and so is its residual.
    links, sinks, leak = (part[..., network.place(rows)] for part in network.table)
    usual = links.sum(axis=0) + sinks.sum(axis=0) + leak
    scale = 2 * usual / np.maximum(np.abs(block.diagonal()), 2 * usual + 1e-300)

    def precondition(r: Floats) -> Floats:
        kept = r[rows]
        r[rows] = kept * scale
        e = approximate(r[:nodes])
        if operator.extras:
            e = np.append(e, np.zeros(len(r) - nodes))
        r[rows] = kept
        e[rows] += solve(kept + coupling @ e - reaction * e[rows])
        return e

    return precondition


def _incomplete(block: Sparse) -> Callable[[Floats], Floats]:
    size = abs(block).sum(axis=1)
    scaled = sparse.diags_array(1 / size, format="csr") @ block
    scaled.data[np.abs(scaled.data) < 5e-4] = 0
    scaled.eliminate_zeros()
    with superlu_errors():
        factors = spilu(scaled.tocsc(), 1e-2, 10, permc_spec="NATURAL", diag_pivot_thresh=0)
    return lambda b: np.asarray(factors.solve(b / size))
