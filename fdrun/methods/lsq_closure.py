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

from fdrun.arrays import Floats, Ints
from fdrun.geometry.cut import Cut
from fdrun.methods.base import ghost_system
from fdrun.operators.closure import close_edges
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.elimination import EdgeConditions
from fdrun.problems.diffusion import Problem
from fdrun.problems.interfaces import Interface


def least_squares_system(problem: Problem, cut: Cut, order: int) -> Discretisation:
    closure = close_edges(cut, order, _conditions(problem, cut))
    system = ghost_system(problem, cut, closure.ghosts, order, _data(problem, cut))
    return replace(system, fallbacks=closure.fallbacks, warnings=system.warnings + closure.warnings)


def _joins(problem: Problem, cut: Cut) -> list[tuple[Ints, Interface]]:
    """The crossings at interfaces, and those at periodic walls, each with their conditions."""
    c = cut.crossings
    joins: list[tuple[Ints, Interface]] = []
    if problem.partition.count > 1:
        joins.append((np.flatnonzero(c.on_interface), problem.interface_of(cut)))
    if problem.periodic:
        which = np.flatnonzero(~c.on_interface)[problem.boundary_of(cut).periodic]
        at_wall = c[which]
        joins.append((which, problem.across_period(at_wall.point, at_wall.normal, at_wall.side)))
    return joins


def _conditions(problem: Problem, cut: Cut) -> EdgeConditions:
    c = cut.crossings
    outer, beyond, shift = ~c.on_interface, c.beyond.copy(), np.zeros(c.point.shape)
    a, b, beta, beta_beyond, resistance = np.zeros((5, len(c)))
    a[outer], b[outer] = problem.boundary_of(cut).coefficients()
    for which, join in _joins(problem, cut):
        beta[which], beta_beyond[which] = join.betas()
        resistance[which], beyond[which] = join.resistance(), join.beyond
        shift[:, which] = join.images - join.points
    return EdgeConditions(
        a=a,
        b=b,
        beta=beta,
        beta_beyond=beta_beyond,
        resistance=resistance,
        names=problem.names or ("the domain",),
        beyond=beyond,
        shift=shift,
    )


def _data(problem: Problem, cut: Cut) -> Callable[[float], Floats]:
    """g at each crossing; then, with materials, q at each."""
    boundary, outer = problem.boundary_of(cut), ~cut.crossings.on_interface
    if not (joins := _joins(problem, cut)):
        return boundary.values

    def data(t: float) -> Floats:
        values = np.zeros((2, len(outer)))
        values[0, outer] = boundary.values(t)
        for which, join in joins:
            values[:, which] = join.jumps(t)
        return values[: min(problem.partition.count, 2)].ravel()

    return data
