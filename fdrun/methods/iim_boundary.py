"""The immersed interface method at a Dirichlet boundary in 2D: order 2.

    U_outer = g + ξ u_ξ + η u_η + ξ² u_ξξ/2 + η² u_ηη/2 + ξη u_ξη

The boundary data give u_η = g' and u_ηη = g'' - χ'' u_ξ, and the equation gives u_ξξ. The two
derivatives left, u_ξ and u_ξη, are fitted to the nearest nodes.
"""

from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.clouds import gather
from fdrun.geometry.cut import Cut
from fdrun.methods.base import ghost_system
from fdrun.methods.jump_relations import Frame
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.ghosts import Ghosts
from fdrun.operators.operator import sparse_rows
from fdrun.problems.diffusion import Problem

_NODES = 6


def boundary_system(problem: Problem, cut: Cut) -> Discretisation:
    assert problem.domain is not None
    c, grid, boundary = cut.crossings, cut.grid, problem.boundary_of(cut)
    g = boundary.values()
    dg, ddg, chi, beta_xi, beta_eta = np.zeros((5, len(c)))
    for condition, which in boundary.parts():
        which = which[c.theta[which] < 1]  # Otherwise the node outside is on the boundary.
        part = Frame.on(problem.domain.level, c.point[:, which], c.normal[:, which])
        dg[which], ddg[which] = part.along(condition.value, boundary.evaluator(which))
        beta_xi[which], beta_eta[which] = part.slopes(problem.beta, boundary.evaluator(which))
        chi[which] = part.curvature
    beta, sigma = (data.at(grid.points(c.node)) for data in (problem.beta, problem.sigma))

    # The jet is free · (u_ξ, u_ξη) + fixed + per_source · f.
    zero, one = 0 * g, 0 * g + 1
    by_slope = [zero, one, zero, chi - beta_xi / beta, -chi, zero, zero]
    by_twist = [zero, zero, zero, zero, zero, one / grid.h, zero]
    fixed = [g, zero, dg, (sigma * g - beta_eta * dg) / beta - ddg, ddg, zero, zero]
    per_source = [zero, zero, zero, 1 / beta, zero, zero, zero]
    columns = np.array([by_slope, by_twist, fixed, per_source]).T

    frame = Frame(
        c.point, c.normal, np.array([-c.normal[1], c.normal[0]]), chi, problem.domain.level
    )
    clouds = gather(cut, c.node, c.point, _NODES, 3)
    inner = frame.taylor(grid.points(clouds.nodes)) @ columns
    outer = frame.taylor(grid.at(grid.index(c.node) + c.step)[:, :, None]) @ columns
    weight = (clouds.valid / (1 + np.hypot(*clouds.offsets)) ** 2)[:, :, None]
    gamma = outer[:, :, :2] @ (np.linalg.pinv(weight * inner[:, :, :2], rcond=1e-3) * weight.mT)
    data, loading = (outer[:, 0, 2:] - (gamma @ inner[:, :, 2:])[:, 0]).T

    places = np.hstack([clouds.nodes, grid.size + np.arange(len(c))[:, None]])
    ghosts = Ghosts(sparse_rows(places, np.c_[gamma[:, 0], one], grid.size + len(c)))
    system = ghost_system(problem, cut, ghosts, data=lambda t: data)

    def load(source: Floats) -> Floats:
        """f at the crossing is taken from the node, an error of O(h³) in the ghost value."""
        operator = system.operator
        source[operator.rows] -= operator.lift @ (loading * source[c.node])
        return source

    return replace(system, load=load)
