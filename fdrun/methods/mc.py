"""The staircase closure: order 1. Othechar (2013), chapter 4.

    U_{j+1} = g

The boundary value is moved to the first node outside the domain.
"""

import numpy as np

from fdrun.geometry.cut import Cut
from fdrun.methods.base import GhostMethod, register_method
from fdrun.operators.ghosts import Ghosts
from fdrun.problems.diffusion import Problem


@register_method
class Staircase(GhostMethod):
    """The boundary value on the first node outside."""

    name = "mc"
    aliases = ("staircase",)
    order = 1

    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        return Ghosts.along(cut, cut.line(1), np.ones(len(cut.crossings)))
