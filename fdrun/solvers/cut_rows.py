"""Make a solver for the stand-in network serve a cut-cell operator.

The network has the grid's nodes only, and nothing like the rows along the edges. So those rows are
solved for their own unknowns before the cycle and after it. In 2D they form a thin ring, which is
factorised. In 3D they form a shell, which gets an incomplete factorisation with no fill.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from fdrun import clock
from fdrun.arrays import Floats, Ints, distinct, largest
from fdrun.errors import IllPosedError, SolveError
from fdrun.operators.cut_cells import CutCellOperator
from fdrun.operators.operator import Sparse, sparse_rows
from fdrun.solvers.cycle import Cycle
from fdrun.solvers.direct import factorise
from fdrun.solvers.krylov import LinearMap
from fdrun.solvers.network import Network

_FEW_ROWS = 2000
"""A shell this small is factorised in full."""
_SHIFT = 0.02
"""Relative, on the diagonal. Without it the factors can be unstable (Manteuffel 1980)."""


def with_cut_rows(approximate: LinearMap, operator: CutCellOperator) -> LinearMap:
    """From an approximate inverse of the network, one of minus the operator."""
    return partial(CutRows(operator).precondition, approximate)


class CutRows:
    """Its methods solve with minus the operator, as the cycle does."""

    def __init__(self, operator: CutCellOperator) -> None:
        self._operator, self._size = operator, operator.cut.grid.size
        # The incomplete factors drop least if the rows with few entries come first.
        order = np.argsort(np.diff(operator.coupling.indptr), kind="stable")
        self._rows, self._reaction = operator.rows[order], operator.row_reaction[order]
        self._coupling = operator.coupling[order]
        self._block = _block(self._coupling, self._rows, self._reaction)
        shell = operator.cut.grid.dimension == 3 and len(order) > _FEW_ROWS
        try:
            self._solve = _incomplete(self._block) if shell else factorise(self._block)
        except IllPosedError:
            message = "the rows along the edge are singular. Use the solver 'direct'."
            raise SolveError(message) from None
        self._anchors = distinct(operator.extension.indices)
        self._extension = operator.extension[:, self._anchors]

    def iteration(self, cycle: Cycle, network: Network) -> Callable[[Floats, Floats], float] | None:
        """What `Cycle.improve` is to the network, if that converges well without GMRES.

        It does in one material with held walls, if the regular rows are the network's own.
        """
        operator, stencil = self._operator, self._operator.stencil
        plain = operator.cut.partition.count == 1 and operator.gap.max() <= 1
        if not plain or stencil.drift or np.min(stencil.reaction) < 0:
            return None
        return partial(self._improve, cycle, self._network_rows(network))

    def _improve(self, cycle: Cycle, network_rows: Sparse, e: Floats, b: Floats) -> float:
        """One cycle, in place. Returns the size of the correction.

        In an irregular row, the cycle gets the right-hand side that leaves it the true residual.
        """
        rows, size, anchors = self._rows, self._size, self._anchors
        residual = self._residual(e, b)
        step = self._solve(residual)
        e[rows] += step
        kept, kept_at_anchors, before = b[rows], b[anchors], e[anchors]
        b[rows] = residual - self._block @ step + network_rows @ e
        b[anchors] += b[size:] @ self._extension
        change = cycle.improve(e[:size], b[:size])
        b[anchors], b[rows] = kept_at_anchors, kept
        e[size:] += self._extension @ (e[anchors] - before)
        step = self._solve(self._residual(e, b))
        e[rows] += step
        return max(change, largest(step))

    def precondition(self, approximate: LinearMap, r: Floats) -> Floats:
        rows, size, anchors = self._rows, self._size, self._anchors
        beside, to_beside, changed = self._beside
        first, kept = self._solve(r[rows]), r[changed]
        r[beside] += first @ to_beside
        r[rows] -= self._block @ first
        r[anchors] += r[size:] @ self._extension
        e = approximate(r)
        r[changed] = kept
        e[size:] = self._extension @ e[anchors]
        e[rows] += first
        e[rows] += self._solve(self._residual(e, r))
        return e

    def _residual(self, e: Floats, b: Floats) -> Floats:
        return np.asarray(b[self._rows] + self._coupling @ e - self._reaction * e[self._rows])

    @cached_property
    def _beside(self) -> tuple[Ints, Sparse, Ints]:
        """The regular nodes beside the irregular rows; the weights between the two, which are taken
        to be symmetric; and all the entries of a residual that `precondition` changes."""
        columns = self._coupling.indices
        beside = distinct(columns[self._operator.regular[columns]])
        return beside, self._coupling[:, beside], distinct(self._rows, beside, self._anchors)

    def _network_rows(self, network: Network) -> Sparse:
        """The network's matrix in the irregular rows. It is empty in those of the extras."""
        nodes = np.minimum(self._rows, self._size - 1)
        place = np.where(self._rows < self._size, network.place(nodes), network.unused_column)
        links, sinks, leak = (part[..., place] for part in network.table)
        weights = np.vstack([-links, links.sum(axis=0) + sinks.sum(axis=0) + leak])
        columns = np.clip(nodes + np.append(network.jumps, 0)[:, None], 0, self._size - 1)
        matrix = sparse_rows(columns.T, weights.T, self._coupling.shape[1])
        matrix.eliminate_zeros()
        return matrix


def _block(coupling: Sparse, rows: Ints, reaction: Floats) -> Sparse:
    """Minus the irregular rows, on their own unknowns."""
    block = -coupling[:, rows]
    block.sort_indices()
    return sparse.csr_array(block + sparse.diags_array(reaction)) if reaction.any() else block


def _incomplete(block: Sparse) -> LinearMap:
    kernels = clock.load("fdrun.solvers.incomplete")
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
