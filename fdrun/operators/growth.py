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

from fdrun.arrays import Ints
from fdrun.geometry.cut import Cut
from fdrun.operators.ghosts import Ghosts, close
from fdrun.operators.stencil import Stencil

_SHIFTS = (0.15, 2.0, 30.0)
"""The values of s, in units of 1/h². Each brings out the λ within a factor of 15 of itself."""
_STEPS = 40
_GROWN = 100
"""A start of size 1 that ends above this has grown. Stable modes can gain a little at first."""
_CORE = 0.2
"""A mode lives where it has at least this share of its largest value."""


def growing_nodes(cut: Cut, order: int, ghosts: Ghosts, nodes: Ints) -> Ints:
    """Among some nodes near an edge, those at which a mode of the closed Laplacian grows."""
    grid = cut.grid
    laplacian = Stencil(grid, order, (grid.h**2,) * grid.dimension, 0.0)
    operator = close(laplacian, cut, ghosts, cut.crossings.theta)
    nodes, places, _ = np.intersect1d(operator.rows, nodes, return_indices=True)
    block = sparse.csc_array(operator.coupling[places][:, nodes])
    growing = np.zeros(len(nodes), dtype=bool)
    for shift in _SHIFTS:
        factors = splu(sparse.csc_array(shift * sparse.eye_array(len(nodes)) - block))
        mode = np.random.default_rng(0).uniform(-1, 1, len(nodes))
        for _ in range(_STEPS):
            mode = 2 * shift * factors.solve(mode) - mode
        size = np.abs(mode)
        # The largest value among the nodes that each row uses, so that one mode hides no other.
        nearby = ((block != 0) * size).max(axis=1).toarray().ravel()
        growing |= (size > _GROWN) & (size > _CORE * nearby)
    return np.asarray(nodes[growing])
