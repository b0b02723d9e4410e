"""Make a preconditioner for the stand-in network serve the operator itself.

In the bulk the two differ by a factor of at most 1.5, but along the edges a high-order closure is
nothing like the network. So after each cycle the irregular rows are solved for their own nodes.
That cuts the iterations of `lsq6` from about 70 to 20, and makes them independent of n.

The network knows nothing of patches, so their rows are solved before the cycle too. What then is
left over is the heat that the patches pass to the base grid, and that the network can spread.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from fdrun.arrays import Bools, Floats, Ints
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.operator import Operator, Sparse
from fdrun.operators.stencil_rows import stencil_rows
from fdrun.solvers.direct import factorise, structure, superlu_errors
from fdrun.solvers.krylov import LinearMap
from fdrun.solvers.network import Network

_FEW_ROWS = 2000


def with_edge_rows(approximate: LinearMap, operator: Operator, network: Network) -> LinearMap:
    """From an approximate inverse of the network, one of minus the operator."""
    nodes = operator.cut.grid.size
    # In 2D the rows along an edge form a thin ring, which has no fill. In 3D they form a shell.
    shell = len(network.shape) == 3 and len(operator.rows) >= _FEW_ROWS
    of_patches = _rows_of_patches(operator, shell)
    edges = _Block(operator, np.flatnonzero(~of_patches), exact=not shell)
    # A row whose node almost touches a wall is huge, and so is its residual.
    links, sinks, leak = (part[..., network.place(edges.rows)] for part in network.table)
    usual = links.sum(axis=0) + sinks.sum(axis=0) + leak
    scale = 2 * usual / np.maximum(np.abs(edges.diagonal), 2 * usual + 1e-300)

    def precondition(r: Floats) -> Floats:
        kept = r[edges.rows]
        r[edges.rows] = kept * scale
        e = approximate(r)
        r[edges.rows] = kept
        edges.relax(e, r)
        return e

    if not of_patches.any():
        return precondition
    patches = _Block(operator, np.flatnonzero(of_patches), exact=True)
    covered = patches.rows[patches.rows < nodes]
    beside = _regular_neighbours(operator, covered)
    around = sparse.vstack(
        [stencil_rows(operator.stencil, beside, len(operator.unknown)), edges.coupling]
    )
    around_rows = np.append(beside, edges.rows)

    def with_patches(r: Floats) -> Floats:
        e = np.zeros(len(r))
        e[patches.rows] = patches.solve(r[patches.rows])
        left = r[:nodes].copy()
        left[covered] = 0
        left[around_rows] += around @ e
        left[edges.rows] *= scale
        e[:nodes] += approximate(left)
        edges.relax(e, r)
        patches.relax(e, r)
        return e

    return with_patches


class _Block:
    """Some of the irregular rows of minus the operator, as a system for their own unknowns."""

    def __init__(self, operator: Operator, places: Ints, *, exact: bool) -> None:
        self.rows, self.reaction = operator.rows[places], operator.row_reaction[places]
        whole = len(places) == len(operator.rows)
        self.coupling = operator.coupling if whole else operator.coupling[places]
        block = sparse.csr_array(sparse.diags_array(self.reaction) - self.coupling[:, self.rows])
        self.diagonal = block.diagonal()
        has_extras = np.any(self.rows >= operator.cut.grid.size)
        try:
            if not len(places):
                self.solve: LinearMap = lambda b: b
            elif exact:
                self.solve = factorise(
                    block, known=structure(operator, self.rows) if has_extras else None
                )
            else:
                self.solve = _incomplete(block)
        except IllPosedError:
            message = "the rows along the edge are singular. Use the solver 'direct'."
            raise SolveError(message) from None

    def relax(self, e: Floats, r: Floats) -> None:
        """Change e at these rows' unknowns, so that they hold for the right-hand side r."""
        e[self.rows] += self.solve(r[self.rows] + self.coupling @ e - self.reaction * e[self.rows])


def _rows_of_patches(operator: Operator, shell: bool) -> Bools:
    """The irregular rows that are solved with the patches: all, but for a shell of edge rows."""
    if operator.extras is None or not shell:
        return np.full(len(operator.rows), operator.extras is not None)
    coupling, nodes = operator.coupling, operator.cut.grid.size
    tied = np.maximum.reduceat(coupling.indices, coupling.indptr[:-1]) >= nodes
    return np.asarray(tied | (operator.rows >= nodes) | (np.diff(coupling.indptr) == 1))


def _regular_neighbours(operator: Operator, nodes: Ints) -> Ints:
    """The nodes whose regular rows use any of these."""
    grid, near = operator.cut.grid, np.zeros(len(operator.unknown), dtype=bool)
    for term in operator.stencil.terms:
        for jump in term.distances * (grid.strides @ term.step):
            near[np.clip(nodes + jump, 0, grid.size - 1)] = True
    return np.flatnonzero(near & operator.regular)


def _incomplete(block: Sparse) -> Callable[[Floats], Floats]:
    size = abs(block).sum(axis=1)
    scaled = sparse.diags_array(1 / size, format="csr") @ block
    scaled.data[np.abs(scaled.data) < 5e-4] = 0
    scaled.eliminate_zeros()
    with superlu_errors():
        factors = spilu(scaled.tocsc(), 1e-2, 10, permc_spec="NATURAL", diag_pivot_thresh=0)
    return lambda b: np.asarray(factors.solve(b / size))
