"""Centred stencils of order p, closed at every edge by least-squares polynomials.

Where a grid line crosses an edge at x_c, a polynomial of degree p + 1 continues the solution of
the node's own material:

    P(x) = u_c + Σ_i w_i(x) (U_i - u_c),    dP/dn (x_c) = Σ_i d_i (U_i - u_c)

The value u_c is eliminated with the condition at the crossing. This file reads the conditions from
the problem, and `operators/closure.py` does the rest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats
from fdrun.geometry.cut import Cut
from fdrun.methods.base import ghost_system
from fdrun.operators.closure import close_edges
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.elimination import EdgeConditions
from fdrun.problems.diffusion import Problem


def least_squares_system(problem: Problem, cut: Cut, order: int) -> Discretisation:
    closure = close_edges(cut, order, _conditions(problem, cut))
    system = ghost_system(problem, cut, closure.ghosts, order, _data(problem, cut))
    return replace(system, fallbacks=closure.fallbacks, warnings=system.warnings + closure.warnings)


def _conditions(problem: Problem, cut: Cut) -> EdgeConditions:
    inner, interface = cut.crossings.on_interface, problem.interface_of(cut)
    a, b, beta, beta_beyond, resistance = np.zeros((5, len(inner)))
    a[~inner], b[~inner] = problem.boundary_of(cut).coefficients()
    beta[inner], beta_beyond[inner] = interface.betas()
    resistance[inner] = interface.resistance()
    return EdgeConditions(
        a=a, b=b, beta=beta, beta_beyond=beta_beyond, resistance=resistance, names=problem.names
    )


def _data(problem: Problem, cut: Cut) -> Callable[[float], Floats]:
    """g at each crossing; then, with materials, q at each."""
    boundary, inner = problem.boundary_of(cut), cut.crossings.on_interface
    if problem.partition.count == 1:
        return boundary.values
    interface = problem.interface_of(cut)

    def data(t: float) -> Floats:
        values = np.zeros((2, len(inner)))
        values[0, ~inner], values[:, inner] = boundary.values(t), interface.jumps(t)
        return values.ravel()

    return data
