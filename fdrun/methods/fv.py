"""Conservative cut cells: order 2. The package `fdrun.volumes` holds the scheme.

Away from the edges it is the five- or seven-point finite volume scheme. In the cells that an edge
cuts it has multilinear elements, joined to walls and to each other by Nitsche's method.
"""

from fdrun.clock import untimed
from fdrun.geometry.cut import Cut
from fdrun.methods.base import Method, Reach, register_method
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.diffusion import Problem


@register_method
class FiniteVolume(Method):
    """Conservative cut cells, which converge at corners and in thin layers too."""

    name = "fv"
    order = 2
    conservative = True
    reach = Reach(
        conditions=("dirichlet", "neumann", "robin"),
        interfaces=True,
        materials=True,
        revolution=True,
        velocity=True,
        nonlinear=True,
        periodic=True,
    )

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        with untimed():
            from fdrun.volumes.assembly import finite_volumes
        return finite_volumes(problem, cut)
