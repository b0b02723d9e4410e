"""The compact scheme with jump corrections: order 4. Linnick and Fasel (2005).

    (δx²/hx² + δy²/hy² + (hx² + hy²)/(12 hx² hy²) δx²δy²) U = (1 + δx²/12 + δy²/12) f/β

The nine points lie on four lines through the node: the axes and the diagonals. Where one of them
crosses the boundary, the correction replaces the value beyond by the Taylor series from inside,
whose derivatives come from a one-sided Fornberg formula on that line. It needs only Dirichlet
data. The source is continued past the boundary from its values at the nodes.

For `kind: derivative`, see `drivers/derivative.py`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fdrun.arrays import Floats, Ints, show_point
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.methods.base import Method, Reach, register_method
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.edge_fits import FULL, WIDENED, Sites, first_ghosts, fit_sites
from fdrun.operators.fornberg import fornberg
from fdrun.operators.ghosts import Ghosts, close, gaps
from fdrun.operators.operator import combine
from fdrun.operators.stencil import Stencil
from fdrun.problems.diffusion import Problem

_POINTS = 5
_SOUND = (FULL, WIDENED, "degree 3")
_STEPS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]).T


@register_method
class Compact(Method):
    """The compact scheme with jump corrections: Poisson in 2D, derivatives in 1D."""

    name = "compact4"
    order = 4
    reach = Reach(kinds=("elliptic", "pipe", "derivative"), dimensions=(2,), coefficients=False)

    def discretise(self, problem: Problem, cut: Cut) -> Discretisation:
        stencil, squares = Stencil.of(problem, cut, 2), cut.grid.spacing**2
        stencil = replace(stencil, cross=float(stencil.diffusion[0] * np.sum(1 / squares) / 12))
        crossings = cut.crossings_along(_STEPS)
        ghosts, poor = _ghosts(cut, crossings)
        operator = close(stencil, cut, ghosts, gaps(problem, cut), crossings)
        system = Discretisation(
            problem=problem,
            operator=operator,
            order=self.order,
            data=problem.boundary_of(cut, crossings).values,
            load=partial(_averaged, cut),
        )
        if not len(poor):
            return system
        warning = (
            f"near {show_point(crossings.point[:, poor[0]])} the shape is too thin for a cubic on "
            "this grid, so the order is lower. Use a finer grid."
        )
        return replace(system, fallbacks=(("degree 2", len(poor)),), warnings=(warning,))


def _ghosts(cut: Cut, c: Crossings) -> tuple[Ghosts, Ints]:
    """The ghosts, and the crossings at which they come from a mere parabola."""
    line = cut.line(_POINTS, c)
    weights = fornberg(line.positions, 1.0, count=line.count)[0]
    short = np.flatnonzero((line.count < _POINTS) & (c.theta < 1))
    # Across a corner or a tip, a line has too few nodes. A fit in the plane takes its place.
    fits = fit_sites(cut, Sites.at(c[short], layers=1), _POINTS - 1) if len(short) else []
    fits = [replace(part, sites=short[part.sites]) for part in fits if part.step in _SOUND]
    if not fits:
        return Ghosts.along(cut, line, weights), short[line.count[short] < 4]
    fitted = first_ghosts(fits, len(c), cut.grid.size + len(c))
    replaced = np.concatenate([part.sites for part in fits])
    weights[replaced] = 0
    weights[replaced, 0] = 1 - fitted.sum(axis=1)[replaced]
    ghosts = Ghosts(combine((None, Ghosts.along(cut, line, weights).matrix), (None, fitted)))
    return ghosts, np.setdiff1d(short[line.count[short] < 4], replaced)


def _averaged(cut: Cut, f: Floats) -> Floats:
    """(1 + δx²/12 + δy²/12) f"""
    c, grid = cut.crossings, cut.grid
    line = cut.line(_POINTS)
    nodes = line.columns[:, 1:]
    count = np.sum(nodes < grid.size, axis=1)
    weights = fornberg(line.positions[:, 1:], 1.0, count=count)[0]
    ghost = np.sum(weights * f.take(nodes, mode="clip"), axis=1)
    total = (12 - 2 * grid.dimension) * f
    for stride in grid.strides:
        total[stride:] += f[:-stride]
        total[:-stride] += f[stride:]
    np.add.at(total, c.node, ghost - f[c.node + grid.strides @ c.step])
    return np.asarray(total * cut.unknown.ravel() / 12)
