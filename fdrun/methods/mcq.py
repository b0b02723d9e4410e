"""The quadratic closure: order 2. Shortley and Weller (1938); Othechar (2013), equation (3.4).

    u_xx ≈ 2/h² (U_{j-1}/(1 + θ) - U_j/θ + g/(θ(1 + θ)))

This is the centred difference with U_{j+1} taken from the parabola through g, U_j and U_{j-1}.
If the other neighbour is cut off too, the parabola passes through both boundary values.
"""

from fdrun.geometry.cut import Cut
from fdrun.methods.base import GhostMethod, register_method
from fdrun.operators.fornberg import fornberg
from fdrun.operators.ghosts import Ghosts
from fdrun.problems.diffusion import Problem


@register_method
class Quadratic(GhostMethod):
    """A parabola through the boundary value and the last two nodes."""

    name = "mcq"
    aliases = ("quadratic", "shortley-weller")
    order = 2

    def ghosts(self, problem: Problem, cut: Cut) -> Ghosts:
        line = cut.line(3)
        return Ghosts.along(cut, line, fornberg(line.positions, at=1.0))
