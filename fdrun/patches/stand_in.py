"""A low-order likeness of nested grids in 3D, where they are too large to factor.

Each active node is linked to its six neighbours, and each tied node is a mean of its nearest
donors. That makes an M-matrix, which algebraic multigrid can take (solvers/nested.py).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, take
from fdrun.operators.operator import Operator, Sparse
from fdrun.patches.nest import Nest
from fdrun.patches.patchwork import Patchwork
from fdrun.patches.ties import Ties
from fdrun.solvers.nested import Likeness

_NEAREST_WALL = 0.4
"""In steps. A least-squares row does not stiffen as its node nears the wall."""
_STRONG_DONOR = 0.3
"""A donor counts if it has this share of the largest weight."""

Entries = tuple[Ints, Ints, Floats]


def likeness(patchwork: Patchwork, closures: Sequence[Operator], ties: Ties) -> Likeness:
    """`closures` are the method's operators on each grid."""
    size, parts, edge_rows = int(patchwork.starts[-1]), [], []
    for k, (nest, closure) in enumerate(zip(patchwork.nests, closures, strict=True)):

        def entries_of(nodes: Ints, k: int = k, nest: Nest = nest) -> Ints:
            return patchwork.starts[k] + np.searchsorted(nest.nodes, nodes) if k else nodes

        rows, columns, weights = _links(nest, closure)
        parts.append((entries_of(rows), entries_of(columns), weights))
        edge_rows.append(entries_of(closure.rows[nest.active.ravel()[closure.rows]]))
    rows, columns, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    links = sparse.csr_array((weights, (rows, columns)), shape=(size, size))
    return Likeness(links, ties.entries, _means(ties), np.concatenate(edge_rows))


def _links(nest: Nest, closure: Operator) -> Entries:
    """Of minus the operator: each step's conductance on the diagonal, and less it at the
    neighbour."""
    grid, c, nodes = nest.cut.grid, closure.cut.crossings, np.flatnonzero(nest.active)
    parts = []
    for axis, way in np.ndindex(grid.dimension, 2):
        step = (2 * way - 1) * np.eye(grid.dimension, dtype=np.intp)[:, axis, None]
        others, met = nodes + grid.strides @ step, c.find(nodes, step)
        own, other = (
            take(closure.stencil.diffusion[axis], at) / grid.spacing[axis] ** 2 + np.zeros(len(at))
            for at in (nodes, others)
        )
        at_wall = np.append(~c.on_interface, False)[met]
        joined = ~at_wall & nest.used.ravel()[others]
        gap = np.maximum(np.append(closure.gap, 1.0)[met], _NEAREST_WALL)
        conductance = np.where(joined, 2 * own * other / (own + other), own / gap)
        parts += [
            (nodes, nodes, conductance),
            (nodes[joined], others[joined], -conductance[joined]),
        ]
    rows, columns, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    return rows, columns, weights


def _means(ties: Ties) -> Sparse:
    rows = sparse.vstack(ties.blocks, format="csr")
    largest = np.repeat(np.maximum.reduceat(rows.data, rows.indptr[:-1]), np.diff(rows.indptr))
    rows.data[rows.data < _STRONG_DONOR * largest] = 0
    rows.eliminate_zeros()
    return sparse.diags_array(1 / rows.sum(axis=1), format="csr") @ rows
