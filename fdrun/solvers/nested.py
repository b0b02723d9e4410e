"""A preconditioner for nested grids in 3D: algebraic multigrid on a low-order likeness of them.

After each cycle the rows along the edges are solved for their own nodes, as in edge_rows.py, and
then the tied nodes take their true values.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints
from fdrun.clock import load
from fdrun.immutable import immutable
from fdrun.operators.operator import Extras, Operator, Sparse
from fdrun.solvers.krylov import LinearMap


@immutable
class Likeness:
    """Rows and columns are the entries of a vector."""

    links: Sparse
    """Of minus the operator, without its reaction, at the nodes that have the equation."""
    tied: Ints
    means: Sparse
    """For each tied entry, positive weights on its donors that add up to one."""
    edge_rows: Ints


@dataclass(frozen=True, kw_only=True)
class NestedExtras(Extras):
    likeness: Callable[[], Likeness]


def nested_cycle(operator: Operator, likeness: Likeness) -> LinearMap:
    """An approximate inverse of minus the operator, at the nodes that have the equation."""
    assert operator.extras is not None
    grid, size = operator.cut.grid, len(operator.unknown)
    on_grid = np.broadcast_to(operator.stencil.reaction, grid.shape).ravel()
    reaction = np.abs(np.append(on_grid, operator.extras.reaction))
    active = np.flatnonzero(np.diff(likeness.links.indptr))
    rows = (likeness.links + sparse.diags_array(reaction, format="csr"))[active]
    spread = _from_active(likeness, active, size)
    matrix = sparse.csr_array(rows @ spread)
    # Rows of all the grids then have one size, as if each were multiplied by its own h².
    scale = 1 / matrix.diagonal()
    matrix = sparse.csr_matrix(sparse.diags_array(scale) @ matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    cycle = (
        load("pyamg")
        .ruge_stuben_solver(matrix, max_coarse=300, coarse_solver="splu")
        .aspreconditioner()
    )
    on_tied = rows[:, likeness.tied]

    def approximate(r: Floats) -> Floats:
        e = spread @ cycle(scale * (r[active] - on_tied @ r[likeness.tied]))
        e[likeness.tied] += r[likeness.tied]
        return np.asarray(e)

    return approximate


def _from_active(likeness: Likeness, active: Ints, size: int) -> Sparse:
    """A whole vector as weights on its active entries. Donors that are tied themselves drop out."""
    means = likeness.means[:, active]
    means = sparse.diags_array(1 / np.maximum(means.sum(axis=1), 1e-300), format="csr") @ means
    both = sparse.vstack([sparse.eye_array(len(active), format="csr"), means], format="coo")
    entries = np.append(active, likeness.tied)
    return sparse.csr_array((both.data, (entries[both.row], both.col)), shape=(size, len(active)))
