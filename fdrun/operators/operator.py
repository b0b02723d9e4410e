"""An operator: a regular stencil plus its irregular rows, with the boundary data kept apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, Nodal, batches, take
from fdrun.geometry.cut import Cut
from fdrun.operators.stencil import Stencil

Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""


def sparse_rows(columns: Ints, weights: Floats, width: int) -> Sparse:
    """The matrix whose row k has `weights[k]` at `columns[k]`."""
    count, length = columns.shape
    parts = (
        np.array(weights, dtype=float).ravel(),
        columns.flatten(),
        np.arange(count + 1) * length,
    )
    return sparse.csr_array(parts, shape=(count, width))


def combine(*products: tuple[Sparse | None, Sparse]) -> Sparse:
    """Σ left @ right, where None is the identity.

    SciPy's cost grows with the number of columns, which here is the number of nodes. So the
    product is taken on the few columns that are in use.
    """
    first_left, first_right = products[0]
    count = (first_right if first_left is None else first_left).shape[0]
    lefts = [sparse.eye_array(count, format="csr") if a is None else a for a, _ in products]
    right = sparse.vstack([b for _, b in products], format="csr")
    used, number = np.zeros(right.shape[1], dtype=bool), np.empty(right.shape[1], dtype=np.int32)
    used[right.indices] = True
    columns = np.flatnonzero(used)
    number[columns] = np.arange(len(columns))
    narrow = (right.data, number[right.indices], right.indptr)
    result = sparse.hstack(lefts, format="csr") @ sparse.csr_array(
        narrow, (right.shape[0], len(columns))
    )
    return sparse.csr_array(
        (result.data, columns[result.indices], result.indptr), (count, len(used))
    )


@dataclass(frozen=True)
class Operator:
    """Acts on arrays of the grid's shape that are zero at every node that is not an unknown."""

    cut: Cut
    stencil: Stencil
    rows: Ints
    """The nodes whose rows are irregular, in order."""
    coupling: Sparse
    """Those rows' weights on the nodes. The stencil's reaction still applies to them."""
    lift: Sparse
    """Those rows' weights on the boundary data."""
    gap: Floats
    """For each crossing of the boundary, how many steps away u is in effect held fixed: theta
    for a Dirichlet condition, more for Robin, infinite for Neumann."""

    @cached_property
    def regular(self) -> Bools:
        mask = self.cut.unknown.copy()
        mask.ravel()[self.rows] = False
        return mask

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.cut.unknown))

    @cached_property
    def entry_rows(self) -> Ints:
        """For each entry of `coupling`, the place of its row in `rows`."""
        return np.repeat(np.arange(len(self.rows)), np.diff(self.coupling.indptr))

    @cached_property
    def nearest_neighbours(self) -> bool:
        """Whether it is a three-, five- or seven-point operator with a maximum principle."""
        stencil, jumps = self.stencil, np.abs(self.coupling.indices - self.rows[self.entry_rows])
        if stencil.order > 2 or stencil.cross or np.min(stencil.reaction) < 0:
            return False
        return bool(
            np.all((jumps == 0) | np.isin(jumps, self.cut.grid.strides) & (self.coupling.data >= 0))
        )

    def plus_reaction(self, extra: Nodal) -> "Operator":
        return replace(self, stencil=replace(self.stencil, reaction=self.stencil.reaction + extra))

    def with_rows(self, nodes: Ints, coupling: Sparse) -> "Operator":
        """The operator with some of its irregular rows replaced by rows that take no data."""
        place = np.searchsorted(self.rows, nodes)
        kept = sparse.diags_array(np.isin(self.rows, nodes, invert=True) * 1.0, format="csr")
        spread = sparse_rows(place[:, None], np.ones((len(nodes), 1)), len(self.rows)).T.tocsr()
        return replace(
            self, coupling=combine((kept, self.coupling), (spread, coupling)), lift=kept @ self.lift
        )

    def apply(self, values: Floats) -> Floats:
        grid = self.cut.grid
        u, out = values.ravel(), np.zeros(grid.size)
        terms = [(t, t.distances * (grid.strides @ t.step)) for t in self.stencil.terms]
        margin = max(np.abs(jumps).max() for _, jumps in terms)

        def fill(part: slice) -> None:
            low, high = part.start + margin, part.stop + margin
            window, total = np.s_[low:high], np.zeros(high - low)
            for term, jumps in terms:
                line = sum(
                    weight * (u[low + jump : high + jump] - u[window])
                    for jump, weight in zip(jumps, term.weights, strict=True)
                )
                total += take(term.coefficient, window) * line
            total -= take(self.stencil.reaction, window) * u[window]
            np.copyto(out[window], total, where=self.regular.ravel()[window])

        threads.each(fill, batches(grid.size - 2 * margin, 1 << 16))
        out[self.rows] = self.coupling @ u - take(self.stencil.reaction, self.rows) * u[self.rows]
        return out.reshape(grid.shape)

    def matrix(self) -> Sparse:
        """The sparse matrix on the unknowns, which are numbered in C order."""
        grid, unknown = self.cut.grid, self.cut.unknown.ravel()
        number = np.cumsum(unknown, dtype=np.int32) - 1
        nodes, every = np.flatnonzero(self.regular), np.flatnonzero(unknown)
        diagonal = np.zeros(self.size) - take(self.stencil.reaction, every)
        own = number[nodes]
        entries = [(self.coupling.data, number[self.rows][self.entry_rows], self.coupling.indices)]
        for term in self.stencil.terms:
            coefficient = np.broadcast_to(take(term.coefficient, nodes), nodes.shape)
            diagonal[own] -= coefficient * term.weights.sum()
            for distance, weight in zip(term.distances, term.weights, strict=True):
                entries.append(
                    (weight * coefficient, own, nodes + distance * grid.strides @ term.step)
                )
        entries.append((diagonal, number[every], every))
        weights, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        matrix = sparse.csr_array((weights, (rows, number[columns])), shape=(self.size,) * 2)
        matrix.eliminate_zeros()
        return matrix

    def spread(self, vector: Floats) -> Floats:
        """A vector on the unknowns as an array on the grid."""
        values = np.zeros(self.cut.grid.shape)
        values[self.cut.unknown] = vector
        return values


@dataclass(frozen=True)
class LinearSystem:
    """operator u + lift data = load(source) + correction"""

    operator: Operator
    source: Nodal
    data: Floats
    correction: Nodal = 0.0
    load: Callable[[Floats], Floats] | None = None
    """For a scheme whose right-hand side is not simply the source at the node."""
    fallbacks: tuple[tuple[str, int], ...] = ()
    """How many rows took each step down from the full scheme."""
    warnings: tuple[str, ...] = ()

    def right_side(self) -> Floats:
        unknown = self.operator.cut.unknown
        source = self.source
        total = source.copy() if isinstance(source, np.ndarray) else source * unknown
        if self.load is not None:
            total = self.load(total)
        if isinstance(self.correction, np.ndarray):
            total += self.correction * unknown
        total.ravel()[self.operator.rows] -= self.operator.lift @ self.data
        return np.asarray(total)
