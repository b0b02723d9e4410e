"""Alternating directions: order 2 in space and time. Peaceman and Rachford (1955).

It is the five-point scheme, split by axis within each time step. `drivers/alternating.py` has the
equations.
"""

from fdrun.errors import ConfigError
from fdrun.geometry.cut import Cut
from fdrun.methods.base import Method, Reach, register_method
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.diffusion import Problem


@register_method
class PeacemanRachford(Method):
    """Alternating directions on the box: tridiagonal solves only."""

    name = "adi"
    order = 2
    reach = Reach(kinds=("heat",), dimensions=(2,), domains=False)
    splits_axes = True

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        raise ConfigError("adi splits its operator by axis. For the matrix, use the method mcq.")
