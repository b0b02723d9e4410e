"""An operator: a regular stencil plus its irregular rows, with the boundary data kept apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, Nodal, batches, take
from fdrun.geometry.cut import Cut
from fdrun.operators.stencil import Stencil

T = TypeVar("T")
Array = TypeVar("Array", Floats, Ints, Bools)
Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""

NARROW_PANELS = {"panel_size": 4, "relax": 4}
"""For SuperLU: the columns that it takes at once. With its default it takes a third longer here."""

_WIDE = 2
"""A matrix with this many columns for each entry is narrowed before it is multiplied."""


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    """Indices of 32 bits spare a third of a sparse matrix's memory, and of its time."""
    return np.int32 if largest < 2**31 else np.int64


def sparse_rows(columns: Ints, weights: Floats, width: int) -> Sparse:
    """The matrix whose row k has `weights[k]` at `columns[k]`."""
    (count, length), index = columns.shape, index_type(max(width, columns.size))
    # SciPy does not check, and its products would write outside their arrays.
    if columns.size and not 0 <= columns.min() <= columns.max() < width:
        raise ValueError(f"a row reaches beyond the {width} columns of its matrix")
    parts = (
        np.array(weights, dtype=float, order="C").ravel(),
        np.array(columns, dtype=index, order="C").ravel(),
        np.arange(count + 1, dtype=index) * length,
    )
    return sparse.csr_array(parts, shape=(count, width))


def stacked(matrices: Sequence[Sparse]) -> Sparse:
    """One above another. SciPy's `vstack` spends longer on its checks than on a small matrix."""
    if len(matrices) == 1:
        return matrices[0]
    data = np.concatenate([matrix.data for matrix in matrices])
    width = matrices[0].shape[1]
    index = index_type(max(width, len(data)))
    columns = np.concatenate([matrix.indices for matrix in matrices], dtype=index)
    lengths = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in matrices)])
    return sparse.csr_array((data, columns, lengths.cumsum(dtype=index)), (len(lengths) - 1, width))


def thinned(matrix: Sparse, diagonal: Ints, least: Floats | float) -> Sparse:
    """Without the entries below each row's `least`. They are added to its column `diagonal`, so
    that the rows still give the same for a constant, and nearly the same for a smooth field."""
    count = matrix.shape[0]
    rows = np.arange(count, dtype=matrix.indptr.dtype).repeat(np.diff(matrix.indptr))
    keep = np.flatnonzero(np.abs(matrix.data) >= take(least, rows))
    starts = keep.searchsorted(matrix.indptr).astype(matrix.indptr.dtype)
    kept = sparse.csr_array((matrix.data[keep], matrix.indices[keep], starts), matrix.shape)
    moved = matrix.sum(axis=1) - kept.sum(axis=1)
    return kept + sparse_rows(diagonal[:, None], moved[:, None], matrix.shape[1])


def combine(*products: tuple[Sparse | None, Sparse]) -> Sparse:
    """Σ left @ right, where None is the identity."""
    rights = [right.tocsr() for _, right in products]
    left, right = _side_by_side([left for left, _ in products], rights), stacked(rights)
    width = right.shape[1]
    if width <= _WIDE * len(right.data):
        return left @ right
    # SciPy's cost grows with the number of columns, which here is the number of nodes. So the
    # product is taken on the few columns that are in use.
    used, number = np.zeros(width, dtype=bool), np.empty(width, dtype=np.int32)
    used[right.indices] = True
    columns = np.flatnonzero(used).astype(index_type(width))
    number[columns] = np.arange(len(columns))
    narrow = (right.data, number[right.indices], right.indptr)
    result = left @ sparse.csr_array(narrow, (right.shape[0], len(columns)))
    return sparse.csr_array(
        (result.data, columns[result.indices], result.indptr), (left.shape[0], width)
    )


