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

from fdrun.arrays import Floats, Ints
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.operator import Operator, Sparse, thinned
from fdrun.operators.stencil_rows import stencil_rows
from fdrun.solvers.direct import factorise, structure, superlu_errors
from fdrun.solvers.krylov import LinearMap
from fdrun.solvers.nested import Likeness, NestedExtras, nested_cycle
from fdrun.solvers.network import Network

_FEW_ROWS = 2000
_NEGLIGIBLE = 5e-4
"""Of a row's largest entry. Most of a fit's weights are smaller, and cost no iteration if they are
left out of the preconditioner. At 1e-2 they cost several."""


def with_edge_rows(approximate: LinearMap, operator: Operator, network: Network) -> LinearMap:
    """From an approximate inverse of the network, one of minus the operator."""
    extras = operator.extras
    if isinstance(extras, NestedExtras):
        return _for_nested_grids(operator, extras.likeness())
    if extras is not None:
        return _with_patches(approximate, operator)
    # In 2D the rows along an edge form a thin ring, which has no fill. In 3D they form a shell.
    exact = len(network.shape) < 3 or len(operator.rows) < _FEW_ROWS
    edges = _Block(operator, np.arange(len(operator.rows)), exact=exact, thin=True)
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

    return precondition


def _with_patches(approximate: LinearMap, operator: Operator) -> LinearMap:
    nodes = operator.cut.grid.size
    patches = _Block(operator, np.arange(len(operator.rows)), exact=True)
    covered = patches.rows[patches.rows < nodes]
    beside = _regular_neighbours(operator, covered)
    around = stencil_rows(operator.stencil, beside, len(operator.unknown))

    def precondition(r: Floats) -> Floats:
        e = np.zeros(len(r))
        e[patches.rows] = patches.solve(r[patches.rows])
        left = r[:nodes].copy()
        left[covered] = 0
        left[beside] += around @ e
        e[:nodes] += approximate(left)
        patches.relax(e, r)
        return e

    return precondition


def _for_nested_grids(operator: Operator, likeness: Likeness) -> LinearMap:
    cycle = nested_cycle(operator, likeness)
    edges = _Block(
        operator, np.searchsorted(operator.rows, np.sort(likeness.edge_rows)), exact=False
    )
    usual = likeness.links.diagonal()[edges.rows]
    scale = 2 * usual / np.maximum(np.abs(edges.diagonal), 2 * usual + 1e-300)
    # These rows are (an interpolant, or nothing) - u.
    given = np.flatnonzero(np.diff(likeness.links.indptr)[operator.rows] == 0)
    entries, tying = operator.rows[given], operator.coupling[given]

    def precondition(r: Floats) -> Floats:
        scaled = r.copy()
        scaled[edges.rows] *= scale
        e = cycle(scaled)
        edges.relax(e, r)
        e[entries] += r[entries] + tying @ e
        return e

    return precondition


class _Block:
    """Some of the irregular rows of minus the operator, as a system for their own unknowns."""

    def __init__(
        self, operator: Operator, places: Ints, *, exact: bool, thin: bool = False
    ) -> None:
        self.rows, self.reaction = operator.rows[places], operator.row_reaction[places]
        whole = len(places) == len(operator.rows)
        self.coupling = operator.coupling if whole else operator.coupling[places]
        if thin and len(places):
            sizes = np.append(np.abs(self.coupling.data), 0)  # The last row may be empty.
            largest = np.maximum.reduceat(sizes, self.coupling.indptr[:-1])
            self.coupling = thinned(self.coupling, self.rows, _NEGLIGIBLE * largest)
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
