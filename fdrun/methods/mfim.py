"""The modified immersed boundary method: order 2. Othechar (2013), sections 3.2 and 5.4.

    U_outer = Σ θ (g - (1 - θ) U) / Σ θ²

Each node just outside the domain takes the value that fits the boundary data best, in least
squares, by linear interpolation along all of its cut edges. In 1D this is `mcl`.
"""

import numpy as np
from scipy import sparse

from fdrun.geometry.cut import Cut
from fdrun.methods.base import GhostMethod, Reach, register_method
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import combine
from fdrun.problems.diffusion import Problem


@register_method
class LeastSquaresGhost(GhostMethod):
    """One least-squares ghost value for each node outside."""

    name = "mfim"
    order = 2
    reach = Reach(dimensions=(1, 2))

    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        c, theta = cut.crossings, cut.crossings.theta
        outer = c.node + cut.grid.strides @ c.step
        _, group = np.unique(outer, return_inverse=True)
        # Across a thin gap the solution is another one, so there each edge keeps its own ghost.
        alone = cut.unknown.ravel()[outer] | (c.find(2 * outer - c.node, -c.step) >= 0)
        for turn in (1, -1) if cut.grid.dimension == 2 else ():
            across = turn * c.step[::-1]
            sibling = outer - cut.grid.strides @ across
            apart = (c.find(c.node, -across) >= 0) | (c.find(sibling, -c.step) >= 0)
            alone |= apart & (c.find(sibling, across) >= 0)
        edges = np.arange(len(c))
        group = np.where(alone, len(c) + edges, group)
        share = theta / np.bincount(group, theta**2)[group]
        members = sparse.csr_array((np.ones(len(c)), (edges, group)))
        weights = np.stack([share, share * (theta - 1)], axis=1)
        return Ghosts(
            combine((members @ members.T, Ghosts.along(cut, cut.line(2), weights).matrix))
        )
