"""Least-squares closures of order p = 2, 4, 6, after Gabbard, Paris and van Rees (2025).

`lsq_closure.py` has the equations. The same code serves 1, 2 and 3 dimensions, curved edges, the
walls of the box, and any number of materials.
"""

from dataclasses import dataclass

from fdrun import patches
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid
from fdrun.methods.base import Method, Reach, register_method
from fdrun.methods.lsq_closure import least_squares_system
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.diffusion import Problem


@dataclass(frozen=True)
class LeastSquares(Method):
    reach = Reach(
        conditions=("dirichlet", "neumann", "robin"),
        interfaces=True,
        materials=True,
        nonlinear=True,
        revolution=True,
        velocity=True,
        periodic=True,
    )

    refine: bool = False
    """Add patches: fans at singular points, and nested finer grids at small features."""

    @property
    def label(self) -> str:
        return f"{self.name} (refined)" if self.refine else self.name

    @property
    def adds_patches(self) -> bool:
        return self.refine

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        return least_squares_system(problem, cut, self.order)

    def discretise_fully(self, problem: Problem, grid: Grid) -> Discretisation:
        if self.refine:
            return patches.refined(problem, grid, self.discretise, self.order)
        return super().discretise_fully(problem, grid)


@register_method
class LeastSquares2(LeastSquares):
    """Least-squares cubics at the edges: any shape, any condition."""

    name, order = "lsq2", 2


@register_method
class LeastSquares4(LeastSquares):
    """Fourth-order stencils, closed by least-squares fits of degree 5."""

    name, order = "lsq4", 4


@register_method
class LeastSquares6(LeastSquares):
    """Sixth-order stencils, closed by least-squares fits of degree 7."""

    name, order = "lsq6", 6
