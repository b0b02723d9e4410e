"""The linear closure: order 2. Othechar (2013), equation (3.3).

    U_{j+1} = (g - (1 - θ) U_j) / θ

The boundary lies a fraction θ of a step beyond x_j. With constant beta the matrix is symmetric.
"""

import numpy as np

from fdrun.geometry.cut import Cut
from fdrun.methods.base import GhostMethod, register_method
from fdrun.operators.ghosts import Ghosts
from fdrun.problems.diffusion import Problem


@register_method
class Linear(GhostMethod):
    """A straight line through the boundary value and the last node."""

    name = "mcl"
    aliases = ("linear",)
    order = 2

    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        theta = cut.crossings.theta
        return Ghosts.along(cut, cut.line(2), np.stack([1 / theta, (theta - 1) / theta], axis=1))