def _side_by_side(lefts: Sequence[Sparse | None], rights: Sequence[Sparse]) -> Sparse:
    count = (rights[0] if lefts[0] is None else lefts[0]).shape[0]
    each, entries, width = np.arange(count), [], 0
    for left, right in zip(lefts, rights, strict=True):
        if left is None:
            entries.append((each, each + width, np.ones(count)))
        else:
            left = left.tocsr()
            rows = each.repeat(left.indptr[1:] - left.indptr[:-1])
            entries.append((rows, left.indices + width, left.data))
        width += right.shape[0]
    rows, columns, weights = (np.concatenate(part) for part in zip(*entries, strict=True))
    order, index = rows.argsort(kind="stable"), index_type(max(width, len(rows)))
    starts = rows[order].searchsorted(np.arange(count + 1)).astype(index)
    return sparse.csr_array((weights[order], columns[order].astype(index), starts), (count, width))


@dataclass(frozen=True)
class Extras:
    """Unknowns beside those of the grid, numbered after its nodes. All their rows are irregular."""

    points: Floats
    side: Ints
    anchor: Ints
    """For each, an unknown of the grid in the same connected piece of the domain."""
    reaction: Floats
    """As the stencil's is for the nodes: each row has -reaction · u beside its coupling."""
    chains: tuple[tuple[Ints, ...], ...] = ()
    """Blocks of extras, by their numbers among the extras, whose rows are dense. A block is coupled
    to no other but its neighbours in its chain, so a direct solver can eliminate them first."""


