"""Find the modes that a closure invents, and that would grow under diffusion.

Every eigenvalue λ of the Laplacian has a negative real part, and so it is for the block B of its
rows and columns at some nodes. A closure in a narrow place can break that. A steady solution is
then far off whenever λ happens to be near zero, and a heat problem blows up.

The Cayley transform (s - B)⁻¹(s + B) has the eigenvalues (s + λ)/(s - λ), which exceed 1 in size
just where Re λ > 0. So a few of its steps bring out every such mode, from any start.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fdrun.arrays import Floats, Ints
from fdrun.geometry.cut import Cut
from fdrun.operators.ghosts import Ghosts, closed_rows, rows_near_edges
from fdrun.operators.operator import NARROW_PANELS, Sparse, thinned
from fdrun.operators.stencil import Stencil

_SHIFTS = (0.15, 2.0, 30.0)
"""The values of s, in units of 1/h². Each brings out the λ within a factor of 15 of itself."""
_STEPS = 40
_GROWN = 100
"""A start of size 1 that ends above this has grown. Stable modes can gain a little at first."""
_CORE = 0.2
"""A mode lives where it has at least this share of its largest value."""
_NEGLIGIBLE = 1e-3
"""In units of 1/h². Most entries are smaller, and together they move λ by about this much."""
_FEW_NODES = 110
"""Up to this many, the transform is cheaper as a dense matrix."""


def growing_nodes(cut: Cut, order: int, ghosts: Ghosts, nodes: Ints) -> Ints:
    """Among some nodes near an edge, those at which a mode of the closed Laplacian grows."""
    grid = cut.grid
    laplacian = Stencil(grid, order, (grid.h**2,) * grid.dimension, 0.0)
    irregular = rows_near_edges(cut.crossings, grid.strides, order // 2)
    nodes = np.intersect1d(irregular, nodes, assume_unique=True)
    block = closed_rows(laplacian, cut.crossings, ghosts, nodes)[:, nodes]
    start = np.random.default_rng(0).uniform(-1, 1, len(nodes))
    take_steps = _dense_steps if len(nodes) <= _FEW_NODES else _sparse_steps
    growing = np.zeros(len(nodes), dtype=bool)
    for size in np.abs(take_steps(block, start)):
        if np.any(size > _GROWN):
            # The largest value among the nodes that each row uses, so that one mode hides no other.
            nearby = ((block != 0) * size).max(axis=1).toarray().ravel()
            growing |= (size > _GROWN) & (size > _CORE * nearby)
    return np.asarray(nodes[growing])


def _dense_steps(block: Sparse, start: Floats) -> Floats:
    """What the steps make of the start, for each shift. The transform is 2s (s - B)⁻¹ - 1."""
    one, shifts = np.eye(len(start)), np.array(_SHIFTS)[:, None, None]
    transforms = 2 * shifts * np.linalg.inv(shifts * one - block.toarray()) - one
    modes = start[:, None]
    for _ in range(_STEPS):
        modes = transforms @ modes
    return modes[:, :, 0]


def _sparse_steps(block: Sparse, start: Floats) -> Floats:
    """The same, for many nodes."""
    one = sparse.eye_array(len(start), format="csc")
    thin = thinned(block, np.arange(len(start)), _NEGLIGIBLE).tocsc()
    modes = []
    for shift in _SHIFTS:
        symmetric = {"SymmetricMode": True}
        factors = splu(
            shift * one - thin, "MMD_AT_PLUS_A", 0.01, options=symmetric, **NARROW_PANELS
        )
        mode = start
        for _ in range(_STEPS):
            mode = 2 * shift * factors.solve(mode) - mode
        modes.append(mode)
    return np.array(modes)
