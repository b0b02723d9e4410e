"""Solve the steady equation, even where it fixes u only up to a constant."""

from dataclasses import replace

import numpy as np

from fdrun.arrays import Floats, largest
from fdrun.drivers.solution import LinearSolve, Solution
from fdrun.operators.discretisation import Discretisation
from fdrun.problems.data import Data
from fdrun.solvers.base import Inverse, Solved, Solver


def solve_steady(system: Discretisation, solver: Solver) -> Solution:
    t, floating = system.problem.time, system.floating()
    right_side = system.forcing(t)
    if floating:
        inverse, solved, right_side = _solve_floating(system, solver, right_side, floating)
    else:
        inverse = solver.prepare(system.operator)
        solved = inverse(right_side)
    return Solution(
        u=system.function(solved.values, t),
        solved=solved,
        discretisation=system,
        last_solve=LinearSolve(system.operator, right_side, solved.values),
        inverse=inverse,
        floating=floating,
        flows=system.flows(solved.values, t),
    )


def balancing_source(system: Discretisation, solver: Solver, right_side: Floats) -> Floats:
    """The uniform source on each floating piece that counts for as much as this right-hand side."""
    return right_side - _solve_floating(system, solver, right_side, system.floating())[2]


def _solve_floating(
    system: Discretisation, solver: Solver, right_side: Floats, floating: tuple[int, ...]
) -> tuple[Inverse, Solved, Floats]:
    """The prepared solver, the solution, and the right-hand side that it satisfies.

    With only Neumann data the matrix A is singular, and the data balance only to within the
    discretisation error. So solve A u = b - λ with u = 0 at one node of each piece: a sink there
    makes A regular, and λ is the uniform source that leaves the sink idle.
    """
    operator, pieces = system.operator, system.pieces
    unit_source = system.loaded(system.sample(Data.of("source", 1))) * np.isin(pieces, floating)
    # A pin's row must be the equation itself, and not one that only ties values together.
    pins = np.array([system.pin((pieces == k) & (unit_source != 0)) for k in floating])
    sink = np.zeros(len(right_side))
    sink[pins] = unit_source[pins] * largest(operator.stencil.diffusion[0]) / system.cut.grid.h**2
    inverse = solver.prepare(operator.plus_reaction(sink), solves=2)
    solved, response = inverse(right_side), inverse(unit_source).values
    excess = np.zeros(pieces.max() + 1)
    excess[list(floating)] = solved.values[pins] / response[pins]
    solved = replace(solved, values=solved.values - excess[pieces] * response)
    return inverse, solved, right_side - excess[pieces] * unit_source