@dataclass(frozen=True)
class Operator:
    """Acts on flat vectors: a value for each node of the grid, and then for each of the extras.

    The value is zero at every node that is not an unknown.
    """

    cut: Cut
    stencil: Stencil
    rows: Ints
    """The entries whose rows are irregular, in order. The extras are the last of them."""
    coupling: Sparse
    """Those rows' weights on a vector. The reaction still applies to them."""
    lift: Sparse
    """Those rows' weights on the boundary data."""
    gap: Floats
    """For each crossing of the boundary, how many steps away u is in effect held fixed: theta
    for a Dirichlet condition, more for Robin, infinite for Neumann."""
    extras: Extras | None = None

    @cached_property
    def unknown(self) -> Bools:
        """The entries of a vector that are solved for."""
        nodes = self.cut.unknown.ravel()
        return np.append(nodes, self.extras.side > 0) if self.extras else nodes

    @cached_property
    def regular(self) -> Bools:
        """The entries whose rows are the stencil's."""
        mask = self.unknown.copy()
        mask[self.rows] = False
        return mask

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.unknown))

    @cached_property
    def entry_rows(self) -> Ints:
        """For each entry of `coupling`, the place of its row in `rows`."""
        return np.repeat(np.arange(len(self.rows)), np.diff(self.coupling.indptr))

    @cached_property
    def row_reaction(self) -> Floats:
        """The reaction in each irregular row."""
        nodes = self.rows[self.rows < self.cut.grid.size]
        on_grid = take(self.stencil.reaction, nodes) + np.zeros(len(nodes))
        return np.append(on_grid, self.extras.reaction) if self.extras else on_grid

    @cached_property
    def nearest_neighbours(self) -> bool:
        """Whether it is a three-, five- or seven-point operator with a maximum principle."""
        stencil = self.stencil
        if self.extras or stencil.order > 2 or stencil.cross or np.min(stencil.reaction) < 0:
            return False
        jumps = np.abs(self.coupling.indices - self.rows[self.entry_rows])
        return bool(
            np.all((jumps == 0) | np.isin(jumps, self.cut.grid.strides) & (self.coupling.data >= 0))
        )

    def on_grid(self, vector: Array) -> Array:
        """A view of a vector's values at the nodes, in the grid's shape."""
        return vector[: self.cut.grid.size].reshape(self.cut.grid.shape)

    def points(self) -> Floats:
        """Where each unknown lies."""
        nodes = self.cut.grid.points(np.flatnonzero(self.cut.unknown))
        return np.hstack([nodes, self.extras.points]) if self.extras else nodes

    def plus_reaction(self, more: Nodal) -> "Operator":
        """The operator less more · u, where `more` is a vector or one number."""
        at_nodes = self.on_grid(more) if isinstance(more, np.ndarray) else more
        stencil, extras = self.stencil, self.extras
        if extras:
            at_extras = take(more, slice(self.cut.grid.size, None))
            extras = replace(extras, reaction=extras.reaction + at_extras)
        stencil = replace(stencil, reaction=stencil.reaction + at_nodes)
        return replace(self, stencil=stencil, extras=extras)

    def with_rows(self, nodes: Ints, coupling: Sparse) -> "Operator":
        """The operator with some of its irregular rows replaced by rows that take no data."""
        place = np.searchsorted(self.rows, nodes)
        kept = sparse.diags_array(np.isin(self.rows, nodes, invert=True) * 1.0, format="csr")
        spread = sparse_rows(place[:, None], np.ones((len(nodes), 1)), len(self.rows)).T.tocsr()
        return replace(
            self, coupling=combine((kept, self.coupling), (spread, coupling)), lift=kept @ self.lift
        )

    def apply(self, u: Floats) -> Floats:
        out = np.zeros(len(u))
        self.apply_stencil(u, lambda at, total: np.copyto(out[at], total, where=self.regular[at]))
        out[self.rows] = self.apply_irregular(u)
        return out

    def apply_irregular(self, u: Floats) -> Floats:
        return np.asarray(self.coupling @ u - self.row_reaction * u[self.rows])

    def apply_stencil(self, u: Floats, use: Callable[[slice, Floats], T]) -> list[T]:
        """`use` gets it for a run of nodes at a time. It holds only at the regular ones."""
        grid = self.cut.grid
        terms = [(t, t.distances * (grid.strides @ t.step)) for t in self.stencil.terms]
        margin = max(np.abs(jumps).max() for _, jumps in terms)

        def on_run(part: slice) -> T:
            low, high = part.start + margin, part.stop + margin
            window, (total, rise) = np.s_[low:high], np.zeros((2, high - low))
            for term, jumps in terms:
                varies = isinstance(term.coefficient, np.ndarray)
                line = np.zeros(high - low) if varies else total
                weights = term.weights if varies else term.weights * term.coefficient
                for jump, weight in zip(jumps, weights, strict=True):
                    np.subtract(u[low + jump : high + jump], u[window], out=rise)
                    line += np.multiply(rise, weight, out=rise)
                if varies:
                    total += take(term.coefficient, window) * line
            total -= take(self.stencil.reaction, window) * u[window]
            return use(window, total)

        return threads.each(on_run, batches(grid.size - 2 * margin, 1 << 15))

    def matrix(self) -> Sparse:
        """The sparse matrix on the unknowns, in their order in a vector."""
        grid, number = self.cut.grid, np.cumsum(self.unknown, dtype=np.int32) - 1
        nodes = np.flatnonzero(self.regular)
        regular_rows, irregular_rows = number[nodes], number[self.rows]
        diagonal = np.zeros(len(nodes)) - take(self.stencil.reaction, nodes)
        entries = [
            (self.coupling.data, irregular_rows[self.entry_rows], self.coupling.indices),
            (-self.row_reaction, irregular_rows, self.rows),
        ]
        for term in self.stencil.terms:
            coefficient = np.broadcast_to(take(term.coefficient, nodes), nodes.shape)
            diagonal -= coefficient * term.weights.sum()
            for distance, weight in zip(term.distances, term.weights, strict=True):
                neighbours = nodes + distance * grid.strides @ term.step
                entries.append((weight * coefficient, regular_rows, neighbours))
        entries.append((diagonal, regular_rows, nodes))
        weights, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        matrix = sparse.csr_array((weights, (rows, number[columns])), shape=(self.size,) * 2)
        matrix.eliminate_zeros()
        return matrix

    def spread(self, at_unknowns: Floats) -> Floats:
        """The vector that has these values at the unknowns."""
        vector = np.zeros(len(self.unknown))
        vector[self.unknown] = at_unknowns
        return vector
